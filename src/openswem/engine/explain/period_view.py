"""A cleared period, and how much of it one viewer may see."""

import math
from collections.abc import Collection
from functools import cache, cached_property

from openswem.engine.case import Case, Generator, Intertie, Load, SettlementFacility
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.perturbation import Moves
from openswem.engine.checker.published_values import usep_weights
from openswem.engine.checker.terms import MW, LimitName, Position, Quantity
from openswem.engine.checker.topology import LINE_CLAUSES, Network, as_scheduled
from openswem.engine.explain.explanation import Charge
from openswem.engine.result import Result

Facility = Generator | Load | Intertie | SettlementFacility

HALF_CENT = 0.005
NOT_ABOUT_A_FACILITY = (*LINE_CLAUSES, "D.16.1.3", "D.17.3.1", "D.17.3.4", "D.17.3.6", "D.20.1.1")


class PeriodView:
    def __init__(self, case: Case, result: Result, visible: Collection[str] | None) -> None:
        # Engine 1 counted units that were cut off, and its results say so.
        listed = [result.unit_mw.get(x.id, {}).keys() for x in case.generators if x.units]
        nodes = [x.node_shares().keys() for x in case.generators if x.units]
        self.case = case = as_scheduled(case, all_units=listed == nodes)
        self.result = result
        self.visible = None if visible is None else set(visible)
        self.sees_all = visible is None
        every: list[Facility] = [*case.generators, *self.case.loads, *case.interties]
        every += case.settlement_facilities
        self.facilities = {facility.id: facility for facility in every}
        self.moves = cache(lambda edge_mw: Moves(self.ledger, self.network, edge_mw))
        self.storage = {storage.id: storage for storage in case.storage}
        self.risk_groups = {group.id: group.generators for group in case.risk_groups}

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.case, self.result)

    @cached_property
    def network(self) -> Network:
        return Network(self.case, self.result)

    def bears_on(self, place: str, node: str | None) -> bool:
        """Whether what happens at a place can move a node's price or, with no node, the USEP."""
        island_of = self.network.wiring.island_of
        return node is None or island_of(place) == island_of(node)

    def reaches(self, facility: str, node: str) -> bool:
        """Whether lines, DC links included, join a facility to a node."""
        island_of = self.network.wiring.island_of
        links = [{island_of(x.from_node), island_of(x.to_node)} for x in self.case.dc_lines]
        reached = self._islands_of(facility)
        while more := {end for ends in links if ends & reached for end in ends} - reached:
            reached |= more
        return island_of(node) in reached

    def share_an_island(self, one: str, other: str) -> bool:
        return not self._islands_of(one).isdisjoint(self._islands_of(other))

    def is_charging(self, quantity: Quantity, price: float) -> bool:
        """Whether a block at this price is a storage facility's bid to charge."""
        storage = self.storage.get(quantity.of)
        if storage is None or quantity.kind != "energy":
            return False
        offers_at_it = any(block.mw and block.price == price for block in storage.discharge)
        return self.result.energy_mw[storage.id] < -MW or not offers_at_it

    def price_weights(self, node: str | None) -> dict[str, float]:
        """The share of each nodal price in one node's or, with no node, in the USEP."""
        result = self.result
        if node is not None:
            return {} if result.nodal_prices[node] is None else {node: 1.0}
        # Engine 1 weighted the USEP by negative loads too.
        signed = dict(result.node_purchase_mw)
        signed |= {x: signed.get(x, 0.0) - mw for x, mw in result.node_shortfall_mw.items()}
        options = [
            {name: mw / total for name, mw in each.items() if mw}
            for each in (usep_weights(result), signed)
            if (total := sum(each.values())) > 0
        ]

        def misfit(weights: dict[str, float]) -> float:
            mean = sum(w * (result.nodal_prices[name] or 0.0) for name, w in weights.items())
            return max(abs(mean - result.usep), 4 * HALF_CENT)

        return min(options, key=misfit, default={})

    def sees(self, name: str) -> bool:
        """A facility, or a risk group, which tells of all its members."""
        return self.visible is None or self.visible.issuperset(self._told_of(name))

    def sees_limit(self, name: LimitName) -> bool:
        """Chapter 6, 9.2.4 publishes no shadow price, so others see only their own limits."""
        return self.sees_all or (name.clause not in NOT_ABOUT_A_FACILITY and self.sees(name.about))

    @cached_property
    def withholds_prices(self) -> bool:
        """A limited price is not published raw, nor is anything that would give it away."""
        if self.sees_all:
            return False
        result, raw = self.result, self.result.raw_prices
        pairs = [(result.nodal_prices[node], price) for node, price in raw.nodal.items()]
        pairs += [(result.reserve[name].price, price) for name, price in raw.reserve.items()]
        pairs.append((result.regulation.price, raw.regulation))
        return any(abs((shown or 0.0) - (price or 0.0)) > 2 * HALF_CENT for shown, price in pairs)

    @property
    def may_trace(self) -> bool:
        """Whether the viewer may be told anything that comes of tracing a price to its offers."""
        return self.sees_all or bool(self.visible and not self.withholds_prices)

    def has_hidden_charges(self, quantity: Quantity) -> bool:
        return not all(map(self.sees_limit, self.ledger.charges.get(quantity, {})))

    def charges(self, quantity: Quantity) -> tuple[Charge, ...]:
        """Those worth a cent, the largest first."""
        found = [
            Charge(
                clause=name.clause,
                about=name.about,
                reserve_class=name.reserve_class,
                amount=round(amount, 2),
            )
            for name, amount in self.ledger.charges.get(quantity, {}).items()
            if abs(amount) >= HALF_CENT and self.sees_limit(name)
        ]
        return tuple(sorted(found, key=lambda each: (-abs(each.amount), each.clause, each.about)))

    def worth(self, position: Position) -> float:
        """What a MW earns at the duals that the schedule rests on, before any charge."""
        last, _ = position.margin()
        earns_next, earns_last = position.earns
        if math.isinf(earns_next) or math.isinf(earns_last):
            return earns_last if math.isinf(earns_next) else earns_next
        return min(max(earns_next, last + self.ledger.charge(position.quantity)), earns_last)

    def raw_price(self, quantity: Quantity) -> float | None:
        """The market's price for a facility's product, before any limit."""
        facility, raw = self.facilities[quantity.of], self.result.raw_prices
        if quantity.kind == "regulation":
            return raw.regulation
        if quantity.reserve_class is not None:
            assert isinstance(facility, Generator | Load)
            if facility.reserve[quantity.reserve_class].group is None:
                return raw.reserve[quantity.reserve_class]
            return self.ledger.positions[quantity].earns[0]
        shares = self._node_shares(quantity.of)
        prices = [(raw.nodal[node], share) for node, share in shares.items()]
        if any(price is None for price, _ in prices):
            return None
        return sum((price or 0.0) * share for price, share in prices)

    def _told_of(self, name: str) -> list[str]:
        """A risk group may have a facility's name, and then the name tells of both."""
        members = self.risk_groups.get(name, ())
        return [*members, name] if name in self.facilities or not members else list(members)

    def _islands_of(self, name: str) -> set[int]:
        return set(map(self.network.wiring.island_of, self._node_shares(name)))

    def _node_shares(self, name: str) -> dict[str, float]:
        facility = self.facilities[name]
        if isinstance(facility, Generator | Load):
            return facility.node_shares()
        return {facility.node: 1.0} if facility.node else {}
