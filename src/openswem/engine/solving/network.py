"""D.16 for the fast path: the same feasible set as `constraints/transmission.py`, in fewer rows.

A line's flow is its curve's first point plus a bounded column for each segment, plus overflow,
less underflow. Its loss follows from the segments' slopes. So each line needs only the row that
ties its flow to the angles; a rating that ends the curve is a bound and a cost, not a row.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array

from openswem.engine import algebra
from openswem.engine.grid import BASE_MVA, Floats, Grid, Indices, Mask
from openswem.engine.islands import find_islands
from openswem.engine.program import Program
from openswem.engine.solving.matrix import Columns, Rows
from openswem.engine.solving.next_mw import unused_penalties


@dataclass(frozen=True)
class Imbalance:
    """Each node's load, and its penalties."""

    sheddable_mw: Floats
    deficit: Floats  # beyond that load
    excess: Floats


class Entries:
    """Gathers a sparse matrix."""

    def __init__(self) -> None:
        self._parts: list[tuple[Indices, Indices, Floats]] = []

    def put(self, rows: Indices, columns: Indices, values: Floats | float) -> None:
        self._parts.append((rows, columns, np.broadcast_to(values, rows.shape)))

    def matrix(self, height: int, width: int) -> csr_array:
        rows, columns, values = map(np.concatenate, zip(*self._parts, strict=True))
        return coo_array((values.astype(float), (rows, columns)), shape=(height, width)).tocsr()


class Network:
    """Its columns follow the program's, from `first_column`. Its first rows are the nodes'."""

    def __init__(
        self, program: Program, grid: Grid, imbalance: Imbalance, first_column: int
    ) -> None:
        self.program, self.grid = program, grid
        self.width = first_column
        self._columns: list[Columns] = []
        self._bounds: list[tuple[Floats, Floats]] = []
        self._direct = Entries()  # rows by columns
        self._per_flow = Entries()  # rows by lines
        self._per_loss = Entries()
        self._held: list[Indices] = []  # equations that give the value of a basic column
        self._defined: list[Indices] = []  # those columns

        self._add_flow_columns()
        self._balance_nodes(imbalance)
        self._follow_angles()
        self._report_flows()
        self._value_rows = self._height
        self._limit_flows()
        self._assemble()

    @property
    def _height(self) -> int:
        return sum(len(low) for low, _ in self._bounds)

    def _new_columns(self, columns: Columns) -> Indices:
        self._columns.append(columns)
        self.width += len(columns)
        return np.arange(self.width - len(columns), self.width)

    def _new_rows(self, low: Floats, high: Floats) -> Indices:
        self._bounds.append((low, high))
        return np.arange(self._height - len(low), self._height)

    def _add_flow_columns(self) -> None:
        grid, curves = self.grid, self.grid.curves
        width, penalty = curves.width_mw, self.program.penalties["line"]
        self._segment_line, self._segment_number = np.nonzero(width)
        self._segments = self._new_columns(
            Columns.of(len(self._segment_line), high=width[width > 0])
        )
        # Past a curve's end, flow pays for D.16.3.1, and for D.16.2 too if the rating is there.
        self._ends_forward = curves.exists & (curves.flow_mw[:, -1] == grid.forward_limit_mw)
        self._ends_reverse = curves.exists & (curves.flow_mw[:, 0] == -grid.reverse_limit_mw)
        self._overflow = self._new_columns(
            Columns.of(
                len(width),
                cost=penalty * curves.exists * (1 + self._ends_forward),
                low=np.where(curves.exists, 0.0, -np.inf),  # with no curve, this is the whole flow
            )
        )
        self._curved = np.flatnonzero(curves.exists)
        self._underflow = self._new_columns(
            Columns.of(len(self._curved), cost=penalty * (1 + self._ends_reverse[self._curved]))
        )

    def _balance_nodes(self, imbalance: Imbalance) -> None:
        """D.16.1. Only a node in a security constraint needs D.16.1.1 as a row of its own."""
        program, grid = self.program, self.grid
        nodes = self._new_rows(grid.fixed_load_mw, grid.fixed_load_mw)
        for node, terms in program.injections.items():
            variables, signs = zip(*terms, strict=True)
            row = np.full(len(terms), grid.node_number[node])
            self._direct.put(row, np.array(algebra.columns(variables)), np.array(signs, float))

        bidding = [grid.node_number[node] for node in program.shed]
        is_loaded = imbalance.sheddable_mw > 0
        is_loaded[bidding] = False
        loaded = np.flatnonzero(is_loaded)
        penalty = program.parameters.deficit_penalty
        shed = self._new_columns(
            Columns.of(len(loaded), penalty, 0, imbalance.sheddable_mw[loaded])
        )
        self._shedding = np.append(loaded, bidding).astype(np.intp)
        self._shed = np.append(shed, algebra.columns(program.shed.values())).astype(np.intp)
        self._last_resort = self._new_columns(Columns.of(len(nodes), imbalance.deficit))
        self._excess = self._new_columns(Columns.of(len(nodes), imbalance.excess))
        self._direct.put(loaded, shed, 1)
        self._direct.put(nodes, self._last_resort, 1)
        self._direct.put(nodes, self._excess, -1)

        watched = np.array([grid.node_number[node] for node in program.net_injection], np.intp)
        injections = np.array(algebra.columns(program.net_injection.values()), np.intp)
        outflow = nodes.copy()
        outflow[watched] = self._new_rows(np.zeros(len(watched)), np.zeros(len(watched)))
        self._direct.put(watched, injections, -1)
        self._direct.put(outflow[watched], injections, 1)
        lines = np.arange(len(grid.start))
        for end, sign in ((grid.start, -1), (grid.end, 1)):
            self._per_flow.put(outflow[end], lines, sign)
            self._per_loss.put(outflow[end], lines, -0.5)
        self._held += [nodes[grid.island != nodes], outflow[watched]]
        self._defined.append(injections)

    def _follow_angles(self) -> None:
        """D.16.2.3, D.16.2.4."""
        grid = self.grid
        free = grid.island != np.arange(len(grid.island))
        reach = np.where(free, np.inf, 0.0)
        angles = self._new_columns(Columns.of(len(free), low=-reach, high=reach))
        rows = self._new_rows(-BASE_MVA * grid.shift_rad, -BASE_MVA * grid.shift_rad)
        self._per_flow.put(rows, np.arange(len(rows)), grid.impedance_pu)
        self._direct.put(rows, angles[grid.start], -1)
        self._direct.put(rows, angles[grid.end], 1)
        self._held.append(rows)
        self._defined.append(angles[free])

    def _report_flows(self) -> None:
        """Gives their values to the flows that security constraints name."""
        flows = self.program.line_flow
        lines = np.array([self.grid.line_number[line] for line in flows], np.intp)
        columns = np.array(algebra.columns(flows.values()), np.intp)
        rows = self._new_rows(np.zeros(len(lines)), np.zeros(len(lines)))
        self._per_flow.put(rows, lines, 1)
        self._direct.put(rows, columns, -1)
        self._held.append(rows)
        self._defined.append(columns)

    def _limit_flows(self) -> None:
        """D.16.2.1, D.16.2.2, for the ratings that are not at the end of a curve."""
        for sign, limit, ends in (
            (1, self.grid.forward_limit_mw, self._ends_forward),
            (-1, self.grid.reverse_limit_mw, self._ends_reverse),
        ):
            lines = np.flatnonzero(np.isfinite(limit) & ~ends)
            rows = self._new_rows(np.full(len(lines), -np.inf), limit[lines])
            excess = self._new_columns(Columns.of(len(lines), self.program.penalties["line"]))
            self._per_flow.put(rows, lines, sign)
            self._direct.put(rows, excess, -1)

    def _assemble(self) -> None:
        curves, line_count, height = self.grid.curves, len(self.grid.start), self._height
        flow, loss = Entries(), Entries()
        flow.put(self._segment_line, self._segments, 1)
        flow.put(np.arange(line_count), self._overflow, 1)
        flow.put(self._curved, self._underflow, -1)
        slopes = curves.slope[self._segment_line, self._segment_number]
        loss.put(self._segment_line, self._segments, slopes)
        self._flow = flow.matrix(line_count, self.width)
        self._loss = loss.matrix(line_count, self.width)

        per_flow = self._per_flow.matrix(height, line_count)
        per_loss = self._per_loss.matrix(height, line_count)
        self._flow_worth = per_flow[: self._value_rows].T
        matrix = (
            self._direct.matrix(height, self.width) + per_flow @ self._flow + per_loss @ self._loss
        )
        offset = per_flow @ curves.flow_mw[:, 0] + per_loss @ curves.first_loss_mw
        low, high = map(np.concatenate, zip(*self._bounds, strict=True))
        self.columns = Columns.join(*self._columns)
        self.rows = Rows(csr_array(matrix), low - offset, high - offset)

    def chords(self) -> Rows:
        """D.16.3.3 keeps a loss under its curve's chord; segments filled out of turn would not."""
        curves = self.grid.curves
        width = curves.width_mw
        chord = (width * curves.slope).sum(axis=1) / np.maximum(width.sum(axis=1), 1e-300)
        bend = np.where(width > 0, curves.slope - chord[:, None], 0.0)
        sharpest = np.abs(bend).max(axis=1)
        bent = ((width > 0).sum(axis=1) > 1) & (sharpest > 0)
        kept = bent[self._segment_line]
        lines, numbers = self._segment_line[kept], self._segment_number[kept]
        entries, count = Entries(), int(bent.sum())
        # Scaled to MW of flow, since a slope can be small enough to vanish in a tolerance.
        entries.put(
            bent.cumsum()[lines] - 1, self._segments[kept], bend[lines, numbers] / sharpest[lines]
        )
        return Rows(entries.matrix(count, self.width), np.full(count, -np.inf), np.zeros(count))

    def basis(self, flow_mw: Floats) -> tuple[Mask, Mask, Mask]:
        """Basic columns, full columns and basic rows, for flows near these."""
        points = self.grid.curves.flow_mw
        lines, numbers = self._segment_line, self._segment_number
        flow = np.clip(flow_mw, points[:, 0], np.nextafter(points[:, -1], -np.inf))[lines]
        basic, full = np.zeros(self.width, bool), np.zeros(self.width, bool)
        full[self._segments] = points[lines, numbers + 1] <= flow
        basic[self._segments] = (points[lines, numbers] <= flow) & ~full[self._segments]
        basic[self._overflow[~self.grid.curves.exists]] = True
        basic[np.concatenate(self._defined)] = True
        basic_rows = np.ones(len(self.rows), bool)
        basic_rows[np.concatenate(self._held)] = False
        return basic, full, basic_rows

    def flow_mw(self, values: Floats) -> Floats:
        flow: Floats = self.grid.curves.flow_mw[:, 0] + self._flow @ values
        return flow

    def loss_mw(self, values: Floats) -> Floats:
        loss: Floats = self.grid.curves.first_loss_mw + self._loss @ values
        return loss

    def losses_and_flows(self, flow_weights: Floats) -> Floats:
        """The costs that minimise the total loss plus a weighted sum of the flows."""
        costs: Floats = self._loss.sum(axis=0) + self._flow.T @ flow_weights
        return costs

    def circulation(self) -> Floats | None:
        """The costs that minimise flow on notional lines, if they form a loop for it to circle."""
        grid = self.grid
        notional = grid.impedance_pu == 0
        bus = find_islands(len(grid.island), grid.start[notional], grid.end[notional])
        if notional.sum() <= len(bus) - len(np.unique(bus)):
            return None
        lines, numbers = self._segment_line, self._segment_number
        middle = grid.curves.flow_mw[lines, numbers] + grid.curves.width_mw[lines, numbers] / 2
        costs = np.zeros(self.width)
        costs[self._segments] = notional[lines] * np.sign(middle)
        return costs

    def deficit_mw(self, values: Floats) -> Floats:
        deficit = values[self._last_resort]
        deficit[self._shedding] += values[self._shed]
        return deficit

    def unused_penalties(self, values: Floats) -> Indices:
        """Every column with a cost is a penalty, from the program's first slack on."""
        is_penalty = np.ones(self.width, dtype=bool)
        is_penalty[: len(self.program.costs)] = False
        is_penalty[self.width - len(self.columns) :] = self.columns.cost > 0
        is_penalty[self._excess], is_penalty[self._shed] = True, False
        islands = self.grid.island[self._shedding]
        return unused_penalties(
            self.program, values, np.flatnonzero(is_penalty), self._shed, islands
        )

    def last_resort_mw(self, values: Floats) -> Floats:
        return values[self._last_resort]

    def excess_mw(self, values: Floats) -> Floats:
        return values[self._excess]

    def flow_value(self, duals: Floats) -> Floats:
        value: Floats = self._flow_worth @ duals[: self._value_rows]
        return value
