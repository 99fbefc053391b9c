"""Finding a sheet's header, and with it the separator and the kind of table."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, pairwise, zip_longest

from openswem.faults import BadInput
from swem.readers.tables.dates import parse_when
from swem.readers.tables.layout import CLOCKS, QUALIFIED, Column, Layout, Match
from swem.readers.tables.options import Spelling
from swem.readers.tables.sheets import Row, Sheet
from swem.readers.tables.text import BRACKETED, clean_cell, heading_key, normalise

MAX_TITLE_ROWS = 50
MAX_BLOCK_TITLE_ROWS = 10
MAX_COLUMNS = 500
_QUALIFIER = re.compile(r"\((actual|forecast)\)")
_UNIT_ENDING = re.compile(r"[ _]([kmg]?wh?)$|^([kmg]?wh?)[ _]")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d[-/ ](?:\d\d?|[A-Za-z]{3,9})[-/ ]\d\d")
_WORD = re.compile(r"[A-Za-z]")


@dataclass(frozen=True)
class Header:
    """A row that names some of a layout's columns."""

    layout: Layout
    separator: str = ","
    line: int = 1
    cells: list[str] = field(default_factory=list)
    matches: dict[int, Match] = field(default_factory=dict)
    intervals: dict[int, str] = field(default_factory=dict)  # the columns of a wide table
    labelled: bool = False  # the next row carries the layout's label
    title: str = ""  # all that stands above it
    spelling: Spelling = field(default_factory=Spelling)
    note: str = ""  # what was chosen, where the header left a choice

    @property
    def columns(self) -> dict[int, Column]:
        return {at: match.column for at, match in self.matches.items()}

    @cached_property
    def amounts(self) -> list[int]:
        """The places of the columns that hold numbers."""
        return [*(at for at, c in self.columns.items() if c.kind == "number"), *self.intervals]

    @property
    def across(self) -> str:
        """What the headings of a wide table give: a day's intervals, or an interval's days."""
        return "period" if _has(self.matches, {"trading_date"}) else "trading_date"

    @property
    def missing(self) -> list[str]:
        names = {match.column.name for match in self.matches.values()}
        if self.intervals:
            names.add(self.layout.wide)
        lacking = [c.name for c in self.layout.columns if c.required and c.name not in names]
        if self.layout.timed and not names & {"trading_date", *CLOCKS}:
            lacking.insert(0, "date and period, or timestamp")
        return lacking

    @property
    def fit(self) -> tuple[bool, bool, bool, int, int, bool]:
        """Times count as two columns at most, so that layouts with and without them compare."""
        times = sum(match.column.kind == "when" for match in self.matches.values())
        known = len(self.matches) - max(times - 2, 0) + bool(self.intervals)
        others = (
            cell for at, cell in enumerate(self.cells[:MAX_COLUMNS]) if at not in self.intervals
        )
        is_title = any(_DATE.search(cell[:200]) for cell in others)  # as `From, 1 Jul 2025` is
        amounts = bool(self.amounts)
        return self.labelled, not self.missing, not is_title, known, -len(self.missing), amounts

    def is_declined(self, heading: str) -> bool:
        return _is_declined(heading, self.layout, self.spelling)


def find_header(
    sheet: Sheet, layouts: Sequence[Layout], spelling: Spelling | None = None
) -> Header | None:
    """The row that best fits any layout, though it may lack columns. None if none comes near."""
    candidates: list[Header] = []
    refusal, spelling = None, spelling or Spelling()
    for separator in sheet.separators:
        rows: list[Row] = []
        try:
            for row in islice(sheet.rows(separator), MAX_TITLE_ROWS + 2):
                rows.append(row)
        except BadInput as error:  # perhaps only the wrong separator
            refusal = refusal or error
        candidates.extend(_candidates(rows, separator, layouts, spelling))
        candidates.extend(_in_blocks(rows, separator, layouts, spelling))
        if rows and sheet.time_place is not None:
            candidates.extend(_by_type(rows[0], sheet.time_place, layouts, spelling))
    if refusal and not candidates:
        raise refusal
    return max(candidates, key=lambda header: header.fit, default=None)


def match_header(
    layout: Layout, cells: Sequence[str], spelling: Spelling
) -> tuple[dict[int, Match], dict[int, str]]:
    """A row's known columns and, if it heads a row a day, its intervals."""
    headings = [
        "" if _is_declined(cell, layout, spelling) else cell for cell in cells[:MAX_COLUMNS]
    ]
    matches = layout.match(headings)
    dated = _has(matches, {"trading_date"})
    if not layout.wide or dated == _has(matches, CLOCKS):
        return matches, {}
    intervals = {at: text for at, each in enumerate(headings) if (text := _interval(each, dated))}
    if not dated and len(intervals) < len(matches):
        return matches, {}
    spare = {at for at, m in matches.items() if intervals and m.rank >= QUALIFIED}  # a day's mean
    return {at: m for at, m in matches.items() if at not in {*intervals, *spare}}, intervals


def unit_of_interval(heading: str) -> str:
    """The unit in a heading such as `00:30 (kWh)` or `P1 kWh`."""
    text = normalise(clean_cell(heading))
    ending = _UNIT_ENDING.search(text)
    return ending[1] or ending[2] if ending else " ".join(BRACKETED.findall(text))


def _is_declined(heading: str, layout: Layout, spelling: Spelling) -> bool:
    """Whether the layout or the user has said that this column is of no use."""
    return any(heading_key(heading) == heading_key(each) for each in layout.ignored) or any(
        normalise(clean_cell(heading)) == normalise(clean_cell(each))
        for each in spelling.ignore_columns
    )


def _has(matches: dict[int, Match], names: Collection[str]) -> bool:
    return any(match.column.name in names for match in matches.values())


def _interval(heading: str, of_a_day: bool) -> str | None:
    text = _UNIT_ENDING.sub("", BRACKETED.sub("", normalise(clean_cell(heading[:60]))).strip())
    for order in ("dmy", "mdy"):
        with suppress(ValueError):
            return text if (parse_when(text, order).day is None) == of_a_day else None
    return None


def _by_type(
    row: Row, place: int, layouts: Sequence[Layout], spelling: Spelling
) -> Iterator[Header]:
    """A frame that names no time has it in its column of datetimes, whatever that is called."""
    line, cells = row
    for layout in (each for each in layouts if each.timed):
        named, _ = match_header(layout, cells, spelling)
        if place not in named and not _has(named, {"trading_date", *CLOCKS}):
            headings = [*cells[:place], "timestamp", *cells[place + 1 :]]
            matches, intervals = match_header(layout, headings, spelling)
            if matches.keys() - {place} or intervals:
                yield Header(layout, ",", line, cells, matches, intervals, spelling=spelling)


def _in_blocks(
    rows: list[Row], separator: str, layouts: Sequence[Layout], spelling: Spelling
) -> Iterator[Header]:
    """A header of several rows, with a block of columns under each date.

    The regulator's weekly demand is laid out so. One column of each block is read, which makes it
    a table with a column a day.
    """
    for layout in (each for each in layouts if each.wide):
        for index, (_, cells) in enumerate(rows[:MAX_BLOCK_TITLE_ROWS]):
            if "" not in cells[1:]:  # a date heads its whole block
                continue
            written = [(at, cell) for at, cell in enumerate(cells[:MAX_COLUMNS]) if cell.strip()]
            days = {at: day for at, cell in written if at and (day := _interval(cell, False))}
            for below in range(index + 1, min(index + 5, len(rows))) if days else ():
                left = [row[: min(days)] for _, row in rows[index + 1 : below + 1]]
                line, names = rows[below]
                title = " ".join(" ".join(row) for _, row in rows[:index]).strip()
                start = Header(layout, separator, line, names, title=title, spelling=spelling)
                if header := _block_header(start, days, left):
                    yield header
                    break


def _block_header(start: Header, days: dict[int, str], left: list[list[str]]) -> Header | None:
    """`start` has the row that names each block's columns; `left`, the cells before the blocks."""
    layout, names = start.layout, start.cells
    blocks = {
        tuple(filter(None, map(clean_cell, names[a:b]))) for a, b in pairwise([*days, len(names)])
    }
    if len(blocks) > 1 or len(block := blocks.pop()) < 2:
        return None
    wanted = [
        "" if start.is_declined(each) else _QUALIFIER.sub(r"\1", normalise(each)) for each in block
    ]
    found = list(layout.match(wanted).items())
    if [match.column.name for _, match in found] != [layout.wide]:
        return None
    place, match = found[0]
    stacks = zip_longest(*left, fillvalue="")
    clocks = [next(filter(layout.recognise, stack), "") for stack in stacks]
    cells = [*(clocks if any(clocks) else ["time", *clocks[1:]]), *names[min(days) :]]
    unit = unit_of_interval(wanted[place]) or (match.unit.name if match.unit else "")
    chosen = [at for at, name in enumerate(names) if clean_cell(name) == block[place]]
    intervals = dict(zip(chosen, days.values(), strict=False))
    for at, day in intervals.items():
        cells[at] = f"{day} ({unit})" if unit else day
    others = (*start.spelling.ignore_columns, *block[:place], *block[place + 1 :])
    return replace(
        start,
        cells=cells,
        matches=layout.match(cells[: min(days)]),
        intervals=intervals,
        spelling=replace(start.spelling, ignore_columns=others),
        note=f"of each day's columns, {block[place]!r} was read; --ignore-column takes the next",
    )


def _candidates(
    rows: list[Row], separator: str, layouts: Sequence[Layout], spelling: Spelling
) -> Iterator[Header]:
    above = None
    for index, (line, cells) in enumerate(rows):
        words = [each[:200] for each in cells[:MAX_COLUMNS] if _WORD.search(each[:200])]
        if (shape := (words, cells.count(""))) == above:  # one more row of data
            continue
        above = shape
        for layout in layouts:
            least = layout.least_columns
            named = (1 for word in words if layout.recognise(word))
            if len(cells) < least or sum(named) + bool(layout.wide) < least:
                continue
            matches, intervals = match_header(layout, cells, spelling)
            if len(matches) + bool(intervals) < least:
                continue
            below = [cell for _, row in rows[index + 1 : index + 2] for cell in row[:MAX_COLUMNS]]
            labelled = bool(layout.label) and layout.label in map(normalise, map(clean_cell, below))
            title = " ".join(cell for _, row in rows[:index] for cell in row[:MAX_COLUMNS])
            title = " ".join(title.split())
            yield Header(
                layout, separator, line, cells, matches, intervals, labelled, title, spelling
            )
