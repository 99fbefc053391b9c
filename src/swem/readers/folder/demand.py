"""The `demand` table, or EMC's price files in its place. Its periods are the market's."""

from collections.abc import Iterator

from openswem.faults import BadInput
from openswem.market.periods import Period
from openswem.market.system import Forecast
from swem.readers import emc
from swem.readers.files import Upload
from swem.readers.folder import layouts
from swem.readers.folder.scanning import LARGEST, Scanner, rows
from swem.readers.folder.sources import Part
from swem.readers.tables import Sheet

MAX_DAYS = 3_660
Found = Iterator[tuple[Period, Forecast, str]]


def read_demand(scanner: Scanner) -> dict[Period, Forecast]:
    demand: dict[Period, Forecast] = {}
    places: dict[Period, str] = {}
    faults = scanner.findings.faults
    for part in scanner.tables.get("demand", ()):
        clashes = []
        is_emc = isinstance(part, Upload) or emc.is_price_file(part)
        found = _typed(scanner, part) if isinstance(part, Sheet) and not is_emc else None
        for period, forecast, place in found or _published(scanner, part):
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
    for row in rows(table):
        if row.get("solar_mw", 0) > row["demand_mw"]:
            row.refuse(f"is above the demand of {row['demand_mw']} MW", "solar_mw")
        else:
            forecast = Forecast(row.real("demand_mw"), row.real("solar_mw", 0.0))
            yield Period(row["trading_date"], row["period"]), forecast, row.place


def _published(scanner: Scanner, part: Part) -> Found:
    """EMC's demand is net of solar already."""
    found = scanner.findings
    try:
        downloads = emc.read_emc(part, scanner.spelling)
    except BadInput as error:
        found.faults += error.faults
        return
    for download in downloads:
        source, frame = download.source, download.frame
        if "demand_mw" not in frame.columns or not frame["demand_mw"].count():
            found.faults.append(f"{source}: has no demand; use EMC's USEP and demand download")
            continue
        found.notes += [f"{source}: {note}" for note in download.notes]
        found.notes.append(f"{source}: only its demand is used, which is net of solar already")
        found.understood.append(download.summary)
        for day, number, mw in frame.select("trading_date", "period", "demand_mw").iter_rows():
            period = Period(day, number)
            if mw is not None and not 0 <= mw <= LARGEST:
                found.faults.append(f"{source}: {period}: a demand of {mw} MW is out of range")
            elif mw is not None:
                yield period, Forecast(float(mw), 0.0), source
