"""D.16 for the fast path: the feasible set of `constraints/transmission.py`, in fewer rows.

The rules write each loss curve as a convex combination of points. This module uses the incremental
(segment) form instead. A line's flow is its curve's first point, plus a bounded column for each
segment, plus overflow, less underflow. Its loss follows from the segments' slopes. Most lines then
need only the row that ties the flow to the angles, because a rating at the end of the curve becomes
a bound and a cost. Any other rating keeps its row, and `chords` gives lazy rows that cap the loss.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from openswem.engine import algebra
from openswem.engine.grid import BASE_MVA, Grid
from openswem.engine.numerics import Floats, Indices, Mask
from openswem.engine.program import Program
from openswem.engine.solving.highs import AT_HIGH, AT_LOW, BASIC, Basis
from openswem.engine.solving.marginal_costs import unused_penalties
from openswem.engine.solving.matrix import Columns, Rows, injections


@dataclass(frozen=True)
class NodePenalties:
    """Each node's sheddable load, and its penalties in $/MWh."""

    sheddable_mw: Floats
    deficit: Floats  # for a deficit above the sheddable load
    excess: Floats
    extra_loss_mw: Floats  # the non-physical loss that its eliminated lines could add


class Owners(NamedTuple):
    """The node or line to which each column or row of a block belongs."""

    kind: Literal["node", "line"]
    numbers: Indices
    parts: Indices | int = 0  # distinguishes the columns of one owner


class Entries:
    """Collects the entries of a sparse matrix."""

    def __init__(self) -> None:
        self._parts: list[tuple[Indices, Indices, Floats]] = []

    def put(self, rows: Indices, columns: Indices, values: Floats | float) -> None:
        self._parts.append((rows, columns, np.full(len(rows), values, dtype=float)))

    def to_arrays(self) -> tuple[Indices, Indices, Floats]:
        rows, columns, values = map(np.concatenate, zip(*self._parts, strict=True))
        return rows, columns, values


class CompactNetwork:
    """The network's columns and rows, with the node balances as its first rows.

    Its columns are numbered from `first_column`, after those of the facilities.
    """

    def __init__(
        self, program: Program, grid: Grid, penalties: NodePenalties, first_column: int
    ) -> None:
        self.program, self.grid = program, grid
        self.width = first_column
        self._columns: list[Columns] = []
        self._bounds: list[tuple[Floats, Floats]] = []
        self._column_owners: list[Owners] = []
        self._row_owners: list[Owners] = []
        self._direct = Entries()  # rows by columns
        self._per_flow = Entries()  # rows by lines
        self._limits: list[tuple[int, Indices, Indices]] = []  # direction, lines and rows
        self._equations: list[Indices] = []  # equations that give the value of a basic column
        self._defined: list[Indices] = []  # those columns

        self._add_flow_columns()
        self._balance_nodes(penalties)
        self._follow_angles()
        self._report_flows()
        self._value_rows = self._height
        self._limit_flows()
        self._assemble()

    @property
    def _height(self) -> int:
        return sum(len(low) for low, _ in self._bounds)

    def _new_columns(self, columns: Columns, owners: Owners) -> Indices:
        self._columns.append(columns)
        self._column_owners.append(owners)
        self.width += len(columns)
        return np.arange(self.width - len(columns), self.width)

    def _new_rows(self, low: Floats, high: Floats, owners: Owners) -> Indices:
        self._bounds.append((low, high))
        self._row_owners.append(owners)
        return np.arange(self._height - len(low), self._height)

    def _add_flow_columns(self) -> None:
        """Add each line's segment columns, and its penalised overflow and underflow."""
        grid, curves = self.grid, self.grid.curves
        width, penalty = curves.width_mw, self.program.penalties["line"]
        self._segment_line, self._segment_number = np.nonzero(width)
        self._segments = self._new_columns(
            Columns.of(len(self._segment_line), high=width[width > 0]),
            Owners("line", self._segment_line, self._segment_number),
        )
        # Past a curve's end, flow pays for D.16.3.1, and for D.16.2 too if the rating is there.
        self._ends_forward = curves.exists & (curves.flow_mw[:, -1] == grid.forward_limit_mw)
        self._ends_reverse = curves.exists & (curves.flow_mw[:, 0] == -grid.reverse_limit_mw)
        self._overflow = self._new_columns(
            Columns.of(
                len(width),
                cost=penalty * curves.exists * (1 + self._ends_forward),
                low=np.where(curves.exists, 0.0, -np.inf),  # with no curve, this is the whole flow
            ),
            Owners("line", np.arange(len(width))),
        )
        self._curved = np.flatnonzero(curves.exists)
        self._underflow = self._new_columns(
            Columns.of(len(self._curved), cost=penalty * (1 + self._ends_reverse[self._curved])),
            Owners("line", self._curved),
        )

    def _balance_nodes(self, penalties: NodePenalties) -> None:
        """Add the node balances (D.16.1). Only a node in a security constraint needs D.16.1.1."""
        program, grid = self.program, self.grid
        every_node = Owners("node", np.arange(len(grid.island)))
        nodes = self._new_rows(grid.fixed_load_mw, grid.fixed_load_mw, every_node)
        self._direct.put(*injections(program, grid))

        bidding = grid.nodes(program.shed)
        is_loaded = penalties.sheddable_mw > 0
        is_loaded[bidding] = False
        loaded = np.flatnonzero(is_loaded)
        penalty = program.parameters.deficit_penalty
        shed = self._new_columns(
            Columns.of(len(loaded), penalty, 0, penalties.sheddable_mw[loaded]),
            Owners("node", loaded),
        )
        self._shedding = np.append(loaded, bidding)
        self._shed = np.append(shed, algebra.columns(program.shed.values()))
        self._last_resort = self._new_columns(Columns.of(len(nodes), penalties.deficit), every_node)
        self._excess = self._new_columns(Columns.of(len(nodes), penalties.excess), every_node)
        self._direct.put(loaded, shed, 1)
        self._direct.put(nodes, self._last_resort, 1)
        self._direct.put(nodes, self._excess, -1)
        feeders = np.flatnonzero(penalties.extra_loss_mw > 0)
        extra_loss = Columns.of(len(feeders), high=penalties.extra_loss_mw[feeders])
        self._direct.put(feeders, self._new_columns(extra_loss, Owners("node", feeders)), -1)

        secured = grid.nodes(program.net_injection)
        named = algebra.columns(program.net_injection.values())
        outflow = nodes.copy()
        outflow[secured] = self._new_rows(
            np.zeros(len(secured)), np.zeros(len(secured)), Owners("node", secured)
        )
        self._direct.put(secured, named, -1)
        self._direct.put(outflow[secured], named, 1)
        lines = np.flatnonzero(grid.start != grid.end)
        for end, sign in ((grid.start, -1), (grid.end, 1)):
            self._per_flow.put(outflow[end[lines]], lines, sign)
        # The loss coefficients of those entries, which are the first in `_per_flow`.
        self._per_loss = np.full(2 * len(lines), -0.5)
        self._equations += [nodes[grid.island != nodes], outflow[secured]]
        self._defined.append(named)

    def _follow_angles(self) -> None:
        """Add the angles, and the rows that tie each flow to them (D.16.2.3, D.16.2.4)."""
        grid = self.grid
        free = grid.island != np.arange(len(grid.island))
        reach = np.where(free, np.inf, 0.0)
        angles = self._new_columns(
            Columns.of(len(free), low=-reach, high=reach), Owners("node", np.arange(len(free)))
        )
        shift = -BASE_MVA * grid.shift_rad
        rows = self._new_rows(shift, shift, Owners("line", np.arange(len(shift))))
        self._per_flow.put(rows, np.arange(len(rows)), grid.impedance_pu)
        self._direct.put(rows, angles[grid.start], -1.0 * (grid.start != grid.end))
        self._direct.put(rows, angles[grid.end], 1.0 * (grid.start != grid.end))
        self._equations.append(rows)
        self._defined.append(angles[free])

    def _report_flows(self) -> None:
        """Add the rows that define the flow variables which security constraints use."""
        flows = self.program.line_flow
        lines = self.grid.lines(flows)
        columns = algebra.columns(flows.values())
        rows = self._new_rows(np.zeros(len(lines)), np.zeros(len(lines)), Owners("line", lines))
        self._per_flow.put(rows, lines, 1)
        self._direct.put(rows, columns, -1)
        self._equations.append(rows)
        self._defined.append(columns)

    def _limit_flows(self) -> None:
        """Add a row for each rating that is not at the end of a curve (D.16.2.1, D.16.2.2)."""
        for sign, limit, ends in (
            (1, self.grid.forward_limit_mw, self._ends_forward),
            (-1, self.grid.reverse_limit_mw, self._ends_reverse),
        ):
            lines = np.flatnonzero(np.isfinite(limit) & ~ends)
            owners = Owners("line", lines)
            rows = self._new_rows(np.full(len(lines), -np.inf), limit[lines], owners)
            excess = self._new_columns(
                Columns.of(len(lines), self.program.penalties["line"]), owners
            )
            self._per_flow.put(rows, lines, sign)
            self._direct.put(rows, excess, -1)
            self._limits.append((sign, lines, rows))

    def _assemble(self) -> None:
        """Build the matrix, substituting the segment columns for each row's flows and losses."""
        curves, lines = self.grid.curves, np.arange(len(self.grid.start))
        owners = np.concatenate([self._segment_line, lines, self._curved])
        columns = np.concatenate([self._segments, self._overflow, self._underflow])
        signs = np.where(np.arange(len(owners)) < len(owners) - len(self._curved), 1.0, -1.0)
        slopes = curves.slope[self._segment_line, self._segment_number]
        unbounded = np.zeros((2, len(lines)))
        self._flow = Rows.of(owners, columns, signs, *unbounded)
        self._loss = Rows.of(self._segment_line, self._segments, slopes, *unbounded)

        rows, owners, per_flow = self._per_flow.to_arrays()
        per_loss = np.concatenate([self._per_loss, np.zeros(len(rows) - len(self._per_loss))])
        slope_of = np.bincount(self._segments, slopes, self.width)
        parts = self._flow.take(owners)
        term = parts.entry_rows
        weights = per_flow[term] * parts.weights + per_loss[term] * slope_of[parts.columns]
        self._direct.put(rows[term], parts.columns, weights)
        first = per_flow * curves.flow_mw[owners, 0] + per_loss * curves.first_loss_mw[owners]
        offset = np.bincount(rows, first, self._height)
        low, high = map(np.concatenate, zip(*self._bounds, strict=True))
        self.columns = Columns.join(*self._columns)
        self.rows = Rows.of(*self._direct.to_arrays(), low - offset, high - offset)

    def chords(self) -> Rows:
        """Return the lazy rows that keep each loss under its curve's chord, as D.16.3.3 does.

        Without them, segments filled out of order could exceed the chord.
        """
        curves = self.grid.curves
        width = curves.width_mw
        bend = np.where(width > 0, curves.slope - curves.chords().slope, 0.0)
        sharpest = np.abs(bend).max(axis=1)
        bent = ((width > 0).sum(axis=1) > 1) & (sharpest > 0)
        self._bent = np.flatnonzero(bent)
        kept, count = bent[self._segment_line], int(bent.sum())
        lines, numbers = self._segment_line[kept], self._segment_number[kept]
        # Scaled to MW of flow, since a slope can be small enough to vanish in a tolerance.
        weights = bend[lines, numbers] / sharpest[lines]
        rows = bent.cumsum()[lines] - 1
        return Rows.of(
            rows, self._segments[kept], weights, np.full(count, -np.inf), np.zeros(count)
        )

    def keys(self, nodes: Indices, lines: Indices) -> tuple[Indices, Indices, Indices]:
        """Return ids for the columns, rows and chords that do not depend on the radial reduction.

        `nodes` and `lines` give the number of each node and line in the unreduced grid.
        """
        original_numbers = {"node": nodes, "line": lines}

        def numbered(blocks: list[Owners]) -> Indices:
            return np.concatenate(
                [
                    (block << 52) + (original_numbers[kind][numbers] << 20) + parts
                    for block, (kind, numbers, parts) in enumerate(blocks)
                ]
            )

        return numbered(self._column_owners), numbered(self._row_owners), lines[self._bent]

    def basis(self, flow_mw: Floats, is_full: Mask, unbalanced: Floats | None = None) -> Basis:
        """Return a starting basis for flows near these, with the `is_full` lines at a limit.

        The flow variables of security constraints are basic. So is each island's balance row,
        unless `unbalanced` gives the imbalances by reference node: positive for a deficit and
        negative for a surplus.
        """
        grid, points = self.grid, self.grid.curves.flow_mw
        lines, numbers = self._segment_line, self._segment_number
        flow = np.clip(flow_mw, points[:, 0], np.nextafter(points[:, -1], -np.inf))[lines]
        columns, rows = np.full(self.width, AT_LOW), np.full(len(self.rows), BASIC)
        passed, reached = points[lines, numbers + 1] <= flow, points[lines, numbers] <= flow
        columns[self._segments] = np.where(passed, AT_HIGH, np.where(reached, BASIC, AT_LOW))
        columns[self._overflow[~grid.curves.exists]] = BASIC
        columns[np.concatenate(self._defined)] = BASIC
        rows[np.concatenate(self._equations)] = AT_LOW

        forward = flow_mw > sum(np.nan_to_num(end / 2) for end in grid.flow_range_mw())
        by_row = np.zeros(len(forward), dtype=bool)
        for sign, limited, limit_rows in self._limits:
            binds = (is_full & (forward == (sign > 0)))[limited]
            rows[limit_rows[binds]], by_row[limited[binds]] = AT_HIGH, True
        at_end = (is_full & ~by_row)[lines]
        columns[self._segments[at_end]] = np.where(forward[lines[at_end]], AT_HIGH, AT_LOW)
        if unbalanced is not None:
            rows[: len(grid.island)][grid.live] = AT_LOW
            columns[self._excess[unbalanced < 0]] = BASIC
            for island in np.flatnonzero(unbalanced > 0):
                columns[self._shed[grid.island[self._shedding] == island][:1]] = BASIC
        return Basis(columns, rows)

    def flow_range_mw(self, columns: Columns, row_low: Floats) -> tuple[Floats, Floats]:
        """Return the range of each flow under these bounds on the segments and network rows."""
        minimum, maximum = self.grid.flow_range_mw()
        curves, count = self.grid.curves, len(minimum)
        for ends, bounds in (minimum, columns.low), (maximum, columns.high):
            filled = np.bincount(self._segment_line, bounds[self._segments], count)
            np.clip(curves.flow_mw[:, 0] + filled, minimum, maximum, out=ends, where=curves.exists)
        for sign, limited, limit_rows in self._limits:
            fixed = limited[np.isfinite(row_low[limit_rows])]
            minimum[fixed] = maximum[fixed] = (maximum if sign > 0 else minimum)[fixed]
        return minimum, maximum

    def quantities(self, values: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Return the flows, losses, deficits, last-resort deficits and excesses of a `Schedule`."""
        curves, last_resort = self.grid.curves, values[self._last_resort]
        flow = curves.flow_mw[:, 0] + self._flow.activity(values)
        loss = curves.first_loss_mw + self._loss.activity(values)
        shed = np.bincount(self._shedding, values[self._shed], len(last_resort))
        return flow, loss, shed + last_resort, last_resort, values[self._excess]

    def losses_and_flows(self, flow_weights: Floats) -> Floats:
        """Return the costs that minimise the total loss plus a weighted sum of the flows."""
        losses = self._loss.transpose_times(np.ones(len(flow_weights)), self.width)
        return losses + self._flow.transpose_times(flow_weights, self.width)

    def circulation(self) -> Floats:
        """Return the costs that minimise flow on zero-impedance lines, to remove loop flows."""
        grid = self.grid
        notional = grid.impedance_pu == 0
        lines, numbers = self._segment_line, self._segment_number
        middle = grid.curves.flow_mw[lines, numbers] + grid.curves.width_mw[lines, numbers] / 2
        costs = np.zeros(self.width)
        costs[self._segments] = notional[lines] * np.sign(middle)
        return costs

    def unused_penalties(self, values: Floats) -> Indices:
        """Return the penalty columns whose use would start a new shortfall or violation."""
        is_penalty = np.ones(self.width, dtype=bool)
        is_penalty[: len(self.program.costs)] = False
        is_penalty[self.width - len(self.columns) :] = self.columns.cost > 0
        is_penalty[self._excess], is_penalty[self._shed] = True, False
        islands = self.grid.island[self._shedding]
        return unused_penalties(
            self.program, values, np.flatnonzero(is_penalty), self._shed, islands
        )

    def flow_value(self, duals: Floats) -> Floats:
        """Return the saving from one more MW of each line's forward flow, ignoring its losses."""
        rows, lines, weights = self._per_flow.to_arrays()
        worth = weights * duals[rows] * (rows < self._value_rows)
        return np.bincount(lines, worth, len(self.grid.start)).astype(float)
