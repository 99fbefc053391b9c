"""Numbers cut in two by an unquoted comma, which pushes the rest of their row to the right.

`1,234` is also two sound cells. So it is refused only where something else is out of place: a
figure in a column that holds none, or a row that is longer than the others.
"""

import re

from swem.readers.tables.body import Body
from swem.readers.tables.table import Table
from swem.readers.tables.text import plain, quoted, tidy

_THOUSANDS = re.compile(r"[-+($]{0,2}[1-9]\d{0,2},\d{3}(?:\.\d+)?\)?")
_DECIMALS = re.compile(r"[-+]?\d+(?:\.\d{3})*,\d+")
_FIGURE = re.compile(r"\d+(?:\.\d+)?\)?")
_FOR_WORDS = re.compile(r"\b(?:note|comment|remark|description|reason|memo)s?\b")
_OF_A_PAIR = re.compile(r"mw(?:_\d+)?")
Spill = tuple[int, str]  # a row's place, and the number that was cut


def check_spills(table: Table, body: Body) -> None:
    header = table.header
    if header.separator != "," or not table.sheet.is_text or not header.amounts or not body.rows:
        return
    last = len(body.rows[0]) - 1
    for at in range(min(header.amounts) + 1, last + 1):
        heading = tidy(header.cells[at])
        found = [] if header.is_declined(heading) else _stray_figures(table, body, at)
        if at == last and not found:
            found = _past_the_end(table, body, at)
        # Cells that are each in quotation marks stand apart in the text.
        if found and found[0][1] in table.sheet.text:
            for row, number in found:
                table.refuse(
                    body.lines[row],
                    f"{number!r} may be one number, cut at its comma and spilling into column "
                    f"{quoted(heading)}: write it without the comma, or put its cells in quotes",
                )
            return


def _stray_figures(table: Table, body: Body, at: int) -> list[Spill]:
    """In a column such as `Notes`, or one that follows an amount, is unused, and has few."""
    header = table.header
    for_words, beside = _FOR_WORDS.search(plain(header.cells[at])), at - 1 in header.amounts
    if at in header.amounts or not (for_words or (beside and at not in header.matches)):
        return []
    rows = [row for row, cells in enumerate(body.rows) if _FIGURE.fullmatch(cells[at])]
    if for_words:
        thousands = _all_cut(body, rows, [each for each in header.amounts if each < at])
        return thousands or _all_cut(body, rows, [at - 1] * beside, _DECIMALS)
    return (
        [] if len(rows) == len(body.rows) > len(body.overlong) else _all_cut(body, rows, [at - 1])
    )


def _past_the_end(table: Table, body: Body, last: int) -> list[Spill]:
    """Rows with an empty cell too many, which the other rows have in the last column."""
    header = table.header
    rows = [row for row, line in enumerate(body.lines) if line in body.overlong]
    if len(rows) in (0, len(body.rows)) or all(cells[last].strip() for cells in body.rows):
        return []
    # Periods and pairs are often left empty, and two of them often look like one number.
    if last in header.intervals or re.search(r"\d", header.cells[last]):
        return []
    paired = {at - 1 for at, column in header.columns.items() if _OF_A_PAIR.fullmatch(column.name)}
    pushed = all(body.rows[row][last].strip() for row in rows)
    return _all_cut(body, rows, [at for at in header.amounts if pushed or at not in paired])


def _all_cut(
    body: Body, rows: list[int], amounts: list[int], form: re.Pattern[str] = _THOUSANDS
) -> list[Spill]:
    """None if any of the rows has no cut number, as what marks them out then has another cause."""
    found = []
    for row in rows:
        joined = (",".join(body.rows[row][at : at + 2]) for at in amounts)
        if not (number := next(filter(form.fullmatch, joined), None)):
            return []
        found.append((row, number))
    return found
