"""The network as a linear system, with each line's loss on one segment of its curve."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from openswem.engine import algebra
from openswem.engine.algebra import columns
from openswem.engine.grid import BASE_MVA, Grid, LossCurves
from openswem.engine.numerics import Floats, Indices, Mask
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.highs import INDIFFERENT, Basis, Budget, Model, uneven
from openswem.engine.solving.marginal_costs import Duals, SmallMoves, price_rows, unused_penalties
from openswem.engine.solving.matrix import Columns, Rows, injections
from openswem.engine.solving.solution import Prices, Schedule, balance_rows
from openswem.faults import CannotProceed

NOTIONAL_PU = 1e-9  # shares the flow in a loop of lines that have no impedance

# Periods on one network share its curves, and with no losses they share its factors too.
_lossless: "WeakKeyDictionary[LossCurves, PowerFlow]" = WeakKeyDictionary()


def power_flow(grid: Grid, flow_mw: Floats, from_below: Mask) -> "PowerFlow":
    """Around these flows. Raises `RuntimeError` if negative reactances leave them undetermined."""
    if not grid.is_lossy:
        if (known := _lossless.get(grid.curves)) is None:
            known = _lossless[grid.curves] = PowerFlow(grid, flow_mw, np.zeros(len(flow_mw)))
        return known
    slope = np.where(from_below, grid.curves.slope_below(flow_mw), grid.curves.slope_above(flow_mw))
    return PowerFlow(grid, flow_mw, slope)


class PowerFlow:
    """The unknowns are the nodes' angles, and then the notional lines' flows.

    A reference node has no angle, so its unknown is what its island has left over.
    """

    def __init__(self, grid: Grid, flow_mw: Floats, slope: Floats) -> None:
        self.slope = slope
        self._loss_at_zero_mw = grid.curves.loss_at(flow_mw) - slope * flow_mw
        self._nodes = nodes = len(grid.island)
        is_reference = grid.island == np.arange(nodes)
        references, notional = np.flatnonzero(is_reference), np.flatnonzero(grid.impedance_pu == 0)
        own = nodes + np.arange(len(notional))
        self._size = nodes + len(notional)

        # A flow is a constant plus two weighted unknowns.
        admittance = 1 / np.where(grid.impedance_pu == 0, np.inf, grid.impedance_pu)
        ends = np.array([grid.start, grid.end])
        angle_signs = np.array([[1.0], [-1.0]]) * ~is_reference[ends]
        self._unknowns, self._weights = ends.copy(), admittance * angle_signs
        self._unknowns[0, notional], self._weights[0, notional] = own, 1.0
        self._shifted_mw = -BASE_MVA * grid.shift_rad * admittance

        entries = [
            (references, references, np.ones(len(references))),
            (own, own, np.full(len(own), -NOTIONAL_PU * grid.has_notional_loop())),
        ]
        for side in 0, 1:
            unknowns, weights = self._unknowns[side], self._weights[side]
            entries.append((grid.start, unknowns, weights * (slope / 2 + 1)))
            entries.append((grid.end, unknowns, weights * (slope / 2 - 1)))
            entries.append((own, ends[side, notional], angle_signs[side, notional]))
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        matrix = csc_array((values, (rows, columns)), shape=(self._size, self._size))
        self._factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", panel_size=1, relax=1)
        half_loss = self.loss_mw(self._shifted_mw) / 2
        self._drawn_mw = np.bincount(grid.start, half_loss + self._shifted_mw, nodes)
        self._drawn_mw = self._drawn_mw + np.bincount(grid.end, half_loss - self._shifted_mw, nodes)

    def loss_mw(self, flow_mw: Floats) -> Floats:
        return self._loss_at_zero_mw + self.slope * flow_mw

    def solve(self, injection_mw: Floats) -> tuple[Floats, Floats]:
        """Each line's flow and, at each reference node, what its island has left over."""
        known = np.zeros(self._size)
        known[: self._nodes] = injection_mw - self._drawn_mw
        unknown = self._factors.solve(known)
        return self._shifted_mw + (self._weights * unknown[self._unknowns]).sum(axis=0), unknown

    def sensitivities(self, references: Indices, lines: Indices) -> Floats:
        """By node, what a MW injected adds to these islands' leftovers, then to these flows."""
        wanted = np.zeros((self._size, len(references) + len(lines)), order="F")
        wanted[references, np.arange(len(references))] = 1.0
        columns = len(references) + np.arange(len(lines))
        for unknowns, weights in zip(self._unknowns, self._weights, strict=True):
            wanted[unknowns[lines], columns] += weights[lines]
        by_node: Floats = self._factors.solve(wanted, "T")  # type: ignore[call-overload]
        return by_node[: self._nodes].T


# MERGED: The facilities' program, with the network reduced to a few dense rows.  An island has
# one row, in which each node counts by its loss factor. A line gets a row only once it reaches a
# limit. The losses are taken as straight, and taken again where the flows end up.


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


# MERGED: Where an outline is exact, the whole program need not be built at all.  That is so if no
# line's loss depends on its flow. It is also so if every price is zero, as the network then costs
# nothing, however its losses are drawn.


MARGIN = 1e-6  # $/MWh


class SettledOutline:
    """A settled outline, with the methods of a `WholeProgram`."""

    def __init__(self, outline: Outline) -> None:
        self.outline, self.model, self.grid = outline, outline.model, outline.grid
        self._first_row = len(outline.facilities.rows)

    def is_exact(self) -> bool:
        outline, duals = self.outline, self.model.row_duals()[self._first_row :]
        if not outline.is_balanced or outline.program.net_injection:
            return False
        if not self.grid.is_lossy:
            return self._beats_penalties(duals) and not self.grid.has_notional_loop()
        return bool((np.abs(duals) < INDIFFERENT).all())

    def _beats_penalties(self, duals: Floats) -> bool:
        """At these duals of the network's rows, none of the penalties left out would be paid."""
        program, prices = self.outline.program, duals @ self.outline.by_node
        congestion = duals[len(duals) - len(self.outline.watched) :]
        return bool(
            prices.min() > MARGIN - program.parameters.excess_penalty
            and prices.max() < program.parameters.deficit_penalty - MARGIN
            and np.abs(congestion).max(initial=0.0) < program.penalties["line"] - MARGIN
        )

    def schedule(self) -> Schedule:
        return outline_schedule(self.outline, len(self.outline.facilities.columns))

    def loss_prices(self) -> Floats:
        return self.grid.mean_of_ends(self.outline.nodal_prices())

    def optima(self) -> Facilities:
        outline, (columns, rows) = self.outline, self.model.optima()
        least, most = (ends.copy() for ends in outline.facilities.flow_range_mw)
        full = outline.watched[(rows.low == rows.high)[len(rows) - len(outline.watched) :]]
        least[full] = most[full] = outline.flow_mw[full]
        own = columns.first(len(outline.facilities.columns))
        return Facilities(own, rows.first(self._first_row), (least, most))

    def prices(self) -> Prices | None:
        """Spoils the model. None if a node's dual may not be the cost of its next MW."""
        outline, model, first = self.outline, self.model, self._first_row
        program, nothing = outline.program, outline.watched[:0]
        demand = np.zeros(len(model.rows))
        demand[first:] = outline.by_node @ (uneven(len(self.grid.live)) * self.grid.live)
        is_tight = (outline.beyond_mw > -TOLERANCE_MW).any()
        if is_tight or len(SmallMoves(model, nothing).moved_off_bounds(demand)):
            return None
        next_mw, duals = outline.nodal_prices(), Duals.unique(model.row_duals())
        if priced := balance_rows(program):
            penalties = np.arange(len(program.costs), len(model.columns) - len(outline.references))
            penalties = np.append(penalties, columns(program.shed.values()))
            unused = unused_penalties(program, model.values, penalties, nothing, nothing)
            duals = price_rows(model, priced, unused)
            if not self._beats_penalties(duals.supporting[first:]):
                return None
        flow_value = np.zeros(len(self.grid.start))
        flow_value[outline.watched] = -duals.supporting[len(demand) - len(outline.watched) :]
        nodes = Duals.unique(next_mw)._replace(
            supporting=duals.supporting[first:] @ outline.by_node
        )
        return Prices(duals.of(np.arange(first)), nodes, flow_value)


def outline_schedule(outline: Outline, width: int) -> Schedule:
    none = np.zeros(len(outline.grid.island))
    values = outline.model.values[:width]
    return Schedule(values, outline.flow_mw, outline.loss_mw, none, none, none)
