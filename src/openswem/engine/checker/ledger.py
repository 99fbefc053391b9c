"""Evaluates a result against its case, for the checks and the explanations to read.

A `Ledger` is the checker's own copy of the primal and dual solution, built from the case and the
result alone. It has nothing to do with settlement. Its `positions` are the scheduled quantities,
each with its offer and price. Its `limits` are the inequalities on facilities and on the system,
each with its slack and shadow price. The AC lines are in `topology.NetworkFlows` instead.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property

from openswem.engine.case import Case, Load, ReserveGroup, total_mw
from openswem.engine.checker.facility_limits import (
    drain_mw,
    load_limits,
    regulation_exclusion,
    unit_limits,
)
from openswem.engine.checker.system_limits import (
    SHEDDING,
    Shedding,
    is_firm,
    shared_risk,
    system_limits,
)
from openswem.engine.checker.terms import (
    MW_TOLERANCE,
    RELATIVE_TOLERANCE,
    Limit,
    LimitName,
    Position,
    Quantity,
    Stack,
)
from openswem.engine.checker.topology import reserve_providers
from openswem.engine.result import RawPrices, Result

_ANY_AMOUNT = Stack([(0.0, math.inf)], start_mw=-1e12)  # a free variable with no cost


def positions(
    case: Case, result: Result, prices: RawPrices, shadow_prices: Mapping[LimitName, float]
) -> Iterator[Position]:
    """Yield every quantity that the engine scheduled, with its offer and its market price."""
    yield from _energy_positions(case, result, prices)
    yield from _purchase_positions(case, result, prices, shadow_prices)
    for provider in reserve_providers(case) if case.reserve_classes else ():
        for name, offer in provider.reserve.items():
            price = prices.reserve[name]
            if offer.group is not None:
                price = shadow_prices.get(LimitName("D.17.3.1", offer.group, name), 0.0)
            mw = result.reserve[name].scheduled_mw[provider.id]
            quantity = Quantity("reserve", provider.id, name)
            yield Position(quantity, mw, Stack.offered(offer.blocks), (price, price))
    for name in case.reserve_classes:
        yield from _risk_positions(case, result, name, prices.reserve[name])
    yield from _regulation_positions(case, result, prices.regulation)


def effectiveness_stack(group: ReserveGroup) -> Stack:
    """Return a group's blocks as a stack whose costs are minus their effectiveness.

    Reserve past the last block counts for nothing.
    """
    steps = [(-block.effectiveness, block.mw) for block in group.blocks if block.mw]
    return Stack([*steps, (0.0, math.inf)])


def _energy_positions(case: Case, result: Result, prices: RawPrices) -> Iterator[Position]:
    nodal = prices.nodal
    for generator in case.generators:
        if generator.node is not None:
            price = nodal[generator.node] or 0.0
        else:
            price = sum(x * (nodal[node] or 0.0) for node, x in generator.node_shares().items())
        start = generator.min_output_mw if generator.min_output_mw < 0 else 0.0
        stack = Stack.offered(generator.energy, start, generator.quadratic_cost)
        mw = result.energy_mw[generator.id]
        yield Position(Quantity("energy", generator.id), mw, stack, (price, price))
    for storage in case.storage:
        mw = drain_mw(storage, result.energy_mw[storage.id])
        yield Position(Quantity("drain", storage.id), mw, _ANY_AMOUNT, (0.0, 0.0))
    for tie in case.interties:
        price, offer = nodal[tie.node] or 0.0, Stack.offered(tie.import_offer)
        yield Position(Quantity("import", tie.id), result.import_mw[tie.id], offer, (price, price))
    for line in case.dc_lines:
        sent, received = nodal[line.from_node] or 0.0, nodal[line.to_node] or 0.0
        price, mw = (1 - line.loss_share) * received - sent, result.flows_mw[line.id]
        stack = Stack.offered(line.blocks, line.min_mw, line.quadratic_cost)
        yield Position(Quantity("dc flow", line.id), mw, stack, (price, price))


def _purchase_positions(
    case: Case, result: Result, prices: RawPrices, shadow_prices: Mapping[LimitName, float]
) -> Iterator[Position]:
    def price_paid(node: str) -> float:
        """Return the nodal price, less the value of being able to shed one more MW there."""
        return (prices.nodal[node] or 0.0) - shadow_prices.get(LimitName(SHEDDING, node), 0.0)

    for tie in case.interties:
        price = price_paid(tie.node) if is_firm(tie, case) else prices.nodal[tie.node] or 0.0
        revenue, bid = (-price, -price), Stack.bid(tie.export_bid)
        yield Position(Quantity("export", tie.id), result.export_mw[tie.id], bid, revenue)
    for load in case.loads:
        if load.bid:
            revenue = _purchase_revenue(load, result, price_paid)
            mw, bid = result.purchase_mw[load.id], Stack.bid(load.bid)
            yield Position(Quantity("purchase", load.id), mw, bid, revenue)


def _purchase_revenue(
    load: Load, result: Result, price_paid: Callable[[str], float]
) -> tuple[float, float]:
    """Return what a load's next and last MW earn, which is minus the price that it pays.

    A multi-node load buys its next MW at its cheapest node with room, and cuts first at its most
    expensive (D.15.3.1).
    """
    if load.node is not None:
        return -price_paid(load.node), -price_paid(load.node)
    bought, next_price, last_price = result.spread_purchase_mw[load.id], math.inf, -math.inf
    for node, share in load.node_shares().items():
        if bought[node] < share * total_mw(load.bid) - MW_TOLERANCE:
            next_price = min(next_price, price_paid(node))
        if bought[node] > MW_TOLERANCE:
            last_price = max(last_price, price_paid(node))
    return -next_price, -last_price


def _risk_positions(case: Case, result: Result, name: str, price: float) -> Iterator[Position]:
    reserve, rules = result.reserve[name], case.class_rules(name)
    risk, short = reserve.requirement_mw, reserve.shortfall_mw
    yield Position(Quantity("risk", "", name), risk, Stack([(0.0, math.inf)]), (-price, -price))
    above_minimum = min(short, max(risk - case.reserve_classes[name].minimum_risk_mw, 0.0))
    first = min(above_minimum, rules.first_tranche_share * risk)
    tranches = first, above_minimum - first, short - above_minimum
    for number, mw, penalty in zip("123", tranches, rules.deficit_penalties, strict=True):
        quantity = Quantity("reserve deficit", number, name)
        yield Position(quantity, mw, Stack([(penalty, math.inf)]), (price, price))


def _regulation_positions(case: Case, result: Result, price: float) -> Iterator[Position]:
    for generator in case.generators:
        if offer := generator.regulation:
            stack = Stack.offered(
                () if regulation_exclusion(case, generator, offer) else offer.blocks
            )
            mw = result.regulation.scheduled_mw[generator.id]
            yield Position(Quantity("regulation", generator.id), mw, stack, (price, price))
    if needed := case.regulation:
        short, parameters = result.regulation.shortfall_mw, case.parameters
        first = min(short, needed.requirement_mw - needed.minimum_mw)
        tranches = zip(
            "12", (first, short - first), parameters.regulation_deficit_voll, strict=True
        )
        for number, mw, multiple in tranches:
            stack = Stack([(multiple * parameters.voll, math.inf)])
            yield Position(Quantity("regulation deficit", number), mw, stack, (price, price))


class Ledger:
    """One result's scheduled quantities (`positions`) and constraints (`limits`), with duals."""

    def __init__(self, case: Case, result: Result) -> None:
        """The case must come from `normalise_case`."""
        self.case, self.result = case, result
        self.prices = result.supporting_prices or result.raw_prices
        parameters = case.parameters
        self.penalties = {
            "line": parameters.line_violation_voll * parameters.voll,
            "security": parameters.security_violation_voll * parameters.voll,
            "facility": parameters.facility_violation_voll * parameters.voll,
        }
        self.violated_mw: dict[LimitName, float] = defaultdict(float)
        for each in result.violations:
            self.violated_mw[LimitName(each.clause, each.about, each.reserve_class)] += each.mw
        self.shadow_prices = {
            LimitName(each.clause, each.about, each.reserve_class): each.shadow_price
            for each in result.binding
        }
        self.positions = {
            position.quantity: position
            for position in positions(case, result, self.prices, self.shadow_prices)
        }
        self.shedding = Shedding(case, result)
        for node in self.shedding.nodes:
            self.positions |= {x.quantity: x for x in self.shedding.positions(node, self.prices)}
        named = {name.about for name in (*self.violated_mw, *self.shadow_prices)}
        self.limits = [
            *unit_limits(case, result, named),
            *self.shedding.limits(),
            *load_limits(case, result.switches),
            *system_limits(case),
        ]
        self.shared_risk = {name: shared_risk(case, name) for name in case.reserve_classes}
        self.mw = {quantity: position.mw for quantity, position in self.positions.items()}
        self._add_derived_quantities()
        self.slack_mw = {limit.name: limit.max_mw - self.sum(limit.terms) for limit in self.limits}

    def sum(self, terms: dict[Quantity, float]) -> float:
        mw = self.mw
        return sum([weight * mw[quantity] for quantity, weight in terms.items()])

    def tolerance_mw(self, limit: Limit) -> float:
        return MW_TOLERANCE * (1 + sum(map(abs, limit.terms.values()))) + RELATIVE_TOLERANCE * abs(
            limit.max_mw
        )

    def is_tight(self, limit: Limit) -> bool:
        return self.slack_mw[limit.name] <= self.tolerance_mw(limit)

    def tight_limits(self, bound_tolerance_mw: float) -> list[Limit]:
        scale = bound_tolerance_mw / MW_TOLERANCE
        return [x for x in self.limits if self.slack_mw[x.name] <= scale * self.tolerance_mw(x)]

    def weights_in_tight_limits(
        self, bound_tolerance_mw: float
    ) -> dict[Quantity, dict[Hashable, float]]:
        """Return each quantity's coefficients in the limits that have no slack."""
        weights: dict[Quantity, dict[Hashable, float]] = defaultdict(dict)
        for limit in self.tight_limits(bound_tolerance_mw):
            for quantity, weight in limit.terms.items():
                weights[quantity][limit.name] = weight
        for name, (terms, _) in self.shared_risk.items():
            for row, scale in weights.pop(Quantity("shared risk", "", name), {}).items():
                for quantity, weight in terms.items():
                    weights[quantity][row] = weights[quantity].get(row, 0.0) + scale * weight
        return weights

    @cached_property
    def charges(self) -> dict[Quantity, dict[LimitName, float]]:
        """For each quantity, its coefficient times the shadow price of each binding limit.

        Each charge is the $/MWh that a limit takes off the value of one more MW of the quantity.
        """
        charges: dict[Quantity, dict[LimitName, float]] = defaultdict(dict)
        for limit in self.limits:
            if shadow_price := self.shadow_prices.get(limit.name):
                for quantity, weight in limit.terms.items():
                    charges[quantity][limit.name] = weight * shadow_price
        for name, (terms, _) in self.shared_risk.items():
            if worth := sum(charges.pop(Quantity("shared risk", "", name), {}).values()):
                for quantity, weight in terms.items():
                    charges[quantity][LimitName("D.17.1.1", "", name)] = weight * worth
        return dict(charges)

    def charge(self, quantity: Quantity) -> float:
        charges = self.charges.get(quantity)
        return sum(charges.values()) if charges else 0.0

    def _add_derived_quantities(self) -> None:
        """Compute the quantities that limits use but that have no offer, such as line flows."""
        for name, (terms, constant) in self.shared_risk.items():
            self.mw[Quantity("shared risk", "", name)] = constant + self.sum(terms)
        self.mw |= {Quantity("bought", node): mw for node, mw in self.shedding.bought_mw.items()}
        flows, losses = self.result.flows_mw, self.result.line_losses_mw
        leaving: dict[str, float] = {}
        for limit in self.case.security_constraints:
            self.mw |= {Quantity("flow", line): flows[line] for line in limit.lines}
            leaving |= dict.fromkeys(limit.nodes, 0.0)
        for line in self.case.lines if leaving else ():
            for node, sign in (line.from_node, 1), (line.to_node, -1):
                if node in leaving:
                    leaving[node] += sign * flows[line.id] + losses.get(line.id, 0.0) / 2
        self.mw |= {Quantity("net injection", node): mw for node, mw in leaving.items()}
