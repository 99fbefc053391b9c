"""Running HiGHS on a linear program, against the clock."""

from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any, TypeAlias

import highspy

from openswem.faults import CannotProceed

Highs: TypeAlias = Any  # highspy's type stubs leave out much of the class
Status = highspy.HighsModelStatus
GAP = 1e-3  # $/h
DUAL_TOLERANCE = 1e-8  # on the plain path, tie-breaking penalties can be as low as 2e-7 $/MWh


@dataclass(frozen=True)
class Budget:
    """When to stop looking for a better schedule, and when to give up on pricing one."""

    search_deadline: float = inf
    deadline: float = inf
    may_draft: bool = False  # if its losses are false, D.22 will solve again

    @property
    def search_seconds(self) -> float:
        return max(self.search_deadline - monotonic(), 0.0)

    @property
    def seconds(self) -> float:
        return max(self.deadline - monotonic(), 0.0)


def new_highs(**options: float) -> Highs:
    highs: Highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(option, value)
    return highs


def run(highs: Highs, seconds: float, *also_accepted: Status) -> bool:
    """Whether the program was solved to optimality. Numerical trouble earns a cold start."""
    accepted = (Status.kOptimal, *also_accepted)
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # its clock never restarts
    highs.run()
    if highs.getModelStatus() not in (*accepted, Status.kTimeLimit):
        highs.clearSolver()
        highs.run()
    status = highs.getModelStatus()
    if status not in accepted:
        raise no_solution(highs)
    return bool(status == Status.kOptimal)


def no_solution(highs: Highs) -> CannotProceed:
    if highs.getModelStatus() == Status.kTimeLimit:
        return CannotProceed("no schedule was found and priced within the time limit")
    reason = highs.modelStatusToString(highs.getModelStatus())
    return CannotProceed(
        f"the solver found no schedule ({reason}); "
        "look for quantities, prices or reactances of very different sizes"
    )
