"""The tables that give a value for each facility and period: `availability` and `commitment`."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, TypeVar

from openswem.market.events.base import PeriodSeries
from openswem.market.events.fleet import CommitmentFixed
from openswem.market.events.pso import AvailabilityDeclared
from openswem.market.periods import PERIODS_PER_DAY, Period
from swem.readers.folder import layouts
from swem.readers.folder.model import Facility, Placed
from swem.readers.folder.scanning import Scanner
from swem.readers.tables import Layout, Table
from swem.readers.tables.layout import Match
from swem.readers.tables.text import (
    BRACKETED,
    clean_cell,
    count_of,
    did_you_mean,
    list_names,
    normalise,
    quote_cell,
)

Series = TypeVar("Series", bound=PeriodSeries)
ByDay = dict[date, dict[str, list[float | None]]]  # by name, a value for each period of the day
ROUNDING_MW = 0.001  # by which a spreadsheet's figure may exceed the capacity
MAX_NAMED = 8
_PREFIX = "the column of "


@dataclass(frozen=True)
class _ColumnPerFacility(Layout):
    """Headings are matched exactly, as `PV-1_1` and `PV-11` would otherwise be one."""

    @cached_property
    def _by_facility(self) -> dict[str, Match]:
        exact = {each.name.removeprefix(_PREFIX): Match(each, 0) for each in self.columns}
        folded = Counter(map(normalise, exact))
        unique = {normalise(n): match for n, match in exact.items() if folded[normalise(n)] == 1}
        return unique | exact

    def _recognise(self, heading: str) -> Match | None:
        text = clean_cell(heading)
        names = (text, clean_cell(BRACKETED.sub("", text)), text.removesuffix(".0"))
        known = self._by_facility
        found = next(
            (known[n] for each in names for n in (each, normalise(each)) if n in known), None
        )
        return found or super()._recognise(heading)


@dataclass
class _Values:
    """One facility's column, or its rows, in one table."""

    table: Table
    column: str
    rows: list[int] | range


@dataclass
class Reading:
    """What a table of series holds for the market's days."""

    by_day: ByDay = field(default_factory=dict)
    source: str = ""
    unused: set[str] = field(default_factory=set)  # those with blanks, or rows for other days
    has_faults: bool = False  # a refused cell reads as a blank, so gaps then mean nothing

    @property
    def names(self) -> set[str]:
        return {name for series in self.by_day.values() for name in series}

    def put(self, day: date, number: int, name: str, value: float) -> bool:
        """False if the period has another value already."""
        values = self.by_day.setdefault(day, {}).get(name)
        if values is None:
            values = self.by_day[day][name] = [None] * PERIODS_PER_DAY
        earlier, values[number - 1] = values[number - 1], value
        return earlier in (None, value)

    def gaps(self, name: str, periods: Iterable[Period]) -> list[Period]:
        """Those of the periods for which there is no value."""
        days = {day: series.get(name) for day, series in self.by_day.items()}
        return [
            period
            for period in periods
            if (values := days.get(period.trading_date)) is None
            or values[period.number - 1] is None
        ]

    def events(self, kind: type[Series]) -> Iterator[Placed[Series]]:
        for day, series in sorted(self.by_day.items()):
            whole = {name: tuple(series[name]) for name in sorted(series)}
            yield Placed(kind(trading_date=day, series=whole), f"{self.source}: {day}")


def read_availability(
    scanner: Scanner,
    periods: Iterable[Period],
    facilities: Mapping[str, Facility],
    *,
    warns_of_gaps: bool = True,
) -> list[Placed[AvailabilityDeclared]]:
    """Each day's availability. A period with no row has the facility's whole capacity."""
    periods, reading = list(periods), Reading()
    days = {period.trading_date for period in periods}
    for name, values in _each_facility(scanner, "availability", "available_mw"):
        facility = facilities.get(name)
        if facility and facility.kind not in ("generator", "import", "storage"):
            fault = f"{name} is a {facility.kind}, and only supply has an availability"
            values.table.refuse(values.table.lines[values.rows[0]], fault)
        elif facility and facility.capability:
            _check_range(scanner, values, name, float(facility.capability.max_mw))
            _collect(reading, values, name, days)
    if warns_of_gaps and not reading.has_faults:
        _warn_of_gaps(scanner, reading, periods)
    return list(reading.events(AvailabilityDeclared))


def read_commitment(scanner: Scanner, days: Iterable[date]) -> Reading:
    """The periods in which the user has fixed units on or off."""
    reading, known_days = Reading(), set(days)
    for name, values in _each_facility(scanner, "commitment", "on"):
        _collect(reading, values, name, known_days)
    if reading.unused and not reading.names and known_days and not reading.has_faults:
        scanner.findings.warnings.append(
            f"{reading.source}: has no effect, as the market trades from {min(known_days)} to"
            f" {max(known_days)}"
        )
    return reading


def commitment_events(
    scanner: Scanner, reading: Reading, facilities: Mapping[str, Facility]
) -> list[Placed[CommitmentFixed]]:
    for name in sorted(reading.names & facilities.keys()):
        if facilities[name].kind != "generator" or not facilities[name].costs:
            scanner.findings.faults.append(
                f"{reading.source}: {name} is not a generator with costs or a price of its own, so"
                " no plan starts or stops it; keep it off with a row in outages"
            )
    sound = {name for name, each in facilities.items() if each.kind == "generator" and each.costs}
    kept = {
        day: {n: v for n, v in each.items() if n in sound} for day, each in reading.by_day.items()
    }
    reading = replace(reading, by_day={day: each for day, each in kept.items() if each})
    return list(reading.events(CommitmentFixed))


def _each_facility(scanner: Scanner, table_name: str, value: str) -> Iterator[tuple[str, _Values]]:
    """Reads a table in either form: a row for each facility and period, or a column a facility."""
    (long,) = layouts.TABLES[table_name].layouts
    template = next(each for each in long.columns if each.name == value)
    known = scanner.known.get("facility")
    if known is None:
        return  # the table of units is at fault, so no heading could be recognised
    columns = tuple(
        replace(template, name=_PREFIX + name, aliases=(), required=False) for name in known
    )
    wide = _ColumnPerFacility(long.name, columns, key=(), timed=True, hourly=True)
    for sheet in scanner.sheets(table_name):
        table = scanner.scan(sheet, long, wide)
        if not table.lines:
            continue
        if table.layout is long:
            rows: dict[str, list[int]] = {}
            for row, name in enumerate(table.columns.get("facility", ())):
                rows.setdefault(name, []).append(row)
            yield from ((name, _Values(table, value, each)) for name, each in rows.items() if name)
        else:
            yield from _columns_of(table, known)


def _columns_of(table: Table, known: list[str]) -> Iterator[tuple[str, _Values]]:
    header = table.header
    for at, cells in table.written.unused.items():
        heading = clean_cell(header.cells[at])
        is_time = at in header.matches or not heading or header.is_ignored(heading)
        if not is_time and any(cell.strip()[:1].isdigit() for cell in cells):
            remedy = "; --ignore-column passes it over"
            fault = (
                f"column {quote_cell(heading)} is not a"
                f" facility{did_you_mean(heading, known)}{remedy}"
            )
            table.refuse(header.line, fault)
    names = [name for name in table.columns if name.startswith(_PREFIX)]
    if not names and not table.faults:
        fault = "needs a column of facilities and one of values, or a column for each facility"
        table.refuse(header.line, fault)
    if table.summary:
        table.summary = (
            f"{table.summary.partition(_PREFIX)[0].rstrip('; ')}; {len(names)} facilities"
        )
    for name in names:
        yield name.removeprefix(_PREFIX), _Values(table, name, range(len(table.lines)))


def _check_range(scanner: Scanner, values: _Values, name: str, capacity_mw: float) -> None:
    table, column = values.table, values.table.columns[values.column]
    given = {row: column[row] for row in values.rows if column[row] is not None}
    most_mw = float(max(given.values(), default=0))
    if most_mw > (limit_mw := capacity_mw + ROUNDING_MW):
        first, *others = sorted({table.lines[row] for row, mw in given.items() if mw > limit_mw})
        more = f", here and on {count_of(len(others), 'more line')}" * bool(others)
        fault = f"is above {name}'s capacity of {capacity_mw:,g} MW{more}"
        table.refuse_cell(first, values.column, fault)
    if 0 < most_mw <= 1 < capacity_mw / 5:
        scanner.findings.warnings.append(
            f"{table.source}: {name} is never above {most_mw:g} MW of its {capacity_mw:,g} MW."
            " Availability is in MW, and not a share of the capacity"
        )


def _collect(reading: Reading, values: _Values, name: str, days: set[date]) -> None:
    table = values.table
    reading.source = reading.source or table.source
    reading.has_faults |= bool(table.faults)
    columns: dict[str, list[Any]] = table.columns
    dates, numbers, column = columns["trading_date"], columns["period"], columns[values.column]
    for row in values.rows:
        if (value := column[row]) is None or dates[row] not in days:
            reading.unused.add(name)
        elif not reading.put(dates[row], numbers[row], name, max(float(value), 0.0)):
            period = Period(dates[row], numbers[row])
            table.refuse(table.lines[row], f"{name} has another value for {period} elsewhere")


def _warn_of_gaps(scanner: Scanner, reading: Reading, periods: list[Period]) -> None:
    """A solar plant whose night hours were left out would otherwise shine all night, unseen."""
    named = sorted(reading.names | reading.unused)
    gaps = {name: bare for name in named if (bare := reading.gaps(name, periods))}
    if gaps:
        name, bare = next(iter(gaps.items()))
        scanner.findings.warnings.append(
            f"{reading.source}: the whole capacity is taken as available where there is no row, for"
            f" {list_names(list(gaps), MAX_NAMED)}. {name} has none in {len(bare):,} periods,"
            f" from {bare[0]}"
        )
