"""Words around a table that change what its amounts or times mean, and that we cannot apply."""

import re

from openswem.market.periods import SINGAPORE
from swem.readers.tables import cells
from swem.readers.tables.table import Table
from swem.readers.tables.zones import stated_zone

FOREIGN_MONEY = re.compile(
    r"(?:\b(?:usd|eur|gbp|aud|nzd|myr|jpy|cny|hkd|euros?|us dollars?)\b|\b(?:us|a|nz|hk)\$|[€£¥])"
    r"(?! ?\d)"  # `Brent at USD 80` says nothing of the table
)
_SCALE = re.compile(
    r"\bin (?:thousands|millions)\b|(?<!\d)['\u2019]000s?\b|\b000s\b"
    r"|(?<!\w)(?<!\d )[x\u00d7] ?1,?000\b"
    r"|\b(?:multiplier|(?:scal(?:e|ing)|multipl\w+|meter) factor|[cv]t ratio|multipl\w+ by)"
    r"[ :=x]{0,4}(?!1(?:\.0+)?(?![\d.,/:]))\d[\d.,/:]*"
)


def check_caveats(table: Table, around: str) -> None:
    """`around` is the plain text of its titles and footnotes."""
    columns, line = table.header.columns.values(), table.header.line
    bases = {column.measure.base for column in columns if column.measure}
    if (bases or table.header.intervals) and (scale := _SCALE.search(around)):
        said = f"{scale[0]!r}, written around the table, may scale the amounts and is not applied"
        if table.spelling.unit:
            table.notes.append(said)
        else:
            table.refuse(line, f"{said}: give --unit if they stand in that unit as they are")
    if bases & {"$", "$/MWh"} and (money := FOREIGN_MONEY.search(around)):
        table.refuse(
            line,
            f"{money[0]!r} is written around the table, and amounts must be in Singapore "
            "dollars: convert them, or remove those words",
        )
    for name in (column.name for column in columns if column.kind in (cells.period, cells.periods)):
        by_clock = any(re.search(r":|[ap]\.?m", each) for each in set(table.written.cells[name]))
        zone = stated_zone(table, [name], around if by_clock else None)
        if zone not in (None, SINGAPORE):
            fault = f"is in {zone}, and {table.layout.name} must be in Singapore's time"
            table.refuse(line, f"column {table.heading(name)!r} {fault}")
