"""Read-only questions about the market's state.

These give the offers that are valid or missing, try a submission without sending it, and list the
standing data that the market operator must publish (2.2, 2.3.4, 3.1.3.3).
"""

from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal

from msgspec.structs import replace

from openswem.faults import BadInput
from openswem.market.admission.fact_checks import CLOCK_NOT_STARTED
from openswem.market.events.envelope import Event
from openswem.market.events.offers import Offer, Submission, service_name
from openswem.market.events.registration import CapabilityApproved, FacilityRegistered
from openswem.market.offers.offer_checks import offer_errors
from openswem.market.offers.submissions import assess_offer
from openswem.market.outputs import Receipt
from openswem.market.periods import ALL_PERIODS, Period
from openswem.market.prices import to_cents
from openswem.market.records import WEEKDAYS, Record, Weekday
from openswem.market.state.market_state import MarketState, Step
from openswem.market.state.offer_book import AcceptedOffer, OfferBook, OfferQuery, is_below_floor
from openswem.market.state.standing_data import Listing, StandingData


class MissingOffer(Record, frozen=True, kw_only=True, omit_defaults=False):
    """A gap in the standing offers that a facility must have, or an offer that is due for revision.

    Attributes
    ----------
    participant
        The facility's owner.
    facility
        The id of the facility.
    service
        `energy`, `regulation`, `bid`, or `reserve:` followed by the class.
    weekday
        The day of the week, from `mon` to `sun`.
    periods
        The numbers of the periods concerned.
    clause
        The rule that requires the offer. It is 5.1.7, or 5.1A.5 for a bid, if the offer exists but
        no longer fits the facility's standing data.

    Examples
    --------
    >>> done = swem.simulate("examples/markets/two-units", "small")
    >>> swem.missing_offers(data="small")
    []
    """

    participant: str
    facility: str
    service: str
    weekday: Weekday
    periods: tuple[int, ...]
    clause: str


def valid_offers(state: MarketState, period: Period) -> list[Offer]:
    """Return the offers and bids that count for a period, sent before its run was due (5.8)."""
    day = period.trading_date
    slot = OfferQuery.of(period, state.standing.bid_floor(day), state.run_due(period))
    return [
        offer
        for name, listing in state.standing.listings(day).items()
        if name in state.offers
        for _, offer in sorted(state.offers[name].valid(listing, slot).items())
    ]


def offers_held(state: MarketState, participant: str) -> list[Offer]:
    """Return a participant's offers from today on, each reduced to the periods in which it
    applies.
    """
    today = state.today
    found: dict[Offer, list[Weekday]] = {}
    for name, book in sorted(state.offers.items()):
        for service, by_key in sorted(book.services.items()):
            for key, offers in by_key.items():
                own = (each for each in offers if each.participant == participant)
                for day in sorted({max(each.first_day, today) for each in own}):
                    listing = state.standing.listings(day).get(name)
                    if listing is None or listing.facility.participant != participant:
                        continue
                    if key not in WEEKDAYS and key != str(day):
                        continue  # a variation for a day that has passed
                    for held in book.in_force(service, key, listing, day):
                        if max(held.first_day, today) == day:
                            weekdays = found.setdefault(_remaining_offer(held, today), [])
                            weekdays += [each for each in WEEKDAYS if each == key]
    return [
        replace(offer, weekdays=tuple(each for each in WEEKDAYS if each in weekdays))
        if 0 < len(weekdays) < len(WEEKDAYS)
        else offer
        for offer, weekdays in found.items()
    ]


def _remaining_offer(held: AcceptedOffer, today: date) -> Offer:
    is_ahead = held.offer.kind == "standing" and held.first_day > today
    return replace(
        held.offer,
        weekdays=None,
        periods=None if held.periods == ALL_PERIODS else held.periods,
        effective_from=held.first_day if is_ahead else None,
    )


def missing_standing_offers(state: MarketState, day: date | None = None) -> list[MissingOffer]:
    """Return the gaps in the standing offers that 5.1 and 5.1A require on a day, by default today.

    An offer that exceeds the day's capability is listed too. It remains valid, but is due for
    revision (5.1.7).
    """
    if day is None:
        day = max(state.today, state.trading.first_day) if state.trading else state.today
    return [
        MissingOffer(
            participant=listing.facility.participant,
            facility=name,
            service=service,
            weekday=weekday,
            periods=periods,
            clause=clause,
        )
        for name, listing in state.standing.listings(day).items()
        for service, obligation in _obligations(listing.facility, listing.capability)
        for weekday in WEEKDAYS
        for clause, periods in _gaps(state, listing, day, service, weekday, obligation)
        if periods
    ]


def _gaps(
    state: MarketState, listing: Listing, day: date, service: str, weekday: str, obligation: str
) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield the periods with no standing offer, and then those with one that is due for
    revision.
    """
    book = state.offers.get(listing.facility.facility, OfferBook())
    covered: set[int] = set()
    outgrown: set[int] = set()
    for held in book.in_force(service, weekday, listing, day):
        if not is_below_floor(held.offer, state.standing.bid_floor(day)):
            covered.update(held.periods)
            if offer_errors(state.standing, held.offer, held.participant, day):
                outgrown.update(held.periods)
    yield obligation, tuple(number for number in ALL_PERIODS if number not in covered)
    yield "5.1A.5" if service == "bid" else "5.1.7", tuple(sorted(outgrown))


def check_submission(
    state: MarketState, event: Event, received_at: datetime | None = None
) -> list[Receipt]:
    """Return the receipts that the event's offers would get if it were sent now."""
    if not isinstance(event.body, Submission):
        raise BadInput(f"only offers and bids can be checked, not {event.body.type_name()}")
    if state.now is None:
        raise BadInput(CLOCK_NOT_STARTED.text)
    step = Step(state, received_at)
    return [
        assess_offer(step, event, item, offer)[0] for item, offer in enumerate(event.body.offers)
    ]


def _obligations(
    facility: FacilityRegistered, capability: CapabilityApproved | None
) -> Iterator[tuple[str, str]]:
    """Yield each service that the facility must offer, with the clause that requires it."""
    is_load = facility.kind == "load"
    if facility.kind in ("generator", "import", "storage"):
        yield "energy", "5.1.1"
    if capability is None:
        return
    for name in sorted(capability.reserve):
        yield service_name("reserve", name), "5.1.3" if is_load else "5.1.2.1"
    if capability.regulation:
        yield "regulation", "5.1.2.2"
    if is_load and capability.max_mw:
        yield "bid", "5.1A.1"


class IntertieLimits(Record, frozen=True, kw_only=True, omit_defaults=False):
    """The limits on net imports and exports, in MW."""

    import_limit_mw: float | None = None  # None: no limit
    export_limit_mw: float | None = None


class ViolationCost(Record, frozen=True, kw_only=True):
    """The penalty for one tranche of the violation of a constraint."""

    constraint: str
    tranche: int  # Counts from 1. A deficit fills the tranches in turn.
    cost_per_mwh: Decimal


class MarketNetworkNode(Record, frozen=True, kw_only=True):
    """The node at which a facility is priced, and its revenue quality meter."""

    market_node: str
    facility: str
    meter: str | None


def intertie_limits(standing: StandingData, day: date) -> IntertieLimits:
    """Return the day's limits on imports and exports (2.2)."""
    limits = standing.intertie_limits_on(day)
    return IntertieLimits(
        import_limit_mw=limits.import_limit_mw, export_limit_mw=limits.export_limit_mw
    )


def violation_costs(standing: StandingData, day: date) -> list[ViolationCost]:
    """Return the day's constraint violation costs (2.3.4)."""
    rules = standing.rules_case(day)
    parameters = rules.parameters
    multiples = {
        "energy_deficit": (parameters.energy_deficit_voll,),
        "energy_excess": (parameters.energy_excess_voll,),
        "line": (parameters.line_violation_voll,),
        "security": (parameters.security_violation_voll,),
        "facility": (parameters.facility_violation_voll,),
        "regulation_deficit": parameters.regulation_deficit_voll,
    }
    costs = {
        name: tuple(multiple * parameters.voll for multiple in tranches)
        for name, tranches in multiples.items()
    }
    for name in sorted(rules.reserve_classes):
        costs[f"reserve_deficit:{name}"] = rules.class_rules(name).deficit_penalties
    return [
        ViolationCost(constraint=name, tranche=number, cost_per_mwh=to_cents(cost))
        for name, tranches in costs.items()
        for number, cost in enumerate(tranches, 1)
    ]


def market_network_nodes(standing: StandingData, day: date) -> list[MarketNetworkNode]:
    """Return each facility's market network node (3.1.3.3).

    A facility that names no node has one of its own. Loads settle at the USEP, and have none.
    """
    return [
        MarketNetworkNode(
            market_node=each.market_node or each.facility, facility=each.facility, meter=each.meter
        )
        for each in standing.facilities_on(day)
        if each.kind != "load"
    ]
