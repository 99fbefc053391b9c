"""Finding a sheet's header, and with it the separator and the kind of table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from openswem.faults import BadInput
from swem.readers.tables.layout import Column, Layout, Match
from swem.readers.tables.moments import parse_when
from swem.readers.tables.sheets import Row, Sheet
from swem.readers.tables.spelling import Spelling
from swem.readers.tables.text import BRACKETED, heading_key, plain, tidy

MAX_TITLE_ROWS = 50
MAX_COLUMNS = 500
_UNIT_ENDING = re.compile(r"[ _]([kmg]?wh?)$|^([kmg]?wh?)[ _]")
_WORD = re.compile(r"[A-Za-z]")
_TIMES_OF_DAY = frozenset({"period", "start", "end", "time", "hour"})


@dataclass(frozen=True)
class Header:
    """A row that names some of a layout's columns."""

    layout: Layout
    separator: str = ","
    line: int = 1
    cells: list[str] = field(default_factory=list)
    matches: dict[int, Match] = field(default_factory=dict)
    intervals: dict[int, str] = field(default_factory=dict)  # the columns of a row a day
    labelled: bool = False  # the next row carries the layout's label
    title: str = ""  # all that stands above it

    @property
    def columns(self) -> dict[int, Column]:
        return {at: match.column for at, match in self.matches.items()}

    @property
    def missing(self) -> list[str]:
        names = {match.column.name for match in self.matches.values()}
        if self.intervals:
            names.add(self.layout.wide)
        lacking = [c.name for c in self.layout.columns if c.required and c.name not in names]
        if self.layout.timed and not names & {"trading_date", *_TIMES_OF_DAY}:
            lacking.insert(0, "date and period, or timestamp")
        return lacking

    @property
    def fit(self) -> tuple[bool, bool, int, int]:
        """Times count as two columns at most, so that layouts with and without them compare."""
        times = sum(match.column.kind == "when" for match in self.matches.values())
        known = len(self.matches) - max(times - 2, 0) + bool(self.intervals)
        return self.labelled, not self.missing, known, -len(self.missing)


def find_header(
    sheet: Sheet, layouts: Sequence[Layout], spelling: Spelling | None = None
) -> Header | None:
    """The row that best fits any layout, though it may lack columns. None if none comes near."""
    candidates: list[Header] = []
    refusal = None
    for separator in sheet.separators:
        rows: list[Row] = []
        try:
            for row in islice(sheet.rows(separator), MAX_TITLE_ROWS + 2):
                rows.append(row)
        except BadInput as error:  # perhaps only the wrong separator
            refusal = refusal or error
        candidates.extend(_candidates(rows, separator, layouts, spelling or Spelling()))
    if refusal and not candidates:
        raise refusal
    return max(candidates, key=lambda header: header.fit, default=None)


def match_header(
    layout: Layout, cells: Sequence[str], spelling: Spelling
) -> tuple[dict[int, Match], dict[int, str]]:
    """A row's known columns and, if it heads a row a day, its intervals."""
    ignored = set(map(heading_key, layout.ignored))
    declined = {plain(tidy(each)) for each in spelling.ignore_columns}
    headings = [
        "" if heading_key(cell) in ignored or plain(tidy(cell)) in declined else cell
        for cell in cells[:MAX_COLUMNS]
    ]
    matches = layout.match(headings)
    names = {match.column.name for match in matches.values()}
    if not layout.wide or "trading_date" not in names or names & _TIMES_OF_DAY:
        return matches, {}
    intervals = {at: text for at, each in enumerate(headings) if (text := _interval(each))}
    return {at: match for at, match in matches.items() if at not in intervals}, intervals


def unit_of_interval(heading: str) -> str:
    """The unit in a heading such as `00:30 (kWh)` or `P1 kWh`."""
    text = plain(tidy(heading))
    ending = _UNIT_ENDING.search(text)
    return ending[1] or ending[2] if ending else " ".join(BRACKETED.findall(text))


def _interval(heading: str) -> str | None:
    text = _UNIT_ENDING.sub("", BRACKETED.sub("", plain(tidy(heading[:60]))).strip())
    try:
        return text if parse_when(text, "dmy").day is None else None
    except ValueError:
        return None


def _candidates(
    rows: list[Row], separator: str, layouts: Sequence[Layout], spelling: Spelling
) -> Iterator[Header]:
    for index, (line, cells) in enumerate(rows):
        words = {each for each in cells[:MAX_COLUMNS] if _WORD.search(each[:200])}
        for layout in layouts:
            needed = sum(column.required for column in layout.columns) + 2 * layout.timed
            if (len(cells) == 1 and needed > 1) or not any(map(layout.recognise, words)):
                continue
            matches, intervals = match_header(layout, cells, spelling)
            if len(matches) + bool(intervals) < (1 if needed == 1 else 2):
                continue
            below = [cell for _, row in rows[index + 1 : index + 2] for cell in row[:MAX_COLUMNS]]
            labelled = bool(layout.label) and layout.label in map(plain, map(tidy, below))
            title = " ".join(cell for _, row in rows[:index] for cell in row[:MAX_COLUMNS])
            title = " ".join(title.split())
            yield Header(layout, separator, line, cells, matches, intervals, labelled, title)
