"""The embedded driver: the journal is a SQLite file, and there is no server."""

from collections.abc import Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from threading import Lock
from time import monotonic, sleep

from openswem.market.clearing import failure
from openswem.market.events import Event
from openswem.market.outputs import Receipt
from openswem.streams.chain import Message
from openswem.streams.draft import Draft
from openswem.streams.market import Market, Sending
from openswem.streams.solver_process import solve
from openswem.streams.solvers import Solvers

COMMIT_EVERY_S = 2.0  # in `play`: the most work that a kill loses, and that another writer waits


class EmbeddedMarket(Market):
    def __init__(self, data: Path, workers: int | None = None) -> None:
        super().__init__(data)
        self._solvers = Solvers(workers)
        self._solving: dict[str, Future[bytes]] = {}
        self._dispatching = Lock()

    def play(self, events: Iterable[Event]) -> list[Receipt]:
        """With no workers, it solves in this process, many periods to a transaction."""
        if self._solvers.workers:
            return super().play(events)
        receipts: list[Receipt] = []
        sendings, is_done = map(Sending.of, events), False
        while not is_done:
            with self.writing() as draft:
                commit_at = monotonic() + COMMIT_EVERY_S
                while not is_done and monotonic() < commit_at:
                    if request := next(iter(draft.state.pending.values()), None):
                        _answer(draft, request.id, solve(request))
                    elif sending := next(sendings, None):
                        receipts += self._play_one(draft, sending)
                    else:
                        is_done = True
        return receipts

    def carry_on(self) -> None:
        if self.is_unsealed:
            self.append(())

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

    def _play_one(self, draft: Draft, sending: Sending) -> list[Receipt]:
        self.store(draft)  # within the transaction, so that a repeat is found
        if not self._is_new(sending):
            return self._receipts(sending) or []
        bodies = (output.body for output in draft.add(sending.message).outputs)
        return [body for body in bodies if isinstance(body, Receipt)]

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
        with self.writing() as draft:
            _answer(draft, name, answer)


def _answer(draft: Draft, name: str, answer: bytes) -> None:
    if name in draft.state.pending:  # else another process answered first
        draft.add(Message("results", answer))
    if request := draft.state.pending.get(name):
        draft.add(Message.of(failure(request, "the market rejected its answer")))
