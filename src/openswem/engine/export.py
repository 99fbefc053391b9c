"""Exports a case's MILP as an LP or MPS file, so that any other solver can check it."""

from pathlib import Path
from tempfile import TemporaryDirectory

from openswem.engine.canonical import canonical_case
from openswem.engine.case import Case
from openswem.engine.constraints import ties, transmission
from openswem.engine.constraints.families import build_program
from openswem.engine.constraints.quadratic import copy_pieces
from openswem.engine.grid import build_grid
from openswem.engine.loss_correction import solve_with_loss_correction
from openswem.engine.solving import fast_path
from openswem.engine.solving.highs import TimeBudget
from openswem.engine.solving.pulp_interface import PulpProblem
from openswem.faults import BadInput

FORMATS = ("lp", "mps")
MAX_NAME_LENGTH = 255


def export_program(case: Case, format: str) -> str:
    """Return a case's MILP, exactly as the rules write it, as the text of an LP or MPS file.

    The case is solved first, because the MILP exported is the last one of the loss correction
    (D.22). Its optimal cost is the result's `program_cost`. Each row is named after its clause.

    Parameters
    ----------
    case
        The case to export.
    format
        `lp` or `mps`.

    Returns
    -------
    str
        The contents of the file.

    Raises
    ------
    BadInput
        If the case has errors or the format is unknown.

    Examples
    --------
    >>> text = swem.export_program(swem.read_case("examples/three-bus.m"), "lp")
    >>> [line for line in text.splitlines() if line.startswith("D.16.2.2(L3)")]
    ['D.16.2.2(L3): - excess_D.16.2.2(L3) + flow(L3) <= 80']
    """
    if format not in FORMATS:
        raise BadInput(f"cannot export as {format!r}: the formats are lp and mps")
    case = canonical_case(case)
    solution, _ = solve_with_loss_correction(fast_path.solve, case, build_grid(case), TimeBudget())
    program = build_program(case)
    copy_pieces(solution.program, program)
    ties.add_to(program)
    transmission.add_to(program, solution.grid)
    problem = PulpProblem(program).problem
    with TemporaryDirectory() as folder:  # PuLP writes only to a named file
        path = Path(folder, "program")
        if format == "lp":
            problem.writeLP(str(path), max_length=MAX_NAME_LENGTH)
        else:
            problem.writeMPS(str(path))
        return path.read_text(encoding="ascii")
