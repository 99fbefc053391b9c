"""The embedded driver: the journal is a SQLite file, and there is no server."""

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from threading import Lock
from time import sleep

from openswem.market.clearing import failure
from openswem.streams.chain import Message
from openswem.streams.market import Market
from openswem.streams.solvers import Solvers


class EmbeddedMarket(Market):
    def __init__(self, data: Path, workers: int | None = None) -> None:
        super().__init__(data)
        self._solvers = Solvers(workers)
        self._solving: dict[str, Future[bytes]] = {}
        self._dispatching = Lock()

    def work(self, timeout_s: float) -> None:
        if solving := self._dispatch():
            wait(solving, timeout_s, FIRST_COMPLETED)
            self._dispatch()
        else:
            sleep(timeout_s)

    def refresh(self) -> None:
        """The data directory is the journal, so it is never behind."""

    def close(self) -> None:
        self._solvers.close()
        super().close()

    def _deliver(self, messages: Sequence[Message], timeout_s: float) -> None:
        if messages:
            self.append(messages)

    def _dispatch(self) -> list[Future[bytes]]:
        """Journals the answers that are in, and hands out the requests that are not yet."""
        with self._dispatching:
            for name, answer in list(self._solving.items()):
                if answer.done():
                    del self._solving[name]
                    self._record(name, answer.result())
            pending = {request.id: request for request in self.pending()}
            for name in self._solving.keys() - pending.keys():
                self._solving.pop(name).cancel()
            for name, request in pending.items():
                if name not in self._solving:
                    self._solving[name] = self._solvers.submit(request)
            return list(self._solving.values())

    def _record(self, name: str, answer: bytes) -> None:
        with self.drafting() as draft, self.database.transaction():
            self.bring_up_to_date(draft)
            if name in draft.state.pending:  # else another process answered first
                draft.add(Message("results", answer))
            if request := draft.state.pending.get(name):
                draft.add(Message.of(failure(request, "the market rejected its answer")))
            self.store(draft)
