"""A period's prices in force, and their way from provisional to final (9.3.2A, 9.3.2B)."""

from datetime import datetime, timedelta

from openswem.market import advisories
from openswem.market.outputs import PriceBasis, PricesSet, PriceStatusSet
from openswem.market.periods import Period, moment_of
from openswem.market.prices import Prices
from openswem.market.runs.requests import is_running
from openswem.market.state import MarketState, Step, TradedPeriod

CONFIRMATION_HOUR = 12  # 9.3.2A


def set_prices(
    step: Step, traded: TradedPeriod, prices: Prices, basis: PriceBasis, run_id: str | None = None
) -> None:
    traded.prices = prices
    traded.version += 1
    step.emit(
        PricesSet(
            period=traded.period,
            version=traded.version,
            basis=basis,
            prices=prices,
            tpc_active=traded.price_cap is not None,
            demand_mw=traded.demand_mw,
            solar_mw=traded.solar_mw,
            run_id=run_id,
        )
    )


def make_provisional(step: Step, traded: TradedPeriod, reason: str, *, warn: bool = True) -> None:
    if traded.status != "open":
        return
    traded.status = "provisional"
    step.emit(PriceStatusSet(period=traded.period, status="provisional", reason=reason))
    if warn:  # 9.3.2.3
        text = f"Prices may be revised: {reason}."
        advisories.issue(step, "price_warning", traded.period, traded.period, text)


def make_final(step: Step, traded: TradedPeriod, reason: str) -> None:
    traded.status = "final"
    traded.case = traded.unshed_load_mw = None
    step.emit(PriceStatusSet(period=traded.period, status="final", reason=reason))


def finalise_due_prices(step: Step) -> None:
    state = step.state
    for traded in state.periods.values():
        if traded.status == "final" or traded.prices is None:
            continue
        period = traded.period
        if traded.status == "open":
            if step.now >= moment_of(period.trading_date + timedelta(days=1), CONFIRMATION_HOUR):
                make_final(step, traded, "confirmed at noon on the next day (9.3.2A)")
        elif step.now >= before_statement(state, period, 2) and not is_running(
            state, "rerun", period
        ):
            make_final(step, traded, "the time for revision has passed (9.3.2B)")


def before_statement(state: MarketState, period: Period, business_days: int) -> datetime:
    """So many business days before the period's preliminary statement is due."""
    day = period.trading_date
    settlement = state.standing.parameters(day).settlement
    wait = settlement.preliminary_business_days - business_days
    return moment_of(state.standing.calendar.after(day, wait), settlement.statement_hour)
