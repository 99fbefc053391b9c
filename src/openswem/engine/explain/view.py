"""A cleared period, and how much of it one viewer may see."""

import math
from collections.abc import Collection
from functools import cached_property

from openswem.engine.case import Case, Generator, Intertie, Load, SettlementFacility
from openswem.engine.checker.facilities import as_scheduled
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.network import LINE_CLAUSES, Network
from openswem.engine.checker.terms import LimitName, Position, Quantity
from openswem.engine.explain.explanation import Charge
from openswem.engine.result import Result

Facility = Generator | Load | Intertie | SettlementFacility

HALF_CENT = 0.005
NOT_ABOUT_A_FACILITY = (*LINE_CLAUSES, "D.17.3.1", "D.17.3.4", "D.17.3.6", "D.20.1.1")


class View:
    def __init__(self, case: Case, result: Result, visible: Collection[str] | None) -> None:
        self.case = case = as_scheduled(case)
        self.result = result
        self.visible = None if visible is None else set(visible)
        self.sees_all = visible is None
        every: list[Facility] = [*case.generators, *self.case.loads, *case.interties]
        every += case.settlement_facilities
        self.facilities = {facility.id: facility for facility in every}
        self.risk_groups = {group.id: group.generators for group in case.risk_groups}

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.case, self.result)

    @cached_property
    def network(self) -> Network:
        return Network(self.case, self.result)

    def reaches(self, name: str, node: str) -> bool:
        """Whether a facility is in a node's island."""
        island, index = self.network.wiring.tree.root, self.network.wiring.node_index
        return any(island[index[own]] == island[index[node]] for own in self._node_shares(name))

    def sees(self, name: str) -> bool:
        """A facility, or a risk group, which tells of all its members."""
        return self.visible is None or self.visible.issuperset(self.risk_groups.get(name, [name]))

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
            if abs(amount) >= HALF_CENT
        ]
        return tuple(sorted(found, key=lambda each: (-abs(each.amount), each.clause, each.about)))

    def worth(self, position: Position) -> float:
        """What a MW earns at the duals that the schedule rests on, before any charge."""
        last, _ = position.stack.margin(position.mw)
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

    def _node_shares(self, name: str) -> dict[str, float]:
        facility = self.facilities[name]
        if isinstance(facility, Generator | Load):
            return facility.node_shares()
        return {facility.node: 1.0} if facility.node else {}
