"""A cleared period as one reader may see it.

Every part of an explanation reads the case and the result through a `PeriodView`, which also
decides what is confidential from a participant or from the public.
"""

import math
from collections.abc import Collection
from functools import cache, cached_property

from openswem.engine.case import Case, Generator, Intertie, Load, SettlementFacility
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.perturbation import PerturbationLP
from openswem.engine.checker.published_values import usep_weights
from openswem.engine.checker.terms import MW_TOLERANCE, LimitName, Position, Quantity
from openswem.engine.checker.topology import LINE_CLAUSES, NetworkFlows, normalise_case
from openswem.engine.explain.explanation import Charge
from openswem.engine.result import Result

Facility = Generator | Load | Intertie | SettlementFacility

HALF_CENT = 0.005
NOT_ABOUT_A_FACILITY = (*LINE_CLAUSES, "D.16.1.3", "D.17.3.1", "D.17.3.4", "D.17.3.6", "D.20.1.1")


class PeriodView:
    """A case and its result, with the facilities `visible` to the reader. None means all."""

    def __init__(self, case: Case, result: Result, visible: Collection[str] | None) -> None:
        # Version 1 of the engine counted disconnected units too, and its results list them.
        listed = [result.unit_mw.get(x.id, {}).keys() for x in case.generators if x.units]
        nodes = [x.node_shares().keys() for x in case.generators if x.units]
        self.case = case = normalise_case(case, all_units=listed == nodes)
        self.result = result
        self.visible = None if visible is None else set(visible)
        self.sees_all = visible is None
        every: list[Facility] = [*case.generators, *self.case.loads, *case.interties]
        every += case.settlement_facilities
        self.facilities = {facility.id: facility for facility in every}
        self.perturbation_lp = cache(
            lambda bound_tolerance_mw: PerturbationLP(self.ledger, self.network, bound_tolerance_mw)
        )
        self.storage = {storage.id: storage for storage in case.storage}
        self.risk_groups = {group.id: group.generators for group in case.risk_groups}

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.case, self.result)

    @cached_property
    def network(self) -> NetworkFlows:
        return NetworkFlows(self.case, self.result)

    def affects_price(self, place: str, node: str | None) -> bool:
        """Return whether events at node `place` can move a node's price or, for None, the USEP."""
        island_of = self.network.topology.island_of
        return node is None or island_of(place) == island_of(node)

    def reaches(self, facility: str, node: str) -> bool:
        """Return whether AC lines or DC links connect a facility to a node."""
        island_of = self.network.topology.island_of
        links = [{island_of(x.from_node), island_of(x.to_node)} for x in self.case.dc_lines]
        reached = self._islands_of(facility)
        while more := {end for ends in links if ends & reached for end in ends} - reached:
            reached |= more
        return island_of(node) in reached

    def share_an_island(self, one: str, other: str) -> bool:
        return not self._islands_of(one).isdisjoint(self._islands_of(other))

    def is_charging(self, quantity: Quantity, price: float) -> bool:
        """Return whether a block at this price is a storage facility's bid to charge."""
        storage = self.storage.get(quantity.of)
        if storage is None or quantity.kind != "energy":
            return False
        offers_at_it = any(block.mw and block.price == price for block in storage.discharge)
        return self.result.energy_mw[storage.id] < -MW_TOLERANCE or not offers_at_it

    def price_weights(self, node: str | None) -> dict[str, float]:
        """Return the weight of each nodal price in one node's price or, for None, in the USEP."""
        result = self.result
        if node is not None:
            return {} if result.nodal_prices[node] is None else {node: 1.0}
        # Version 1 of the engine weighted the USEP by negative loads too. Use whichever fits.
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

    def can_see(self, name: str) -> bool:
        """Return whether the reader may see a facility, or every member of a risk group."""
        return self.visible is None or self.visible.issuperset(self._facilities_named_by(name))

    def can_see_limit(self, name: LimitName) -> bool:
        """Return whether the reader may see a limit.

        Chapter 6, 9.2.4 publishes no shadow prices, so a participant sees only its own limits.
        """
        return self.sees_all or (
            name.clause not in NOT_ABOUT_A_FACILITY and self.can_see(name.about)
        )

    @cached_property
    def withholds_prices(self) -> bool:
        """Whether raw prices, and all that implies them, are hidden from this reader.

        They are hidden if the reader may not see everything and a price limit has clipped any
        price.
        """
        if self.sees_all:
            return False
        result, raw = self.result, self.result.raw_prices
        pairs = [(result.nodal_prices[node], price) for node, price in raw.nodal.items()]
        pairs += [(result.reserve[name].price, price) for name, price in raw.reserve.items()]
        pairs.append((result.regulation.price, raw.regulation))
        return any(abs((shown or 0.0) - (price or 0.0)) > 2 * HALF_CENT for shown, price in pairs)

    @property
    def may_trace(self) -> bool:
        """Whether the reader may see anything that comes from tracing a price to its offers."""
        return self.sees_all or bool(self.visible and not self.withholds_prices)

    def has_hidden_charges(self, quantity: Quantity) -> bool:
        return not all(map(self.can_see_limit, self.ledger.charges.get(quantity, {})))

    def charges(self, quantity: Quantity) -> tuple[Charge, ...]:
        """Return the visible charges on a quantity that round to a cent or more, largest first."""
        found = [
            Charge(
                clause=name.clause,
                about=name.about,
                reserve_class=name.reserve_class,
                amount=round(amount, 2),
            )
            for name, amount in self.ledger.charges.get(quantity, {}).items()
            if abs(amount) >= HALF_CENT and self.can_see_limit(name)
        ]
        return tuple(sorted(found, key=lambda each: (-abs(each.amount), each.clause, each.about)))

    def marginal_value(self, position: Position) -> float:
        """Return what a MW of a position earns at the supporting duals, before any charge."""
        last, _ = position.margin()
        next_revenue, last_revenue = position.revenue
        if math.isinf(next_revenue) or math.isinf(last_revenue):
            return last_revenue if math.isinf(next_revenue) else next_revenue
        return min(max(next_revenue, last + self.ledger.charge(position.quantity)), last_revenue)

    def raw_price(self, quantity: Quantity) -> float | None:
        """Return the market price of a facility's product, before any price limit."""
        facility, raw = self.facilities[quantity.of], self.result.raw_prices
        if quantity.kind == "regulation":
            return raw.regulation
        if quantity.reserve_class is not None:
            assert isinstance(facility, Generator | Load)
            if facility.reserve[quantity.reserve_class].group is None:
                return raw.reserve[quantity.reserve_class]
            return self.ledger.positions[quantity].revenue[0]
        shares = self._node_shares(quantity.of)
        prices = [(raw.nodal[node], share) for node, share in shares.items()]
        if any(price is None for price, _ in prices):
            return None
        return sum((price or 0.0) * share for price, share in prices)

    def _facilities_named_by(self, name: str) -> list[str]:
        """Return the facilities that a name reveals. A risk group may share a facility's name."""
        members = self.risk_groups.get(name, ())
        return [*members, name] if name in self.facilities or not members else list(members)

    def _islands_of(self, name: str) -> set[int]:
        return set(map(self.network.topology.island_of, self._node_shares(name)))

    def _node_shares(self, name: str) -> dict[str, float]:
        facility = self.facilities[name]
        if isinstance(facility, Generator | Load):
            return facility.node_shares()
        return {facility.node: 1.0} if facility.node else {}
