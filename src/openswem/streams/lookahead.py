"""Clears a simulation's later days on spare cores, before the market has asked for them.

Each period starts where the last ended, so a helper opens a market of its own on a later day, with
no known start. Within a few periods its cases are, to the byte, those that the real market will
ask for. Only an answer to exactly the case asked is used, so no result depends on a helper.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import date, timedelta
from hashlib import blake2b
from threading import Condition, Thread

import msgspec

from openswem.market import compose
from openswem.market.events.envelope import Event
from openswem.market.events.operation import ClockTicked, MarketOpened
from openswem.market.fold import Savepoint, fold
from openswem.market.outputs import ClearingRequest
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.streams import processes
from openswem.streams.journal.database import copy_state
from openswem.streams.journal.entries import Message
from openswem.streams.solver_pool import pipes, read_frame, resolve_solver, solve, write_frame

MOST_HELPERS = 3  # then the fold and the journal are what take the time
LEAD_DAYS, MOST_DAYS_AHEAD = 4, 16
_LONGEST_LEAD = timedelta(minutes=29)  # of a real-time run
Answers = dict[bytes, bytes]


@contextmanager
def solving_ahead(
    events: Sequence[Event], days: Sequence[date], helpers: int, solver: str | None = None
) -> Iterator[Callable[[ClearingRequest], bytes]]:
    """Yields what to solve with while `events`, which trade on `days`, are played."""
    solver = resolve_solver(solver)
    ahead, script = _Ahead(days, solver), msgspec.json.encode(events)
    with ExitStack() as stack:
        for _ in range(min(helpers, MOST_HELPERS)):
            process = processes.start(
                __name__, solver, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
            stack.callback(processes.stop, process)
            Thread(target=ahead.employ, args=(process, script), daemon=True).start()
        stack.callback(ahead.end)
        yield ahead.solve


def _key(request: ClearingRequest) -> bytes:
    return blake2b(msgspec.json.encode((request.id, request.case))).digest()


class _Ahead:
    """Days are known by their place in `days`."""

    def __init__(self, days: Sequence[date], solver: str) -> None:
        self._solver = solver
        self._days, self._places = days, {day: place for place, day in enumerate(days)}
        self._reached = self._handed_out = 0
        self._answers: dict[int, Answers | None] = {}  # None while a helper is at it
        self._changed = Condition()

    def solve(self, request: ClearingRequest) -> bytes:
        place = self._places.get(request.period.trading_date, 0)
        with self._changed:
            if place > self._reached:
                self._answers = {at: each for at, each in self._answers.items() if at >= place}
                self._reached = place
                self._changed.notify_all()
            self._changed.wait_for(lambda: self._answers.get(place, {}) is not None)
            answers = self._answers.get(place)
        return (answers and answers.get(_key(request))) or solve(request, self._solver)

    def end(self) -> None:
        with self._changed:
            self._reached = len(self._days)
            self._changed.notify_all()

    def employ(self, process: "subprocess.Popen[bytes]", script: bytes) -> None:
        """A helper that dies costs only time."""
        assert process.stdin and process.stdout
        with suppress(EOFError, OSError, ValueError):
            write_frame(process.stdin, script)
            read_frame(process.stdout)  # it is ready
            while (place := self._next_day()) is not None:
                answers: Answers = {}
                try:
                    write_frame(process.stdin, self._days[place].isoformat().encode())
                    answers = msgspec.msgpack.decode(read_frame(process.stdout), type=Answers)
                finally:
                    with self._changed:
                        self._answers[place] = answers
                        self._changed.notify_all()

    def _next_day(self) -> int | None:
        """The day after the last, until the market is close behind; then it is left a few."""
        with self._changed:
            self._changed.wait_for(lambda: self._handed_out < self._reached + MOST_DAYS_AHEAD)
            place = self._handed_out + 1
            if place < self._reached + 2:
                left = len(self._days) - self._reached
                place = self._reached + max(min(LEAD_DAYS, left // 2), 1)
            if place >= len(self._days):
                return None
            self._handed_out, self._answers[place] = place, None
            return place


class _Market:
    def __init__(self, state: MarketState) -> None:
        self.state, self._savepoint = state, Savepoint()

    def take(self, message: Message) -> None:
        fold(self.state, message.entry(self.state.position + 1), self._savepoint)


class _Helper:
    def __init__(self, events: list[Event], solver: str) -> None:
        self._solver = solver
        self._by_day: dict[date, list[Event]] = {}
        day = date.min
        for event in events:
            if isinstance(event.body, ClockTicked):
                day = Period.containing(event.body.now + _LONGEST_LEAD).trading_date
            if not isinstance(event.body, MarketOpened):
                self._by_day.setdefault(day, []).append(event)
        self._closed = _Market(MarketState())  # is told everything, and never trades
        self._untold = list(self._by_day)
        self._trading, self._next_day = self._closed, date.min

    def clear(self, day: date) -> Answers:
        if day != self._next_day:
            self._open_on(day)
        answers, market = {}, self._trading
        for event in self._by_day.get(day, ()):
            market.take(Message.of(event))
            for request in list(market.state.pending.values()):
                answers[_key(request)] = answer = solve(request, self._solver)
                market.take(Message("results", answer))
        self._next_day = day + timedelta(days=1)
        return answers

    def _open_on(self, day: date) -> None:
        while self._untold and self._untold[0] < day:
            events = self._by_day[self._untold.pop(0)]
            for event, following in zip(events, [*events[1:], None], strict=True):
                if event.channel != "clock" or not following or following.channel != "clock":
                    self._closed.take(Message.of(event))
        self._trading = _Market(copy_state(self._closed.state))
        self._trading.take(Message.of(compose.event(MarketOpened(first_day=day))))


def _serve(solver: str) -> None:
    requests, replies = pipes()
    helper = _Helper(msgspec.json.decode(requests.get(), type=list[Event]), solver)
    write_frame(replies, b"ready")
    while True:
        day = date.fromisoformat(requests.get().decode())
        write_frame(replies, msgspec.msgpack.encode(helper.clear(day)))


if __name__ == "__main__":
    _serve(sys.argv[1])
