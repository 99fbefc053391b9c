"""Publishes a period's prices and sets their status (9.3.2A, 9.3.2B).

Prices start as `open`, and normally become final at noon on the next day. If they are made
provisional first, they can be revised until two business days before the preliminary statement. The
operator can make them final sooner by confirming them.
"""

from datetime import date, datetime, timedelta

from openswem.market import advisories
from openswem.market.outputs import PriceBasis, PricesSet, PriceStatusSet
from openswem.market.periods import Period, moment_of
from openswem.market.prices import Prices
from openswem.market.state.market_state import MarketState, Step, TradedPeriod

CONFIRMATION_HOUR = 12  # 9.3.2A


def set_prices(
    step: Step,
    traded: TradedPeriod,
    prices: Prices,
    basis: PriceBasis,
    run_id: str | None = None,
    demand_and_solar_mw: tuple[float, float] | None = None,
) -> None:
    """Publish a new version of the period's prices."""
    demand_mw, solar_mw = demand_and_solar_mw or (traded.demand_mw, traded.solar_mw)
    published = PricesSet(
        period=traded.period,
        version=traded.version + 1,
        basis=basis,
        prices=prices,
        tpc_active=traded.price_cap is not None,
        demand_mw=demand_mw,
        solar_mw=solar_mw,
        run_id=run_id,
    )
    traded.record_prices(published)
    step.emit(published)


def make_provisional(step: Step, traded: TradedPeriod, reason: str, *, warn: bool = True) -> None:
    """Make the prices provisional, unless they are provisional or final already."""
    if traded.status != "open":
        return
    traded.record_status("provisional")
    step.emit(PriceStatusSet(period=traded.period, status="provisional", reason=reason))
    if warn:  # 9.3.2.3
        text = f"Prices may be revised: {reason}."
        advisories.issue(step, "price_warning", traded.period, traded.period, text)


def confirm(step: Step, traded: TradedPeriod) -> None:
    """Make the prices final if the operator has confirmed them and no re-run is pending.

    If the period has no prices by then, the confirmation is dropped.
    """
    if traded.confirmed and traded.awaited is None:
        traded.confirmed = traded.prices is not None
        if traded.confirmed:
            _make_final(step, traded, "confirmed by the operator")


def finalise_due_prices(step: Step) -> None:
    """Make final the prices that are past their deadline, unless a re-run is pending for them."""
    state, now = step.state, step.now
    if state.last_traded is None:
        return
    confirmed_before = Period((now - timedelta(hours=CONFIRMATION_HOUR)).date(), 1)
    deadlines: dict[date, datetime] = {}
    for index in range(state.revisable_from, min(confirmed_before, state.last_traded + 1).index):
        traded = state.periods.get(index)
        if traded is None or traded.status == "final" or traded.prices is None or traded.awaited:
            continue
        if traded.status == "open":
            _make_final(step, traded, "confirmed at noon on the next day (9.3.2A)")
            continue
        day = traded.period.trading_date
        if day not in deadlines:
            deadlines[day] = time_before_statement(state, day, 2)
        if now >= deadlines[day]:
            _make_final(step, traded, "the time for revision has passed (9.3.2B)")


def _make_final(step: Step, traded: TradedPeriod, reason: str) -> None:
    traded.record_status("final")
    step.emit(PriceStatusSet(period=traded.period, status="final", reason=reason))


def time_before_statement(state: MarketState, day: date, business_days: int) -> datetime:
    """Return the time this many business days before the day's preliminary statement is due."""
    settlement = state.standing.parameters(day).settlement
    wait = settlement.preliminary_business_days - business_days
    return moment_of(state.standing.calendar.after(day, wait), settlement.statement_hour)
