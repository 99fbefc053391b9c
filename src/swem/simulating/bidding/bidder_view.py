"""Defines what a participant may see just before a period's gate closes.

A `BidderView` is the only argument of a user's bidder. It is a snapshot of the participant's own
data and of what the market has published, built from the market's state and its `History`.
"""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import pairwise, takewhile

import polars as pl
from msgspec.structs import replace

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
    """One of a participant's own facilities, as its bidder sees it in the period being offered.

    Attributes
    ----------
    name
        The name of the facility.
    kind
        `generator`, `storage`, `import` or `load`.
    capacity_mw
        The registered capacity.
    available_mw
        The capacity left after the outages and deratings that are known so far.
    marginal_costs
        Each step's cost in $/MWh, including fuel and carbon, and its width in MW. It is None if the
        facility has no cost data.
    start_cost
        The cost of each start, in dollars.
    no_load_cost_per_hour
        The cost of each hour of running, whatever the output, in dollars.
    offers
        By service, the pairs of price and MW that apply if the bidder sends nothing.
    output_mw
        The output in the last period traded. It may be None before the first period.
    state_of_charge
        For storage, the state of charge at the end of that period, from 0 to 1. Otherwise None.
    capability
        The registered ramp rates, minimum stable load, storage and reserve capability.

    Examples
    --------
    >>> with swem.open_market("examples/markets/two-units") as market:
    ...     unit = market.view("TEAK").facilities["TEAK-1"]
    >>> unit.available_mw, unit.offers
    (100.0, {'energy': [(20.0, 100.0)]})
    """

    name: str
    kind: str
    capacity_mw: float
    available_mw: float
    marginal_costs: list[tuple[float, float]] | None
    start_cost: float
    no_load_cost_per_hour: float
    offers: dict[str, list[tuple[float, float]]]
    output_mw: float | None
    state_of_charge: float | None
    capability: CapabilityApproved


class BidderView:
    """What a bidder sees: its participant's own data, and what the market has published so far.

    A view contains no rival's private data. It is a snapshot, so it does not change as the market
    goes on. Its data frames are Polars, and each is built only if it is used.

    Attributes
    ----------
    participant
        The participant whose view this is.
    trading_date
        The trading day of the period being offered.
    period
        The number of that period, from 1 to 48.
    demand_mw
        The period's load forecast, net of solar, or None if there is none.
    price_cap
        The temporary price cap in $/MWh, if it is currently due to apply in the period.
    last_usep
        The latest USEP in $/MWh, or None before the first period has been traded.
    facilities
        The participant's own facilities by name, each an `OwnFacility`.
    contracted_mw
        The MW that it has sold for the period under contracts, less the MW that it has bought.
    rejections
        The receipts of its offers that were rejected since the bidder was last called.
    advisories
        The market advisories that are in force.

    Examples
    --------
    PINE asks $90 when demand is above 200 MW, and otherwise keeps its offer of $50.

    >>> def bid(view):
    ...     return {"PINE-1": [(90, 200)]} if view.demand_mw > 200 else None
    >>> market = swem.simulate("examples/markets/two-units", bidders={"PINE": bid})
    >>> market.prices["usep"].cast(float).to_list()
    [20.0, 50.0, 90.0]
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
        self._ledgers = {name: (each, len(each.entries)) for name, each in ledgers.items()}
        self._profits = account.profits, len(account.profits)
        runs = history.forecasts.values()
        self._forecasts = [each.rows for each in runs]
        self._own_forecasts = [each.own_rows.get(participant, []) for each in runs]

    @cached_property
    def demand_ahead_mw(self) -> list[float]:
        """The load forecasts issued so far, for this period and up to 47 after it."""
        return [each.demand_mw for each in self._ahead]

    @cached_property
    def prices(self) -> pl.DataFrame:
        """The prices published so far, with the columns of the SQL view `prices`."""
        return self._frame("prices")

    @cached_property
    def dispatch(self) -> pl.DataFrame:
        """The participant's real-time schedules so far, in MW by period, facility and service."""
        return self._frame("dispatch")

    @cached_property
    def earnings(self) -> pl.DataFrame:
        """Each own facility's `energy_mwh`, `mep`, `revenue`, `cost` and `profit` by period.

        The figures are based on schedules, not on meter readings.
        """
        return self._frame("earnings")

    @cached_property
    def forecasts(self) -> pl.DataFrame:
        """The prices of the latest forecast run of each kind. It is empty if those runs are off."""
        return build_frame(_concatenate(self._forecasts), FORECASTS)

    @cached_property
    def forecast_dispatch(self) -> pl.DataFrame:
        """The participant's own schedules in the latest forecast run of each kind."""
        return build_frame(_concatenate(self._own_forecasts), FORECAST_DISPATCH)

    def profit_in(self, trading_date: date, period: int) -> float | None:
        """Return the participant's profit in one period, based on its schedules and contracts.

        Uplifts, fees, its share of the cost of reserve and the private prices of its bilateral
        contracts are left out.

        Parameters
        ----------
        trading_date
            The trading day of the period.
        period
            The number of the period, from 1 to 48.

        Returns
        -------
        float or None
            The profit in dollars, or None if the period has no prices yet.
        """
        index = Period(trading_date, period).index
        entries, count = self._profits
        return next((entries[n][1] for n in reversed(range(count)) if entries[n][0] == index), None)

    def __repr__(self) -> str:
        return f"<{self.participant}'s view of {Period(self.trading_date, self.period)}>"

    def _frame(self, name: str) -> pl.DataFrame:
        ledger, count = self._ledgers[name]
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
        # The record is frozen but its dict is not, and a bidder must not reach the market's own.
        capability=replace(capability, reserve=dict(capability.reserve)),
    )
