"""The cost bidder, which offers the facilities that have cost data, following the commitment plan.

It knows every owner's costs, which no real bidder could, so its market is the competitive
benchmark. It is a client like any other: its plans and offers are ordinary events. For an owner
with the `markup` strategy it offers above cost, although it still plans with the true costs. It
leaves a facility's explicit offers in force (see `costs.written_offer`).
"""

import re
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from hashlib import blake2b

import msgspec
from msgspec.structs import replace

from openswem.market import compose
from openswem.market.events.envelope import Event
from openswem.market.events.fleet import CommitmentPlanned, PlannedFacility
from openswem.market.events.offers import Offer, OffersSubmitted
from openswem.market.periods import PERIODS_PER_DAY, Period, weekday_of
from openswem.market.prices import floor_to_tenth, to_cents
from openswem.market.state.market_state import MarketState
from openswem.market.state.offer_book import OfferQuery
from swem.simulating.commitment.rolling import (
    Planner,
    first_open_index,
    last_day_to_offer,
    next_to_run,
)
from swem.simulating.costs import AT_COST, STRATEGIC, CostCurve, cost_curves, written_offer
from swem.simulating.loop import GetState
from swem.simulating.offer_building import OFFERS_PER_EVENT

# Storage offers this much beyond its plan at its opportunity cost, so that it can set the price.
PRICE_SETTING_MW = Decimal("0.2")
SPIKE_MULTIPLE = 2  # times the plan's highest price: above this, storage discharges fully


class CostBidder:
    """A `Source` of commitment plans, and of the offers that follow from them.

    Its events depend only on the market's state, so it can be restarted at any time.
    """

    def __init__(self, *, works_ahead: bool = False) -> None:
        self._planner = Planner(works_ahead=works_ahead)
        self._acted_on: tuple[int, date] | None = None

    def events(self, get_state: GetState) -> Iterator[list[Event]]:
        state = get_state()
        if not state.standing.costs or self._acted_on == _inputs_version(state):
            return
        for day in _days_to_offer(state):
            yield _submissions(get_state(), list(_standing_offers(get_state(), day)))
        planned = None
        # the same plan twice means that it was rejected
        while (plan := self._planner.solve_if_due(get_state())) and plan != planned:
            yield [compose.event(planned := plan, id=_event_id("plan", get_state(), plan))]
            self._planner.work_ahead(get_state())
        days = _days_to_offer(state := get_state())
        yield _submissions(state, [each for day in days for each in _variations(state, day)])
        self._acted_on = _inputs_version(get_state())


def _inputs_version(state: MarketState) -> tuple[int, date]:
    """Return a value that changes whenever the bidder may have something new to send."""
    return state.fleet.revision, last_day_to_offer(state)


def _days_to_offer(state: MarketState) -> list[date]:
    first, last = Period.at(next_to_run(state)).trading_date, last_day_to_offer(state)
    return [first + timedelta(days) for days in range((last - first).days + 1)]


def _standing_offers(state: MarketState, day: date) -> Iterator[Offer]:
    """Yield the standing offers that need to change. Forecast runs use them beyond the plan's end.

    A unit offers its whole capacity at marginal cost plus any mark-up. Storage offers nothing
    without a plan.
    """
    for name, curve in cost_curves(state.standing, day).items():
        book = state.offers.get(name)
        held = book.in_force("energy", weekday_of(day), curve.listing, day) if book else []
        wanted = _unplanned_offer(curve)
        is_written = book is not None and book.has_written_standing_offer
        if not is_written and not (held and _has_same_terms(held[-1].offer, wanted)):
            yield replace(wanted, effective_from=day)


def _unplanned_offer(curve: CostCurve) -> Offer:
    return curve.build_offer([] if curve.is_storage else curve.asking_prices)


def _variations(state: MarketState, day: date) -> Iterator[Offer]:
    """Yield offer variations for the periods in which the valid offer is not the wanted one."""
    first = max(next_to_run(state), Period(day, 1).index)
    indices = range(first, Period(day, PERIODS_PER_DAY).index + 1)
    periods = {at: Period.at(at) for at in indices if at in state.system.forecasts}
    slots = {at: OfferQuery.of(period, Decimal(0), None) for at, period in periods.items()}
    plans = {at: state.fleet.plan_for(at) for at in periods}
    must_run_price = state.standing.parameters(day).commitment.must_run_price
    gate = first_open_index(state)
    for name, curve in cost_curves(state.standing, day).items():
        book = state.offers.get(name)
        offers = PlannedOffers(curve, must_run_price)
        numbers: dict[Offer, list[int]] = {}
        for at, period in periods.items():
            valid = book.valid(curve.listing, slots[at]).get("energy") if book else None
            if written := written_offer(state, name, period):
                # A standing offer cannot displace an earlier variation (5.8.2), so it is repeated.
                if valid is written or at < gate:
                    continue
                wanted = _as_built_in(written)
            else:
                wanted = offers.offer_for(plans[at], at)
                if valid and _is_strategic_repricing(valid, wanted, must_run_price):
                    continue
            if valid is None or not _has_same_terms(valid, wanted):
                numbers.setdefault(wanted, []).append(period.number)
        for offer, each in numbers.items():
            yield replace(offer, kind="variation", trading_date=day, periods=tuple(each))


class PlannedOffers:
    """Builds one facility's offers under a commitment plan.

    Most periods have the same limits as another, so a unit's offers are cached by their limits.
    """

    def __init__(self, curve: CostCurve, must_run_price: float) -> None:
        self._curve, self._must_run_price = curve, must_run_price
        self._cache: dict[tuple[float, float | None], Offer] = {}
        self._unplanned = _unplanned_offer(curve)

    def offer_for(self, plan: CommitmentPlanned | None, index: int) -> Offer:
        """Return the offer for a period index, given the plan that covers it, if any."""
        if plan is None or (planned := plan.facilities.get(self._curve.costs.facility)) is None:
            return self._unplanned
        place = index - plan.first.index
        if planned.stored_mwh:
            return self._storage_offer(planned, place)
        limits = planned.must_run_mw[place], planned.max_mw[place]
        if limits not in self._cache:
            self._cache[limits] = self._unit_offer(*limits)
        return self._cache[limits]

    def _unit_offer(self, must_run_mw: float, max_mw: float | None) -> Offer:
        """Offer the must-run output at the must-run price, and the rest up to `max_mw` as usual."""
        curve = self._curve
        most_mw = (
            curve.capacity_mw if max_mw is None else min(floor_to_tenth(max_mw), curve.capacity_mw)
        )
        steps = [(self._must_run_price, floor_to_tenth(must_run_mw)), *curve.asking_prices]
        return curve.build_offer((price, min(top_mw, most_mw)) for price, top_mw in steps)

    def _storage_offer(self, planned: PlannedFacility, place: int) -> Offer:
        """Offer the planned output so that it clears, with price-setting steps around it."""
        curve, price = self._curve, planned.next_mw_price[place]
        planned_mw = floor_to_tenth(planned.output_mw[place])
        store, last_price = curve.capability.storage, planned.last_mw_price[place]
        assert store
        # When the plan is to discharge, storage charges instead only at a price that covers its
        # round-trip losses.
        round_trip = store.charge_efficiency * store.discharge_efficiency if planned_mw > 0 else 1
        # The charge price is at least a cent lower. Otherwise the discharge price would be raised
        # by a cent (5.2B), and tie with the marginal offer.
        charge_price = min(last_price - 0.01 * (planned_mw > 0), last_price * round_trip)
        if last_price >= (limit := float(curve.price_range[1])):
            # The plan expects a shortage, whose price is a penalty. If the shortage does not come,
            # extra charge is worth no more than the plan's highest ordinary price, less losses.
            ordinary = max((each for each in planned.next_mw_price if each < limit), default=0.0)
            losses = 1 - store.charge_efficiency * store.discharge_efficiency
            charge_price = ordinary - losses * abs(ordinary)
        spike_price = max(SPIKE_MULTIPLE * max(planned.next_mw_price), price + 1)
        steps = (
            (charge_price, min(planned_mw, Decimal(0))),
            (last_price, planned_mw),
            (price, planned_mw + PRICE_SETTING_MW),
            (spike_price, curve.capacity_mw),
        )
        return curve.build_offer((price, min(top_mw, curve.capacity_mw)) for price, top_mw in steps)


def _as_built_in(offer: Offer) -> Offer:
    """Return an explicit offer without its dates, marked as an offer of the cost bidder."""
    return replace(offer, weekdays=None, periods=None, effective_from=None, strategy=AT_COST)


def _is_strategic_repricing(valid: Offer, wanted: Offer, must_run_price: float) -> bool:
    """Return whether the valid offer is a strategic one with the wanted must-run and total MW.

    Such an offer is left in force until the plan changes what the unit must or may run.
    """
    if valid.strategy != STRATEGIC or valid.total_mw != wanted.total_mw:
        return False
    floor = to_cents(must_run_price)
    held, needed = (sum(p.mw for p in e.pairs if p.price == floor) for e in (valid, wanted))
    return held == needed


def _has_same_terms(one: Offer, other: Offer) -> bool:
    return (
        one.pairs == other.pairs
        and one.capacity_mw == other.capacity_mw
        and one.ramp_up_mw_per_min == other.ramp_up_mw_per_min
        and one.ramp_down_mw_per_min == other.ramp_down_mw_per_min
    )


def _submissions(state: MarketState, offers: list[Offer]) -> list[Event]:
    """Group offers into events, each sent as the facility's owner on the offer's first day."""
    by_owner: dict[str, list[Offer]] = {}
    for offer in offers:
        day = offer.trading_date or offer.effective_from or state.today
        owner = state.standing.listings(day)[offer.facility].facility.participant
        by_owner.setdefault(owner, []).append(offer)
    events = []
    for owner, own in by_owner.items():
        for start in range(0, len(own), OFFERS_PER_EVENT):
            body = OffersSubmitted(offers=tuple(own[start : start + OFFERS_PER_EVENT]))
            events.append(compose.event(body, sender=owner, id=_event_id(AT_COST, state, body)))
    return events


def _event_id(kind: str, state: MarketState, body: object) -> str:
    """Return an id that is the same whether or not the run was interrupted."""
    content = msgspec.json.encode((state.now, state.fleet.revision, body))
    return f"{kind}-{blake2b(content, digest_size=10).hexdigest()}"


def is_built_in(event_id: str) -> bool:
    """Return whether an event id belongs to the cost bidder or the strategic bidder."""
    return bool(re.fullmatch(rf"(plan|{AT_COST})-[0-9a-f]{{20}}|{STRATEGIC}-[\d-]{{13}}", event_id))
