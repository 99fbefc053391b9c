"""A day is closed once its final statement is due. Only the operator's order reopens it."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from openswem.market.events import Fact, pso, settlement
from openswem.market.outputs import Reason
from openswem.market.periods import DaySpan, moment_of
from openswem.market.state import MarketState


def final_statement_time(state: MarketState, day: date) -> datetime:
    rule = state.standing.parameters(day).settlement
    due = state.standing.calendar.after(day, rule.final_business_days)
    return moment_of(due, rule.statement_hour)


def closed_day_faults(state: MarketState, fact: Fact) -> Iterator[Reason]:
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
    """Metering and claims come late by nature. Standing data needs the order for any traded day."""
    match fact:
        case settlement.BilateralContractSet() | settlement.VestingContractSet():
            return fact.trading_date, fact.trading_date
        case pso.DispatchInstructed() | pso.NonProvisionReported():
            return fact.period.trading_date, fact.period.trading_date
        case pso.RiskGroupSet() | settlement.DeviationExcused():
            return fact.first.trading_date, fact.last.trading_date if fact.last else date.max
    return None
