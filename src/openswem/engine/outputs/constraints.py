"""D.25.1.11 and the evidence for prices: what was violated, what binds, and the switches."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from openswem.engine.algebra import EQUAL
from openswem.engine.arrays import Floats
from openswem.engine.preparation import TOLERANCE_MW, needs_commitment
from openswem.engine.program import SwitchKind, Tranche
from openswem.engine.result import Binding, Switches, Violation, ViolationGroup
from openswem.engine.rounding import tidy
from openswem.engine.solving.solution import Solution, balance_rows

LEAST_SHADOW_PRICE = 1e-6


def violations(solution: Solution) -> tuple[Violation, ...]:
    program = solution.program
    found = [*_line_violations(solution), *_row_violations(solution)]
    for name, tranches in program.reserve_deficit.items():
        found.append(_deficit(solution, tranches, "reserve", "D.17.3.4", name))
    found.append(_deficit(solution, program.regulation_deficit, "regulation", "D.18.2.1", None))
    return tuple(violation for violation in found if violation.mw > 0)


def _row_violations(solution: Solution) -> Iterator[Violation]:
    program, amounts = solution.program, solution.matrix.violation_mw(solution.schedule.values)
    for number in np.flatnonzero(amounts > TOLERANCE_MW):
        row = program.rows[number]
        if row.violation:
            yield Violation(
                group=row.violation,
                clause=row.clause,
                about=row.about,
                reserve_class=row.reserve_class,
                mw=tidy(amounts[number]),
                cost=tidy(amounts[number] * program.penalties[row.violation]),
            )


def _line_violations(solution: Solution) -> Iterator[Violation]:
    grid, flow = solution.grid, solution.schedule.flow_mw
    overload, beyond = grid.overload_mw(flow), grid.curves.beyond_mw(flow)
    penalty = solution.program.penalties["line"]
    for k in np.flatnonzero(np.maximum(overload, beyond) > TOLERANCE_MW):
        line = solution.program.case.lines[k].id
        limit = "D.16.2.2" if flow[k] > 0 else "D.16.2.1"
        for clause, mw in ((limit, overload[k]), ("D.16.3.1", beyond[k])):
            yield Violation(
                group="line", clause=clause, about=line, mw=tidy(mw), cost=tidy(mw * penalty)
            )


def _deficit(
    solution: Solution,
    tranches: list[Tranche],
    group: ViolationGroup,
    clause: str,
    name: str | None,
) -> Violation:
    amounts = [(solution.value(tranche.variable), tranche.penalty) for tranche in tranches]
    return Violation(
        group=group,
        clause=clause,
        about=name or "",
        reserve_class=name,
        mw=tidy(sum(mw for mw, _ in amounts)),
        cost=tidy(sum(mw * penalty for mw, penalty in amounts)),
    )


def binding(solution: Solution) -> tuple[Binding, ...]:
    return (*_binding_lines(solution), *_binding_rows(solution))


def _binding_rows(solution: Solution) -> Iterator[Binding]:
    """Equations are definitions, and a balance row's dual is a price, so neither is listed."""
    balances = balance_rows(solution.program)
    idle = {
        generator.id
        for generator in solution.program.case.generators
        if needs_commitment(generator)
        and generator.min_output_mw >= 0
        and not _is_on(solution, "committed", generator.id)
    }
    for number in np.flatnonzero(np.abs(solution.prices.rows.supporting) > LEAST_SHADOW_PRICE):
        row = solution.program.rows[number]
        if row.clause == "D.15.1.3.2" and row.about in idle:
            continue  # it says only that no block is negative
        if row.constraint.sense != EQUAL and number not in balances:
            yield Binding(
                clause=row.clause,
                about=row.about,
                reserve_class=row.reserve_class,
                shadow_price=tidy(abs(solution.prices.rows.supporting[number])),
            )


def _binding_lines(solution: Solution) -> Iterator[Binding]:
    """A line's shadow price is the value of more flow, less the cost of its losses."""
    grid, schedule = solution.grid, solution.schedule
    curves, flow = grid.curves, schedule.flow_mw
    if not solution.prices.flow_value.any() and not grid.is_lossy:
        return
    outflow_price = _outflow_price(solution)
    loss_price = (outflow_price[grid.start] + outflow_price[grid.end]) / 2
    above = below = np.zeros(len(flow))
    if grid.is_lossy:
        loss_price *= curves.beyond_mw(flow) <= TOLERANCE_MW
        above, below = curves.slope_above(flow), curves.slope_below(flow)
    sides = (
        (1, "D.16.2.2", grid.forward_limit_mw, curves.flow_mw[:, -1], above),
        (-1, "D.16.2.1", grid.reverse_limit_mw, -curves.flow_mw[:, 0], below),
    )
    for sign, clause, limit, curve_end, slope in sides:
        shadow = sign * (solution.prices.flow_value - slope * loss_price)
        at_limit = sign * flow >= limit - TOLERANCE_MW
        at_curve_end = curves.exists & (sign * flow >= curve_end - TOLERANCE_MW)
        for k in np.flatnonzero((at_limit | at_curve_end) & (shadow > LEAST_SHADOW_PRICE)):
            yield Binding(
                clause=clause if at_limit[k] else "D.16.3.1",
                about=solution.program.case.lines[k].id,
                shadow_price=tidy(shadow[k]),
            )


def _outflow_price(solution: Solution) -> Floats:
    """The dual of D.16.1.1: a node's price, less what its injection earns in D.20.1.1."""
    program, price = solution.program, solution.prices.nodes.supporting.copy()
    for limit, row in zip(program.case.security_constraints, program.security_rows, strict=True):
        for node, weight in limit.nodes.items():
            price[solution.grid.node_number[node]] -= weight * solution.prices.rows.supporting[row]
    return price


def switches(solution: Solution) -> Switches:
    settings: dict[str, dict[str, bool]] = defaultdict(dict)
    for generator in solution.program.case.generators:
        if generator.min_stable_load_mw > 0:  # one that offers nothing has no binary variable
            settings["committed"][generator.id] = False
    for kind, facility in solution.program.switches:
        settings[kind][facility] = _is_on(solution, kind, facility)
    return Switches(**settings)


def _is_on(solution: Solution, kind: SwitchKind, facility: str) -> bool:
    return solution.value(solution.program.switches[kind, facility]) > 0.5
