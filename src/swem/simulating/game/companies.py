"""A game's companies, as their players and the operator see them before the next round.

A company is a participant that owns a generator, a storage facility or an import. A player's desk
is built from a `BidderView`, so it holds nothing that a bidder in Python could not see.
"""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from msgspec import Struct

from openswem.market import compose
from openswem.market.events.offers import Pair
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.queries import check_submission
from openswem.market.state.market_state import MarketState
from openswem.market.state.standing_data import Listing
from swem.operating.feedback import arrival_time
from swem.simulating.bidding.bidder_view import BidderView, OwnFacility
from swem.simulating.bidding.history import History
from swem.simulating.costs import cost_curves
from swem.simulating.players import SavedGame, offer_variation


class GameUnit(Struct):
    """One facility of a company, in the first period whose gate is open. Prices are in $/MWh."""

    facility: str
    kind: str
    technology: str | None
    capacity_mw: float
    available_mw: float
    status: str  # in the next period to be traded
    back_in: Period | None  # the period after its outage, if that ends within a day
    latest_mw: float | None  # in the latest period that has been traded
    min_stable_load_mw: float
    ramp_up_mw_per_min: Decimal | None
    max_charge_mw: Decimal | None
    storage_mwh: float | None
    state_of_charge: float | None
    marginal_costs: list[Pair] | None  # None if the market has no costs for it
    pairs_at_cost: list[Pair] | None  # those costs as a valid offer; None for storage too
    start_cost: float
    no_load_cost_per_hour: float
    min_down_hours: float  # the built-in bidder respects it, but a player need not
    pairs: list[Pair]  # the offer that applies, whether the player's or the strategy's
    player_offer_from: Period | None  # None while it follows its strategy
    errors: list[str]  # why the market would now reject the player's offer


class DemandAhead(Struct):
    """The load forecast of a coming period, net of solar."""

    trading_date: date
    period: int
    demand_mw: float


class Desk(Struct):
    """What one company's player knows when it chooses its offers."""

    participant: str
    name: str
    first_open: Period | None  # an offer saved now applies from here; None if no gate is open
    price_cap: float | None
    contracted_mw: float
    demand_mw: float | None
    notices: list[str]
    units: list[GameUnit]


class UnitState(Struct):
    """A facility as the operator sees it in the next period to be traded."""

    facility: str
    capacity_mw: Decimal
    status: str
    back_in: Period | None
    has_player_offer: bool


class Company(Struct):
    """A participant whose facilities a player can offer."""

    participant: str
    name: str
    strategy: str  # what it follows without a player: a bidder's strategy, or `fixed_offers`
    units: list[UnitState]


def playable_units(state: MarketState, period: Period) -> dict[str, Listing]:
    """Return the facilities that can offer energy in a period, by name."""
    return {
        name: listing
        for name, listing in state.standing.listings(period.trading_date).items()
        if listing.capability and listing.facility.kind in ("generator", "storage", "import")
    }


def company_name(state: MarketState, participant: str) -> str:
    registrations = state.standing.participants.get(participant)
    return registrations[-1].name if registrations else participant


def list_companies(
    state: MarketState, saved: SavedGame, period: Period, offer_period: Period
) -> list[Company]:
    """List the companies, with outages as in `period` and players' offers as in `offer_period`."""
    curves = cost_curves(state.standing, period.trading_date)
    companies: dict[str, Company] = {}
    for name, listing in playable_units(state, period).items():
        assert listing.capability
        owner = listing.facility.participant
        company = companies.setdefault(
            owner, Company(owner, company_name(state, owner), "fixed_offers", [])
        )
        if name in curves:
            company.strategy = curves[name].strategy
        is_played = saved.offer_in(name, owner, offer_period) is not None
        status, back_in = state.system.status(name, period), _back_in(state, name, period)
        company.units.append(UnitState(name, listing.capability.max_mw, status, back_in, is_played))
    return [companies[owner] for owner in sorted(companies)]


def demand_ahead(state: MarketState, first: Period) -> list[DemandAhead]:
    """Return the load forecasts from a period on, as any bidder is shown them."""
    view = BidderView(state, History([""]), "", first, [])
    return [
        DemandAhead((first + ahead).trading_date, (first + ahead).number, mw)
        for ahead, mw in enumerate(view.demand_ahead_mw)
    ]


def offer_errors(
    state: MarketState, participant: str, facility: str, pairs: Sequence[Pair], period: Period
) -> list[str]:
    """Return the market's reasons for rejecting these pairs for a period, each with its clause."""
    (event,) = compose.submissions(participant, [offer_variation(state, facility, pairs, period)])
    (receipt,) = check_submission(state, event, arrival_time(state))
    # The offer's `capacity_mw` is the facility's own, so a reason about it repeats another reason.
    reasons = [
        each for each in receipt.reasons if "capacity_mw" not in each.text
    ] or receipt.reasons
    return [f"{each.text} ({each.clause})" if each.clause else each.text for each in reasons]


def build_desk(
    state: MarketState,
    saved: SavedGame,
    participant: str,
    coming: Period,
    first_open: Period | None,
) -> Desk:
    """Build a player's desk. `coming` is the next period to be traded or, at the end, the last."""
    period = first_open or coming
    view = BidderView(state, History([participant]), participant, period, [])

    listings = playable_units(state, period)
    units = [
        _game_unit(state, own, listings[name], period, coming)
        for name, own in view.facilities.items()
        if name in listings
    ]
    for unit in units:
        if chosen := saved.offer_in(unit.facility, participant, period):
            unit.pairs, unit.player_offer_from = list(chosen.pairs or ()), chosen.first
            if first_open:
                unit.errors = offer_errors(state, participant, unit.facility, unit.pairs, period)

    notices = [
        advisory.text.removeprefix("Normal state: ")
        for advisory in view.advisories
        if advisory.last is None or advisory.last >= (state.last_traded or coming)
    ]
    return Desk(
        participant=participant,
        name=company_name(state, participant),
        first_open=first_open,
        price_cap=view.price_cap,
        contracted_mw=view.contracted_mw,
        demand_mw=view.demand_mw,
        notices=list(dict.fromkeys(notices)),
        units=units,
    )


def _game_unit(
    state: MarketState, own: OwnFacility, listing: Listing, period: Period, coming: Period
) -> GameUnit:
    storage = own.capability.storage
    curve = cost_curves(state.standing, period.trading_date).get(own.name)
    return GameUnit(
        facility=own.name,
        kind=own.kind,
        technology=listing.facility.generation_type,
        capacity_mw=own.capacity_mw,
        available_mw=own.available_mw,
        status=state.system.status(own.name, coming),
        back_in=_back_in(state, own.name, coming),
        latest_mw=own.output_mw if state.last_traded else None,
        min_stable_load_mw=own.capability.min_stable_load_mw,
        ramp_up_mw_per_min=own.capability.ramp_up_mw_per_min,
        max_charge_mw=storage.max_charge_mw if storage else None,
        storage_mwh=storage.energy_mwh if storage else None,
        state_of_charge=own.state_of_charge,
        marginal_costs=None if own.marginal_costs is None else _as_pairs(own.marginal_costs),
        pairs_at_cost=list(curve.offer.pairs) if curve and not storage else None,
        start_cost=own.start_cost,
        no_load_cost_per_hour=own.no_load_cost_per_hour,
        min_down_hours=curve.costs.min_down_hours if curve else 0.0,
        # A pair of (0, 0) means no offer. An embedded generator's first has a price and 0 MW.
        pairs=[each for each in _as_pairs(own.offers.get("energy", [])) if each.mw or each.price],
        player_offer_from=None,
        errors=[],
    )


def _back_in(state: MarketState, facility: str, period: Period) -> Period | None:
    """Return when a facility that is out in a period returns, if that is within a day."""
    ahead = (period + count for count in range(PERIODS_PER_DAY))
    first = next(
        (at for at in ahead if not state.system.status(facility, at).endswith("outage")), None
    )
    return None if first == period else first


def _as_pairs(steps: Sequence[tuple[float, float]]) -> list[Pair]:
    return [Pair(Decimal(repr(price)), Decimal(repr(mw))) for price, mw in steps]
