"""Clear a simulation's later days on spare cores, before the market asks for them.

Each period starts from the result of the one before, so a helper process opens its own market on a
later day, without initial conditions. After a few periods, its cases are usually byte for byte
those that the real market will ask for. An answer is used only for an identical case, so the
helpers can change how long a simulation takes, but never its results.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from functools import partial
from hashlib import blake2b
from threading import Condition

import msgspec

from openswem.market import compose
from openswem.market.events.envelope import Event
from openswem.market.events.operation import ClockTicked, MarketOpened
from openswem.market.fold import Savepoint, fold
from openswem.market.outputs import ClearingRequest
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.streams.journal.database import copy_state
from openswem.streams.journal.entries import Message
from openswem.streams.processes import Callback, ProcessPool, Worker
from openswem.streams.solver_pool import resolve_solver, solve

MAX_HELPERS = 3  # With more, the fold and the journal are the bottleneck.
LEAD_DAYS = 4  # How far a helper jumps ahead when the market has nearly caught up with it.
MAX_DAYS_AHEAD = 16
_MAX_RUN_LEAD = timedelta(minutes=29)  # How long before its period a real-time run can start.
Answers = dict[bytes, bytes]  # Encoded answers, by the hash of their request.


@contextmanager
def solving_ahead(
    events: Sequence[Event], days: Sequence[date], helpers: int, solver: str | None = None
) -> Iterator[Callable[[ClearingRequest], bytes]]:
    """Start the helpers, and yield the solve function for a market that will play `events`.

    `days` are the trading days of those events.
    """
    lookahead = _Lookahead(days, resolve_solver(solver))
    task = partial(lookahead.run_helper, msgspec.json.encode(events))
    with ProcessPool(MAX_HELPERS, quiet=True) as pool:
        try:
            for _ in range(min(helpers, MAX_HELPERS)):
                pool.submit(task)  # Its outcome is ignored: a helper that fails costs only time.
            yield lookahead.solve
        finally:
            lookahead.finish()


def _request_key(request: ClearingRequest) -> bytes:
    return blake2b(msgspec.json.encode((request.id, request.case))).digest()


class _Lookahead:
    """Assigns days to the helpers and keeps their answers. A day is its index in `days`."""

    def __init__(self, days: Sequence[date], solver: str) -> None:
        self._solver = solver
        self._days, self._indexes = days, {day: index for index, day in enumerate(days)}
        self._market_day = self._last_assigned = 0
        self._answers: dict[int, Answers | None] = {}  # None while a helper is clearing the day.
        self._changed = Condition()

    def solve(self, request: ClearingRequest) -> bytes:
        """Return a helper's answer to this exact request, or else solve it here."""
        index = self._indexes.get(request.period.trading_date, 0)
        with self._changed:
            if index > self._market_day:
                self._answers = {at: each for at, each in self._answers.items() if at >= index}
                self._market_day = index
                self._changed.notify_all()
            self._changed.wait_for(lambda: self._answers.get(index, {}) is not None)
            answers = self._answers.get(index)
        return (answers and answers.get(_request_key(request))) or solve(request, self._solver)

    def finish(self) -> None:
        with self._changed:
            self._market_day = len(self._days)
            self._changed.notify_all()

    def run_helper(self, events: bytes, worker: Worker) -> None:
        """Give one helper a day at a time, until no day is left or the helper fails."""
        index: int | None = None

        def record(answers: Answers) -> None:
            if index is not None:
                with self._changed:
                    self._answers[index] = answers
                    self._changed.notify_all()

        def next_day(answers: Answers) -> date | None:
            nonlocal index
            record(answers)
            index = self._assign_day()
            return None if index is None else self._days[index]

        try:
            worker.call(_clear_days, events, self._solver, Callback(next_day))
        finally:
            record({})  # The market must not wait for a day that the helper did not finish.

    def _assign_day(self) -> int | None:
        """Choose the next unassigned day, or jump ahead if the market is about to reach it."""
        with self._changed:
            self._changed.wait_for(lambda: self._last_assigned < self._market_day + MAX_DAYS_AHEAD)
            index = self._last_assigned + 1
            if index < self._market_day + 2:
                days_left = len(self._days) - self._market_day
                index = self._market_day + max(min(LEAD_DAYS, days_left // 2), 1)
            if index >= len(self._days):
                return None
            self._last_assigned, self._answers[index] = index, None
            return index


def _clear_days(events: bytes, solver: str, next_day: Callable[[Answers], date | None]) -> None:
    """Run in a helper process, exchanging each day's answers for the next day to clear."""
    helper = _Helper(msgspec.json.decode(events, type=list[Event]), solver)
    answers: Answers = {}
    while day := next_day(answers):
        answers = helper.clear(day)


class _InMemoryMarket:
    def __init__(self, state: MarketState) -> None:
        self.state, self._savepoint = state, Savepoint()

    def apply(self, message: Message) -> None:
        fold(self.state, message.entry(self.state.position + 1), self._savepoint)


class _Helper:
    """Clears any day of a simulation, without clearing the days before it."""

    def __init__(self, events: list[Event], solver: str) -> None:
        self._solver = solver
        self._events_by_day: dict[date, list[Event]] = {}
        day = date.min
        for event in events:
            if isinstance(event.body, ClockTicked):
                day = Period.containing(event.body.now + _MAX_RUN_LEAD).trading_date
            if not isinstance(event.body, MarketOpened):
                self._events_by_day.setdefault(day, []).append(event)
        # This market receives the events but is never opened, so it has nothing to clear.
        self._unopened = _InMemoryMarket(MarketState())
        self._days_to_apply = list(self._events_by_day)
        self._trading, self._next_day = self._unopened, date.min

    def clear(self, day: date) -> Answers:
        if day != self._next_day:
            self._open_on(day)
        answers, market = {}, self._trading
        for event in self._events_by_day.get(day, ()):
            market.apply(Message.of(event))
            for request in list(market.state.pending.values()):
                answers[_request_key(request)] = answer = solve(request, self._solver)
                market.apply(Message("results", answer))
        self._next_day = day + timedelta(days=1)
        return answers

    def _open_on(self, day: date) -> None:
        while self._days_to_apply and self._days_to_apply[0] < day:
            events = self._events_by_day[self._days_to_apply.pop(0)]
            for event, following in zip(events, [*events[1:], None], strict=True):
                # Of consecutive ticks, only the last is needed.
                if event.channel != "clock" or not following or following.channel != "clock":
                    self._unopened.apply(Message.of(event))
        self._trading = _InMemoryMarket(copy_state(self._unopened.state))
        self._trading.apply(Message.of(compose.event(MarketOpened(first_day=day))))
