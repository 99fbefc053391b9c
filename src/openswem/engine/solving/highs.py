"""Running HiGHS on a linear program."""

from typing import Any, TypeAlias

import highspy

from openswem.faults import CannotProceed

Highs: TypeAlias = Any  # highspy's type stubs leave out much of the class
Status = highspy.HighsModelStatus
DUAL_TOLERANCE = 1e-8  # tie-breaking penalties fall to a millionth of a dollar a MW


def run(highs: Highs, *also_accepted: Status) -> bool:
    """Whether the program was solved to optimality. Numerical trouble earns a cold start."""
    accepted = (Status.kOptimal, *also_accepted)
    highs.run()
    if highs.getModelStatus() not in accepted:
        highs.clearSolver()
        highs.run()
    status = highs.getModelStatus()
    if status not in accepted:
        raise no_solution(highs)
    return bool(status == Status.kOptimal)


def no_solution(highs: Highs) -> CannotProceed:
    reason = highs.modelStatusToString(highs.getModelStatus())
    return CannotProceed(
        f"the solver found no schedule ({reason}); "
        "look for quantities, prices or reactances of very different sizes"
    )
