"""The interval that each row of a timed table covers, however the file tells it."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime, time, timedelta, tzinfo
from functools import partial
from itertools import pairwise

from openswem.market.periods import SINGAPORE
from swem.readers.tables.clock import DAY, HALF_HOUR, closing, is_interval, zone_named
from swem.readers.tables.columns import parse_column, refuse_row
from swem.readers.tables.dates import parse_date
from swem.readers.tables.layout import Column
from swem.readers.tables.moments import When, parse_when
from swem.readers.tables.numbering import find_numbering
from swem.readers.tables.spelling import DateOrder, Marks, Spelling
from swem.readers.tables.table import Table
from swem.readers.tables.text import BRACKETED, plain

_CLOCKS = ("period", "start", "end", "time", "hour")  # in the order in which they are preferred
_SINGAPORE_OFFSET = timedelta(hours=8)
_ZONE_WORDS = re.compile(
    r"(?<![a-z])(?:(?:utc|gmt)(?: ?[+-] ?\d{1,2}(?::?\d\d)?)?|sgt|singapore time)(?![a-z])"
)
_OTHER_ZONE = re.compile(r"\b(?!start|last|first|next|at\b|slot)[a-z]{1,3}t\b|[a-z]{4,}/[a-z]{4,}")
_ROW = "(?:interval|period|half|hour)"
_MARK_WORDS: dict[Marks, str] = {"start": "start|beginning|begin|from", "end": "ending|end|to"}


class Intervals:
    """`starts` are minutes in Singapore since the day before 1 January 1; None is unreadable."""

    def __init__(
        self, table: Table, spelling: Spelling, order: DateOrder | None, around: str
    ) -> None:
        """`around` is the table's title and footnotes."""
        self.table, self.spelling, self.order, self.around = table, spelling, order, plain(around)
        count = len(table.lines)
        self.starts: list[int | None] = [None] * count
        self.minutes = [HALF_HOUR] * count
        self.understood: list[str] = []
        keys = [table.columns[name] for name in table.layout.key or () if name in table.columns]
        self.series: Sequence[Hashable] = list(zip(*keys, strict=True)) or [()] * count
        present = [name for name in _CLOCKS if name in table.written.cells]
        self.clock = present[0] if present else "trading_date"
        if count:
            self._read(present[1:])

    def _read(self, others: list[str]) -> None:
        table = self.table
        whens = self._parsed(self.clock)
        if not any(when and (when.number, when.minute) != (None, None) for when in set(whens)):
            if all(whens):
                table.refuse(table.header.line, "the header lacks period, and no date has a time")
            return
        days = self._days(whens)
        numbered, spans, points = list[int](), list[int](), list[int]()
        for row, when in enumerate(whens):
            if when and days[row]:
                is_number = when.number is not None
                (numbered if is_number else spans if when.until else points).append(row)
        if points and (numbered or spans):
            for row in min(points, numbered + spans, key=len):
                refuse_row(table, row, self.clock, "is not written as the other rows' times are")
            return
        stated = [when or When() for when in whens]
        if numbered:
            self._number(numbered, stated, days)
        for row in spans:
            self.starts[row] = days[row] * DAY + (stated[row].minute or 0)
            self.minutes[row] = (stated[row].until or 0) - (stated[row].minute or 0)
        zones = self._zones(stated, by_clock=not numbered)
        if points and self.clock == "start" and "end" in others:
            self._between(points, stated, days)
            others.remove("end")
        elif points:
            self._stamp(points, stated, days, zones)
        for name in others:
            self._compare(name)
        self._shift(zones)
        self._check_lengths()

    def _parsed(self, name: str) -> list[When | None]:
        column = Column(name, "when", filled=True)
        return parse_column(self.table, column, partial(parse_when, order=self.order))

    def _days(self, whens: list[When | None]) -> list[int]:
        """Each row's day as an ordinal, or 0."""
        table = self.table
        days = [when.day.toordinal() if when and when.day else 0 for when in whens]
        if self.clock == "trading_date" or "trading_date" not in table.written.cells:
            for row, when in enumerate(whens):
                if when and not when.day:
                    refuse_row(table, row, self.clock, "has no date, and no column gives one")
            return days
        column = Column("trading_date", "date", filled=True)
        dates = parse_column(table, column, lambda text: parse_date(text, self.order).toordinal())
        if not any(days):
            return [day or 0 for day in dates]
        for row, (own, given) in enumerate(zip(days, dates, strict=True)):
            when = whens[row]
            near = when and (when.zone or not when.minute)  # another zone, or the day's end
            if own and given and abs(own - given) > bool(near):
                refuse_row(table, row, self.clock, "is not on the row's date")
        return [own or given or 0 for own, given in zip(days, dates, strict=True)]

    def _number(self, rows: list[int], whens: list[When], days: list[int]) -> None:
        numbers = [whens[row].number or 0 for row in rows]
        series_days = [(self.series[row], days[row]) for row in rows]
        headings = f"{self.table.heading(self.clock)} {self.table.written.cells[self.clock][0]}"
        hourly = bool(re.search(r"(?<!half )(?<!half_)(?<!half-)\bhour|\bhe? ?\d", plain(headings)))
        found = find_numbering(
            numbers, series_days, self.spelling, hourly, bool(self.table.layout.label)
        )
        for index, fault in found.faults:
            refuse_row(self.table, rows[index], self.clock, fault)
        if found.first == 0:
            self.table.notes.append("the intervals are numbered from 0, so 0 begins at midnight")
        last = found.first + DAY // found.minutes - 1
        for row, number in zip(rows, numbers, strict=True):
            if found.first <= number <= last and found.settled:
                self.starts[row] = days[row] * DAY + (number - found.first) * found.minutes
                self.minutes[row] = found.minutes

    def _between(self, rows: list[int], whens: list[When], days: list[int]) -> None:
        ends = self._parsed("end")
        for row in rows:
            if (end := ends[row]) and (end.number is not None or end.until):
                refuse_row(self.table, row, "end", "is not a time")
            elif end:
                start = days[row] * DAY + (whens[row].minute or 0)
                until = end.day.toordinal() * DAY if end.day else days[row] * DAY
                until += closing(end.minute or 0)
                self.starts[row] = start
                self.minutes[row] = until - start + DAY * (until == days[row] * DAY)

    def _stamp(
        self, rows: list[int], whens: list[When], days: list[int], zones: list[tzinfo | None]
    ) -> None:
        """Rows that have one time each, which may be the start or the end of their interval."""
        stamps = {row: days[row] * DAY + (whens[row].minute or 0) for row in rows}
        by_series: dict[Hashable, list[int]] = defaultdict(list)
        for row in rows:
            by_series[self.series[row]].append(row)
        usual = _usual_step(stamps.values()) or HALF_HOUR
        closes_day = any(whens[row].minute == DAY and not whens[row].day for row in rows)
        for members in by_series.values():
            step = self._step([stamps[row] for row in members], usual)
            for before, row in pairwise(members):
                # 00:00 right after 23:30 of the same date is that day's end.
                if stamps[row] % DAY == 0 and stamps[before] - stamps[row] == DAY - step:
                    stamps[row], closes_day = stamps[row] + DAY, True
            for row in members:
                self.minutes[row] = step
            self._check_days(members, stamps, step)
        marks = self._stated_marks() or self.spelling.timestamps or ("end" if closes_day else None)
        first, last = min(rows, key=stamps.__getitem__), max(rows, key=stamps.__getitem__)
        edges = stamps[first], stamps[last]
        here = _in_singapore(edges[0], zones[first]), _in_singapore(edges[1], zones[last])
        steps = self.minutes[first], self.minutes[last]
        if not (
            marks := marks
            or _marks_of_whole_days(here, steps)
            or _marks_of_whole_days(edges, steps)
        ):
            fault = "could be the start of its interval or the end: give --timestamps start or end"
            refuse_row(self.table, rows[0], self.clock, fault)
            return
        self.understood.append(f"times mark the {marks}")
        for row in rows:
            self.starts[row] = stamps[row] - self.minutes[row] * (marks == "end")

    def _step(self, stamps: list[int], usual: int) -> int:
        """What the user gives holds unless the rows lie closer than that, or fill whole days."""
        step, given = _usual_step(stamps), self.spelling.interval
        if given and (step is None or step > max(given, HALF_HOUR) or len(set(stamps)) < 3):
            return given
        return step or usual

    def _check_days(self, rows: list[int], stamps: dict[int, int], step: int) -> None:
        """A day of hours among days of half hours would pass for one with every other missing."""
        if step != HALF_HOUR or self.spelling.interval == HALF_HOUR:
            return
        run = 0
        for before, row in pairwise(sorted(rows, key=stamps.__getitem__)):
            run = run + 1 if stamps[row] - stamps[before] == 2 * step else 0
            if run == 12:
                fault = "is among rows an hour apart, where others are half an hour apart"
                refuse_row(
                    self.table,
                    row,
                    self.clock,
                    f"{fault}: give --interval 30 if all are half hours",
                )

    def _stated_marks(self) -> Marks | None:
        if self.clock in ("start", "end"):
            return "start" if self.clock == "start" else "end"
        heading = " ".join(BRACKETED.findall(plain(self.table.heading(self.clock))))
        found = [
            marks
            for marks, words in _MARK_WORDS.items()
            if re.search(rf"\b(?:{words})\b", heading)
            or re.search(
                rf"{_ROW}[ -]{marks}ing|{marks} of (?:the |each )?{_ROW}",
                self.around,
            )
        ]
        return found[0] if len(found) == 1 else None

    def _zones(self, whens: list[When], by_clock: bool) -> list[tzinfo | None]:
        table = self.table
        usual = stated_zone(
            table, (self.clock, "trading_date"), self.spelling, self.around * by_clock
        )
        if by_clock and not usual and self.spelling.time_zone:
            usual = zone_named(self.spelling.time_zone)
        given: list[tzinfo | None] = [None] * len(whens)
        if "time_zone" in table.written.cells:
            given = parse_column(table, Column("time_zone", str), _zone)
        return [when.zone or zone or usual for when, zone in zip(whens, given, strict=True)]

    def _compare(self, name: str) -> None:
        """A second column of times is not needed, but must not say something else."""
        cells = self.table.written.cells[name]
        whens: dict[str, When | None] = {}
        for row, (text, start) in enumerate(zip(cells, self.starts, strict=True)):
            if text not in whens:
                try:
                    whens[text] = parse_when(text, self.order)
                except ValueError:
                    whens[text] = None
            when = whens[text]
            if start is None or not when or when.minute is None or when.zone:
                continue
            if (when.minute - start) % DAY > self.minutes[row] and name != "hour":
                refuse_row(
                    self.table, row, name, f"is not in the row's {self.table.heading(self.clock)}"
                )
        self.table.notes.append(
            f"ignored column {self.table.heading(name)!r}, as another gives the times"
        )

    def _shift(self, zones: list[tzinfo | None]) -> None:
        if foreign := {zone for zone in set(zones) if zone and zone != SINGAPORE}:
            self.understood.append(
                f"times in {' and '.join(sorted(map(str, foreign)))}, moved to Singapore's"
            )
            for row, (start, zone) in enumerate(zip(self.starts, zones, strict=True)):
                if start is not None:
                    self.starts[row] = _in_singapore(start, zone)

    def _check_lengths(self) -> None:
        usable = {each: is_interval(each) for each in set(self.minutes)}
        for row, (start, minutes) in enumerate(zip(self.starts, self.minutes, strict=True)):
            if start is None:
                continue
            if not usable[minutes]:
                fault = f"stands for {minutes:,} minutes, which do not make half hours"
                fault += ": give --interval 30 if rows are missing" * (minutes > HALF_HOUR)
            elif start % min(minutes, HALF_HOUR):
                fault = f"is off the day's steps of {min(minutes, HALF_HOUR)} minutes"
            elif minutes > HALF_HOUR and minutes != self.spelling.interval:
                fault = (
                    f"stands for {minutes:,} minutes, more than a period: give --interval "
                    f"{minutes} to spread each row evenly, or 30 if they are half hours with gaps"
                )
            else:
                continue
            refuse_row(self.table, row, self.clock, fault)
            self.starts[row] = None


def stated_zone(
    table: Table, columns: Iterable[str], spelling: Spelling, around: str
) -> tzinfo | None:
    """The zone in a heading such as `Time (UTC)`, or else in the words around the table."""
    headings = [plain(table.written.headings.get(name, "")) for name in columns]
    for text in (*headings, around):
        if len(zones := {zone_named(each) for each in _ZONE_WORDS.findall(text)}) == 1:
            return zones.pop()
        named = [each for part in BRACKETED.findall(text) for each in _OTHER_ZONE.findall(part)]
        if text is not around and named and (zone := zone_named(named[0])):
            return zone
        if (zones or (named and text is not around)) and not spelling.time_zone:
            fault = (
                f"{text[:60]!r} leaves the time zone open: give --time-zone, such as UTC or +08:00"
            )
            table.refuse(table.header.line, fault)
    return None


def _zone(cell: str) -> tzinfo:
    if not (zone := zone_named(plain(cell))):
        raise ValueError("is not a time zone, such as UTC, +08:00 or Asia/Singapore")
    return zone


def _usual_step(stamps: Iterable[int]) -> int | None:
    steps = Counter(later - earlier for earlier, later in pairwise(sorted(set(stamps))))
    return min(steps, key=lambda step: (-steps[step], step), default=None)


def _marks_of_whole_days(edges: tuple[int, int], steps: tuple[int, int]) -> Marks | None:
    """00:00 to 23:30 are the starts of a day's half hours, and 00:30 to 24:00 their ends."""
    if edges[0] % DAY == 0 and (edges[1] + steps[1]) % DAY == 0:
        return "start"
    return "end" if (edges[0] - steps[0]) % DAY == 0 and edges[1] % DAY == 0 else None


def _in_singapore(minute: int, zone: tzinfo | None) -> int:
    if zone is None:
        return minute
    moment = datetime.combine(datetime.fromordinal(minute // DAY), time(), zone)
    offset = (moment + timedelta(minutes=minute % DAY)).utcoffset() or timedelta()
    return minute + (_SINGAPORE_OFFSET - offset) // timedelta(minutes=1)
