"""Whether the columns of a table of readings say what is energy, and in which unit."""

import re
from functools import partial

from swem.readers.meters.layout import AMOUNTS, METER_COLUMNS
from swem.readers.tables import Table
from swem.readers.tables.moments import When, parse_when
from swem.readers.tables.text import heading_key, plain
from swem.readers.tables.unused import refuse_needed

_MARKET_AMOUNTS = ("energy", "reading", "injection", "withdrawal", "associatedload")
_MARKET_ACCOUNT = ("account", "settlementaccount")
_FIRST_PERIOD = (When(number=1), When(minute=0, until=30))
_ENERGY_HEADING = re.compile(r"(?<![a-z/])(?<!per )[kmg]?wh\b")
_POWER_HEADING = re.compile(r"\b[kmg]?(?:w|va|varh?|vah)\b|\$")


def check_columns(table: Table, consumer: bool) -> None:
    header, refuse = table.header, partial(table.refuse, table.header.line)
    if not (amounts := [name for name in AMOUNTS if name in table.columns]):
        refuse("the header lacks mwh, kwh, injection or withdrawal")
    for name in amounts:
        if lacks_unit(table, name) and not _in_mwh(table, name, consumer):
            what = "the table" if header.intervals else f"column {table.heading(name)!r}"
            refuse(f"{what} has no unit: give --unit, such as kWh or MWh")
    for at, cells in table.written.unused.items():
        heading = header.cells[at]
        if _holds_energy(table, heading) and any(cells) and not header.is_declined(heading):
            refuse_needed(table, heading, "holds energy too, and is not used")
    if "mwh" in amounts and set(amounts) & set(METER_COLUMNS):
        refuse(f"column {table.heading('mwh')!r} may be the sum of the meters beside it")


def _holds_energy(table: Table, heading: str) -> bool:
    words = plain(heading).replace("_", " ")
    if match := table.layout.recognise(heading):  # a second column of readings
        return match.column.kind == "number" and not _POWER_HEADING.search(words)
    return bool(_ENERGY_HEADING.search(words)) and not re.search(r"total|\bsum|cumul", words)


def lacks_unit(table: Table, name: str) -> bool:
    return not table.units[name] and any(table.columns[name])


def _in_mwh(table: Table, name: str, consumer: bool) -> bool:
    """Whether a column with no unit is in the market's own form. Any other is as likely kWh."""
    if not table.header.intervals:
        key = heading_key(table.heading(name))
        return key in ("ieq", "weq", "wpq") or (key in _MARKET_AMOUNTS and not consumer)
    settled = heading_key(table.written.headings.get("account", "")) in _MARKET_ACCOUNT
    headings = table.header.intervals.values() if table.header.across == "period" else ()
    by_period = any(parse_when(each, None) in _FIRST_PERIOD for each in headings)
    return by_period and (not consumer or (settled and "meter" not in table.columns))
