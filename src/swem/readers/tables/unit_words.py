"""The unit that the words around a table give to amounts that state none."""

import re
from pathlib import PurePath

from swem.readers.tables.body import Section
from swem.readers.tables.table import Table
from swem.readers.tables.text import plain
from swem.readers.tables.units import Unit, unit_named

_MENTION = re.compile(
    r"(\bin |\( ?|\[ ?|\b(?:units?|uom) ?[:=]? ?|\d ?)?"
    r"((?:(?:s?\$|sgd|cents?|c|¢) ?(?:/|per) ?)?(?<![a-z])(?:[kmg]wh?|wh)\b(?: ?/ ?[a-z]+)?)"
    r"(?=(\W*\d)?)"
)


def unit_in_words(
    table: Table, section: Section, footnotes: str, column: str, wanted: Unit
) -> Unit | None:
    """`Readings in kWh` settles it. `Contract: 500 kW`, or a sheet named kWh, only casts doubt."""
    header = table.header
    names = [table.sheet.name or "", PurePath(table.source).name]
    if header.intervals:  # such as `Total (kWh)`
        names += [cell for at, cell in enumerate(section.headings) if at not in header.intervals]
    declared, mentioned = set[Unit](), set[Unit]()
    for text, may_declare in ((f"{section.title} {footnotes}", True), (" ".join(names), False)):
        for lead, words, figure in _MENTION.findall(plain(text[:5_000]).replace("_", " ")):
            unit = unit_named(words)
            if unit and unit.fits(wanted, table.layout.timed):
                mentioned.add(unit)
                of_a_figure = lead[:1].isdigit() or (figure and unit.base != wanted.base)
                if may_declare and lead and not of_a_figure:
                    declared.add(unit)
    if len(declared) == 1:
        return declared.pop()
    if mentioned <= {wanted}:
        return next(iter(mentioned), None)
    units = " and ".join(sorted(unit.name for unit in mentioned))
    fault = f"{table.heading(column)} has no unit, and the words around the table speak of {units}"
    table.refuse(section.line, f"{fault}: give --unit")
    return wanted
