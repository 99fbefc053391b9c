"""The whole program in one model: the facilities' rows, and then the network's."""

from dataclasses import replace
from typing import Literal

import numpy as np

from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats, Indices, Mask
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.equal_optima import buying_most, flow_weights, leaves_a_choice
from openswem.engine.solving.fast.compact_network import Network
from openswem.engine.solving.fast.radial_reduction import FoldedGrid
from openswem.engine.solving.fast.reduced_lp import Facilities, Outline
from openswem.engine.solving.fast.tie_breaking import Ties
from openswem.engine.solving.highs import (
    AT_HIGH,
    BASIC,
    INDIFFERENT,
    Basis,
    Budget,
    Model,
    first_basis,
)
from openswem.engine.solving.marginal_costs import price_rows
from openswem.engine.solving.matrix import Columns, ProgramMatrix, Rows
from openswem.engine.solving.solution import Prices, Schedule, balance_rows
from openswem.engine.solving.successive_lp import follow_curves

# Only the literal form is always right. The folded one needs positive prices, and the
# two-sided one, also folded, takes either sign.
# In the burning one each line loses all that it can, as it would choose to at negative prices.
Form = Literal["literal", "folded", "two_sided", "burning"]


class WholeProgram:
    def __init__(
        self,
        program: Program,
        matrix: ProgramMatrix,
        grid: Grid,
        budget: Budget,
        form: Form,
        foldable: Mask | None = None,
    ) -> None:
        """A folded form folds every spur that it can, or else only the `foldable` nodes."""
        if foldable is None:
            foldable = np.full(len(grid.island), form in ("folded", "two_sided"))
        self.foldable = foldable
        self.program, self.matrix, self.true_grid, self.form = program, matrix, grid, form
        self.grid = burning(grid) if form == "burning" else grid
        self.folded = folded = FoldedGrid(
            program, self.grid, foldable, may_burn=form == "two_sided"
        )
        self.network = network = Network(
            program, folded.grid, folded.penalties, len(matrix.columns)
        )
        self._first_row = len(matrix.rows)
        self._node_rows = self._first_row + np.arange(len(folded.grid.island))
        columns = Columns.join(matrix.columns, network.columns)
        rows = Rows.stack(matrix.rows, network.rows)
        self.model = Model.load(columns, rows, budget, network.chords())
        if form == "two_sided":
            self.model.skip_scaling()

    def start_from(self, outline: Outline | None) -> None:
        """From a solved outline of this grid or, with none, from no flow and no output."""
        width, lines, grid = len(self.matrix.columns), self.folded.kept_lines, self.grid
        is_full = np.zeros(len(lines), dtype=bool)
        if outline is None:
            columns, rows = self.network.basis(np.zeros(lines.sum()), is_full[lines])
            own_columns, own_rows = first_basis(self.program, self.matrix)
            own_columns[columns[:width] == BASIC] = BASIC
        else:
            own_columns, own_rows = outline.model.basis()
            is_full[outline.watched] = own_rows[len(own_rows) - len(outline.watched) :] != BASIC
            deficit, surplus, _ = own_columns[width:].reshape(3, -1) == BASIC
            unbalanced = np.zeros(len(grid.island))
            unbalanced[outline.references] = 1.0 * deficit - surplus
            unbalanced = unbalanced[grid.island][self.folded.kept_nodes]
            unbalanced[self.folded.grid.island != np.arange(len(unbalanced))] = 0.0
            flow_mw = np.where(is_full, outline.flow_mw, outline.around_mw)
            columns, rows = self.network.basis(flow_mw[lines], is_full[lines], unbalanced)
        columns[:width] = own_columns[:width]
        self.model.start_from(Basis(columns, np.append(own_rows[: self._first_row], rows)))

    def continue_from(self, other: "WholeProgram") -> None:
        """Takes the basis of a solved form with other folds or narrower curves, where it fits."""
        width, height, lines = len(self.matrix.columns), self._first_row, self.folded.kept_lines
        columns, rows = self.network.basis(other.schedule().flow_mw[lines], ~lines[lines])
        known_columns, known_rows = other.model.basis()
        (column_keys, row_keys, chord_keys), known = self._keys(), other._keys()
        columns[:width], rows = known_columns[:width], np.append(known_rows[:height], rows)
        for status, first, keys, known_status, known_keys in (
            (columns, width, column_keys, known_columns, known[0]),
            (rows, height, row_keys, known_rows, known[1]),
        ):
            _, here, there = np.intersect1d(keys, known_keys, True, return_indices=True)
            status[first + here] = known_status[first + there]
        places = other.model.lazy_places
        binding = known[2][(places >= 0) & (known_rows[places] != BASIC)]
        chords = np.flatnonzero(np.isin(chord_keys, binding))
        self.model.admit(chords)
        self.model.start_from(Basis(columns, np.append(rows, np.full(len(chords), AT_HIGH))))

    def _keys(self) -> tuple[Indices, Indices, Indices]:
        folded = self.folded
        return self.network.keys(*map(np.flatnonzero, (folded.kept_nodes, folded.kept_lines)))

    def still_foldable(self) -> Mask:
        """Once solved, the nodes that may stay folded at its prices."""
        unsettled = self.folded.unsettled(self._prices, self._prices)
        return self.foldable & ~self.folded.with_spurs(unsettled)

    def solve(self) -> bool:
        """Whether this form's optimum is that of the literal one."""
        if self.program.curves:
            follow_curves(self.program, self.model, self.model.optimum)
        else:
            self.model.optimum()
        self._prices = prices = self.nodal_prices()
        return self._holds_at(prices, prices)

    def has_true_cost(self) -> bool:
        """Whether a folded form's optimum costs what the literal one's does, and not less."""
        return not self.folded.understated(self._prices, self._prices).any()

    def suits(self, outline: Outline) -> bool:
        prices = outline.nodal_prices()[self.folded.kept_nodes]
        return self._holds_at(prices, prices)

    def nodal_prices(self) -> Floats:
        return self.model.row_duals()[self._node_rows]

    def loss_prices(self) -> Floats:
        """What a MW of each line's loss costs. Of a folded line's, only the sign is known."""
        burns = self.folded.with_spurs(self._prices < 0)[self.grid.start]
        prices = np.where(burns, -np.inf, np.inf)
        prices[self.folded.kept_lines] = self.folded.grid.mean_of_ends(self.nodal_prices())
        return prices

    def _holds_at(self, lowest: Floats, highest: Floats) -> bool:
        if self.form == "burning":
            grid = self.grid
            lossy = self.true_grid.curves.slope.any(axis=1)
            return bool(((highest[grid.start] + highest[grid.end])[lossy] < -INDIFFERENT).all())
        return not self.folded.unsettled(lowest, highest).any()

    def network_cut(self) -> tuple[Floats, float, float]:
        """What the solved model proves of the network's penalties, for any facilities' values `x`.

        They are at least `scale * (bound - weights @ x)`. This is Benders' cut, with the duals
        scaled up until one of the penalties would start to be paid.
        """
        model, width = self.model, len(self.matrix.columns)
        duals = model.row_duals()
        duals[: self._first_row] = 0.0
        worth, costs = model.rows.worth(duals, len(model.columns)), self.network.columns.cost
        shares = worth[width:][costs > 0] / costs[costs > 0]
        scale = 1 / min(max(shares.max(initial=0.0), 1e-9), 1.0)
        if self.is_penalised():
            scale = 1.0
        bound = costs @ model.values[width:] + worth[:width] @ model.values[:width]
        return worth[:width], float(bound), scale

    def is_penalised(self) -> bool:
        width = len(self.matrix.columns)
        return bool(self.network.columns.cost @ self.model.values[width:] > TOLERANCE_MW)

    def optima(self) -> Facilities:
        """The facilities' part of the solved model's optima, and the range of each flow."""
        columns, rows = self.model.optima()
        width, height = len(self.matrix.columns), self._first_row
        least, most = self.grid.flow_range_mw()
        lines = self.folded.kept_lines
        least[lines], most[lines] = self.network.flow_range_mw(columns, rows.low[height:])
        return Facilities(columns.first(width), rows.first(height), (least, most))

    def schedule(self, values: Floats | None = None) -> Schedule:
        values = self.model.values if values is None else values
        own = values[: len(self.matrix.columns)]
        return self.folded.unfold(Schedule(own, *self.network.quantities(values)), self._prices)

    def best_schedule(self, ties: Ties) -> Schedule:
        """Of the optima, the one that the rule in `equal_optima` chooses."""
        model, network = self.model, self.network
        if ties.exist:
            model = model.best_of(*ties.with_penalties(*model.optima()))
        _, flow_mw, loss_mw, *_, excess_mw = self.schedule(model.values)
        if leaves_a_choice(self.true_grid, flow_mw, loss_mw, excess_mw):
            model = model.best_of_optima(network.losses_and_flows(flow_weights(network.grid)))
        model = buying_most(self.program, model)
        if self.grid.has_notional_loop():
            model = model.best_of_optima(network.circulation())
        return self.schedule(model.values)

    def prices(self) -> Prices | None:
        """Spoils the model. None if this form does not hold for the next MW."""
        model, network, first = self.model, self.network, self._first_row
        priced = [*balance_rows(self.program), *self._node_rows[network.grid.live].tolist()]
        duals = price_rows(model, priced, network.unused_penalties(model.values))
        nodes = duals.of(self._node_rows)
        highest = np.maximum(nodes.supporting, nodes.next_mw)
        if self.form != "literal" and (
            duals.no_next.any() or not self._holds_at(nodes.supporting, highest)
        ):
            return None
        flow_value = network.flow_value(duals.supporting[first:])
        return self.folded.unfold_prices(Prices(duals.of(np.arange(first)), nodes, flow_value))


def burning(grid: Grid) -> Grid:
    return replace(grid, curves=grid.curves.chords())
