"""Reads the tables that give a value for each facility and period: `availability` and `commitment`.

Either may be long, with a row for each facility and period, or wide, with a column for each
facility.
"""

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
ByDay = dict[date, dict[str, list[float | None]]]  # by day and name: a value for each period
ROUNDING_MW = 0.001  # how far a spreadsheet's rounding may exceed the capacity
MAX_NAMED = 8
_PREFIX = "the column of "


@dataclass(frozen=True)
class _ColumnPerFacility(Layout):
    """The layout of a wide table, which has one column for each facility.

    A heading must keep the punctuation of the facility's name, so that `PV-1_1` and `PV-11` stay
    distinct.
    """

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
    """One facility's values in one table: a column, and the facility's rows in it."""

    table: Table
    column: str
    rows: list[int] | range


@dataclass
class PeriodValues:
    """Values by day, name and period, collected for the days on which the market trades."""

    by_day: ByDay = field(default_factory=dict)
    source: str = ""
    unused: set[str] = field(default_factory=set)  # names that have blanks, or rows for other days
    has_errors: bool = False  # an invalid cell looks blank, so gaps are then not reported

    @property
    def names(self) -> set[str]:
        return {name for series in self.by_day.values() for name in series}

    def put(self, day: date, number: int, name: str, value: float) -> bool:
        """Store a value. Return False if the period already had a different one."""
        values = self.by_day.setdefault(day, {}).get(name)
        if values is None:
            values = self.by_day[day][name] = [None] * PERIODS_PER_DAY
        earlier, values[number - 1] = values[number - 1], value
        return earlier in (None, value)

    def gaps(self, name: str, periods: Iterable[Period]) -> list[Period]:
        """Return those of the periods that have no value for the name."""
        days = {day: series.get(name) for day, series in self.by_day.items()}
        return [
            period
            for period in periods
            if (values := days.get(period.trading_date)) is None
            or values[period.number - 1] is None
        ]

    def events(self, kind: type[Series]) -> Iterator[Placed[Series]]:
        """Yield one event body for each day."""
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
    """Return each day's availability.

    In a period with no row, the whole capacity is available.
    """
    periods, collected = list(periods), PeriodValues()
    days = {period.trading_date for period in periods}
    for name, values in _values_by_facility(scanner, "availability", "available_mw"):
        facility = facilities.get(name)
        if facility and facility.kind not in ("generator", "import", "storage"):
            message = (
                f"{name} is a {facility.kind}, but only generators, imports and storage have an"
                " availability"
            )
            values.table.refuse(values.table.lines[values.rows[0]], message)
        elif facility and facility.capability:
            _check_range(scanner, values, name, float(facility.capability.max_mw))
            _collect(collected, values, name, days)
    if warns_of_gaps and not collected.has_errors:
        _warn_of_gaps(scanner, collected, periods)
    return list(collected.events(AvailabilityDeclared))


def read_commitment(scanner: Scanner, days: Iterable[date]) -> PeriodValues:
    """Read the periods in which the user has fixed units on or off."""
    collected, known_days = PeriodValues(), set(days)
    for name, values in _values_by_facility(scanner, "commitment", "on"):
        _collect(collected, values, name, known_days)
    if collected.unused and not collected.names and known_days and not collected.has_errors:
        scanner.findings.warnings.append(
            f"{collected.source}: has no effect, because the market trades from {min(known_days)}"
            f" to {max(known_days)}"
        )
    return collected


def commitment_events(
    scanner: Scanner, collected: PeriodValues, facilities: Mapping[str, Facility]
) -> list[Placed[CommitmentFixed]]:
    """Return the fixed commitments by day, and report any unit that the plan does not schedule."""
    for name in sorted(collected.names & facilities.keys()):
        if facilities[name].kind != "generator" or not facilities[name].costs:
            scanner.findings.faults.append(
                f"{collected.source}: {name} is not a generator with costs or a price of its own,"
                " so no plan starts or stops it; keep it off with a row in outages"
            )
    planned = {name for name, each in facilities.items() if each.kind == "generator" and each.costs}
    kept = {
        day: {n: v for n, v in each.items() if n in planned}
        for day, each in collected.by_day.items()
    }
    collected = replace(collected, by_day={day: each for day, each in kept.items() if each})
    return list(collected.events(CommitmentFixed))


def _values_by_facility(
    scanner: Scanner, table_name: str, value: str
) -> Iterator[tuple[str, _Values]]:
    """Yield each facility's values from a table, in either its long or its wide form."""
    (long,) = layouts.TABLES[table_name].layouts
    template = next(each for each in long.columns if each.name == value)
    known = scanner.known.get("facility")
    if known is None:
        return  # the table of units is unreadable, so no heading can be recognised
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
            remedy = "; rename it, or ignore it with --ignore-column"
            message = (
                f"column {quote_cell(heading)} is not a"
                f" facility{did_you_mean(heading, known)}{remedy}"
            )
            table.refuse(header.line, message)
    names = [name for name in table.columns if name.startswith(_PREFIX)]
    if not names and not table.faults:
        message = "needs a column of facilities and one of values, or a column for each facility"
        table.refuse(header.line, message)
    if table.summary:
        table.summary = (
            f"{table.summary.partition(_PREFIX)[0].rstrip('; ')}; {len(names)} facilities"
        )
    for name in names:
        yield name.removeprefix(_PREFIX), _Values(table, name, range(len(table.lines)))


def _check_range(scanner: Scanner, values: _Values, name: str, capacity_mw: float) -> None:
    table, column = values.table, values.table.columns[values.column]
    given = {row: column[row] for row in values.rows if column[row] is not None}
    peak_mw = float(max(given.values(), default=0))
    if peak_mw > (limit_mw := capacity_mw + ROUNDING_MW):
        first, *others = sorted({table.lines[row] for row, mw in given.items() if mw > limit_mw})
        more = f", here and on {count_of(len(others), 'more line')}" * bool(others)
        message = f"is above {name}'s capacity of {capacity_mw:,g} MW{more}"
        table.refuse_cell(first, values.column, message)
    if 0 < peak_mw <= 1 < capacity_mw / 5:
        scanner.findings.warnings.append(
            f"{table.source}: {name} is never above {peak_mw:g} MW of its {capacity_mw:,g} MW."
            " Availability is in MW, and not a share of the capacity"
        )


def _collect(collected: PeriodValues, values: _Values, name: str, days: set[date]) -> None:
    table = values.table
    collected.source = collected.source or table.source
    collected.has_errors |= bool(table.faults)
    columns: dict[str, list[Any]] = table.columns
    dates, numbers, column = columns["trading_date"], columns["period"], columns[values.column]
    for row in values.rows:
        if (value := column[row]) is None or dates[row] not in days:
            collected.unused.add(name)
        elif not collected.put(dates[row], numbers[row], name, max(float(value), 0.0)):
            period = Period(dates[row], numbers[row])
            table.refuse(
                table.lines[row], f"{name} has another value for {period} elsewhere; keep only one"
            )


def _warn_of_gaps(scanner: Scanner, collected: PeriodValues, periods: list[Period]) -> None:
    """Warn of periods that have no row, because the whole capacity is then available.

    A solar plant with no rows for the night would run all night.
    """
    named = sorted(collected.names | collected.unused)
    gaps = {name: missing for name in named if (missing := collected.gaps(name, periods))}
    if gaps:
        name, missing = next(iter(gaps.items()))
        scanner.findings.warnings.append(
            f"{collected.source}: the whole capacity is taken as available where there is no row,"
            f" for {list_names(list(gaps), MAX_NAMED)}. {name} has none in {len(missing):,}"
            f" periods, from {missing[0]}"
        )
