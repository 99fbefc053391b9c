"""Chooses among equally cheap schedules when the one found loses more than its lines really do.

At a price of zero the program is indifferent to losses, and in a surplus it is indifferent to
where the surplus is. D.22 builds its next program from the flows, so the choice must not be left
to the solver: it is the schedule that loses least, with any tie broken by fixed, uneven weights.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from zlib import crc32

import numpy as np

from openswem.engine.grid import Floats, Grid
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.solving.highs import Highs

INDIFFERENT = 1e-7  # $/MWh


def has_false_losses(grid: Grid, flow_mw: Floats, loss_mw: Floats) -> bool:
    return bool((loss_mw - grid.curves.loss_at(flow_mw)).sum() > TOLERANCE_MW)


def flow_weights(grid: Grid) -> Floats:
    """What a MW of each line's flow counts for, against 1 for a MW of loss."""
    uneven = np.array([1 + crc32(line.encode()) / 2**32 for line in grid.line_number])
    return np.where(grid.curves.exists, 1e-4 * uneven, 0.0)


@contextmanager
def among_optima(highs: Highs, costs: Floats) -> Iterator[None]:
    """For a while, gives a solved program other costs, and holds whatever its own costs decided."""
    lp, solution = highs.getLp(), highs.getSolution()
    columns, rows = np.arange(lp.num_col_), np.arange(lp.num_row_)

    def held(dual: list[float], value: list[float], bound: list[float]) -> Floats:
        return np.where(np.abs(dual) > INDIFFERENT, value, bound)

    column_bounds, row_bounds = (lp.col_lower_, lp.col_upper_), (lp.row_lower_, lp.row_upper_)
    highs.changeColsBounds(
        len(columns),
        columns,
        *(held(solution.col_dual, solution.col_value, b) for b in column_bounds),
    )
    highs.changeRowsBounds(
        len(rows), rows, *(held(solution.row_dual, solution.row_value, b) for b in row_bounds)
    )
    highs.changeColsCost(len(columns), columns, costs)
    yield
    highs.changeColsBounds(len(columns), columns, *column_bounds)
    highs.changeRowsBounds(len(rows), rows, *row_bounds)
    highs.changeColsCost(len(columns), columns, lp.col_cost_)
