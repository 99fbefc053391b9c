"""What numbered intervals are: half hours from 1, unless the file proves or the user says else."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product

from swem.readers.tables.clock import DAY, HALF_HOUR
from swem.readers.tables.spelling import Spelling

_USUAL_MINUTES = (5, 10, 15, HALF_HOUR)
_HOUR = 60


@dataclass
class Numbering:
    first: int
    minutes: int
    settled: bool = True
    faults: list[tuple[int, str]] = field(default_factory=list)  # by place among the numbers

    def check_each_day(self, rows: Iterable[tuple[int, Hashable, int]]) -> None:
        """A day of 48 among days of 96 would pass for a morning. A row is: place, day, number."""
        days: dict[Hashable, dict[int, int]] = defaultdict(dict)
        for at, day, number in rows:
            days[day][number] = at
        for places, longer in product(days.values(), (*_USUAL_MINUTES, _HOUR)):
            if longer > self.minutes and _is_whole_day(places, longer):
                fault = (
                    f"begins a day of only {len(places)} intervals, where others have "
                    f"{DAY // self.minutes}: give --interval {self.minutes} if the rest of the "
                    "day is missing, or give each length a file of its own"
                )
                self.faults.append((places[min(places)], fault))


def find_numbering(
    numbers: Sequence[int],
    series_days: Sequence[tuple[Hashable, int]],
    spelling: Spelling,
    hourly: bool,
    published: bool,
) -> Numbering:
    """`hourly`: the heading says hours. `published`: EMC's, so it may well stop at noon."""
    held = set(numbers)
    proved = next((each for each in _USUAL_MINUTES if _is_whole_day(held, each)), None)
    given = spelling.interval if max(held) * (spelling.interval or DAY + 1) <= DAY else None
    minutes = _HOUR if hourly else proved or given or HALF_HOUR
    if not (proved or given or hourly) and _is_whole_day(held, _HOUR) and 0 in held:
        fault = "begins a day of only 24 intervals: give --interval 60 if each is an hour"
        return Numbering(1, minutes, False, [(numbers.index(0), fault)])
    count = DAY // minutes
    if _is_whole_day(held, minutes):
        first = min(held)
    else:
        first = 0 if spelling.first_period == 0 and count not in held else 1
    found = Numbering(first, minutes)
    beyond = held - set(range(first, first + count))
    fault = f"is not a period from {first} to {first + count - 1}"
    if beyond == {0} and count not in held:
        fault += ": give --first-period 0 if they are numbered from 0"
    elif len(beyond) > 2:
        fault += ": give --interval, such as 15, if the rows are not half hours"
    elif hourly and not beyond and not {0, count} & held and spelling.first_period is None:
        fault = "could be counted from 0 or from 1: give --first-period 0 or 1"
        return Numbering(first, minutes, False, [(0, fault)])
    if beyond:
        found.faults = [(at, fault) for at, number in enumerate(numbers) if number in beyond]
    elif not hourly and spelling.interval != minutes:
        _check_short_days(found, numbers, series_days, published)
    return found


def _is_whole_day(held: Collection[int], minutes: int) -> bool:
    count = DAY // minutes
    return len(held) == count and min(held) in (0, 1) and max(held) - min(held) == count - 1


def _check_short_days(
    found: Numbering,
    numbers: Sequence[int],
    series_days: Sequence[tuple[Hashable, int]],
    published: bool,
) -> None:
    """A series that stops at 24 may be of hours, and one of 48 among 96 of half hours."""
    held: dict[Hashable, set[int]] = defaultdict(set)
    for (series, _), number in zip(series_days, numbers, strict=True):
        held[series].add(number)
    days = Counter(series for series, _ in set(series_days))
    longer = _HOUR if found.minutes == HALF_HOUR else HALF_HOUR
    short = {series for series, own in held.items() if _is_whole_day(own, longer)}
    short = {series for series in short if days[series] > 1 or not published}
    if short:
        fault = (
            f"begins a day of only {DAY // longer} intervals: give --interval {longer} if each is "
            f"{longer} minutes, or --interval {found.minutes} if the rest of the day is missing"
        )
        found.settled = False
        first = next(at for at, (series, _) in enumerate(series_days) if series in short)
        found.faults.append((first, fault))
