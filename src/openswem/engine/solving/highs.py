"""Running HiGHS on a linear program, against the clock."""

from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any, TypeAlias

import highspy

from openswem.faults import CannotProceed

Highs: TypeAlias = Any  # highspy's type stubs leave out much of the class
Status = highspy.HighsModelStatus
LEAST_TIME_S = 5.0  # under any time limit, a first schedule may take this long
GAP = 1e-3  # $/h
DUAL_TOLERANCE = 1e-8  # $/MWh; at a price near zero, the cost of a loss is very small


@dataclass(frozen=True)
class Budget:
    """When to stop looking for a better schedule, and when to give up on pricing one."""

    search_deadline: float = inf
    first_schedule_deadline: float = inf  # until then, the search may go on to find one
    deadline: float = inf

    @property
    def search_seconds(self) -> float:
        return max(self.search_deadline - monotonic(), 0.0)

    def may_search(self, *, has_schedule: bool) -> bool:
        return monotonic() < (
            self.search_deadline if has_schedule else self.first_schedule_deadline
        )

    @property
    def seconds(self) -> float:
        return max(self.deadline - monotonic(), 0.0)


def cost_tolerance(cost: float) -> float:
    """How far apart, in $/h, two solvers' optima of about this cost may lie."""
    return 10 * GAP + 1e-8 * abs(cost)


def budget_for(time_limit_s: float, started: float, search_share: float) -> Budget:
    least_s = max(time_limit_s, LEAST_TIME_S)
    return Budget(
        search_deadline=started + search_share * time_limit_s,
        first_schedule_deadline=started + search_share * least_s,
        deadline=started + least_s,
    )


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
