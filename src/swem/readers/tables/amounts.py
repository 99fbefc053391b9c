"""Parses a table's numeric columns and converts them to their columns' units.

A unit may be stated in the heading, a row of units, a column of units or the cell itself. Failing
those, it comes from the user's `unit` option, and then from the title or footnotes. Units that
disagree are errors.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from pathlib import PurePath
from typing import Any, NamedTuple

from swem.readers.tables.body import Body, Section
from swem.readers.tables.cells import MAX_MAGNITUDE, NO_VALUE, SIGNIFICANT_DIGITS
from swem.readers.tables.clock import HALF_HOUR
from swem.readers.tables.columns import parse_column, refuse_row
from swem.readers.tables.header import unit_of_interval
from swem.readers.tables.layout import Column
from swem.readers.tables.table import Table
from swem.readers.tables.text import (
    BRACKETED,
    clean_cell,
    count_of,
    heading_key,
    normalise,
    quote_cell,
)
from swem.readers.tables.units import Unit, find_unit, stated_unit

_MENTION = re.compile(
    r"(\bin |\( ?|\[ ?|\b(?:units?|uom) ?[:=]? ?|\d ?)?"
    r"((?:(?:s?\$|sgd|cents?|c|¢) ?(?:/|per) ?)?(?<![a-z])(?:[kmg]wh?|wh)\b(?: ?/ ?[a-z]+)?)"
    r"(?=(\W*\d)?)"
)

# A negative value is noise if it is within 1 MW or, if that is more, 2% of the series' peak.
NOISE_MW, NOISE_SHARE = Decimal(1), Decimal("0.02")
_UNIT_HEADING = re.compile(r".*units?|uom|unitofmeasure(?:ment)?")
_WITH_UNIT = re.compile(r"(.*[\d)]) ?([a-z%¢$][a-z%$/ ]*)")
_ROUNDING = Context(prec=SIGNIFICANT_DIGITS)
Units = list[Unit | None]


def unit_from_title(
    table: Table, section: Section, footnotes: str, column: str, wanted: Unit
) -> Unit | None:
    """Return the unit that the title or footnotes give to a column which states none.

    `Readings in kWh` declares the unit. A passing mention of another unit, such as `Contract: 500
    kW` or a sheet named kWh, makes the unit ambiguous, which is an error.
    """
    header = table.header
    names = [table.sheet.name or "", PurePath(table.source).name]
    if header.intervals:  # such as `Total (kWh)`
        names += [cell for at, cell in enumerate(section.headings) if at not in header.intervals]
    declared, mentioned = set[Unit](), set[Unit]()
    for text, may_declare in ((f"{section.title} {footnotes}", True), (" ".join(names), False)):
        for lead, words, figure in _MENTION.findall(normalise(text[:5_000]).replace("_", " ")):
            unit = find_unit(words)
            if unit and unit.fits(wanted, table.layout.timed):
                mentioned.add(unit)
                of_a_figure = lead[:1].isdigit() or (figure and unit.base != wanted.base)
                if may_declare and lead and not of_a_figure:
                    declared.add(unit)
    if len(declared) == 1:
        return declared.pop()
    if mentioned <= {wanted}:
        return next(iter(mentioned), None)
    units = " and ".join(sorted(unit.name for unit in mentioned))
    message = f"{table.heading(column)} has no unit, and the text around the table mentions {units}"
    table.refuse(section.line, f"{message}: give --unit")
    return wanted


class _AmountWithUnit(NamedTuple):
    """A cell that carries its own unit, such as `90%`."""

    amount: Decimal
    unit: Unit


def trim_digits(amount: Decimal) -> Decimal:
    """Round a computed amount to 15 significant digits, and drop its trailing zeros."""
    return Decimal(f"{amount.normalize(_ROUNDING):f}")


@dataclass
class Amounts:
    """Reads the numeric columns of one table.

    `number` parses a cell with the right decimal mark.
    """

    table: Table
    body: Body
    number: Callable[[str], Decimal]

    def read(self, columns: Sequence[Column], minutes: Sequence[int] | None) -> None:
        """Parse and convert the columns, and store them in the table.

        `minutes` is the length of each row's interval, which converts between power and energy.
        """
        table = self.table
        values = {c.name: parse_column(table, c, self._parser(c)) for c in columns}
        measured = {c.name: c.measure for c in columns if c.measure}
        units = {name: self._heading_units(name, wanted) for name, wanted in measured.items()}
        for at in self._unit_columns() if measured else ():
            self._apply_unit_column(at, measured, units, values)
        for name, wanted in measured.items():
            self._note_small_percentages(name, units[name], values[name])
            self._take_from_cells(name, wanted, units[name], values[name])
            self._fill_unstated(name, wanted, units[name], values[name])
            stated = [unit for unit in _distinct(units[name]) if unit]
            table.units[name] = [unit.name for unit in stated]
            if any((unit.base, unit.size) != (wanted.base, wanted.size) for unit in stated):
                values[name] = self._convert(name, wanted, units[name], values[name], minutes)
        for column in columns:
            if column.noisy:
                self._zero_noise(column.name, values[column.name])
        table.columns.update(values)

    def _note_small_percentages(self, name: str, units: Units, values: list[object]) -> None:
        """Note a column of percentages whose values are all at most 1.

        A workbook's 81% becomes 0.81 when it is saved as CSV or loaded into a frame, but its
        heading stays the same.
        """
        if any(unit and unit.name == "%" for unit in _distinct(units)):
            highest = max((each for each in values if isinstance(each, Decimal)), default=0)
            if 0 < highest <= 1:
                self.table.notes.append(
                    f"{highest} under {quote_cell(self.table.heading(name))} was read as"
                    f" {highest}%; if it is a share of 1, write"
                    f" {trim_digits(100 * Decimal(highest))}"
                )

    def _zero_noise(self, name: str, values: list[Any]) -> None:
        """Set values just below zero to 0, because an idle plant draws a little power.

        Larger negative values are left for the range check to report.
        """
        if min(filter(None, values), default=0) >= 0:
            return
        keys = [
            self.table.columns[k] for k in self.table.layout.key or () if k in self.table.columns
        ]
        series = list(zip(*keys, strict=True)) or [()] * len(values)
        peaks: dict[object, Decimal] = {}
        for key, value in zip(series, values, strict=True):
            peaks[key] = max(peaks.get(key, Decimal(0)), value or Decimal(0))
        rows = [
            row
            for row, value in enumerate(values)
            if value and -max(NOISE_MW, NOISE_SHARE * peaks[series[row]]) <= value < 0
        ]
        for row in rows:
            values[row] = Decimal(0)
        if rows:
            self.table.notes.append(
                f"counted {count_of(len(rows), 'reading')} just below zero under"
                f" {quote_cell(self.table.heading(name))} as 0; the first is on"
                f" {self.table.place_of(rows[0])}"
            )

    def _parser(self, column: Column) -> Callable[[str], object]:
        return self._cell if column.unit else self._unitless

    def _cell(self, text: str) -> Decimal | _AmountWithUnit:
        try:
            return self.number(text)
        except ValueError:
            match = _WITH_UNIT.fullmatch(normalise(text))
            if match and (unit := find_unit(match[2])):
                return _AmountWithUnit(self.number(match[1]), unit)
            raise

    def _unitless(self, text: str) -> Decimal:
        return self.number(text[:-1]) / 100 if text.endswith("%") else self.number(text)

    def _fits(self, unit: Unit, wanted: Unit) -> bool:
        return unit.fits(wanted, self.table.layout.timed)

    def _sections(self) -> list[tuple[Section, int]]:
        """Return each section with its number of rows."""
        sections = self.body.sections
        ends = [*(each.first for each in sections[1:]), len(self.body.rows)]
        return [(each, end - each.first) for each, end in zip(sections, ends, strict=True)]

    def _heading_units(self, name: str, wanted: Unit) -> Units:
        """Return the unit that the headings give to each row of a column."""
        header = self.table.header
        places = [at for at, column in header.columns.items() if column.name == name]
        places = places * (len(header.intervals) or 1) or list(header.intervals)
        units: Units = []
        for section, rows in self._sections():
            units += [self._heading_unit(section, at, wanted) for at in places] * rows
        return units

    def _heading_unit(self, section: Section, at: int, wanted: Unit) -> Unit | None:
        """Return the unit that one heading states, and report a unit that is wrong."""
        heading, match = clean_cell(section.headings[at]), section.matches.get(at)
        under = clean_cell(section.units[at]) if section.units else ""
        texts = BRACKETED.findall(normalise(heading)) if match else [unit_of_interval(heading)]
        shown = quote_cell(f"{heading} ({under})" if under.strip("-=: ") else heading)
        try:
            stated = [
                stated_unit(text) for text in (*texts, under) if normalise(text) not in NO_VALUE
            ]
        except ValueError:
            message = f"is in an unknown unit: expected {wanted.name}"
        else:
            named = match.unit if match else None
            found = {unit for unit in (named, *stated) if unit}
            if len(found) > 1:  # `Load share (%)`
                found = {unit for unit in found if unit.name != "share"}
            if wanted.base == "$/MWh":  # `Price ($)` and `price_mwh` each give half of the unit
                found = {unit for unit in found if unit.name not in ("$", "MWh")}
            if len({(unit.base, unit.size) for unit in found}) > 1:
                message = f"states two units, {' and '.join(sorted(u.name for u in found))}"
            elif not all(self._fits(unit, wanted) for unit in found):
                message = f"is in the wrong unit: expected {wanted.name}"
            else:
                return next(iter(found), None)
        self.table.refuse(section.line, f"column {shown} {message}")
        return wanted

    def _unit_columns(self) -> list[int]:
        """Return the positions of the unused columns that hold units, by heading or by content."""
        header, found = self.table.header, []
        for at, cells in self.table.written.unused.items():
            heading = clean_cell(header.cells[at])
            if header.is_ignored(heading):
                continue
            present = {clean_cell(cell) for cell in set(cells)} - {"", "-"}
            units = (find_unit(cell) for cell in present if len(cell) > 1 and len(present) < 20)
            known = any(unit and unit.base in ("MW", "MWh", "$/MWh", "MW/min") for unit in units)
            if present and (known or _UNIT_HEADING.fullmatch(heading_key(heading))):
                found.append(at)
            if at in found and normalise(heading) not in ("unit", "units"):
                self.table.notes.append(f"column {quote_cell(heading)} was read as the units")
        return found

    def _apply_unit_column(
        self,
        at: int,
        measured: dict[str, Unit],
        units: dict[str, Units],
        values: dict[str, list[object]],
    ) -> None:
        """Apply a column of units to the amounts in each row that have no unit and can take it."""
        table = self.table
        heading, cells = clean_cell(table.header.cells[at])[:60], table.written.unused.pop(at)
        known = {cell: find_unit(cell) for cell in set(cells)}
        about = table.layout.recognise(re.sub(r"(?i)units?|uom", "", heading))
        if about and about.column.name in measured:  # such as `price unit`
            measured = {about.column.name: measured[about.column.name]}
        columns = (column for column in table.layout.columns if column.name in measured)
        mixed = next((column for column in columns if column.other_units), None)
        if mixed:
            measured = {mixed.name: measured[mixed.name]}
        for row, (line, cell) in enumerate(zip(table.written.lines, cells, strict=True)):
            if mixed and normalise(cell) in mixed.other_units:
                units[mixed.name][row] = mixed.measure
                continue
            given = [name for name in measured if values[name][row] is not None]
            unstated = [name for name in given if units[name][row] is None]
            unit, message = known[cell], None
            if unit and (fitting := [n for n in unstated if self._fits(unit, measured[n])]):
                for name in fitting:
                    units[name][row] = unit
            elif unit and given and all(units[name][row] != unit for name in given):
                message = f"is not the unit of {', '.join(map(table.heading, given))}"
            elif not unit and normalise(cell) not in NO_VALUE:
                message = "is not a unit that is known; use one such as kWh or MWh"
            elif not unit and unstated:
                message = "gives no unit, but this row needs one"
            if message:
                table.refuse(line, f"{heading}: {quote_cell(cell)} {message}", *given)

    def _take_from_cells(self, name: str, wanted: Unit, units: Units, values: list[object]) -> None:
        if _AmountWithUnit not in set(map(type, values)):
            return
        for row, value in enumerate(values):
            if isinstance(value, _AmountWithUnit):
                values[row] = value.amount
                # A spreadsheet can show 90% under any heading, so that is not a conflict.
                if units[row] not in (None, value.unit) and value.unit.name != "%":
                    refuse_row(self.table, row, name, "is not in the unit stated for it")
                elif not self._fits(value.unit, wanted):
                    message = f"is in the wrong unit: expected {wanted.name}"
                    refuse_row(self.table, row, name, message)
                else:
                    units[row] = value.unit

    def _fill_unstated(self, name: str, wanted: Unit, units: Units, values: list[object]) -> None:
        """Give amounts that still have no unit the user's `unit` option, or the title's unit."""
        if all(_distinct(units)):
            return
        given = find_unit(self.table.options.unit or "")
        each = len(self.table.header.intervals) or 1
        others = [unit for unit in _distinct(units) if unit and unit != wanted and unit.name != "%"]
        for section, count in self._sections():
            rows = range(section.first * each, (section.first + count) * each)
            bare = [row for row in rows if units[row] is None and values[row] is not None]
            if not bare:
                continue
            unit = given if given and self._fits(given, wanted) else None
            unit = unit or unit_from_title(self.table, section, self.body.footnotes, name, wanted)
            if not unit and others:
                message = f"has no unit, but other rows are in {others[0].name}: give --unit"
                refuse_row(self.table, bare[0], name, message)
            for row in bare if unit else ():
                units[row] = unit

    def _convert(
        self,
        name: str,
        wanted: Unit,
        units: Units,
        values: list[Decimal | None],
        minutes: Sequence[int] | None,
    ) -> list[Decimal | None]:
        factors: dict[tuple[int, int], Fraction] = {}
        converted = list(values)
        for row, (value, unit) in enumerate(zip(values, units, strict=True)):
            if value is None or unit is None:
                continue
            length = minutes[row] if minutes else HALF_HOUR
            if (factor := factors.get((id(unit), length))) is None:
                factor = factors[id(unit), length] = unit.factor_to(wanted, length)
            converted[row] = amount = value * factor.numerator / factor.denominator
            if abs(amount) >= MAX_MAGNITUDE:
                converted[row] = None
                refuse_row(
                    self.table, row, name, f"is out of range once converted to {wanted.name}"
                )
        return converted


def _distinct(units: Units) -> Units:
    """Return the distinct units. Comparing by identity is much faster than hashing each one."""
    return list(dict(zip(map(id, units), units, strict=True)).values())
