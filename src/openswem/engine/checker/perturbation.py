"""The perturbation LP, which finds the cheapest way to supply one more MW from a schedule.

Its columns are the feasible directions (moves) away from the schedule, and its rows are the
balances and the tight limits, all as equations. Its optimal cost is a marginal price, which the
checker verifies. Its solution says which offers move, which the explanations report.
"""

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
from openswem.engine.checker.terms import MW_TOLERANCE, LimitName, Move, Position, Product, Quantity
from openswem.engine.checker.topology import (
    CURVE,
    FORWARD,
    REVERSE,
    NetworkFlows,
    reserve_providers,
)

Rows = dict[Hashable, float]

Edge = tuple[str, int, float]  # a limit's clause, its direction, and the MW by which it is exceeded

# Added to the cost of every move, so that rounding error cannot make a cycle of moves profitable.
FRICTION = 2e-5
NEGLIGIBLE_MW = 1e-7


class Perturbation(NamedTuple):
    """A solution of the perturbation LP."""

    cost: float
    error_bound: float  # on the cost, from friction and rounding
    moves: list[tuple[Move, float]]  # each with its size


class PerturbationLP:
    """The LP of moves away from one schedule, built once and solved for each change in demand."""

    def __init__(
        self, ledger: Ledger, network: NetworkFlows, bound_tolerance_mw: float = MW_TOLERANCE
    ) -> None:
        """A quantity within `bound_tolerance_mw` of a limit is taken to be on it."""
        self.moves = [
            *FacilityMoves(ledger, network, bound_tolerance_mw),
            *LineMoves(ledger, network, bound_tolerance_mw),
        ]
        rows: dict[Hashable, int] = defaultdict(lambda: len(rows))
        entries = [[(rows[row], w) for row, w in move.rows.items() if w] for move in self.moves]
        self._rows = dict(rows)
        self._costs = np.array([move.cost for move in self.moves])
        self._new_violations = np.flatnonzero([move.starts_violation for move in self.moves])
        self._demand_rows: list[int] = []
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

    def meet_demand(
        self, demand: Mapping[Product, float], *, penalties: bool = True
    ) -> Perturbation | None:
        """Return the cheapest moves that meet a change in demand, or None if there are none.

        Without `penalties`, no limit that is now met may be violated.
        """
        if not all(product in self._rows for product in demand):
            return None
        highs, demands = self._highs, {self._rows[product]: mw for product, mw in demand.items()}
        for row, mw in (dict.fromkeys(self._demand_rows, 0.0) | demands).items():
            highs.changeRowBounds(row, mw, mw)
        self._demand_rows, count = list(demands), len(self._new_violations)
        highs.changeColsBounds(
            count,
            self._new_violations,
            np.zeros(count),
            np.full(count, np.inf if penalties else 0.0),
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
        error_bound = 2 * FRICTION * sum(size for _, size in moves)
        return Perturbation(float(self._costs @ sizes), error_bound, moves)

    def duals(self) -> Iterator[tuple[Product, float]]:
        """Yield the duals of the last solve, which are prices that support the schedule."""
        duals = self._highs.getSolution().row_dual
        return ((row, duals[n]) for row, n in self._rows.items() if isinstance(row, Product))


def _new_highs() -> Any:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


class FacilityMoves:
    """Iterates over the perturbation LP's columns for everything but the AC lines."""

    def __init__(self, ledger: Ledger, network: NetworkFlows, bound_tolerance_mw: float) -> None:
        self.ledger, self.network, self.bound_tolerance_mw = ledger, network, bound_tolerance_mw
        self.case, self.result = ledger.case, ledger.result
        self.weights = ledger.weights_in_tight_limits(bound_tolerance_mw)
        self.providers = {each.id: each for each in reserve_providers(self.case)}
        self.ties = {tie.id: tie for tie in self.case.interties}
        self.dc_lines = {line.id: line for line in self.case.dc_lines}

    def __iter__(self) -> Iterator[Move]:
        for position in self.ledger.positions.values():
            yield from self.stack_moves(position)
        yield from self.imbalance_moves()
        yield from self.slack_moves()
        yield from self.group_moves()
        for provider in self.providers.values():
            if provider.id in self.result.unit_mw:
                yield from self.unit_moves(provider)
            elif isinstance(provider, Load) and provider.id in self.result.spread_purchase_mw:
                yield from self.spread_load_moves(provider)

    def stack_moves(self, position: Position) -> Iterator[Move]:
        """Yield the moves up and down a position's offer.

        A reduced cost within the tolerance is taken as zero, because tie-breaking can cause it.
        """
        quantity = position.quantity
        last, next_cost = position.margin(self.bound_tolerance_mw)
        charge, tolerance = self.ledger.charge(quantity), price_tolerance(self.ledger, quantity)
        rows = self.rows_of(quantity)
        for sign, price, revenue in (
            (1, next_cost, position.revenue[0]),
            (-1, last, position.revenue[1]),
        ):
            if math.isfinite(price):
                cost = revenue - charge if abs(revenue - charge - price) <= tolerance else price
                is_new = sign > 0 and math.isinf(last) and self.starts_violation(quantity)
                yield Move(quantity, sign, sign * price, sign * cost, _scale(sign, rows), is_new)

    def starts_violation(self, quantity: Quantity) -> bool:
        """Return whether raising this quantity from zero would start a new shortfall."""
        match quantity.kind:
            case "shed":
                return not self.network.is_short(quantity.of)
            case "reserve deficit":
                return not self.result.reserve[quantity.reserve_class or ""].shortfall_mw
            case "regulation deficit":
                return not self.result.regulation.shortfall_mw
        return quantity.kind == "unsupplied loss"

    def rows_of(self, quantity: Quantity) -> Rows:
        """Return a quantity's coefficients in each balance and each tight limit."""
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

    def imbalance_moves(self) -> Iterator[Move]:
        ledger, parameters = self.ledger, self.case.parameters
        penalty = parameters.energy_excess_voll * parameters.voll
        for n in np.flatnonzero(self.network.live):
            node = self.case.nodes[n]
            if node not in ledger.shedding.nodes:
                for position in ledger.shedding.positions(node, ledger.prices):
                    yield from self.stack_moves(position)
            surplus = self.result.node_surplus_mw.get(node, 0.0)
            rows: Rows = {Product("energy", node): -1}
            yield from self.penalty_moves(Quantity("surplus", node), surplus, penalty, rows)

    def penalty_moves(
        self, what: Quantity | LimitName, mw: float, penalty: float, rows: Rows
    ) -> Iterator[Move]:
        yield Move(what, 1, penalty, penalty, rows, starts_violation=mw <= self.bound_tolerance_mw)
        if mw > self.bound_tolerance_mw:
            yield Move(what, -1, -penalty, -penalty, _scale(-1, rows))

    def slack_moves(self) -> Iterator[Move]:
        """Yield a slack for each tight limit and requirement, and a violation for each soft one."""
        ledger, result = self.ledger, self.result
        for limit in ledger.tight_limits(self.bound_tolerance_mw):
            yield Move(limit.name, 0, 0.0, 0.0, {limit.name: 1})
            if limit.violation:
                mw = ledger.violated_mw.get(limit.name, 0.0)
                penalty = ledger.penalties[limit.violation]
                yield from self.penalty_moves(limit.name, mw, penalty, {limit.name: -1})
        spare = {
            Product("reserve", name): each.effective_mw - each.requirement_mw
            for name, each in result.reserve.items()
        }
        spare[Product("regulation")] = result.regulation.total_mw - result.regulation.requirement_mw
        for product, mw in spare.items():
            is_free = mw > 10 * self.bound_tolerance_mw
            yield Move(Quantity("spare"), 0, 0.0, 0.0, {product: -1}, is_free=is_free)

    def group_moves(self) -> Iterator[Move]:
        """D.17.3.1 to D.17.3.3: a group's raw reserve counts at its effectiveness."""
        for group in self.case.reserve_groups:
            raw = raw_reserve_by_group(self.ledger, group.reserve_class)[group.id]
            last, next_cost = effectiveness_stack(group).margin(raw, self.bound_tolerance_mw)
            for sign, cost in (1, next_cost), (-1, last), (1, 0.0):
                rows: Rows = {
                    ("group", group.id): -1,
                    Product("reserve", group.reserve_class): -cost,
                }
                if math.isfinite(cost):
                    yield Move(Quantity("spare"), 0, 0.0, 0.0, _scale(sign, rows))

    def unit_moves(self, generator: Generator | Load) -> Iterator[Move]:
        """D.20.2.1: a unit may deviate from its share of the output, at a penalty."""
        name, penalty = generator.id, self.ledger.penalties["facility"]
        for node, share in generator.node_shares().items():
            deviation_mw = self.result.unit_mw[name][node] - share * self.result.energy_mw[name]
            for sign in 1, -1:
                rows: Rows = {Product("energy", node): sign, ("units", name): sign}
                yield from self.penalty_moves(
                    LimitName("D.20.2.1", name), sign * deviation_mw, penalty, rows
                )

    def spread_load_moves(self, load: Load) -> Iterator[Move]:
        """D.15.3.1: a multi-node load buys up to its share at each node."""
        for node, share in load.node_shares().items():
            mw, rows = self.result.spread_purchase_mw[load.id][node], self.buying_at(node)
            for sign, room in (1, share * total_mw(load.bid) - mw), (-1, mw):
                if room > self.bound_tolerance_mw:
                    moved = _scale(sign, rows | {("spread", load.id): 1})
                    yield Move(Quantity("bought", node), sign, 0.0, 0.0, moved)


def _scale(sign: int, rows: Rows) -> Rows:
    return {row: sign * weight for row, weight in rows.items()}


class LineMoves:
    """Iterates over the perturbation LP's columns for D.16: flows, losses and angles.

    Each line has a row, keyed by its number, that ties its flow to its angles (D.16.2.3).
    """

    def __init__(self, ledger: Ledger, network: NetworkFlows, bound_tolerance_mw: float) -> None:
        self.network, self.bound_tolerance_mw, self.penalty = (
            network,
            bound_tolerance_mw,
            ledger.penalties["line"],
        )
        self.weights = ledger.weights_in_tight_limits(bound_tolerance_mw)
        self.curve_slopes = dict(zip((-1, 1), network.slopes(bound_tolerance_mw), strict=True))
        max_loss, self.secant = network.max_loss
        self.can_lose_less = network.loss > network.min_loss + bound_tolerance_mw
        self.can_lose_more = network.loss < max_loss - bound_tolerance_mw

    def __iter__(self) -> Iterator[Move]:
        topology = self.network.topology
        angles: dict[int, dict[Hashable, float]] = defaultdict(dict)
        for k in np.flatnonzero(self.network.energised).tolist():
            angles[topology.start[k]][k], angles[topology.end[k]][k] = -1.0, 1.0
            yield from self._line_moves(k)
        for n, rows in angles.items():
            if topology.island[n] != n:
                yield Move(Quantity("flow"), 0, 0.0, 0.0, rows, is_free=True)

    def _line_moves(self, k: int) -> Iterator[Move]:
        """Yield one line's moves, which keep its loss between its curve and the curve's chord."""
        network, flow = self.network, self.network.flow[k]
        ratings: list[Edge] = [
            (FORWARD, 1, flow - network.topology.forward[k]),
            (REVERSE, -1, -network.topology.reverse[k] - flow),
        ]
        ends: list[Edge] = [
            (CURVE, 1, flow - network.last_mw[k]),
            (CURVE, -1, network.first_mw[k] - flow),
        ]
        is_off_curve = any(past > self.bound_tolerance_mw for *_, past in ends)
        for _, way, past in ends:
            if past < -self.bound_tolerance_mw:
                for slope in self._slopes(k, way):
                    yield self._move(k, way, way * slope, ratings)
            if past >= -self.bound_tolerance_mw or is_off_curve:  # where the curve is flat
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
        """Return the column for a change in line `k`'s flow and loss, with any penalty it pays."""
        line = self.network.case.lines[k]
        rows: dict[Hashable, float] = defaultdict(float)
        rows[k] = flow * self.network.topology.impedance[k]
        changes: dict[Quantity, float] = {Quantity("flow", line.id): flow}
        for node, leaving in (line.from_node, loss / 2 + flow), (line.to_node, loss / 2 - flow):
            rows[Product("energy", node)] -= leaving
            changes[Quantity("net injection", node)] = leaving
        for quantity, change in changes.items():
            for name, weight in self.weights.get(quantity, {}).items():
                rows[name] += weight * change
        passed = [
            (clause, way * flow, past <= self.bound_tolerance_mw)
            for clause, way, past in edges
            if past > self.bound_tolerance_mw
            or (past >= -self.bound_tolerance_mw and way * flow > 0)
        ]
        excess_mw = sum(mw for _, mw, _ in passed)
        what = LimitName(passed[0][0], line.id) if excess_mw else Quantity("flow", line.id)
        cost, starts = self.penalty * excess_mw, any(is_new for *_, is_new in passed)
        return Move(what, excess_mw, cost, cost, rows, starts)
