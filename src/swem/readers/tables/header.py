"""Finds a sheet's header row.

Each of the first rows is tried with each separator and each layout, and the best fit wins. The
choice therefore also decides the separator and the kind of table. A wide table has one column for
each interval of the day, or one for each day.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, pairwise, zip_longest

from openswem.faults import BadInput
from swem.readers.tables.dates import parse_when
from swem.readers.tables.layout import CLOCK_COLUMNS, QUALIFIED, Column, Layout, Match
from swem.readers.tables.options import ReadOptions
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
    """A row that names some of a layout's columns, and so is a candidate for the header row."""

    layout: Layout
    separator: str = ","
    line: int = 1
    cells: list[str] = field(default_factory=list)
    matches: dict[int, Match] = field(default_factory=dict)
    # A wide table's time headings, by position.
    intervals: dict[int, str] = field(default_factory=dict)
    labelled: bool = False  # the next row contains the layout's label
    title: str = ""  # all the text above the header row
    options: ReadOptions = field(default_factory=ReadOptions)
    note: str = ""  # tells the user of a choice that the reader made

    @property
    def columns(self) -> dict[int, Column]:
        return {at: match.column for at, match in self.matches.items()}

    @cached_property
    def amounts(self) -> list[int]:
        """The positions of the columns that hold numbers."""
        return [*(at for at, c in self.columns.items() if c.kind == "number"), *self.intervals]

    @property
    def across(self) -> str:
        """The time column that a wide table's headings supply: "period" or "trading_date"."""
        return "period" if _has(self.matches, {"trading_date"}) else "trading_date"

    @property
    def missing(self) -> list[str]:
        """The required columns that this row does not name."""
        names = {match.column.name for match in self.matches.values()}
        if self.intervals:
            names.add(self.layout.wide)
        lacking = [c.name for c in self.layout.columns if c.required and c.name not in names]
        if self.layout.timed and not names & {"trading_date", *CLOCK_COLUMNS}:
            lacking.insert(0, "date and period, or timestamp")
        return lacking

    @property
    def fit(self) -> tuple[bool, bool, bool, int, int, bool]:
        """A sort key that is highest for the most likely header row.

        Time columns count as two at most, so that layouts with and without them compare fairly.
        """
        times = sum(match.column.kind == "when" for match in self.matches.values())
        known = len(self.matches) - max(times - 2, 0) + bool(self.intervals)
        others = (
            cell for at, cell in enumerate(self.cells[:MAX_COLUMNS]) if at not in self.intervals
        )
        is_title = any(_DATE.search(cell[:200]) for cell in others)  # such as `From, 1 Jul 2025`
        amounts = bool(self.amounts)
        return self.labelled, not self.missing, not is_title, known, -len(self.missing), amounts

    def is_ignored(self, heading: str) -> bool:
        """Return whether the layout or the user has said to ignore the column with this heading."""
        return _is_ignored(heading, self.layout, self.options)


def find_header(
    sheet: Sheet, layouts: Sequence[Layout], options: ReadOptions | None = None
) -> Header | None:
    """Return the row that best fits any of the layouts, or None if no row comes close.

    The row may still lack required columns.
    """
    candidates: list[Header] = []
    refusal, options = None, options or ReadOptions()
    for separator in sheet.separators:
        rows: list[Row] = []
        try:
            for row in islice(sheet.rows(separator), MAX_TITLE_ROWS + 2):
                rows.append(row)
        except BadInput as error:  # this may only be the wrong separator
            refusal = refusal or error
        candidates.extend(_candidates(rows, separator, layouts, options))
        candidates.extend(_block_candidates(rows, separator, layouts, options))
        if rows and sheet.time_place is not None:
            candidates.extend(_datetime_candidates(rows[0], sheet.time_place, layouts, options))
    if refusal and not candidates:
        raise refusal
    return max(candidates, key=lambda header: header.fit, default=None)


def match_header(
    layout: Layout, cells: Sequence[str], options: ReadOptions
) -> tuple[dict[int, Match], dict[int, str]]:
    """Return a row's recognised columns and, for a wide table, its time headings, by position."""
    headings = ["" if _is_ignored(cell, layout, options) else cell for cell in cells[:MAX_COLUMNS]]
    matches = layout.match(headings)
    dated = _has(matches, {"trading_date"})
    if not layout.wide or dated == _has(matches, CLOCK_COLUMNS):
        return matches, {}
    intervals = {
        at: text for at, each in enumerate(headings) if (text := _time_heading(each, dated))
    }
    if not dated and len(intervals) < len(matches):
        return matches, {}
    # A wide table's column with a qualified heading, such as a daily average, is not read.
    spare = {at for at, m in matches.items() if intervals and m.rank >= QUALIFIED}
    return {at: m for at, m in matches.items() if at not in {*intervals, *spare}}, intervals


def unit_of_interval(heading: str) -> str:
    """Return the unit in a wide table's heading, such as `00:30 (kWh)` or `P1 kWh`."""
    text = normalise(clean_cell(heading))
    ending = _UNIT_ENDING.search(text)
    return ending[1] or ending[2] if ending else " ".join(BRACKETED.findall(text))


def _is_ignored(heading: str, layout: Layout, options: ReadOptions) -> bool:
    return any(heading_key(heading) == heading_key(each) for each in layout.ignored) or any(
        normalise(clean_cell(heading)) == normalise(clean_cell(each))
        for each in options.ignore_columns
    )


def _has(matches: dict[int, Match], names: Collection[str]) -> bool:
    return any(match.column.name in names for match in matches.values())


def _time_heading(heading: str, of_a_day: bool) -> str | None:
    """Return the time in a wide table's heading, or None if it has none of the right kind.

    The time must be an interval within a day if `of_a_day` is true, and otherwise a date.
    """
    text = _UNIT_ENDING.sub("", BRACKETED.sub("", normalise(clean_cell(heading[:60]))).strip())
    for order in ("dmy", "mdy"):
        with suppress(ValueError):
            return text if (parse_when(text, order).day is None) == of_a_day else None
    return None


def _datetime_candidates(
    row: Row, place: int, layouts: Sequence[Layout], options: ReadOptions
) -> Iterator[Header]:
    """Yield candidates that use a frame's datetime column, if no heading names a time."""
    line, cells = row
    for layout in (each for each in layouts if each.timed):
        named, _ = match_header(layout, cells, options)
        if place not in named and not _has(named, {"trading_date", *CLOCK_COLUMNS}):
            headings = [*cells[:place], "timestamp", *cells[place + 1 :]]
            matches, intervals = match_header(layout, headings, options)
            if matches.keys() - {place} or intervals:
                yield Header(layout, ",", line, cells, matches, intervals, options=options)


def _block_candidates(
    rows: list[Row], separator: str, layouts: Sequence[Layout], options: ReadOptions
) -> Iterator[Header]:
    """Yield candidates for a header of several rows, with a block of columns under each date.

    The regulator's weekly demand workbook has this form. One column of each block is read, which
    makes it a wide table with one column for each day.
    """
    for layout in (each for each in layouts if each.wide):
        for index, (_, cells) in enumerate(rows[:MAX_BLOCK_TITLE_ROWS]):
            if "" not in cells[1:]:  # a date that spans a block has blanks beside it
                continue
            written = [(at, cell) for at, cell in enumerate(cells[:MAX_COLUMNS]) if cell.strip()]
            days = {at: day for at, cell in written if at and (day := _time_heading(cell, False))}
            for below in range(index + 1, min(index + 5, len(rows))) if days else ():
                left = [row[: min(days)] for _, row in rows[index + 1 : below + 1]]
                line, names = rows[below]
                title = " ".join(" ".join(row) for _, row in rows[:index]).strip()
                start = Header(layout, separator, line, names, title=title, options=options)
                if header := _block_header(start, days, left):
                    yield header
                    break


def _block_header(start: Header, days: dict[int, str], left: list[list[str]]) -> Header | None:
    """Build a wide table's header from blocks of columns, or return None if they do not fit.

    `start` holds the row that names the columns of each block. `left` holds the header cells to the
    left of the first block.
    """
    layout, names = start.layout, start.cells
    blocks = {
        tuple(filter(None, map(clean_cell, names[a:b]))) for a, b in pairwise([*days, len(names)])
    }
    if len(blocks) > 1 or len(block := blocks.pop()) < 2:
        return None
    wanted = [
        "" if start.is_ignored(each) else _QUALIFIER.sub(r"\1", normalise(each)) for each in block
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
    others = (*start.options.ignore_columns, *block[:place], *block[place + 1 :])
    return replace(
        start,
        cells=cells,
        matches=layout.match(cells[: min(days)]),
        intervals=intervals,
        options=replace(start.options, ignore_columns=others),
        note=(
            f"each day has several columns, and {block[place]!r} was read; name it in"
            " --ignore-column to read the next one instead"
        ),
    )


def _candidates(
    rows: list[Row], separator: str, layouts: Sequence[Layout], options: ReadOptions
) -> Iterator[Header]:
    """Yield a candidate for each row that names enough of a layout's columns."""
    above = None
    for index, (line, cells) in enumerate(rows):
        words = [each[:200] for each in cells[:MAX_COLUMNS] if _WORD.search(each[:200])]
        # A row with the same words as the row above is data, not a header row.
        if (shape := (words, cells.count(""))) == above:
            continue
        above = shape
        for layout in layouts:
            least = layout.min_columns
            named = (1 for word in words if layout.recognise(word))
            if len(cells) < least or sum(named) + bool(layout.wide) < least:
                continue
            matches, intervals = match_header(layout, cells, options)
            if len(matches) + bool(intervals) < least:
                continue
            below = [cell for _, row in rows[index + 1 : index + 2] for cell in row[:MAX_COLUMNS]]
            labelled = bool(layout.label) and layout.label in map(normalise, map(clean_cell, below))
            title = " ".join(cell for _, row in rows[:index] for cell in row[:MAX_COLUMNS])
            title = " ".join(title.split())
            yield Header(
                layout, separator, line, cells, matches, intervals, labelled, title, options
            )
