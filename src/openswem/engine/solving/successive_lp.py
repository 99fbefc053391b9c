"""Solves a program with quadratic costs as a series of linear ones, each warm from the last.

A step of one piece changes every unit's marginal cost by the same amount, the resolution. Once
all outputs settle among the short pieces, the resolution is made finer. Unlike a quadratic
solver's, the last answer is a vertex, so the next MW is priced as in any other case.
"""

from collections.abc import Callable

import numpy as np

from openswem.engine.algebra import columns
from openswem.engine.constraints.quadratic import PIECES, move_centre
from openswem.engine.numerics import Floats, Indices
from openswem.engine.program import Program
from openswem.engine.solving.highs import Model
from openswem.faults import CannotProceed

FIRST_RESOLUTION, LAST_RESOLUTION = 8.0, 5e-7  # $/MWh
FINER = 5
SHORTEST_MW, LONGEST_MW = 2e-6, 1e4
FURTHEST_MW = 4e7  # past any output
MOST_ROUNDS, MOST_HOPS = 200, 5
ENDS = np.array([0.5, 1.5, 2.5, 3.5, 8, 32, 256, 4096])  # of the pieces on each side, in steps
SETTLED = 3.6


def follow_curves(
    program: Program, model: Model, solve: Callable[[], Floats], place: Indices | None = None
) -> None:
    """Leaves the model at the optimum, and the program with the pieces that gave it.

    `place` gives each of the program's columns its number in the model, if they differ.
    """
    solver_column = np.arange(len(program.costs)) if place is None else place
    curves = program.curves
    curvature = np.array([curve.quadratic_cost for curve in curves])
    pieces = np.array([columns(curve.pieces) for curve in curves]).ravel()
    outputs = solver_column[columns(curve.output for curve in curves)]
    rows = [curve.row for curve in curves]
    centre = np.array([program.rows[curve.row].constraint.bound for curve in curves], dtype=float)
    resolution = LAST_RESOLUTION if centre.any() else FIRST_RESOLUTION  # if followed before
    hops, model.curve_pieces = 0, solver_column[pieces]
    for _ in range(MOST_ROUNDS):
        step = np.clip(resolution / (2 * curvature), SHORTEST_MW, LONGEST_MW)
        low, high, cost = _pieces(curvature, centre, step)
        model.bound_columns(solver_column[pieces], low, high)
        model.cost_columns(solver_column[pieces], cost)
        model.bound_rows(rows, centre, centre)
        output = solve()[outputs]
        steps = float(np.max(np.abs(output - centre) / step))
        # The middle piece is flat, which can keep a unit hopping between the ends of two others.
        hops = hops + 1 if steps < ENDS[-2] else 0
        is_settled = steps <= SETTLED or hops > MOST_HOPS
        if is_settled and resolution <= LAST_RESOLUTION:
            break
        if is_settled:
            resolution, hops = max(resolution / FINER, LAST_RESOLUTION), 0
        elif steps > ENDS[-3]:
            resolution *= steps / ENDS[-3]
        centre = output
    else:
        raise CannotProceed(f"the quadratic costs had not settled after {MOST_ROUNDS} solves")

    for column, *piece in zip(pieces, low.tolist(), high.tolist(), cost.tolist(), strict=True):
        program.low[column], program.high[column], program.costs[column] = piece
    for curve, mw in zip(curves, centre.tolist(), strict=True):
        move_centre(program, curve, mw)


def _pieces(curvature: Floats, centre: Floats, step: Floats) -> tuple[Floats, Floats, Floats]:
    """Bounds and costs. Pieces below the centre run down from zero; the middle one, both ways."""
    ends = np.concatenate([-ENDS[::-1], ENDS]) * step[:, None]
    cost = curvature[:, None] * (2 * centre[:, None] + ends[:, 1:] + ends[:, :-1])
    width = np.diff(ends, axis=1)
    width[:, [0, -1]] = FURTHEST_MW
    side = np.sign(np.arange(PIECES) - PIECES // 2)
    return (width * (side - 1) / 2).ravel(), (width * (side + 1) / 2).ravel(), cost.ravel()
