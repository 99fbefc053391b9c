"""The part of the state that the built-in bidders use: plans, fixed commitments and contracts.

No market rule reads it.
"""

from collections.abc import Iterator, Mapping
from datetime import date

import msgspec

from openswem.market.events.fleet import CommitmentPlanned, PlannedFacility
from openswem.market.events.settlement import BilateralContractSet, VestingContractSet
from openswem.market.periods import Period

Contract = BilateralContractSet | VestingContractSet


class Change(msgspec.Struct, frozen=True, array_like=True):
    """The span of period indices that an accepted event affects. With no `last`, it has no end."""

    first: int
    last: int | None
    is_minor: bool = False  # an offer for one period, which does not call for a new plan

    def overlaps(self, first: int, last: int) -> bool:
        return self.first <= last and (self.last is None or first <= self.last)


class FleetState(msgspec.Struct):
    """The commitment plans, what has changed since the latest, and the contracts in force."""

    fixed: dict[int, dict[str, float]] = {}  # by period index: 1 for on, and 0 for off
    plans: list[CommitmentPlanned] = []  # in order of arrival
    unplanned: list[Change] = []  # what has changed since the latest plan
    revision: int = 0  # rises whenever the built-in bidders' offers may need to change
    contracts: dict[date, dict[str, Contract]] = {}  # by day, then by kind and name

    def record_contract(self, contract: Contract) -> None:
        name = f"{contract.type_name()} {contract.contract}"
        self.contracts.setdefault(contract.trading_date, {})[name] = contract

    def sold(
        self, participant: str, period: Period, owners: Mapping[str, str]
    ) -> Iterator[tuple[Contract, float]]:
        """Yield each of a participant's contracts, with the MW that it sells (+) or buys (-) under
        it.

        `owners` gives the participant that holds each account.
        """
        for each in self.contracts.get(period.trading_date, {}).values():
            if isinstance(each, VestingContractSet):
                seller, buyer = each.holder, each.counterparty
            else:
                seller, buyer = each.seller, each.buyer
            if side := (owners.get(seller) == participant) - (owners.get(buyer) == participant):
                yield each, side * 2 * float(each.mwh[period.number - 1])

    def record_change(self, change: Change) -> None:
        self.revision += not change.is_minor
        if self.plans and change not in self.unplanned[-1:]:
            self.unplanned.append(change)

    def record_plan(self, plan: CommitmentPlanned) -> None:
        self.plans.append(plan)
        self.unplanned = []
        self.revision += 1

    def plan_for(self, index: int) -> CommitmentPlanned | None:
        """Return the latest plan that covers the period with this index."""
        covering = (p for p in reversed(self.plans) if p.first.index <= index <= p.last.index)
        return next(covering, None)

    def planned(self, facility: str, index: int) -> tuple[PlannedFacility, int] | None:
        """Return the facility's plan for a period, and that period's position in the plan's
        lists.
        """
        plan = self.plan_for(index)
        if plan is None or facility not in plan.facilities:
            return None
        return plan.facilities[facility], index - plan.first.index

    def forget_before(self, period: Period) -> None:
        self.fixed = {at: each for at, each in self.fixed.items() if at >= period.index}
        self.plans = [plan for plan in self.plans if plan.last >= period]
        self.unplanned = self.unplanned if self.plans else []
        self.contracts = {d: each for d, each in self.contracts.items() if d >= period.trading_date}
