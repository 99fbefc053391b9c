"""The standing data that the market operator must publish (2.2, 2.3.4, 3.1.3.3)."""

from datetime import date
from decimal import Decimal

from openswem.market.prices import to_cents
from openswem.market.records import Record
from openswem.market.state.standing import Standing


class IntertieLimits(Record, frozen=True, kw_only=True, omit_defaults=False):
    import_limit_mw: float | None = None  # None: no limit
    export_limit_mw: float | None = None


class ViolationCost(Record, frozen=True, kw_only=True):
    constraint: str
    tranche: int  # from 1; a deficit fills them in turn
    cost_per_mwh: Decimal


class MarketNetworkNode(Record, frozen=True, kw_only=True):
    market_node: str
    facility: str
    meter: str | None


def intertie_limits(standing: Standing, day: date) -> IntertieLimits:
    """2.2."""
    limits = standing.intertie_limits_on(day)
    return IntertieLimits(
        import_limit_mw=limits.import_limit_mw, export_limit_mw=limits.export_limit_mw
    )


def violation_costs(standing: Standing, day: date) -> list[ViolationCost]:
    """2.3.4."""
    rules = standing.rules_case(day)
    parameters = rules.parameters
    multiples = {
        "energy_deficit": (parameters.energy_deficit_voll,),
        "energy_excess": (parameters.energy_excess_voll,),
        "line": (parameters.line_violation_voll,),
        "security": (parameters.security_violation_voll,),
        "facility": (parameters.facility_violation_voll,),
        "regulation_deficit": parameters.regulation_deficit_voll,
    }
    costs = {
        name: tuple(multiple * parameters.voll for multiple in tranches)
        for name, tranches in multiples.items()
    }
    for name in sorted(rules.reserve_classes):
        costs[f"reserve_deficit:{name}"] = rules.class_rules(name).deficit_penalties
    return [
        ViolationCost(constraint=name, tranche=number, cost_per_mwh=to_cents(cost))
        for name, tranches in costs.items()
        for number, cost in enumerate(tranches, 1)
    ]


def market_network_nodes(standing: Standing, day: date) -> list[MarketNetworkNode]:
    """3.1.3.3. A facility that names no node has its own. Loads settle at USEP, and have none."""
    return [
        MarketNetworkNode(
            market_node=each.market_node or each.facility, facility=each.facility, meter=each.meter
        )
        for each in standing.facilities_on(day)
        if each.kind != "load"
    ]
