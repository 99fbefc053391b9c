"""The network as a linear system, with each line's loss on one segment of its curve."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from openswem.engine.arrays import Floats, Indices, Mask
from openswem.engine.grid import Grid
from openswem.engine.loss_curves import BASE_MVA, LossCurves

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
