"""Parses times of day, time ranges and the names of time zones.

Times are counted in minutes after midnight. Pass text through `text.normalise` first.
"""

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
    """Return whether rows of this length can be combined or split into whole half hours."""
    if not isinstance(minutes, int) or minutes <= 0:
        return False
    return HALF_HOUR % minutes == 0 or (minutes % HALF_HOUR == 0 and DAY % minutes == 0)


@lru_cache(4_096)
def parse_minute(text: str) -> int | None:
    """Return the minutes after midnight of `17:30`, `1730` or `5:30 pm`.

    Return None for any other text, including a bare number such as `17`.
    """
    match = _TIME.fullmatch(text)
    if not match or not (match[2] or match[4]):
        return None
    hour, minute = int(match[1]), int(match[2] or 0)
    seconds = float((match[3] or "0").replace(",", "."))
    if match[4]:
        if hour > 12 or (hour == 0 and match[4] == "p"):
            return None
        hour = hour % 12 + 12 * (match[4] == "p")
    if minute > 59 or seconds >= 60 or 1 < seconds < 59:  # 00:29:59 is accepted as 00:30
        return None
    minutes = hour * 60 + minute + (seconds >= 59)
    return minutes if minutes <= DAY else None


@lru_cache(4_096)
def parse_time_range(text: str) -> tuple[int, int] | None:
    """Return the start and end minute of a range such as `17:00-17:30` or `5:00 to 5:30 pm`."""
    first, *others = re.split(r" ?(?:-|~|to) ?", text)
    if len(others) != 1 or (end := parse_minute(others[0])) is None:
        return None
    end = exclusive_end(end) or DAY
    # In `11:30-12:00 pm` the start has no am or pm, so choose the one nearer to the end.
    halves = ("am", "pm") if "m" in others[0] and "m" not in first else ("",)
    starts = [parse_minute(first + half) for half in halves]
    start = max((each for each in starts if each is not None and each < end), default=None)
    return None if start is None else (start, end)


def exclusive_end(minute: int) -> int:
    """Turn an inclusive end, such as 00:29, into the exclusive end 00:30."""
    return minute + (minute % 5 == 4)


@lru_cache(256)
def find_zone(text: str) -> tzinfo | None:
    """Return the time zone for text such as `UTC`, `+08:00` or `Asia/Tokyo`, or None."""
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
    """Yield each run of consecutive numbers as a range, in ascending order."""
    for _, run in groupby(enumerate(sorted(numbers)), key=lambda each: each[1] - each[0]):
        members = [number for _, number in run]
        yield range(members[0], members[-1] + 1)
