"""All that the market remembers. It is rebuilt by folding the journal, or from a snapshot."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

import msgspec
from msgspec import field

from openswem.engine.case import Case
from openswem.engine.result import Result
from openswem.market.events.operation import MarketOpened, MarketSuspended
from openswem.market.offers.book import OfferBook
from openswem.market.outputs import Advisory, ClearingRequest, Output, OutputBody
from openswem.market.parameters import MarketParameters
from openswem.market.periods import Period
from openswem.market.price_cap import CapState
from openswem.market.prices import Prices
from openswem.market.standing import Standing
from openswem.market.system import System

STATE_VERSION = 2  # a snapshot of another version is thrown away


class Loading(msgspec.Struct, frozen=True):
    """Where a period's schedule leaves each facility, for the next to start from (7.6.2)."""

    energy_mw: dict[str, float] = {}
    withdrawal_mw: dict[str, float] = {}

    @classmethod
    def after(cls, result: Result) -> "Loading":
        return cls(result.energy_mw, result.reference_withdrawal_mw)


class TradedPeriod(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A period from its real-time run until long after its prices are final."""

    period: Period
    price_cap: Decimal | None = None
    demand_mw: float | None = None
    solar_mw: float | None = None
    case: Case | None = None  # kept for a re-run until the prices are final
    unshed_load_mw: dict[str, float] | None = None  # 10.2.8, if a shortfall changed the case's
    prices: Prices | None = None
    version: int = 0
    status: Literal["open", "provisional", "final"] = "open"
    scheduled: bool = False
    administered: bool = False
    line_violation: bool = False
    shortfall_advised: bool = False
    load_shed: bool = False
    reruns: int = 0


class Suspension(msgspec.Struct):
    order: MarketSuspended
    advisory: str
    resumes: Period | None = None


class Indication(msgspec.Struct):
    """A shortfall or surplus advisory, and which schedules still point to it."""

    advisory: str
    sources: list[str]


class SeenEvent(msgspec.Struct, frozen=True, array_like=True):
    digest: str
    day: date | None


class MarketState(msgspec.Struct):
    """Integer keys are period indices."""

    position: int = 0
    now: datetime | None = None
    seen: dict[str, dict[str, SeenEvent]] = {}  # by sender, then by event id
    standing: Standing = field(default_factory=Standing)
    system: System = field(default_factory=System)
    offers: dict[str, OfferBook] = {}
    vested_mwh: dict[date, dict[str, tuple[Decimal, ...]]] = {}

    trading: MarketOpened | None = None
    suspensions: list[Suspension] = []
    next_period: Period | None = None  # the next to get a real-time run
    last_traded: Period | None = None
    pending: dict[str, ClearingRequest] = {}
    last_forecast: dict[str, Period] = {}  # by kind: the first period of the latest run
    loadings: dict[str, dict[int, Loading]] = {}  # by kind of schedule
    periods: dict[int, TradedPeriod] = {}
    price_cap: CapState = field(default_factory=CapState)
    capped_periods: list[int] = []  # for as long as a claim can be made on them
    claims: dict[str, str] = {}  # each claim's cause
    advisories: dict[str, Advisory] = {}  # those in effect
    indications: dict[int, dict[str, Indication]] = {}

    def is_trading(self, period: Period) -> bool:
        day, trading = period.trading_date, self.trading
        return trading is not None and trading.first_day <= day <= (trading.last_day or date.max)

    def suspension(self, period: Period) -> Suspension | None:
        for each in reversed(self.suspensions):
            if each.order.first <= period and (each.resumes is None or period < each.resumes):
                return each
        return None

    def cap_on(self, period: Period) -> Decimal | None:
        """The energy price cap in a period that has not run yet, as things stand."""
        if not self.price_cap.applies_to(period.index):
            return None
        return self.standing.threshold(period.trading_date)


class Step:
    """The handling of one journal entry: the state, and the outputs so far."""

    def __init__(self, state: MarketState) -> None:
        self.state = state
        self.outputs: list[Output] = []

    @property
    def now(self) -> datetime:
        assert self.state.now is not None, "events that need the time wait for the first tick"
        return self.state.now

    @property
    def current_period(self) -> Period:
        return Period.containing(self.now)

    def parameters(self, period: Period) -> MarketParameters:
        return self.state.standing.parameters(period.trading_date)

    def emit(self, body: OutputBody) -> None:
        state = self.state
        index = len(self.outputs)
        self.outputs.append(Output(position=state.position, index=index, at=state.now, body=body))
