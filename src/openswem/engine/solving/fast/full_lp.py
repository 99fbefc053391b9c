"""The full LP: the facilities' rows followed by the nodal network of `compact_network`.

It can be built in four forms (`Form`). Three of them are smaller than the complete one, but are
exact only at certain prices, so `solve` reports whether the prices found prove the form exact.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats, Indices, Mask
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.equal_optima import flow_weights, losses_can_vary, maximise_purchases
from openswem.engine.solving.fast.compact_network import CompactNetwork
from openswem.engine.solving.fast.radial_reduction import RadialReduction
from openswem.engine.solving.fast.reduced_lp import FacilityLP, ReducedNetworkLP
from openswem.engine.solving.fast.tie_breaking import TieBreaker
from openswem.engine.solving.highs import (
    AT_HIGH,
    BASIC,
    ZERO_DUAL,
    Basis,
    HighsLP,
    TimeBudget,
    crash_basis,
)
from openswem.engine.solving.marginal_costs import price_rows
from openswem.engine.solving.matrix import Columns, ProgramMatrix, Rows
from openswem.engine.solving.solution import Prices, Schedule, balance_rows
from openswem.engine.solving.successive_lp import solve_successive_lps

# complete: every node and line. Only this form is always exact.
# radial_positive: radial branches are eliminated, which assumes positive prices.
# radial_signed: radial branches are eliminated, and prices may have either sign.
# max_loss: every line has its maximum loss, as it does when all prices are negative.
Form = Literal["complete", "radial_positive", "radial_signed", "max_loss"]


class FullNetworkLP:
    """The dispatch LP with a balance row for each node that its form keeps."""

    def __init__(
        self,
        program: Program,
        matrix: ProgramMatrix,
        grid: Grid,
        budget: TimeBudget,
        form: Form,
        removable: Mask | None = None,
    ) -> None:
        """A radial form eliminates every node that it can, or only the `removable` ones."""
        if removable is None:
            removable = np.full(len(grid.island), form in ("radial_positive", "radial_signed"))
        self.removable = removable
        self.program, self.matrix, self.true_grid, self.form = program, matrix, grid, form
        self.grid = with_max_losses(grid) if form == "max_loss" else grid
        self.radial = radial = RadialReduction(
            program, self.grid, removable, allow_extra_losses=form == "radial_signed"
        )
        self.network = network = CompactNetwork(
            program, radial.grid, radial.penalties, len(matrix.columns)
        )
        self._first_row = len(matrix.rows)
        self._node_rows = self._first_row + np.arange(len(radial.grid.island))
        columns = Columns.join(matrix.columns, network.columns)
        rows = Rows.stack(matrix.rows, network.rows)
        self.model = HighsLP.load(columns, rows, budget, network.chords())
        if form == "radial_signed":
            self.model.skip_scaling()

    def warm_start(self, reduced: ReducedNetworkLP | None) -> None:
        """Set the basis from a solved reduced LP or, with none, from zero flow and output."""
        width, lines, grid = len(self.matrix.columns), self.radial.kept_lines, self.grid
        is_full = np.zeros(len(lines), dtype=bool)
        if reduced is None:
            columns, rows = self.network.basis(np.zeros(lines.sum()), is_full[lines])
            own_columns, own_rows = crash_basis(self.program, self.matrix)
            own_columns[columns[:width] == BASIC] = BASIC
        else:
            own_columns, own_rows = reduced.model.basis()
            is_full[reduced.monitored] = own_rows[len(own_rows) - len(reduced.monitored) :] != BASIC
            deficit, surplus, _ = own_columns[width:].reshape(3, -1) == BASIC
            unbalanced = np.zeros(len(grid.island))
            unbalanced[reduced.references] = 1.0 * deficit - surplus
            unbalanced = unbalanced[grid.island][self.radial.kept_nodes]
            unbalanced[self.radial.grid.island != np.arange(len(unbalanced))] = 0.0
            flow_mw = np.where(is_full, reduced.flow_mw, reduced.base_flow_mw)
            columns, rows = self.network.basis(flow_mw[lines], is_full[lines], unbalanced)
        columns[:width] = own_columns[:width]
        self.model.warm_start(Basis(columns, np.append(own_rows[: self._first_row], rows)))

    def continue_from(self, other: "FullNetworkLP") -> None:
        """Copy what fits of the basis of a solved LP with another reduction or other curves."""
        width, height, lines = len(self.matrix.columns), self._first_row, self.radial.kept_lines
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
        places = other.model.lazy_row_numbers
        binding = known[2][(places >= 0) & (known_rows[places] != BASIC)]
        chords = np.flatnonzero(np.isin(chord_keys, binding))
        self.model.add_lazy_rows(chords)
        self.model.warm_start(Basis(columns, np.append(rows, np.full(len(chords), AT_HIGH))))

    def _keys(self) -> tuple[Indices, Indices, Indices]:
        radial = self.radial
        return self.network.keys(*map(np.flatnonzero, (radial.kept_nodes, radial.kept_lines)))

    def still_removable(self) -> Mask:
        """Return the nodes whose elimination is exact at the prices of the last solve."""
        inexact_feeders = self.radial.inexact_feeders(self._prices, self._prices)
        return self.removable & ~self.radial.with_subtrees(inexact_feeders)

    def solve(self) -> bool:
        """Solve the LP, and return whether its optimum is also that of the complete form."""
        if self.program.quadratic_costs:
            solve_successive_lps(self.program, self.model, self.model.optimum)
        else:
            self.model.optimum()
        self._prices = prices = self.nodal_prices()
        return self._is_exact_at(prices, prices)

    def has_true_cost(self) -> bool:
        """Return whether a radial form's optimal cost is exact, and not only a lower bound."""
        return not self.radial.underpriced_feeders(self._prices, self._prices).any()

    def is_exact_for(self, reduced: ReducedNetworkLP) -> bool:
        """Return whether this form would be exact at the reduced LP's prices."""
        prices = reduced.nodal_prices()[self.radial.kept_nodes]
        return self._is_exact_at(prices, prices)

    def nodal_prices(self) -> Floats:
        return self.model.row_duals()[self._node_rows]

    def loss_prices(self) -> Floats:
        """Return the cost of a MW of each line's loss. For an eliminated line, only the sign."""
        has_max_loss = self.radial.with_subtrees(self._prices < 0)[self.grid.start]
        prices = np.where(has_max_loss, -np.inf, np.inf)
        prices[self.radial.kept_lines] = self.radial.grid.mean_of_ends(self.nodal_prices())
        return prices

    def _is_exact_at(self, lowest: Floats, highest: Floats) -> bool:
        if self.form == "max_loss":
            grid = self.grid
            lossy = self.true_grid.curves.slope.any(axis=1)
            return bool(((highest[grid.start] + highest[grid.end])[lossy] < -ZERO_DUAL).all())
        return not self.radial.inexact_feeders(lowest, highest).any()

    def benders_cut(self) -> tuple[Floats, float, float]:
        """Return the weights, bound and scale of a Benders optimality cut from the last solve.

        For any values `x` of the facilities' columns, the network's penalties are at least `scale *
        (bound - weights @ x)`. The cut is strengthened by scaling the duals up to the point at
        which a penalty would start to be paid.
        """
        model, width = self.model, len(self.matrix.columns)
        duals = model.row_duals()
        duals[: self._first_row] = 0.0
        worth, costs = (
            model.rows.transpose_times(duals, len(model.columns)),
            self.network.columns.cost,
        )
        shares = worth[width:][costs > 0] / costs[costs > 0]
        scale = 1 / min(max(shares.max(initial=0.0), 1e-9), 1.0)
        if self.is_penalised():
            scale = 1.0
        bound = costs @ model.values[width:] + worth[:width] @ model.values[:width]
        return worth[:width], float(bound), scale

    def is_penalised(self) -> bool:
        """Return whether the last solution pays any of the network's penalties."""
        width = len(self.matrix.columns)
        return bool(self.network.columns.cost @ self.model.values[width:] > TOLERANCE_MW)

    def optimal_face(self) -> FacilityLP:
        """Return the facilities' part of the optimal face, and the range of each flow on it."""
        columns, rows = self.model.optimal_face()
        width, height = len(self.matrix.columns), self._first_row
        minimum, maximum = self.grid.flow_range_mw()
        lines = self.radial.kept_lines
        minimum[lines], maximum[lines] = self.network.flow_range_mw(columns, rows.low[height:])
        return FacilityLP(columns.first(width), rows.first(height), (minimum, maximum))

    def schedule(self, values: Floats | None = None) -> Schedule:
        values = self.model.values if values is None else values
        own = values[: len(self.matrix.columns)]
        return self.radial.expand(Schedule(own, *self.network.quantities(values)), self._prices)

    def best_schedule(self, ties: TieBreaker) -> Schedule:
        """Return the optimum that the lexicographic rule in `equal_optima` chooses."""
        model, network = self.model, self.network
        if ties.exist:
            model = model.solve_on_face(*ties.with_penalties(*model.optimal_face()))
        _, flow_mw, loss_mw, *_, excess_mw = self.schedule(model.values)
        if losses_can_vary(self.true_grid, flow_mw, loss_mw, excess_mw):
            model = model.minimise_on_optimal_face(
                network.losses_and_flows(flow_weights(network.grid))
            )
        model = maximise_purchases(self.program, model)
        if self.grid.has_notional_loop():
            model = model.minimise_on_optimal_face(network.circulation())
        return self.schedule(model.values)

    def prices(self) -> Prices | None:
        """Return the prices, or None if this form is not exact for the next MW.

        This overwrites the LP's bounds, so the LP cannot be solved again.
        """
        model, network, first = self.model, self.network, self._first_row
        priced = [*balance_rows(self.program), *self._node_rows[network.grid.live].tolist()]
        duals = price_rows(model, priced, network.unused_penalties(model.values))
        nodes = duals.of(self._node_rows)
        highest = np.maximum(nodes.supporting, nodes.next_mw)
        if self.form != "complete" and (
            duals.no_next.any() or not self._is_exact_at(nodes.supporting, highest)
        ):
            return None
        flow_value = network.flow_value(duals.supporting[first:])
        return self.radial.expand_prices(Prices(duals.of(np.arange(first)), nodes, flow_value))


def with_max_losses(grid: Grid) -> Grid:
    return replace(grid, curves=grid.curves.chords())
