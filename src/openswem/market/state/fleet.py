"""What the built-in bidders need to remember. No rule of the market reads it."""

import msgspec

from openswem.market.events.fleet import CommitmentPlanned, PlannedFacility
from openswem.market.periods import Period


class Change(msgspec.Struct, frozen=True, array_like=True):
    """The period indices on which an accepted event bears. No `last` means no end."""

    first: int
    last: int | None
    is_minor: bool = False  # one period's offer, which is no reason to plan again

    def overlaps(self, first: int, last: int) -> bool:
        return self.first <= last and (self.last is None or first <= self.last)


class FleetState(msgspec.Struct):
    fixed: dict[int, dict[str, float]] = {}  # by period index: 1 for on, and 0 for off
    plans: list[CommitmentPlanned] = []  # in order of arrival
    unplanned: list[Change] = []  # what has changed since the latest plan
    revision: int = 0  # rises whenever the built-in bidders' offers may need to change

    def record_change(self, change: Change) -> None:
        self.revision += not change.is_minor
        if self.plans and change not in self.unplanned[-1:]:
            self.unplanned.append(change)

    def record_plan(self, plan: CommitmentPlanned) -> None:
        self.plans.append(plan)
        self.unplanned = []
        self.revision += 1

    def plan_for(self, index: int) -> CommitmentPlanned | None:
        covering = (p for p in reversed(self.plans) if p.first.index <= index <= p.last.index)
        return next(covering, None)

    def planned(self, facility: str, index: int) -> tuple[PlannedFacility, int] | None:
        """The facility's plan for a period, and that period's place in its lists."""
        plan = self.plan_for(index)
        if plan is None or facility not in plan.facilities:
            return None
        return plan.facilities[facility], index - plan.first.index

    def forget_before(self, period: Period) -> None:
        self.fixed = {at: each for at, each in self.fixed.items() if at >= period.index}
        self.plans = [plan for plan in self.plans if plan.last >= period]
        self.unplanned = self.unplanned if self.plans else []
