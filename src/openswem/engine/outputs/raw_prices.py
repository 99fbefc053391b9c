"""Prices before the limits of D.24.5: the cost of the next MW or, if there is none, of the last."""

import numpy as np

from openswem.engine.arrays import Floats
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.result import LastMw, RawPrices
from openswem.engine.rounding import by_name, tidy
from openswem.engine.solving.solution import Solution, balance_rows

SAME_PRICE = 1e-6


class MarginalPrices:
    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        rows, nodes, island = solution.prices.rows, solution.prices.nodes, solution.grid.island
        self.by_row: Floats = np.where(rows.no_next, rows.last_mw, rows.next_mw)
        self._by_last, nodal = nodes.no_next, nodes.next_mw
        if self._by_last.any():
            is_short = np.isin(island, island[solution.schedule.deficit_mw > TOLERANCE_MW])
            self._by_last = nodes.no_next & ~is_short
            nodal = np.where(self._by_last, nodes.last_mw, nodal)
            pinned = self._by_last & nodes.no_last
            for reference in np.unique(island[pinned]).tolist():
                if (price := _merit_order_price(solution, reference)) is not None:
                    here = pinned & (island == reference)
                    nodal[here] = np.clip(price, nodes.last_mw[here], nodes.next_mw[here])
        # One more MW of load could always be shed.
        self.nodal: Floats = np.minimum(nodal, solution.program.parameters.deficit_penalty)

    def raw(self) -> RawPrices:
        return self._price_set(self.nodal, self.by_row)

    def supporting(self) -> RawPrices | None:
        nodal, by_row = self.solution.prices.nodes.supporting, self.solution.prices.rows.supporting
        rows = balance_rows(self.solution.program)
        differences = np.append(
            (self.nodal - nodal)[self.solution.grid.live], self.by_row[rows] - by_row[rows]
        )
        return self._price_set(nodal, by_row) if (np.abs(differences) >= SAME_PRICE).any() else None

    def last_mw(self) -> LastMw:
        program, no_next = self.solution.program, self.solution.prices.rows.no_next
        regulation = program.regulation_balance
        return LastMw(
            nodes=tuple(program.case.nodes[number] for number in np.flatnonzero(self._by_last)),
            reserve=tuple(name for name, row in program.reserve_balance.items() if no_next[row]),
            regulation=regulation is not None and bool(no_next[regulation]),
        )

    def _price_set(self, nodal: Floats, by_row: Floats) -> RawPrices:
        program = self.solution.program
        regulation = program.regulation_balance
        return RawPrices(
            nodal=at_live_nodes(self.solution, nodal),
            reserve={name: tidy(by_row[row]) for name, row in program.reserve_balance.items()},
            regulation=0.0 if regulation is None else tidy(by_row[regulation]),
        )


def _merit_order_price(solution: Solution, island: int) -> float | None:
    """For an island that can move neither way: its dearest cleared block, or else its cheapest."""
    program, grid = solution.program, solution.grid
    places = {supplier.id: list(supplier.node_shares()) for supplier in program.suppliers}
    places |= {intertie.id: [intertie.node] for intertie in program.case.interties}
    rises = {
        curve.output.column: 2 * curve.quadratic_cost * solution.value(curve.output)
        for curve in program.curves
    }
    blocks = [
        (block.price + rises.get(offer.total.column, 0.0), solution.value(cleared) > TOLERANCE_MW)
        for name, offer in (program.generation | program.imports).items()
        if any(grid.island[grid.node_number[node]] == island for node in places[name])
        for block, cleared in zip(offer.blocks, offer.cleared, strict=True)
    ]
    cheapest = min((price for price, _ in blocks), default=None)
    return max((price for price, is_cleared in blocks if is_cleared), default=cheapest)


def at_live_nodes(solution: Solution, prices: Floats) -> dict[str, float | None]:
    nodes = solution.program.case.nodes
    dead = {nodes[number]: None for number in np.flatnonzero(~solution.grid.live)}
    return {**by_name(nodes, prices), **dead}
