"""The market's whole state, and the `Step` through which one journal entry changes it.

The fold updates the state in place. A snapshot is this state as JSON.
"""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

import msgspec
from msgspec import UNSET, field

from openswem.engine.case import Case
from openswem.engine.result import Result
from openswem.market.events.operation import (
    MarketOpened,
    MarketSuspended,
    PriceCapOrdered,
    PriceRevisionOrdered,
)
from openswem.market.events.pso import LineFlowsReported
from openswem.market.events.registration import CapabilitySubmitted
from openswem.market.events.settlement import DaysReopened, reopening_order
from openswem.market.outputs import (
    Advisory,
    ClearingRequest,
    Output,
    OutputBody,
    PriceBasis,
    PricesSet,
    Run,
    Scheduled,
)
from openswem.market.parameters import MarketParameters
from openswem.market.periods import Period
from openswem.market.price_cap import CapState
from openswem.market.prices import Prices, to_cents
from openswem.market.state.fleet_state import FleetState
from openswem.market.state.offer_book import OfferBook
from openswem.market.state.standing_data import StandingData
from openswem.market.state.system_state import SystemState, notice_in_force
from openswem.market.timetable import real_time_start

STATE_VERSION = 4  # A snapshot of another version is discarded.


class Loading(msgspec.Struct, frozen=True):
    """Each facility's output, withdrawal and state of charge at the end of a scheduled period.

    The next period starts from these values (7.6.2).
    """

    energy_mw: dict[str, float] = {}
    withdrawal_mw: dict[str, float] = {}
    state_of_charge: dict[str, float] = {}

    @classmethod
    def after(cls, result: Result) -> "Loading":
        energy_mw = result.energy_mw | result.import_mw
        return cls(energy_mw, result.reference_withdrawal_mw, result.state_of_charge)


class TradedPeriod(msgspec.Struct, kw_only=True, omit_defaults=True):
    """What is remembered of a period, from its real-time run until about 30 days later."""

    period: Period
    price_cap: Decimal | None = None
    # This field and the next three are as the real-time run had them.
    demand_mw: float | None = None
    solar_mw: float | None = None
    case: Case | None = None
    # The load before a forecast shortfall was subtracted from the case's (10.2.8).
    unshed_load_mw: dict[str, float] | None = None
    real_time_prices: Prices | None = None
    prices: Prices | None = None
    basis: PriceBasis | None = None
    version: int = 0
    status: Literal["open", "provisional", "final"] = "open"
    scheduled: bool = False  # whether the real-time run gave a schedule
    administered: bool = False  # whether the market was suspended, so the Authority set the prices
    line_violation: bool = False
    rerun_line_violation: bool = False
    shortfall_advised: bool = False
    order: PriceRevisionOrdered | None = None  # the latest
    flows: LineFlowsReported | None = None  # the latest
    confirmed: bool = False  # the prices become final once no re-run is pending
    reruns: int = 0
    awaited: str | None = None  # the id of the only re-run whose prices will count

    @property
    def is_final(self) -> bool:
        return self.status == "final" or self.confirmed

    @property
    def load_shed(self) -> bool:
        return self.flows is not None and self.flows.load_shed

    @property
    def unshed_flows(self) -> LineFlowsReported | None:
        """The PSO's latest report, unless it says that load was shed."""
        return None if self.load_shed else self.flows

    def record_schedule(self, scheduled: Scheduled) -> None:
        if scheduled.run.kind == "real_time":
            self.scheduled, self.case = True, scheduled.case
            self.line_violation = scheduled.result.has_line_violation
        else:
            self.rerun_line_violation |= scheduled.result.has_line_violation

    def record_prices(self, published: PricesSet) -> None:
        self.prices, self.basis, self.version = published.prices, published.basis, published.version
        self.awaited = None
        if published.basis == "real_time":
            self.real_time_prices = published.prices

    def record_status(self, status: Literal["provisional", "final"]) -> None:
        self.status = status
        if status == "final":  # these were kept only for a re-run
            self.case = self.unshed_load_mw = self.real_time_prices = self.order = self.flows = None


class Suspension(msgspec.Struct):
    """One suspension of the market, with every order that has set or corrected its prices."""

    orders: list[MarketSuspended]  # in order of arrival
    resumes: Period | None = None

    @property
    def first(self) -> Period:
        return min(order.first for order in self.orders)

    def covers(self, period: Period) -> bool:
        return self.first <= period and (self.resumes is None or period < self.resumes)

    def order_on(self, period: Period) -> MarketSuspended:
        """Return the order whose prices apply to the period."""
        return next(order for order in reversed(self.orders) if order.first <= period)


class Indication(msgspec.Struct):
    """A shortfall or surplus advisory, and the schedules that still show the imbalance."""

    advisory: str
    sources: list[str]


class SeenEvent(msgspec.Struct, frozen=True, array_like=True):
    """The digest of an event whose id is used, and the day on which it arrived."""

    digest: str
    day: date | None


class MarketState(msgspec.Struct):
    """All that the market remembers. Integer keys are period indices."""

    position: int = 0
    rules: int = 3  # the version of the rules that decided the latest entry
    unfinished: dict[str, Run] = {}  # runs that were in progress when earlier rules ended
    now: datetime | None = None
    wall_clock: bool = False
    seen: dict[str, dict[str, SeenEvent]] = {}  # by sender, then by event id
    standing: StandingData = field(default_factory=StandingData)
    system: SystemState = field(default_factory=SystemState)
    fleet: FleetState = field(default_factory=FleetState)
    offers: dict[str, OfferBook] = {}
    awaiting_approval: dict[str, CapabilitySubmitted] = {}  # by facility
    vested_mwh: dict[date, dict[str, tuple[Decimal, ...]]] = {}

    trading: MarketOpened | None = None
    late_openings: dict[int, datetime] = {}  # runs that fell due only as the market opened
    suspensions: list[Suspension] = []
    next_period: Period | None = None  # the next to get a real-time run
    first_traded: Period | None = None
    last_sealed: Period | None = None  # the last period that earlier rules traded
    last_traded: Period | None = None
    pending: dict[str, ClearingRequest] = {}
    last_forecast: dict[str, Period] = {}  # by kind: the first period of the latest run
    loadings: dict[str, dict[int, Loading]] = {}  # by kind of run
    periods: dict[int, TradedPeriod] = {}
    # Every earlier period has final prices, or has had none for too long to be repaired.
    revisable_from: int = 0
    price_cap: CapState = field(default_factory=CapState)
    cap_orders: list[PriceCapOrdered] = []
    capped_periods: list[int] = []  # for as long as a claim can be made on them
    claims: dict[str, str] = {}  # each claim's cause
    reopenings: list[DaysReopened] = []
    advisories: dict[str, Advisory] = {}  # those in effect
    indications: dict[int, dict[str, Indication]] = {}

    @property
    def today(self) -> date:
        """The market's date or, before the first tick, `date.min`."""
        return Period.containing(self.now).trading_date if self.now else date.min

    def arrival(self, received_at: datetime | None) -> datetime | None:
        """Return an entry's time stamp (5.6.1.1): the later of the market's time and its real
        time.
        """
        return self.now and max(self.now, received_at or self.now)

    def is_trading(self, period: Period) -> bool:
        return self.trading is not None and self.trading.covers(period)

    @property
    def waiting_period(self) -> Period | None:
        """The next period to run, unless the market has closed."""
        return self.next_period if self.next_period and self.is_trading(self.next_period) else None

    def run_due(self, period: Period) -> datetime:
        """Return when the period's run is due. It uses the offers received before then (5.8.3)."""
        timetable = self.standing.parameters(period.trading_date).timetable
        return self.late_openings.get(period.index) or real_time_start(timetable, period)

    def suspension(self, period: Period) -> Suspension | None:
        return next((each for each in self.suspensions if each.covers(period)), None)

    def is_reopened(self, first_day: date, last_day: date) -> bool:
        """Return whether the operator's orders let every one of these days be changed now."""
        days = map(date.fromordinal, range(first_day.toordinal(), last_day.toordinal() + 1))
        return all(reopening_order(self.reopenings, day, self.today) for day in days)

    def schedule_of(self, index: int) -> Loading | None:
        """Return the end of a period's real-time schedule or, failing that, of its best
        forecast.
        """
        for kind in ("real_time", "short_term", "pre_dispatch"):
            if loading := self.loadings.get(kind, {}).get(index):
                return loading
        return None

    def last_scheduled_before(self, period: Period) -> int | None:
        """Return the index of the latest earlier period that has a real-time schedule."""
        index = period.index
        return max((at for at in self.loadings.get("real_time", ()) if at < index), default=None)

    def cap_on(self, period: Period) -> Decimal | None:
        """Return the energy price cap that would now apply to a period that has not run yet.

        A scenario takes precedence over the operator's order, and that over Appendix 6N.
        """
        for changes in reversed(self.standing.scenario(period.trading_date)):
            if changes.price_cap is not UNSET and changes.applies_to(
                period.trading_date, period.number
            ):
                return None if changes.price_cap is None else to_cents(changes.price_cap)
        if (order := notice_in_force(self.cap_orders, period)) and order.active:
            return order.price
        if not self.price_cap.applies_to(period.index):
            return None
        return self.standing.threshold(period.trading_date)


class Step:
    """The handling of one journal entry: the state that it changes, and its outputs so far."""

    def __init__(self, state: MarketState, received_at: datetime | None = None) -> None:
        self.state = state
        self.received_at = received_at
        self.outputs: list[Output] = []

    @property
    def now(self) -> datetime:
        assert self.state.now is not None, "events that need the time wait for the first tick"
        return self.state.now

    @property
    def arrival(self) -> datetime:
        return self.state.arrival(self.received_at) or self.now

    @property
    def current_period(self) -> Period:
        return Period.containing(self.now)

    def parameters(self, period: Period) -> MarketParameters:
        return self.state.standing.parameters(period.trading_date)

    def emit(self, body: OutputBody) -> None:
        state = self.state
        index = len(self.outputs)
        self.outputs.append(Output(position=state.position, index=index, at=state.now, body=body))
