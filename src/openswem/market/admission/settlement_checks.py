"""Checks the facts that settlement reads: that they are in time, and about registered parties.

Once a day's final statement is due, the day is closed to the changes that `_days_changed` lists,
until the operator sends `days_reopened`. Meter readings and claims may still arrive.
"""

from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta

from openswem.market.events import pso, settlement
from openswem.market.events.envelope import Fact
from openswem.market.events.settlement import (
    BilateralContractSet,
    CompensationAwarded,
    CompensationClaimed,
    DaysReopened,
    MeteredAsScheduled,
    MetersRead,
    MonthlyUpliftPlanned,
    VestingContractSet,
)
from openswem.market.outputs import Reason
from openswem.market.periods import DaySpan, moment_of
from openswem.market.state.market_state import MarketState
from openswem.market.state.standing_data import StandingData


def final_statement_time(state: MarketState, day: date) -> datetime:
    """Return the time at which the day's final settlement statement is due."""
    rule = state.standing.parameters(day).settlement
    due = state.standing.calendar.after(day, rule.final_business_days)
    return moment_of(due, rule.statement_hour)


def closed_day_errors(state: MarketState, fact: Fact) -> Iterator[Reason]:
    """Reject a fact that would change a closed day which has not been reopened."""
    span = _days_changed(fact)
    if not (span and state.now and state.first_traded and state.last_traded):
        return
    first = max(span[0], state.first_traded.trading_date)
    last = min(span[1], state.last_traded.trading_date)
    while first <= last and state.now < final_statement_time(state, last):
        last -= timedelta(days=1)
    if first <= last and not state.is_reopened(first, last):
        days = f"{first} is" if first == last else f"{first} to {last} are"
        yield Reason(
            f"{days} closed, as the final statement has fallen due: the operator must first send "
            "days_reopened, with a reason"
        )


def _days_changed(fact: Fact) -> DaySpan | None:
    """Return the days that a fact changes, if it is of a kind that a closed day does not accept.

    Meter readings and claims are expected to come late. Standing data has a stricter rule, in
    `fact_checks.backdating_errors`.
    """
    match fact:
        case settlement.BilateralContractSet() | settlement.VestingContractSet():
            return fact.trading_date, fact.trading_date
        case pso.DispatchInstructed() | pso.NonProvisionReported():
            return fact.period.trading_date, fact.period.trading_date
        case pso.RiskGroupSet() | settlement.DeviationExcused():
            return fact.first.trading_date, fact.last.trading_date if fact.last else date.max
    return None


def settlement_errors(state: MarketState, fact: Fact) -> Iterator[Reason]:
    latest = state.last_traded
    yield from closed_day_errors(state, fact)
    match fact:
        case MetersRead():
            yield from _reading_errors(state.standing, fact)
        case BilateralContractSet() | VestingContractSet() if any(fact.mwh):
            parties = (name for _, name in fact.references())
            yield from _unregistered_errors(state.standing, parties, fact.trading_date)
        case MeteredAsScheduled():
            sharing = (name for name, share in fact.load_shares.items() if share)
            yield from _unregistered_errors(state.standing, sharing, fact.effective_from)
        case DaysReopened() if fact.active and state.now:
            if latest is None or fact.first_day > latest.trading_date:
                yield Reason(f"{fact.first_day} has not been traded")
            if fact.until and fact.until < state.today:
                yield Reason(f"until: {fact.until} has passed")
        case MonthlyUpliftPlanned() if latest and latest.trading_date >= fact.month:
            yield Reason("that month has begun trading, so its MEUC is already set")
        case CompensationAwarded() if state.claims.get(fact.claim) != "price_cap":
            yield Reason(f"there is no price cap claim {fact.claim}", "3.11B.1")
        case CompensationClaimed():
            yield from _claim_errors(state, fact)


def _unregistered_errors(
    standing: StandingData, accounts: Iterable[str], day: date
) -> Iterator[Reason]:
    for account in sorted(set(accounts) - standing.accounts_on(day).keys()):
        yield Reason(f"{account} is not registered on {day}")


def _reading_errors(standing: StandingData, read: MetersRead) -> Iterator[Reason]:
    """Reject readings for a party that is not registered, and injections for a load.

    A series of zeros moves no money, so a file may go on listing what has left the market.
    """
    day, used = read.trading_date, [series for series in read.series if any(series.mwh)]
    for name in dict.fromkeys(each.subject for each in used if each.quantity == "injection"):
        if (facility := standing.facility(name, day)) is None:
            yield Reason(f"{name} is not registered on {day}")
        elif facility.kind == "load":
            yield Reason(f"{name} is a load, so it is metered as its account's withdrawal")
    yield from _unregistered_errors(
        standing, (s.subject for s in used if s.quantity != "injection"), day
    )


def _claim_errors(state: MarketState, fact: CompensationClaimed) -> Iterator[Reason]:
    latest = state.last_traded
    if fact.claim in state.claims:
        yield Reason(f"a claim with the id {fact.claim} was already made")
    if (facility := state.standing.facility(fact.facility, fact.first.trading_date)) is None:
        yield Reason(f"{fact.facility} was not registered on {fact.first.trading_date}")
    elif facility.kind not in ("generator", "import"):
        yield Reason("only a generator or an import facility can claim")
    elif facility.kind == "import" and fact.cause == "price_revision":
        yield Reason("only a generator can claim for a revised price", "10.2.10")
    if latest is None or fact.last > latest:
        yield Reason(f"{fact.last} has not been traded")
    elif fact.cause == "price_cap":
        yield from _cap_errors(state, fact)
    else:
        yield from _lateness_errors(state, fact.first.trading_date)


def _lateness_errors(state: MarketState, day: date) -> Iterator[Reason]:
    """Reject a late claim for a revised price. The time runs from the final statement (10.2.10)."""
    wait = state.standing.parameters(day).settlement.claim_business_days
    last_day = state.standing.calendar.after(final_statement_time(state, day).date(), wait)
    if state.today > last_day and not state.is_reopened(day, day):
        yield Reason(f"the time to claim for {day} ended on {last_day}", "10.2.10")


def _cap_errors(state: MarketState, claim: CompensationClaimed) -> Iterator[Reason]:
    capped = set(state.capped_periods)
    if not all(index in capped for index in range(claim.first.index, claim.last.index + 1)):
        text = "the price cap was not in effect in all of those periods, or lifted over 8 weeks ago"
        yield Reason(text, "3.11B.1")
