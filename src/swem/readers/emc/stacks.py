"""A quick way through an offer stack exactly as EMC writes it, since a year has two million steps.

The table reader still reads the title, the header and each period's first step, so it alone
decides what they mean. Anything unusual, and every fault, is left for it to read in full.
"""

import re
from dataclasses import replace
from decimal import Decimal

import polars as pl

from openswem.warehouse.emc_kinds import AMOUNT, OFFER_STACKS, PLACES
from swem.readers.emc.layouts import LAYOUTS
from swem.readers.tables import Sheet, Spelling, Table
from swem.readers.tables.reading import scan_table
from swem.readers.tables.summary import summarise

_LAYOUTS = [layout for layout, kind in LAYOUTS.items() if kind is OFFER_STACKS]
_HEADINGS = (
    "date",
    "period",
    "lowest to highest offer price ($/mwh)",
    "total offer capacity at specified offer price (mw)",
)
_NUMBER = rf"\d{{1,6}}+(?:\.\d{{1,{PLACES}}}+)?+"
_CELLS = (r"\d[\w /-]{5,18}+", r"\d\d?+", f"-?{_NUMBER}", _NUMBER)
_WHEN = ("trading_date", "period")
_AMOUNTS = ("price", "offered_mw")
_SCHEMA = dict.fromkeys(("day", "number", *_AMOUNTS), pl.String)


def _row(cells: tuple[str, ...]) -> str:
    return ",".join(f'(?:{cell}|"{cell}")' for cell in cells) + r"(?:\r?\n|\Z)"


_HEAD = re.compile(r"(?:[^\r\n]{0,200}\r?\n){0,5}?" + _row(tuple(map(re.escape, _HEADINGS))), re.I)
_STEPS = re.compile(rf"(?:{_row(_CELLS)})++[\r\n]*", re.ASCII)


def read_plain_stack(sheet: Sheet, spelling: Spelling | None) -> tuple[Table, pl.DataFrame] | None:
    """The table, for its title, notes and summary, and every step but for its product."""
    head = _HEAD.match(sheet.text)
    if not head or not _STEPS.fullmatch(sheet.text, head.end()):
        return None
    if spelling and spelling.decimal_mark == "comma":
        return None
    body = sheet.text[head.end() :].rstrip().encode()
    steps = pl.read_csv(body, has_header=False, schema=_SCHEMA)
    firsts = steps.unique(["day", "number"], keep="first", maintain_order=True)
    sample = replace(sheet, text=head[0] + firsts.write_csv(include_header=False))
    table = scan_table(sample, _LAYOUTS, spelling)
    if table.faults or table.lines != table.written.lines or len(table.lines) != firsts.height:
        return None
    whens = firsts.select(
        "day", "number", *(pl.Series(n, table.columns[n], OFFER_STACKS.schema[n]) for n in _WHEN)
    )
    steps = steps.join(whens, on=["day", "number"])
    steps = steps.select(*_WHEN, pl.col(_AMOUNTS).cast(AMOUNT)).sort(*_WHEN, "price")
    repeats = pl.all_horizontal(pl.col(n) == pl.col(n).shift() for n in (*_WHEN, "price"))
    if steps.select(repeats.any()).item():
        return None
    for name in _AMOUNTS:  # all that the summary says of them is their mean
        table.columns[name] = [Decimal(steps[name].sum()) / steps.height]
    table.summary = summarise(table, steps.height, (), ())
    return table, steps
