"""Turns a solved MILP into a commitment plan: each facility's output, and limits for its offers.

The engine clears one period at a time, and cannot anticipate a ramp. So a unit's offer in each
period is limited to within one ramp of its planned output in the next period, which keeps the
planned output within the unit's ramp limits. The engine can still find a shortfall, for example of
reserve under a rule that the plan leaves out (see `reserves`).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from openswem.engine.numerics import Floats, Indices
from openswem.engine.parameters import PERIOD_HOURS
from openswem.market.events.fleet import CommitmentPlanned, PlannedFacility
from swem.simulating.commitment.search import CommitmentSolution
from swem.simulating.commitment.units import planned_ramp_mw

MAX_PERIODS_IN_STATE = 10_000  # longer than any minimum up or down time
NO_LIMIT_MW = 1e6


@dataclass(frozen=True)
class LeadIn:
    """The period just before a plan, which keeps its output but gets new limits."""

    plan: CommitmentPlanned
    place: int  # the period's position in the earlier plan's lists


def periods_in_state(planned: PlannedFacility, place: int) -> int:
    """Count the periods that a unit has been on (+) or off (-) by the end of one period of its
    plan.

    `place` is that period's index in the plan's lists.
    """
    before = planned.periods_before or 0
    if place < 0:
        return before
    is_on = planned.output_mw[place] > 0
    sign = 1 if is_on else -1
    for earlier in range(place, -1, -1):
        if (planned.output_mw[earlier] > 0) != is_on:
            return sign * (place - earlier)
    carried = max(sign * before, 0) if before else MAX_PERIODS_IN_STATE
    return sign * min(place + 1 + carried, MAX_PERIODS_IN_STATE)


def planned_facilities(
    solved: CommitmentSolution, lead_in: LeadIn | None
) -> dict[str, PlannedFacility]:
    """Return the plan of each unit and storage facility whose offers must follow the solution."""
    steps = solved.milp.problem.steps
    traded = [at for at, step in enumerate(steps) if not step.is_look_ahead]
    # the step that contains each period
    step_of = np.repeat(traded, [steps[at].periods for at in traded])
    earlier = lead_in.plan.facilities if lead_in else {}
    place = lead_in.place if lead_in else None
    return _planned_units(solved, step_of, earlier, place) | _planned_storage(
        solved, step_of, earlier, place
    )


def _tenths_below(mw: Floats) -> Floats:
    """Round an array down to tenths of a MW, allowing for the solver's tolerance."""
    below: Floats = np.floor(np.round(mw * 10, 4)) / 10
    return below


def _planned_units(
    solved: CommitmentSolution,
    step_of: Indices,
    earlier: Mapping[str, PlannedFacility],
    place: int | None,
) -> dict[str, PlannedFacility]:
    """Return each unit's planned output, and the must-run and maximum MW that keep it in reach."""
    units, problem = solved.milp.units, solved.milp.problem
    names, initial = problem.units.names, problem.initial
    is_on = units.on.value(solved.solution)[:, step_of] > 0.5
    output_mw = np.maximum(np.round(units.output.value(solved.solution)[:, step_of], 3), 0) * is_on
    if place is not None:
        before_mw = np.array([initial.output_mw.get(name, np.nan) for name in names])
        before_mw = np.where(np.isnan(before_mw), output_mw[:, 0], before_mw)
        output_mw = np.column_stack([before_mw, output_mw])
        is_on = np.column_stack([(before_mw > 0) | ~units.is_committed[:, 0], is_on])
        step_of = np.concatenate([step_of[:1], step_of])
    following = step_of[1:]
    up_mw, down_mw = units.ramp_up_mw[:, following], units.ramp_down_mw[:, following]
    size_mw = units.max_mw.max(axis=1, keepdims=True)
    next_mw = output_mw[:, 1:]
    floor_mw = np.where(up_mw < size_mw, next_mw - planned_ramp_mw(up_mw), 0)
    stop_mw = (units.stable_mw * units.starts_freely)[:, following]
    fall_mw = (planned_ramp_mw(down_mw) + down_mw) / 2  # the engine gets half of the ramp margin
    reach_mw = np.where(is_on[:, 1:], next_mw + fall_mw, stop_mw + down_mw)
    ceiling_mw = np.where(reach_mw < size_mw, reach_mw, NO_LIMIT_MW)
    # The last period gets its limits when the next plan is made.
    floor_mw = np.pad(_tenths_below(np.minimum(floor_mw, output_mw[:, :-1])), ((0, 0), (0, 1)))
    ceiling_mw = np.pad(_tenths_below(ceiling_mw), ((0, 0), (0, 1)), constant_values=NO_LIMIT_MW)
    min_on_mw = units.min_on_mw[:, step_of]
    must_run_mw = np.maximum(floor_mw, min_on_mw) * is_on
    max_mw = np.maximum(ceiling_mw, -_tenths_below(-output_mw)) * is_on

    is_slow = (np.minimum(units.ramp_up_mw, units.ramp_down_mw) < size_mw).any(axis=1)
    follows_plan = problem.units.is_controlled.any(axis=1) & (units.is_planned_on_and_off | is_slow)
    planned = {}
    for number in np.flatnonzero(follows_plan):
        name, before = names[number], None
        if units.is_planned_on_and_off[number]:
            before = initial.periods_in_state.get(name, 0)
            if place is not None and name in earlier:
                before = periods_in_state(earlier[name], place - 1)
        planned[name] = PlannedFacility(
            output_mw=tuple(output_mw[number].tolist()),
            must_run_mw=tuple(must_run_mw[number].tolist()),
            max_mw=tuple(None if mw >= NO_LIMIT_MW else mw for mw in max_mw[number].tolist()),
            periods_before=before,
        )
    return planned


def _planned_storage(
    solved: CommitmentSolution,
    step_of: Indices,
    earlier: Mapping[str, PlannedFacility],
    place: int | None,
) -> dict[str, PlannedFacility]:
    """Return each storage facility's planned output and energy, and the prices to offer them at.

    The prices come from the shadow prices of its output and of its stored energy.
    """
    milp, problem = solved.milp, solved.milp.problem
    output_mw = _tenths_below(milp.storage_mw.value(solved.solution)[:, step_of]) + 0.0
    price = (-solved.row_duals[milp.price_rows] / problem.hours)[:, step_of]
    value = solved.row_duals[milp.value_rows][:, step_of]  # the value of a stored MWh
    selling = value / milp.discharge_efficiency + milp.discharge_price[:, step_of]
    opportunity_cost = np.where(output_mw >= 0, selling, value * milp.charge_efficiency)
    next_mw_price = np.round(np.maximum(price, opportunity_cost) + 0.01, 2)
    last_mw_cost = np.where(output_mw > 0, selling, value * milp.charge_efficiency)
    last_mw_price = np.round(np.minimum(price, last_mw_cost) - 0.01, 2)
    drawn_mw = np.where(
        output_mw > 0, output_mw / milp.discharge_efficiency, output_mw * milp.charge_efficiency
    )
    stored_mwh, held_mwh = np.zeros_like(output_mw), milp.initial_mwh
    for at in range(len(step_of)):  # recompute the stored energy from the rounded output
        held_mwh = held_mwh - drawn_mw[:, at] * PERIOD_HOURS
        held_mwh = stored_mwh[:, at] = np.clip(held_mwh, milp.min_mwh[:, 0], milp.max_mwh[:, 0])
    planned = {}
    figures = output_mw, stored_mwh.round(6), next_mw_price, last_mw_price
    for number in np.flatnonzero(problem.storage.is_controlled.any(axis=1)):
        name = problem.storage.names[number]
        output, stored, above, below = (each[number].tolist() for each in figures)
        if place is not None:
            old = earlier.get(name)
            stored.insert(0, float(milp.initial_mwh[number]))
            output.insert(0, old.output_mw[place] if old else 0.0)
            above.insert(0, old.next_mw_price[place] if old else above[0])
            below.insert(0, old.last_mw_price[place] if old else below[0])
        planned[name] = PlannedFacility(
            output_mw=tuple(output),
            stored_mwh=tuple(stored),
            next_mw_price=tuple(above),
            last_mw_price=tuple(below),
        )
    return planned
