"""The market that a folder describes, as the bodies of events.

A body is kept with the place in the files that it came from, so that the simulation can point to
the user's row when the market rejects something. `Findings` holds the errors, warnings and notes
from reading the folder.
"""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any, Generic, TypeVar

from openswem.market.events.envelope import Event, Fact
from openswem.market.events.fleet import CommitmentFixed, CostsDeclared
from openswem.market.events.offers import Offer
from openswem.market.events.operation import PriceCapOrdered
from openswem.market.events.pso import (
    AvailabilityDeclared,
    LineStatusChanged,
    RequirementsForecast,
    RiskGroupSet,
    SecurityConstraintSet,
    UnitStatusChanged,
)
from openswem.market.events.registration import CapabilityApproved, FacilityRegistered
from openswem.market.events.settlement import BilateralContractSet, MetersRead, VestingContractSet
from openswem.market.events.standing import ParametersSet
from openswem.market.parameters import MarketParameters, Timetable
from openswem.market.periods import Period
from openswem.market.state.system_state import Forecast

T = TypeVar("T", covariant=True)

# The event bodies that are sent day by day as the simulation runs.
DailyFact = (
    UnitStatusChanged
    | LineStatusChanged
    | RiskGroupSet
    | SecurityConstraintSet
    | PriceCapOrdered
    | BilateralContractSet
    | VestingContractSet
    | AvailabilityDeclared
    | RequirementsForecast
    | CommitmentFixed
)

ONE_BUS = "SYSTEM"
ONE_RETAILER = "RETAILER"
# Standing data takes effect this long before the first day, so that it is in force when sent.
STANDING_LEAD = timedelta(days=1)


@dataclass(frozen=True)
class Placed(Generic[T]):
    """A value with the place in the user's files that it came from."""

    value: T
    place: str  # such as `units.csv: line 4`


@dataclass(frozen=True)
class Facility:
    """One row of `units` or `storage`."""

    registration: FacilityRegistered
    capability: CapabilityApproved | None  # None if the facility is metered but not dispatched
    place: str
    total_load_mw: Decimal | None = None
    start_mw: float | None = None
    state_of_charge: float | None = None
    costs: CostsDeclared | None = None
    fuel: str | None = None  # the row's fuel, even if it has no heat rate
    forced_outage_rate: float | None = None
    mean_outage_hours: float | None = None

    @property
    def name(self) -> str:
        return self.registration.facility

    @property
    def kind(self) -> str:
        return self.registration.kind


@dataclass(frozen=True)
class Settings:
    """The parameters of the simulation itself, as opposed to the market's."""

    caveat: str = ""
    draws: int = 0
    seed: int = 1
    demand_error: float = 0.015  # the standard deviation, as a share of demand
    forced_outage_rate: float = 0.02
    mean_outage_hours: float = 24.0
    meuc_other_payments: Decimal = Decimal(0)  # dollars per month
    meuc_forecast_withdrawal_mwh: Decimal | None = None  # None: the month's demand


@dataclass(frozen=True)
class TimedEvent:
    """An event from the `events` table, with the time at which to send it."""

    at: datetime | None  # None: before the market opens
    event: Event
    place: str


def has_forecasts(timetable: Timetable) -> bool:
    """Return whether the timetable has any forecast runs."""
    repeats = timetable.short_term_every_periods, timetable.pre_dispatch_every_periods
    return any((*repeats, timetable.outlook_every_days))


@dataclass(frozen=True)
class MarketFolder:
    """Everything that a market folder describes."""

    demand: dict[Period, Forecast]  # in time order
    facilities: dict[str, Facility] = field(default_factory=dict)
    load_shares: dict[str, float] = field(default_factory=dict)  # by retailer
    standing: tuple[Placed[Fact], ...] = ()  # such as the network and the participants
    offers: tuple[Placed[Offer], ...] = ()  # a later offer replaces an earlier one
    own_offers: tuple[Placed[Offer], ...] = ()  # from prices in `units`, `storage` and `reserve`
    facts: tuple[Placed[DailyFact], ...] = ()  # outages, series and contracts, sent day by day
    readings: tuple[Placed[MetersRead], ...] = ()
    events: tuple[TimedEvent, ...] = ()
    settings: Settings = Settings()

    @property
    def first(self) -> Period:
        return next(iter(self.demand))

    @property
    def last(self) -> Period:
        return next(reversed(self.demand))

    @property
    def standing_date(self) -> date:
        """The day before the first trading day, on which the standing data takes effect."""
        return self.first.trading_date - STANDING_LEAD

    @cached_property
    def days(self) -> list[date]:
        return list(dict.fromkeys(period.trading_date for period in self.demand))

    def standing_of(self, kind: type[T]) -> list[T]:
        """Return the records of one type, from both tables and events, in sending order."""
        return self._by_type.get(kind, [])

    @cached_property
    def _by_type(self) -> dict[type, list[Any]]:
        found: dict[type, list[Any]] = {}
        for body in *(e.value for e in self.standing), *(e.event.body for e in self.events):
            found.setdefault(type(body), []).append(body)
        return found

    def in_force(self, kind: type[T], day: date) -> T | None:
        """Return the latest record of a type that is in force on the day, or None."""
        records: list[Any] = self.standing_of(kind)
        earlier = [each for each in reversed(records) if each.effective_from <= day]
        return max(earlier, key=lambda each: each.effective_from, default=None)

    @property
    def facility_names(self) -> set[str]:
        return {*self.facilities, *self._registered_by_events}

    @property
    def has_forecasts(self) -> bool:
        return any(has_forecasts(e.parameters.timetable) for e in self.standing_of(ParametersSet))

    @property
    def costs(self) -> list[CostsDeclared]:
        """The declared costs, from the facilities' rows and from events."""
        own = [each.costs for each in self.facilities.values() if each.costs]
        return [*own, *self.standing_of(CostsDeclared)]

    @property
    def is_planned(self) -> bool:
        """Whether a commitment plan decides some of the offers."""
        stores = {name for name, each in self.facilities.items() if each.kind == "storage"}
        stores |= {e.facility for e in self.standing_of(FacilityRegistered) if e.kind == "storage"}
        return (
            any(each.needs_commitment or each.facility in stores for each in self.costs)
            or any(isinstance(each.value, CommitmentFixed) for each in self.facts)
            or bool(self.standing_of(CommitmentFixed))
        )

    def owner(self, facility: str, day: date) -> str | None:
        """Return the facility's owner on a day, allowing for events that register or sell it."""
        own = [self.facilities[facility].registration] if facility in self.facilities else []
        history = [*own, *self._registered_by_events.get(facility, ())]
        earlier = [each for each in reversed(history) if each.effective_from <= day] or history[:1]
        return max(earlier, key=lambda each: each.effective_from).participant if earlier else None

    @cached_property
    def _registered_by_events(self) -> dict[str, list[FacilityRegistered]]:
        found: dict[str, list[FacilityRegistered]] = {}
        for each in self.standing_of(FacilityRegistered):
            found.setdefault(each.facility, []).append(each)
        return found

    def parameters(self, day: date) -> MarketParameters:
        """Return the market's parameters that are in force on the day."""
        chosen = self.in_force(ParametersSet, day)
        return chosen.parameters if chosen else MarketParameters()


@dataclass
class Findings:
    """The errors, warnings and notes from reading a market folder, as `check_market` returns them.

    Attributes
    ----------
    faults
        The errors, which must be corrected before the market can run.
    warnings
        Data that is valid, but probably a mistake.
    notes
        What was skipped or assumed.
    understood
        A one-line summary of each table.

    Examples
    --------
    >>> findings = swem.check_market("examples/markets/two-units")
    >>> findings.faults, len(findings.warnings)  # its demand covers only part of a day
    ([], 1)
    """

    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    understood: list[str] = field(default_factory=list)

    def add(self, other: "Findings", prefix: str = "") -> None:
        """Add the messages of other findings, unless they are here already.

        Parameters
        ----------
        other
            The findings to add.
        prefix
            Text to put before each added message.
        """
        for name in ("faults", "warnings", "notes", "understood"):
            mine: list[str] = getattr(self, name)
            known = set(mine)
            mine += [prefix + line for line in getattr(other, name) if line not in known]
