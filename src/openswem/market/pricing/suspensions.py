"""Suspends and resumes the market, and corrects a suspension's prices or its end (1.2)."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from openswem.market import advisories
from openswem.market.events.operation import MarketResumed, MarketSuspended
from openswem.market.outputs import Reason
from openswem.market.periods import Period
from openswem.market.pricing.fallbacks import administered_prices
from openswem.market.pricing.price_status import set_prices
from openswem.market.state.market_state import MarketState, Step, Suspension, TradedPeriod

RESUMPTION_NOTICE = timedelta(hours=1)  # 1.2.4.5


def suspension_errors(state: MarketState, order: MarketSuspended) -> Iterator[Reason]:
    if state.next_period is None:
        yield Reason("the market has not opened: send this after market_opened and a clock_ticked")
    elif order.first < state.next_period:
        suspension = state.suspension(order.first)
        if suspension is None or order.first.index not in state.periods:
            yield Reason(f"a suspension cannot start before {state.next_period}", "1.2.3")
        elif final := [
            each.period
            for each in _administered_periods(state, suspension, order.first)
            if each.is_final
        ]:
            text = f"the prices of {max(final)} are final; correct those from {max(final) + 1} on"
            yield Reason(text, "9.3.2B")
    classes = state.standing.requirements_on(order.first.trading_date).reserve_classes
    for name in sorted(order.reserve_prices.keys() - classes.keys()):
        yield Reason(f"reserve_prices: there is no reserve class {name}")


def resumption_errors(state: MarketState, order: MarketResumed, now: datetime) -> Iterator[Reason]:
    suspension = state.suspensions[-1] if state.suspensions else None
    next_period = state.next_period or order.first
    if suspension is None or (suspension.resumes and suspension.resumes < next_period):
        yield Reason("the market is not suspended")
    elif order.first < suspension.first:
        yield Reason(f"the suspension starts later, at {suspension.first}")
    elif order.first == suspension.resumes or next_period <= order.first == suspension.first:
        return  # this repeats the resumption, or cancels a suspension before it begins
    elif order.first.start - now < RESUMPTION_NOTICE:
        yield Reason("a resumption needs at least an hour's notice", "1.2.4.5")


def record_suspension(state: MarketState, order: MarketSuspended) -> None:
    if suspension := _suspension_amended_by(state, order):
        suspension.orders.append(order)
    else:
        state.suspensions.append(Suspension([order]))


def announce_suspension(step: Step, order: MarketSuspended) -> None:
    """Publish the advisory for a recorded suspension, and any prices that it corrects."""
    state = step.state
    suspension = _suspension_amended_by(state, order)
    assert suspension is not None
    if suspension is state.suspensions[-1]:
        renew_notice(step)
    corrected = []
    for traded in _administered_periods(state, suspension, order.first):
        prices = administered_prices(state, traded.period, order)
        if prices != traded.prices:
            set_prices(step, traded, prices, "administered")
            corrected.append(traded.period)
    if corrected:
        text = f"The Authority has corrected its prices: {order.reason}"
        advisories.issue(step, "price_revision", min(corrected), max(corrected), text)


def renew_notice(step: Step) -> None:
    """Replace the advisory that says when the latest suspension starts or ends."""
    suspension = step.state.suspensions[-1]
    first, resumes = suspension.first, suspension.resumes
    for advisory in list(step.state.advisories.values()):
        ends_it = advisory.kind == "market_resumed" and (advisory.last or first) >= first
        if ends_it or advisory.kind == "market_suspended":
            advisories.withdraw(step, advisory.id)
    if resumes is None:
        text = f"The market is suspended from {first}: {suspension.orders[-1].reason}"
        advisories.issue(step, "market_suspended", first, None, text)
    elif resumes >= step.current_period:
        text = f"The market is suspended until it resumes with {resumes}."
        if resumes == first:
            text = f"The suspension from {first} is called off."
        advisories.issue(step, "market_resumed", step.current_period, resumes, text)


def _suspension_amended_by(state: MarketState, order: MarketSuspended) -> Suspension | None:
    """Return the suspension that the order corrects or brings forward, or None if it is a new
    one.
    """
    for each in state.suspensions:
        if each.resumes is None or max(order.first, each.first) < each.resumes:
            return each
    return None


def _administered_periods(
    state: MarketState, suspension: Suspension, first: Period
) -> list[TradedPeriod]:
    return [
        traded
        for _, traded in sorted(state.periods.items())
        if traded.administered and traded.period >= first and suspension.covers(traded.period)
    ]
