"""The small moves of everything but the lines. Each row of the program of moves is an equation."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator

import numpy as np

from openswem.engine.case import Generator, Load, total_mw
from openswem.engine.checker.checks.agreement import price_tolerance
from openswem.engine.checker.checks.feasibility import raw_reserve_by_group
from openswem.engine.checker.facilities import providers
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.limits.shedding import is_firm
from openswem.engine.checker.network import Network
from openswem.engine.checker.positions import effectiveness_stack
from openswem.engine.checker.terms import LimitName, Move, Position, Product, Quantity

Rows = dict[Hashable, float]


class FacilityMoves:
    def __init__(self, ledger: Ledger, network: Network, edge_mw: float) -> None:
        self.ledger, self.network, self.edge_mw = ledger, network, edge_mw
        self.case, self.result = ledger.case, ledger.result
        self.weights = ledger.weights_in_tight_limits(edge_mw)
        self.providers = {each.id: each for each in providers(self.case)}
        self.ties = {tie.id: tie for tie in self.case.interties}
        self.dc_lines = {line.id: line for line in self.case.dc_lines}

    def __iter__(self) -> Iterator[Move]:
        for position in self.ledger.positions.values():
            yield from self.along_stack(position)
        yield from self.imbalances()
        yield from self.slacks()
        yield from self.groups()
        for provider in self.providers.values():
            if provider.id in self.result.unit_mw:
                yield from self.among_units(provider)
            elif isinstance(provider, Load) and provider.id in self.result.spread_purchase_mw:
                yield from self.among_nodes(provider)

    def along_stack(self, position: Position) -> Iterator[Move]:
        """A cost within the tolerance of what the MW earns is taken as that, as ties shade it."""
        quantity = position.quantity
        last, following = position.margin(self.edge_mw)
        charge, within = self.ledger.charge(quantity), price_tolerance(self.ledger, quantity)
        rows = self.rows_of(quantity)
        for sign, price, earns in (1, following, position.earns[0]), (-1, last, position.earns[1]):
            if math.isfinite(price):
                cost = earns - charge if abs(earns - charge - price) <= within else price
                fresh = sign > 0 and math.isinf(last) and self.is_fresh_penalty(quantity)
                yield Move(quantity, sign, sign * price, sign * cost, _times(sign, rows), fresh)

    def is_fresh_penalty(self, quantity: Quantity) -> bool:
        """Whether to start on this quantity would make something short that is not."""
        match quantity.kind:
            case "shed":
                return not self.network.is_short(quantity.of)
            case "reserve deficit":
                return not self.result.reserve[quantity.reserve_class or ""].shortfall_mw
            case "regulation deficit":
                return not self.result.regulation.shortfall_mw
        return quantity.kind == "unsupplied loss"

    def rows_of(self, quantity: Quantity) -> Rows:
        """What one more MW of it does to each balance and to each tight limit."""
        rows: Rows = defaultdict(float, self.weights.get(quantity, {}))
        name, reserve_class = quantity.of, quantity.reserve_class or ""
        match quantity.kind:
            case "energy":
                for node, share in self.providers[name].node_shares().items():
                    rows[Product("energy", node)] = share
            case "import":
                rows[Product("energy", self.ties[name].node)] = 1
            case "export" if is_firm(self.ties[name], self.case):
                rows |= self.buying_at(self.ties[name].node)
            case "export":
                rows[Product("energy", self.ties[name].node)] = -1
            case "purchase":
                place = self.providers[name].node
                rows |= {("spread", name): -1} if place is None else self.buying_at(place)
            case "shed" | "unsupplied loss":
                rows[Product("energy", name)] = 1
            case "dc flow":
                line = self.dc_lines[name]
                rows[Product("energy", line.from_node)] -= 1
                rows[Product("energy", line.to_node)] += 1 - line.loss_share
            case "reserve":
                group = self.providers[name].reserve[reserve_class].group
                rows[Product("reserve", reserve_class) if group is None else ("group", group)] = 1
            case "risk" | "reserve deficit":
                rows[Product("reserve", reserve_class)] = -1 if quantity.kind == "risk" else 1
            case "regulation" | "regulation deficit":
                rows[Product("regulation")] = 1
        return rows

    def buying_at(self, node: str) -> Rows:
        return {Product("energy", node): -1, **self.weights.get(Quantity("bought", node), {})}

    def imbalances(self) -> Iterator[Move]:
        ledger, parameters = self.ledger, self.case.parameters
        penalty = parameters.energy_excess_voll * parameters.voll
        for n in np.flatnonzero(self.network.live):
            node = self.case.nodes[n]
            if node not in ledger.shedding.nodes:
                for position in ledger.shedding.positions(node, ledger.prices):
                    yield from self.along_stack(position)
            surplus = self.result.node_surplus_mw.get(node, 0.0)
            rows: Rows = {Product("energy", node): -1}
            yield from self.penalised(Quantity("surplus", node), surplus, penalty, rows)

    def penalised(
        self, what: Quantity | LimitName, mw: float, penalty: float, rows: Rows
    ) -> Iterator[Move]:
        yield Move(what, 1, penalty, penalty, rows, is_fresh_penalty=mw <= self.edge_mw)
        if mw > self.edge_mw:
            yield Move(what, -1, -penalty, -penalty, _times(-1, rows))

    def slacks(self) -> Iterator[Move]:
        """Any limit may be left with room, and most may give way at a penalty."""
        ledger, result = self.ledger, self.result
        for limit in ledger.tight_limits(self.edge_mw):
            yield Move(limit.name, 0, 0.0, 0.0, {limit.name: 1})
            if limit.violation:
                mw = ledger.violated_mw.get(limit.name, 0.0)
                penalty = ledger.penalties[limit.violation]
                yield from self.penalised(limit.name, mw, penalty, {limit.name: -1})
        spare = {
            Product("reserve", name): each.effective_mw - each.requirement_mw
            for name, each in result.reserve.items()
        }
        spare[Product("regulation")] = result.regulation.total_mw - result.regulation.requirement_mw
        for product, mw in spare.items():
            is_free = mw > 10 * self.edge_mw
            yield Move(Quantity("spare"), 0, 0.0, 0.0, {product: -1}, is_free=is_free)

    def groups(self) -> Iterator[Move]:
        """D.17.3.1 to D.17.3.3: a group's raw reserve counts at its effectiveness."""
        for group in self.case.reserve_groups:
            raw = raw_reserve_by_group(self.ledger, group.reserve_class)[group.id]
            last, following = effectiveness_stack(group).margin(raw, self.edge_mw)
            for sign, cost in (1, following), (-1, last), (1, 0.0):
                rows: Rows = {
                    ("group", group.id): -1,
                    Product("reserve", group.reserve_class): -cost,
                }
                if math.isfinite(cost):
                    yield Move(Quantity("spare"), 0, 0.0, 0.0, _times(sign, rows))

    def among_units(self, generator: Generator | Load) -> Iterator[Move]:
        """D.20.2.1: a unit may leave its share of the output, at a penalty."""
        name, penalty = generator.id, self.ledger.penalties["facility"]
        for node, share in generator.node_shares().items():
            astray = self.result.unit_mw[name][node] - share * self.result.energy_mw[name]
            for sign in 1, -1:
                rows: Rows = {Product("energy", node): sign, ("units", name): sign}
                yield from self.penalised(LimitName("D.20.2.1", name), sign * astray, penalty, rows)

    def among_nodes(self, load: Load) -> Iterator[Move]:
        """D.15.3.1: a spread load buys up to its share at each node."""
        for node, share in load.node_shares().items():
            mw, rows = self.result.spread_purchase_mw[load.id][node], self.buying_at(node)
            for sign, room in (1, share * total_mw(load.bid) - mw), (-1, mw):
                if room > self.edge_mw:
                    moved = _times(sign, rows | {("spread", load.id): 1})
                    yield Move(Quantity("bought", node), sign, 0.0, 0.0, moved)


def _times(sign: int, rows: Rows) -> Rows:
    return {row: sign * weight for row, weight in rows.items()}
