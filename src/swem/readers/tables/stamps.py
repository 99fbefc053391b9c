"""Rows with one time each: how long their intervals are, and which end the time marks."""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterable, Iterator, Sequence
from datetime import tzinfo
from itertools import groupby, islice, pairwise

from swem.readers.tables.clock import DAY, HALF_HOUR, closing
from swem.readers.tables.spelling import Marks
from swem.readers.tables.zones import in_singapore

_EVEN_RUN = 12  # this many gaps of one length in a row are no chance
_ROW = "(?:interval|period|half|hour)"
_WORDS: dict[Marks, str] = {"start": "start|beginning|begin|from", "end": "ending|end|to"}


class Stamps:
    """`minutes` are by row, on the file's own clock."""

    def __init__(
        self, minutes: dict[int, int], series: Sequence[Hashable], interval: int | None
    ) -> None:
        self.minutes, self.interval = minutes, interval
        # 00:29 and 00:59 are the last minutes of their intervals.
        inclusive = all(closing(minute) != minute for minute in minutes.values())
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
        """00:00 as the last of a date's rows, after its evening, is the end of that date."""
        days: dict[int, list[int]] = defaultdict(list)
        for row in rows:
            days[self.minutes[row] // DAY].append(row)
        for *earlier, last in days.values():
            if self.minutes[last] % DAY == 0 and earlier:
                times = [self.minutes[row] % DAY for row in earlier]
                if times == sorted(times) and times[0] > 0 and times[-1] > DAY // 2:
                    yield last

    def _step(self, rows: list[int]) -> int | None:
        """The user's interval holds only where the rows are too few or far apart to tell."""
        minutes = {self.minutes[row] for row in rows}
        step = _usual_step(minutes)
        if self.interval and (len(minutes) < 3 or (step or 0) > max(self.interval, HALF_HOUR)):
            return self.interval
        return step

    def further_apart(self, held: Container[int]) -> Iterator[tuple[int, int]]:
        """Rows in a run of longer intervals, which would pass for short ones with gaps between.

        `held` are the rows that have a value. Each comes with its distance from the one before.
        """
        for rows in self.series.values():
            if (step := self.steps[rows[0]]) == self.interval:
                continue
            ordered = sorted((self.minutes[row], row) for row in rows if row in held)
            gaps = ((row, minute - before) for (before, _), (minute, row) in pairwise(ordered))
            for apart, run in groupby(gaps, key=lambda gap: gap[1]):
                if step < apart <= 2 * HALF_HOUR:
                    yield from islice(run, _EVEN_RUN - 1, _EVEN_RUN)

    def marks_of_whole_days(self, zones: Sequence[tzinfo | None]) -> Marks | None:
        """00:00 to 23:30 are the starts of a day's half hours, and 00:30 to 24:00 their ends."""
        if self.are_ends:
            return "end"
        first, last = (edge(self.minutes, key=self.minutes.__getitem__) for edge in (min, max))
        for first_zone, last_zone in ((zones[first], zones[last]), (None, None)):
            start = in_singapore(self.minutes[first], first_zone)
            end = in_singapore(self.minutes[last], last_zone)
            if start % DAY == 0 and (end + self.steps[last]) % DAY == 0:
                return "start"
            if (start - self.steps[first]) % DAY == 0 and end % DAY == 0:
                return "end"
        return None


def stated_marks(heading: str, around: str) -> Marks | None:
    """As by the heading `Interval end`, or a title with `period ending`. Both are plain text."""
    headed = [m for m, words in _WORDS.items() if re.search(rf"\b(?:{words})\b", heading)]
    titled = [m for m in _WORDS if re.search(rf"{m} of (?:the |each )?{_ROW}", around)]
    # `For the period ending 31 July` speaks of the whole file.
    titled += [
        m for m in _WORDS if re.search(rf"{_ROW}[ -]{m}ing(?!:? (?:\d|on|[a-z]+ \d))", around)
    ]
    found = set(headed or titled)
    return found.pop() if len(found) == 1 else None


def _usual_step(minutes: Iterable[int]) -> int | None:
    steps = Counter(later - earlier for earlier, later in pairwise(sorted(set(minutes))))
    return min(steps, key=lambda step: (-steps[step], step), default=None)
