"""New versions of a sealed day's prices and statements, on the operator's order."""

from collections.abc import Iterator

from openswem.market import advisories
from openswem.market.events import Event
from openswem.market.events.restatement import DayRestated
from openswem.market.events.settlement import DaysReopened
from openswem.market.facts import record_fact
from openswem.market.outputs import FactAccepted, PricesSet, Reason
from openswem.market.periods import Period
from openswem.market.state import MarketState, Step


def restatement_faults(state: MarketState, order: DayRestated) -> Iterator[Reason]:
    periods = {Period(order.trading_date, each.number): each for each in order.periods}
    latest = max(periods, default=Period(order.trading_date, 1))
    if not (state.first_traded and state.last_sealed):
        yield Reason("nothing was traded under earlier rules")
    elif not state.first_traded.trading_date <= order.trading_date or latest > state.last_sealed:
        yield Reason(f"earlier rules traded from {state.first_traded} to {state.last_sealed} only")
    for period, restated in periods.items():
        traded = state.periods.get(period.index)
        if traded and traded.version != restated.replaces:
            yield Reason(f"{period} is at version {traded.version}, not {restated.replaces}")
        elif any(request.period == period for request in state.pending.values()):
            yield Reason(f"{period} is being cleared; send this again once it has been")


def restate(step: Step, event: Event, order: DayRestated) -> None:
    """All in one entry, so that the day's statements get one new version."""
    state, day = step.state, order.trading_date
    periods = [Period(day, each.number) for each in order.periods]
    for period, restated in zip(periods, order.periods, strict=True):
        published = PricesSet(
            period=period,
            version=restated.replaces + 1,
            basis="restated",
            prices=restated.prices,
            tpc_active=restated.tpc_active,
            demand_mw=restated.demand_mw,
            solar_mw=restated.solar_mw,
        )
        step.emit(published)
        if traded := state.periods.get(period.index):
            traded.record_prices(published)
    if periods:
        text = f"Prices are restated under today's rules: {order.reason}"
        advisories.issue(step, "price_revision", min(periods), max(periods), text)
    today = step.state.today
    reopening = DaysReopened(first_day=day, reason=order.reason, until=today)
    step.emit(FactAccepted(event_id=event.id, fact=reopening))
    record_fact(state, reopening)
