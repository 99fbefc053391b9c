"""The market's standing data by effective date: what is registered and in force on a given day."""

from bisect import bisect_right, insort
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import Any, TypeVar

import msgspec

from openswem.engine.case import Case
from openswem.market.events.base import Dated
from openswem.market.events.changes import Changes, ScenarioSet
from openswem.market.events.fleet import (
    CarbonPriceSet,
    CostsDeclared,
    FuelPriceSet,
    StrategyChosen,
)
from openswem.market.events.registration import (
    CapabilityApproved,
    FacilityRegistered,
    ParticipantRegistered,
)
from openswem.market.events.standing import (
    IntertieLimitsSet,
    NetworkDefined,
    ParametersSet,
    ParticipationFactorsSet,
    PriceCapThresholdSet,
    RegionsDefined,
    RequirementsSet,
    VestingPriceSet,
)
from openswem.market.parameters import MarketParameters
from openswem.market.periods import BusinessCalendar, Period
from openswem.market.prices import to_cents

D = TypeVar("D", bound=Dated)
T = TypeVar("T")
_EFFECTIVE_FROM = attrgetter("effective_from")
_DEFAULT_PARAMETERS = MarketParameters()


def in_force(history: Sequence[D], day: date) -> D | None:
    """Return the record of a history that is in force on the day, or None if none has started."""
    place = bisect_right(history, day, key=_EFFECTIVE_FROM)
    return history[place - 1] if place else None


def days_from(first: date, records: Iterable[Dated]) -> list[date]:
    """Return `first`, and each later day on which one of the records takes effect."""
    return sorted({first} | {max(each.effective_from, first) for each in records})


def _copy_history(histories: dict[str, list[D]], name: str) -> list[D]:
    """Replace a history with a copy that is safe to change, as copies of the data share the old
    one.
    """
    histories[name] = list(histories.get(name, ()))
    return histories[name]


class Listing(msgspec.Struct, frozen=True):
    """A facility's registration and capability on one day."""

    facility: FacilityRegistered
    capability: CapabilityApproved | None
    # The latest day on which its present owner sold or de-registered it, if that ever happened.
    # Offers that started before that day are no longer in force.
    offers_from: date


class StandingData(msgspec.Struct, dict=True):
    """All of the standing data. Each list is a history, in order of effective date and of
    arrival.
    """

    participants: dict[str, list[ParticipantRegistered]] = {}
    accounts: dict[str, str] = {}  # the participant that owns each account
    facilities: dict[str, list[FacilityRegistered]] = {}
    capabilities: dict[str, list[CapabilityApproved]] = {}
    networks: list[NetworkDefined] = []
    requirements: list[RequirementsSet] = []
    factors: list[ParticipationFactorsSet] = []
    intertie_limits: list[IntertieLimitsSet] = []
    parameter_sets: list[ParametersSet] = []
    thresholds: list[PriceCapThresholdSet] = []
    vesting_prices: list[VestingPriceSet] = []
    regions: list[RegionsDefined] = []
    costs: dict[str, list[CostsDeclared]] = {}  # by facility
    fuels: dict[str, list[FuelPriceSet]] = {}
    carbon_prices: list[CarbonPriceSet] = []
    scenarios: list[ScenarioSet] = []
    strategies: dict[str, list[StrategyChosen]] = {}  # by participant
    calendar: BusinessCalendar = msgspec.field(default_factory=BusinessCalendar)

    @cached_property
    def _by_day(self) -> dict[tuple[object, date], Any]:
        """The cache of `for_day`, which is not part of a snapshot."""
        return {}

    def for_day(self, work: Callable[["StandingData", date], T], day: date) -> T:
        """Return `work(self, day)`, which is cached until the standing data changes."""
        if (work, day) not in self._by_day:
            self._by_day[work, day] = work(self, day)
        found: T = self._by_day[work, day]
        return found

    def record(self, dated: Dated) -> None:
        self._by_day.clear()
        insort(self._history_of(dated), dated, key=_EFFECTIVE_FROM)
        if isinstance(dated, ParticipantRegistered):
            owned = (dated.participant, *dated.accounts)
            self.accounts.update(dict.fromkeys(owned, dated.participant))

    def copy(self) -> "StandingData":
        return StandingData(*(copy(value) for value in msgspec.structs.astuple(self)))

    def with_record(self, dated: Dated) -> "StandingData":
        """Return a copy with one more record, so that the record can be checked before it is
        accepted.
        """
        trial = self.copy()
        trial.record(dated)
        return trial

    def is_already_in_force(self, dated: Dated) -> bool:
        """Return whether an identical record is already in force on the record's date."""
        return in_force(self.copy()._history_of(dated), dated.effective_from) == dated

    # Earlier releases made these two names public, through the result of `swem.settle_due`.
    including, holds = with_record, is_already_in_force

    def _history_of(self, dated: Dated) -> list[Any]:
        match dated:
            case ParticipantRegistered():
                return _copy_history(self.participants, dated.participant)
            case FacilityRegistered():
                return _copy_history(self.facilities, dated.facility)
            case CapabilityApproved():
                return _copy_history(self.capabilities, dated.facility)
            case CostsDeclared():
                return _copy_history(self.costs, dated.facility)
            case FuelPriceSet():
                return _copy_history(self.fuels, dated.fuel)
            case StrategyChosen():
                return _copy_history(self.strategies, dated.participant)
        histories: dict[type, list[Any]] = {
            NetworkDefined: self.networks,
            RequirementsSet: self.requirements,
            ParticipationFactorsSet: self.factors,
            IntertieLimitsSet: self.intertie_limits,
            ParametersSet: self.parameter_sets,
            PriceCapThresholdSet: self.thresholds,
            VestingPriceSet: self.vesting_prices,
            RegionsDefined: self.regions,
            CarbonPriceSet: self.carbon_prices,
            ScenarioSet: self.scenarios,
        }
        return histories[type(dated)]

    def participant(self, name: str, day: date) -> ParticipantRegistered | None:
        participant = in_force(self.participants.get(name, ()), day)
        return participant if participant and participant.registered else None

    def accounts_on(self, day: date) -> dict[str, ParticipantRegistered]:
        """Return each account that exists on the day, with its holder."""
        return {
            account: holder
            for name, history in self.participants.items()
            if (holder := self.participant(name, day))
            for record in history
            if record.effective_from <= day
            for account in (name, *record.accounts)
        }

    def facility(self, name: str, day: date) -> FacilityRegistered | None:
        facility = in_force(self.facilities.get(name, ()), day)
        return facility if facility and facility.registered else None

    def facilities_on(self, day: date) -> Iterator[FacilityRegistered]:
        return (listing.facility for listing in self.listings(day).values())

    def listings(self, day: date) -> dict[str, Listing]:
        """Return the facilities that are registered on the day, in order of name."""
        return self.for_day(StandingData._listings, day)

    def _listings(self, day: date) -> dict[str, Listing]:
        return {
            name: Listing(
                facility, self.capability(name, day), self._last_ownership_break(facility, day)
            )
            for name in sorted(self.facilities)
            if (facility := self.facility(name, day))
        }

    def _last_ownership_break(self, facility: FacilityRegistered, day: date) -> date:
        owned = {  # a record replaces an earlier one of the same date
            each.effective_from: each.registered and each.participant == facility.participant
            for each in self.facilities[facility.facility]
            if each.effective_from <= day
        }
        losses = (on for (_, had), (on, has) in pairwise(owned.items()) if had and not has)
        return max(losses, default=date.min)

    def capability(self, name: str, day: date) -> CapabilityApproved | None:
        return in_force(self.capabilities.get(name, ()), day)

    def parameters(self, day: date) -> MarketParameters:
        chosen = in_force(self.parameter_sets, day)
        return chosen.parameters if chosen else _DEFAULT_PARAMETERS

    def requirements_on(self, day: date) -> RequirementsSet:
        return in_force(self.requirements, day) or RequirementsSet(effective_from=day)

    def intertie_limits_on(self, day: date) -> IntertieLimitsSet:
        return in_force(self.intertie_limits, day) or IntertieLimitsSet(effective_from=day)

    def rules_case(self, day: date, price_cap: Decimal | None = None) -> Case:
        """Return a case with the day's requirements and parameters, but no network or
        facilities.
        """
        requirements = self.requirements_on(day)
        return Case(
            format=1,
            nodes=(),
            load_mw={},
            generators=(),
            reserve_classes=requirements.reserve_classes,
            reserve_groups=requirements.reserve_groups,
            regulation=requirements.regulation,
            load_zones=requirements.load_zones,
            load_response_max_mw=requirements.load_response_max_mw,
            price_cap=None if price_cap is None else float(price_cap),
            parameters=self.parameters(day).engine,
        )

    def participation_factors(self, period: Period) -> dict[str, float] | None:
        return next((each.factors for each in reversed(self.factors) if each.covers(period)), None)

    def regions_on(self, day: date) -> dict[str, dict[str, float]]:
        defined = in_force(self.regions, day)
        return defined.regions if defined else {}

    def scenario(self, day: date) -> tuple[Changes, ...]:
        chosen = in_force(self.scenarios, day) if self.scenarios else None
        return chosen.changes if chosen else ()

    def threshold(self, day: date) -> Decimal | None:
        """Return the price cap's threshold on the day. A scenario's replaces the market's own."""
        for changes in reversed(self.scenario(day)):
            if (price := changes.price_cap_threshold) is not msgspec.UNSET:
                return None if price is None else to_cents(price)
        chosen = in_force(self.thresholds, day)
        return chosen.price if chosen else None

    def bid_floor(self, day: date) -> Decimal:
        """Return the lowest price of a bid, REBPriceMin (J.1.7). It is 0 until a vesting price
        is set.
        """
        chosen = in_force(self.vesting_prices, day)
        multiple = self.parameters(day).bid_floor_vesting_multiple
        return multiple * chosen.price if chosen else to_cents(0)

    def forget_before(self, day: date) -> None:
        """Drop records that had been replaced by `day`, of the kinds that only runs read."""
        self._by_day.clear()
        histories: list[list[Any]] = [
            *(_copy_history(self.capabilities, name) for name in list(self.capabilities)),
            *(_copy_history(self.fuels, name) for name in list(self.fuels)),
            self.networks,
            self.requirements,
            self.intertie_limits,
        ]
        for history in histories:
            while len(history) > 1 and history[1].effective_from <= day:
                del history[0]
        latest = {
            (each.weekdays, each.periods): each
            for each in self.factors
            if each.effective_from <= day
        }
        self.factors = [
            each
            for each in self.factors
            if each.effective_from > day or latest[each.weekdays, each.periods] is each
        ]
