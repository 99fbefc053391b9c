"""The checker's statement of the constraints on the system as a whole.

These cover load shedding, reserve risk, deficit tranches, interties and security constraints. Each
is restated from the rules as a `Limit` on scheduled quantities.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from openswem.engine.case import Case, Generator, Intertie, total_mw
from openswem.engine.checker.facility_limits import expected_start
from openswem.engine.checker.terms import Limit, LimitName, Position, Quantity, Stack
from openswem.engine.checker.topology import node_purchases
from openswem.engine.result import RawPrices, Result

SHEDDING = "D.16.1.3"

RISK_CLAUSES = ("D.17.1.1", "D.17.1.1A")  # the second is for storage


def is_firm(tie: Intertie, case: Case) -> bool:
    """Return whether an export is bid at the deficit penalty or above, and so is shed like load."""
    penalty = case.parameters.energy_deficit_voll * case.parameters.voll
    return any(block.mw and block.price >= penalty for block in tie.export_bid)


class Shedding:
    """D.16.1.3: a node's energy deficit is at most its purchase.

    This covers the nodes with a deficit, and those where a bid or export changes the purchase.
    """

    def __init__(self, case: Case, result: Result) -> None:
        self.case, self.result = case, result
        self.bid_mw: dict[str, float] = defaultdict(float)
        self.export_bid_mw: dict[str, float] = defaultdict(float)
        for load in case.loads:
            for node, share in load.node_shares().items() if load.bid else ():
                self.bid_mw[node] += share * total_mw(load.bid)
        self.bought_mw = dict.fromkeys(self.bid_mw, 0.0)  # by bids and firm exports
        for node, mw in node_purchases(case, result).items() if self.bid_mw else ():
            if node in self.bid_mw:
                self.bought_mw[node] = mw - self._fixed_mw(node)
        for tie in case.interties:
            if is_firm(tie, case):
                self.export_bid_mw[tie.node] += total_mw(tie.export_bid)
                self.bought_mw.setdefault(tie.node, 0.0)
                self.bought_mw[tie.node] += result.export_mw[tie.id]
        self.nodes = dict.fromkeys([*self.bought_mw, *result.node_shortfall_mw])

    def limits(self) -> Iterator[Limit]:
        for node in self.bought_mw:
            terms = {Quantity("shed", node): 1.0, Quantity("bought", node): -1.0}
            yield Limit(LimitName(SHEDDING, node), terms, max(self._fixed_mw(node), 0.0))

    def positions(self, node: str, prices: RawPrices) -> Iterator[Position]:
        """Split a node's shortfall into load shed and, above its purchase, unsupplied losses."""
        parameters, price = self.case.parameters, prices.nodal[node] or 0.0
        maximum = max(self.case.load_mw.get(node, 0.0), 0.0) + self.export_bid_mw.get(node, 0.0)
        buys = max(self._fixed_mw(node), 0.0) + self.bought_mw.get(node, 0.0)
        short = self.result.node_shortfall_mw.get(node, 0.0)
        shed = min(short, maximum, buys)
        steps = [(parameters.energy_deficit_voll * parameters.voll, maximum)] if maximum else []
        yield Position(Quantity("shed", node), shed, Stack(steps), (price, price))
        stack = Stack([(parameters.last_resort_penalty, math.inf)])
        yield Position(Quantity("unsupplied loss", node), short - shed, stack, (price, price))

    def _fixed_mw(self, node: str) -> float:
        return self.case.load_mw.get(node, 0.0) - self.bid_mw.get(node, 0.0)


def system_limits(case: Case) -> Iterator[Limit]:
    """Yield the limits on risk, deficit tranches, interties and security."""
    for name in case.reserve_classes:
        yield from _risk_limits(case, name)
        yield from _tranche_limits(case, name)
    if needed := case.regulation:
        first = {Quantity("regulation deficit", "1"): 1.0}
        yield Limit(LimitName("D.21.4.1"), first, needed.requirement_mw - needed.minimum_mw)
    for tie in case.interties:
        yield from _net_trade_limits([tie], tie, tie.id)
        yield from _import_ramp_limits(case, tie)
    yield from _net_trade_limits(case.interties, case, "")
    for limit in case.security_constraints:
        terms = (
            {Quantity("flow", line): -weight for line, weight in limit.lines.items()}
            | {Quantity("net injection", node): -weight for node, weight in limit.nodes.items()}
            | {Quantity("energy", unit): -weight for unit, weight in limit.generators.items()}
        )
        yield Limit(LimitName("D.20.1.1", limit.id), terms, -limit.at_least_mw, "security")


def shared_risk(case: Case, name: str) -> tuple[dict[Quantity, float], float]:
    """D.17.1.1: return the risk that is common to every contingency, as terms and a constant.

    It is the supply of the secondary risk units, less the power system's own response.
    """
    rules, first_block = case.reserve_classes[name], _estimated_effectiveness(case)
    terms: dict[Quantity, float] = defaultdict(float)
    for generator in case.generators:
        if generator.risk == "secondary":
            terms.update(_lost_supply(generator, name, first_block))
        if generator.damping:
            terms[Quantity("energy", generator.id)] += rules.gt_damping
    fixed_load = sum(case.load_mw.values())
    for load in case.loads:
        if load.bid:
            terms[Quantity("purchase", load.id)] = -rules.load_response
            fixed_load -= total_mw(load.bid)
    return terms, -rules.load_response * fixed_load


def _estimated_effectiveness(case: Case) -> dict[str, float]:
    return {group.id: group.blocks[0].effectiveness for group in case.reserve_groups}


def _lost_supply(
    generator: Generator, name: str, first_block: dict[str, float]
) -> dict[Quantity, float]:
    terms = {Quantity("energy", generator.id): 1.0}
    if offer := generator.reserve.get(name):
        effectiveness = 1.0 if offer.group is None else first_block[offer.group]
        terms[Quantity("reserve", generator.id, name)] = effectiveness
    return terms


def _risk_limits(case: Case, name: str) -> Iterator[Limit]:
    """D.17.1: yield the minimum risk, and a limit for each unit or group that can trip."""
    rules, first_block = case.reserve_classes[name], _estimated_effectiveness(case)
    risk, shared = Quantity("risk", "", name), Quantity("shared risk", "", name)
    yield Limit(LimitName("D.17.1.2", "", name), {risk: -1}, -rules.minimum_risk_mw)
    by_id = {generator.id: generator for generator in case.generators}
    trips = {each.id: [each] for each in case.generators if each.risk == "primary"}
    groups = (group for group in case.risk_groups if group.is_covered_by(name))
    trips |= {group.id: [by_id[each] for each in group.generators] for group in groups}
    storage = {each.id for each in case.storage}
    for about, tripped in trips.items():
        raw: dict[Quantity, float] = defaultdict(float, {shared: 1.0})
        for generator in tripped:
            if generator.risk != "secondary":
                raw.update(_lost_supply(generator, name, first_block))
            if generator.damping:
                raw[Quantity("energy", generator.id)] -= rules.gt_damping
        terms = {quantity: rules.risk_adjustment * weight for quantity, weight in raw.items()}
        clause = RISK_CLAUSES[about in storage]
        yield Limit(LimitName(clause, about, name), terms | {risk: -1}, 0.0)


def _tranche_limits(case: Case, name: str) -> Iterator[Limit]:
    first, second = (Quantity("reserve deficit", number, name) for number in "12")
    risk, share = Quantity("risk", "", name), case.class_rules(name).first_tranche_share
    minimum = case.reserve_classes[name].minimum_risk_mw
    yield Limit(LimitName("D.21.3.1", "", name), {first: 1, risk: -share}, 0.0)
    yield Limit(LimitName("D.21.3.2", "", name), {first: 1, second: 1, risk: -1}, -minimum)


def _import_ramp_limits(case: Case, tie: Intertie) -> Iterator[Limit]:
    start, minutes = expected_start(tie, case.parameters), case.parameters.end_ramp_minutes
    for clause, rate, sign in (
        ("D.19.1.1", tie.ramp_up_mw_per_min, 1),
        ("D.19.1.2", tie.ramp_down_mw_per_min, -1),
    ):
        if start is not None and rate is not None and total_mw(tie.import_offer):
            terms = {Quantity("import", tie.id): float(sign)}
            yield Limit(LimitName(clause, tie.id), terms, sign * start + minutes * rate, "facility")


def _net_trade_limits(
    ties: Sequence[Intertie], limits: Intertie | Case, about: str
) -> Iterator[Limit]:
    for clause, max_mw, sign in (
        ("D.15.import-limit", limits.import_limit_mw, 1.0),
        ("D.15.export-limit", limits.export_limit_mw, -1.0),
    ):
        if max_mw is not None:
            terms = {Quantity("import", tie.id): sign for tie in ties}
            terms |= {Quantity("export", tie.id): -sign for tie in ties}
            yield Limit(LimitName(clause, about), terms, max_mw)
