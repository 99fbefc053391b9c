"""Cells that rows share: a workbook's merged ranges, and a date written once a day."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from swem.readers.tables.sheets import Row
from swem.readers.tables.table import Table
from swem.readers.tables.text import counted, quoted, says_total

_ADDING_UP = ("MWh", "$")


def unmerged_rows(table: Table) -> Iterator[Row]:
    """The sheet's rows, with a merged cell's value in each of the table's cells that it covers.

    Titles, headings, footnotes and labels of totals are merged only for show, and stay as they are.
    """
    header = table.header
    used = sorted({*header.matches, *header.intervals})
    starting = defaultdict(list)
    for each in table.sheet.merged:
        if each.first_line > header.line:
            starting[each.first_line].append(each)
    carried: dict[int, tuple[str, int, tuple[int, int]]] = {}  # by column: text, last line, origin
    filled: list[int] = []
    for line, row in table.sheet.rows(header.separator):
        carried = {at: each for at, each in carried.items() if each[1] >= line}
        is_data = sum(bool(cell.strip()) for cell in row) > 1 or bool(carried)
        for each in starting.get(line, ()):
            text = row[each.left] if each.left < len(row) else ""
            if text.strip() and is_data and not says_total(text):
                shared = text, each.last_line, (line, each.left)
                carried |= {at: shared for at in used if each.left <= at <= each.right}
        for at, (text, _, origin) in carried.items():
            if (line, at) != origin and origin[1] in used:
                row[at] = text
                filled.append(line)
                if _adds_up(table, at):
                    fault = "is merged over several intervals, and could be their sum or each one's"
                    table.refuse(origin[0], f"{quoted(text)} {fault}: give each its own amount")
        yield line, row
    if filled:
        table.notes.append(
            f"{counted(len(filled), 'merged cell')} took the value of their range; the first is "
            f"on {table.sheet.place(filled[0])}"
        )


def _adds_up(table: Table, at: int) -> bool:
    layout = table.layout
    name = layout.wide if at in table.header.intervals else table.header.columns[at].name
    return layout.timed and any(
        each.name == name and each.measure and each.measure.base in _ADDING_UP
        for each in layout.columns
    )


def fill_dates_down(table: Table) -> None:
    """Gives a series' rows the date above them, where each date is written only once.

    That is how merged dates come out of a spreadsheet or of pandas as CSV. Where a date does stand
    on two rows in turn, a blank one is a slip, and is refused later.
    """
    dates = table.written.cells.get("trading_date", ())
    if not table.layout.timed or table.header.intervals or "" not in dates or not dates[0]:
        return
    given = [row for row, text in enumerate(dates) if text]
    if len(given) * 2 > len(dates) or any(dates[a] == dates[b] for a, b in pairwise(given)):
        return
    spans = pairwise([*given, len(dates)])
    table.written.cells["trading_date"] = [dates[a] for a, b in spans for _ in range(a, b)]
    table.notes.append("each date is written once, and was taken for the rows under it too")
