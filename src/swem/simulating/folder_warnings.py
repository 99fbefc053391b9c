"""Finds data in a market folder that is valid, but is probably not what its author meant.

Examples are too little capacity, a unit without an offer, an island without supply, and a figure in
the wrong unit. `checking` reports these as warnings, and the market still runs.
"""

from collections.abc import Iterator
from itertools import groupby, pairwise

from openswem.engine.case import DcLine, Line
from openswem.market.events.fleet import CarbonPriceSet, CommitmentFixed, FuelPriceSet
from openswem.market.events.offers import Submission
from openswem.market.events.pso import AvailabilityDeclared, UnitStatusChanged
from openswem.market.events.standing import NetworkDefined, ParticipationFactorsSet, RequirementsSet
from openswem.market.periods import ALL_PERIODS, PERIODS_PER_DAY, Period
from openswem.market.records import WEEKDAYS
from swem.readers.folder.model import MarketFolder
from swem.reports.words import MAX_NAMED, hours_in_words, join_names

_SUPPLY = ("generator", "import")


def find_warnings(market: MarketFolder) -> Iterator[str]:
    """Yield every warning about a market whose offers have been through `complete_offers`."""
    yield from _demand_gaps(market)
    yield from _capacity_mismatch(market)
    yield from _missing_offers(market)
    yield from _islands(market)
    yield from _unmatched_services(market)
    yield from _stuck_units(market)
    yield from _costs_above_price_limit(market)
    yield from _broken_minimum_times(market)
    yield from _unlikely_figures(market)
    yield from _ineffective_carbon_price(market)


def _demand_gaps(market: MarketFolder) -> Iterator[str]:
    failing: list[str] = []
    closed: list[str] = []
    for before, after in pairwise(market.demand):
        if after.index - before.index > 1:
            span = " to ".join(map(str, dict.fromkeys((before + 1, after - 1))))
            whole_days = (after.trading_date - before.trading_date).days > 1
            (closed if whole_days else failing).append(span)
    if failing:
        yield f"demand has a gap, so the runs will fail, in {join_names(failing)}"
    if closed:
        yield f"demand has a gap, so the market does not trade, from {join_names(closed)}"
    if market.first.number > 1 or market.last.number < PERIODS_PER_DAY:
        yield f"demand covers only part of a day: the market trades {market.first} to {market.last}"


def _capacity_mismatch(market: MarketFolder) -> Iterator[str]:
    """Warn if the available capacity is below the demand, or over 100 times the peak."""
    capacity_mw = {
        name: float(each.capability.max_mw)
        for name, each in market.facilities.items()
        if each.capability and each.kind in _SUPPLY
    }
    total_mw = sum(capacity_mw.values())
    demand_mw = {period.index: each.demand_mw for period, each in market.demand.items()}
    reduced: dict[int, dict[str, float]] = {}
    facts = [each.value for each in market.facts]
    for declared in (each for each in facts if isinstance(each, AvailabilityDeclared)):
        declared.merge_into(reduced)
    for fact in facts:
        if isinstance(fact, UnitStatusChanged) and fact.status.endswith("outage") and fact.last:
            for index in range(fact.first.index, fact.last.index + 1):
                reduced.setdefault(index, {})[fact.facility] = 0.0
    left_mw = {
        at: total_mw - sum(capacity_mw.get(n, mw) - mw for n, mw in reduced.get(at, {}).items())
        for at in demand_mw
    }
    if short := [at for at, mw in demand_mw.items() if mw > left_mw[at] + 1e-6]:
        worst = max(short, key=lambda at: demand_mw[at] - left_mw[at])
        less = ", less what is unavailable," if left_mw[worst] < total_mw else ""
        yield (
            f"capacity{less} of {left_mw[worst]:,.1f} MW is below the peak demand of"
            f" {demand_mw[worst]:,.1f} MW in {Period.at(worst)}; it falls short in {len(short):,}"
            f" of {len(demand_mw):,} periods"
        )
    elif (peak_mw := max(demand_mw.values())) < total_mw / 100:
        yield f"the peak demand of {peak_mw:,g} MW is under 1% of the capacity: is it in MW?"


def _missing_offers(market: MarketFolder) -> Iterator[str]:
    offers = [each.value for each in market.offers]
    by_event = {
        (offer.facility, offer.service)
        for each in market.events
        if isinstance(each.event.body, Submission)
        for offer in each.event.body.offers
    }
    by_event |= {(each.facility, "energy") for each in market.costs}
    covered: dict[tuple[str, str], dict[object, set[int]]] = {}
    for offer in offers:
        days = covered.setdefault((offer.facility, offer.service), {})
        for day in [offer.trading_date] if offer.trading_date else offer.standing_weekdays:
            days.setdefault(day, set()).update(offer.period_numbers)
    for name, facility in market.facilities.items():
        if not (capability := facility.capability):
            continue
        services = ["bid" if facility.kind == "load" else "energy"] * bool(capability.max_mw)
        services += [f"reserve:{each}" for each in capability.reserve]
        for service in services + ["regulation"] * bool(capability.regulation):
            if (name, service) in by_event:
                continue
            what = "bid" if service == "bid" else f"{service.removeprefix('reserve:')} offer"
            if (name, service) not in covered:
                yield f"{facility.place}: {name} has no {what}: give it a price, or rows in offers"
            elif uncovered := _uncovered_periods(market, covered[name, service]):
                count, first = len(uncovered), uncovered[0]
                yield f"{name} has no {what} in {count:,} periods, the first being {first}"


def _uncovered_periods(market: MarketFolder, days: dict[object, set[int]]) -> list[Period]:
    if all(days.get(weekday, set()).issuperset(ALL_PERIODS) for weekday in WEEKDAYS):
        return []
    return [
        period
        for period in market.demand
        if period.number not in days.get(period.trading_date, ())
        and period.number not in days.get(WEEKDAYS[period.trading_date.weekday()], ())
    ]


def _islands(market: MarketFolder) -> Iterator[str]:
    """Warn of islands that have too little supply at the peak, or supply and no load."""
    network = market.in_force(NetworkDefined, market.days[0])
    factors = market.in_force(ParticipationFactorsSet, market.days[0])
    if not network or not factors or len(network.nodes) == 1:
        return
    island = {node: [node] for node in network.nodes}
    links: list[Line | DcLine] = [line for line in network.lines if line.rating_mw != 0]
    for line in (*links, *network.dc_lines):
        ends = (island.get(line.from_node, []), island.get(line.to_node, []))
        smaller, larger = sorted(ends, key=len)
        if smaller is not larger:
            larger += smaller
            island |= dict.fromkeys(smaller, larger)
    peak_mw = max(each.demand_mw for each in market.demand.values())
    parts = list({id(each): each for each in island.values()}.values())
    supply_mw = dict.fromkeys(map(id, parts), 0.0)
    for facility in market.facilities.values():
        if facility.capability and facility.kind in _SUPPLY:
            for node in facility.registration.nodes[:1]:
                supply_mw[id(island[node])] += float(facility.capability.max_mw)
    found = []
    for nodes in parts if len(parts) > 1 else ():
        load_mw = peak_mw * sum(factors.factors.get(node, 0) for node in nodes)
        there_mw, where = supply_mw[id(nodes)], join_names(sorted(nodes))
        if load_mw > there_mw:
            supply = f"all but {there_mw:,.1f} MW of supply" if there_mw else "all supply"
            found.append(f"up to {load_mw:,.1f} MW of load at {where} is cut off from {supply}")
        elif there_mw and not load_mw:
            found.append(f"{there_mw:,.1f} MW of supply at {where} is cut off from all load")
    yield from found[: 2 * MAX_NAMED]


def _unmatched_services(market: MarketFolder) -> Iterator[str]:
    required = market.in_force(RequirementsSet, market.days[0])
    if required is None or market.events:
        return
    offered = {each.value.service for each in market.offers}
    for name in required.reserve_classes:
        if f"reserve:{name}" not in offered:
            yield f"{name} reserve is required, but nobody offers any"
    if required.regulation and required.regulation.requirement_mw and "regulation" not in offered:
        yield "regulation is required, but nobody offers any"
    if "regulation" in offered and not required.regulation:
        yield "regulation is offered, but the table of requirements asks for none"


def _stuck_units(market: MarketFolder) -> Iterator[str]:
    """Warn of units that the literal reading of the ramp limits (D.19) keeps on or off."""
    parameters = market.parameters(market.days[0])
    if not parameters.literal_ramp_limits:
        return
    minutes = parameters.engine.end_ramp_minutes
    stuck = [
        name
        for name, each in market.facilities.items()
        if (able := each.capability)
        and any(
            rate is not None and float(rate) * minutes < able.min_stable_load_mw
            for rate in (able.ramp_up_mw_per_min, able.ramp_down_mw_per_min)
        )
    ]
    if stuck:
        yield (
            f"with literal_ramp_limits, {join_names(stuck)} cannot start or cannot stop, as the"
            " minimum stable load is more than one period's ramp"
        )


def _costs_above_price_limit(market: MarketFolder) -> Iterator[str]:
    """Warn of marginal costs above the price limit, or far above the unit's own offer price.

    Each fuel is taken at its highest price. This catches a heat rate in the wrong unit.
    """
    limit = market.parameters(market.days[0]).engine.price_limits().energy_max
    carbon_price = max((each.price for each in market.standing_of(CarbonPriceSet)), default=0.0)
    fuel_cost: dict[str | None, float] = {}
    for each in market.standing_of(FuelPriceSet):
        cost = each.price + each.co2_t * carbon_price
        fuel_cost[each.fuel] = max(cost, fuel_cost.get(each.fuel, 0.0))
    above_limit = {}
    asked = {
        e.value.facility: e.value.pairs[-1].price
        for e in market.own_offers
        if e.value.product == "energy"
    }
    for costs in market.costs:
        heat_rate = max((step.heat_rate for step in costs.heat_rates), default=0.0)
        if (cost := costs.variable_cost + heat_rate * fuel_cost.get(costs.fuel, 0.0)) > limit:
            above_limit[costs.facility] = cost
        elif 0 < asked.get(costs.facility, 0) < cost / 2:
            yield (
                f"{costs.facility} offers at its price of ${asked[costs.facility]}, although its"
                f" marginal cost reaches ${cost:,.2f}. If that price is a cost on top of fuel,"
                " name its column variable_cost"
            )
    if above_limit:
        yield (
            f"the marginal cost of {join_names(list(above_limit))} reaches"
            f" ${max(above_limit.values()):,.0f}/MWh, so it is offered at the market's limit of"
            f" ${limit:,.0f}. Are the heat rates and the fuel prices in the same unit of fuel?"
        )


def _broken_minimum_times(market: MarketFolder) -> Iterator[str]:
    """Warn where the user's own commitment, which is always followed, breaks a minimum time."""
    fixed: dict[int, dict[str, float]] = {}
    for fact in (each.value for each in market.facts):
        if isinstance(fact, CommitmentFixed):
            fact.merge_into(fixed)
    found = []
    for costs in market.costs if fixed else ():
        states = ((at, fixed.get(at.index, {}).get(costs.facility)) for at in market.demand)
        runs = [(on, [at for at, _ in run]) for on, run in groupby(states, lambda each: each[1])]
        for (before, _), (on, run), (after, _) in zip(runs, runs[1:], runs[2:], strict=False):
            min_hours = costs.min_up_hours if on else costs.min_down_hours
            if None not in (before, on, after) and len(run) / 2 < min_hours:
                state, hours = "on" if on else "off", hours_in_words(len(run) / 2)
                found.append(
                    f"the commitment has {costs.facility} {state} for {hours}"
                    f" from {run[0]}, which is less than its minimum of {min_hours:g} h"
                )
                break
    yield from found[:MAX_NAMED]


def _unlikely_figures(market: MarketFolder) -> Iterator[str]:
    """Warn of shares given for MW, efficiencies given for heat rates, and ramp rates of 0."""
    able = {name: each.capability for name, each in market.facilities.items() if each.capability}
    if shares := [n for n, e in able.items() if 0 < e.min_stable_load_mw < 1 < e.max_mw / 20]:
        yield f"the minimum stable load of {join_names(shares)} is under 1 MW: give MW, not a share"
    if frozen := [
        n for n, e in able.items() if 0 in (e.ramp_up_mw_per_min, e.ramp_down_mw_per_min)
    ]:
        yield f"{join_names(frozen)} cannot move, with a ramp rate of 0; a blank means no limit"
    rates = {e.facility: e.heat_rates[-1].heat_rate for e in market.costs if e.heat_rates}
    usual = max(rates.values(), default=0.0)
    if low := [name for name, rate in rates.items() if 0.2 < rate < 0.7 and usual > 5]:
        yield f"the heat rate of {join_names(low)} looks like an efficiency: give the fuel per MWh"


def _ineffective_carbon_price(market: MarketFolder) -> Iterator[str]:
    if not (prices := [each for each in market.standing_of(CarbonPriceSet) if each.price]):
        return
    burnt = {each.fuel for each in market.costs}
    if not any(each.co2_t and each.fuel in burnt for each in market.standing_of(FuelPriceSet)):
        yield "carbon_price has no effect, as no unit burns a fuel that has a co2_t"
    elif (first := min(each.effective_from for each in prices)) > market.last.trading_date:
        yield f"carbon_price has no effect, as it starts on {first}, after the market's last day"
