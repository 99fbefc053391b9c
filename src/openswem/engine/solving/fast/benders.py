"""The program that the search works on when the network is large: the facilities' alone.

One more column stands for the network's penalties. Rows hold it up as the search learns what
the network would charge (Benders' decomposition), so its cost is always a lower bound.
"""

import numpy as np

from openswem.engine.grid import Grid
from openswem.engine.numerics import Floats
from openswem.engine.program import Program
from openswem.engine.solving.fast.full_lp import WholeProgram
from openswem.engine.solving.fast.reduced_lp import SettledOutline
from openswem.engine.solving.highs import AT_LOW, BASIC, Basis, Model
from openswem.engine.solving.matrix import Columns, ProgramMatrix, Rows, injections


def master_model(
    program: Program, matrix: ProgramMatrix, relaxed: WholeProgram | SettledOutline
) -> Model:
    """From a solved relaxation of the whole program."""
    rows = Rows.stack(
        matrix.rows, network_row(relaxed), _balance_rows(program, matrix, relaxed.grid)
    )
    model = Model.load(Columns.join(matrix.columns, Columns.of(1, 1.0)), rows, relaxed.model.budget)
    model.skip_scaling()
    column_status, row_status = relaxed.model.basis()
    start = Basis(column_status[: len(matrix.columns)], row_status[: len(matrix.rows)])
    binds = (start.columns == BASIC).sum() > (start.rows != BASIC).sum()
    model.start_from(start._replace(rows=np.append(start.rows, AT_LOW if binds else BASIC)))
    return model


def network_row(solved: WholeProgram | SettledOutline) -> Rows:
    if isinstance(solved, SettledOutline):  # the network charges nothing there, which is no news
        return _row(np.zeros(len(solved.outline.facilities.columns)), -1.0, 1.0)
    return _row(*solved.network_cut())


def cuts_outlast_narrowing(program: Program, grid: Grid) -> bool:
    """Whether D.22.6 can only raise the network's penalties, so that earlier cuts still hold.

    A flow beyond its narrowed curve pays the line penalty, and its loss stops following the curve.
    That is no gain while the loss that it escapes is worth less than the penalty.
    """
    parameters, steepest = program.parameters, np.abs(grid.curves.slope).max(initial=0.0)
    dearest = max(parameters.last_resort_penalty, parameters.excess_penalty)
    return not program.net_injection and steepest * dearest <= program.penalties["line"]


def _balance_rows(program: Program, matrix: ProgramMatrix, grid: Grid) -> Rows:
    """Whatever the lines do, they lose no less than nothing, and no more than at their ends."""
    _, columns, signs = injections(program, grid)
    supplied = np.bincount(columns, signs, len(matrix.columns)).astype(float)
    load_mw, curves = float(grid.fixed_load_mw.sum()), grid.curves
    most_lost_mw = np.maximum(curves.first_loss_mw, curves.loss_at(curves.flow_mw[:, -1])).sum()
    return Rows.stack(
        _row(supplied, load_mw, program.parameters.deficit_penalty),
        _row(-supplied, -load_mw - most_lost_mw, program.parameters.excess_penalty),
    )


def _row(weights: Floats, bound: float, scale: float) -> Rows:
    """Penalties >= scale * (bound - weights @ x), written in MW."""
    size = max(float(np.abs(weights).max(initial=0.0)), 1.0)
    entries = np.append(weights, 1 / scale)[None, :] / size
    return Rows.dense(
        entries, np.arange(entries.size), np.array([bound / size]), np.array([np.inf])
    )
