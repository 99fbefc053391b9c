"""Numbers that are sound one at a time but contradict each other."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from openswem.engine.case import (
    CONTINGENCY,
    PRIMARY,
    Case,
    Generator,
    Line,
    RegulationOffer,
    total_mw,
)
from openswem.engine.parameters import Parameters
from openswem.engine.validation.storage import storage_faults

SLACK_MW = 1e-6  # sums of decimal quantities are not exact in binary
SLACK_SLOPE = 1e-9
MOST_IMPEDANCE_PU = 1e9
MOST_LOSS_MW = 1e12


def range_faults(case: Case) -> Iterator[str]:
    yield from _lines(case)
    for generator in case.generators:
        yield from _generator(generator)
    for storage in case.storage:
        yield from storage_faults(storage)
        yield from _regulation(f"storage[{storage.id!r}]", storage.regulation)
    yield from _quadratic_costs(case)
    for load in case.loads:
        if load.total_load_mw is not None and load.total_load_mw < total_mw(load.bid) - SLACK_MW:
            yield (
                f"loads[{load.id!r}].total_load_mw: {load.total_load_mw:g} is less than the"
                f" {total_mw(load.bid):g} MW bid"
            )
    yield from _reserve(case)
    if case.regulation and case.regulation.minimum_mw > case.regulation.requirement_mw:
        yield (
            f"regulation.minimum_mw: {case.regulation.minimum_mw:g} is above requirement_mw,"
            f" {case.regulation.requirement_mw:g}"
        )
    yield from _parameters(case.parameters)


def _lines(case: Case) -> Iterator[str]:
    for line in case.lines:
        if line.loss_curve:
            yield from _loss_curve(line)
        if not (resistance := line.resistance_pu):
            continue
        if resistance**2 > MOST_IMPEDANCE_PU * abs(line.reactance_pu) > 0:
            yield (
                f"lines[{line.id!r}].reactance_pu: {line.reactance_pu:g} is too small beside the"
                " resistance; write 0 to make the two ends one bus"
            )
        if line.rating_mw is not None and not line.loss_curve:
            rating = max(line.rating_mw, line.reverse_rating_mw or 0.0)
            if (loss := resistance * rating * rating / 100) > MOST_LOSS_MW:
                yield f"lines[{line.id!r}].resistance_pu: it would lose {loss:g} MW at its rating"


def _loss_curve(line: Line) -> Iterator[str]:
    path = f"lines[{line.id!r}].loss_curve"
    if line.loss_points is not None:
        yield f"{path}: give only one of loss_curve and loss_points"
    if any(b.flow_mw < a.flow_mw + SLACK_MW for a, b in pairwise(line.loss_curve)):
        yield f"{path}: flow_mw must rise from each point to the next"
        return
    points = line.own_loss_points()
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]
    if not points[0][0] < 0 < points[-1][0]:
        yield f"{path}: it needs a point with a positive flow_mw"
    elif max(map(abs, slopes)) >= 1:
        yield f"{path}: a MW more of flow must lose less than a MW more"
    elif slopes[0] > 0 or slopes[-1] < 0:
        yield f"{path}: the loss must not fall toward either end"
    for (flow, _), (slope, later) in zip(points[1:], pairwise(slopes), strict=False):
        if later < slope - SLACK_SLOPE and (flow >= 0 or line.loss_curve[0].flow_mw < 0):
            yield f"{path}: the curve bends down at {flow:g} MW, and only a convex one can clear"


def _quadratic_costs(case: Case) -> Iterator[str]:
    """The search for switch settings needs straight costs."""
    curved = [f"generators[{g.id!r}]" for g in case.generators if g.quadratic_cost]
    curved += [f"dc_lines[{line.id!r}]" for line in case.dc_lines if line.quadratic_cost]
    if not curved:
        return
    switched = [load.id for load in case.loads if load.bid and load.reserve]
    for each in case.suppliers():
        low_load = any(o.envelope and o.envelope.low_load_mw for o in each.reserve.values())
        if each.min_stable_load_mw or each.regulation or low_load:
            switched.append(each.id)
    if switched:
        yield (
            f"{curved[0]}.quadratic_cost: it cannot be cleared beside {switched[0]!r}, which needs"
            " an on/off decision (a minimum stable load, regulation, a low load for reserve, or"
            " both a bid and reserve); write the cost as blocks"
        )


def _generator(generator: Generator) -> Iterator[str]:
    path = f"generators[{generator.id!r}]"
    if generator.min_output_mw > max(offered := total_mw(generator.energy), 0) + SLACK_MW:
        yield (
            f"{path}.min_output_mw: {generator.min_output_mw:g} is more than the {offered:g} MW"
            " of energy offered"
        )
    if generator.units and not any(unit.proportion for unit in generator.units):
        yield f"{path}.units: at least one proportion must be above 0"
    yield from _regulation(path, generator.regulation)


def _regulation(path: str, offer: RegulationOffer | None) -> Iterator[str]:
    if offer and offer.min_mw > offer.max_mw:
        yield f"{path}.regulation.min_mw: {offer.min_mw:g} is above max_mw, {offer.max_mw:g}"


def _reserve(case: Case) -> Iterator[str]:
    for name, reserve_class in case.reserve_classes.items():
        path = f"reserve_classes.{name}"
        if name not in (PRIMARY, CONTINGENCY):
            for field in ("response_s", "price_max_voll", "deficit_voll"):
                if getattr(reserve_class, field) is None:
                    yield f"{path}.{field}: needed for any class but {PRIMARY} and {CONTINGENCY}"
        yield from _tranches(f"{path}.deficit_voll", reserve_class.deficit_voll or ())
    for group in case.reserve_groups:
        path = f"reserve_groups[{group.id!r}].blocks"
        if not group.blocks:
            yield f"{path}: a group needs at least one"
        if any(
            later.effectiveness > block.effectiveness for block, later in pairwise(group.blocks)
        ):
            yield f"{path}: effectiveness may not rise from one block to the next (D.24.7)"


def _parameters(parameters: Parameters) -> Iterator[str]:
    if parameters.energy_deficit_voll >= parameters.fixed_load_bid_voll:
        yield (
            f"parameters.energy_deficit_voll: {parameters.energy_deficit_voll:g} must be below"
            f" fixed_load_bid_voll, {parameters.fixed_load_bid_voll:g}"
        )
    if parameters.medium_load_share > parameters.high_load_share:
        yield (
            f"parameters.medium_load_share: {parameters.medium_load_share:g} is above"
            f" high_load_share, {parameters.high_load_share:g}"
        )
    for field in ("primary_deficit_voll", "contingency_deficit_voll", "regulation_deficit_voll"):
        yield from _tranches(f"parameters.{field}", getattr(parameters, field))


def _tranches(path: str, penalties: Sequence[float]) -> Iterator[str]:
    if any(later < penalty for penalty, later in pairwise(penalties)):
        yield f"{path}: a penalty may not fall from one tranche to the next (D.21)"
