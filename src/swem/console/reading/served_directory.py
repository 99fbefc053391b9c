"""The data directory that the server shows, whose market may be replaced while it runs.

A request borrows the market for as long as it takes. To replace the market, the server holds back
new requests, waits for those in flight, closes the old market and opens the new one. Everything
that is cached belongs to a `ServedMarket`, so nothing of the old market is left. The same happens
when a command such as `swem simulate` puts another market in the directory.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Condition, Event, RLock, Thread

from openswem.faults import CannotProceed
from openswem.streams.backup import FEED_FILE
from openswem.streams.drivers import open_market
from openswem.streams.journal.journal_reader import has_market
from swem.console.reading.served_market import ServedMarket, market_id_of
from swem.simulating.running.data_directory import read_marker

WATCH_EVERY_S = 1.0
MAX_DRAIN_S = 120
log = logging.getLogger(__name__)


class ServedDirectory:
    """A data directory, and its market while it has one."""

    def __init__(self, data: Path) -> None:
        self.data = data
        self.market: ServedMarket | None = None
        self._resources = ExitStack()
        self._switching = RLock()
        self._loans = Condition()
        self._borrowers, self._is_closed_to_requests = 0, False
        self._stopping = Event()
        self._watcher = Thread(target=self._watch, name="watcher", daemon=True)

    def start(self, kafka: str | None = None) -> None:
        """Open the directory's market if it has one, or else the one at `kafka`."""
        if kafka or has_market(self.data):
            self._open(kafka)
        self._watcher.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._watcher.is_alive():
            self._watcher.join()
        self._close()

    def try_borrow(self) -> bool:
        """Keep `market` as it is until `give_back`. Returns False while it is being replaced."""
        with self._loans:
            self._borrowers += not self._is_closed_to_requests
            return not self._is_closed_to_requests

    def give_back(self) -> None:
        with self._loans:
            self._borrowers -= 1
            self._loans.notify_all()

    @contextmanager
    def replacing_market(self) -> Iterator[None]:
        """Close the market for the length of the block, and then open whichever one is there."""
        with self._switching:
            try:
                with self._loans:
                    self._is_closed_to_requests = True
                    if not self._loans.wait_for(lambda: not self._borrowers, MAX_DRAIN_S):
                        raise CannotProceed("the market is still busy with a request; try again")
                old = self.market and self.market.market_id
                self._close()
                try:
                    yield
                finally:
                    if self._is_ready() or (old == market_id_of(self.data) and old is not None):
                        self._open()
            finally:
                with self._loans:
                    self._is_closed_to_requests = False

    def _open(self, kafka: str | None = None) -> None:
        with ExitStack() as stack:
            served = ServedMarket(stack.enter_context(open_market(self.data, kafka, workers=0)))
            served.start()
            stack.callback(served.stop)
            self.market, self._resources = served, stack.pop_all()

    def _close(self) -> None:
        self.market = None
        self._resources.close()

    def _is_ready(self) -> bool:
        """Return whether a simulation has ended here, or a folder has been opened."""
        marker = read_marker(self.data)
        if marker is None or not has_market(self.data):
            return False
        return marker.ended_at is not None or (self.data / FEED_FILE).exists()

    def _watch(self) -> None:
        is_failing = False
        while not self._stopping.wait(WATCH_EVERY_S):
            try:
                with self._switching:
                    market = self.market
                    if market.market_id != market_id_of(self.data) if market else self._is_ready():
                        with self.replacing_market():
                            pass
                is_failing = False
            except Exception:  # The command may still be writing, so this tries again.
                if not is_failing:
                    log.exception("cannot open the market that is now in %s", self.data)
                is_failing = True
