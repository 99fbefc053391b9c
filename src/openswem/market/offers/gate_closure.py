"""Reports offers that arrive after gate closure (10.4).

Such an offer is accepted. The report lists the exceptions that may excuse it, and the surveillance
panel decides.
"""

from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal

from openswem.market.events.envelope import Event
from openswem.market.events.offers import Offer
from openswem.market.outputs import GateClosureReported, Reason
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState, Step
from openswem.market.state.offer_book import OfferBook, OfferQuery

PERIODS_AFTER_OUTAGE = 3  # 10.4.1.1b


def gate_closure_reports(
    step: Step, event: Event, offer: Offer, first_day: date
) -> Iterator[GateClosureReported]:
    """Yield a report for each period for which the offer arrives after gate closure.

    Call this before the offer is stored, as it is compared with the offer that it replaces.
    """
    state = step.state
    for period in _periods_inside_gate(step, offer, first_day):
        listing = state.standing.listings(period.trading_date).get(offer.facility)
        if listing is None or listing.facility.participant != event.sender:
            continue  # the facility will have been sold by then
        slot = OfferQuery.of(period, state.standing.bid_floor(period.trading_date), None)
        book = state.offers.get(offer.facility, OfferBook())
        previous = book.valid(listing, slot).get(offer.service)
        if previous is None and offer.kind == "standing":
            continue  # a first standing offer revises nothing
        added_mw = _signed_mw(offer) - (_signed_mw(previous) if previous else 0)
        prices_kept = previous is None or _keeps_prices(previous, offer)
        exceptions = (
            *_capability_exceptions(state, offer, period),
            *_advisory_exceptions(state, offer, period, added_mw),
        )
        yield GateClosureReported(
            event_id=event.id,
            participant=event.sender,
            facility=offer.facility,
            service=offer.service,
            period=period,
            minutes_before=(period.start - step.arrival) // timedelta(minutes=1),
            previous_mw=previous.total_mw + previous.charge_mw if previous else Decimal(0),
            offered_mw=offer.total_mw + offer.charge_mw,
            prices_kept=prices_kept,
            exceptions=exceptions if prices_kept else (),
        )


def _periods_inside_gate(step: Step, offer: Offer, first_day: date) -> Iterator[Period]:
    arrival = step.arrival
    current = Period.containing(arrival)
    last = Period.containing(arrival + timedelta(minutes=step.parameters(current).gate_closure_min))
    first = Period(first_day, min(offer.period_numbers))
    if first > last:
        return
    for index in range(max(first.index, current.index + 1), last.index + 1):
        if offer.names(period := Period.at(index)) and step.state.is_trading(period):
            yield period


def _signed_mw(offer: Offer) -> Decimal:
    """Return the offer's supply less its charging, since charging less adds to supply."""
    return offer.total_mw - offer.charge_mw


def _keeps_prices(previous: Offer, offer: Offer) -> bool:
    """Return whether quantity was only added or only removed, and none was repriced (10.4.1.2)."""
    before, after = (_tenths_of_mw_by_price(each) for each in (previous, offer))
    return before <= after or after <= before


def _tenths_of_mw_by_price(offer: Offer) -> Counter[tuple[Decimal, bool]]:
    return Counter(
        {(pair.price, pair.mw > 0): int(abs(pair.mw) * 10) for pair in offer.pairs if pair.mw}
    )


def _capability_exceptions(state: MarketState, offer: Offer, period: Period) -> Iterator[Reason]:
    """Yield the exceptions that follow from the facility's outages and synchronisation."""
    facility = state.standing.facility(offer.facility, period.trading_date)
    kind = facility.kind if facility else None
    statuses = [
        state.system.status(offer.facility, period + offset)
        for offset in range(-PERIODS_AFTER_OUTAGE, PERIODS_AFTER_OUTAGE + 1)
    ]
    off_line = "not_synchronised" in statuses or "planned_outage" in statuses
    if kind in ("generator", "storage") and off_line and "in_service" in statuses:
        yield Reason("the unit is coming on or off line", "10.4.1.1a")
    outages = [
        span
        for span in state.system.units.get(offer.facility, ())
        if span.status == "forced_outage"
    ]
    if kind == "load":
        if any(outage.covers(period) for outage in outages):
            clause = "10.4.2.1a" if offer.product == "bid" else "10.4.1.1g"
            yield Reason("the load is on forced outage", clause)
    elif any(outage.first <= period < outage.first + PERIODS_AFTER_OUTAGE for outage in outages):
        clause = "10.4.1.1c" if kind == "import" else "10.4.1.1b"
        yield Reason("it is within three periods of a forced outage", clause)


def _advisory_exceptions(
    state: MarketState, offer: Offer, period: Period, added_mw: Decimal
) -> Iterator[Reason]:
    """Yield the exceptions that follow from the advisories in force for the period."""
    advisories = [
        advisory
        for advisory in state.advisories.values()
        if advisory.first <= period and (advisory.last is None or period <= advisory.last)
    ]
    kinds = {advisory.kind for advisory in advisories}
    if added_mw < 0 and offer.product == "energy" and "energy_surplus" in kinds:
        yield Reason("it offers less during an energy surplus advisory", "10.4.1.1d")
    if added_mw <= 0:
        return
    is_bid = offer.product == "bid"
    # The products are cleared together, so more of one can ease a shortfall of another.
    eased = {"energy"} if is_bid else {"energy", "reserve", "regulation"}
    if any(f"{product}_shortfall" in kinds for product in eased):
        clause = "10.4.2.1b" if is_bid else "10.4.1.1e"
        yield Reason("it adds quantity during a shortfall advisory", clause)
    if any(eased.intersection(advisory.emergency_shortfalls) for advisory in advisories):
        clause = "10.4.2.1c" if is_bid else "10.4.1.1f"
        yield Reason("it adds quantity in a high-risk or emergency state", clause)
