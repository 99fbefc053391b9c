"""Running HiGHS on a linear program."""

from typing import Any, TypeAlias

import highspy

from openswem.faults import CannotProceed

Highs: TypeAlias = Any  # highspy's type stubs leave out much of the class
Status = highspy.HighsModelStatus
DUAL_TOLERANCE = 1e-8  # on the plain path, tie-breaking penalties can be as low as 2e-7 $/MWh


def new_highs(**options: float) -> Highs:
    highs: Highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(option, value)
    return highs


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
