"""Reads the CSV files of a PyPSA export, and its snapshots.

Each file has a label in its first column and named columns after it. The snapshots, which are
PyPSA's time steps, are aligned with the market's half hours.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from itertools import pairwise
from math import isclose, isnan, nan

from openswem.faults import BadInput
from swem.readers.files import LEGACY_ENCODING, Source, decode_text, encoding_of, faults_in, load
from swem.readers.tables.sheets import SEPARATORS
from swem.readers.tables.text import clean_cell, quote_cell

MAX_FILE_BYTES = 250_000_000
_WORDS = {"true": 1.0, "false": 0.0, "": nan}
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+(?:[eE][-+]?\d+)?")
_DECIMAL_POINT = re.compile(r"(?:^|[;\t|])\"?-?\d+\.\d+\"?(?:$|[;\t|\r])", re.MULTILINE)

HALF_HOUR, HOUR, DAY = timedelta(minutes=30), timedelta(hours=1), timedelta(days=1)
UNDATED_START = datetime(2026, 1, 5)  # a Monday
YEARS = range(2001, 2199)  # the years in which a market can trade
CALENDAR_CYCLE = timedelta(days=10_227)  # 28 years, after which the weekdays repeat
MAX_DAYS = 3_660
_WEIGHTINGS = ("objective", "stores", "generators", "weightings")
# Matches a time, a date, or an Excel serial number with a fraction of a day.
_LIKE_A_DATE = re.compile(r"\d:\d\d|\w+[-/. ]\w+[-/. ]\d+|^[2-6]\d{4}\.\d*[1-9]")


class CsvFile:
    """One CSV file of an export, as PyPSA wrote it or as a spreadsheet saved it again."""

    def __init__(self, source: Source) -> None:
        upload = load(source, MAX_FILE_BYTES)
        self.name = upload.name
        with faults_in(self.name):
            self._text = decode_text(upload.data)
        self.is_encoding_guessed = encoding_of(upload.data) == LEGACY_ENCODING
        first = next((each for each in self._lines() if re.search(r"\w", each)), "")
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', first):
            self._separator, self._text = declared[1], self._text.replace(first, "\n", 1)
        else:
            self._separator = max(SEPARATORS, key=re.sub(r'"[^"]*"', "", first).count)
        self._has_decimal_commas = self._separator != "," and not _DECIMAL_POINT.search(self._text)
        self._header_line, header = next(self._filled_rows(), (1, [""]))
        while len(header) > 1 and not header[-1].strip():
            header.pop()
        self.header = header
        if twice := [each for each, count in Counter(header[1:]).items() if count > 1]:
            raise BadInput(
                f"{self.place()}: the column {quote_cell(twice[0])} appears twice; keep only one"
            )

    @property
    def attributes(self) -> list[str]:
        """The column headings, normalised as attribute names."""
        return [re.sub(r"[ -]", "_", clean_cell(each).lower()) for each in self.header]

    def place(self, line: int | None = None) -> str:
        """Describe a line for a message. The default is the header row's line."""
        return f"{self.name}: line {line or self._header_line}"

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row below the header row, with its line number."""
        width = len(self.header)
        for line, cells in self._filled_rows():
            if line == self._header_line:
                continue
            if len(cells) < width or "".join(cells[width:]).strip():
                raise BadInput(
                    f"{self.place(line)}: has {len(cells)} cells, but the header on line"
                    f" {self._header_line} has {width}"
                )
            yield line, cells[:width]

    def number(self, cell: str) -> float:
        """Parse a number.

        A blank is NaN, True is 1 and False is 0. Raises ValueError for other text.
        """
        try:
            return float(cell)
        except ValueError:
            text = clean_cell(cell).lower()
            if self._has_decimal_commas and _DECIMAL_COMMA.fullmatch(text):
                return float(text.replace(",", "."))
            return _WORDS[text] if text in _WORDS else float(text)

    def _lines(self) -> io.StringIO:
        return io.StringIO(self._text, newline="")

    def _filled_rows(self) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(self._lines(), delimiter=self._separator, strict=True)
        try:
            for cells in reader:
                if any(map(str.strip, cells)):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise BadInput(f"{self.place(reader.line_num)}: is not valid CSV: {error}") from None


@dataclass(frozen=True)
class Snapshots:
    """A network's time steps, which all have the same length."""

    starts: list[datetime]
    length: timedelta
    places: dict[str, int]  # each snapshot's position, by every label that a series file may use
    notes: list[str] = field(default_factory=list)  # what was assumed or changed

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def hours(self) -> float:
        return self.length / HOUR

    def place_of(self, label: str) -> int | None:
        """Return the position of the snapshot with this label, or None."""
        found = self.places.get(label)
        if found is None and (moment := _moment(label)):
            return self.places.get(str(moment))
        return self.places.get(clean_cell(label).removesuffix(".0")) if found is None else found


def read_snapshots(file: CsvFile | None) -> Snapshots:
    """Read `snapshots.csv`, or assume a single snapshot if there is no such file.

    Newer exports number the rows, and older ones have the snapshot in the first column.
    """
    if file is None:
        return _undated(["now"], {"now": 0, "0": 0}, set())
    header, rows = file.attributes, list(file.rows())
    if "period" in header:
        raise BadInput(
            f"{file.name}: the network has investment periods, but a market has one fleet; export"
            " a network of one period, with the assets that are active in it"
        )
    if not rows:
        raise BadInput(f"{file.name}: there are no rows under the header")
    if unknown := [each for each in header[1:] if each not in ("snapshot", "name", *_WEIGHTINGS)]:
        raise BadInput(
            f"{file.place()}: {quote_cell(unknown[0])} is not a column of PyPSA's snapshots"
        )
    column = next((header.index(each) for each in ("snapshot", "name") if each in header), 0)
    labels = [clean_cell(cells[column]) for _, cells in rows]
    places = {str(at): at for at in range(len(rows))}
    places |= {str(_moment(label) or label): at for at, label in enumerate(labels)}
    places |= {clean_cell(cells[0]): at for at, (_, cells) in enumerate(rows)}
    weightings = _weightings(file, rows)
    moments = [moment for label in labels if (moment := _moment(label))]
    if len(moments) == len(labels):
        return _dated(file, [line for line, _ in rows], moments, places, weightings)
    for (line, _), label in zip(rows, labels, strict=True):
        if not _moment(label) and (moments or _LIKE_A_DATE.search(label)):
            raise BadInput(
                f"{file.place(line)}: {quote_cell(label)} is not a time as PyPSA writes it, such"
                " as 2026-03-02 13:00:00"
            )
    if len(weightings) > 1 and len(rows) > 1:
        raise BadInput(
            f"{file.name}: the snapshots have no dates and unequal weightings, so their lengths"
            " are not known; give them equal weightings, or dates"
        )
    return _undated(labels, places, weightings)


def _moment(label: str) -> datetime | None:
    """Parse an ISO timestamp as local clock time, ignoring any zone.

    Return None for other text.
    """
    if not re.match(r"\d{4}-\d\d-\d\d", text := clean_cell(label)):
        return None
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        return None


def _weightings(file: CsvFile, rows: list[tuple[int, list[str]]]) -> set[float]:
    columns = [at for at, each in enumerate(file.attributes) if each in _WEIGHTINGS]
    found = set()
    for line, cells in rows:
        for at in columns:
            try:
                weighting = file.number(cells[at])
            except ValueError:
                raise BadInput(
                    f"{file.place(line)}: {quote_cell(cells[at])} is not a number"
                ) from None
            found.add(1.0 if isnan(weighting) else weighting)
    return found


def _stated_length(weightings: set[float]) -> timedelta:
    """Return the smallest weighting as a length if it is whole half hours, else one hour."""
    hours = min(weightings, default=1.0)
    return hours * HOUR if 0 < hours <= 24 and not hours % 0.5 else HOUR


def _undated(labels: list[str], places: dict[str, int], weightings: set[float]) -> Snapshots:
    length = _stated_length(weightings)
    if len(labels) * length > MAX_DAYS * DAY:
        raise BadInput(
            f"the snapshots cover more than {MAX_DAYS:,} days, which is the limit; export fewer"
            " snapshots"
        )
    note = (
        f"The snapshots have no dates, so each was taken as {length / HOUR:g} h, from 00:00 on"
        f" {UNDATED_START:%Y-%m-%d}."
    )
    starts = [UNDATED_START + at * length for at in range(len(labels))]
    return Snapshots(starts, length, places, [note, *_weighting_notes(weightings, length)])


def _dated(
    file: CsvFile,
    lines: list[int],
    starts: list[datetime],
    places: dict[str, int],
    weightings: set[float],
) -> Snapshots:
    """Build dated snapshots, checking that they are evenly spaced in whole half hours."""
    steps = [after - before for before, after in pairwise(starts)]
    length = min(steps, default=_stated_length(weightings))
    if length <= timedelta(0):
        at = steps.index(length) + 1
        raise BadInput(f"{file.place(lines[at])}: {starts[at]} is not after the snapshot before it")
    if length % HALF_HOUR or (starts[0] - datetime.min) % HALF_HOUR:
        raise BadInput(
            f"{file.name}: the snapshots are {length.total_seconds() / 60:g} minutes apart, from"
            f" {starts[0]:%H:%M}, but the market trades whole half hours; resample them to 30"
            " minutes, or a multiple of that"
        )
    notes = []
    for line, start, step in zip(lines[1:], starts[1:], steps, strict=True):
        if step != length and (start.time() != time() or (step - length) % DAY):
            raise BadInput(
                f"{file.place(line)}: the snapshots are unequal: {start} is {step / HOUR:g} h"
                f" after the one before, and others are {length / HOUR:g} h apart; resample them"
                " evenly"
            )
    if starts[-1] - starts[0] > MAX_DAYS * DAY - length:
        raise BadInput(
            f"{file.name}: the snapshots cover more than {MAX_DAYS:,} days, which is the limit;"
            " export fewer snapshots"
        )
    if set(steps) - {length}:
        notes.append("Whole days are missing between snapshots. The market is closed on them.")
    shift = timedelta(0)
    while (starts[0] + shift).year < YEARS[0]:
        shift += CALENDAR_CYCLE
    while (starts[-1] + shift).year > YEARS[-1]:
        shift -= CALENDAR_CYCLE
    if shift:
        notes.append(
            f"A market trades in the years {YEARS[0]} to {YEARS[-1]}, so {starts[0].date()} became"
            f" {(starts[0] + shift).date()}."
        )
    notes += _weighting_notes(weightings, length)
    return Snapshots([start + shift for start in starts], length, places, notes)


def _weighting_notes(weightings: set[float], length: timedelta) -> list[str]:
    if all(isclose(each, length / HOUR) for each in weightings or {1.0}):
        return []
    span = " to ".join(f"{each:g}" for each in sorted({f(weightings or {1.0}) for f in (min, max)}))
    return [
        f"The snapshot weightings of {span} are not used: each snapshot counts for its"
        f" {length / HOUR:g} h. Totals, storage and the weight of start-up costs differ from"
        " PyPSA's."
    ]
