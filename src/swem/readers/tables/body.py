"""Extracts the data rows below a header row.

`read_body` separates them from rows of units, repeated headers, comments and footnotes, and fills
in a workbook's merged cells. `check_split_numbers` then looks for numbers that an unquoted comma
has split in two. Rows of totals are removed in `totals`.
"""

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
MAX_INTERVALS = 5_000_000  # in a wide table, or after long rows are split into half hours
_SHARING_FROM_LINE = 20_000
_LIKE_A_UNIT = re.compile(r"[$%€£¥]|\b[kmg]?(?:wh?|va(?:rh?|h)?|j)\b")


_THOUSANDS = re.compile(r"[-+($]{0,2}[1-9]\d{0,2},\d{3}(?:\.\d+)?\)?")
_DECIMALS = re.compile(r"[-+]?\d+(?:\.\d{3})*,\d+")
_FIGURE = re.compile(r"\d+(?:\.\d+)?\)?")
_NOTES_HEADING = re.compile(r"\b(?:note|comment|remark|description|reason|memo)s?\b")
_PAIR_QUANTITY = re.compile(r"mw(?:_\d+)?")
SplitNumber = tuple[int, str]  # a row's position, and the number that was split


@dataclass
class Section:
    """The rows under one header row or one row of units.

    Its headings and units are put in the column order of the sheet's first header row.
    """

    line: int  # where its units are stated
    headings: list[str]
    matches: dict[int, Match]
    title: str
    first: int = 0  # the position of its first row in `Body.rows`
    units: list[str] = field(default_factory=list)


@dataclass
class Body:
    """The data rows of a sheet as text, with their line numbers."""

    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)  # each as wide as the header
    sections: list[Section] = field(default_factory=list)
    footnotes: str = ""
    overlong: set[int] = field(default_factory=set)  # lines with extra empty cells at the end


def read_body(table: Table) -> Body:
    """Return the data rows of the table's sheet, recording errors and notes on the table."""
    return _RowClassifier(table).read()


class _RowClassifier:
    """Classifies each row below the header row in one pass."""

    def __init__(self, table: Table) -> None:
        header = table.header
        self.table = table
        self.width = max(at for at, cell in enumerate(header.cells, 1) if cell.strip())
        self.needed = max([*header.matches, *header.intervals]) + 1
        self.names = _names(header.cells[: self.width], header)
        first = Section(header.line, header.cells, header.matches, header.title)
        self.body = Body(sections=[first])
        self.order: list[int] | None = None  # the column order of a later header row, if it differs
        self.remarks: list[Row] = []  # text rows: allowed below the table or above a header row
        self.spellings: dict[str, str] = {}

    def read(self) -> Body:
        table, body, width = self.table, self.body, self.width
        header = table.header
        max_rows = min(MAX_CELLS // width, MAX_INTERVALS // (len(header.intervals) or 1))
        kinds = ("when", "date", "moment", "number")
        anchors = [at for kind in kinds for at, c in header.columns.items() if c.kind == kind]
        anchor = anchors[0] if anchors else 0
        rows = unmerged_rows(table) if table.sheet.merged else table.sheet.rows(header.separator)
        for line, row in rows:
            if line <= header.line:
                continue
            if len(body.rows) >= max_rows:
                raise BadInput(
                    f"the table has more than {MAX_CELLS:,} cells or {MAX_INTERVALS:,} intervals,"
                    " which is the limit: split the file"
                )
            if len(table.faults) + len(self.remarks) > MAX_FAULTS:
                table.refuse(
                    line,
                    "reading stopped here, because too many rows above this one are not rows of"
                    " the table",
                )
                break
            whole = len(row) == width and not self.remarks and not row[0].startswith(("#", "`"))
            if whole and (
                row[anchor][:1].isdigit() or any(row[at][:1].isdigit() for at in anchors)
            ):
                self._take(line, row)  # fast path for an ordinary data row
            else:
                self._classify(line, row)
        body.footnotes = self._skip_remarks()
        return body

    def _classify(self, line: int, row: list[str]) -> None:
        """Handle a row that may be a header, a comment, a row of units or damaged data."""
        if self._starts_section(line, row):
            return
        if _is_remark(row, self.width):
            self.remarks.append((line, row))
        elif self._gives_units(row):
            last = self.body.sections[-1]
            title = f"{last.title} {self._skip_remarks()}"
            units = self._ordered(row + [""] * self.width)
            section = Section(line, last.headings, last.matches, title, len(self.body.rows), units)
            self.body.sections.append(section)
        else:
            if not is_total(row):
                self._refuse_remarks()
            if len(row) > self.width and "".join(row[self.width :]).strip():
                self.table.refuse(
                    line,
                    f"has {len(row)} cells, but the header has only {self.width}; put quotes"
                    " around any cell that contains the separator",
                )
            elif len(row) < self.needed and not self.table.layout.ragged and not is_total(row):
                self.table.refuse(line, f"has only {len(row)} of the header's {self.width} cells")
            else:
                if len(row) > len(self.table.header.cells):
                    self.body.overlong.add(line)
                self._take(line, (row + [""] * self.width)[: self.width])

    def _take(self, line: int, row: list[str]) -> None:
        if line > _SHARING_FROM_LINE:  # most cells repeat, so share the strings to save memory
            row = list(map(self.spellings.setdefault, row, row))
        self.body.lines.append(line)
        self.body.rows.append(self._ordered(row) if self.order else row)

    def _ordered(self, row: list[str]) -> list[str]:
        return [row[at] for at in self.order or range(self.width)]

    def _starts_section(self, line: int, row: list[str]) -> bool:
        """Start a section if the row repeats the header, and return whether it does.

        This happens when two downloads are joined end to end, perhaps in different units.
        """
        first = self.table.header
        named = (first.layout.recognise(cell.strip('\ufeff"')) for cell in row if cell)
        if sum(map(bool, named)) * 2 <= len(first.matches):
            return False
        row = [cell.strip('\ufeff"') for cell in row]
        matches, intervals = match_header(first.layout, row, first.options)
        later = replace(first, line=line, cells=row, matches=matches, intervals=intervals)
        if later.missing or len(later.matches) * 2 <= len(first.matches):
            return False
        row += [""] * self.width
        names = _names(row, later)
        if sorted(filter(None, names)) != sorted(filter(None, self.names)):
            earlier = self.table.sheet.place(first.line)
            raise BadInput(
                f"{self.table.sheet.place(line)}: this is a second header, and its columns differ"
                f" from those of {earlier}: put each table in a file or sheet of its own"
            )
        same = names[: self.width] == self.names
        self.order = None if same else [names.index(name) for name in self.names]
        if self.order and max(self.order) >= self.width:
            raise BadInput(
                f"{self.table.sheet.place(line)}: this is a second header, and it is wider than"
                " the first: put each table in a file or sheet of its own"
            )
        places = enumerate(self.order or range(self.width))
        matches = {at: later.matches[there] for at, there in places if there in later.matches}
        title = self._skip_remarks() or first.title
        section = Section(line, self._ordered(row), matches, title, len(self.body.rows))
        self.body.sections.append(section)
        return True

    def _gives_units(self, row: list[str]) -> bool:
        """Return whether the row states units. A row of dashes directly under the header counts."""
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

    def _skip_remarks(self) -> str:
        """Skip the pending text rows with a note, and return their text."""
        for line, row in self.remarks:
            self.table.remarks.append((line, row_text(row)))
            self.table.notes.append(f"skipped {self.table.sheet.place(line)}: {_short(row)!r}")
        text = " ".join(row_text(row) for _, row in self.remarks)
        self.remarks.clear()
        return text

    def _refuse_remarks(self) -> None:
        """Report the text rows found between data rows, except for harmless `#` comments.

        Such text may be a damaged row, or may change the meaning of the rows after it.
        """
        for line, row in self.remarks:
            if not row_text(row).startswith("#") or _LIKE_A_UNIT.search(normalise(row_text(row))):
                self.table.refuse(
                    line,
                    f"{_short(row)!r} is not a row of the table; remove it, or complete the row",
                )
        self.remarks = [each for each in self.remarks if row_text(each[1]).startswith("#")]
        self._skip_remarks()


def total_labels(cells: set[str]) -> set[str]:
    """Return those of the cells that are labels of totals."""
    some = re.search("total|sum|average|mean|all ", " ".join(cells).lower())
    return set(filter(is_total_label, cells)) if some else set()


def is_total(row: list[str]) -> bool:
    return any(map(is_total_label, row[:3]))


def row_text(row: list[str]) -> str:
    """Return a row's cells as one line of text."""
    return " ".join(" ".join(row).split())


def _short(row: list[str]) -> str:
    return row_text(row)[:60]


def _names(cells: list[str], header: Header) -> list[str]:
    """Return a name for each column of a header row that does not depend on its unit."""
    matches, intervals = header.matches, header.intervals
    return [
        matches[at].column.name if at in matches else intervals.get(at) or heading_key(cell)
        for at, cell in enumerate(cells)
    ]


def _is_remark(row: list[str], width: int) -> bool:
    """Return whether the row is a comment or a footnote."""
    present = [cell.strip() for cell in row if cell.strip()]
    lead = present[0]
    # `####`, from a column too narrow for its value
    if len(present) > 1 and not lead.strip("#") and len(lead) > 2:
        return False
    if lead.startswith("#") and lead[1:2] in ("", " ", "#"):
        return True
    if lead.startswith("```"):  # the Markdown fence around a pasted table
        return True
    return width > 1 and len(present) == 1 and " " in lead and not lead[0].isdigit()


def unmerged_rows(table: Table) -> Iterator[Row]:
    """Yield the sheet's rows, with each merged value copied to the data cells that it covers.

    Titles, headings, footnotes and labels of totals are merged only for display, so they are not
    copied.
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
                    message = (
                        "is merged over several intervals, so it could be their sum or the amount"
                        " of each"
                    )
                    table.refuse(
                        origin[0],
                        f"{quote_cell(text)} {message}: give each interval its own amount",
                    )
        yield line, row
    if filled:
        table.notes.append(
            f"{count_of(len(filled), 'merged cell')} were filled with the value of their range;"
            f" the first is on {table.sheet.place(filled[0])}"
        )


def _is_summed_column(table: Table, at: int) -> bool:
    layout = table.layout
    name = layout.wide if at in table.header.intervals else table.header.columns[at].name
    return layout.timed and any(each.name == name and each.is_summed for each in layout.columns)


def fill_dates_down(table: Table) -> None:
    """Fill blank dates from the row above, if a time series writes each date only once.

    Merged dates look like this when a spreadsheet or pandas saves them as CSV. If the same date is
    written on two successive dated rows, the blanks are mistakes, and are reported later.
    """
    dates = table.written.cells.get("trading_date", ())
    if not table.layout.timed or table.header.intervals or "" not in dates or not dates[0]:
        return
    given = [row for row, text in enumerate(dates) if text]
    if len(given) * 2 > len(dates) or any(dates[a] == dates[b] for a, b in pairwise(given)):
        return
    spans = pairwise([*given, len(dates)])
    table.written.cells["trading_date"] = [dates[a] for a, b in spans for _ in range(a, b)]
    table.notes.append("each date is written once, so it was applied to the rows below it too")


def check_split_numbers(table: Table, body: Body) -> None:
    """Report numbers split by an unquoted comma, which shifts the rest of their row to the right.

    `1,234` could also be two valid cells. It is therefore an error only if something else is out of
    place: a number in a column that should have none, or a row longer than the others.
    """
    header = table.header
    if header.separator != "," or not table.sheet.is_text or not header.amounts or not body.rows:
        return
    last = len(body.rows[0]) - 1
    for at in range(min(header.amounts) + 1, last + 1):
        heading = clean_cell(header.cells[at])
        found = [] if header.is_ignored(heading) else _stray_figures(table, body, at)
        if at == last and not found:
            found = _overlong_rows(table, body, at)
        # Two quoted cells do not appear in the text as one number.
        if found and found[0][1] in table.sheet.text:
            for row, number in found:
                table.refuse(
                    body.lines[row],
                    f"{number!r} may be one number that was split at its comma and spilled into"
                    f" column {quote_cell(heading)}: write it without the comma, or put its cells"
                    " in quotes",
                )
            return


def _stray_figures(table: Table, body: Body, at: int) -> list[SplitNumber]:
    """Find split numbers that end in a column of notes, or in a sparse unused column."""
    header = table.header
    for_words, beside = _NOTES_HEADING.search(normalise(header.cells[at])), at - 1 in header.amounts
    if at in header.amounts or not (for_words or (beside and at not in header.matches)):
        return []
    rows = [row for row, cells in enumerate(body.rows) if _FIGURE.fullmatch(cells[at])]
    if for_words:
        thousands = _split_numbers(body, rows, [each for each in header.amounts if each < at])
        return thousands or _split_numbers(body, rows, [at - 1] * beside, _DECIMALS)
    return (
        []
        if len(rows) == len(body.rows) > len(body.overlong)
        else _split_numbers(body, rows, [at - 1])
    )


def _overlong_rows(table: Table, body: Body, last: int) -> list[SplitNumber]:
    """Find split numbers in rows that have an extra empty cell, pushed out of the last column."""
    header = table.header
    rows = [row for row, line in enumerate(body.lines) if line in body.overlong]
    if len(rows) in (0, len(body.rows)) or all(cells[last].strip() for cells in body.rows):
        return []
    # Columns of periods or pairs are often empty, and two of them often look like one number.
    if last in header.intervals or re.search(r"\d", header.cells[last]):
        return []
    paired = {
        at - 1 for at, column in header.columns.items() if _PAIR_QUANTITY.fullmatch(column.name)
    }
    pushed = all(body.rows[row][last].strip() for row in rows)
    return _split_numbers(body, rows, [at for at in header.amounts if pushed or at not in paired])


def _split_numbers(
    body: Body, rows: list[int], amounts: list[int], form: re.Pattern[str] = _THOUSANDS
) -> list[SplitNumber]:
    """Return the split number in each of the rows.

    If any row has none, return an empty list, because the rows then stand out for some other
    reason.
    """
    found = []
    for row in rows:
        joined = (",".join(body.rows[row][at : at + 2]) for at in amounts)
        if not (number := next(filter(form.fullmatch, joined), None)):
            return []
        found.append((row, number))
    return found
