"""Minimises quadratic costs by successive linear programming, warm-starting each LP.

Each cost is approximated by linear pieces around the unit's last output. The pieces are sized so
that one step changes every unit's marginal cost by the same amount, the resolution. When all
outputs fall among the short central pieces, the resolution is refined. Unlike a QP solver's answer,
the final solution is a vertex, so the next MW is priced as in any other case.
"""

from collections.abc import Callable

import numpy as np

from openswem.engine.algebra import columns
from openswem.engine.constraints.quadratic import PIECES, move_centre
from openswem.engine.numerics import Floats, Indices
from openswem.engine.program import Program
from openswem.engine.solving.highs import HighsLP
from openswem.faults import CannotProceed

FIRST_RESOLUTION, LAST_RESOLUTION = 8.0, 5e-7  # $/MWh
REFINEMENT = 5
MIN_STEP_MW, MAX_STEP_MW = 2e-6, 1e4
OUTER_PIECE_MW = 4e7  # longer than any output
MAX_ROUNDS, MAX_OSCILLATIONS = 200, 5
# The ends of the pieces on each side of the centre, in steps.
BREAKPOINTS = np.array([0.5, 1.5, 2.5, 3.5, 8, 32, 256, 4096])
CONVERGED_STEPS = 3.6


def solve_successive_lps(
    program: Program, model: HighsLP, solve: Callable[[], Floats], place: Indices | None = None
) -> None:
    """Solve until the outputs converge, and store the final pieces in the `Program`.

    `place` maps each of the `Program`'s columns to its column in the LP, if they differ.
    """
    solver_column = np.arange(len(program.costs)) if place is None else place
    curves = program.quadratic_costs
    curvature = np.array([curve.quadratic_cost for curve in curves])
    pieces = np.array([columns(curve.pieces) for curve in curves]).ravel()
    outputs = solver_column[columns(curve.output for curve in curves)]
    rows = [curve.row for curve in curves]
    centre = np.array([program.rows[curve.row].constraint.bound for curve in curves], dtype=float)
    # Centres from an earlier solve are already close, so start at the finest resolution.
    resolution = LAST_RESOLUTION if centre.any() else FIRST_RESOLUTION
    oscillations, model.quadratic_pieces = 0, solver_column[pieces]
    for _ in range(MAX_ROUNDS):
        step = np.clip(resolution / (2 * curvature), MIN_STEP_MW, MAX_STEP_MW)
        low, high, cost = _pieces(curvature, centre, step)
        model.bound_columns(solver_column[pieces], low, high)
        model.cost_columns(solver_column[pieces], cost)
        model.bound_rows(rows, centre, centre)
        output = solve()[outputs]
        steps = float(np.max(np.abs(output - centre) / step))
        # The middle piece is flat, so a unit can oscillate between the ends of two others.
        oscillations = oscillations + 1 if steps < BREAKPOINTS[-2] else 0
        has_converged = steps <= CONVERGED_STEPS or oscillations > MAX_OSCILLATIONS
        if has_converged and resolution <= LAST_RESOLUTION:
            break
        if has_converged:
            resolution, oscillations = max(resolution / REFINEMENT, LAST_RESOLUTION), 0
        elif steps > BREAKPOINTS[-3]:
            resolution *= steps / BREAKPOINTS[-3]
        centre = output
    else:
        raise CannotProceed(f"the quadratic costs had not converged after {MAX_ROUNDS} solves")

    for column, *piece in zip(pieces, low.tolist(), high.tolist(), cost.tolist(), strict=True):
        program.low[column], program.high[column], program.costs[column] = piece
    for curve, mw in zip(curves, centre.tolist(), strict=True):
        move_centre(program, curve, mw)


def _pieces(curvature: Floats, centre: Floats, step: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the pieces' lower bounds, upper bounds and costs.

    Pieces below the centre are negative, those above are positive, and the middle one is either.
    """
    ends = np.concatenate([-BREAKPOINTS[::-1], BREAKPOINTS]) * step[:, None]
    cost = curvature[:, None] * (2 * centre[:, None] + ends[:, 1:] + ends[:, :-1])
    width = np.diff(ends, axis=1)
    width[:, [0, -1]] = OUTER_PIECE_MW
    side = np.sign(np.arange(PIECES) - PIECES // 2)
    return (width * (side - 1) / 2).ravel(), (width * (side + 1) / 2).ravel(), cost.ravel()
