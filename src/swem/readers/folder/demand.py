"""The `demand` table, or EMC's price files in its place. Its periods are the market's."""

from collections.abc import Iterator
from itertools import chain

from openswem.faults import BadInput
from openswem.market.periods import Period
from openswem.market.state.system import Forecast
from openswem.warehouse.emc_kinds import USEP
from swem.readers import emc
from swem.readers.folder import layouts
from swem.readers.folder.scanning import LARGEST, Scanner, all_rows, rows
from swem.readers.folder.sources import Part
from swem.readers.tables import Sheet

MAX_DAYS = 3_660
Found = Iterator[tuple[Period, Forecast, str]]


def read_demand(scanner: Scanner) -> dict[Period, Forecast]:
    demand: dict[Period, Forecast] = {}
    places: dict[Period, str] = {}
    faults = scanner.findings.faults
    parts = scanner.tables.get("demand", [])
    typed = [each for each in parts if isinstance(each, Sheet) and not emc.is_price_file(each)]
    published = _published(scanner, [each for each in parts if each not in typed])
    clashes = []
    for period, forecast, place in chain(published, *(_typed(scanner, each) for each in typed)):
        if demand.setdefault(period, forecast) != forecast:
            clashes.append(f"{place}: {period} has another demand in {places[period]}")
        places.setdefault(period, place)
    faults += clashes[:5]
    demand = dict(sorted(demand.items(), key=lambda each: each[0].index))
    if demand:
        first, last = next(iter(demand)), next(reversed(demand))
        if (last.trading_date - first.trading_date).days >= MAX_DAYS:
            faults.append(
                f"{places[last]}: {last} is more than {MAX_DAYS:,} days, the limit, after {first}"
                f" ({places[first]})"
            )
            return {}
        faults += [
            f"{places[each]}: {each.trading_date} is outside the years 2001 to 2198"
            for each in dict.fromkeys((first, last))
            if not 2001 <= each.trading_date.year <= 2198
        ]
    return demand


def _typed(scanner: Scanner, sheet: Sheet) -> Found:
    table = scanner.scan(sheet, layouts.DEMAND)
    if not table.lines and not table.faults:
        table.refuse(0, "there are no rows under the header")
    for row in all_rows(table):
        if row.get("solar_mw", 0) > row["demand_mw"]:
            row.refuse(f"is above the demand of {row['demand_mw']} MW", "solar_mw")
    for row in rows(table):
        forecast = Forecast(row.real("demand_mw"), row.real("solar_mw", 0.0))
        yield Period(row["trading_date"], row["period"]), forecast, row.place


def _published(scanner: Scanner, parts: list[Part]) -> Found:
    """EMC's demand is net of solar already. A later download revises an earlier one."""
    found, downloads = scanner.findings, []
    for each in (read for part in parts for read in emc.read_each(part, scanner.spelling)):
        if isinstance(each, BadInput):
            found.faults += each.faults
        elif each.kind is not USEP or not each.frame["demand_mw"].count():
            found.faults.append(f"{each.source}: is not EMC's USEP and demand download")
        else:
            downloads.append(each)
    if not downloads:
        return
    gathered, source = emc.Gathered(downloads), downloads[0].source
    found.understood += gathered.summaries([USEP])
    found.notes += gathered.notes()
    found.notes.append(f"{source}: only EMC's demand is used, which is net of solar already")
    frame = gathered.frames[USEP.name].drop_nulls("demand_mw")
    for day, number, mw in frame.select("trading_date", "period", "demand_mw").iter_rows():
        period = Period(day, number)
        if 0 <= mw <= LARGEST:
            yield period, Forecast(float(mw), 0.0), source
        else:
            found.faults.append(f"{source}: {period}: demand of {mw} MW is out of range")
