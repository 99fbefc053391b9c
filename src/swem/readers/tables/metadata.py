"""Checks the text that accompanies a table's data: headings, titles, footnotes and unused columns.

That text can give the time zone. It can also show that the data does not mean what it seems to, as
with a scale factor, a foreign currency or a misspelt heading. The signs of this that the module
recognises are reported, usually as errors.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta, tzinfo

from openswem.market.periods import SINGAPORE
from swem.readers.tables import cells
from swem.readers.tables.clock import DAY, find_zone
from swem.readers.tables.header import MAX_COLUMNS, Header
from swem.readers.tables.layout import CLOCK_COLUMNS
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

_SINGAPORE_OFFSET = SINGAPORE.utcoffset(None)
_ZONE = r"(?<![a-z])((?:utc|gmt)(?: ?[+-] ?\d{1,2}(?::?\d\d)?)?|sgt|singapore time)(?![a-z])"
# Phrases that give the zone of the table's own times, unlike `exported at 03:00 UTC`.
_DECLARED_ZONE = re.compile(
    rf"(?:\b(?:in|are|is|zone|times?|timestamps?) ?[:=]? ?|(?<!\d )\(){_ZONE}"
)
_OTHER_ZONE = re.compile(r"\b(?!last|next|at\b|slot|text)[a-z]{1,3}t\b|[a-z]{4,}/[a-z_]{4,}")
# Zones that are not accepted from a title, because most of these names have several meanings.
_UNCLEAR_ZONE = re.compile(
    r"\b(?:a?[ecmpw][sd]t|[jkib]st|ces?t|eet|nz[sd]t|hkt|zulu)\b(?!\.? \d{4}\b|\. [a-z])"
    r"|\b(?:eastern|central|pacific|mountain|european|greenwich mean|universal)"
    r"(?: standard| daylight| summer)? time\b|(?<!singapore )\b(?:standard|daylight|summer) time\b"
    r"|\b(?:america|europe|australia|africa|pacific|asia)/(?!singapore|pacific)[a-z_]{4,}"
)
_ZONE_ADVICE = "does not make the time zone clear: give --time-zone, such as UTC or +08:00"

FOREIGN_MONEY = re.compile(
    r"(?:\b(?:usd|eur|gbp|aud|nzd|myr|jpy|cny|hkd|euros?|us dollars?)\b|\b(?:us|a|nz|hk)\$|[€£¥])"
    r"(?! ?\d)"  # `Brent at USD 80` is not about the table's amounts
)
_SCALE = re.compile(
    r"\bin (?:thousands|millions)\b|(?<!\d)['\u2019]000s?\b|\b000s\b"
    r"|(?<!\w)(?<!\d )[x\u00d7] ?1,?000\b"
    r"|\b(?:multiplier|(?:scal(?:e|ing)|multipl\w+|meter) factor|[cv]t ratio|multipl\w+ by)"
    r"[ :=x]{0,4}(?!1(?:\.0+)?(?![\d.,/:]))\d[\d.,/:]*"
)

MAX_NAMED = 30
_HARMLESS = re.compile(r"notes?|comments?|remarks?|name|code|mode|data|rate|status|totals?|sum|no")
_HARMLESS_IN_BRACKETS = re.compile(
    r"\b(?:[dmyhs]{1,4}|sgt|utc|gmt|start|end|ending|optional|1 ?- ?48|\d+[ -]?min\w*|[+-][\d:]+)\b"
)
_SCALES = re.compile(r".*multiplier|scal(?:e|ing)(?:factor)?|(?:meter|mult)?factor|[cv]tratio")
_RANGE_END = re.compile(
    r"(?:to|end|last|until)(?:trading)?(?:date|day|period)|(?:date|day|period)(?:to|end)"
    r"|(?:valid|effective)?(?:to|until)|expiry(?:date)?"
)
_DIGITS = re.compile(r"\d+")
_PAIR = re.compile(r"(?:band|pair|block|tranche|step|segment)\d+(?:[kmg]w)?")


def stated_zone(
    table: Table, columns: Iterable[str], surrounding_text: str | None = None
) -> tzinfo | None:
    """Return the time zone of the columns, or None if nothing states it.

    A heading such as `Time (UTC)` comes first, then the user's option, and then the title and
    footnotes. If `surrounding_text` is None, only a heading counts.
    """
    given = find_zone(table.options.time_zone or "")
    for heading in (normalise(table.written.headings.get(name, "")) for name in columns):
        others = [each for part in BRACKETED.findall(heading) for each in _OTHER_ZONE.findall(part)]
        if named := re.findall(_ZONE, heading) or others:
            if not (zone := find_zone(named[0]) or given):
                table.refuse(table.header.line, f"column {heading[:60]!r} {_ZONE_ADVICE}")
            return zone
    if surrounding_text is None or given:
        return None if surrounding_text is None else given
    mentioned = {find_zone(each) for each in re.findall(_ZONE, surrounding_text)}
    if len(declared := {find_zone(each) for each in _DECLARED_ZONE.findall(surrounding_text)}) == 1:
        return declared.pop()
    if mentioned - {SINGAPORE} or _UNCLEAR_ZONE.search(surrounding_text):
        table.refuse(table.header.line, f"the text around the table {_ZONE_ADVICE}")
    return None


def names_zone(heading: str) -> bool:
    return bool(re.search(_ZONE, normalise(heading)))


def parse_zone(cell: str) -> tzinfo:
    if not (zone := find_zone(normalise(cell))):
        raise ValueError("is not a time zone, such as UTC, +08:00 or Asia/Singapore")
    return zone


def to_singapore_time(minute: int, zone: tzinfo | None) -> int:
    """Convert a time from `zone` to Singapore time. Both count minutes from ordinal day 0."""
    if zone is None:
        return minute
    moment = datetime.fromordinal(minute // DAY) + timedelta(minutes=minute % DAY)
    return minute + (_SINGAPORE_OFFSET - (zone.utcoffset(moment) or timedelta())) // timedelta(
        minutes=1
    )


def check_surrounding_text(table: Table, surrounding_text: str) -> None:
    """Report a scale factor, foreign currency or foreign time zone that cannot be applied.

    `surrounding_text` is the normalised text of the table's titles and footnotes.
    """
    columns, line = table.header.columns.values(), table.header.line
    bases = {column.measure.base for column in columns if column.measure}
    if (bases or table.header.intervals) and (scale := _SCALE.search(surrounding_text)):
        problem = (
            f"{scale[0]!r}, written around the table, may scale the amounts and is not applied"
        )
        if table.options.unit:
            table.notes.append(problem)
        else:
            table.refuse(
                line,
                f"{problem}: give --unit to confirm that the amounts are in that unit as written",
            )
    if bases & {"$", "$/MWh"} and (money := FOREIGN_MONEY.search(surrounding_text)):
        table.refuse(
            line,
            f"{money[0]!r} is written around the table, but amounts must be in Singapore dollars:"
            " convert them, or remove those words",
        )
    for name in (column.name for column in columns if column.kind in (cells.period, cells.periods)):
        by_clock = any(re.search(r":|[ap]\.?m", each) for each in set(table.written.cells[name]))
        zone = stated_zone(table, [name], surrounding_text if by_clock else None)
        if zone not in (None, SINGAPORE):
            message = f"is in {zone}, but {table.layout.name} must be in Singapore time"
            table.refuse(line, f"column {table.heading(name)!r} {message}")


def check_unused(table: Table) -> None:
    """List the unused columns in a note, and report as errors those that look important."""
    header, ignored = table.header, []
    for at, column in header.columns.items():
        words = " ".join(BRACKETED.findall(normalise(header.cells[at][:200])))
        if not column.unit and re.search(r"\w", _HARMLESS_IN_BRACKETS.sub("", words)):
            table.notes.append(
                f"{quote_cell(header.cells[at])} was read as {column.name}, and the words in its"
                " brackets were ignored"
            )
    for at, texts in table.written.unused.items():
        heading, holds_data = clean_cell(header.cells[at]), any(map(clean_cell, texts))
        if holds_data and not header.is_ignored(heading):
            why = _why_needed(heading, header) or _foreign_currency_error(texts, header)
            if why:
                refuse_unused_column(table, heading, why)
        if heading or holds_data:
            ignored.append(
                quote_cell(heading) if heading else f"column {at + 1}, which has no heading"
            )
    if ignored:
        table.notes.append(
            f"ignored columns: {list_names(list(dict.fromkeys(ignored)), MAX_NAMED)}"
        )


def misspelling_hints(missing: Collection[str], header: Header) -> str:
    """Return hints that name the headings which may be misspellings of the missing columns."""
    others = (
        clean_cell(cell)
        for at, cell in enumerate(header.cells[:MAX_COLUMNS])
        if at not in header.matches
    )
    slips = [(each, name) for each in others if (name := _intended_column(each, header)) in missing]
    return "".join(f" (is {quote_cell(each)} meant for {name}?)" for each, name in slips[:3])


def refuse_unused_column(table: Table, heading: str, why: str) -> None:
    """Report an unused column that looks important, and say how to ignore it."""
    remedy = f"rename it, or ignore it with --ignore-column {quote_cell(heading)}"
    table.refuse(table.header.line, f"column {quote_cell(heading)} {why}; {remedy}")


def _why_needed(heading: str, header: Header) -> str | None:
    """Return why an unused column looks important, or None if it is safe to ignore."""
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
        return "looks like part of a pair, but pairs need headings such as price_1 and mw_1"
    if header.intervals and re.search(r"\d", key):
        return "is not a date or an interval, unlike the columns beside it"
    if re.search(r"\d", key) and not key.isdigit():
        amounts = (k for k, found in layout.headings.items() if found[0].column.kind == "number")
        if _DIGITS.sub("", key) in (_DIGITS.sub("", each) for each in amounts):
            return (
                "looks like another numbered column of amounts, but the table has no column with"
                " that number"
            )
    if name := _intended_column(heading, header):
        return f"is not a known heading (did you mean {name}?)"
    return None


def _foreign_currency_error(cells: Sequence[str], header: Header) -> str | None:
    """Return an error message if an unused column names a foreign currency for the amounts."""
    if any("$" in column.unit for column in header.columns.values()):
        for cell in dict.fromkeys(cells):
            if len(cell) < 12 and FOREIGN_MONEY.fullmatch(normalise(cell)):
                return f"says {quote_cell(cell)}, but amounts must be in Singapore dollars"
    return None


def _intended_column(heading: str, header: Header) -> str | None:
    """Return the absent column of which this heading may be a misspelling, or None."""
    present = {column.name for column in header.columns.values()}
    timed = len(present & {"trading_date", *CLOCK_COLUMNS}) > 1 or bool(header.intervals)
    absent = {
        key: matches[0].column
        for key, matches in header.layout.headings.items()
        if len(key) > 2 and not any(match.column.name in present for match in matches)
        if not (matches[0].column.kind == "when" and (timed or matches[0].rank > 2))
    }
    bare = BRACKETED.sub("", normalise(heading[:200]))
    for key in dict.fromkeys([heading_key(bare), *(stem for stem, _ in unit_splits(bare))]):
        slip = next((known for known in absent if _is_typo(key, known)), None)
        if len(key) > 2 and (near := slip or nearest_name(key, absent, 0.82)):
            return absent[near].name
    parts = re.findall(r"[a-z]+|\d+", bare)[:8]
    runs = {"".join(parts[a:b]) for b in range(len(parts) + 1) for a in range(b)}
    held = (c.name for key, c in absent.items() if key in runs and len(key) > 3 and c.unit)
    return next(held, None)


def _is_typo(key: str, known: str) -> bool:
    """Return whether one letter is wrong, or two letters are swapped."""
    if len(key) != len(known) or (len(key) < 4 and key.isalpha() and sorted(key) != sorted(known)):
        return False
    wrong = sum(a != b for a, b in zip(key, known, strict=True))
    return wrong == 1 or (wrong == 2 and sorted(key) == sorted(known))
