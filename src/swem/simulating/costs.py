"""Works out each facility's cost curve for a day, and builds energy offers from it.

A cost curve combines the facility's declared costs with the fuel and carbon prices in force. The
built-in bidders, the unit commitment and the market power benchmark all start from these curves.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import accumulate

from openswem.market.events.fleet import CostsDeclared, Strategy
from openswem.market.events.offers import Offer, Pair
from openswem.market.events.registration import CapabilityApproved
from openswem.market.offers.offer_checks import CLAUSES, embedded_declared_price, energy_price_range
from openswem.market.periods import Period
from openswem.market.prices import CENT, floor_to_tenth, to_cents
from openswem.market.state.market_state import MarketState
from openswem.market.state.offer_book import OfferQuery
from openswem.market.state.standing_data import Listing, StandingData, in_force
from swem.simulating.offer_building import EMPTY_PAIRS, round_to_tenths, unlimited_ramp_rate

AT_COST = "cost"  # the `strategy` of an offer from the cost bidder
STRATEGIC = "strategic"


@dataclass(frozen=True)
class CostCurve:
    """One facility's costs on one day, with the limits that its offers must respect."""

    listing: Listing
    capability: CapabilityApproved
    costs: CostsDeclared
    fuel_cost: float  # dollars per unit of fuel, including carbon
    price_range: tuple[Decimal, Decimal]  # the lowest and highest price of an energy offer (J.1.7)
    declared_price: Decimal  # the price of an embedded generator's first pair (5.2.5A.2)
    strategy: Strategy = "cost"  # the owner's bidding strategy
    markup: float = 0.0

    @property
    def is_storage(self) -> bool:
        return self.capability.storage is not None

    @property
    def min_stable_load_mw(self) -> float:
        return self.capability.min_stable_load_mw

    @property
    def start_cost(self) -> float:
        return self.costs.start_cost + self.costs.start_fuel * self.fuel_cost

    @property
    def no_load_cost_per_hour(self) -> float:
        return self.costs.no_load_cost + self.costs.no_load_fuel * self.fuel_cost

    @cached_property
    def capacity_mw(self) -> Decimal:
        return floor_to_tenth(self.capability.max_mw)

    @cached_property
    def charge_mw(self) -> Decimal:
        storage = self.capability.storage
        return floor_to_tenth(storage.max_charge_mw) if storage else Decimal(0)

    @cached_property
    def marginal_costs(self) -> list[tuple[float, Decimal]]:
        """Each step's marginal cost in $/MWh, with the output at the top of the step in MW."""
        costs = self.costs
        tops = [
            min(round_to_tenths(mw), self.capacity_mw)
            for mw in accumulate(s.mw for s in costs.heat_rates)
        ]
        prices = [costs.variable_cost + s.heat_rate * self.fuel_cost for s in costs.heat_rates]
        return list(
            zip(prices or [costs.variable_cost], [*tops[:-1], self.capacity_mw], strict=True)
        )

    @cached_property
    def asking_prices(self) -> list[tuple[float, Decimal]]:
        """The marginal costs plus the owner's mark-up, which also raises a negative cost."""
        return [(cost + self.markup * abs(cost), top_mw) for cost, top_mw in self.marginal_costs]

    def fuel_used(self, output_mw: float) -> float:
        """Return the fuel burnt in an hour at this output, excluding no-load and start fuel."""
        used, start_mw, earlier_rate = 0.0, 0.0, 0.0
        for step in self.costs.heat_rates:
            used += (step.heat_rate - earlier_rate) * max(output_mw - start_mw, 0.0)
            start_mw, earlier_rate = start_mw + step.mw, step.heat_rate
        return used

    def cost_per_hour(self, output_mw: float) -> float:
        """Return the cost of an hour at this output, excluding no-load and start costs."""
        variable = self.costs.variable_cost * max(output_mw, 0.0)
        return variable + self.fuel_used(output_mw) * self.fuel_cost

    @cached_property
    def offer(self) -> Offer:
        """The offer of the whole capacity at marginal cost.

        Storage also offers to charge fully, at a price that the commitment plan ignores.
        """
        if self.is_storage:
            cost = self.costs.variable_cost
            return self.build_offer([(cost - 1, Decimal(0)), (cost, self.capacity_mw)])
        return self.build_offer(self.marginal_costs)

    def build_offer(self, curve: Iterable[tuple[float | Decimal, Decimal]]) -> Offer:
        """Build a valid standing offer from each step's price and the signed output at its top.

        Prices are rounded to cents and clipped to the market's limits. Steps with the same price
        are merged.
        """
        low, high = self.price_range
        pairs: list[Pair] = []
        reached_mw = -self.charge_mw
        for asked, top_mw in curve:
            price = min(max(to_cents(round(asked, 8)), low), high)
            for end_mw in (min(top_mw, Decimal(0)), top_mw):  # charging has pairs of its own
                if end_mw > reached_mw:
                    _append_pair(pairs, price, (end_mw - reached_mw).copy_sign(reached_mw))
                    reached_mw = end_mw
        if pairs and (excess := pairs[-1].price - high) > 0:
            pairs = [Pair(max(pair.price - excess, low), pair.mw) for pair in pairs]
        if self.listing.facility.embedded:
            pairs.insert(0, Pair(self.declared_price, Decimal(0)))
        size_mw = max(self.capacity_mw, self.charge_mw)
        unlimited = unlimited_ramp_rate(size_mw)
        up, down = (
            unlimited if rate is None else floor_to_tenth(rate)
            for rate in (self.capability.ramp_up_mw_per_min, self.capability.ramp_down_mw_per_min)
        )
        return Offer(
            facility=self.costs.facility,
            product="energy",
            kind="standing",
            pairs=_merge_to_limit(CLAUSES["energy"].max_pairs, pairs) or EMPTY_PAIRS,
            capacity_mw=size_mw,
            ramp_up_mw_per_min=up,
            ramp_down_mw_per_min=down,
            strategy=AT_COST,
        )


def _append_pair(pairs: list[Pair], price: Decimal, mw: Decimal) -> None:
    """Append or merge a pair, so that prices rise strictly from pair to pair (5.2.2.4, 5.2B)."""
    if not pairs or price > pairs[-1].price:
        pairs.append(Pair(price, mw))
    elif (pairs[-1].mw > 0) == (mw > 0):
        pairs[-1] = Pair(pairs[-1].price, pairs[-1].mw + mw)
    else:
        pairs.append(Pair(pairs[-1].price + CENT, mw))


def _merge_to_limit(count: int, pairs: list[Pair]) -> tuple[Pair, ...]:
    """Merge the neighbouring pairs that are closest in price, until at most `count` remain.

    A merged pair takes the higher price. The first pair is never merged.
    """
    while len(pairs) > count:
        at = min(range(2, len(pairs)), key=lambda n: pairs[n].price - pairs[n - 1].price)
        pairs[at - 1 : at + 1] = [Pair(pairs[at].price, pairs[at - 1].mw + pairs[at].mw)]
    return tuple(pairs)


def cost_curves(standing: StandingData, day: date) -> dict[str, CostCurve]:
    """Return the day's cost curve of each facility that has cost data and an approved
    capability.
    """
    return standing.for_day(_cost_curves, day)


def _cost_curves(standing: StandingData, day: date) -> dict[str, CostCurve]:
    carbon = in_force(standing.carbon_prices, day)
    parameters = standing.parameters(day).engine
    curves = {}
    for name, listing in standing.listings(day).items():
        if listing.capability and (costs := in_force(standing.costs.get(name, ()), day)):
            fuel = in_force(standing.fuels.get(costs.fuel or "", ()), day)
            fuel_cost = fuel.price + fuel.co2_t * (carbon.price if carbon else 0) if fuel else 0.0
            chosen = in_force(standing.strategies.get(listing.facility.participant, ()), day)
            curves[name] = CostCurve(
                listing,
                listing.capability,
                costs,
                fuel_cost,
                energy_price_range(parameters),
                embedded_declared_price(parameters),
                chosen.strategy if chosen else "cost",
                chosen.markup if chosen else 0.0,
            )
    return curves


def written_offer(state: MarketState, facility: str, period: Period) -> Offer | None:
    """Return the facility's explicit energy offer for the period, if it has one.

    An explicit (or "written") offer is one that did not come from a built-in bidder. The built-in
    bidders never change its terms.
    """
    if (book := state.offers.get(facility)) is None or not book.has_written_offers:
        return None
    listing = state.standing.listings(period.trading_date)[facility]
    return book.valid(listing, OfferQuery.of(period, Decimal(0), None), written_only=True).get(
        "energy"
    )
