"""Times of day, spans of time and zones. Text is taken in its plain form."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import groupby
from zoneinfo import ZoneInfo, available_timezones

from openswem.market.periods import SINGAPORE

HALF_HOUR = 30
DAY = 1_440  # minutes

_TIME = re.compile(
    r"(\d{1,2})(?:[:.h]?(\d\d)(?::(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?|h|hrs)?", re.ASCII
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-]) ?(\d{1,2})(?::?([0-5]\d))?", re.ASCII)
_ZONES: dict[str, tzinfo] = {
    **dict.fromkeys(("z", "utc", "gmt"), UTC),
    **dict.fromkeys(("sgt", "singapore", "singapore time", "asia/singapore"), SINGAPORE),
}


def is_interval(minutes: int) -> bool:
    """Whether rows of this length can be made into half hours."""
    if not isinstance(minutes, int) or minutes <= 0:
        return False
    return HALF_HOUR % minutes == 0 or (minutes % HALF_HOUR == 0 and DAY % minutes == 0)


@lru_cache(4_096)
def minute_of(text: str) -> int | None:
    """Minutes after midnight of `17:30`, `1730` or `5:30 pm`. A bare number is not a time."""
    match = _TIME.fullmatch(text)
    if not match or not (match[2] or match[4]):
        return None
    hour, minute = int(match[1]), int(match[2] or 0)
    seconds = float((match[3] or "0").replace(",", "."))
    if match[4]:
        if hour > 12 or (hour == 0 and match[4] == "p"):
            return None
        hour = hour % 12 + 12 * (match[4] == "p")
    if minute > 59 or seconds >= 60 or 1 < seconds < 59:  # 00:29:59 is a way to write 00:30
        return None
    minutes = hour * 60 + minute + (seconds >= 59)
    return minutes if minutes <= DAY else None


@lru_cache(4_096)
def span_of(text: str) -> tuple[int, int] | None:
    """The first minute and the end of `17:00-17:30` or `5:00 to 5:30 pm`."""
    first, *others = re.split(r" ?(?:-|~|to) ?", text)
    if len(others) != 1 or (end := minute_of(others[0])) is None:
        return None
    end = closing(end) or DAY
    # In `11:30-12:00 pm` the start has no half of the day, so it is the nearer of the two.
    halves = ("am", "pm") if "m" in others[0] and "m" not in first else ("",)
    starts = [minute_of(first + half) for half in halves]
    start = max((each for each in starts if each is not None and each < end), default=None)
    return None if start is None else (start, end)


def closing(minute: int) -> int:
    """An interval that is written as ending at 00:29 runs to 00:30."""
    return minute + (minute % 5 == 4)


@lru_cache(256)
def zone_named(text: str) -> tzinfo | None:
    text = text.strip().lower()
    if text in _ZONES:
        return _ZONES[text]
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) <= 14:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    known = _zone_names().get(text) if "/" in text else None
    return ZoneInfo(known) if known else None


@lru_cache(1)
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def consecutive_runs(numbers: Iterable[int]) -> Iterator[range]:
    """Each run of consecutive periods, or their indices, in order."""
    for _, run in groupby(enumerate(sorted(numbers)), key=lambda each: each[1] - each[0]):
        members = [number for _, number in run]
        yield range(members[0], members[-1] + 1)
