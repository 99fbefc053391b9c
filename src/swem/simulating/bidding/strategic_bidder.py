"""The built-in `strategic` bidder, which is a regulator's screen for market power.

It sees its rivals' offers, which no real bidder could, so it does not model a real trader. Just
before each gate closes, the strategic owners make their best responses in turn, until none can gain
or MAX_ROUNDS is reached, and then submit the resulting offers. A `StrategiesUnsettled` event
records that they did not converge. docs/market-power.md lists what the bidder ignores.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import accumulate

from msgspec.structs import replace

from openswem.engine.case import Block, Case, total_mw
from openswem.market import compose
from openswem.market.cases.building import MissingData, build_case, nodal_load_mw
from openswem.market.cases.initial_state import InitialConditions
from openswem.market.cases.scenario import facilities_with_replaced_offers
from openswem.market.events.envelope import Event
from openswem.market.events.fleet import StrategiesUnsettled
from openswem.market.events.offers import Offer, OffersSubmitted
from openswem.market.periods import Period
from openswem.market.prices import to_cents
from openswem.market.state.market_state import Loading, MarketState
from openswem.market.state.standing_data import StandingData
from swem.simulating.bidding.best_response import (
    MAX_ROUNDS,
    Auction,
    Owner,
    Step,
    Withholding,
    iterate_best_responses,
    split_offers,
)
from swem.simulating.bidding.cost_bidder import PlannedOffers
from swem.simulating.costs import STRATEGIC, CostCurve, cost_curves, written_offer
from swem.simulating.loop import GetState
from swem.simulating.offer_building import as_variation, round_to_tenths


@dataclass(frozen=True)
class _Unit:
    """A facility that its strategic owner is free to price."""

    curve: CostCurve
    at_cost: Offer  # the cost bidder's offer under the commitment plan
    must_run: list[Step]
    free: list[Step]  # the other steps, up to the available capacity


class StrategicBidder:
    """A `GateBidder` for all strategic owners. It keeps no state, so it can be restarted."""

    def offers(self, get_state: GetState, period: Period) -> Iterator[Sequence[Event]]:
        state, day = get_state(), period.trading_date
        if not state.standing.strategies or period.index not in state.system.forecasts:
            return
        plan = state.fleet.plan_for(period.index)
        replaced = facilities_with_replaced_offers(state, period)
        at_cost = {
            name: planned.offer_for(plan, period.index)
            for name, planned in state.standing.for_day(_strategic_facilities, day).items()
            if name not in replaced and not written_offer(state, name, period)
        }
        if not at_cost:
            return
        try:
            load_mw = nodal_load_mw(state, period, state.system.forecasts[period.index].demand_mw)
            # An empty `Loading` means no earlier schedule, as this bidder ignores ramping.
            case = build_case(
                state, period, load_mw, InitialConditions(Loading()), assumed_offers=at_cost
            )
        except MissingData:  # the period's own run will fail and report the cause
            return
        yield list(_submissions(state, period, case, at_cost))


def _strategic_facilities(standing: StandingData, day: date) -> dict[str, PlannedOffers]:
    must_run_price = standing.parameters(day).commitment.must_run_price
    return {
        name: PlannedOffers(curve, must_run_price)
        for name, curve in cost_curves(standing, day).items()
        if curve.strategy == STRATEGIC and not curve.is_storage
    }


def _submissions(
    state: MarketState, period: Period, case: Case, at_cost: dict[str, Offer]
) -> Iterator[Event]:
    """Reduce the period's case to a one-bus auction, solve it, and yield the changed offers."""
    standing, day = state.standing, period.trading_date
    curves, listings = cost_curves(standing, day), standing.listings(day)
    must_run_price = float(to_cents(standing.parameters(day).commitment.must_run_price))
    units: dict[str, list[_Unit]] = defaultdict(list)
    fixed: dict[str | None, list[Step]] = defaultdict(list)
    buys_mw: dict[str | None, float] = defaultdict(float)
    for name, blocks, bought_mw in _supply(case):
        owner = listings[name].facility.participant if name in listings else None
        buys_mw[owner] += bought_mw
        if owner and name in at_cost:
            unit = _split_unit(curves[name], at_cost[name], total_mw(blocks), must_run_price)
            units[owner].append(unit)
            fixed[owner] += unit.must_run
        else:
            fixed[owner] += [Step(block.price, block.mw) for block in blocks]
    merit_orders = {name: _merit_order(own) for name, own in sorted(units.items())}
    owners = {
        name: Owner(
            [step for step, _ in steps],
            fixed.pop(name),
            buys_mw[name] + sum(mw for _, mw in state.fleet.sold(name, period, standing.accounts)),
        )
        for name, steps in merit_orders.items()
    }
    exports_mw = sum(total_mw(each.export_bid) for each in case.interties)
    demand_mw = sum(case.load_mw.values()) + sum(buys_mw.values()) + exports_mw
    limit = float(to_cents(case.parameters.price_limits().energy_max))
    fringe = [step for steps in fixed.values() for step in steps]
    auction = Auction(round(demand_mw, 6), limit, min(case.price_cap or limit, limit), fringe)
    outcome = iterate_best_responses(auction, owners)
    event_id = f"{STRATEGIC}-{day}-{period.number:02}"
    if not outcome.is_settled:
        yield compose.event(StrategiesUnsettled(period=period, rounds=MAX_ROUNDS), id=event_id)
    for name, choice in outcome.choices.items():
        changed = _changed_offers(units[name], merit_orders[name], choice, limit)
        if offers := tuple(as_variation(each, period) for each in changed):
            yield compose.event(OffersSubmitted(offers=offers), sender=name, id=event_id)


def _supply(case: Case) -> Iterator[tuple[str, tuple[Block, ...], float]]:
    """Yield each facility's name, its blocks, and the MW that it buys if none of them clears.

    Storage that gives up charging has the same effect as supply, and so does a curtailed load.
    """
    yield from ((each.id, each.energy, 0.0) for each in case.generators)
    yield from ((each.id, each.import_offer, 0.0) for each in case.interties)
    yield from ((each.id, each.bid, 0.0) for each in case.loads)
    yield from ((e.id, (*e.charge, *e.discharge), total_mw(e.charge)) for e in case.storage)


def _split_unit(
    curve: CostCurve, offer: Offer, available_mw: float, must_run_price: float
) -> _Unit:
    """Split a unit's available capacity into must-run steps and steps that its owner may price."""
    must_run: list[Step] = []
    free: list[Step] = []
    for pair in offer.pairs:
        step = Step(float(pair.price), round(min(float(pair.mw), available_mw), 1))
        available_mw -= step.mw
        if step.mw > 0:
            (must_run if step.price == must_run_price else free).append(step)
    return _Unit(curve, offer, must_run, free)


def _merit_order(units: list[_Unit]) -> list[tuple[Step, int]]:
    """Return an owner's free steps, cheapest first, each with the index of its unit."""
    steps = ((step, place) for place, unit in enumerate(units) for step in unit.free)
    return sorted(steps, key=lambda each: each[0].price)


def _changed_offers(
    units: list[_Unit],
    merit_order: list[tuple[Step, int]],
    choice: Withholding | None,
    limit: float,
) -> Iterator[Offer]:
    """Yield a new offer for each unit whose steps the owner's choice changes."""
    parts = split_offers([step for step, _ in merit_order], choice, limit)
    by_unit: dict[int, list[Step]] = defaultdict(list)
    for (_, place), steps in zip(merit_order, parts, strict=True):
        by_unit[place] += steps
    for place, unit in enumerate(units):
        if by_unit[place] != unit.free:
            steps = sorted([*unit.must_run, *by_unit[place]])
            tops_mw: Iterator[Decimal] = accumulate(round_to_tenths(step.mw) for step in steps)
            curve = [*zip((step.price for step in steps), tops_mw, strict=True)]
            offer = unit.curve.build_offer([*curve, (limit, unit.at_cost.total_mw)])
            yield replace(offer, strategy=STRATEGIC)
