"""Benders decomposition, which keeps a large network out of the branch-and-bound tree.

The master problem has the facilities' rows, and one extra column for the network's penalties. Each
subproblem (the full LP for one assignment of the binary variables) adds an optimality cut that
bounds that column from below. The master's cost is therefore always a valid lower bound.
"""

import numpy as np

from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats
from openswem.engine.program import Program
from openswem.engine.solving.fast.full_lp import FullNetworkLP
from openswem.engine.solving.fast.reduced_lp import ConvergedReducedLP
from openswem.engine.solving.highs import AT_LOW, BASIC, Basis, HighsLP
from openswem.engine.solving.matrix import Columns, ProgramMatrix, Rows, injections


def build_master(
    program: Program, matrix: ProgramMatrix, relaxed: FullNetworkLP | ConvergedReducedLP
) -> HighsLP:
    """Build the master problem, with its first cut and basis from the solved LP relaxation."""
    rows = Rows.stack(
        matrix.rows, optimality_cut(relaxed), _balance_rows(program, matrix, relaxed.grid)
    )
    model = HighsLP.load(
        Columns.join(matrix.columns, Columns.of(1, 1.0)), rows, relaxed.model.budget
    )
    model.skip_scaling()
    column_status, row_status = relaxed.model.basis()
    start = Basis(column_status[: len(matrix.columns)], row_status[: len(matrix.rows)])
    binds = (start.columns == BASIC).sum() > (start.rows != BASIC).sum()
    model.warm_start(start._replace(rows=np.append(start.rows, AT_LOW if binds else BASIC)))
    return model


def optimality_cut(solved: FullNetworkLP | ConvergedReducedLP) -> Rows:
    """Return the Benders optimality cut of a solved subproblem, as a row of the master."""
    if isinstance(solved, ConvergedReducedLP):  # no penalty is paid, so the cut is trivial
        return _cut_row(np.zeros(len(solved.reduced.facilities.columns)), -1.0, 1.0)
    return _cut_row(*solved.benders_cut())


def cuts_remain_valid(program: Program, grid: Grid) -> bool:
    """Return whether D.22.6 can only raise the network's penalties, so earlier cuts stay valid.

    A flow outside its narrowed curve pays the line penalty, and its loss stops following the curve.
    That cannot lower the cost as long as the loss avoided is worth less than the penalty.
    """
    parameters, steepest = program.parameters, np.abs(grid.curves.slope).max(initial=0.0)
    highest = max(parameters.last_resort_penalty, parameters.excess_penalty)
    return not program.net_injection and steepest * highest <= program.penalties["line"]


def _balance_rows(program: Program, matrix: ProgramMatrix, grid: Grid) -> Rows:
    """Return two initial cuts, as total losses lie between zero and their maximum."""
    _, columns, signs = injections(program, grid)
    supplied = np.bincount(columns, signs, len(matrix.columns)).astype(float)
    load_mw, curves = float(grid.fixed_load_mw.sum()), grid.curves
    max_loss_mw = np.maximum(curves.first_loss_mw, curves.loss_at(curves.flow_mw[:, -1])).sum()
    return Rows.stack(
        _cut_row(supplied, load_mw, program.parameters.deficit_penalty),
        _cut_row(-supplied, -load_mw - max_loss_mw, program.parameters.excess_penalty),
    )


def _cut_row(weights: Floats, bound: float, scale: float) -> Rows:
    """Return the row `penalties >= scale * (bound - weights @ x)`, scaled to MW."""
    size = max(float(np.abs(weights).max(initial=0.0)), 1.0)
    entries = np.append(weights, 1 / scale)[None, :] / size
    return Rows.dense(
        entries, np.arange(entries.size), np.array([bound / size]), np.array([np.inf])
    )
