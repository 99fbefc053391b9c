"""The columns that a kind of table has, and how they are recognised in a header."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from swem.readers.tables.cells import period, plain, tidy

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_UNIT = re.compile(r"\b[kmg]wh?\b")


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["number", "date"] | Callable[[str], object]
    aliases: tuple[str, ...] = ()
    required: bool = False  # the header must have it
    filled: bool = False  # every row must have a value in it
    unit: str = ""  # such as mw or mwh; a header that states another is refused


@dataclass(frozen=True)
class Layout:
    name: str
    columns: tuple[Column, ...]
    label: str = ""  # a cell that the rows of this kind carry, to tell it from its like
    ragged: bool = False  # rows may leave out their last cells, as those typed by hand do

    @cached_property
    def _by_key(self) -> dict[str, tuple[Column, int]]:
        return {
            heading_key(heading) + ending: (column, rank)
            for column in self.columns
            for rank, heading in reversed(list(enumerate((column.name, *column.aliases))))
            for ending in ("", column.unit)
        }

    def match(self, keys: Sequence[str]) -> dict[int, Column]:
        """The known columns of a header, by their place in it.

        Of two headings for one column, such as Period and Time, the earlier alias is taken.
        """
        found = {index: self._by_key[key] for index, key in enumerate(keys) if key in self._by_key}
        best = dict(sorted(((c.name, rank) for c, rank in found.values()), reverse=True))
        return {index: c for index, (c, rank) in found.items() if rank == best[c.name]}

    def missing(self, found: dict[int, Column]) -> list[str]:
        names = {column.name for column in found.values()}
        return [each.name for each in self.columns if each.required and each.name not in names]


def heading_key(heading: str) -> str:
    """`USEP ($/MWh)`, `usep` and ` Usep ` are one heading."""
    return re.sub(r"[\W_]+", "", _BRACKETED.sub("", plain(tidy(heading[:200]))))


def heading_faults(header: Sequence[str], found: dict[int, Column]) -> list[str]:
    faults, seen = [], set()
    for index, column in found.items():
        heading = tidy(header[index])[:200]
        stated = " ".join(_BRACKETED.findall(plain(heading)))
        if column.unit and (unit := _UNIT.search(stated)) and unit[0] != column.unit:
            expected = column.unit.upper().replace("H", "h")
            faults.append(f"column {heading!r} is in the wrong unit: expected {expected}")
        if column.name in seen:
            faults.append(f"column {heading!r} gives {column.name} a second time")
        seen.add(column.name)
    return faults


TRADING_DATE = Column("trading_date", "date", ("date", "trading day"), required=True, filled=True)
PERIOD = Column(
    "period",
    period,
    ("trading period", "dispatch period", "time period", "time"),
    required=True,
    filled=True,
)
