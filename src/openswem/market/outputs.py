"""The outputs of the fold: receipts, schedules, prices and notices.

Replaying the journal gives the same outputs again. The docstrings and the comments on fields become
the reference page and the JSON Schema.
"""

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
# The level of a run's load forecast (7.2.1). It is unrelated to the scenarios of a simulation.
Scenario = Literal["low", "normal", "high"]
PriceBasis = Literal[
    "real_time",  # 10.2.2
    "corrected_inputs",  # 10.2.5
    "actual_line_flows",  # 10.2.5A
    "relaxed_lines",  # 10.2.3A.2, 10.2.5B
    "load_shedding",  # 10.2.8
    "average",  # 10.2.6
    "administered",  # 1.2.5
    "restated",  # by later rules, on the operator's order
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
    """A reason for a rejection, or a note on something that was accepted."""

    text: str
    clause: str | None = None  # The clause of the rules that it rests on, if there is one.

    def __str__(self) -> str:
        return f"{self.text} ({self.clause})" if self.clause else self.text


class Receipt(Tagged, frozen=True, kw_only=True):
    """The market's answer to an event (5.6.1): whether it was accepted and, if not, why.

    Each offer or bid in an event gets its own receipt, and any other event gets one. Ticks and
    results get a receipt only if they are rejected. An exact repeat of an event gets no new
    receipt, unless the event was rejected as a whole.

    Attributes
    ----------
    event_id
        The event's id, or None if the event was too malformed to have one.
    sender
        The event's sender, if it is known.
    event_type
        The `type` of the event's body, if it is known.
    accepted
        Whether the event, or this offer in it, was accepted.
    reasons
        Why it was rejected. Each reason has a `text`, and may have a `clause` of the rules.
    notes
        What the sender should know although it was accepted, in the same form.
    item
        The index of the offer in its event, from 0. None for a receipt of a whole event.
    facility
        The offer's facility.
    service
        What was offered: `energy`, `regulation`, `bid`, or `reserve:` followed by the class.
    received_at
        The real time of arrival, if the market follows the wall clock (5.6.1.1).

    Examples
    --------
    >>> with swem.open_market("examples/markets/two-units", data="small") as market:
    ...     receipt = market.offer("TEAK-1", [(25, 100)])[0]
    >>> receipt.accepted, receipt.facility, receipt.service
    (True, 'TEAK-1', 'energy')
    """

    event_id: str | None
    sender: str | None
    event_type: str | None
    accepted: bool
    reasons: tuple[Reason, ...] = ()
    notes: tuple[Reason, ...] = ()
    item: int | None = None
    facility: str | None = None
    service: str | None = None
    received_at: datetime | None = None


class FactAccepted(Tagged, frozen=True, kw_only=True):
    """Publishes an accepted event, other than an offer, a bid, a tick or a result."""

    event_id: str
    fact: Fact  # The event's body.


class PeriodBegan(Tagged, frozen=True, kw_only=True):
    """Announces that the clock has entered a period, so that readers know the market's time."""

    period: Period


class Run(Record, frozen=True, kw_only=True):
    """One run of the engine. Its periods are cleared in turn, each from where the last one
    ended.
    """

    id: str
    kind: RunKind
    # The load forecast that it uses. Only short-term runs have `low` and `high`.
    scenario: Scenario = "normal"
    first: Period  # The first period that it covers.
    last: Period  # The last period, inclusive.
    basis: PriceBasis | None = None  # For a re-run, the method of revision.

    @property
    def is_forecast(self) -> bool:
        """Whether the run only forecasts. Real-time runs and re-runs set prices."""
        return self.kind not in ("real_time", "rerun")


class RunStarted(Tagged, frozen=True, kw_only=True):
    """Announces that a run has started."""

    run: Run


class RunEnded(Tagged, frozen=True, kw_only=True):
    """Announces that a run has ended, and how.

    Attributes
    ----------
    run
        The run, with its `id`, its `kind`, and its `first` and `last` period.
    status
        `complete`; `partial`, if it was stopped before its last period; or `failed`.
    reason
        Why it is not complete, or why its result was not used.
    late
        Whether it ended after its deadline for release (7.7, 9.2.1).

    Examples
    --------
    >>> done = swem.simulate("examples/markets/two-units", "small")
    >>> with swem.Client("small") as client:
    ...     client.failed_runs()
    []
    """

    run: Run
    status: Literal["complete", "partial", "failed"]
    reason: str = ""
    late: bool = False


class Scheduled(Tagged, frozen=True, kw_only=True):
    """The result of one period of a run. Forecasts leave out the case and the network's detail."""

    run: Run
    period: Period
    request_position: int  # The state just after this journal entry holds the exact case.
    demand_mw: float  # The forecast, net of solar, before any load is shed.
    solar_mw: float  # The forecast of solar output.
    result: Result
    case: Case | None = None  # The case that was cleared, for a real-time run or a re-run.
    solver: str  # The solver and its version.
    solve_seconds: float
    # For a real-time run, the MW available from each facility that is limited. Null: it is on
    # outage.
    available_mw: dict[str, float | None] = {}


class PricesSet(Tagged, frozen=True, kw_only=True):
    """The prices that are now in force for a period.

    Attributes
    ----------
    period
        The period, with its `trading_date` and its `number`.
    version
        1 for the period's first prices. Each revision adds 1.
    basis
        Where the prices came from, such as `real_time`, `corrected_inputs` or `average`.
    prices
        The prices in $/MWh, as decimals: `usep`, `rusep`, `cusep`, `lcp` and `regulation`; `mep` by
        facility; `reserve` by class; and `reserve_groups` by group.
    tpc_active
        Whether the temporary price cap applied.
    demand_mw
        The forecast demand, net of solar, in MW. None if there was no forecast.
    solar_mw
        The forecast solar output, in MW.
    run_id
        The run that gave the prices, or None if no run did.

    Examples
    --------
    >>> done = swem.simulate("examples/markets/two-units", "small")
    >>> with swem.Client("small") as client:
    ...     [str(each.prices.usep) for each in client.prices("2026-03-02")]
    ['20.00', '50.00', '50.00']
    """

    period: Period
    version: int
    basis: PriceBasis
    prices: Prices
    tpc_active: bool
    demand_mw: float | None
    solar_mw: float | None
    run_id: str | None = None


class PriceStatusSet(Tagged, frozen=True, kw_only=True):
    """Makes a period's prices provisional or final.

    Prices that have no status yet become final at noon on the next day (9.3.2A).
    """

    period: Period
    status: Literal["provisional", "final"]
    reason: str = ""


class PriceCapAssessed(Tagged, frozen=True, kw_only=True):
    """The test of the temporary price cap that follows each period (N.2)."""

    period: Period
    moving_average: Decimal | None  # MAP, in $/MWh. Null if the period had no schedule.
    threshold: Decimal | None  # MAPT, in $/MWh. Null if none is set.
    tpc_active: bool  # Whether the cap applied in this period.


class Advisory(Tagged, frozen=True, kw_only=True):
    """A public notice about some periods (9.3). It lapses after its last period."""

    id: str
    kind: AdvisoryKind
    first: Period
    last: Period | None  # Null: until it is withdrawn.
    text: str
    reserve_class: str | None = None  # For a reserve shortfall, the class that is short.
    # The shortfalls that a high-risk or emergency state declares (10.4.1.1f).
    emergency_shortfalls: tuple[str, ...] = ()


class AdvisoryWithdrawn(Tagged, frozen=True, kw_only=True):
    """Withdraws an advisory before its last period."""

    id: str  # The advisory's id.


class GateClosureReported(Tagged, frozen=True, kw_only=True):
    """Reports to the surveillance panel an offer that was changed after gate closure (10.4.3)."""

    event_id: str
    participant: str
    facility: str
    service: str
    period: Period
    minutes_before: int  # How long before the period the offer arrived.
    previous_mw: Decimal  # The total of the offer that it replaces, with any charging.
    offered_mw: Decimal  # The same total for the new offer.
    # Whether no quantity moved to another price (10.4.1.2). If any did, no exception applies.
    prices_kept: bool
    exceptions: tuple[Reason, ...]  # The exceptions that may apply. The panel decides.
    received_at: datetime | None = None  # The same as in the offer's receipt.


class BidNotice(Tagged, frozen=True, kw_only=True):
    """A notice to a participant that a new bid floor changes whether one of its bids is valid."""

    participant: str
    facility: str
    day: str  # A standing bid's weekday, or a variation's date.
    periods: tuple[int, ...]
    floor: Decimal  # The new bid floor, in $/MWh.


class BidInvalidated(BidNotice, frozen=True, kw_only=True):
    """A bid is no longer valid, because it is below a new bid floor (5.7.2)."""


class BidReinstated(BidNotice, frozen=True, kw_only=True):
    """An invalidated bid is valid again, because the floor was corrected or has fallen (5.7.2)."""


class CapabilityDecided(Tagged, frozen=True, kw_only=True):
    """The PSO's answer to a participant that submitted capability data (4.2.1.2, 4.3.1.1)."""

    participant: str
    facility: str
    effective_from: date
    approved: bool
    reason: str = ""  # Why it was rejected, or a note that it was approved with changes.


class LineFlowsRequested(Tagged, frozen=True, kw_only=True):
    """Asks the PSO whether load was shed, and for the highest flows on some lines (9.3.2D)."""

    period: Period
    lines: tuple[str, ...]  # The lines whose limits the schedule violated.


class RulesAdopted(Tagged, frozen=True, kw_only=True):
    """A later release's rules decide all entries from here on. The earlier ones are sealed."""

    rules: int  # The version of the new rules.
    sealed_through: int  # The last journal position that earlier rules decided.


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
    """One output of the fold.

    Its `position` and `index` identify it. They put outputs in order, and let a reader drop
    repeats.
    """

    version: Literal[1] = 1
    position: int  # The position of the journal entry that caused it.
    index: int  # Its place among that entry's outputs, from 0.
    at: datetime | None  # The market's time. Null before the first tick.
    body: OutputBody

    @property
    def stamp(self) -> datetime | None:
        """The time at which the event behind a receipt or a gate closure report arrived, or else
        `at`.
        """
        if isinstance(self.body, Receipt | GateClosureReported):
            return self.body.received_at or self.at
        return self.at


class ClearingRequest(Record, frozen=True, kw_only=True):
    """A request to clear one period. It stays in the state until it is answered or times out."""

    id: str
    run: Run
    period: Period
    position: int  # The journal entry that caused the request.
    requested_at: datetime
    case: Case
    demand_mw: float
    solar_mw: float
    extended: bool = False  # Whether its deadline was renewed after the clock jumped past it.
    available_mw: dict[str, float | None] = {}  # for `Scheduled`, as known when the case was built

    @property
    def urgent(self) -> bool:
        """Whether it is for a real-time run. Drivers queue these apart, so that no forecast
        delays one.
        """
        return self.run.kind == "real_time"
