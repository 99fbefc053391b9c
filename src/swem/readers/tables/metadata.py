"""The time zone of a table's times, and their place on Singapore's clock."""

import re
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta, tzinfo

from openswem.market.periods import SINGAPORE
from swem.readers.tables import cells
from swem.readers.tables.clock import DAY, zone_named
from swem.readers.tables.header import MAX_COLUMNS, Header
from swem.readers.tables.layout import CLOCKS
from swem.readers.tables.table import Table
from swem.readers.tables.text import (
    BRACKETED,
    clean_cell,
    heading_key,
    list_names,
    nearest_name,
    normalise,
    quote_cell,
)
from swem.readers.tables.units import unit_splits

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
    for heading in (normalise(table.written.headings.get(name, "")) for name in columns):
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
    return bool(re.search(_ZONE, normalise(heading)))


def parse_zone(cell: str) -> tzinfo:
    if not (zone := zone_named(normalise(cell))):
        raise ValueError("is not a time zone, such as UTC, +08:00 or Asia/Singapore")
    return zone


def in_singapore(minute: int, zone: tzinfo | None) -> int:
    """`minute` counts from the midnight before ordinal day 1, on the zone's clock."""
    if zone is None:
        return minute
    moment = datetime.fromordinal(minute // DAY) + timedelta(minutes=minute % DAY)
    return minute + (_OFFSET - (zone.utcoffset(moment) or timedelta())) // timedelta(minutes=1)


# MERGED: Words around a table that change what its amounts or times mean, and that we cannot
# apply.


FOREIGN_MONEY = re.compile(
    r"(?:\b(?:usd|eur|gbp|aud|nzd|myr|jpy|cny|hkd|euros?|us dollars?)\b|\b(?:us|a|nz|hk)\$|[€£¥])"
    r"(?! ?\d)"  # `Brent at USD 80` says nothing of the table
)
_SCALE = re.compile(
    r"\bin (?:thousands|millions)\b|(?<!\d)['\u2019]000s?\b|\b000s\b"
    r"|(?<!\w)(?<!\d )[x\u00d7] ?1,?000\b"
    r"|\b(?:multiplier|(?:scal(?:e|ing)|multipl\w+|meter) factor|[cv]t ratio|multipl\w+ by)"
    r"[ :=x]{0,4}(?!1(?:\.0+)?(?![\d.,/:]))\d[\d.,/:]*"
)


def check_caveats(table: Table, around: str) -> None:
    """`around` is the plain text of its titles and footnotes."""
    columns, line = table.header.columns.values(), table.header.line
    bases = {column.measure.base for column in columns if column.measure}
    if (bases or table.header.intervals) and (scale := _SCALE.search(around)):
        said = f"{scale[0]!r}, written around the table, may scale the amounts and is not applied"
        if table.spelling.unit:
            table.notes.append(said)
        else:
            table.refuse(line, f"{said}: give --unit if they stand in that unit as they are")
    if bases & {"$", "$/MWh"} and (money := FOREIGN_MONEY.search(around)):
        table.refuse(
            line,
            f"{money[0]!r} is written around the table, and amounts must be in Singapore "
            "dollars: convert them, or remove those words",
        )
    for name in (column.name for column in columns if column.kind in (cells.period, cells.periods)):
        by_clock = any(re.search(r":|[ap]\.?m", each) for each in set(table.written.cells[name]))
        zone = stated_zone(table, [name], around if by_clock else None)
        if zone not in (None, SINGAPORE):
            fault = f"is in {zone}, and {table.layout.name} must be in Singapore's time"
            table.refuse(line, f"column {table.heading(name)!r} {fault}")


# MERGED: Columns that a layout does not use: noted or, if they look like data that it needs,
# refused.


MAX_NAMED = 30
_HARMLESS = re.compile(r"notes?|comments?|remarks?|name|code|mode|data|rate|status|totals?|sum|no")
_UNDERSTOOD = re.compile(
    r"\b(?:[dmyhs]{1,4}|sgt|utc|gmt|start|end|ending|optional|1 ?- ?48|\d+[ -]?min\w*|[+-][\d:]+)\b"
)
_SCALES = re.compile(r".*multiplier|scal(?:e|ing)(?:factor)?|(?:meter|mult)?factor|[cv]tratio")
_RANGE_END = re.compile(
    r"(?:to|end|last|until)(?:trading)?(?:date|day|period)|(?:date|day|period)(?:to|end)"
    r"|(?:valid|effective)?(?:to|until)|expiry(?:date)?"
)
_DIGITS = re.compile(r"\d+")
_PAIR = re.compile(r"(?:band|pair|block|tranche|step|segment)\d+(?:[kmg]w)?")


def check_unused(table: Table) -> None:
    header, ignored = table.header, []
    for at, column in header.columns.items():
        words = " ".join(BRACKETED.findall(normalise(header.cells[at][:200])))
        if not column.unit and re.search(r"\w", _UNDERSTOOD.sub("", words)):
            table.notes.append(
                f"took {quote_cell(header.cells[at])} as {column.name}, whatever its brackets say"
            )
    for at, cells in table.written.unused.items():
        heading, holds_data = clean_cell(header.cells[at]), any(map(clean_cell, cells))
        doubtful = holds_data and not header.is_declined(heading)
        if doubtful and (fault := _why_needed(heading, header) or _foreign(cells, header)):
            refuse_needed(table, heading, fault)
        if heading or holds_data:
            ignored.append(
                quote_cell(heading) if heading else f"column {at + 1}, which has no heading"
            )
    if ignored:
        table.notes.append(
            f"ignored columns: {list_names(list(dict.fromkeys(ignored)), MAX_NAMED)}"
        )


def slips_for(missing: Collection[str], header: Header) -> str:
    """What to add to a message that the header lacks these columns."""
    others = (
        clean_cell(cell)
        for at, cell in enumerate(header.cells[:MAX_COLUMNS])
        if at not in header.matches
    )
    slips = [(each, name) for each in others if (name := _meant(each, header)) in missing]
    return "".join(f" (is {quote_cell(each)} meant for {name}?)" for each, name in slips[:3])


def refuse_needed(table: Table, heading: str, why: str) -> None:
    remedy = f"rename it, or pass it over with --ignore-column {quote_cell(heading)}"
    table.refuse(table.header.line, f"column {quote_cell(heading)} {why}; {remedy}")


def _why_needed(heading: str, header: Header) -> str | None:
    key, layout = heading_key(heading), header.layout
    if not key or _HARMLESS.fullmatch(key) or re.search("[km]va", normalise(heading)):
        return None
    if _SCALES.fullmatch(key) and any(column.unit for column in layout.columns):
        return "may scale the amounts, and is not applied"
    if layout.recognise(heading):  # a second name for a column that the header has
        return None
    if _RANGE_END.fullmatch(key) and {"trading_date", "periods"} & {c.name for c in layout.columns}:
        return "may end a range of days or periods, and is not applied"
    if _PAIR.fullmatch(key) and "price1" in layout.headings:
        return "looks like part of a pair, which is headed as price_1 and mw_1 are"
    if header.intervals and re.search(r"\d", key):
        return "is not a date or an interval, as the columns beside it are"
    if re.search(r"\d", key) and not key.isdigit():
        amounts = (k for k, found in layout.headings.items() if found[0].column.kind == "number")
        if _DIGITS.sub("", key) in (_DIGITS.sub("", each) for each in amounts):
            return "looks like one more of the amounts, and there is no room for it"
    if name := _meant(heading, header):
        return f"is not known (did you mean {name}?)"
    return None


def _foreign(cells: Sequence[str], header: Header) -> str | None:
    if any("$" in column.unit for column in header.columns.values()):
        for cell in dict.fromkeys(cells):
            if len(cell) < 12 and FOREIGN_MONEY.fullmatch(normalise(cell)):
                return f"says {quote_cell(cell)}, and amounts must be in Singapore dollars"
    return None


def _meant(heading: str, header: Header) -> str | None:
    """The column, of those that the header lacks, that this heading is a near miss of."""
    present = {column.name for column in header.columns.values()}
    timed = len(present & {"trading_date", *CLOCKS}) > 1 or bool(header.intervals)
    absent = {
        key: matches[0].column
        for key, matches in header.layout.headings.items()
        if len(key) > 2 and not any(match.column.name in present for match in matches)
        if not (matches[0].column.kind == "when" and (timed or matches[0].rank > 2))
    }
    bare = BRACKETED.sub("", normalise(heading[:200]))
    for key in dict.fromkeys([heading_key(bare), *(stem for stem, _ in unit_splits(bare))]):
        slip = next((known for known in absent if _is_slip(key, known)), None)
        if len(key) > 2 and (near := slip or nearest_name(key, absent, 0.82)):
            return absent[near].name
    parts = re.findall(r"[a-z]+|\d+", bare)[:8]
    runs = {"".join(parts[a:b]) for b in range(len(parts) + 1) for a in range(b)}
    held = (c.name for key, c in absent.items() if key in runs and len(key) > 3 and c.unit)
    return next(held, None)


def _is_slip(key: str, known: str) -> bool:
    """One letter is wrong, or two have changed places."""
    if len(key) != len(known) or (len(key) < 4 and key.isalpha() and sorted(key) != sorted(known)):
        return False
    wrong = sum(a != b for a, b in zip(key, known, strict=True))
    return wrong == 1 or (wrong == 2 and sorted(key) == sorted(known))
