"""Clears each journalled period again, alone, and compares the two results."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future

import msgspec

from openswem.engine.case import Case
from openswem.engine.checker import check
from openswem.engine.result import Result
from openswem.market.events import Entry, Event
from openswem.market.events.operation import PeriodCleared
from openswem.market.state import MarketState
from openswem.streams.solving.solvers import Solving

TOLERANCE = 0.004  # under half a cent, or 4 kW
IN_FLIGHT_PER_WORKER = 16
# How a solve got there may change with the solver; what it decided may not.
_WORKINGS = {"gap", "binding", "switches", "supporting_prices", "loss_correction", "notes"}
_EVENT = msgspec.json.Decoder(Event)


class Reclearing:
    def __init__(self, solvers: Solving) -> None:
        self._solvers = solvers
        self._in_flight: deque[tuple[int, PeriodCleared, Case, Future[bytes]]] = deque()
        self._faults: list[str] = []
        self.count = 0

    def add(self, state: MarketState, entry: Entry) -> None:
        """Call with the state just before the entry, which still holds the request."""
        cleared = _cleared(entry.payload) if entry.channel == "results" else None
        if not cleared or not (request := state.pending.get(cleared.request)):
            return
        if cleared.result.status == "time_limit":  # where a search was stopped cannot be repeated
            self._check(_label(entry.position, cleared), request.case, cleared.result)
        else:
            answer = self._solvers.submit(request, urgent=False)
            self._in_flight.append((entry.position, cleared, request.case, answer))
            if len(self._in_flight) > IN_FLIGHT_PER_WORKER * self._solvers.workers:
                self._compare_oldest()

    def finish(self) -> list[str]:
        while self._in_flight:
            self._compare_oldest()
        return self._faults

    def _compare_oldest(self) -> None:
        position, recorded, case, answer = self._in_flight.popleft()
        again = _cleared(answer.result())
        self.count += 1
        label = _label(position, recorded)
        if again is None:
            self._faults.append(f"{label} holds a result, but its case no longer clears")
        elif again.result.status == "time_limit":
            self._check(label, case, recorded.result)
        elif difference := next(_differences(recorded.result, again.result), None):
            solvers = f"{recorded.solver}, against {again.solver}"
            self._faults.append(f"{label} clears differently: {difference} ({solvers})")

    def _check(self, label: str, case: Case, result: Result) -> None:
        if result.nodal_prices:  # a forecast's result lacks the detail that the checker needs
            self._faults += [f"{label} fails its check: {each}" for each in check(case, result)[:1]]


def _label(position: int, cleared: PeriodCleared) -> str:
    return f"entry {position} ({cleared.request})"


def _cleared(payload: bytes) -> PeriodCleared | None:
    try:
        body = _EVENT.decode(payload).body
    except (msgspec.MsgspecError, UnicodeError, RecursionError):
        return None  # the fold rejects it, and that rejection is compared
    return body if isinstance(body, PeriodCleared) else None


def _differences(recorded: Result, again: Result) -> Iterator[str]:
    if recorded == again:
        return
    then, now = msgspec.to_builtins(recorded), msgspec.to_builtins(again)
    for name in (name for name in then if name not in _WORKINGS):
        yield from _compare(name, then[name], now[name])


def _compare(path: str, then: object, now: object) -> Iterator[str]:
    if isinstance(then, tuple | list) and isinstance(now, tuple | list):
        then, now = dict(enumerate(then)), dict(enumerate(now))
    if isinstance(then, dict) and isinstance(now, dict):
        for key in then | now:
            if path != "counterfactual" or key not in _WORKINGS:
                yield from _compare(f"{path}.{key}", then.get(key), now.get(key))
    elif isinstance(then, int | float) and isinstance(now, int | float):
        if abs(then - now) > TOLERANCE:
            yield f"{path} was {then}, and is now {now}"
    elif then != now:
        yield f"{path} was {then}, and is now {now}"
