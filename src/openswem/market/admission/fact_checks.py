"""Runs this package's checks on a fact, and returns the reasons to reject it.

The checks of dates, names and the operator's orders are here, and so is the rule that standing data
must not be backdated over traded days. The other modules of this package hold the rest.
"""

from collections.abc import Container, Iterator
from datetime import date, datetime, timedelta
from operator import attrgetter

import msgspec

from openswem.faults import letter_case_hint
from openswem.market.admission.settlement_checks import settlement_errors
from openswem.market.admission.standing_checks import approval_errors, standing_errors
from openswem.market.admission.system_checks import system_errors
from openswem.market.events import operation, pso
from openswem.market.events.base import Dated, PeriodSeries, Register
from openswem.market.events.envelope import Fact
from openswem.market.events.registration import ParticipantRegistered
from openswem.market.events.standing import (
    HolidaysDeclared,
    ParametersSet,
    PriceCapThresholdSet,
    VestingPriceSet,
)
from openswem.market.outputs import Reason
from openswem.market.periods import Period
from openswem.market.pricing.revision import order_errors, price_action_errors
from openswem.market.pricing.suspensions import resumption_errors, suspension_errors
from openswem.market.records import FIRST_DAY, LAST_DAY
from openswem.market.state.market_state import MarketState
from openswem.market.state.standing_data import StandingData

CLOCK_NOT_STARTED = Reason(
    "the market's clock has not started: send this again after its first tick"
)
_ACCEPTED_BEFORE_FIRST_TICK = (
    Dated,
    PeriodSeries,
    HolidaysDeclared,
    operation.MarketOpened,
    pso.LoadForecastIssued,
)
CAP_NOTICE_BUSINESS_DAYS = 5  # N.2.4


def fact_errors(
    state: MarketState, fact: Fact, sender: str | None = None, received_at: datetime | None = None
) -> list[Reason]:
    """Return the reasons to reject a fact, or an empty list if it is acceptable.

    The checks against the state run only if the fact is well formed and its names are known.
    """
    errors = [*_date_errors(fact), *fact.errors(), *_reference_errors(state.standing, fact)]
    if errors:
        return [Reason(error) for error in errors]
    if state.now is None and not isinstance(fact, _ACCEPTED_BEFORE_FIRST_TICK):
        return [CLOCK_NOT_STARTED]
    reasons = [*system_errors(state, fact), *settlement_errors(state, fact)]
    if isinstance(fact, Dated):
        reasons += map(Reason, standing_errors(state.standing, fact))
    if arrival := state.arrival(received_at):
        reasons += backdating_errors(state, fact, arrival) if isinstance(fact, Dated) else ()
        reasons += approval_errors(state, fact, sender)
        reasons += _operation_errors(state, fact, arrival)
        reasons += _price_errors(state, fact)
    return reasons


def _date_errors(fact: Fact) -> Iterator[str]:
    for field, value in msgspec.structs.asdict(fact).items():
        day = value.trading_date if isinstance(value, Period) else value
        if type(day) is date and not FIRST_DAY <= day <= LAST_DAY:
            yield f"{field}: {day} is outside the years {FIRST_DAY.year} to {LAST_DAY.year}"


def _reference_errors(standing: StandingData, fact: Fact) -> Iterator[str]:
    known: dict[Register, Container[str]] = {
        "participant": standing.participants,
        "account": standing.accounts,
        "facility": standing.facilities,
    }
    for register, name in dict.fromkeys(fact.references()):
        if register not in known:
            known["node"] = {node for each in standing.networks for node in each.nodes}
            known["line"] = {line for each in standing.networks for line in each.line_ids}
        if name not in known[register]:
            yield f"there is no {register} {name}{letter_case_hint(name, known[register])}"


def _operation_errors(state: MarketState, fact: Fact, now: datetime) -> Iterator[Reason]:
    latest, waiting = state.last_traded, state.waiting_period
    match fact:
        case operation.MarketOpened() if latest and waiting and not fact.covers(latest):
            if latest.trading_date == waiting.trading_date and waiting == latest + 1:
                yield Reason(f"{latest.trading_date} has begun trading, and must run to its end")
        case operation.MarketSuspended():
            yield from suspension_errors(state, fact)
        case operation.MarketResumed():
            yield from resumption_errors(state, fact, now)
        case operation.PriceCapOrdered() if latest and fact.first <= latest:
            yield Reason(f"first: the real-time run for {latest} has started")
        case operation.AdvisoryCancelled():
            advisory = state.advisories.get(fact.advisory)
            if advisory is None or advisory.kind not in ("system_status", "communications_warning"):
                yield Reason(
                    "no system status or communications advisory in force has that id", "9.3.3"
                )
            elif (fact.last and fact.last < advisory.first) or (
                fact.first and advisory.last and fact.first > advisory.last
            ):
                yield Reason("the advisory covers none of those periods", "9.3.3")


def _price_errors(state: MarketState, fact: Fact) -> Iterator[Reason]:
    if not isinstance(
        fact,
        operation.PricesQuestioned
        | operation.PricesConfirmed
        | operation.PriceRevisionOrdered
        | pso.LineFlowsReported,
    ):
        return
    if errors := list(price_action_errors(state, fact.period)):
        yield from errors
    elif isinstance(fact, operation.PriceRevisionOrdered):
        yield from order_errors(state, fact)
    elif isinstance(fact, operation.PricesConfirmed):
        traded = state.periods[fact.period.index]
        if not (traded.prices or traded.awaited):
            yield Reason(f"{fact.period} has no prices to confirm")


def backdating_errors(state: MarketState, dated: Dated, now: datetime) -> Iterator[Reason]:
    """Reject standing data that would change traded days, or the price cap without notice."""
    if (
        state.first_traded is None
        or state.last_traded is None
        or state.standing.is_already_in_force(dated)
    ):
        return
    first = max(dated.effective_from, state.first_traded.trading_date)
    last = state.last_traded.trading_date
    if first <= last and _was_priced(state, first) and _could_change_the_past(state, dated):
        if not state.is_reopened(first, last):
            yield Reason(
                f"effective_from: {first} to {last} has been traded; use a later date, or first "
                "send days_reopened for those days"
            )
    elif _revises_price_cap(state.standing, dated):
        today = Period.containing(now).trading_date
        earliest = state.standing.calendar.after(today, CAP_NOTICE_BUSINESS_DAYS)
        if dated.effective_from < earliest:
            notice = f"a change to the price cap takes {CAP_NOTICE_BUSINESS_DAYS} business days"
            yield Reason(
                f"effective_from: {notice}' notice, so {earliest} is the earliest", "N.2.4"
            )


def _was_priced(state: MarketState, since: date) -> bool:
    """Return whether any period since the day has prices, or is being cleared.

    If none has, then data whose absence failed every run may still be supplied.
    """
    first = Period(since, 1).index
    forgotten = state.first_traded and state.first_traded.index not in state.periods
    if forgotten and first < min(state.periods, default=first + 1):
        return True
    clearing = {request.period.index for request in state.pending.values() if request.urgent}
    return any(
        at >= first and (each.prices or at in clearing) for at, each in state.periods.items()
    )


def _could_change_the_past(state: MarketState, dated: Dated) -> bool:
    standing = state.standing
    # A new participant owns nothing, but a new retailer would owe meter readings.
    if isinstance(dated, ParticipantRegistered):
        return dated.participant in standing.participants or dated.role == "retailer"
    # A correction is allowed, as a mistyped price blocks bids until then.
    if isinstance(dated, VestingPriceSet):
        return all(each.effective_from != dated.effective_from for each in standing.vesting_prices)
    return True


def _revises_price_cap(standing: StandingData, dated: Dated) -> bool:
    """Return whether the record changes the price cap's threshold or durations.

    A market's first threshold does not, and neither does cancelling a change that has yet to start.
    """
    day = dated.effective_from
    days = day - timedelta(days=1), day
    if isinstance(dated, PriceCapThresholdSet):
        return bool(standing.thresholds) and dated.price not in map(standing.threshold, days)
    if isinstance(dated, ParametersSet):
        lengths = attrgetter("price_cap_window_periods", "price_cap_minimum_periods")
        return lengths(dated.parameters) not in (
            lengths(standing.parameters(each)) for each in days
        )
    return False
