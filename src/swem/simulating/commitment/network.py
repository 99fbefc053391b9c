"""DC power flow for a commitment plan, by shift factors, on the engine's own line model."""

import numpy as np

from openswem.engine.arrays import Floats, Indices
from openswem.engine.case import Case, Line
from openswem.engine.grid import build_grid
from openswem.engine.loss_curves import BASE_MVA
from openswem.engine.parameters import Parameters

LEAST_IMPEDANCE_PU = 1e-6  # stands in for a line with no reactance


class Network:
    """One topology. Each island's reference node takes up any imbalance."""

    def __init__(self, nodes: tuple[str, ...], lines: tuple[Line, ...], parameters: Parameters):
        # These are slow to import, and most markets have no plan.
        from scipy.sparse import coo_array, diags_array
        from scipy.sparse.linalg import splu

        everywhere = dict.fromkeys(nodes, 1.0)
        self.grid = grid = build_grid(
            Case(
                format=1,
                nodes=nodes,
                lines=lines,
                load_mw=everywhere,
                generators=(),
                parameters=parameters,
            )
        )
        self.low_mw, self.high_mw = grid.flow_range_mw()
        self.has_losses = grid.is_lossy or bool(grid.curves.first_loss_mw.any())
        references = np.unique(grid.island)
        self.islands: Floats = (grid.island == references[:, None]).astype(float)  # by node
        count = len(lines)
        ends = np.tile(np.arange(count), 2), np.concatenate([grid.start, grid.end])
        signs = np.repeat([1.0, -1.0], count)
        incidence = coo_array((signs, ends), shape=(count, len(nodes))).tocsr()
        impedance = np.where(grid.impedance_pu == 0, LEAST_IMPEDANCE_PU, grid.impedance_pu)
        self._free = np.setdiff1d(np.arange(len(nodes)), references)
        self._by_angle = (
            (diags_array(BASE_MVA / impedance) @ incidence).tocsc()[:, self._free].tocsr()
        )
        susceptance = incidence.tocsc()[:, self._free].T @ self._by_angle
        self._factors = splu(susceptance.tocsc()) if len(self._free) else None
        shifted_mw = BASE_MVA / impedance * grid.shift_rad
        self._shift_flow_mw = self._flows((incidence.T @ shifted_mw)[:, None])[:, 0] - shifted_mw

    def flows_mw(self, injection_mw: Floats) -> Floats:
        """By line and step, from net injections by node and step."""
        flows: Floats = self._flows(injection_mw) + self._shift_flow_mw[:, None]
        return flows

    def shift_factors(self, lines: Indices) -> tuple[Floats, Floats]:
        """For each line: its flow for 1 MW put in at each node, and its flow with no injection."""
        factors = np.zeros((len(lines), len(self.grid.island)))
        if self._factors is not None and len(lines):
            factors[:, self._free] = self._factors.solve(self._by_angle[lines].toarray().T).T
        return factors, self._shift_flow_mw[lines]

    def losses_mw(self, flow_mw: Floats) -> Floats:
        """By node, for one step's flows. Each end of a line bears half of its loss."""
        return self.grid.at_ends(self.grid.curves.loss_at(flow_mw)) / 2

    def _flows(self, injection_mw: Floats) -> Floats:
        if self._factors is None:
            return np.zeros((len(self.low_mw), injection_mw.shape[1]))
        flows: Floats = self._by_angle @ self._factors.solve(injection_mw[self._free])
        return flows
