"""The literal program as an LP or MPS file, for any other solver."""

from pathlib import Path
from tempfile import TemporaryDirectory

from openswem.engine.canonical import accepted
from openswem.engine.case import Case
from openswem.engine.constraints import ties, transmission
from openswem.engine.constraints.families import build_program
from openswem.engine.constraints.quadratic import copy_pieces
from openswem.engine.grid import build_grid
from openswem.engine.loss_correction import solve_with_true_losses
from openswem.engine.solving import fast_path
from openswem.engine.solving.highs import Budget
from openswem.engine.solving.pulp_interface import LiteralProblem
from openswem.faults import BadInput

FORMATS = ("lp", "mps")
LONGEST_NAME = 255


def export_program(case: Case, format: str) -> str:
    """The last program of D.22's loss correction, whose optimum is the result's `program_cost`."""
    if format not in FORMATS:
        raise BadInput(f"cannot export as {format!r}: the formats are lp and mps")
    case = accepted(case)
    solution, _ = solve_with_true_losses(fast_path.solve, case, build_grid(case), Budget())
    program = build_program(case)
    copy_pieces(solution.program, program)
    ties.add_to(program)
    transmission.add_to(program, solution.grid)
    problem = LiteralProblem(program).problem
    with TemporaryDirectory() as folder:  # PuLP writes only to a named file
        path = Path(folder, "program")
        if format == "lp":
            problem.writeLP(str(path), max_length=LONGEST_NAME)
        else:
            problem.writeMPS(str(path))
        return path.read_text(encoding="ascii")
