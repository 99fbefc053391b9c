"""The embedded driver, which runs a market on a SQLite journal without a server.

Events are folded in the sender's process. Clearing requests go to a pool of solver processes or,
with `workers=0`, are solved in this process. Simulations use the latter, because it can commit many
periods in one transaction.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from pathlib import Path
from threading import Lock
from time import monotonic, sleep

from openswem.market.clearing import failure_event
from openswem.market.events.envelope import Event
from openswem.market.outputs import ClearingRequest, Receipt
from openswem.streams import solver_pool
from openswem.streams.journal.entries import Message
from openswem.streams.journal.working_state import WorkingState
from openswem.streams.market_driver import (
    REJECTED,
    MarketDriver,
    NextEvents,
    OutgoingEvent,
    Projection,
    update_projection,
)
from openswem.streams.solver_pool import SolverPool, resolve_solver

Solve = Callable[[ClearingRequest], bytes]
NextEvent = Callable[[WorkingState], Event | None]

# In `play` and `drive`, this is about the most work that a kill can lose, and the longest that
# another writer must wait. A solve in progress can make it longer.
COMMIT_EVERY_S = 2.0


class EmbeddedMarket(MarketDriver):
    """A market whose journal is the SQLite file in its data directory.

    With `workers=0`, `play` and `drive` clear periods with `solve`, if that is given.
    """

    def __init__(
        self,
        data: Path,
        workers: int | None = None,
        solve: Solve | None = None,
        *,
        solver: str | None = None,
    ) -> None:
        solver = resolve_solver(solver)  # Refuse a bad name before creating the journal.
        super().__init__(data)
        self._solve = solve or partial(solver_pool.solve, solver=solver)
        self._solvers = SolverPool(workers, solver=solver)
        self._solving: dict[str, Future[bytes]] = {}
        self._dispatching = Lock()

    def play(self, events: Iterable[Event]) -> list[Receipt]:
        """Play the events. With no workers, solve in this process and commit in batches."""
        if self._solvers.workers:
            return super().play(events)
        receipts: list[Receipt] = []
        remaining = iter(events)
        self._play_in_process(lambda _: next(remaining, None), receipts.append)
        return receipts

    def drive(self, next_events: NextEvents, projection: Projection | None = None) -> None:
        if self._solvers.workers:
            return super().drive(next_events, projection)
        waiting: deque[Event] = deque()
        failures: list[Exception] = []

        def next_event(working: WorkingState) -> Event | None:
            try:
                if not waiting:
                    update_projection(self, projection, working.state, working.folded)
                    waiting.extend(next_events(working.state))
            except Exception as error:  # Raised below, after the earlier periods are committed.
                failures.append(error)
            return waiting.popleft() if waiting else None

        self._play_in_process(next_event, lambda _: None)
        if failures:
            raise failures[0]
        return None

    def _play_in_process(
        self, next_event: NextEvent, on_receipt: Callable[[Receipt], object]
    ) -> None:
        has_more = True
        while has_more:
            with self.writing() as working:
                has_more = self._play_until_commit(working, next_event, on_receipt)

    def seal_if_needed(self) -> None:
        if self.is_unsealed:
            self.append(())

    def work(self, timeout_s: float) -> None:
        if solving := self._dispatch():
            wait(solving, timeout_s, FIRST_COMPLETED)
            self._dispatch()
        else:
            sleep(timeout_s)

    def refresh(self) -> None:
        """Do nothing, because the data directory holds the journal itself."""

    def close(self) -> None:
        self._solvers.close()
        super().close()

    def _deliver(self, messages: Sequence[Message], timeout_s: float) -> None:
        if messages:
            self.append(messages)

    def _play_until_commit(
        self, working: WorkingState, next_event: NextEvent, on_receipt: Callable[[Receipt], object]
    ) -> bool:
        """Fold events and clear their runs until a commit is due. Return False if events run
        out.
        """
        commit_at = monotonic() + COMMIT_EVERY_S
        unstored: set[OutgoingEvent] = set()
        while monotonic() < commit_at:
            if request := next(iter(working.state.pending.values()), None):
                _add_answer(working, request.id, self._solve(request))
                continue
            if (event := next_event(working)) is None:
                return False
            if (outgoing := OutgoingEvent.of(event)) in unstored:
                self.store(working)  # Repeats are looked up among the stored entries.
            unstored.add(outgoing)
            bodies: Iterable[object]
            if self._is_new(outgoing):
                bodies = (output.body for output in working.add(outgoing.message).outputs)
            else:
                bodies = self._receipts(outgoing) or ()
            for body in bodies:
                if isinstance(body, Receipt):
                    on_receipt(body)
        return True

    def _dispatch(self) -> list[Future[bytes]]:
        """Journal the finished answers, submit new requests, and return the solves in progress."""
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
        with self.writing() as working:
            _add_answer(working, name, answer)


def _add_answer(working: WorkingState, name: str, answer: bytes) -> None:
    """Fold the answer to a pending request. If the market rejects the answer, fail the run."""
    if name in working.state.pending:  # Otherwise another process answered first.
        working.add(Message("results", answer))
    if request := working.state.pending.get(name):
        working.add(Message.of(failure_event(request, REJECTED)))
