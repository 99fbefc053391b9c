"""The dispatch LP with the network reduced to loss factors and PTDFs.

Each island has one balance row, in which each node counts by its loss factor. A line gets a row of
power transfer distribution factors (PTDFs) only once it is overloaded (constraint generation).
Losses are linearised around a guess at the flows, and linearised again until they converge.

The solution usually serves as a warm start for `full_lp`. It can be exact by itself if no loss
depends on flow, or if every price is zero, so that losses cost nothing.
`ConvergedReducedLP.is_exact` has the full conditions.
"""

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
from openswem.engine.solving.highs import ZERO_DUAL, Basis, HighsLP, TimeBudget, generic_weights
from openswem.engine.solving.marginal_costs import (
    DirectionalLP,
    Duals,
    price_rows,
    unused_penalties,
)
from openswem.engine.solving.matrix import Columns, Rows, injections
from openswem.engine.solving.solution import Prices, Schedule, balance_rows
from openswem.faults import CannotProceed

NOTIONAL_PU = 1e-9  # a tiny impedance that determines the flow in a loop of notional lines

EXACT_MW = 1e-9
MAX_NEW_LINES = 60  # per round, worst first: relieving those often relieves others
MAX_ENTRIES = 300_000  # above this, dense PTDF rows are slower than the full LP

PRICE_MARGIN = 1e-6  # $/MWh


# Periods on one network share its loss curves. Without losses, they also share its LU factors.
_lossless: "WeakKeyDictionary[LossCurves, PowerFlow]" = WeakKeyDictionary()


def linearise_power_flow(grid: Grid, flow_mw: Floats, from_below: Mask) -> "PowerFlow":
    """Return the power flow with its losses linearised around these flows.

    Raises `RuntimeError` if negative reactances make the system singular.
    """
    if not grid.is_lossy:
        if (known := _lossless.get(grid.curves)) is None:
            known = _lossless[grid.curves] = PowerFlow(grid, flow_mw, np.zeros(len(flow_mw)))
        return known
    slope = np.where(from_below, grid.curves.slope_below(flow_mw), grid.curves.slope_above(flow_mw))
    return PowerFlow(grid, flow_mw, slope)


class PowerFlow:
    """The LU-factorised DC power flow equations, with each line's loss on one linear segment.

    The unknowns are the nodes' angles, followed by the flows on zero-impedance lines. A reference
    node's angle is zero, so its unknown is its island's imbalance instead.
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
        """Return the line flows, and the unknowns, which include each island's imbalance."""
        known = np.zeros(self._size)
        known[: self._nodes] = injection_mw - self._drawn_mw
        unknown = self._factors.solve(known)
        return self._shifted_mw + (self._weights * unknown[self._unknowns]).sum(axis=0), unknown

    def sensitivities(self, references: Indices, lines: Indices) -> Floats:
        """Return these islands' loss factors and these lines' PTDFs, with a column per node."""
        wanted = np.zeros((self._size, len(references) + len(lines)), order="F")
        wanted[references, np.arange(len(references))] = 1.0
        columns = len(references) + np.arange(len(lines))
        for unknowns, weights in zip(self._unknowns, self._weights, strict=True):
            wanted[unknowns[lines], columns] += weights[lines]
        by_node: Floats = self._factors.solve(wanted, "T")  # type: ignore[call-overload]
        return by_node[: self._nodes].T


class ReductionFailed(Exception):
    """The reduced LP has no solution, or has grown too large to be worth solving."""


class FacilityLP(NamedTuple):
    """The facilities' part of the LP, perhaps with changed bounds and costs, or with additions."""

    columns: Columns
    rows: Rows
    flow_range_mw: tuple[Floats, Floats]
    basis: Basis | None = None


class IslandPenalties(NamedTuple):
    """The costs of each island's three imbalance columns. None fixes a column at zero."""

    deficit: float | None = None
    surplus: float | None = None
    extra_loss: float | None = None  # non-physical losses, spread over the lines as D.16.3 allows


class ReducedNetworkLP:
    """The facilities' LP plus dense rows for the islands, security constraints and monitored lines.

    The rows are in that order. The columns are the facilities', followed by the islands' deficits,
    surpluses and non-physical losses.
    """

    def __init__(
        self,
        program: Program,
        grid: Grid,
        facilities: FacilityLP,
        costs: IslandPenalties,
        budget: TimeBudget,
    ) -> None:
        self.program, self.grid, self.facilities = program, grid, facilities
        self._costs, self._budget, self._basis = costs, budget, facilities.basis
        self._nodes, self._injectors, self._signs = injections(program, grid)
        self.references = np.flatnonzero(grid.live & (grid.island == np.arange(len(grid.island))))
        self._security_lines = grid.lines(program.line_flow)
        self._security_nodes = grid.nodes(program.net_injection)
        self._has_extra_losses = costs.extra_loss is not None and grid.is_lossy
        self.monitored: Indices = np.zeros(0, dtype=np.intp)

    def iterate_losses(self, flow_mw: Floats, rounds: int) -> bool:
        """Linearise the losses and solve, up to `rounds` times. Return whether they converged."""
        for done in range(rounds):
            if done:
                flow_mw, self._basis = self.flow_mw, self.model.basis()
            self._load(flow_mw)
            self.solve()
            if not self.grid.is_lossy:
                return True
            curves, loss_mw = self.grid.curves, self.loss_mw
            min_mw = max_mw = curves.loss_at(self.flow_mw)
            if self.imbalance_mw[2].any():
                max_mw = curves.chords().loss_at(self.flow_mw)
            if ((min_mw - EXACT_MW < loss_mw) & (loss_mw < max_mw + EXACT_MW)).all():
                return True
        return False

    def _load(self, flow_mw: Floats) -> None:
        """Build the LP in HiGHS, with the losses linearised around these flows."""
        grid, program, islands = self.grid, self.program, len(self.references)
        self._linearise_losses(flow_mw)
        self._unloaded_mw, imbalance_mw = self.power_flow.solve(-grid.fixed_load_mw)
        # The coefficient of each node's injection in each of the network's rows.
        self.by_node = self.power_flow.sensitivities(self.references, self._security_lines)
        at_rest = np.concatenate(
            [imbalance_mw[self.references], self._unloaded_mw[self._security_lines]]
        )
        weights = self._weights(self.by_node)
        first = len(self._injectors)
        weights[:islands, first : first + 2 * islands] = np.hstack(
            [np.eye(islands), -np.eye(islands)]
        )
        if len(self._security_nodes):
            named = 1.0 * (np.arange(len(grid.island)) == self._security_nodes[:, None])
            self.by_node = np.vstack([self.by_node, named])
            weights = np.vstack([weights, self._weights(named, extra_loss=False)])
            at_rest = np.append(at_rest, -grid.fixed_load_mw[self._security_nodes])

        own = self.facilities.columns
        self._weighted = np.append(self._injectors, len(own) + np.arange(3 * islands))
        reported = algebra.columns((*program.line_flow.values(), *program.net_injection.values()))
        weights = np.hstack([weights, -np.eye(len(weights), len(reported), -islands)])
        places = np.append(self._weighted, reported)
        rows = [self.facilities.rows, Rows.dense(weights, places, -at_rest, -at_rest)]
        if len(self.monitored):
            rows.append(self._limit_rows(self.monitored))
        costs = np.repeat([cost or 0.0 for cost in self._costs], islands)
        max_mw = np.repeat([0.0 if cost is None else np.inf for cost in self._costs], islands)
        max_mw[2 * islands :] = self.max_extra_loss_mw
        columns = Columns.join(own, Columns.of(len(costs), costs, high=max_mw))
        self.model = HighsLP.load(columns, Rows.stack(*rows), self._budget)
        if self._basis:
            self.model.warm_start(self._basis)

    def _linearise_losses(self, flow_mw: Floats) -> None:
        grid, (min_mw, max_mw) = self.grid, self.facilities.flow_range_mw
        flow_mw = np.minimum(np.maximum(flow_mw, min_mw), max_mw)
        try:
            self.power_flow = linearise_power_flow(grid, flow_mw, flow_mw >= max_mw - TOLERANCE_MW)
        except RuntimeError:
            raise ReductionFailed from None
        self.base_flow_mw, self.max_extra_loss_mw = flow_mw, np.zeros(len(self.references))
        # Each line takes a share of its island's extra loss, by the room under its chord.
        if self._has_extra_losses:
            room_mw = grid.curves.chords().loss_at(flow_mw) - self.power_flow.loss_mw(flow_mw)
            room_mw[room_mw < TOLERANCE_MW] = 0.0
            by_island = np.bincount(grid.island[grid.start], room_mw, len(grid.island))
            self._extra_loss_by_line = (
                room_mw / np.maximum(by_island, EXACT_MW)[grid.island[grid.start]]
            )
            self._extra_loss_by_node = grid.at_ends(self._extra_loss_by_line / 2)
            self.max_extra_loss_mw[:] = by_island[self.references]

    def _weights(self, by_node: Floats, *, extra_loss: bool = True) -> Floats:
        """Convert coefficients by node to coefficients on the injecting and the island columns."""
        own = np.zeros((len(by_node), 3 * len(self.references)))
        if self._has_extra_losses and extra_loss:
            drawn = self._extra_loss_by_node[:, None] * (
                self.grid.island[:, None] == self.references
            )
            own[:, 2 * len(self.references) :] = -by_node @ drawn
        return np.hstack([by_node[:, self._nodes] * self._signs, own])

    def _limit_rows(self, lines: Indices) -> Rows:
        by_node = self.power_flow.sensitivities(lines[:0], lines)
        self.by_node = np.vstack([self.by_node, by_node])
        low, high = (
            ends[lines] - self._unloaded_mw[lines] for ends in self.facilities.flow_range_mw
        )
        return Rows.dense(self._weights(by_node), self._weighted, low, high)

    def solve(self) -> Floats:
        """Solve, adding a PTDF row for each overloaded line, and return the optimal values."""
        min_mw, max_mw = self.facilities.flow_range_mw
        while self._has_optimum():
            self._update_flows(self.model.values)
            self.overload_mw = np.maximum(self.flow_mw - max_mw, min_mw - self.flow_mw)
            self.overload_mw[self.monitored] = -np.inf
            lines = np.flatnonzero(self.overload_mw > EXACT_MW)
            if not len(lines) or not self.is_balanced:
                return self.model.values
            lines = lines[np.argsort(-self.overload_mw[lines], kind="stable")[:MAX_NEW_LINES]]
            self.monitored = np.concatenate([self.monitored, lines])
            if len(self.monitored) * len(self._injectors) > MAX_ENTRIES:
                break
            self.model.add(self._limit_rows(lines))
        raise ReductionFailed

    def _has_optimum(self) -> bool:
        try:
            return self.model.solve()
        except CannotProceed:  # with dense rows, HiGHS may fail to prove infeasibility
            return False

    def _update_flows(self, values: Floats) -> None:
        """Compute the flows and losses that follow from the LP's injections."""
        grid, island = self.grid, self.grid.island
        self.imbalance_mw = values[len(self.facilities.columns) :].reshape(3, -1)
        self.is_balanced = bool(self.imbalance_mw[:2].sum() < TOLERANCE_MW)
        deficit, surplus, extra_loss = self.imbalance_mw
        supplied = np.bincount(self._nodes, self._signs * values[self._injectors], len(island))
        injected, nonphysical_mw = supplied - grid.fixed_load_mw, np.zeros(len(grid.start))
        if not self.is_balanced:  # spread over the load, so that the flows stay plausible
            size = np.abs(grid.fixed_load_mw) + TOLERANCE_MW
            short_mw = np.bincount(self.references, deficit - surplus, len(island))
            injected += size * short_mw[island] / np.bincount(island, size)[island]
        if self._has_extra_losses:
            extra_loss_mw = np.bincount(self.references, extra_loss, len(island))[island]
            injected -= self._extra_loss_by_node * extra_loss_mw
            nonphysical_mw = self._extra_loss_by_line * extra_loss_mw[grid.start]
        self.flow_mw, _ = self.power_flow.solve(injected)
        self.loss_mw = self.power_flow.loss_mw(self.flow_mw) + nonphysical_mw

    def basis_without_lines(self) -> Basis:
        columns, rows = self.model.basis()
        return Basis(columns, rows[: len(rows) - len(self.monitored)])

    def nodal_prices(self) -> Floats:
        prices: Floats = self.model.row_duals()[len(self.facilities.rows) :] @ self.by_node
        return prices


class ConvergedReducedLP:
    """A reduced LP whose losses have converged, with the interface of a `FullNetworkLP`."""

    def __init__(self, reduced: ReducedNetworkLP) -> None:
        self.reduced, self.model, self.grid = reduced, reduced.model, reduced.grid
        self._first_row = len(reduced.facilities.rows)

    def is_exact(self) -> bool:
        """Return whether this optimum is provably that of the full LP, which is then not built."""
        reduced, duals = self.reduced, self.model.row_duals()[self._first_row :]
        if not reduced.is_balanced or reduced.program.net_injection:
            return False
        if not self.grid.is_lossy:
            return self._is_within_penalties(duals) and not self.grid.has_notional_loop()
        return bool((np.abs(duals) < ZERO_DUAL).all())

    def _is_within_penalties(self, duals: Floats) -> bool:
        """Return whether, at these duals, none of the omitted penalty columns would be used."""
        program, prices = self.reduced.program, duals @ self.reduced.by_node
        congestion = duals[len(duals) - len(self.reduced.monitored) :]
        return bool(
            prices.min() > PRICE_MARGIN - program.parameters.excess_penalty
            and prices.max() < program.parameters.deficit_penalty - PRICE_MARGIN
            and np.abs(congestion).max(initial=0.0) < program.penalties["line"] - PRICE_MARGIN
        )

    def schedule(self) -> Schedule:
        return reduced_schedule(self.reduced, len(self.reduced.facilities.columns))

    def loss_prices(self) -> Floats:
        return self.grid.mean_of_ends(self.reduced.nodal_prices())

    def optimal_face(self) -> FacilityLP:
        reduced, (columns, rows) = self.reduced, self.model.optimal_face()
        minimum, maximum = (ends.copy() for ends in reduced.facilities.flow_range_mw)
        full = reduced.monitored[(rows.low == rows.high)[len(rows) - len(reduced.monitored) :]]
        minimum[full] = maximum[full] = reduced.flow_mw[full]
        own = columns.first(len(reduced.facilities.columns))
        return FacilityLP(own, rows.first(self._first_row), (minimum, maximum))

    def prices(self) -> Prices | None:
        """Return the prices, or None if degeneracy means that a dual may not price the next MW.

        This overwrites the LP's bounds, so the LP cannot be solved again.
        """
        reduced, model, first = self.reduced, self.model, self._first_row
        program, nothing = reduced.program, reduced.monitored[:0]
        demand = np.zeros(len(model.rows))
        demand[first:] = reduced.by_node @ (generic_weights(len(self.grid.live)) * self.grid.live)
        is_tight = (reduced.overload_mw > -TOLERANCE_MW).any()
        if is_tight or len(DirectionalLP(model, nothing).moved_off_bounds(demand)):
            return None
        next_mw, duals = reduced.nodal_prices(), Duals.unique(model.row_duals())
        if priced := balance_rows(program):
            penalties = np.arange(len(program.costs), len(model.columns) - len(reduced.references))
            penalties = np.append(penalties, columns(program.shed.values()))
            unused = unused_penalties(program, model.values, penalties, nothing, nothing)
            duals = price_rows(model, priced, unused)
            if not self._is_within_penalties(duals.supporting[first:]):
                return None
        flow_value = np.zeros(len(self.grid.start))
        flow_value[reduced.monitored] = -duals.supporting[len(demand) - len(reduced.monitored) :]
        nodes = Duals.unique(next_mw)._replace(
            supporting=duals.supporting[first:] @ reduced.by_node
        )
        return Prices(duals.of(np.arange(first)), nodes, flow_value)


def reduced_schedule(reduced: ReducedNetworkLP, width: int) -> Schedule:
    none = np.zeros(len(reduced.grid.island))
    values = reduced.model.values[:width]
    return Schedule(values, reduced.flow_mw, reduced.loss_mw, none, none, none)
