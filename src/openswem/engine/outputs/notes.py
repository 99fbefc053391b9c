"""What a reader of the result must be told: where it is not what the case would suggest."""

from collections.abc import Iterator, Sequence

from openswem.engine.case import Case
from openswem.engine.loss_curves import BASE_MVA
from openswem.engine.result import LossCorrection, Result

STOPPED_SHORT = "The solve stopped at its time limit"
MOST_NAMED = 5
OVERSTATED = 2.0  # times the true loss, on one line
LARGE_MW = 1.0  # on one line
NOTICEABLE = 0.002  # of the load, over all such lines


def notes(given: Case, accepted: Case, result: Result) -> tuple[str, ...]:
    found = [*_stopped_short(result), *_loss_correction("Loss correction", result.loss_correction)]
    if result.counterfactual:
        correction = result.counterfactual.loss_correction
        found += _loss_correction("Loss correction for the CUSEP", correction)
    found += _overstated_losses(accepted, result)
    found += _odd_lines(accepted)
    found += _units_left_out(given, accepted)
    return tuple(found)


def _stopped_short(result: Result) -> Iterator[str]:
    if result.status == "time_limit":
        yield f"{STOPPED_SHORT}, so the prices may not be those of the optimum. {_gap(result)}"


def _gap(result: Result) -> str:
    if result.gap is None:
        return "The gap in cost is not known."
    if result.gap:
        return f"The cost may be up to {result.gap:,.2f} $/h too high."
    return "Its last solve was optimal, but loss correction or the CUSEP's solve was cut short."


def _named(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def _loss_correction(subject: str, correction: LossCorrection) -> Iterator[str]:
    off = f"scheduled losses are {correction.error_mw:,.1f} MW above those of the lines' curves"
    if correction.outcome == "halted":
        yield f"{subject} halted at solve {correction.solves} (D.22.5): {off}."
    elif correction.outcome == "skipped":
        yield f"{subject} was skipped, as a line is overloaded (D.22.2): {off}."


def _overstated_losses(case: Case, result: Result) -> Iterator[str]:
    """Points spread over a placeholder rating are far apart, and their chord is far too high."""
    if not result.line_losses_mw or result.loss_correction.outcome != "converged":
        return
    overstated = []
    for line in case.lines:
        if line.resistance_pu > 0 and not line.loss_curve:
            true_mw = line.resistance_pu * result.flows_mw[line.id] ** 2 / BASE_MVA
            curve_mw = result.line_losses_mw.get(line.id, 0.0) - line.fixed_loss_mw
            if curve_mw > OVERSTATED * true_mw:
                overstated.append((curve_mw - true_mw, line.id, curve_mw, true_mw))
    excess_mw = sum(mw for mw, *_ in overstated)
    large_mw = max(case.parameters.loss_tolerance_mw, NOTICEABLE * abs(result.demand_mw))
    if excess_mw > large_mw or any(mw > LARGE_MW for mw, *_ in overstated):
        lines = [
            f"{name} ({curve_mw:,.1f} MW for a true {true_mw:,.1f})"
            for _, name, curve_mw, true_mw in sorted(overstated, reverse=True)
        ]
        yield (
            f"Loss curves overstate the losses at these flows by {excess_mw:,.1f} MW:"
            f" {_named(lines)}. Give such a line its real rating, more loss_points or a loss_curve."
        )


def _odd_lines(case: Case) -> Iterator[str]:
    if lines := [line.id for line in case.lines if line.from_node == line.to_node]:
        yield f"A line from a node to itself carries and loses nothing: {_named(lines)}."
    if lines := [line.id for line in case.lines if line.resistance_pu < 0 and not line.loss_curve]:
        yield f"A negative resistance counts in the admittance but loses nothing: {_named(lines)}."


def _units_left_out(given: Case, accepted: Case) -> Iterator[str]:
    counted = {(g.id, unit.node) for g in accepted.generators for unit in g.units}
    units = sorted((g.id, u.node, u.proportion) for g in given.generators for u in g.units)
    if idle := [f"{name} at {node}" for name, node, share in units if not share]:
        yield f"A unit with a proportion of zero gives nothing and sets no price: {_named(idle)}."
    if cut := [f"{n} at {node}" for n, node, share in units if share and (n, node) not in counted]:
        yield (
            "A unit cut off from all load gives nothing and sets no price, and the facility's other"
            f" units take its share (D.24.1.2): {_named(cut)}."
        )
