"""The limits on load facilities, one by one and together."""

from collections.abc import Iterator, Sequence

from openswem.engine.case import Case, Load, total_mw
from openswem.engine.checker.terms import Limit, LimitName, Quantity
from openswem.engine.result import Switches


def non_dispatchable_mw(load: Load) -> float:
    """D.23.5."""
    bid = total_mw(load.bid)
    return (bid if load.total_load_mw is None else load.total_load_mw) - bid


def purchase_after_ramp(case: Case, load: Load, rate: float | None, sign: int) -> float | None:
    """PurchaseEndMax or Min: the demand response paper's equation 18."""
    if load.start_mw is None or rate is None:
        return None
    return (
        load.start_mw - non_dispatchable_mw(load) + sign * rate * case.parameters.end_ramp_minutes
    )


def baseline_mw(case: Case, load: Load) -> float:
    """D.15.3.3: the purchase at which nothing is curtailed."""
    end_max = purchase_after_ramp(case, load, load.ramp_up_mw_per_min, +1)
    return total_mw(load.bid) if end_max is None else min(total_mw(load.bid), end_max)


def load_limits(case: Case, switches: Switches) -> Iterator[Limit]:
    zones: dict[str | None, list[Load]] = {}
    for load in case.loads:
        zones.setdefault(load.zone, []).append(load)
        if load.bid:
            yield from _ramps(case, load)
            yield from _one_service(case, load, switches.curtailable.get(load.id, False))
    for zone in case.load_zones:
        yield from _response(
            case, zones.get(zone.id, []), "D.17.3.6", zone.id, zone.response_max_mw
        )
    if case.load_response_max_mw is not None:
        yield from _response(case, case.loads, "D.17.4.1", "", case.load_response_max_mw)
    for name, rules in case.reserve_classes.items():
        if rules.load_share_max is not None:
            terms = _reserve(case.loads, name) | {Quantity("risk", "", name): -rules.load_share_max}
            yield Limit(LimitName("D.17.3.7", "", name), terms, 0.0)


def _ramps(case: Case, load: Load) -> Iterator[Limit]:
    purchase = Quantity("purchase", load.id)
    for clause, rate, sign in (
        ("D.19.3.1", load.ramp_up_mw_per_min, +1),
        ("D.19.3.2", load.ramp_down_mw_per_min, -1),
    ):
        if (end := purchase_after_ramp(case, load, rate, sign)) is not None:
            yield Limit(LimitName(clause, load.id), {purchase: sign}, sign * end, "facility")


def _one_service(case: Case, load: Load, curtailable: bool) -> Iterator[Limit]:
    for name in load.reserve:
        if curtailable:
            yield Limit(LimitName("D.17.4.2.2", load.id, name), _reserve([load], name), 0.0)
        else:
            terms = {Quantity("purchase", load.id): -1.0}
            yield Limit(LimitName("D.17.4.2.1", load.id, name), terms, -baseline_mw(case, load))


def _response(
    case: Case, loads: Sequence[Load], clause: str, about: str, most_mw: float
) -> Iterator[Limit]:
    bidders = [load for load in loads if load.bid]
    purchases = {Quantity("purchase", load.id): -1.0 for load in bidders}
    most_mw -= sum(baseline_mw(case, load) for load in bidders)
    names: list[str | None] = list(case.reserve_classes)
    for name in names or [None]:
        yield Limit(LimitName(clause, about, name), purchases | _reserve(loads, name), most_mw)


def _reserve(loads: Sequence[Load], name: str | None) -> dict[Quantity, float]:
    return {Quantity("reserve", load.id, name): 1 for load in loads if name in load.reserve}
