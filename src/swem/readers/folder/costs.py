"""Reads the `fuels` table, and the cost columns of `units` and `storage`.

A facility's costs become a `CostsDeclared` event body, from which the built-in bidder makes its
offers.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import pairwise

from openswem.market.events.fleet import CostsDeclared, FuelPriceSet, HeatRateStep
from swem.readers.folder.facility_columns import STEPS
from swem.readers.folder.model import Facility, Placed
from swem.readers.folder.scanning import Row, Scanner, is_unread, names, rows
from swem.readers.tables import REFUSED
from swem.readers.tables.text import did_you_mean

HEAT_RATES = ("heat_rate", *(heat_rate for _, heat_rate, _ in STEPS))
FUEL_USE = (*HEAT_RATES, "no_load_fuel", "start_fuel")
COMMITMENT = (
    *("no_load_fuel", "no_load_cost", "start_fuel", "start_cost"),
    *("min_up_hours", "min_down_hours"),
)
COSTS = tuple(dict.fromkeys(("variable_cost", *FUEL_USE, *COMMITMENT)))
# How far the sum of a unit's heat rate steps may differ from its capacity, as a share of the
# capacity. It allows for rounding in a spreadsheet.
STEP_TOLERANCE = Decimal("0.002")


@dataclass(frozen=True)
class Fuels:
    prices: list[Placed[FuelPriceSet]]
    names: list[str] | None  # None if the table cannot be read


def read_fuels(scanner: Scanner, standing_date: date, first_day: date) -> Fuels:
    """Read the fuel prices.

    A price dated before the first day applies from the market's start.
    """
    table = scanner.table("fuels")
    in_order = sorted(rows(table), key=lambda row: row.get("from", date.min))
    prices: dict[tuple[str, date], Placed[FuelPriceSet]] = {}
    co2_t: dict[str, float] = {}
    for row in in_order:
        fuel, since = row["fuel"], row.get("from", standing_date)
        if fuel not in co2_t and since > first_day:
            near = did_you_mean(fuel, co2_t)
            row.refuse(f"leaves {fuel} with no price on the first day, {first_day}{near}", "from")
        co2_t[fuel] = row.real("co2_t", co2_t.get(fuel, 0.0))
        since = standing_date if since <= first_day else since
        record = FuelPriceSet(
            effective_from=since, fuel=fuel, price=row.real("price"), co2_t=co2_t[fuel]
        )
        prices[fuel, since] = Placed(record, row.place)
    return Fuels(list(prices.values()), None if is_unread(table) else names(table, "fuel"))


def placeholder_prices(
    fuels: Fuels, facilities: Iterable[Facility], standing_date: date
) -> list[Placed[FuelPriceSet]]:
    """Return a zero price for each fuel that is burnt but has no price at the start.

    Such a fuel's row has an error, which would otherwise be reported again for each unit.
    """
    priced = {
        each.value.fuel for each in fuels.prices if each.value.effective_from == standing_date
    }
    burnt = {each.costs.fuel for each in facilities if each.costs and each.costs.fuel}
    return [
        Placed(
            FuelPriceSet(effective_from=standing_date, fuel=fuel, price=0.0), "the table of fuels"
        )
        for fuel in sorted(burnt - priced)
    ]


def has_running_cost(row: Row) -> bool:
    """Return whether the row gives a cost for each MWh."""
    return "variable_cost" in row or any(column in row for column in HEAT_RATES)


def has_costs(row: Row) -> bool:
    return has_running_cost(row) or any(row.get(column) for column in COMMITMENT)


def check_costs(scanner: Scanner, row: Row, fuels: Fuels) -> None:
    """Report costs that contradict each other or the rest of a unit's row."""
    if burnt := [column for column in FUEL_USE if row.get(column)]:
        if "fuel" not in row:
            row.refuse("needs a fuel: name one in the column fuel", burnt[0])
        elif fuels.names is not None and row["fuel"] not in (REFUSED, *fuels.names):
            where = "in the table of fuels" if fuels.names else "(add a table of fuels)"
            row.refuse(f"has no price {where}{did_you_mean(row['fuel'], fuels.names)}", "fuel")
    if has_running_cost(row) and not any(column in row for column in HEAT_RATES):
        priced = (each.value for each in fuels.prices if each.value.price or each.value.co2_t)
        if any(each.fuel == row.get("fuel") for each in priced):
            scanner.findings.warnings.append(
                f"{row.place}: {row['facility']} has no heat rate, so it pays nothing for the"
                f" {row['fuel']} that it runs on, and emits nothing"
            )
    is_priced = "price" in row or "price_1" in row or has_running_cost(row)
    if not is_priced and (given := [column for column in COMMITMENT if row.get(column)]):
        row.refuse(
            "needs a heat_rate, a variable_cost or a price too, to give the cost of each MWh",
            given[0],
        )
    _check_steps(row)


def _check_steps(row: Row) -> None:
    steps = [(rate, mw) for _, rate, mw in STEPS if rate in row]
    if not steps:
        return
    row.refuse_any(["heat_rate"], "and heat_rate_1, mw_1... cannot both be given")
    for (before, _), (rate, _) in pairwise(steps):
        if row[rate] < row[before]:
            row.refuse(
                f"is below {before} of {row[before]}. These are incremental heat rates, which rise"
                " with output; put the fuel that the unit burns whatever its output in"
                " no_load_fuel",
                rate,
            )
    *widths, capacity_mw = (row.get(column) for column in (*dict(steps).values(), "capacity_mw"))
    if not all(isinstance(each, Decimal) for each in (*widths, capacity_mw)):
        return
    if abs(sum(widths) - capacity_mw) > max(STEP_TOLERANCE * capacity_mw, Decimal("0.1")):
        row.refuse(
            f"differs from the {sum(widths)} MW of its heat rates' steps; each of mw_1, mw_2... is"
            " the width of one step",
            "capacity_mw",
        )


def declared_costs(row: Row, standing_date: date) -> CostsDeclared:
    """Build the costs that a facility's row declares."""
    return CostsDeclared(
        effective_from=standing_date,
        facility=row["facility"],
        variable_cost=row.real("variable_cost", 0.0),
        fuel=row["fuel"] if any(row.get(column) for column in FUEL_USE) else None,
        heat_rates=tuple(_heat_rates(row)),
        **{column: row.real(column, 0.0) for column in COMMITMENT},
    )


def _heat_rates(row: Row) -> Iterator[HeatRateStep]:
    columns = [("heat_rate", "capacity_mw"), *((rate, mw) for _, rate, mw in STEPS)]
    for rate, mw in columns:
        if rate in row and row[mw]:
            yield HeatRateStep(mw=row.real(mw), heat_rate=row.real(rate))
