"""The building blocks with which `layouts` declares a market folder's tables.

A `Field` is a column that also has a description for users and a range of allowed values. Each
`..._field` function takes the column's headings first: its name and then its aliases, separated by
commas.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from swem.readers.tables import Column, Layout, cells

MAX_VALUE = 1_000_000
NameKind = Literal["facility", "node"]  # the kinds of name that one table defines for others


@dataclass(frozen=True)
class Field(Column):
    """A column with its description and its range of allowed values."""

    about: str = ""
    low: float = 0
    high: float = MAX_VALUE
    above_zero: bool = False
    refers_to: NameKind | None = None  # each value must be a name that another table defines


def table_layout(
    rows: str, *columns: Column, key: tuple[str, ...] | None = None, advice: str = ""
) -> Layout:
    """Build the layout of a hand-typed table, whose rows may omit their last columns."""
    return Layout(f"a table of {rows}", columns, key=key, ragged=True, advice=advice)


def series_layout(rows: str, *columns: Column, key: tuple[str, ...], wide: str = "") -> Layout:
    """Build the layout of a time series, which has a row for each half hour or hour."""
    return Layout(f"a table of {rows}", columns, key=key, timed=True, hourly=True, wide=wide)


def make_field(
    headings: str, kind: Literal["number", "date", "moment"] | Callable[[str], object], **more: Any
) -> Field:
    """Build a field. `needed=True` requires the column, with a value in every row."""
    name, *aliases = headings.split(", ")
    if more.pop("needed", False):
        more |= {"required": True, "filled": True}
    return Field(name, kind, tuple(aliases), **more)


def name_field(headings: str, about: str, **more: Any) -> Field:
    return make_field(headings, cells.name, about=about, **more)


def number_field(headings: str, unit: str, about: str, **more: Any) -> Field:
    return make_field(headings, "number", unit=unit, about=about, **more)


def signed_field(headings: str, unit: str, about: str, **more: Any) -> Field:
    """Build a numeric field that may be negative."""
    return number_field(headings, unit, about, low=-MAX_VALUE, **more)


def share_field(headings: str, about: str, **more: Any) -> Field:
    """Build a field for a share from 0 to 1."""
    return number_field(headings, "share", about, high=1, **more)


def choice_field(headings: str, about: str, *words: str) -> Field:
    """Build a field whose value must be one of `words`."""
    return make_field(headings, cells.OneOf({w.replace("_", " "): w for w in words}), about=about)
