"""The lexicographic rule that chooses among equally cheap schedules, on both solution paths.

D.22 builds its next LP from the flows, and the USEP is weighted by the purchases, so neither may be
left to the solver. With the binary variables fixed, each step chooses among the optima (the optimal
face) of the step before:

1. Share tied blocks as evenly as possible (D.20A).
2. Minimise losses, if they are non-physical or there is a surplus. Fixed, unequal weights on the
   flows break any remaining tie.
3. Maximise purchases, where a bid's price equals its node's. Unequal weights break a tie between
   nodes.
"""

from zlib import crc32

import numpy as np

from openswem.engine.algebra import columns
from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats, Indices
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.highs import HighsLP


def nonphysical_losses_mw(grid: Grid, flow_mw: Floats, loss_mw: Floats) -> float:
    """D.22.4: return SysError, the total scheduled loss in excess of the loss curves."""
    return float((loss_mw - grid.curves.loss_at(flow_mw)).sum()) if grid.is_lossy else 0.0


def losses_can_vary(grid: Grid, flow_mw: Floats, loss_mw: Floats, excess_mw: Floats) -> bool:
    """Return whether step 2 applies: losses are non-physical, or a lossy grid has a surplus."""
    in_surplus = grid.is_lossy and excess_mw.sum() > TOLERANCE_MW
    return bool(in_surplus) or nonphysical_losses_mw(grid, flow_mw, loss_mw) > TOLERANCE_MW


def flow_weights(grid: Grid) -> Floats:
    """Return step 2's cost on a MW of each line's flow, where a MW of loss costs 1."""
    weights = np.array([_name_weight(line) for line in grid.line_number])
    return np.where(grid.curves.exists, 1e-4 * weights, 0.0)


def purchases_can_vary(program: Program, model: HighsLP, place: Indices | None = None) -> bool:
    """Return whether a solved LP has optima that differ in how much a bid buys, or where."""
    bought = _purchase_columns(program, place)
    return bool(len(bought)) and bool(model.nonunique_columns()[bought].any())


def maximise_purchases(program: Program, model: HighsLP, place: Indices | None = None) -> HighsLP:
    """Apply step 3. `place` maps each of the `Program`'s columns to its column in the LP."""
    if not purchases_can_vary(program, model, place):
        return model
    names = (f"{load} {node}" for load, parts in program.nodal_purchase.items() for node in parts)
    costs = np.zeros(len(model.columns))
    costs[_purchase_columns(program, place)] = [-_name_weight(name) for name in names]
    return model.minimise_on_optimal_face(costs)


def _purchase_columns(program: Program, place: Indices | None) -> Indices:
    own = columns(part for parts in program.nodal_purchase.values() for part in parts.values())
    return own if place is None else place[own]


def _name_weight(name: str) -> float:
    """Return a weight between 1 and 2 that depends only on the name."""
    return 1 + crc32(name.encode()) / 2**32
