"""Runs the unit commitment on a rolling horizon: decides when to plan, and builds each problem.

Each day is planned on the evening before. The rest of a day is planned again when new information
affects it, such as a trip. A plan depends only on the market's state, so a resumed run makes the
same plans.
"""

from concurrent.futures import Future
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from itertools import takewhile
from math import ceil

from msgspec import structs

from openswem.engine.parameters import PERIOD_HOURS
from openswem.market.cases.building import MissingData, build_case, nodal_load_mw
from openswem.market.cases.initial_state import InitialConditions, initial_conditions
from openswem.market.cases.scenario import (
    facilities_with_replaced_offers,
    limited_availability,
    scenario_demand,
)
from openswem.market.events.fleet import CommitmentPlanned
from openswem.market.events.registration import StorageCapability
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.state.market_state import Loading, MarketState
from openswem.threads import run_in_background
from swem.simulating.commitment.offer_limits import (
    MAX_PERIODS_IN_STATE,
    LeadIn,
    periods_in_state,
    planned_facilities,
)
from swem.simulating.commitment.problem import (
    CommitmentCosts,
    CommitmentProblem,
    InitialState,
    Step,
)
from swem.simulating.commitment.search import CommitmentSolution, solve
from swem.simulating.costs import CostCurve, cost_curves, written_offer

# A day is offered this long before it starts, ahead of its first gate closure and pre-dispatch run.
OFFER_LEAD = timedelta(hours=3)
HOURLY_FROM_UNITS = 13  # with this many committed units or more, hourly data is planned by the hour
# The look-ahead gets coarser with distance. Each entry is (up to this many hours, periods per
# step).
LOOK_AHEAD_STEPS = ((2, 2), (6, 4), (24, 6), (169, 12))
# If storage drifts further than this from its plan, the next plan starts from its actual energy.
DRIFT_MWH = 0.001


@dataclass(frozen=True)
class _PlanRequest:
    first: int  # period indices
    last: int
    initial: InitialState
    is_revision: bool = False


@dataclass(frozen=True)
class _BackgroundSolve:
    request: _PlanRequest
    after: CommitmentPlanned  # the latest plan when the solve started
    sees_until: int  # the index of the last period of its look-ahead
    outcome: "Future[CommitmentSolution]"


def next_to_run(state: MarketState) -> int:
    """Return the index of the first period that a new offer could still affect."""
    assert state.now
    return (
        max(Period.containing(state.now).index, state.last_traded.index if state.last_traded else 0)
        + 1
    )


def first_open_index(state: MarketState) -> int:
    """Return the index of the first period whose gate has not closed (10.4.1).

    This uses the market's own clock. `loop.first_open_period` uses the time at which an offer would
    arrive, which in a live market is the wall clock, and a plan must not depend on that.
    """
    assert state.now
    gate = timedelta(minutes=state.standing.parameters(state.today).gate_closure_min)
    return max(Period.containing(state.now + gate).index + 1, next_to_run(state))


def last_day_to_offer(state: MarketState) -> date:
    """Return the latest trading day for which offers are due by now."""
    assert state.now
    return Period.containing(state.now + OFFER_LEAD).trading_date


class Planner:
    """Makes the commitment plans as they fall due.

    With `works_ahead`, tomorrow's MILP is solved on another core while today is traded. That
    solution is used only if none of its inputs has changed, so it never alters a result.
    """

    def __init__(self, *, works_ahead: bool = False) -> None:
        self._works_ahead = works_ahead
        self._started: _BackgroundSolve | None = None

    def solve_if_due(self, state: MarketState) -> CommitmentPlanned | None:
        """Solve and return the plan that is due now, if any."""
        request = _revision_request(state) or _next_day_request(state, last_day_to_offer(state))
        if request is None:
            return None
        started, self._started = self._started, None
        if started and started.request == request and _is_still_valid(state, started):
            return _as_event(state, request, started.outcome.result())
        problem = _build_problem(state, request)
        return _as_event(state, request, solve(problem)) if problem else None

    def work_ahead(self, state: MarketState) -> None:
        """Start solving the next day in the background. Call this just after a plan is recorded."""
        if not self._works_ahead or not state.fleet.plans:
            return
        plan = state.fleet.plans[-1]
        request = _next_day_request(state, (plan.last + 1).trading_date)
        if (
            request
            and request.first == plan.last.index + 1
            and (problem := _build_problem(state, request))
        ):
            look_ahead = 2 * _look_ahead_hours(state, Period.at(request.first).trading_date)
            outcome = run_in_background(partial(solve, problem))
            self._started = _BackgroundSolve(request, plan, request.last + look_ahead, outcome)


def _is_still_valid(state: MarketState, started: _BackgroundSolve) -> bool:
    span = started.request.first - 1, started.sees_until
    is_changed = any(change.overlaps(*span) for change in state.fleet.unplanned)
    return not is_changed and state.fleet.plans[-1:] == [started.after]


def _revision_request(state: MarketState) -> _PlanRequest | None:
    """Request a new plan if a change affects the latest plan's remaining periods.

    It starts just after the first period whose gate is open or, if the change comes sooner, at the
    first changed period that has not run.
    """
    fleet, soonest = state.fleet, next_to_run(state)
    if not fleet.unplanned or (last := fleet.plans[-1].last.index) < soonest:
        return None
    changed = [c.first for c in fleet.unplanned if not c.is_minor and c.overlaps(soonest, last)]
    if not changed:
        return None
    # The period before the first is offered again too, so its gate must be open.
    first = max(min(*changed, first_open_index(state) + 1), soonest)
    request = _build_request(state, first, last)
    return request and replace(request, is_revision=True)


def _next_day_request(state: MarketState, last_day: date) -> _PlanRequest | None:
    """Request a plan for the unplanned periods with a load forecast, to the end of their day."""
    first = max([next_to_run(state), *(plan.last.index + 1 for plan in state.fleet.plans[-1:])])
    request = _build_request(state, first, Period(last_day, PERIODS_PER_DAY).index)
    if request is None:
        return None
    end_of_day = Period(Period.at(request.first).trading_date, PERIODS_PER_DAY).index
    return replace(request, last=min(request.last, end_of_day))


def _build_request(state: MarketState, first: int, last: int) -> _PlanRequest | None:
    """Request a plan for the first unbroken run of load forecasts between two period indices."""
    forecasts = state.system.forecasts
    start = next((index for index in range(first, last + 1) if index in forecasts), None)
    if start is None or not _needs_plan(state, Period.at(start).trading_date):
        return None
    end = next((index for index in range(start, last) if index + 1 not in forecasts), last)
    return _PlanRequest(start, end, _initial_state(state, start))


def _needs_plan(state: MarketState, day: date) -> bool:
    """Return whether the day needs a plan.

    `MarketFolder.is_planned` asks whether any day of a folder will, before a market state exists.
    """
    curves = cost_curves(state.standing, day).values()
    return bool(state.fleet.fixed) or any(e.is_storage or e.costs.needs_commitment for e in curves)


def _initial_state(state: MarketState, first: int) -> InitialState:
    """Return the state at the end of the previous period: as cleared, or else as planned."""
    plan = state.fleet.plan_for(first - 1)
    start = initial_conditions(state, Period.at(first))
    listings = state.standing.listings(Period.at(first).trading_date)
    stores = {n: s for n, e in listings.items() if (s := e.capability and e.capability.storage)}
    shares = start.prior.state_of_charge
    stored_mwh = {name: shares[name] * stores[name].energy_mwh for name in shares.keys() & stores}
    if plan is None:
        is_new = state.last_traded is None or state.last_traded.index == first - 1
        known_mw = start.prior.energy_mw | start.measured_mw if is_new else {}
        held = {
            name: MAX_PERIODS_IN_STATE if mw > 1e-6 else -MAX_PERIODS_IN_STATE
            for name, mw in known_mw.items()
        }
        return InitialState(known_mw, held, stored_mwh)
    place = first - 1 - plan.first.index
    output_mw = {name: each.output_mw[place] for name, each in plan.facilities.items()}
    periods = {
        name: periods_in_state(each, place)
        for name, each in plan.facilities.items()
        if each.periods_before is not None
    }
    if first - 1 in state.loadings.get("real_time", {}):
        actual_mw = start.prior.energy_mw | start.measured_mw
        for name in periods.keys() & actual_mw.keys():
            if (is_on := actual_mw[name] > 1e-6) != (output_mw[name] > 0):
                periods[name] = 1 if is_on else -1
        return InitialState(actual_mw, periods, stored_mwh)
    planned_mwh = {
        name: _expected_mwh(state, name, stores[name], first, each.stored_mwh[place])
        for name, each in plan.facilities.items()
        if each.stored_mwh and name in stores
    }
    return InitialState(output_mw, periods, stored_mwh | planned_mwh)


def _expected_mwh(
    state: MarketState, name: str, store: StorageCapability, first: int, planned_mwh: float
) -> float:
    """Return the energy in storage before period `first`, if it follows its plan from now on."""
    last_run = state.last_traded.index if state.last_traded else 0
    loading = state.schedule_of(last_run)
    if not (loading and state.fleet.planned(name, last_run) and name in loading.state_of_charge):
        return planned_mwh
    share = loading.state_of_charge[name]
    for index in range(last_run + 1, first):
        if planned := state.fleet.planned(name, index):
            mw = planned[0].output_mw[planned[1]]
            share = store.within_limits(share + store.state_change(mw, PERIOD_HOURS))
    expected_mwh = share * store.energy_mwh
    return expected_mwh if abs(expected_mwh - planned_mwh) > DRIFT_MWH else planned_mwh


def look_ahead_hours(min_hours: int, min_down_hours: float) -> int:
    """Extend the look-ahead to the minimum down time, so that a plan sees the cost of a stop."""
    return max(min_hours, ceil(min_down_hours)) if min_hours else 0


def _look_ahead_hours(state: MarketState, day: date) -> int:
    curves = cost_curves(state.standing, day).values()
    longest = max((each.costs.min_down_hours for each in curves), default=0.0)
    return look_ahead_hours(state.standing.parameters(day).commitment.look_ahead_hours, longest)


def _build_problem(state: MarketState, request: _PlanRequest) -> CommitmentProblem | None:
    """Build the requested problem, or return None if the market lacks the data for a case."""
    day = Period.at(request.first).trading_date
    try:
        traded = [_build_step(state, index, 1) for index in range(request.first, request.last + 1)]
        ahead = _look_ahead_steps(state, request.last + 1, _look_ahead_hours(state, day))
    except MissingData:
        return None
    fixed = {name for step in (*traded, *ahead) for name in step.fixed}
    costs = {
        each: _commitment_costs(cost_curves(state.standing, each), fixed)
        for each in {Period.at(step.first).trading_date for step in (*traded, *ahead)}
    }

    def over(steps: list[Step], finer: CommitmentProblem | None = None) -> CommitmentProblem:
        by_step = [costs[Period.at(step.first).trading_date] for step in steps]
        parameters = state.standing.parameters(day).commitment
        return CommitmentProblem(steps, by_step, request.initial, parameters, finer)

    by_period = over([*traded, *ahead])
    if len(costs[day]) < HOURLY_FROM_UNITS or len(hours := _join_into_hours(traded)) == len(traded):
        return by_period
    return over([*hours, *ahead], by_period)


def _commitment_costs(curves: dict[str, CostCurve], fixed: set[str]) -> dict[str, CommitmentCosts]:
    return {
        name: CommitmentCosts(
            curve.start_cost,
            curve.no_load_cost_per_hour,
            max(ceil(curve.costs.min_up_hours / PERIOD_HOURS - 1e-6), 1),
            max(ceil(curve.costs.min_down_hours / PERIOD_HOURS - 1e-6), 1),
        )
        for name, curve in curves.items()
        if curve.costs.needs_commitment or curve.min_stable_load_mw or name in fixed
    }


def _build_step(state: MarketState, index: int, periods: int) -> Step:
    """Build a step, with each facility that has cost data and no explicit offer offered at cost."""
    period = Period.at(index)
    curves = cost_curves(state.standing, period.trading_date)
    written = {name: offer for name in curves if (offer := written_offer(state, name, period))}
    assumed = {name: curve.offer for name, curve in curves.items()} | written
    load_mw = nodal_load_mw(state, period, state.system.forecasts[index].demand_mw)
    case = build_case(state, period, load_mw, InitialConditions(Loading()), assumed_offers=assumed)
    fixed = dict(state.fleet.fixed.get(index, {}))
    controlled = curves.keys() - written.keys() - facilities_with_replaced_offers(state, period)
    return Step(index, periods, case, frozenset(controlled), fixed)


def _join_into_hours(steps: list[Step]) -> list[Step]:
    """Join the two periods of each hour where they are alike, as they are with hourly data."""
    joined: list[Step] = []
    for step in steps:
        if joined and step.first % 2 and _are_alike(joined[-1], step):
            joined[-1] = replace(joined[-1], periods=2)
        else:
            joined.append(step)
    return joined


def _are_alike(one: Step, other: Step) -> bool:
    capped_alike = structs.replace(other.case, price_cap=one.case.price_cap)
    return (one.controlled, one.fixed, one.case) == (other.controlled, other.fixed, capped_alike)


def _look_ahead_steps(state: MarketState, first: int, hours: int) -> list[Step]:
    """Build the look-ahead. Each step uses its median period, with headroom for its tightest."""
    steps: list[Step] = []
    index, end = first, first + 2 * hours
    while index < end and index in state.system.forecasts:
        size = next(size for until, size in LOOK_AHEAD_STEPS if index - first < 2 * until)
        span = list(
            takewhile(state.system.forecasts.__contains__, range(index, min(index + size, end)))
        )
        need_mw = {at: _tightness_mw(state, at) for at in span}
        median = sorted(span, key=need_mw.__getitem__)[len(span) // 2]
        extra_mw = max(need_mw.values()) - need_mw[median]
        step = _build_step(state, median, len(span))
        steps.append(replace(step, first=index, is_look_ahead=True, extra_peak_mw=extra_mw))
        index += len(span)
    return steps


def _tightness_mw(state: MarketState, index: int) -> float:
    """Return a period's demand plus the capacity that is lost to outages and low availability."""
    period = Period.at(index)
    listings = state.standing.listings(period.trading_date)
    lost_mw = sum(
        max(float(capability.max_mw) - (mw or 0.0), 0.0)
        for name, mw in limited_availability(state, period).items()
        if name in listings and (capability := listings[name].capability)
    )
    return scenario_demand(state, period, state.system.forecasts[index].demand_mw)[0] + lost_mw


def _as_event(
    state: MarketState, request: _PlanRequest, solved: CommitmentSolution
) -> CommitmentPlanned:
    """Build the plan's event, which also limits the previous period if that has yet to run."""
    before = state.fleet.plan_for(request.first - 1) if request.first > next_to_run(state) else None
    lead_in = LeadIn(before, request.first - 1 - before.first.index) if before else None
    return CommitmentPlanned(
        first=Period.at(request.first - bool(lead_in)),
        last=Period.at(request.last),
        cause="revision" if request.is_revision else "daily",
        facilities=planned_facilities(solved, lead_in),
        cost=round(solved.cost, 2),
        gap=round(solved.gap, 6),
        reached_limit=solved.reached_limit,
    )
