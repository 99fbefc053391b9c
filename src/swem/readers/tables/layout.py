"""The columns that a kind of table has, and how they are recognised in a header."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from swem.readers.tables.text import BRACKETED, clean_cell, heading_key, normalise
from swem.readers.tables.units import UNITS, Unit, stated_unit, unit_key, unit_splits

# Added to the rank of a heading whose unit needs an interval, or which has a word too many.
_CONVERTED, QUALIFIED = 1_000, 2_000


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["number", "date", "moment", "when"] | Callable[[str], object]
    aliases: tuple[str, ...] = ()
    required: bool = False  # the header must have it
    filled: bool = False  # every row must have a value in it
    unit: str = ""  # such as MW, MWh, $/MWh, MW/min or share; amounts are converted to it
    otherwise: Callable[[str], object] | None = None  # reads a cell that is not of its kind
    other_units: tuple[str, ...] = ()  # what a column of units may call a row that is not converted
    gapless: bool = False  # a series that may be left out, but not left blank here and there
    noisy: bool = False  # metered output, such as solar, which reads just below 0 when idle

    @cached_property
    def measure(self) -> Unit | None:
        return UNITS[unit_key(self.unit)] if self.unit else None


class Match(NamedTuple):
    column: Column
    rank: int  # of two headings for one column, the one of the earlier alias is taken
    unit: Unit | None = None  # if it is part of the name, as in `energy_kwh`


TRADING_DATE = Column("trading_date", "date", ("date", "trading day"), required=True, filled=True)
# The regulator's weekly workbook has three demands. The market clears on the first of these.
WEEKLY_DEMANDS = ("nem demand forecast", "nem demand actual", "system demand actual")


def _edge(name: str, *words: str) -> Column:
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
CLOCKS = ("period", "start", "end", "time", "hour")  # in the order in which they are preferred
TIME_COLUMNS = (
    Column("trading_date", "when", (*_DAYS, "delivery date", *_EDGE_DAYS)),
    Column("period", "when", (*_PERIODS, "period number", *_SLOTS)),
    _edge("start", "start", "starting", "beginning", "begin", "from"),
    _edge("end", "end", "ending", "to"),
    Column("time", "when", (*_TIMES, "snapshot", "time of day", "reading date time", "utc")),
    Column("hour", "when"),
    Column("time_zone", str, ("zone", "tz", "utc offset")),
)
_ZONE = re.compile(r"^(?:utc|gmt|sgt|local)|(?:utc|gmt|sgt|local)\d*$")
_QUALIFIER = re.compile(r"^(?:avg|average|mean|metered|actual|interval|half[ -]hourly)[ ._]+")


@dataclass(frozen=True)
class Layout:
    name: str
    columns: tuple[Column, ...]
    label: str = ""  # a cell that the rows of this kind carry, to tell it from its like
    ragged: bool = False  # rows may leave out their last cells, as those typed by hand do
    key: tuple[str, ...] | None = None  # what, beside its time, no two rows may share
    timed: bool = False  # however the file tells time, rows get a trading_date and a period
    wide: str = ""  # the column that may be given as a row a day, with a column an interval
    ignored: tuple[str, ...] = ()  # headings that are known, and of no use here
    additive: bool = False  # a row that repeats another could be a second meter's
    hourly: bool = False  # rows an hour apart each hold for both half hours, with no flag
    advice: str = ""  # for a file whose header is not found

    @cached_property
    def headings(self) -> dict[str, list[Match]]:
        """By key: each name and alias, and each of those without its unit."""
        known: dict[str, list[Match]] = {}
        for column in (*self.columns, *(TIME_COLUMNS if self.timed else ())):
            for rank, heading in enumerate((column.name, *column.aliases)):
                for key, unit, is_whole in _keys_of(heading, column):
                    match = Match(column, 2 * rank + (not is_whole), unit)
                    known.setdefault(key, []).append(match)
        return known

    @cached_property
    def least_columns(self) -> int:
        """How many of its columns a row must name to be taken for its header."""
        return 1 if sum(each.required for each in self.columns) == 1 and not self.timed else 2

    @cached_property
    def recognise(self) -> Callable[[str], Match | None]:
        return lru_cache(1_024)(self._recognise)

    def _recognise(self, heading: str) -> Match | None:
        text, key, splits = _parts(heading[:200])
        if key in self.headings and re.fullmatch(r"[\w ]+", text):
            return self.headings[key][0]
        for stem, unit in splits:
            if found := self._measuring(stem, unit):
                return _stated_in(found, unit)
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
        with suppress(ValueError):  # which is said once the column is read
            stated = stated_unit(" ".join(BRACKETED.findall(text)))
        found = (stated and self._measuring(key, stated, exactly=True)) or self.headings[key][0]
        return _stated_in(found, stated)._replace(unit=found.unit) if stated else found

    def _measuring(self, stem: str, unit: Unit, exactly: bool = False) -> Match | None:
        """Of `capacity_mw` and `capacity_mwh`, the one that the unit is for."""
        measured = [(m, m.column.measure) for m in self.headings.get(stem, ()) if m.column.measure]
        same = (match for match, wanted in measured if wanted.base == unit.base)
        near = (m for m, wanted in measured if stem or unit.fits(wanted, self.timed))
        return next(same, None) or (None if exactly else next(near, None))

    def _numbered(self, headings: Sequence[str]) -> Iterator[str]:
        """`Price, MW, Price, MW` are `Price 1, MW 1, Price 2, MW 2`, if there are such columns."""
        keys = [_parts(heading[:200])[1] for heading in headings]
        counts, seen = Counter(keys), Counter[str]()
        for heading, key in zip(headings, keys, strict=True):
            seen[key] += 1
            is_numbered = counts[key] > 1 and f"{key}2" in self.headings
            yield f"{heading} {seen[key]}" if is_numbered else heading

    def match(self, headings: Sequence[str]) -> dict[int, Match]:
        """The known columns of a header, by their place in it."""
        named = enumerate(self._numbered(headings))
        found = {at: match for at, each in named if each and (match := self.recognise(each))}
        best = dict(sorted(((m.column.name, m.rank) for m in found.values()), reverse=True))
        return {at: match for at, match in found.items() if match.rank == best[match.column.name]}


def _stated_in(match: Match, unit: Unit) -> Match:
    """Of a column of kW and one of kWh, the one that needs no interval is taken."""
    wanted = match.column.measure
    needs_interval = bool(wanted and wanted.base != unit.base)
    return Match(match.column, match.rank + _CONVERTED * needs_interval, unit)


@lru_cache(4_096)
def _parts(heading: str) -> tuple[str, str, list[tuple[str, Unit]]]:
    text = normalise(clean_cell(heading))
    key = heading_key(text)
    return text, key, list(unit_splits(BRACKETED.sub("", text) if key else text))


def _keys_of(heading: str, column: Column) -> Iterator[tuple[str, Unit | None, bool]]:
    key, unit = heading_key(heading), column.measure
    own = unit_key(column.unit)
    if unit and unit.name != "share" and key.endswith(own) and unit.base != "min":
        yield key.removesuffix(own), None, False
        yield key, unit, True
    else:
        yield key, unit if own.startswith("mw") and key.startswith(own) else None, True
