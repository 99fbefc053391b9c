"""Columns that a layout does not use: noted or, if they look like data that it needs, refused."""

import re
from collections.abc import Collection, Sequence

from swem.readers.tables.caveats import FOREIGN_MONEY
from swem.readers.tables.header import MAX_COLUMNS, Header
from swem.readers.tables.layout import CLOCKS
from swem.readers.tables.table import Table
from swem.readers.tables.text import BRACKETED, heading_key, nearest, plain, quoted, some_of, tidy
from swem.readers.tables.units import unit_splits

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
        words = " ".join(BRACKETED.findall(plain(header.cells[at][:200])))
        if not column.unit and re.search(r"\w", _UNDERSTOOD.sub("", words)):
            table.notes.append(
                f"took {quoted(header.cells[at])} as {column.name}, whatever its brackets say"
            )
    for at, cells in table.written.unused.items():
        heading, holds_data = tidy(header.cells[at]), any(map(tidy, cells))
        doubtful = holds_data and not header.is_declined(heading)
        if doubtful and (fault := _why_needed(heading, header) or _foreign(cells, header)):
            refuse_needed(table, heading, fault)
        if heading or holds_data:
            ignored.append(quoted(heading) if heading else f"column {at + 1}, which has no heading")
    if ignored:
        table.notes.append(f"ignored columns: {some_of(list(dict.fromkeys(ignored)), MAX_NAMED)}")


def slips_for(missing: Collection[str], header: Header) -> str:
    """What to add to a message that the header lacks these columns."""
    others = (
        tidy(cell) for at, cell in enumerate(header.cells[:MAX_COLUMNS]) if at not in header.matches
    )
    slips = [(each, name) for each in others if (name := _meant(each, header)) in missing]
    return "".join(f" (is {quoted(each)} meant for {name}?)" for each, name in slips[:3])


def refuse_needed(table: Table, heading: str, why: str) -> None:
    remedy = f"rename it, or pass it over with --ignore-column {quoted(heading)}"
    table.refuse(table.header.line, f"column {quoted(heading)} {why}; {remedy}")


def _why_needed(heading: str, header: Header) -> str | None:
    key, layout = heading_key(heading), header.layout
    if not key or _HARMLESS.fullmatch(key) or re.search("[km]va", plain(heading)):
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
            if len(cell) < 12 and FOREIGN_MONEY.fullmatch(plain(cell)):
                return f"says {quoted(cell)}, and amounts must be in Singapore dollars"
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
    bare = BRACKETED.sub("", plain(heading[:200]))
    for key in dict.fromkeys([heading_key(bare), *(stem for stem, _ in unit_splits(bare))]):
        slip = next((known for known in absent if _is_slip(key, known)), None)
        if len(key) > 2 and (near := slip or nearest(key, absent, 0.82)):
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
