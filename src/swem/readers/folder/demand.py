"""Reads the `demand` table, or EMC's price files in its place.

The periods that have a demand are the periods in which the market trades. Demand may be given for
the whole system, by region or by node.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from math import fsum

from openswem.faults import BadInput
from openswem.market.periods import Period
from openswem.market.state.system_state import Forecast
from openswem.warehouse.emc_store import USEP
from swem.readers.emc import merging
from swem.readers.folder import layouts
from swem.readers.folder.fields import MAX_VALUE
from swem.readers.folder.scanning import Row, Scanner, all_rows, rows
from swem.readers.folder.sources import Part
from swem.readers.tables import Sheet, Table

MAX_DAYS = 3_660
MAX_ERRORS_NAMED = 5
_AREAS = ("region", "node")
PlacedForecasts = Iterator[tuple[Period, Forecast, str]]


@dataclass(frozen=True)
class Demand:
    forecasts: dict[Period, Forecast]  # in time order
    tables: list[Table]  # those by region or node, to check once the network has been read


def read_demand(scanner: Scanner) -> Demand:
    """Read all the parts of the `demand` table, and merge them in time order."""
    parts = scanner.tables.get("demand", [])
    typed = [each for each in parts if isinstance(each, Sheet) and not merging.is_price_file(each)]
    published = list(_emc_demand(scanner, [each for each in parts if each not in typed]))
    tables = [scanner.scan(each, *layouts.TABLES["demand"].layouts) for each in typed]
    _share_date_order(scanner, tables)
    by_area = [table for table in tables if table.columns.keys() & _AREAS]
    whole = (_system_demand(table) for table in tables if not table.columns.keys() & _AREAS)
    found = chain(published, *whole, _area_demand(scanner, by_area))
    return Demand(_sort_and_check(scanner.findings.faults, found), by_area)


def _share_date_order(scanner: Scanner, tables: list[Table]) -> None:
    """Pass the order of day and month found in `demand` on to the other tables.

    They may have too few dates to show the order themselves.
    """
    if len(orders := {table.date_order for table in tables} - {None}) == 1:
        order = orders.pop()
        scanner.tables = {
            name: [replace(e, usual_date_order=order) if isinstance(e, Sheet) else e for e in parts]
            for name, parts in scanner.tables.items()
        }


def _sort_and_check(faults: list[str], found: PlacedForecasts) -> dict[Period, Forecast]:
    """Sort the forecasts by period, and report conflicts and dates out of range."""
    demand: dict[Period, Forecast] = {}
    places: dict[Period, str] = {}
    clashes = []
    for period, forecast, place in found:
        if demand.setdefault(period, forecast) != forecast:
            clashes.append(
                f"{place}: {period} has another demand in {places[period]}; keep only one"
            )
        places.setdefault(period, place)
    faults += clashes[:MAX_ERRORS_NAMED]
    demand = dict(sorted(demand.items(), key=lambda each: each[0].index))
    if demand:
        first, last = next(iter(demand)), next(reversed(demand))
        if (last.trading_date - first.trading_date).days >= MAX_DAYS:
            faults.append(
                f"{places[last]}: {last} is more than {MAX_DAYS:,} days after {first}"
                f" ({places[first]}), which is the limit"
            )
            return {}
        faults += [
            f"{places[each]}: {each.trading_date} is outside the years 2001 to 2198"
            for each in dict.fromkeys((first, last))
            if not 2001 <= each.trading_date.year <= 2198
        ]
    return demand


def _system_demand(table: Table) -> PlacedForecasts:
    return ((period, forecast, row.place) for period, forecast, row in _rows(table))


def _rows(table: Table) -> Iterator[tuple[Period, Forecast, Row]]:
    if not table.lines and not table.faults:
        table.refuse(0, "there are no rows under the header")
    for row in all_rows(table):
        if row.get("solar_mw", 0) > row["demand_mw"]:
            row.refuse(f"is above the demand of {row['demand_mw']} MW", "solar_mw")
    for row in rows(table):
        forecast = Forecast(row.real("demand_mw"), row.real("solar_mw", 0.0))
        yield Period(row["trading_date"], row["period"]), forecast, row


def _area_demand(scanner: Scanner, tables: list[Table]) -> PlacedForecasts:
    """Sum demand that is given by region or node. Each area needs a row in every period."""
    by_period: dict[Period, dict[tuple[str, str], Forecast]] = {}
    places: dict[Period, str] = {}
    for table in tables:
        for period, forecast, row in _rows(table):
            kind = "node" if "node" in row else "region"
            if kind not in row:
                row.refuse("names no region or node, but the other rows do")
            elif (
                by_period.setdefault(period, {}).setdefault((kind, row[kind]), forecast) != forecast
            ):
                row.refuse(f"{row[kind]} has another demand for {period} elsewhere; keep only one")
            elif period not in places:
                places[period] = row.place
    areas = sorted({area for each in by_period.values() for area in each})
    if not any(table.faults for table in tables):
        missing = (
            f"{places[period]}: {period} has no row for the {kind} {name}, which other periods have"
            for period, each in by_period.items()
            for kind, name in areas
            if (kind, name) not in each
        )
        scanner.findings.faults += islice(missing, MAX_ERRORS_NAMED)
    for period, each in by_period.items():
        load_mw = round(fsum(part.load_mw for part in each.values()), 6)
        solar_mw = round(fsum(part.solar_mw for part in each.values()), 6)
        where = (
            {n: each[k, n].demand_mw if (k, n) in each else 0.0 for k, n in areas if k == kind}
            for kind in _AREAS
        )
        yield period, Forecast(load_mw, solar_mw, *where), places[period]


def _emc_demand(scanner: Scanner, parts: list[Part]) -> PlacedForecasts:
    """Read demand from EMC's price files, where a later download revises an earlier one.

    EMC's demand is already net of solar output.
    """
    found, downloads = scanner.findings, []
    for each in (read for part in parts for read in merging.read_each(part, scanner.options)):
        if isinstance(each, BadInput):
            found.faults += each.faults
        elif each.kind is not USEP or not each.frame["demand_mw"].count():
            found.faults.append(f"{each.source}: is not EMC's USEP and demand download")
        else:
            downloads.append(each)
    if not downloads:
        return
    gathered, source = merging.MergedDownloads(downloads), downloads[0].source
    found.understood += gathered.summaries([USEP])
    found.notes += gathered.notes()
    found.notes.append(f"{source}: only EMC's demand is used, which is net of solar already")
    frame = gathered.frames[USEP.name].drop_nulls("demand_mw")
    for day, number, mw in frame.select("trading_date", "period", "demand_mw").iter_rows():
        period = Period(day, number)
        if 0 <= mw <= MAX_VALUE:
            yield period, Forecast(float(mw), 0.0), source
        else:
            found.faults.append(
                f"{source}: {period}: demand of {mw} MW is outside 0 to {MAX_VALUE:,}"
            )
