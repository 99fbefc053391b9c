"""Converts PyPSA's generators into units, and its loads into demand.

A generator with a constant cost gets cost data, and the cost bidder offers it. One with must-run
output, a quadratic cost or a series of costs is given explicit offers instead, unless it is
committable. A committable generator gets start costs and minimum times for the unit commitment.
"""

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from math import ceil, isnan

import numpy as np

from openswem.engine.case import Block
from openswem.engine.numerics import Floats
from openswem.engine.parameters import Parameters
from openswem.market.events.offers import Pair
from openswem.market.prices import TENTH, ceil_to_tenth, floor_to_tenth
from swem.readers.folder.layouts import MAX_PAIRS
from swem.readers.pypsa import Asset
from swem.simulating.offer_building import blocks_to_pairs, round_to_tenths
from swem.simulating.starters.from_pypsa.folder_builder import (
    FolderBuilder,
    Row,
    nominal_size,
    power_range_mw,
    varies,
)

MUST_RUN_PRICE = Parameters().price_limits().energy_min
# A larger generator is meant to be unlimited, like those that model load shedding.
MAX_CAPACITY_MW = 200_000.0
MAX_MINIMUM_HOURS = 168.0
NOTABLE_ROUNDING = 0.01  # rounding a capacity or a ramp rate by more than this share is reported
_COMMITMENT_ATTRIBUTES = (
    *("start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"),
    *("up_time_before", "down_time_before", "ramp_limit_start_up", "ramp_limit_shut_down"),
)


@dataclass(frozen=True)
class _Supply:
    """A generator's injection into its bus, with PyPSA's `sign` applied. Arrays are by snapshot."""

    sign: float
    size_mw: float
    low_mw: Floats
    high_mw: Floats
    price: Floats  # $/MWh, at `taken_mw` of output
    slope: Floats  # the rise in price for each further MW
    taken_mw: Floats  # the most that it can withdraw, which is counted as demand


def add_loads(builder: FolderBuilder) -> None:
    for load in builder.export.assets("loads"):
        builder.load_mw[builder.node(load)] -= load.finite("sign") * (mw := load.series("p_set"))
        if not mw.any():
            load.note("No p_set in any snapshot, and so no demand")


def add_demand(builder: FolderBuilder) -> None:
    """Write the demand, once all else is converted. A negative withdrawal becomes a unit."""
    for node, load_mw in builder.load_mw.items():
        if load_mw.max() > 0:
            builder.series["demand"][node] = np.maximum(load_mw, 0)
        if load_mw.min() < -1e-6:
            name = builder.new_name("facility", f"INJECTION-{node}", "load")
            builder.series["availability"][name] = np.maximum(-load_mw, 0)
            capacity_mw = float(ceil_to_tenth(-float(load_mw.min())))
            builder.rows["units"].append(
                {
                    "facility": name,
                    "node": node,
                    "capacity_mw": capacity_mw,
                    "price": MUST_RUN_PRICE,
                }
            )
            bus = next(bus for bus, each in builder.nodes.items() if each == node)
            bus.note("Negative load became a unit INJECTION-BUS, offered at the lowest price")


def plant_row(builder: FolderBuilder, asset: Asset, node: str) -> Row:
    """Return the columns that units and storage share.

    PyPSA has no owners, but a user may have added a column `participant` or `owner`.
    """
    owner = asset.text("participant") or asset.text("owner")
    return {
        "facility": builder.name("facility", asset),
        "participant": owner.strip(),
        "node": node,
        "technology": asset.text("carrier").strip(),
    }


def add_generator(builder: FolderBuilder, generator: Asset) -> None:
    supply = _read_supply(builder, generator)
    if supply is None:
        return
    node = builder.node(generator)
    row = plant_row(builder, generator, node)
    name = str(row["facility"])
    if supply.taken_mw.any():
        generator.note("What it can withdraw became demand, which it offers to give up")
        builder.load_mw[node] += supply.taken_mw
    is_committed = generator.flag("committable") and not supply.taken_mw.any()
    if generator.flag("committable") and not is_committed:
        generator.omit("Commitment of a generator that can withdraw power")
    if not is_committed:
        generator.ignore(*_COMMITMENT_ATTRIBUTES)
    has_offers = not is_committed and bool(
        supply.low_mw.any() or supply.slope.any() or varies(supply.price)
    )
    most_mw = float(supply.high_mw.max())
    capacity_mw = max(supply.size_mw, most_mw) if varies(supply.high_mw) else most_mw
    if has_offers:  # offers are in tenths of a MW, and the availability gives the exact limit
        capacity_mw = float(ceil_to_tenth(capacity_mw))
        _add_offers(builder, generator, name, supply, capacity_mw)
    elif float(floor_to_tenth(capacity_mw)) < (1 - NOTABLE_ROUNDING) * capacity_mw:
        generator.note("Offers in tenths of a MW leave out over 1% of the capacity")
    if (supply.high_mw < capacity_mw - 1e-6).any():
        builder.series["availability"][name] = supply.high_mw
    row["capacity_mw"] = capacity_mw
    if not supply.slope.any():
        row |= _cost_columns(builder, generator, name, supply, has_offers=has_offers)
    row |= _ramp_columns(builder, generator, supply, capacity_mw, in_tenths=has_offers)
    if is_committed:
        row |= _commitment_columns(builder, generator, name, supply)
    builder.rows["units"].append(row)


def _read_supply(builder: FolderBuilder, generator: Asset) -> _Supply | None:
    sign, p_nom = generator.finite("sign"), nominal_size(generator, "p_nom")
    low_mw, high_mw = power_range_mw(generator, p_nom)
    if not sign or max(np.abs(low_mw).max(), np.abs(high_mw).max()) < 1e-6:
        generator.leave_out("Left out, having no capacity", matters=False)
        return None
    low_mw, high_mw = (sign * low_mw, sign * high_mw)[:: 1 if sign > 0 else -1]
    if max(high_mw.max(), -low_mw.min()) > MAX_CAPACITY_MW:
        generator.note(f"Limited to {MAX_CAPACITY_MW:,.0f} MW")
    low_mw, high_mw = (np.clip(e, -MAX_CAPACITY_MW, MAX_CAPACITY_MW) for e in (low_mw, high_mw))
    taken_mw = np.maximum(-low_mw, 0)
    slope = np.zeros_like(low_mw)
    if not generator.flag("committable"):
        slope = 2 * generator.series("marginal_cost_quadratic") / sign**2
    if slope.min() < 0:
        generator.refuse("marginal_cost_quadratic is negative, but an offer's prices must rise")
    price = generator.series("marginal_cost") / sign
    size_mw = min(abs(sign) * p_nom, MAX_CAPACITY_MW)
    reach = np.abs(price) + slope * np.maximum(high_mw, taken_mw)
    builder.max_abs_price = max(builder.max_abs_price, float(reach.max()))
    return _Supply(sign, size_mw, low_mw + taken_mw, high_mw + taken_mw, price, slope, taken_mw)


def _add_offers(
    builder: FolderBuilder, generator: Asset, name: str, supply: _Supply, capacity_mw: float
) -> None:
    """Write the commonest offer as a standing offer, and the others as offer variations."""
    if supply.low_mw.any():
        generator.note("Output fixed by p_min_pu or p_set is offered at the lowest price")
    if supply.slope.any():
        generator.note(
            f"A quadratic cost became {MAX_PAIRS - 1} steps of an offer, so prices are"
            " approximate, and profit and emissions are not reported"
        )
    must_run_mw = np.where(supply.low_mw >= supply.high_mw, capacity_mw, supply.low_mw)
    columns = (must_run_mw, supply.price - supply.slope * supply.taken_mw, supply.slope)
    terms = list(zip(*(each.tolist() for each in columns), strict=True))
    made = {each: _pairs(capacity_mw, *each) for each in set(terms)}
    offers = [made[each] for each in terms]
    usual = Counter(offers).most_common(1)[0][0]
    varied = (each for each in builder.by_day(offers) if each[1] != usual)
    for day, pairs, periods in ((None, usual, None), *varied):
        row: Row = {"facility": name, "date": day, "periods": periods}
        for number, pair in enumerate(pairs, 1):
            row |= {f"price_{number}": pair.price, f"mw_{number}": pair.mw}
        builder.rows["offers"].append(row)


def _pairs(capacity_mw: float, must_run_mw: float, price: float, slope: float) -> tuple[Pair, ...]:
    """Build an offer of the must-run output, and then the remaining capacity in equal steps."""
    edges = [
        float(round_to_tenths(mw))
        for mw in np.linspace(must_run_mw, capacity_mw, MAX_PAIRS).tolist()
    ]
    steps = (
        Block(price=price + slope * (start + end) / 2, mw=end - start)
        for start, end in pairwise(edges)
    )
    return blocks_to_pairs([Block(price=MUST_RUN_PRICE, mw=edges[0]), *steps])


def _cost_columns(
    builder: FolderBuilder, generator: Asset, name: str, supply: _Supply, *, has_offers: bool
) -> Row:
    """Return a unit's cost columns, and add any fuel that they need.

    PyPSA's `marginal_cost` includes fuel, so a fuel here only carries the emissions and any daily
    changes in cost.
    """
    carrier = builder.export.find("carriers", generator.text("carrier"))
    co2_t = carrier.finite("co2_emissions") if carrier else 0.0
    if co2_t < 0 or (co2_t and supply.taken_mw.any()):
        generator.omit("Negative co2_emissions, or those of a generator that can withdraw power")
        co2_t = 0.0
    if co2_t and has_offers:
        generator.note("The offers are written out, so they will not respond to a carbon price")
    heat_rate = 1.0
    if not co2_t:
        generator.ignore("efficiency")
    elif (efficiency := generator.constant("efficiency")) > 0:
        heat_rate = 1 / (efficiency * supply.sign)
    else:
        generator.refuse("efficiency must be above 0")
    if not varies(supply.price):
        row: Row = {"variable_cost": float(supply.price[0])}
        if carrier and co2_t:
            if carrier not in builder.fuels:
                builder.fuels[carrier] = builder.name("fuel", carrier)
                fuel = {"fuel": builder.fuels[carrier], "price": 0, "co2_t": co2_t}
                builder.rows["fuels"].append(fuel)
            row |= {"fuel": builder.fuels[carrier], "heat_rate": heat_rate}
        return row
    by_day = builder.daily_means(supply.price)
    if len(list(builder.by_day(supply.price.tolist()))) > len(by_day):
        used = "reported cost and profit" if has_offers else "offers and costs"
        generator.note(f"Each day's mean of the series marginal_cost is used for {used}")
    least, own_fuel = min(by_day.values()), builder.new_name("fuel", f"{name} fuel", "cost")
    builder.rows["fuels"] += [
        {
            "fuel": own_fuel,
            "price": round((cost - least) / heat_rate, 8),
            "co2_t": co2_t,
            "from": day,
        }
        for day, cost in by_day.items()
    ]
    return {"variable_cost": least, "fuel": own_fuel, "heat_rate": heat_rate}


def _ramp_columns(
    builder: FolderBuilder,
    generator: Asset,
    supply: _Supply,
    capacity_mw: float,
    *,
    in_tenths: bool,
) -> Row:
    """Convert ramp limits, which PyPSA gives in per unit for each snapshot, to MW per minute."""
    row: Row = {}
    for way in ("up", "down"):
        pypsa_way = way if supply.sign > 0 else {"up": "down", "down": "up"}[way]
        step_mw = generator.constant(f"ramp_limit_{pypsa_way}") * supply.size_mw
        if step_mw < 0:
            generator.refuse(f"ramp_limit_{pypsa_way} is negative")
        elif step_mw < capacity_mw:
            rate = step_mw / (60 * builder.snapshots.hours)
            offered = max(floor_to_tenth(rate), TENTH) if rate else Decimal(0)
            row[f"ramp_{way}_mw_per_min"] = offered if in_tenths else rate
            if abs(float(offered) - rate) > NOTABLE_ROUNDING * rate:
                generator.note("Offers in tenths of a MW a minute move the ramp rate by over 1%")
    start_mw = supply.sign * generator.number("p_init")
    if row:
        generator.note(
            "Ramp limits became MW a minute. They bind in each half hour, starts and stops"
            " included, so a step in load can bring a price spike that PyPSA does not have"
        )
        if generator.flag("committable") and not _was_on(generator):
            row["start_mw"] = 0.0
        elif not isnan(start_mw):
            row["start_mw"] = min(max(start_mw + float(supply.taken_mw[0]), 0.0), capacity_mw)
    return row


def _was_on(generator: Asset) -> bool:
    up, down = generator.finite("up_time_before", 0), generator.finite("down_time_before", 0)
    return up > 0 and not down


def _commitment_columns(
    builder: FolderBuilder, generator: Asset, name: str, supply: _Supply
) -> Row:
    """Return a committable unit's columns, with minimum times converted from snapshots to hours."""
    builder.is_planned = True
    generator.note("Commitment is decided a day at a time, where PyPSA foresees every snapshot")
    if generator.number("p_nom_mod"):
        generator.omit("Commitment of each module of p_nom_mod by itself")
    if varies(supply.low_mw):
        generator.note("The lowest value of the series p_min_pu is used")
    if generator.has_series("p_set") or generator.cells.get("p_set", "").strip("0. "):
        generator.omit("The attribute p_set of a committable generator, except as a limit")
    start_cost, stop_cost = (generator.constant(f"{e}_cost") for e in ("start_up", "shut_down"))
    if stop_cost:
        generator.note("The shut_down_cost is added to the cost of each start")
    row: Row = {
        "min_stable_load_mw": min(float(supply.low_mw.min()), float(supply.high_mw.max())) or None,
        "start_cost": start_cost + stop_cost or None,
        "no_load_cost": generator.constant("stand_by_cost") or None,
    }
    for way in ("up", "down"):
        hours = generator.finite(f"min_{way}_time", 0) * builder.snapshots.hours
        row[f"min_{way}_hours"] = min(hours, MAX_MINIMUM_HOURS) or None
        if hours > MAX_MINIMUM_HOURS:
            generator.note(f"The min_{way}_time is cut to {MAX_MINIMUM_HOURS:g} hours, the limit")
    was_on = _was_on(generator)
    way = "up" if was_on else "down"
    served = generator.number(f"{way}_time_before")
    left = ceil(generator.finite(f"min_{way}_time", 0) - served) if served else 0
    if left > 0:  # a minimum time that began before the first snapshot
        snapshots = np.arange(len(builder.snapshots))
        builder.series["commitment"][name] = np.where(snapshots < left, float(was_on), np.nan)
    elif not was_on and start_cost:
        generator.note("Off at first, but a start in the very first period costs nothing")
    return row
