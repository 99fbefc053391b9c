"""Everything that the fold decides. Replaying the journal gives these again."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from openswem.engine.case import Case
from openswem.engine.result import Result
from openswem.market.events.envelope import Fact
from openswem.market.periods import Period
from openswem.market.prices import Prices
from openswem.market.records import Record, Tagged

ScheduleKind = Literal["real_time", "short_term", "pre_dispatch", "outlook"]
RunKind = ScheduleKind | Literal["rerun"]
Scenario = Literal["low", "normal", "high"]
PriceBasis = Literal[
    "real_time",  # 10.2.2
    "corrected_inputs",  # 10.2.5
    "actual_line_flows",  # 10.2.5A
    "relaxed_lines",  # 10.2.3A.2, 10.2.5B
    "load_shedding",  # 10.2.8
    "average",  # 10.2.6
    "administered",  # 1.2.5
    "restated",  # under later rules, on the operator's order
]
AdvisoryKind = Literal[
    "energy_surplus",
    "energy_shortfall",
    "reserve_shortfall",
    "regulation_shortfall",
    "system_status",
    "communications_warning",
    "price_warning",
    "price_revision",
    "price_cap_starts",
    "price_cap_ends",
    "market_suspended",
    "market_resumed",
]


class Reason(Record, frozen=True, kw_only=False):
    text: str
    clause: str | None = None

    def __str__(self) -> str:
        return f"{self.text} ({self.clause})" if self.clause else self.text


class Receipt(Tagged, frozen=True, kw_only=True):
    """The answer to an event (5.6.1): one for each offer in it, else one for the whole.

    Ticks and results get one only when rejected, and an exact repeat of an event gets none.
    """

    event_id: str | None  # None when the bytes were too broken to say
    sender: str | None
    event_type: str | None
    accepted: bool
    reasons: tuple[Reason, ...] = ()  # why it was rejected
    notes: tuple[Reason, ...] = ()  # what to know though it was accepted
    item: int | None = None  # which of the event's offers, from 0
    facility: str | None = None
    service: str | None = None
    received_at: datetime | None = None  # on the wall clock (5.6.1.1); else the output's `at`


class FactAccepted(Tagged, frozen=True, kw_only=True):
    event_id: str
    fact: Fact


class PeriodBegan(Tagged, frozen=True, kw_only=True):
    """The clock has entered a period, so that readers of the outputs know the market's time."""

    period: Period


class Run(Record, frozen=True, kw_only=True):
    """One schedule: periods cleared in turn, each starting from where the last one ended."""

    id: str
    kind: RunKind
    scenario: Scenario = "normal"
    first: Period
    last: Period
    basis: PriceBasis | None = None  # of a re-run

    @property
    def is_forecast(self) -> bool:
        """The other kinds set prices."""
        return self.kind not in ("real_time", "rerun")


class RunStarted(Tagged, frozen=True, kw_only=True):
    run: Run


class RunEnded(Tagged, frozen=True, kw_only=True):
    run: Run
    status: Literal["complete", "partial", "failed"]
    reason: str = ""
    late: bool = False  # after its release deadline (7.7, 9.2.1)


class Scheduled(Tagged, frozen=True, kw_only=True):
    """One period of a run. Forecasts leave out the case and the result's network detail."""

    run: Run
    period: Period
    request_position: int  # the state just after this journal entry holds the exact case
    demand_mw: float  # the forecast, net of solar, before any load is shed
    solar_mw: float
    result: Result
    case: Case | None = None
    solver: str
    solve_seconds: float
    available_mw: dict[str, float | None] = {}  # in real time, as declared; null on an outage


class PricesSet(Tagged, frozen=True, kw_only=True):
    """The prices now in force for a period. Version 1 is the first; each revision adds one."""

    period: Period
    version: int
    basis: PriceBasis
    prices: Prices
    tpc_active: bool
    demand_mw: float | None
    solar_mw: float | None
    run_id: str | None = None


class PriceStatusSet(Tagged, frozen=True, kw_only=True):
    """Until this is said of a period, its prices await noon on the next day (9.3.2A)."""

    period: Period
    status: Literal["provisional", "final"]
    reason: str = ""


class PriceCapAssessed(Tagged, frozen=True, kw_only=True):
    """MAP against its threshold (N.2). A period without a schedule has no MAP."""

    period: Period
    moving_average: Decimal | None
    threshold: Decimal | None
    tpc_active: bool


class Advisory(Tagged, frozen=True, kw_only=True):
    id: str
    kind: AdvisoryKind
    first: Period
    last: Period | None
    text: str
    reserve_class: str | None = None
    # The shortfalls that a high-risk or emergency state declares (10.4.1.1f).
    emergency_shortfalls: tuple[str, ...] = ()


class AdvisoryWithdrawn(Tagged, frozen=True, kw_only=True):
    id: str


class GateClosureReported(Tagged, frozen=True, kw_only=True):
    """A change inside the gate, for the surveillance panel (10.4.3)."""

    event_id: str
    participant: str
    facility: str
    service: str
    period: Period
    minutes_before: int
    previous_mw: Decimal
    offered_mw: Decimal
    prices_kept: bool  # 10.4.1.2, without which no exception holds
    exceptions: tuple[Reason, ...]  # those that may apply; the panel decides
    received_at: datetime | None = None  # as in its receipt


class BidNotice(Tagged, frozen=True, kw_only=True):
    participant: str
    facility: str
    day: str  # a standing bid's weekday, or a variation's date
    periods: tuple[int, ...]
    floor: Decimal


class BidInvalidated(BidNotice, frozen=True, kw_only=True):
    """A bid that fell below a new price floor (5.7.2)."""


class BidReinstated(BidNotice, frozen=True, kw_only=True):
    """An invalidated bid that counts again, as the floor was corrected or has fallen (5.7.2)."""


class CapabilityDecided(Tagged, frozen=True, kw_only=True):
    """The PSO's answer to a participant that submitted capability (4.2.1.2, 4.3.1.1)."""

    participant: str
    facility: str
    effective_from: date
    approved: bool
    reason: str = ""


class LineFlowsRequested(Tagged, frozen=True, kw_only=True):
    """Asks the PSO whether load was shed, and for the most that these lines carried (9.3.2D)."""

    period: Period
    lines: tuple[str, ...]


class RulesAdopted(Tagged, frozen=True, kw_only=True):
    """Later entries are decided by these rules; all before is sealed."""

    rules: int
    sealed_through: int


OutputBody = (
    Receipt
    | FactAccepted
    | PeriodBegan
    | RunStarted
    | RunEnded
    | Scheduled
    | PricesSet
    | PriceStatusSet
    | PriceCapAssessed
    | Advisory
    | AdvisoryWithdrawn
    | GateClosureReported
    | BidInvalidated
    | BidReinstated
    | CapabilityDecided
    | LineFlowsRequested
    | RulesAdopted
)


class Output(Record, frozen=True, kw_only=True, omit_defaults=False):
    """Its id is (`position`, `index`), which orders outputs and lets a reader drop repeats."""

    version: Literal[1] = 1
    position: int  # of the journal entry that caused it
    index: int
    at: datetime | None  # the market's time; None before the first tick
    body: OutputBody

    @property
    def stamp(self) -> datetime | None:
        """When the event behind a receipt or a gate-closure report arrived; else `at`."""
        if isinstance(self.body, Receipt | GateClosureReported):
            return self.body.received_at or self.at
        return self.at


class ClearingRequest(Record, frozen=True, kw_only=True):
    """One period to clear. It stays in the state until a result answers it, or it times out."""

    id: str
    run: Run
    period: Period
    position: int
    requested_at: datetime
    case: Case
    demand_mw: float
    solar_mw: float
    extended: bool = False  # its time was renewed once, as the clock jumped past it
    available_mw: dict[str, float | None] = {}  # for `Scheduled`, as known when the case was built

    @property
    def urgent(self) -> bool:
        """A driver keeps a lane free for these, so that no forecast can delay them."""
        return self.run.kind == "real_time"
