"""Chooses among equally cheap schedules when the one found loses more than its lines really do.

At a price of zero the program is indifferent to losses, and in a surplus it is indifferent to
where the surplus is. D.22 builds its next program from the flows, so the choice must not be left
to the solver: it is the schedule that loses least, with any tie broken by fixed, uneven weights.
"""

from zlib import crc32

import numpy as np

from openswem.engine.arrays import Floats
from openswem.engine.grid import Grid
from openswem.engine.preparation import TOLERANCE_MW


def false_losses_mw(grid: Grid, flow_mw: Floats, loss_mw: Floats) -> float:
    return float((loss_mw - grid.curves.loss_at(flow_mw)).sum()) if grid.is_lossy else 0.0


def leaves_a_choice(grid: Grid, flow_mw: Floats, loss_mw: Floats, excess_mw: Floats) -> bool:
    in_surplus = grid.is_lossy and excess_mw.sum() > TOLERANCE_MW
    return bool(in_surplus) or false_losses_mw(grid, flow_mw, loss_mw) > TOLERANCE_MW


def flow_weights(grid: Grid) -> Floats:
    """What a MW of each line's flow counts for, against 1 for a MW of loss."""
    uneven = np.array([1 + crc32(line.encode()) / 2**32 for line in grid.line_number])
    return np.where(grid.curves.exists, 1e-4 * uneven, 0.0)
