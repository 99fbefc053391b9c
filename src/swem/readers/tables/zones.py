"""The time zone of a table's times, and their place on Singapore's clock."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, tzinfo

from openswem.market.periods import SINGAPORE
from swem.readers.tables.clock import DAY, zone_named
from swem.readers.tables.table import Table
from swem.readers.tables.text import BRACKETED, plain

_OFFSET = SINGAPORE.utcoffset(None)
_ZONE = r"(?<![a-z])((?:utc|gmt)(?: ?[+-] ?\d{1,2}(?::?\d\d)?)?|sgt|singapore time)(?![a-z])"
# Unlike `exported at 03:00 UTC`, these speak of the table's own times.
_DECLARED = re.compile(rf"(?:\b(?:in|are|is|zone|times?|timestamps?) ?[:=]? ?|(?<!\d )\(){_ZONE}")
_OTHER_ZONE = re.compile(r"\b(?!last|next|at\b|slot|text)[a-z]{1,3}t\b|[a-z]{4,}/[a-z_]{4,}")
# Zones that we do not take from a title, as most of their names have several meanings.
_UNCLEAR = re.compile(
    r"\b(?:a?[ecmpw][sd]t|[jkib]st|ces?t|eet|nz[sd]t|hkt|zulu)\b(?!\.? \d{4}\b|\. [a-z])"
    r"|\b(?:eastern|central|pacific|mountain|european|greenwich mean|universal)"
    r"(?: standard| daylight| summer)? time\b|(?<!singapore )\b(?:standard|daylight|summer) time\b"
    r"|\b(?:america|europe|australia|africa|pacific|asia)/(?!singapore|pacific)[a-z_]{4,}"
)
_ADVICE = "leaves the time zone open: give --time-zone, such as UTC or +08:00"


def stated_zone(table: Table, columns: Iterable[str], around: str | None = None) -> tzinfo | None:
    """By a heading such as `Time (UTC)`, else by the user, else by the words around the table.

    With no `around`, only a heading counts.
    """
    given = zone_named(table.spelling.time_zone or "")
    for heading in (plain(table.written.headings.get(name, "")) for name in columns):
        others = [each for part in BRACKETED.findall(heading) for each in _OTHER_ZONE.findall(part)]
        if named := re.findall(_ZONE, heading) or others:
            if not (zone := zone_named(named[0]) or given):
                table.refuse(table.header.line, f"column {heading[:60]!r} {_ADVICE}")
            return zone
    if around is None or given:
        return None if around is None else given
    mentioned = {zone_named(each) for each in re.findall(_ZONE, around)}
    if len(declared := {zone_named(each) for each in _DECLARED.findall(around)}) == 1:
        return declared.pop()
    if mentioned - {SINGAPORE} or _UNCLEAR.search(around):
        table.refuse(table.header.line, f"what is written around the table {_ADVICE}")
    return None


def names_zone(heading: str) -> bool:
    return bool(re.search(_ZONE, plain(heading)))


def parse_zone(cell: str) -> tzinfo:
    if not (zone := zone_named(plain(cell))):
        raise ValueError("is not a time zone, such as UTC, +08:00 or Asia/Singapore")
    return zone


def in_singapore(minute: int, zone: tzinfo | None) -> int:
    """`minute` counts from the midnight before ordinal day 1, on the zone's clock."""
    if zone is None:
        return minute
    moment = datetime.fromordinal(minute // DAY) + timedelta(minutes=minute % DAY)
    return minute + (_OFFSET - (zone.utcoffset(moment) or timedelta())) // timedelta(minutes=1)
