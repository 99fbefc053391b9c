"""Telling the rows of data under a header from units, footnotes, totals and damage."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from openswem.faults import BadInput
from swem.readers.tables.header import Header, match_header
from swem.readers.tables.layout import Match
from swem.readers.tables.sheets import Row
from swem.readers.tables.table import MAX_FAULTS, Table
from swem.readers.tables.text import (
    clean_cell,
    count_of,
    heading_key,
    is_total_label,
    normalise,
    quote_cell,
)
from swem.readers.tables.units import find_unit

MAX_CELLS = 20_000_000
MAX_INTERVALS = 5_000_000  # in a wide table, or once long rows are spread over half hours
_SHARING_FROM_LINE = 20_000
_LIKE_A_UNIT = re.compile(r"[$%€£¥]|\b[kmg]?(?:wh?|va(?:rh?|h)?|j)\b")


@dataclass
class Section:
    """The rows under one header, or one row of units. Cells are in the first header's order."""

    line: int  # where its units are stated
    headings: list[str]
    matches: dict[int, Match]
    title: str
    first: int = 0  # its first row's place among all the rows
    units: list[str] = field(default_factory=list)


@dataclass
class Body:
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)  # each as wide as the header
    sections: list[Section] = field(default_factory=list)
    footnotes: str = ""
    overlong: set[int] = field(default_factory=set)  # lines with empty cells past the header's


def read_body(table: Table) -> Body:
    return _Walk(table).read()


class _Walk:
    def __init__(self, table: Table) -> None:
        header = table.header
        self.table = table
        self.width = max(at for at, cell in enumerate(header.cells, 1) if cell.strip())
        self.needed = max([*header.matches, *header.intervals]) + 1
        self.names = _names(header.cells[: self.width], header)
        first = Section(header.line, header.cells, header.matches, header.title)
        self.body = Body(sections=[first])
        self.order: list[int] | None = None  # of a later header's columns, if it is another
        self.remarks: list[Row] = []  # harmless under the table or over a header; else damage
        self.spellings: dict[str, str] = {}

    def read(self) -> Body:
        table, body, width = self.table, self.body, self.width
        header = table.header
        most_rows = min(MAX_CELLS // width, MAX_INTERVALS // (len(header.intervals) or 1))
        kinds = ("when", "date", "moment", "number")
        anchors = [at for kind in kinds for at, c in header.columns.items() if c.kind == kind]
        anchor = anchors[0] if anchors else 0
        rows = unmerged_rows(table) if table.sheet.merged else table.sheet.rows(header.separator)
        for line, row in rows:
            if line <= header.line:
                continue
            if len(body.rows) >= most_rows:
                raise BadInput(
                    f"more than {MAX_CELLS:,} cells or {MAX_INTERVALS:,} intervals, the limit: "
                    "split the file"
                )
            if len(table.faults) + len(self.remarks) > MAX_FAULTS:
                table.refuse(line, "too many rows above this one are not rows of the table")
                break
            whole = len(row) == width and not self.remarks and not row[0].startswith(("#", "`"))
            if whole and (
                row[anchor][:1].isdigit() or any(row[at][:1].isdigit() for at in anchors)
            ):
                self._take(line, row)  # the usual row, which none of the tests could catch
            else:
                self._classify(line, row)
        body.footnotes = self._pass_remarks()
        return body

    def _classify(self, line: int, row: list[str]) -> None:
        if self._starts_section(line, row):
            return
        if _is_remark(row, self.width):
            self.remarks.append((line, row))
        elif self._gives_units(row):
            last = self.body.sections[-1]
            title = f"{last.title} {self._pass_remarks()}"
            units = self._ordered(row + [""] * self.width)
            section = Section(line, last.headings, last.matches, title, len(self.body.rows), units)
            self.body.sections.append(section)
        else:
            if not is_total(row):
                self._refuse_remarks()
            if len(row) > self.width and "".join(row[self.width :]).strip():
                self.table.refuse(line, f"has {len(row)} cells, and the header only {self.width}")
            elif len(row) < self.needed and not self.table.layout.ragged and not is_total(row):
                self.table.refuse(line, f"has only {len(row)} of the header's {self.width} cells")
            else:
                if len(row) > len(self.table.header.cells):
                    self.body.overlong.add(line)
                self._take(line, (row + [""] * self.width)[: self.width])

    def _take(self, line: int, row: list[str]) -> None:
        if line > _SHARING_FROM_LINE:  # most cells repeat, so a long file keeps each once
            row = list(map(self.spellings.setdefault, row, row))
        self.body.lines.append(line)
        self.body.rows.append(self._ordered(row) if self.order else row)

    def _ordered(self, row: list[str]) -> list[str]:
        return [row[at] for at in self.order or range(self.width)]

    def _starts_section(self, line: int, row: list[str]) -> bool:
        """As where two downloads were joined end to end, perhaps in other units."""
        first = self.table.header
        named = (first.layout.recognise(cell.strip('\ufeff"')) for cell in row if cell)
        if sum(map(bool, named)) * 2 <= len(first.matches):
            return False
        row = [cell.strip('\ufeff"') for cell in row]
        matches, intervals = match_header(first.layout, row, first.spelling)
        later = replace(first, line=line, cells=row, matches=matches, intervals=intervals)
        if later.missing or len(later.matches) * 2 <= len(first.matches):
            return False
        row += [""] * self.width
        names = _names(row, later)
        if sorted(filter(None, names)) != sorted(filter(None, self.names)):
            earlier = self.table.sheet.place(first.line)
            raise BadInput(
                f"{self.table.sheet.place(line)}: a second header, with other columns than that "
                f"of {earlier}: put each table in a file or sheet of its own"
            )
        same = names[: self.width] == self.names
        self.order = None if same else [names.index(name) for name in self.names]
        if self.order and max(self.order) >= self.width:
            raise BadInput(f"{self.table.sheet.place(line)}: a second header, wider than the first")
        places = enumerate(self.order or range(self.width))
        matches = {at: later.matches[there] for at, there in places if there in later.matches}
        title = self._pass_remarks() or first.title
        section = Section(line, self._ordered(row), matches, title, len(self.body.rows))
        self.body.sections.append(section)
        return True

    def _gives_units(self, row: list[str]) -> bool:
        """Dashes alone count too: they are columns without a unit, or a rule under the header."""
        header, cells = self.table.header, self._ordered(row + [""] * self.width)
        at_top = self.body.sections[-1].first == len(self.body.rows)
        if not "".join(row).strip("-=: "):
            return at_top
        stated = [normalise(cells[at]) for at in header.amounts if cells[at].strip()]
        if any(re.search(r"\d", each) and not find_unit(each) for each in stated):
            return False
        return any(find_unit(each) or _LIKE_A_UNIT.search(each) for each in stated) and not any(
            cell[:1].isdigit() and not find_unit(cell) for cell in map(clean_cell, row)
        )

    def _pass_remarks(self) -> str:
        for line, row in self.remarks:
            self.table.remarks.append((line, words(row)))
            self.table.notes.append(f"passed over {self.table.sheet.place(line)}: {_short(row)!r}")
        text = " ".join(words(row) for _, row in self.remarks)
        self.remarks.clear()
        return text

    def _refuse_remarks(self) -> None:
        """Words among the rows may be a damaged row, or change what the rows after them mean."""
        for line, row in self.remarks:
            if not words(row).startswith("#") or _LIKE_A_UNIT.search(normalise(words(row))):
                self.table.refuse(line, f"{_short(row)!r} is not a row of the table")
        self.remarks = [each for each in self.remarks if words(each[1]).startswith("#")]
        self._pass_remarks()


def total_labels(cells: set[str]) -> set[str]:
    some = re.search("total|sum|average|mean|all ", " ".join(cells).lower())
    return set(filter(is_total_label, cells)) if some else set()


def is_total(row: list[str]) -> bool:
    return any(map(is_total_label, row[:3]))


def words(row: list[str]) -> str:
    return " ".join(" ".join(row).split())


def _short(row: list[str]) -> str:
    return words(row)[:60]


def _names(cells: list[str], header: Header) -> list[str]:
    """What each column of a header is, whatever its unit."""
    matches, intervals = header.matches, header.intervals
    return [
        matches[at].column.name if at in matches else intervals.get(at) or heading_key(cell)
        for at, cell in enumerate(cells)
    ]


def _is_remark(row: list[str], width: int) -> bool:
    """A comment or a footnote."""
    held = [cell.strip() for cell in row if cell.strip()]
    lead = held[0]
    if len(held) > 1 and not lead.strip("#") and len(lead) > 2:  # a column too narrow to show
        return False
    if lead.startswith("#") and lead[1:2] in ("", " ", "#"):
        return True
    if lead.startswith("```"):  # the fence around a table pasted from a message
        return True
    return width > 1 and len(held) == 1 and " " in lead and not lead[0].isdigit()


# MERGED: Cells that rows share: a workbook's merged ranges, and a date written once a day.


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
            if text.strip() and is_data and not is_total_label(text):
                shared = text, each.last_line, (line, each.left)
                carried |= {at: shared for at in used if each.left <= at <= each.right}
        for at, (text, _, origin) in carried.items():
            if (line, at) != origin and origin[1] in used:
                row[at] = text
                filled.append(line)
                if _is_summed_column(table, at):
                    fault = "is merged over several intervals, and could be their sum or each one's"
                    table.refuse(origin[0], f"{quote_cell(text)} {fault}: give each its own amount")
        yield line, row
    if filled:
        table.notes.append(
            f"{count_of(len(filled), 'merged cell')} took the value of their range; the first is "
            f"on {table.sheet.place(filled[0])}"
        )


def _is_summed_column(table: Table, at: int) -> bool:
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


# MERGED: Numbers cut in two by an unquoted comma, which pushes the rest of their row to the
# right.  `1,234` is also two sound cells. So it is refused only where something else is out of
# place: a figure in a column that holds none, or a row that is longer than the others.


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
        heading = clean_cell(header.cells[at])
        found = [] if header.is_declined(heading) else _stray_figures(table, body, at)
        if at == last and not found:
            found = _past_the_end(table, body, at)
        # Cells that are each in quotation marks stand apart in the text.
        if found and found[0][1] in table.sheet.text:
            for row, number in found:
                table.refuse(
                    body.lines[row],
                    f"{number!r} may be one number, cut at its comma and spilling into column "
                    f"{quote_cell(heading)}: write it without the comma, or put its cells in quotes",
                )
            return


def _stray_figures(table: Table, body: Body, at: int) -> list[Spill]:
    """In a column such as `Notes`, or one that follows an amount, is unused, and has few."""
    header = table.header
    for_words, beside = _FOR_WORDS.search(normalise(header.cells[at])), at - 1 in header.amounts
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
