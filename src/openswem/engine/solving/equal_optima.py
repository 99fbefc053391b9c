"""The rule that chooses among equally cheap schedules, the same on every route.

D.22 builds its next LP from the flows, and the USEP is weighted by the purchases, so neither may be
left to the solver. With the binary variables fixed, each step keeps the best of the one before:

1. Share tied blocks as evenly as possible (D.20A).
2. Lose least, if losses are non-physical or there is a surplus. Fixed, uneven weights on the flows
   break a tie.
3. Buy most, where a bid's price equals its node's. Uneven weights break a tie between nodes.
"""

from zlib import crc32

import numpy as np

from openswem.engine.algebra import columns
from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats, Indices
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.highs import Model


def false_losses_mw(grid: Grid, flow_mw: Floats, loss_mw: Floats) -> float:
    return float((loss_mw - grid.curves.loss_at(flow_mw)).sum()) if grid.is_lossy else 0.0


def leaves_a_choice(grid: Grid, flow_mw: Floats, loss_mw: Floats, excess_mw: Floats) -> bool:
    in_surplus = grid.is_lossy and excess_mw.sum() > TOLERANCE_MW
    return bool(in_surplus) or false_losses_mw(grid, flow_mw, loss_mw) > TOLERANCE_MW


def flow_weights(grid: Grid) -> Floats:
    """What a MW of each line's flow counts for, against 1 for a MW of loss."""
    uneven = np.array([_uneven(line) for line in grid.line_number])
    return np.where(grid.curves.exists, 1e-4 * uneven, 0.0)


def purchases_can_move(program: Program, model: Model, place: Indices | None = None) -> bool:
    """Whether a solved model's optima differ in what a bid buys, or where."""
    bought = _purchases(program, place)
    return bool(len(bought)) and bool(model.movable_columns()[bought].any())


def buying_most(program: Program, model: Model, place: Indices | None = None) -> Model:
    """Step 3. `place` gives each of the program's columns its number in the model."""
    if not purchases_can_move(program, model, place):
        return model
    names = (f"{load} {node}" for load, parts in program.nodal_purchase.items() for node in parts)
    costs = np.zeros(len(model.columns))
    costs[_purchases(program, place)] = [-_uneven(name) for name in names]
    return model.best_of_optima(costs)


def _purchases(program: Program, place: Indices | None) -> Indices:
    own = columns(part for parts in program.nodal_purchase.values() for part in parts.values())
    return own if place is None else place[own]


def _uneven(name: str) -> float:
    """A weight from 1 to 2 that depends on the name alone."""
    return 1 + crc32(name.encode()) / 2**32
