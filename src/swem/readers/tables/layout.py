"""Describes the columns that a kind of table has, and matches a file's headings to them.

A heading matches a column by its name or an alias, in any letter case, and with or without a unit.
If two headings match the same column, the one with the lower rank is used. A column's own name
ranks first, and then its aliases in order.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from swem.readers.tables.text import BRACKETED, clean_cell, heading_key, normalise
from swem.readers.tables.units import UNITS, Unit, stated_unit, unit_key, unit_splits

# Added to a heading's rank, to make it worse. `_CONVERTED` is for a unit whose conversion needs the
# interval's length, as from MWh to MW. `QUALIFIED` is for a heading with a qualifier such as
# `average`.
_CONVERTED, QUALIFIED = 1_000, 2_000


@dataclass(frozen=True)
class Column:
    """One column that a table may have.

    `kind` is a cell parser from `cells`, or one of four built-in kinds: "number", "date", "moment"
    (a date with an optional time) and "when" (a column that gives a time series row's interval).
    """

    name: str
    kind: Literal["number", "date", "moment", "when"] | Callable[[str], object]
    aliases: tuple[str, ...] = ()
    required: bool = False  # the header row must have this column
    filled: bool = False  # no blanks: every row must have a value
    unit: str = ""  # such as MW, MWh, $/MWh, MW/min or share; amounts are converted to it
    otherwise: Callable[[str], object] | None = None  # parses a cell that `kind` cannot
    other_units: tuple[str, ...] = ()  # labels in a column of units that mean "do not convert"
    gapless: bool = False  # the column is optional, but must have no blanks if it has any values
    noisy: bool = False  # values just below 0 are read as 0, as for solar output at night

    @cached_property
    def measure(self) -> Unit | None:
        """The unit to which this column's amounts are converted, if it has one."""
        return UNITS[unit_key(self.unit)] if self.unit else None

    @property
    def is_summed(self) -> bool:
        """Whether amounts add up over time, as energy and money do, instead of averaging."""
        return self.measure is not None and self.measure.base in ("MWh", "$")


class Match(NamedTuple):
    """The column that a heading names."""

    column: Column
    rank: int  # the lowest wins; an earlier alias ranks lower
    unit: Unit | None = None  # the unit in the heading's name, as in `energy_kwh`


TRADING_DATE = Column("trading_date", "date", ("date", "trading day"), required=True, filled=True)
# The regulator's weekly workbook has three kinds of demand. The market clears on the first.
WEEKLY_DEMANDS = ("nem demand forecast", "nem demand actual", "system demand actual")


def _edge_column(name: str, *words: str) -> Column:
    """Build the column for the start or end of an interval, with all its usual headings."""
    things = ("time", "date time", "timestamp", "interval", "period", "half hour", "hour")
    pairs = [(word, thing) for thing in things for word in words]
    after = [f"{thing} {word}" for word, thing in pairs]
    both = [f"{thing} {word} time" for word, thing in pairs]
    return Column(name, "when", (*words, *map(" ".join, pairs), *after, *both))


_DAYS = ("date", "trading day", "day", "reading date", "read date", "settlement date")
_EDGE_DAYS = ("start date", "from date", "date from", "end date", "to date", "date to")
_SLOTS = ("interval", "half hour", "slot", "half hourly period", "hh", "tp")
_PERIODS = ("trading period", "dispatch period", "time period", "settlement period", "period no")
_TIMES = ("timestamp", "date time", "date and time", "reading time", "read time", "local time")
CLOCK_COLUMNS = ("period", "start", "end", "time", "hour")  # in order of preference
TIME_COLUMNS = (
    Column("trading_date", "when", (*_DAYS, "delivery date", *_EDGE_DAYS)),
    Column("period", "when", (*_PERIODS, "period number", *_SLOTS)),
    _edge_column("start", "start", "starting", "beginning", "begin", "from"),
    _edge_column("end", "end", "ending", "to"),
    Column("time", "when", (*_TIMES, "snapshot", "time of day", "reading date time", "utc")),
    Column("hour", "when"),
    Column("time_zone", str, ("zone", "tz", "utc offset")),
)
_ZONE = re.compile(r"^(?:utc|gmt|sgt|local)|(?:utc|gmt|sgt|local)\d*$")
_QUALIFIER = re.compile(r"^(?:avg|average|mean|metered|actual|interval|half[ -]hourly)[ ._]+")


@dataclass(frozen=True)
class Layout:
    """A kind of table: its columns, and the rules by which its rows are read."""

    name: str
    columns: tuple[Column, ...]
    label: str = ""  # a value in the first row that distinguishes this layout from similar ones
    ragged: bool = False  # rows may omit their last cells, as hand-typed rows do
    key: tuple[str, ...] | None = None  # the columns that, with the time, identify a row
    timed: bool = False  # a time series: each row gets a `trading_date` and a `period`
    # The column whose values may be in wide format, with one column for each interval or day.
    wide: str = ""
    ignored: tuple[str, ...] = ()  # headings to ignore without an error
    # Different meters' rows are summed, so a repeated row could be a second meter's.
    additive: bool = False
    hourly: bool = False  # hourly rows apply to both half hours, without `--interval`
    advice: str = ""  # added to the error when no header row is found

    @cached_property
    def headings(self) -> dict[str, list[Match]]:
        """The possible matches for each heading key: every name and alias, with or without unit."""
        known: dict[str, list[Match]] = {}
        for column in (*self.columns, *(TIME_COLUMNS if self.timed else ())):
            for rank, heading in enumerate((column.name, *column.aliases)):
                for key, unit, is_whole in _keys_of(heading, column):
                    match = Match(column, 2 * rank + (not is_whole), unit)
                    known.setdefault(key, []).append(match)
        return known

    @cached_property
    def min_columns(self) -> int:
        """The number of known columns that a row must name to count as the header row."""
        return 1 if sum(each.required for each in self.columns) == 1 and not self.timed else 2

    @cached_property
    def recognise(self) -> Callable[[str], Match | None]:
        """A cached function that returns the match for one heading, or None."""
        return lru_cache(1_024)(self._recognise)

    def _recognise(self, heading: str) -> Match | None:
        text, key, splits = _parts(heading[:200])
        if key in self.headings and re.fullmatch(r"[\w ]+", text):
            return self.headings[key][0]
        for stem, unit in splits:
            if found := self._match_by_unit(stem, unit):
                return _with_unit(found, unit)
        if not key:
            return None
        if key not in self.headings and (rest := _QUALIFIER.sub("", text)) != text:
            found = self._recognise(rest) if rest else None  # as `Average demand (kW)`
            if found and found.column.unit in ("MW", "MWh"):
                return found._replace(rank=found.rank + QUALIFIED)
        if key not in self.headings:
            zoneless = self.headings.get(_ZONE.sub("", key), ())
            return next((m for m in zoneless if m.column.kind in ("when", "moment")), None)
        stated = None
        with suppress(ValueError):  # an unknown unit is reported when the column is read
            stated = stated_unit(" ".join(BRACKETED.findall(text)))
        found = (stated and self._match_by_unit(key, stated, exactly=True)) or self.headings[key][0]
        return _with_unit(found, stated)._replace(unit=found.unit) if stated else found

    def _match_by_unit(self, stem: str, unit: Unit, exactly: bool = False) -> Match | None:
        """Choose between columns such as `capacity_mw` and `capacity_mwh` by the heading's unit."""
        measured = [(m, m.column.measure) for m in self.headings.get(stem, ()) if m.column.measure]
        same = (match for match, wanted in measured if wanted.base == unit.base)
        near = (m for m, wanted in measured if stem or unit.fits(wanted, self.timed))
        return next(same, None) or (None if exactly else next(near, None))

    def _numbered(self, headings: Sequence[str]) -> Iterator[str]:
        """Number repeated headings, so that `Price, MW, Price, MW` reads as `Price 1, MW 1, ...`.

        This applies only if the layout has such numbered columns.
        """
        keys = [_parts(heading[:200])[1] for heading in headings]
        counts, seen = Counter(keys), Counter[str]()
        for heading, key in zip(headings, keys, strict=True):
            seen[key] += 1
            is_numbered = counts[key] > 1 and f"{key}2" in self.headings
            yield f"{heading} {seen[key]}" if is_numbered else heading

    def match(self, headings: Sequence[str]) -> dict[int, Match]:
        """Return the recognised columns of a header row, by position."""
        named = enumerate(self._numbered(headings))
        found = {at: match for at, each in named if each and (match := self.recognise(each))}
        best = dict(sorted(((m.column.name, m.rank) for m in found.values()), reverse=True))
        return {at: match for at, match in found.items() if match.rank == best[match.column.name]}


def _with_unit(match: Match, unit: Unit) -> Match:
    """Attach a unit to a match.

    A unit whose conversion needs the interval's length, such as MWh for a MW column, ranks worse.
    """
    wanted = match.column.measure
    needs_interval = bool(wanted and wanted.base != unit.base)
    return Match(match.column, match.rank + _CONVERTED * needs_interval, unit)


@lru_cache(4_096)
def _parts(heading: str) -> tuple[str, str, list[tuple[str, Unit]]]:
    """Return a heading's normalised text, its key, and its splits into a name and a unit."""
    text = normalise(clean_cell(heading))
    key = heading_key(text)
    return text, key, list(unit_splits(BRACKETED.sub("", text) if key else text))


def _keys_of(heading: str, column: Column) -> Iterator[tuple[str, Unit | None, bool]]:
    """Yield each key for a heading, with its unit and whether it is the whole heading."""
    key, unit = heading_key(heading), column.measure
    own = unit_key(column.unit)
    if unit and unit.name != "share" and key.endswith(own) and unit.base != "min":
        yield key.removesuffix(own), None, False
        yield key, unit, True
    else:
        yield key, unit if own.startswith("mw") and key.startswith(own) else None, True
