"""The facilities' program, with the network reduced to a few dense rows.

An island has one row, in which each node counts by its loss factor. A line gets a row only once it
reaches a limit. The losses are taken as straight, and taken again where the flows end up.
"""

from typing import NamedTuple

import numpy as np

from openswem.engine import algebra
from openswem.engine.arrays import Floats, Indices
from openswem.engine.grid import Grid
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.fast.power_flow import power_flow
from openswem.engine.solving.highs import Budget
from openswem.engine.solving.matrix import Columns, Rows, injections
from openswem.engine.solving.model import Basis, Model
from openswem.faults import CannotProceed

EXACT_MW = 1e-9
MOST_NEW_LINES = 60  # at a time, the most overloaded first: relieving those relieves others
MOST_ENTRIES = 300_000  # past this, dense rows are slower than the whole program


class NoOutline(Exception):
    """The outline has no solution, or is no longer small."""


class Facilities(NamedTuple):
    """The program's columns and rows, perhaps with other bounds and costs, and more of both."""

    columns: Columns
    rows: Rows
    flow_range_mw: tuple[Floats, Floats]
    basis: Basis | None = None


class IslandPenalties(NamedTuple):
    """The three columns that each island has: their costs, or None if not allowed."""

    deficit: float | None = None
    surplus: float | None = None
    burn: float | None = None  # false losses, spread over the lines as far as D.16.3 allows


class Outline:
    """Its rows are the facilities', then the islands', the security constraints', and the lines'.

    Its columns are the facilities', then the islands' deficits, surpluses and false losses.
    """

    def __init__(
        self,
        program: Program,
        grid: Grid,
        facilities: Facilities,
        costs: IslandPenalties,
        budget: Budget,
    ) -> None:
        self.program, self.grid, self.facilities = program, grid, facilities
        self._costs, self._budget, self._basis = costs, budget, facilities.basis
        self._nodes, self._injectors, self._signs = injections(program, grid)
        self.references = np.flatnonzero(grid.live & (grid.island == np.arange(len(grid.island))))
        self._secured = grid.lines(program.line_flow)
        self._named = grid.nodes(program.net_injection)
        self._burns = costs.burn is not None and grid.is_lossy
        self.watched: Indices = np.zeros(0, dtype=np.intp)

    def settle(self, flow_mw: Floats, rounds: int) -> bool:
        """Solves from these flows. Whether the losses came out as the curves allow."""
        for done in range(rounds):
            if done:
                flow_mw, self._basis = self.flow_mw, self.model.basis()
            self._load(flow_mw)
            self.solve()
            if not self.grid.is_lossy:
                return True
            curves, loss_mw = self.grid.curves, self.loss_mw
            least_mw = most_mw = curves.loss_at(self.flow_mw)
            if self.imbalance_mw[2].any():
                most_mw = curves.chords().loss_at(self.flow_mw)
            if ((least_mw - EXACT_MW < loss_mw) & (loss_mw < most_mw + EXACT_MW)).all():
                return True
        return False

    def _load(self, flow_mw: Floats) -> None:
        grid, program, islands = self.grid, self.program, len(self.references)
        self._straighten(flow_mw)
        self._unloaded_mw, left_over_mw = self.power.solve(-grid.fixed_load_mw)
        self.by_node = self.power.sensitivities(self.references, self._secured)  # for each row
        at_rest = np.concatenate([left_over_mw[self.references], self._unloaded_mw[self._secured]])
        weights = self._weights(self.by_node)
        first = len(self._injectors)
        weights[:islands, first : first + 2 * islands] = np.hstack(
            [np.eye(islands), -np.eye(islands)]
        )
        if len(self._named):
            named = 1.0 * (np.arange(len(grid.island)) == self._named[:, None])
            self.by_node = np.vstack([self.by_node, named])
            weights = np.vstack([weights, self._weights(named, burnt=False)])
            at_rest = np.append(at_rest, -grid.fixed_load_mw[self._named])

        own = self.facilities.columns
        self._weighted = np.append(self._injectors, len(own) + np.arange(3 * islands))
        reported = algebra.columns((*program.line_flow.values(), *program.net_injection.values()))
        weights = np.hstack([weights, -np.eye(len(weights), len(reported), -islands)])
        places = np.append(self._weighted, reported)
        rows = [self.facilities.rows, Rows.dense(weights, places, -at_rest, -at_rest)]
        if len(self.watched):
            rows.append(self._limit_rows(self.watched))
        costs = np.repeat([cost or 0.0 for cost in self._costs], islands)
        most_mw = np.repeat([0.0 if cost is None else np.inf for cost in self._costs], islands)
        most_mw[2 * islands :] = self.most_burnt_mw
        columns = Columns.join(own, Columns.of(len(costs), costs, high=most_mw))
        self.model = Model.load(columns, Rows.stack(*rows), self._budget)
        if self._basis:
            self.model.start_from(self._basis)

    def _straighten(self, flow_mw: Floats) -> None:
        grid, (least_mw, most_mw) = self.grid, self.facilities.flow_range_mw
        flow_mw = np.minimum(np.maximum(flow_mw, least_mw), most_mw)
        try:
            self.power = power_flow(grid, flow_mw, flow_mw >= most_mw - TOLERANCE_MW)
        except RuntimeError:
            raise NoOutline from None
        self.around_mw, self.most_burnt_mw = flow_mw, np.zeros(len(self.references))
        if self._burns:  # each line takes a share of its island's, by the room under its chord
            room_mw = grid.curves.chords().loss_at(flow_mw) - self.power.loss_mw(flow_mw)
            room_mw[room_mw < TOLERANCE_MW] = 0.0
            by_island = np.bincount(grid.island[grid.start], room_mw, len(grid.island))
            self._burnt_by_line = room_mw / np.maximum(by_island, EXACT_MW)[grid.island[grid.start]]
            self._burnt_by_node = grid.at_ends(self._burnt_by_line / 2)
            self.most_burnt_mw[:] = by_island[self.references]

    def _weights(self, by_node: Floats, *, burnt: bool = True) -> Floats:
        """From rows by node to rows by the columns that inject, and then by the islands' own."""
        own = np.zeros((len(by_node), 3 * len(self.references)))
        if self._burns and burnt:
            drawn = self._burnt_by_node[:, None] * (self.grid.island[:, None] == self.references)
            own[:, 2 * len(self.references) :] = -by_node @ drawn
        return np.hstack([by_node[:, self._nodes] * self._signs, own])

    def _limit_rows(self, lines: Indices) -> Rows:
        by_node = self.power.sensitivities(lines[:0], lines)
        self.by_node = np.vstack([self.by_node, by_node])
        low, high = (
            ends[lines] - self._unloaded_mw[lines] for ends in self.facilities.flow_range_mw
        )
        return Rows.dense(self._weights(by_node), self._weighted, low, high)

    def solve(self) -> Floats:
        least_mw, most_mw = self.facilities.flow_range_mw
        while self._has_optimum():
            self._follow(self.model.values)
            self.beyond_mw = np.maximum(self.flow_mw - most_mw, least_mw - self.flow_mw)
            self.beyond_mw[self.watched] = -np.inf
            lines = np.flatnonzero(self.beyond_mw > EXACT_MW)
            if not len(lines) or not self.is_balanced:
                return self.model.values
            lines = lines[np.argsort(-self.beyond_mw[lines], kind="stable")[:MOST_NEW_LINES]]
            self.watched = np.concatenate([self.watched, lines])
            if len(self.watched) * len(self._injectors) > MOST_ENTRIES:
                break
            self.model.add(self._limit_rows(lines))
        raise NoOutline

    def _has_optimum(self) -> bool:
        try:
            return self.model.solve()
        except CannotProceed:  # with dense rows, HiGHS may fail to prove that there is none
            return False

    def _follow(self, values: Floats) -> None:
        """Works out the flows and losses."""
        grid, island = self.grid, self.grid.island
        self.imbalance_mw = values[len(self.facilities.columns) :].reshape(3, -1)
        self.is_balanced = bool(self.imbalance_mw[:2].sum() < TOLERANCE_MW)
        deficit, surplus, burnt = self.imbalance_mw
        supplied = np.bincount(self._nodes, self._signs * values[self._injectors], len(island))
        injected, false_mw = supplied - grid.fixed_load_mw, np.zeros(len(grid.start))
        if not self.is_balanced:  # spread over the load, so that the flows stay plausible
            size = np.abs(grid.fixed_load_mw) + TOLERANCE_MW
            short_mw = np.bincount(self.references, deficit - surplus, len(island))
            injected += size * short_mw[island] / np.bincount(island, size)[island]
        if self._burns:
            burnt_mw = np.bincount(self.references, burnt, len(island))[island]
            injected -= self._burnt_by_node * burnt_mw
            false_mw = self._burnt_by_line * burnt_mw[grid.start]
        self.flow_mw, _ = self.power.solve(injected)
        self.loss_mw = self.power.loss_mw(self.flow_mw) + false_mw

    def basis_without_lines(self) -> Basis:
        columns, rows = self.model.basis()
        return Basis(columns, rows[: len(rows) - len(self.watched)])

    def nodal_prices(self) -> Floats:
        prices: Floats = self.model.row_duals()[len(self.facilities.rows) :] @ self.by_node
        return prices
