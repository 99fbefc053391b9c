"""Telling the rows of data under a header from units, footnotes, totals and damage."""

import re
from dataclasses import dataclass, field, replace

from openswem.faults import BadInput
from swem.readers.tables.header import Header, match_header
from swem.readers.tables.layout import Match
from swem.readers.tables.merges import unmerged_rows
from swem.readers.tables.sheets import Row
from swem.readers.tables.table import MAX_FAULTS, Table
from swem.readers.tables.text import heading_key, plain, says_total, tidy
from swem.readers.tables.units import unit_named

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
        stated = [plain(cells[at]) for at in header.amounts if cells[at].strip()]
        if any(re.search(r"\d", each) and not unit_named(each) for each in stated):
            return False
        return any(unit_named(each) or _LIKE_A_UNIT.search(each) for each in stated) and not any(
            cell[:1].isdigit() and not unit_named(cell) for cell in map(tidy, row)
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
            if not words(row).startswith("#") or _LIKE_A_UNIT.search(plain(words(row))):
                self.table.refuse(line, f"{_short(row)!r} is not a row of the table")
        self.remarks = [each for each in self.remarks if words(each[1]).startswith("#")]
        self._pass_remarks()


def total_labels(cells: set[str]) -> set[str]:
    some = re.search("total|sum|average|mean|all ", " ".join(cells).lower())
    return set(filter(says_total, cells)) if some else set()


def is_total(row: list[str]) -> bool:
    return any(map(says_total, row[:3]))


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
