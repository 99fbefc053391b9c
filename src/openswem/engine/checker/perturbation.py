"""The small moves of everything but the lines. Each row of the program of moves is an equation."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np

from openswem.engine.case import Generator, Load, total_mw
from openswem.engine.checker.feasibility import raw_reserve_by_group
from openswem.engine.checker.ledger import Ledger, effectiveness_stack
from openswem.engine.checker.optimality import price_tolerance
from openswem.engine.checker.system_limits import is_firm
from openswem.engine.checker.terms import MW, LimitName, Move, Position, Product, Quantity
from openswem.engine.checker.topology import CURVE, FORWARD, REVERSE, Network, providers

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


# MERGED: The small moves of D.16: flows, losses and the angles that tie them together.  A line's
# own row, named by its number, is D.16.2.3: its flow follows the angles at its ends.


Edge = tuple[str, int, float]  # a limit's clause, the way that it faces, and the MW past it


class LineMoves:
    def __init__(self, ledger: Ledger, network: Network, edge_mw: float) -> None:
        self.network, self.edge_mw, self.penalty = network, edge_mw, ledger.penalties["line"]
        self.weights = ledger.weights_in_tight_limits(edge_mw)
        self.curve_slopes = dict(zip((-1, 1), network.slopes(edge_mw), strict=True))
        most_loss, self.secant = network.most_loss
        self.can_lose_less = network.loss > network.equal_optima + edge_mw
        self.can_lose_more = network.loss < most_loss - edge_mw

    def __iter__(self) -> Iterator[Move]:
        wiring = self.network.wiring
        angles: dict[int, dict[Hashable, float]] = defaultdict(dict)
        for k in np.flatnonzero(self.network.energised).tolist():
            angles[wiring.start[k]][k], angles[wiring.end[k]][k] = -1.0, 1.0
            yield from self._of_line(k)
        for n, rows in angles.items():
            if wiring.island[n] != n:
                yield Move(Quantity("flow"), 0, 0.0, 0.0, rows, is_free=True)

    def _of_line(self, k: int) -> Iterator[Move]:
        """Flow and loss lie between the curve and the line that joins its ends."""
        network, flow = self.network, self.network.flow[k]
        ratings: list[Edge] = [
            (FORWARD, 1, flow - network.wiring.forward[k]),
            (REVERSE, -1, -network.wiring.reverse[k] - flow),
        ]
        ends: list[Edge] = [
            (CURVE, 1, flow - network.last_mw[k]),
            (CURVE, -1, network.first_mw[k] - flow),
        ]
        is_off_curve = any(past > self.edge_mw for *_, past in ends)
        for _, way, past in ends:
            if past < -self.edge_mw:
                for slope in self._slopes(k, way):
                    yield self._move(k, way, way * slope, ratings)
            if past >= -self.edge_mw or is_off_curve:  # where the curve is flat
                yield self._move(k, way, 0.0, ratings + ends)
        for change, is_possible in (1, self.can_lose_more[k]), (-1, self.can_lose_less[k]):
            if is_possible:
                yield self._move(k, 0, change, ratings)

    def _slopes(self, k: int, way: int) -> list[float]:
        slopes = set() if self.can_lose_less[k] else {self.curve_slopes[way][k]}
        if not self.can_lose_more[k]:
            slopes.add(self.secant[k])
        return sorted(slopes) or [0.0]

    def _move(self, k: int, flow: int, loss: float, edges: list[Edge]) -> Move:
        line = self.network.case.lines[k]
        rows: dict[Hashable, float] = defaultdict(float)
        rows[k] = flow * self.network.wiring.impedance[k]
        changes: dict[Quantity, float] = {Quantity("flow", line.id): flow}
        for node, leaving in (line.from_node, loss / 2 + flow), (line.to_node, loss / 2 - flow):
            rows[Product("energy", node)] -= leaving
            changes[Quantity("net injection", node)] = leaving
        for quantity, change in changes.items():
            for name, weight in self.weights.get(quantity, {}).items():
                rows[name] += weight * change
        passed = [
            (clause, way * flow, past <= self.edge_mw)
            for clause, way, past in edges
            if past > self.edge_mw or (past >= -self.edge_mw and way * flow > 0)
        ]
        beyond = sum(mw for _, mw, _ in passed)
        what = LimitName(passed[0][0], line.id) if beyond else Quantity("flow", line.id)
        cost, is_fresh = self.penalty * beyond, any(fresh for *_, fresh in passed)
        return Move(what, beyond, cost, cost, rows, is_fresh)


# MERGED: Every small move away from a schedule, as a linear program whose optimum is a price.
# One more MW is met by the cheapest mix of moves that keeps each tight limit. The checker uses
# the cost of that mix, and the explanations use the mix itself.


# Every move costs this much more, so that rounding cannot make a round trip pay.
FRICTION = 2e-5
NEGLIGIBLE_MW = 1e-7


class Response(NamedTuple):
    cost: float
    doubt: float  # how far friction and rounding may have moved the cost
    moves: list[tuple[Move, float]]  # each with its size


def _new_highs() -> Any:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


class Moves:
    def __init__(self, ledger: Ledger, network: Network, edge_mw: float = MW) -> None:
        """A quantity within `edge_mw` of a limit is taken to be on it."""
        self.moves = [
            *FacilityMoves(ledger, network, edge_mw),
            *LineMoves(ledger, network, edge_mw),
        ]
        rows: dict[Hashable, int] = defaultdict(lambda: len(rows))
        entries = [[(rows[row], w) for row, w in move.rows.items() if w] for move in self.moves]
        self._rows = dict(rows)
        self._costs = np.array([move.cost for move in self.moves])
        self._fresh = np.flatnonzero([move.is_fresh_penalty for move in self.moves])
        self._asked: list[int] = []
        self._highs = _new_highs()
        count, none = len(self.moves), np.zeros(0)
        self._highs.addRows(
            len(rows), np.zeros(len(rows)), np.zeros(len(rows)), 0, none, none, none
        )
        flat = [entry for column in entries for entry in column]
        self._highs.addCols(
            count,
            self._costs + FRICTION * np.array([not move.is_free for move in self.moves]),
            np.array([-np.inf if move.is_free else 0.0 for move in self.moves]),
            np.full(count, np.inf),
            len(flat),
            np.cumsum([0, *map(len, entries[:-1])]),
            np.array([row for row, _ in flat]),
            np.array([weight for _, weight in flat], dtype=float),
        )

    def respond(
        self, demand: Mapping[Product, float], *, penalties: bool = True
    ) -> Response | None:
        """None if it cannot be met. Without `penalties`, nothing that holds now may give way."""
        if not all(product in self._rows for product in demand):
            return None
        highs, asked = self._highs, {self._rows[product]: mw for product, mw in demand.items()}
        for row, mw in (dict.fromkeys(self._asked, 0.0) | asked).items():
            highs.changeRowBounds(row, mw, mw)
        self._asked, count = list(asked), len(self._fresh)
        highs.changeColsBounds(
            count, self._fresh, np.zeros(count), np.full(count, np.inf if penalties else 0.0)
        )
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        sizes = np.array(highs.getSolution().col_value)
        moves = [
            (self.moves[j], float(sizes[j]))
            for j in np.flatnonzero(sizes > NEGLIGIBLE_MW)
            if not self.moves[j].is_free
        ]
        doubt = 2 * FRICTION * sum(size for _, size in moves)
        return Response(float(self._costs @ sizes), doubt, moves)

    def duals(self) -> Iterator[tuple[Product, float]]:
        """A whole set of prices that fits the schedule, from the last response."""
        duals = self._highs.getSolution().row_dual
        return ((row, duals[n]) for row, n in self._rows.items() if isinstance(row, Product))
