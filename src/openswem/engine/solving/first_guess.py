"""A rough power flow, so that each line starts on about the right segment of its loss curve.

It sways only the time that the solver takes.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from openswem.engine.grid import Floats, Grid
from openswem.engine.preparation import end_limits_mw, highest_output_mw
from openswem.engine.program import Program

LEAST_IMPEDANCE_PU = 1e-5
LOADING = 0.9  # of a unit that offers reserve


def guess_flows_mw(program: Program, grid: Grid) -> Floats:
    if not grid.curves.slope.any():
        return np.zeros(len(grid.start))
    injection = -grid.fixed_load_mw
    outputs = _merit_order_mw(program, float(grid.fixed_load_mw.sum()))
    for generator, output in zip(program.suppliers, outputs, strict=True):
        for node, share in generator.node_shares().items():
            injection[grid.node_number[node]] += share * output

    admittance = 1 / np.maximum(np.abs(grid.impedance_pu), LEAST_IMPEDANCE_PU)
    start, end, references = grid.start, grid.end, np.unique(grid.island)
    rows = np.concatenate([start, end, start, end, references])
    columns = np.concatenate([start, end, end, start, references])
    values = np.concatenate(
        [admittance, admittance, -admittance, -admittance, np.ones(len(references))]
    )
    angles = splu(coo_array((values, (rows, columns))).tocsc()).solve(injection)
    flows: Floats = admittance * (angles[start] - angles[end])
    return flows


def _merit_order_mw(program: Program, demand_mw: float) -> list[float]:
    outputs, steps = [], []
    for number, generator in enumerate(program.suppliers):
        end_min, end_max = end_limits_mw(generator, program.parameters)
        most = highest_output_mw(generator) * (LOADING if generator.reserve else 1.0)
        least, most = max(end_min or 0.0, 0.0), most if end_max is None else min(most, end_max)
        outputs.append(least)
        level = 0.0
        for block in generator.energy:
            steps.append((block.price, number, min(level + block.mw, most) - max(level, least)))
            level += block.mw
    wanted = demand_mw - sum(outputs)
    for _, number, mw in sorted(steps):
        taken = max(min(mw, wanted), 0.0)
        outputs[number] += taken
        wanted -= taken
    return outputs
