"""What a participant may know just before a period's gate closes."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import pairwise, takewhile

import polars as pl

from openswem.market.cases.scenario import limited_availability, scenario_demand
from openswem.market.events.registration import CapabilityApproved
from openswem.market.outputs import Advisory, Receipt
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.prices import to_cents
from openswem.market.state.market_state import MarketState
from openswem.market.state.offer_book import OfferQuery
from openswem.market.state.standing_data import Listing
from openswem.market.state.system_state import Forecast
from swem.simulating.bidding.history import (
    FORECAST_DISPATCH,
    FORECASTS,
    History,
    Row,
    build_frame,
)
from swem.simulating.costs import cost_curves


@dataclass(frozen=True, slots=True)
class OwnFacility:
    """One of the participant's facilities, in the period that is being offered."""

    name: str
    kind: str  # `generator`, `storage`, `import` or `load`
    capacity_mw: float
    available_mw: float  # after the outages and deratings that are known so far
    # Each step's ($/MWh, MW), fuel and carbon included. None if it has no costs.
    marginal_costs: list[tuple[float, float]] | None
    start_cost: float  # dollars
    no_load_cost_per_hour: float
    offers: dict[str, list[tuple[float, float]]]  # by service: what stands if nothing is sent
    output_mw: float | None  # in the latest period that has been traded
    state_of_charge: float | None  # of storage at the end of that period, from 0 to 1
    capability: CapabilityApproved  # ramp rates, minimum stable load, storage and reserve


class BidderView:
    """What a bidder is shown: its own affairs, and what has been published so far.

    It holds nothing of a rival's. A view that is kept does not change as the market goes on.
    Each frame is Polars, and is built only if it is used.

    Attributes:
        participant: Whose view this is.
        trading_date: The day of the period that is being offered.
        period: That period's number, from 1 to 48.
        demand_mw: Its load forecast, net of solar.
        demand_ahead_mw: The forecasts issued so far for this period and up to 47 after it.
        price_cap: The temporary price cap in $/MWh, if as things stand it holds in the period.
        last_usep: The latest USEP as a float, or None before the first.
        facilities: Its own facilities, by name.
        contracted_mw: What it has sold for the period under contracts, less what it has bought.
        rejections: The receipts of its offers that were rejected since it was last called.
        advisories: The market advisories that are in effect.
    """

    def __init__(
        self,
        state: MarketState,
        history: History,
        participant: str,
        period: Period,
        rejections: list[Receipt],
    ) -> None:
        self.participant = participant
        self.trading_date, self.period = period.trading_date, period.number
        forecasts, first = state.system.forecasts, period.index
        ahead = takewhile(bool, map(forecasts.get, range(first, first + PERIODS_PER_DAY)))
        self._ahead: list[Forecast] = [each for each in ahead if each]
        if state.standing.scenarios:
            self._ahead = [
                Forecast(scenario_demand(state, period + n, each.demand_mw)[0], 0.0)
                for n, each in enumerate(self._ahead)
            ]
        self.demand_mw = self._ahead[0].demand_mw if self._ahead else None
        limits_mw = limited_availability(state, period)
        cap = state.cap_on(period)
        self.price_cap = None if cap is None else float(cap)
        self.last_usep = history.last_usep
        self.facilities = {
            name: _own_facility(state, listing, listing.capability, period, limits_mw)
            for name, listing in state.standing.listings(period.trading_date).items()
            if listing.facility.participant == participant and listing.capability
        }
        sold = state.fleet.sold(participant, period, state.standing.accounts)
        self.contracted_mw = float(sum(mw for _, mw in sold))
        self.rejections = rejections
        self.advisories: list[Advisory] = list(state.advisories.values())
        account = history.accounts[participant]
        ledgers = {
            "prices": history.prices,
            "dispatch": account.dispatch,
            "earnings": account.earnings,
        }
        self._so_far = {name: (each, len(each.entries)) for name, each in ledgers.items()}
        self._profits = account.profits, len(account.profits)
        runs = history.forecasts.values()
        self._forecasts = [each.rows for each in runs]
        self._own_forecasts = [each.own_rows.get(participant, []) for each in runs]

    @cached_property
    def demand_ahead_mw(self) -> list[float]:
        return [each.demand_mw for each in self._ahead]

    @cached_property
    def prices(self) -> pl.DataFrame:
        """The `prices` view, as published so far."""
        return self._frame("prices")

    @cached_property
    def dispatch(self) -> pl.DataFrame:
        """Its facilities' real-time schedules so far: MW by period, facility and service."""
        return self._frame("dispatch")

    @cached_property
    def earnings(self) -> pl.DataFrame:
        """Each facility's `energy_mwh`, `mep`, `revenue`, `cost` and `profit`, as scheduled."""
        return self._frame("earnings")

    @cached_property
    def forecasts(self) -> pl.DataFrame:
        """The prices of the latest forecast run of each kind. Empty if forecast runs are off."""
        return build_frame(_concatenate(self._forecasts), FORECASTS)

    @cached_property
    def forecast_dispatch(self) -> pl.DataFrame:
        """Its own facilities' schedules in those runs."""
        return build_frame(_concatenate(self._own_forecasts), FORECAST_DISPATCH)

    def profit_in(self, trading_date: date, period: int) -> float | None:
        """Its profit in one period as scheduled, in dollars, with its contracts for differences.

        Uplifts, fees and its share of the cost of reserve are left out. None before it has prices.

        Args:
            trading_date: The period's day.
            period: Its number, from 1 to 48.
        """
        index = Period(trading_date, period).index
        entries, count = self._profits
        return next((entries[n][1] for n in reversed(range(count)) if entries[n][0] == index), None)

    def __repr__(self) -> str:
        return f"<{self.participant}'s view of {Period(self.trading_date, self.period)}>"

    def _frame(self, name: str) -> pl.DataFrame:
        ledger, count = self._so_far[name]
        return ledger.frame(count)


def _concatenate(runs: list[list[Row]]) -> list[Row]:
    return [row for rows in runs for row in rows]


def _own_facility(
    state: MarketState,
    listing: Listing,
    capability: CapabilityApproved,
    period: Period,
    limits_mw: dict[str, float | None],
) -> OwnFacility:
    name, day = listing.facility.facility, period.trading_date
    capacity_mw = float(capability.max_mw)
    curve = cost_curves(state.standing, day).get(name)
    steps = None
    if curve:
        tops = pairwise([(0.0, Decimal(0)), *curve.marginal_costs])
        steps = [
            (float(to_cents(round(cost, 8))), float(top - low))
            for (_, low), (cost, top) in tops
            if top > low
        ]
    book = state.offers.get(name)
    valid = (
        book.valid(listing, OfferQuery.of(period, state.standing.bid_floor(day), None))
        if book
        else {}
    )
    traded = state.last_traded
    loading = state.loadings.get("real_time", {}).get(traded.index) if traded else None
    measured = state.system.measurements[-1] if state.system.measurements and not loading else None
    output_mw = loading.energy_mw if loading else measured.mw if measured else {}
    held = loading or measured
    return OwnFacility(
        name=name,
        kind=listing.facility.kind,
        capacity_mw=capacity_mw,
        available_mw=min(limits_mw.get(name, capacity_mw) or 0.0, capacity_mw),
        marginal_costs=steps,
        start_cost=curve.start_cost if curve else 0.0,
        no_load_cost_per_hour=curve.no_load_cost_per_hour if curve else 0.0,
        offers={
            service: [(float(pair.price), float(pair.mw)) for pair in offer.pairs]
            for service, offer in valid.items()
        },
        output_mw=output_mw.get(name),
        state_of_charge=held.state_of_charge.get(name) if held else None,
        capability=capability,
    )
