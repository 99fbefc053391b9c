"""Works out the time interval that each row of a time series covers.

A file may give interval numbers, time ranges, start and end columns, or single timestamps.
`find_numbering` decides what the numbers mean, and `Timestamps` infers the interval length from the
timestamps. `Intervals` combines them into a start, in Singapore time, and a length for each row.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import partial
from itertools import groupby, islice, pairwise, product

from openswem.market.periods import SINGAPORE
from swem.readers.tables.cells import NO_VALUE
from swem.readers.tables.clock import DAY, HALF_HOUR, exclusive_end, is_interval
from swem.readers.tables.columns import parse_column, refuse_row
from swem.readers.tables.dates import When, parse_date, parse_when
from swem.readers.tables.layout import CLOCK_COLUMNS, Column
from swem.readers.tables.metadata import names_zone, parse_zone, stated_zone, to_singapore_time
from swem.readers.tables.options import DateOrder, IntervalEdge, ReadOptions
from swem.readers.tables.table import Table
from swem.readers.tables.text import normalise

_USUAL_MINUTES = (5, 10, 15, HALF_HOUR)
_HOUR_MINUTES = 60

_EVEN_RUN = 12  # this many equal gaps in succession are not a coincidence
_ROW = "(?:interval|period|half|hour)"
_WORDS: dict[IntervalEdge, str] = {"start": "start|beginning|begin|from", "end": "ending|end|to"}

_EDGES: dict[str, IntervalEdge] = {"start": "start", "end": "end"}
_MINUTES = re.compile(r"(\d{1,3})[ -]?min")
_HALF_OF_DAY = re.compile(r"[ap]\.?m\.?")
_HOURS = re.compile(r"(?<!half[ _-])\bhour|\bhe? ?\d")


@dataclass
class Numbering:
    """How a table numbers the intervals of a day: the first number, and the length of each."""

    first: int
    minutes: int
    settled: bool = True  # False if the numbering is ambiguous
    faults: list[tuple[int, str]] = field(default_factory=list)  # by position in the numbers

    def check_each_day(self, rows: Iterable[tuple[int, Hashable, int]]) -> None:
        """Report a day of longer intervals, such as 48 rows among days of 96.

        Such a day would otherwise be read as a morning only. Each of `rows` is a position, a day
        and a number.
        """
        days: dict[Hashable, dict[int, int]] = defaultdict(dict)
        for at, day, number in rows:
            days[day][number] = at
        for places, longer in product(days.values(), (*_USUAL_MINUTES, _HOUR_MINUTES)):
            if longer > self.minutes and _is_whole_day(places, longer):
                message = (
                    f"begins a day of only {len(places)} intervals, but other days have"
                    f" {DAY // self.minutes}: give --interval {self.minutes} if the rest of the"
                    " day is missing, or put each interval length in its own file"
                )
                self.faults.append((places[min(places)], message))


def find_numbering(
    numbers: Sequence[int],
    series_days: Sequence[tuple[Hashable, int]],
    options: ReadOptions,
    hourly: bool,
    published: bool,
) -> Numbering:
    """Decide what the interval numbers mean.

    They are half hours from 1, unless a whole day of numbers or the user's options show otherwise.
    `hourly` means that the heading says hours. `published` means that the file is EMC's, so a
    single day may really stop at noon.
    """
    present = set(numbers)
    proved = next((each for each in _USUAL_MINUTES if _is_whole_day(present, each)), None)
    given = options.interval if max(present) * (options.interval or DAY + 1) <= DAY else None
    minutes = _HOUR_MINUTES if hourly else proved or given or HALF_HOUR
    if not (proved or given or hourly) and _is_whole_day(present, _HOUR_MINUTES) and 0 in present:
        message = "begins a day of only 24 intervals: give --interval 60 if each is an hour"
        return Numbering(1, minutes, False, [(numbers.index(0), message)])
    count = DAY // minutes
    if _is_whole_day(present, minutes):
        first = min(present)
    else:
        first = 0 if options.first_period == 0 and count not in present else 1
    found = Numbering(first, minutes)
    out_of_range = present - set(range(first, first + count))
    message = f"is not a period from {first} to {first + count - 1}"
    if out_of_range == {0} and count not in present:
        message += ": give --first-period 0 if they are numbered from 0"
    elif len(out_of_range) > 2:
        message += ": give --interval, such as 15, if the rows are not half hours"
    elif hourly and not out_of_range and not {0, count} & present and options.first_period is None:
        message = "could be counted from 0 or from 1: give --first-period 0 or 1"
        return Numbering(first, minutes, False, [(0, message)])
    if out_of_range:
        found.faults = [
            (at, message) for at, number in enumerate(numbers) if number in out_of_range
        ]
    elif not hourly and options.interval != minutes:
        _check_short_days(found, numbers, series_days, published)
    return found


def _is_whole_day(present: Collection[int], minutes: int) -> bool:
    count = DAY // minutes
    return (
        len(present) == count
        and min(present) in (0, 1)
        and max(present) - min(present) == count - 1
    )


def _check_short_days(
    found: Numbering,
    numbers: Sequence[int],
    series_days: Sequence[tuple[Hashable, int]],
    published: bool,
) -> None:
    """Report a series whose numbers would make a whole day of longer intervals.

    Numbers that stop at 24 may be hours, and a series of 48 among series of 96 may be half hours.
    """
    present: dict[Hashable, set[int]] = defaultdict(set)
    for (series, _), number in zip(series_days, numbers, strict=True):
        present[series].add(number)
    days = Counter(series for series, _ in set(series_days))
    longer = _HOUR_MINUTES if found.minutes == HALF_HOUR else HALF_HOUR
    short = {series for series, own in present.items() if _is_whole_day(own, longer)}
    short = {series for series in short if days[series] > 1 or not published}
    if short:
        message = (
            f"begins a day of only {DAY // longer} intervals: give --interval {longer} if each is"
            f" {longer} minutes, or --interval {found.minutes} if the rest of the day is missing"
        )
        found.settled = False
        first = next(at for at, (series, _) in enumerate(series_days) if series in short)
        found.faults.append((first, message))


class Timestamps:
    """Infers interval lengths from rows that have one timestamp each.

    `minutes` maps each row to its time in the file's own zone, and is corrected in place. `steps`
    maps each row to its interval length in minutes.
    """

    def __init__(
        self, minutes: dict[int, int], series: Sequence[Hashable], interval: int | None
    ) -> None:
        self.minutes, self.interval = minutes, interval
        # 00:29 and 00:59 are the last minutes of their intervals.
        inclusive = all(exclusive_end(minute) != minute for minute in minutes.values())
        minutes.update({row: minute + 1 for row, minute in minutes.items() if inclusive})
        self.series: dict[Hashable, list[int]] = defaultdict(list)
        for row in minutes:
            self.series[series[row]].append(row)
        moved = [row for rows in self.series.values() for row in self._closing_midnights(rows)]
        minutes.update((row, minutes[row] + DAY) for row in moved)
        self.are_ends = inclusive or bool(moved)
        self.steps: dict[int, int] = {}
        usual = _usual_step(minutes.values()) or HALF_HOUR
        for rows in self.series.values():
            self.steps.update(dict.fromkeys(rows, self._step(rows) or usual))

    def _closing_midnights(self, rows: list[int]) -> Iterator[int]:
        """Yield each row of 00:00 that comes last in its date, after noon, and so means 24:00."""
        days: dict[int, list[int]] = defaultdict(list)
        for row in rows:
            days[self.minutes[row] // DAY].append(row)
        for *earlier, last in days.values():
            if self.minutes[last] % DAY == 0 and earlier:
                times = [self.minutes[row] % DAY for row in earlier]
                if times == sorted(times) and times[0] > 0 and times[-1] > DAY // 2:
                    yield last

    def _step(self, rows: list[int]) -> int | None:
        """Return a series' interval in minutes, which is its most common gap between rows.

        The user's `interval` option applies instead if there are fewer than three times, or if that
        gap is longer than both the option and a half hour.
        """
        minutes = {self.minutes[row] for row in rows}
        step = _usual_step(minutes)
        if self.interval and (len(minutes) < 3 or (step or 0) > max(self.interval, HALF_HOUR)):
            return self.interval
        return step

    def find_longer_intervals(self, present: Container[int]) -> Iterator[tuple[int, int]]:
        """Find runs of longer intervals, which would otherwise look like short ones with gaps.

        `present` are the rows that have a value. Yields one row of each run, with the minutes since
        the row before it.
        """
        for rows in self.series.values():
            if (step := self.steps[rows[0]]) == self.interval:
                continue
            ordered = sorted((self.minutes[row], row) for row in rows if row in present)
            gaps = ((row, minute - before) for (before, _), (minute, row) in pairwise(ordered))
            for apart, run in groupby(gaps, key=lambda gap: gap[1]):
                if step < apart <= 2 * HALF_HOUR:
                    yield from islice(run, _EVEN_RUN - 1, _EVEN_RUN)

    def edge_of_whole_days(self, zones: Sequence[tzinfo | None]) -> IntervalEdge | None:
        """Infer whether the timestamps mark the start or the end of each interval.

        Whole days of half-hourly starts run from 00:00 to 23:30, and of ends from 00:30 to 24:00.
        Return None if the timestamps fit neither.
        """
        if self.are_ends:
            return "end"
        first, last = (edge(self.minutes, key=self.minutes.__getitem__) for edge in (min, max))
        for first_zone, last_zone in ((zones[first], zones[last]), (None, None)):
            start = to_singapore_time(self.minutes[first], first_zone)
            end = to_singapore_time(self.minutes[last], last_zone)
            if start % DAY == 0 and (end + self.steps[last]) % DAY == 0:
                return "start"
            if (start - self.steps[first]) % DAY == 0 and end % DAY == 0:
                return "end"
        return None


def stated_edge(heading: str, surrounding_text: str) -> IntervalEdge | None:
    """Return whether the text says that timestamps mark the "start" or the "end", or None.

    A heading may say `Interval end`, and a title `period ending`. Both arguments are normalised
    text.
    """
    headed = [m for m, words in _WORDS.items() if re.search(rf"\b(?:{words})\b", heading)]
    titled = [m for m in _WORDS if re.search(rf"{m} of (?:the |each )?{_ROW}", surrounding_text)]
    # `For the period ending 31 July` describes the whole file, not each row.
    titled += [
        m
        for m in _WORDS
        if re.search(rf"{_ROW}[ -]{m}ing(?!:? (?:\d|on|[a-z]+ \d))", surrounding_text)
    ]
    found = set(headed or titled)
    return found.pop() if len(found) == 1 else None


def _usual_step(minutes: Iterable[int]) -> int | None:
    """Return the most common gap between successive times, preferring the shortest."""
    steps = Counter(later - earlier for earlier, later in pairwise(sorted(set(minutes))))
    return min(steps, key=lambda step: (-steps[step], step), default=None)


class Intervals:
    """The start and length of the interval of each row in a time series.

    `starts` counts minutes in Singapore time from ordinal day 0, and is None where a row's time
    cannot be read. `minutes` gives the lengths. `understood` lists the assumptions to show in the
    table's summary.
    """

    def __init__(self, table: Table, order: DateOrder | None, surrounding_text: str) -> None:
        """Read the times. `surrounding_text` is the normalised title and footnotes."""
        self.table, self.options = table, table.options
        self.order, self.surrounding_text = order, surrounding_text
        count = len(table.lines)
        self.starts: list[int | None] = [None] * count
        self.minutes = [HALF_HOUR] * count
        self.understood: list[str] = []
        keys = [table.columns[name] for name in table.layout.key or () if name in table.columns]
        self.series: Sequence[Hashable] = list(zip(*keys, strict=True)) or [()] * count
        present = [name for name in CLOCK_COLUMNS if name in table.written.cells]
        if "trading_date" not in table.written.cells:  # so the day must come from a timestamp
            present.sort(key=lambda name: name == "period")
        self.clock = present[0] if present else "trading_date"
        if count:
            self._join_half_of_day()
            self._read(present[1:])

    def _join_half_of_day(self) -> None:
        """Append a separate column of AM and PM to the column of times."""
        written = self.table.written
        for at, halves in written.unused.items():
            if all(_HALF_OF_DAY.fullmatch(normalise(each)) for each in dict.fromkeys(halves)):
                pairs = zip(written.cells[self.clock], written.unused.pop(at), strict=True)
                written.cells[self.clock] = list(map(" ".join, pairs))
                return

    def _read(self, others: list[str]) -> None:
        """Set every row's interval. `others` are the time columns besides the main one."""
        table = self.table
        whens = self._parsed(self.clock)
        if not any(when and (when.number, when.minute) != (None, None) for when in set(whens)):
            if all(whens):
                table.refuse(
                    table.header.line,
                    "the header lacks period, and no date has a time: add a column of periods or"
                    " times",
                )
            return
        days = self._days(whens)
        numbered, spans, points = list[int](), list[int](), list[int]()
        for row, when in enumerate(whens):
            if when and days[row]:
                is_number = when.number is not None
                (numbered if is_number else spans if when.until else points).append(row)
        if points and (numbered or spans):
            for row in min(points, numbered + spans, key=len):
                self._refuse(row, "is not in the same form as the other rows' times")
            return
        stated = [when or When() for when in whens]
        if numbered:
            self._read_numbers(numbered, stated, days)
        for row in spans:
            self.starts[row] = days[row] * DAY + (stated[row].minute or 0)
            self.minutes[row] = (stated[row].until or 0) - (stated[row].minute or 0)
        zones = self._zones(stated, by_clock=not numbered)
        if points and self.clock == "start" and "end" in others:
            self._read_start_and_end(points, stated, days)
            others.remove("end")
        elif points:
            self._read_timestamps(points, stated, days, zones)
        for name in others:
            self._check_agrees(name)
        self._convert_zones(zones)
        self._check_lengths()

    def _parsed(self, name: str) -> list[When | None]:
        column = Column(name, "when", filled=True)
        return parse_column(self.table, column, partial(parse_when, order=self.order))

    def _days(self, whens: list[When | None]) -> list[int]:
        """Return each row's date as an ordinal, or 0 if it has none."""
        table = self.table
        days = [when.day.toordinal() if when and when.day else 0 for when in whens]
        if self.clock == "trading_date" or "trading_date" not in table.written.cells:
            for row, when in enumerate(whens):
                if when and not when.day:
                    self._refuse(row, "has no date, and no column gives one")
            return days
        column = Column("trading_date", "date", filled=True)
        dates = parse_column(table, column, lambda text: parse_date(text, self.order).toordinal())
        if not any(days):
            return [day or 0 for day in dates]
        for row, (own, given) in enumerate(zip(days, dates, strict=True)):
            when = whens[row]
            near = when and (when.zone or not when.minute)  # another zone, or the day's end
            if own and given and abs(own - given) > bool(near):
                self._refuse(row, "is not on the row's date")
        return [own or given or 0 for own, given in zip(days, dates, strict=True)]

    def _read_numbers(self, rows: list[int], whens: list[When], days: list[int]) -> None:
        """Set the intervals of rows that give an interval number."""
        numbers = [whens[row].number or 0 for row in rows]
        series_days = [(self.series[row], days[row]) for row in rows]
        headings = f"{self.table.heading(self.clock)} {self.table.written.cells[self.clock][0]}"
        hourly = bool(_HOURS.search(normalise(headings)))
        options = self.options
        stated = _MINUTES.search(normalise(self.table.heading(self.clock)))
        if stated and is_interval(int(stated[1])):
            options = replace(options, interval=int(stated[1]))
        published = bool(self.table.layout.label)
        found = find_numbering(numbers, series_days, options, hourly, published)
        if found.minutes < HALF_HOUR and found.minutes != options.interval and not found.faults:
            present = self._rows_with_values(rows)
            given = (
                (at, series_days[at], numbers[at]) for at, r in enumerate(rows) if r in present
            )
            found.check_each_day(given)
        if options.interval not in (None, found.minutes):
            self.table.notes.append(
                f"the intervals are {found.minutes} minutes long, not {options.interval}, because"
                f" their numbers run to {max(numbers)}"
            )
        for index, message in found.faults:
            self._refuse(rows[index], message)
        if found.first == 0:
            self.table.notes.append("the intervals are numbered from 0, so 0 begins at midnight")
        last = found.first + DAY // found.minutes - 1
        for row, number in zip(rows, numbers, strict=True):
            if found.first <= number <= last and found.settled:
                self.starts[row] = days[row] * DAY + (number - found.first) * found.minutes
                self.minutes[row] = found.minutes

    def _rows_with_values(self, rows: list[int]) -> set[int]:
        """Return the rows with a value. A wide table has a row even for an empty cell."""
        if not self.table.header.intervals:
            return set(rows)
        cells = self.table.written.cells[self.table.layout.wide]
        blank = {cell for cell in set(cells) if normalise(cell) in NO_VALUE}
        return {row for row in rows if cells[row] not in blank}

    def _read_start_and_end(self, rows: list[int], whens: list[When], days: list[int]) -> None:
        """Set the intervals of rows that have a start column and an end column."""
        ends = self._parsed("end")
        for row in rows:
            if (end := ends[row]) and (end.number is not None or end.until):
                refuse_row(self.table, row, "end", "is not a time")
            elif end:
                start = days[row] * DAY + (whens[row].minute or 0)
                until = end.day.toordinal() * DAY if end.day else days[row] * DAY
                until += exclusive_end(end.minute or 0)
                self.starts[row] = start
                self.minutes[row] = until - start + DAY * (until == days[row] * DAY)

    def _read_timestamps(
        self, rows: list[int], whens: list[When], days: list[int], zones: list[tzinfo | None]
    ) -> None:
        """Set the intervals of rows that give a single timestamp."""
        minutes = {row: days[row] * DAY + (whens[row].minute or 0) for row in rows}
        stamps = Timestamps(minutes, self.series, self.options.interval)
        for row, apart in stamps.find_longer_intervals(self._rows_with_values(rows)):
            step = stamps.steps[row]
            self._refuse(
                row,
                f"is among rows {apart} minutes apart, but other rows are {step} apart: give"
                f" --interval {step} if rows are missing, or put each interval length in its own"
                " file",
            )
        heading = normalise(self.table.heading(self.clock)).replace("_", " ")
        edge = (
            _EDGES.get(self.clock)
            or stated_edge(heading, "")
            or self.options.timestamps
            or stated_edge("", self.surrounding_text)
            or ("end" if any(whens[row] == When(minute=DAY) for row in rows) else None)
            or stamps.edge_of_whole_days(zones)
        )
        if not edge:
            message = (
                "could be the start of its interval or the end: give --timestamps start or end"
            )
            self._refuse(rows[0], message)
            return
        self.understood.append(f"times mark the {edge}")
        for row, step in stamps.steps.items():
            self.starts[row], self.minutes[row] = minutes[row] - step * (edge == "end"), step

    def _zones(self, whens: list[When], by_clock: bool) -> list[tzinfo | None]:
        """Return each row's zone.

        Period numbers are in Singapore time, unless their heading or a column of time zones names
        another zone.
        """
        table, own = self.table, [when.zone for when in whens]
        surrounding_text = self.surrounding_text if by_clock and not all(own) else None
        usual = stated_zone(table, (self.clock, "trading_date"), surrounding_text)
        if "time_zone" in table.written.cells:
            given = parse_column(table, Column("time_zone", str), parse_zone)
            own = [first or second for first, second in zip(own, given, strict=True)]
        return [zone or usual for zone in own]

    def _check_agrees(self, name: str) -> None:
        """Check that a redundant time column agrees with each row's interval."""
        table, cells = self.table, self.table.written.cells[name]
        place = next(at for at, column in table.header.columns.items() if column.name == name)
        table.written.unused[place] = cells
        whens: dict[str, When] = {}
        for text in set(cells) if not names_zone(table.heading(name)) else ():
            with suppress(ValueError):
                whens[text] = parse_when(text, self.order)
        for row, (when, start) in enumerate(zip(map(whens.get, cells), self.starts, strict=True)):
            if start is None or when is None or when.zone or name == "hour":
                continue
            if when.minute is None:  # such as periods `from` 1 `to` 14
                agrees = name != "end" or when.number is None
            else:
                agrees = (when.minute - start) % DAY <= self.minutes[row]
            if not agrees:
                refuse_row(table, row, name, f"is not in the row's {table.heading(self.clock)}")

    def _convert_zones(self, zones: list[tzinfo | None]) -> None:
        """Convert the starts that are in other time zones to Singapore time."""
        if foreign := sorted({str(zone) for zone in set(zones) if zone and zone != SINGAPORE}):
            self.understood.append(f"times in {' and '.join(foreign)}, converted to Singapore time")
            for row, (start, zone) in enumerate(zip(self.starts, zones, strict=True)):
                if start is not None:
                    self.starts[row] = to_singapore_time(start, zone)

    def _refuse(self, row: int, message: str) -> None:
        refuse_row(self.table, row, self.clock, message)

    def _check_lengths(self) -> None:
        usable = {each: is_interval(each) for each in set(self.minutes)}
        expected = self.options.interval or 2 * HALF_HOUR * self.table.layout.hourly
        for row, (start, minutes) in enumerate(zip(self.starts, self.minutes, strict=True)):
            if start is None:
                continue
            if not usable[minutes]:
                message = f"covers {minutes:,} minutes, which cannot be converted to half hours"
                message += ": give --interval 30 if rows are missing" * (minutes > HALF_HOUR)
            elif start % min(minutes, HALF_HOUR):
                message = f"does not start on a multiple of {min(minutes, HALF_HOUR)} minutes"
            elif minutes > HALF_HOUR and minutes != expected:
                message = (
                    f"covers {minutes:,} minutes, which is more than a period: give --interval"
                    f" {minutes} to spread each row evenly, or 30 if they are half hours with gaps"
                )
            else:
                continue
            self._refuse(row, message)
            self.starts[row] = None
