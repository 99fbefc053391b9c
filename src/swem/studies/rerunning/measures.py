"""The figures of one result, by name, so that two results can be compared."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

from openswem.engine.case import Case
from openswem.engine.checker.terms import Stack
from openswem.engine.parameters import PERIOD_HOURS
from openswem.engine.result import Result

K = TypeVar("K")


def measures(result: Result) -> dict[str, float]:
    """A period's prices and system totals. A name that ends in `_mw` is not a price."""
    found = {"usep": result.usep, "rusep": result.rusep}
    for name, reserve in result.reserve.items():
        found[f"{name}_reserve_price"] = reserve.price
        found[f"{name}_requirement_mw"] = reserve.requirement_mw
        found[f"{name}_shortfall_mw"] = reserve.shortfall_mw
    return found | {
        "regulation_price": result.regulation.price,
        "demand_mw": result.demand_mw,
        "curtailed_mw": result.total_curtailed_mw,
        "losses_mw": result.losses_mw,
        "energy_shortfall_mw": result.energy_shortfall_mw,
    }


def compared(
    before: Mapping[K, float], after: Mapping[K, float]
) -> Iterator[tuple[K, float, float]]:
    """What only one side has counts as zero on the other."""
    return ((key, before.get(key, 0.0), after.get(key, 0.0)) for key in {**before, **after})


def production_cost(case: Case, result: Result) -> float:
    """$ for the period: the offers cleared, and the worth of any load bid that was not bought."""
    forgone = 0.0
    for load in case.loads:
        if load.id in result.purchase_mw:
            bid = Stack.bid(load.bid)
            forgone += bid.cost(result.purchase_mw[load.id]) - bid.cost(bid.end_mw)
    return PERIOD_HOURS * (result.offer_cost + forgone)
