"""Clear the journal's periods again, each on its own, and compare with the stored results.

The audit feeds entries to `Reclearing` as it replays them, and the solves run in a pool meanwhile.
A random sample of periods is then also cleared through PuLP, as an independent check on the fast
path. A solve that stopped at its time limit cannot be repeated, so its result goes only to the
engine's checker, or is skipped if it is a forecast.
"""

import heapq
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from hashlib import blake2b
from time import monotonic
from typing import NamedTuple

import msgspec

from openswem.engine.checker.verification import check
from openswem.engine.clearing import (
    FAST,
    PULP,
    clear,
    find_solver,
    is_fallback,
    solver_from_version,
    solver_function,
)
from openswem.engine.comparison import clear_in_lockstep, have_equal_costs
from openswem.engine.result import Result
from openswem.faults import BadInput, CannotProceed
from openswem.market.clearing import TIME_LIMIT_S, result_to_store
from openswem.market.events.envelope import Entry, Event
from openswem.market.events.operation import PeriodCleared
from openswem.market.outputs import ClearingRequest
from openswem.market.state.market_state import MarketState
from openswem.streams.solver_pool import ClearingPool, SolverPool

TOLERANCE = 0.004  # Under half a cent, or 4 kW.
IN_FLIGHT_PER_WORKER = 16
# These fields describe how a solution was found, so they may differ between solvers.
_DIAGNOSTIC_FIELDS = {"gap", "binding", "switches", "supporting_prices", "loss_correction", "notes"}
_EVENT = msgspec.json.Decoder(Event)


class PulpSample(NamedTuple):
    """The number of periods to clear through PuLP as well, and the time limit for all of them."""

    periods: int = 24
    seconds: float = 10.0


class _Recorded(NamedTuple):
    position: int
    request: ClearingRequest
    cleared: PeriodCleared


class Reclearing:
    """Compares stored results with new ones, and collects the errors.

    Two results from the same solver must match. Different solvers may find different solutions with
    the same cost.
    """

    def __init__(self, solvers: ClearingPool, solver: str | None, sample: PulpSample) -> None:
        """Without `solver`, each period is cleared by the solver that the journal records for
        it.
        """
        self._solvers, self._solver, self._sample = solvers, solver, sample
        self._in_flight: deque[tuple[_Recorded, Future[bytes]]] = deque()
        # A heap, with the next period to drop from the sample first.
        self._sampled: list[tuple[bool, bytes, _Recorded]] = []
        self._errors: list[str] = []
        self._equal_optima: set[int] = set()
        self.solvers_used: set[str] = set()
        self.missing_solvers: set[str] = set()
        self.count = self.through_pulp = self.fallbacks = 0

    @property
    def equal_optima(self) -> int:
        return len(self._equal_optima)

    def add(self, state: MarketState, entry: Entry, seed: str) -> None:
        """Submit the entry's period, if the entry is a clearing result.

        `state` must be the state just before the entry, which still holds the request.
        """
        cleared = _decode_cleared(entry.payload) if entry.channel == "results" else None
        if not cleared or not (request := state.pending.get(cleared.request)):
            return
        recorded = _Recorded(entry.position, request, cleared)
        self.fallbacks += is_fallback(cleared.result)
        if cleared.result.status == "time_limit":  # A search that timed out cannot be repeated.
            self._check(recorded)
            return
        solver = self._solver or self._installed(cleared) or FAST
        if isinstance(self._solvers, SolverPool):
            answer = self._solvers.submit(request, urgent=False, solver=solver)
        else:  # Kafka's clearing workers have a solver of their own
            answer = self._solvers.submit(request, urgent=False)
        self._in_flight.append((recorded, answer))
        if solver != PULP:
            self._add_to_sample(recorded, seed)
        if len(self._in_flight) > IN_FLIGHT_PER_WORKER * self._solvers.workers:
            self._compare_oldest()

    def finish(self) -> list[str]:
        """Wait for the remaining solves, clear the PuLP sample, and return all errors."""
        while self._in_flight:
            self._compare_oldest()
        if not self._errors:
            self._clear_sample()
        return self._errors

    def _installed(self, cleared: PeriodCleared) -> str | None:
        """Return the solver that cleared a period, or None if it is not installed here."""
        solver = solver_from_version(cleared.solver)
        if solver not in self.missing_solvers:
            with suppress(BadInput):
                return find_solver(solver)
        self.missing_solvers.add(solver)
        return None

    def _add_to_sample(self, recorded: _Recorded, seed: str) -> None:
        """Maintain a random sample, which prefers runs that set prices to forecasts."""
        rank = blake2b(f"{seed} {recorded.position}".encode()).digest()
        heapq.heappush(self._sampled, (not recorded.request.run.is_forecast, rank, recorded))
        if len(self._sampled) > self._sample.periods:
            heapq.heappop(self._sampled)

    def _clear_sample(self) -> None:
        """Clear the sample through PuLP. A period that does not finish in time is skipped."""
        deadline = monotonic() + self._sample.seconds
        for *_, recorded in sorted(self._sampled, reverse=True):
            if (seconds := deadline - monotonic()) <= 0:
                return
            with suppress(CannotProceed):
                result = clear(recorded.request.case, time_limit_s=seconds, solver=PULP)
                if result.status == "optimal":
                    self._compare_solvers(recorded, result, "PuLP", deadline)
                    self.through_pulp += 1

    def _compare_oldest(self) -> None:
        recorded, answer = self._in_flight.popleft()
        again = _decode_cleared(answer.result())
        self.count += 1
        if again is None:
            self._add_error(recorded, "holds a result, but its case no longer clears")
            return
        self.solvers_used.add(again.solver)
        self.through_pulp += solver_from_version(again.solver) == PULP
        if again.result.status == "time_limit":
            self._check(recorded)
        elif again.solver == recorded.cleared.solver:
            self._require_same(recorded, again.result, again.solver)
        else:
            try:
                self._compare_solvers(recorded, again.result, again.solver, None)
            except CannotProceed as error:
                self._add_error(
                    recorded, f"differs with {again.solver}, and could not be verified: {error}"
                )

    def _compare_solvers(
        self, recorded: _Recorded, result: Result, solver: str, deadline: float | None
    ) -> None:
        """Add an error if another solver's result differs and is not merely an equal optimum.

        If the costs are equal, the recorded result goes to the checker. If they are not, or if it
        is a forecast, it is repeated with its own solver, provided that one is installed.
        """
        request, original = recorded.request, recorded.cleared.result
        if not any(_differences(original, result_to_store(result, request))):
            return
        errors, own = len(self._errors), self._installed(recorded.cleared)
        if have_equal_costs(original, result) and (original.nodal_prices or not own):
            self._check(recorded)
        elif own:
            seconds = TIME_LIMIT_S if deadline is None else max(deadline - monotonic(), 0.0)
            path = solver_function(PULP if is_fallback(original) else own)
            repeated, objections = clear_in_lockstep(path, request.case, seconds)
            for each in objections[:1]:
                self._add_error(recorded, f"is not optimal: {each} ({recorded.cleared.solver})")
            self._require_same(recorded, result_to_store(repeated, request), solver)
        else:
            self._require_same(recorded, result_to_store(result, request), solver)
        if len(self._errors) == errors:
            self._equal_optima.add(recorded.position)

    def _require_same(self, recorded: _Recorded, again: Result, solver: str) -> None:
        if difference := next(_differences(recorded.cleared.result, again), None):
            solvers = f"{recorded.cleared.solver}, against {solver}"
            self._add_error(recorded, f"clears differently: {difference} ({solvers})")

    def _check(self, recorded: _Recorded) -> None:
        """Verify a stored result with the engine's checker, which solves nothing."""
        case, result = recorded.request.case, recorded.cleared.result
        if result.nodal_prices:  # a forecast's result lacks the detail that the checker needs
            for each in check(case, result)[:1]:
                self._add_error(recorded, f"fails its check: {each}")

    def _add_error(self, recorded: _Recorded, text: str) -> None:
        self._errors.append(f"entry {recorded.position} ({recorded.cleared.request}) {text}")


def _decode_cleared(payload: bytes) -> PeriodCleared | None:
    try:
        body = _EVENT.decode(payload).body
    except (msgspec.MsgspecError, UnicodeError, RecursionError):
        return None  # The fold rejects such an entry, and the audit compares that rejection.
    return body if isinstance(body, PeriodCleared) else None


def _differences(recorded: Result, again: Result) -> Iterator[str]:
    """Describe each figure that differs by more than the tolerance."""
    if recorded == again:
        return
    original, current = msgspec.to_builtins(recorded), msgspec.to_builtins(again)
    for name in (name for name in original if name not in _DIAGNOSTIC_FIELDS):
        yield from _compare(name, original[name], current[name])


def _compare(path: str, original: object, current: object) -> Iterator[str]:
    if isinstance(original, tuple | list) and isinstance(current, tuple | list):
        original, current = dict(enumerate(original)), dict(enumerate(current))
    if isinstance(original, dict) and isinstance(current, dict):
        for key in original | current:
            if path != "counterfactual" or key not in _DIAGNOSTIC_FIELDS:
                yield from _compare(f"{path}.{key}", original.get(key), current.get(key))
    elif isinstance(original, int | float) and isinstance(current, int | float):
        if abs(original - current) > TOLERANCE:
            yield f"{path} was {original}, and is now {current}"
    elif original != current:
        yield f"{path} was {original}, and is now {current}"
