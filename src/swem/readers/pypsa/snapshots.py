"""A PyPSA network's snapshots, placed on the market's clock of half hours."""

import re
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from itertools import pairwise
from math import isclose, isnan

from openswem.faults import BadInput
from swem.readers.pypsa.csv_files import CsvFile
from swem.readers.tables.text import quoted, tidy

HALF_HOUR, HOUR, DAY = timedelta(minutes=30), timedelta(hours=1), timedelta(days=1)
UNDATED_START = datetime(2026, 1, 5)  # a Monday
YEARS = range(2001, 2199)  # in which a market can trade
CALENDAR_CYCLE = timedelta(days=10_227)  # 28 years, after which the weekdays repeat
MAX_DAYS = 3_660
_WEIGHTINGS = ("objective", "stores", "generators", "weightings")
_LIKE_A_DATE = re.compile(r"\d:\d\d|\w+[-/. ]\w+[-/. ]\d+|^[2-6]\d{4}\.\d*[1-9]")  # or a serial


@dataclass(frozen=True)
class Snapshots:
    starts: list[datetime]
    length: timedelta  # of each
    places: dict[str, int]  # by the labels that a file of series may have in its first column
    notes: list[str] = field(default_factory=list)  # what was assumed or changed

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def hours(self) -> float:
        return self.length / HOUR

    def place_of(self, label: str) -> int | None:
        found = self.places.get(label)
        if found is None and (moment := _moment(label)):
            return self.places.get(str(moment))
        return self.places.get(tidy(label).removesuffix(".0")) if found is None else found


def read_snapshots(file: CsvFile | None) -> Snapshots:
    """Newer exports number the rows, and older ones have the snapshot in the first column."""
    if file is None:
        return _undated(["now"], {"now": 0, "0": 0}, set())
    header, rows = file.attributes, list(file.rows())
    if "period" in header:
        raise BadInput(
            f"{file.name}: the network has investment periods, and a market has one fleet; export"
            " a network of one period, with the assets that are active in it"
        )
    if not rows:
        raise BadInput(f"{file.name}: there are no rows under the header")
    if unknown := [each for each in header[1:] if each not in ("snapshot", "name", *_WEIGHTINGS)]:
        raise BadInput(f"{file.place()}: {quoted(unknown[0])} is not a column of PyPSA's snapshots")
    column = next((header.index(each) for each in ("snapshot", "name") if each in header), 0)
    labels = [tidy(cells[column]) for _, cells in rows]
    places = {str(at): at for at in range(len(rows))}
    places |= {str(_moment(label) or label): at for at, label in enumerate(labels)}
    places |= {tidy(cells[0]): at for at, (_, cells) in enumerate(rows)}
    weightings = _weightings(file, rows)
    moments = [moment for label in labels if (moment := _moment(label))]
    if len(moments) == len(labels):
        return _dated(file, [line for line, _ in rows], moments, places, weightings)
    for (line, _), label in zip(rows, labels, strict=True):
        if not _moment(label) and (moments or _LIKE_A_DATE.search(label)):
            raise BadInput(
                f"{file.place(line)}: {quoted(label)} is not a time as PyPSA writes it, such as"
                " 2026-03-02 13:00:00"
            )
    if len(weightings) > 1 and len(rows) > 1:
        raise BadInput(
            f"{file.name}: the snapshots have no dates and unequal weightings, so their lengths"
            " are not known; give them equal weightings, or dates"
        )
    return _undated(labels, places, weightings)


def _moment(label: str) -> datetime | None:
    """As the clock reads, whatever its time zone."""
    if not re.match(r"\d{4}-\d\d-\d\d", text := tidy(label)):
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
                raise BadInput(f"{file.place(line)}: {quoted(cells[at])} is not a number") from None
            found.add(1.0 if isnan(weighting) else weighting)
    return found


def _stated_length(weightings: set[float]) -> timedelta:
    hours = min(weightings, default=1.0)
    return hours * HOUR if 0 < hours <= 24 and not hours % 0.5 else HOUR


def _undated(labels: list[str], places: dict[str, int], weightings: set[float]) -> Snapshots:
    length = _stated_length(weightings)
    if len(labels) * length > MAX_DAYS * DAY:
        raise BadInput(f"the snapshots cover more than {MAX_DAYS:,} days, the limit")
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
                f"{file.place(line)}: the snapshots are unequal: {start} is {step / HOUR:g} h after"
                f" the one before, and others are {length / HOUR:g} h apart; resample them evenly"
            )
    if starts[-1] - starts[0] > MAX_DAYS * DAY - length:
        raise BadInput(f"{file.name}: the snapshots cover more than {MAX_DAYS:,} days, the limit")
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
        f" {length / HOUR:g} h. Totals, storage and the worth of a start differ from PyPSA's."
    ]
