"""Half-hourly energy from a table of meter readings, with the meters of one subject summed."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any

from openswem.faults import BadInput
from openswem.market.periods import PERIODS_PER_DAY
from swem.readers.files import Source, load
from swem.readers.meter_sums import Day, Days, Part, summed, why_not_summed
from swem.readers.reading_layout import (
    AMOUNTS,
    CONSUMER_LAYOUT,
    IN_MWH_UNLESS_SAID,
    LAYOUT,
    METER_COLUMNS,
    QUANTITIES,
    Flow,
    Quantity,
)
from swem.readers.tables import (
    MAX_FILE_BYTES,
    Sheet,
    Spelling,
    Table,
    open_sheets,
    read_sheets,
    read_tables,
)
from swem.readers.tables.archives import unpacked
from swem.readers.tables.text import counted, heading_key, plain, quoted, says_total
from swem.readers.tables.unused import is_declined

Key = tuple[date, Quantity, str]
NO_NAME = ""
_ENERGY_HEADING = re.compile(r"(?<![a-z/])(?<!per )[kmg]?wh\b")
_POWER_HEADING = re.compile(r"\b[kmg]?(?:w|va|varh?|vah)\b|\$")


@dataclass(frozen=True)
class Readings:
    source: str
    days: dict[Key, Day]
    notes: tuple[str, ...]
    summary: str
    unit_stated: bool

    def named_notes(self) -> list[str]:
        return [f"{self.source}: {note}" for note in self.notes]


@dataclass
class _Meter:
    """One meter's readings, or a battery's charging or discharging, and where each was read."""

    days: Days = field(default_factory=dict)
    places: dict[date, list[tuple[Table, int] | None]] = field(default_factory=dict)


_Meters = dict[tuple[Quantity, str], dict[Part, _Meter]]


def read_readings(
    source: Source | Sheet | list[Source],
    spelling: Spelling | None,
    *,
    consumer: bool = False,
    places: int | None = None,
) -> Readings:
    """A `consumer`'s file need name no account. `places` limits the decimals of an MWh."""
    meters: _Meters = defaultdict(dict)
    spelling = spelling or Spelling()

    def check(table: Table) -> None:
        if _has_sound_columns(table, spelling, consumer):
            _collect(table, meters, consumer, places)

    layouts = [CONSUMER_LAYOUT if consumer else LAYOUT]
    if isinstance(source, list):
        tables = read_sheets(_sheets_of(source, spelling), layouts, spelling, check)
    else:
        tables = read_tables(source, layouts, spelling, check)
    _check_series(meters)
    files = list(dict.fromkeys(table.source for table in tables))
    notes = [f"{_label(t, tables)}{note}" for t in tables for note in t.notes]
    days = {
        (day, quantity, subject): mwh
        for (quantity, subject), parts in meters.items()
        for day, mwh in summed(
            subject or "the consumer", {p: m.days for p, m in parts.items()}, notes
        ).items()
        if any(each is not None for each in mwh)
    }
    if not days:
        raise BadInput([f"{tables[0].source}: there are no readings in it", *notes])
    summary = "; ".join(f"{_label(table, tables)}{table.summary}" for table in tables)
    stated = all(
        units or not any(table.columns[name])
        for table in tables
        for name, units in table.units.items()
    )
    name = files[0] if len(files) == 1 else counted(len(files), "file")
    return Readings(name, dict(sorted(days.items())), tuple(notes), summary, stated)


def _check_series(meters: _Meters) -> None:
    """Refuses readings that are sound row by row, but would make a wrong sum."""
    faults = []
    accounts = {subject for quantity, subject in meters if quantity == "withdrawal"}
    for (quantity, subject), parts in meters.items():
        names = {name for name, _ in parts}
        for (name, _), meter in parts.items():
            fault = why_not_summed(name, names, meter.days)
            table, line = next(filter(None, next(iter(meter.places.values()))))
            unnamed = (quantity, subject) == ("withdrawal", NO_NAME) and "account" in table.columns
            if unnamed and len(accounts) > 1:
                fault = "names no account, where other rows do"
            if fault:
                faults.append(f"{table.where(line)}: {fault}")
    if faults:
        raise BadInput(faults)


def _sheets_of(sources: list[Source], spelling: Spelling) -> list[Sheet]:
    sheets, size = [], 0
    for upload in (load(source, MAX_FILE_BYTES) for source in sources):
        try:
            files = list(unpacked(upload, MAX_FILE_BYTES))
        except BadInput as error:
            raise error.within(upload.name) from None
        size += sum(len(file.data) for file in files)
        if size > MAX_FILE_BYTES:
            raise BadInput(f"the readings are larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB")
        sheets += [sheet for file in files for sheet in open_sheets(file, spelling)]
    if not sheets:
        raise BadInput("give a file of readings")
    return sheets


def _label(table: Table, tables: list[Table]) -> str:
    """What tells a table from the others that were read with it."""
    file = f"{table.source}: " * any(each.source != table.source for each in tables)
    return file + f"sheet {table.sheet.name!r}: " * bool(table.sheet.name and tables[1:])


def _has_sound_columns(table: Table, spelling: Spelling, consumer: bool) -> bool:
    header, faults = table.header, []
    if not (amounts := [name for name in AMOUNTS if name in table.columns]):
        faults.append("the header lacks mwh, kwh, injection or withdrawal")
    for name in amounts:
        key = heading_key(table.heading(name))
        usual = header.intervals or key in ("ieq", "weq", "wpq")
        usual = usual or (key in IN_MWH_UNLESS_SAID and not consumer)
        if not table.units[name] and not usual and any(table.columns[name]):
            faults.append(f"column {table.heading(name)!r} has no unit: give --unit, such as kWh")
    for at, cells in table.written.unused.items():
        heading = plain(header.cells[at]).replace("_", " ")
        energy = bool(_ENERGY_HEADING.search(heading)) and not re.search(
            r"total|\bsum|cumul", heading
        )
        if match := table.layout.recognise(header.cells[at]):  # a second column of readings
            energy = match.column.kind == "number" and not _POWER_HEADING.search(heading)
        if energy and any(cells) and not is_declined(header.cells[at], header, spelling):
            shown = quoted(header.cells[at])
            faults.append(
                f"column {shown} holds energy too, and is not used; rename it, or pass it over "
                f"with --ignore-column {shown}"
            )
    if "mwh" in amounts and set(amounts) & set(METER_COLUMNS):
        faults.append(f"column {table.heading('mwh')!r} may be the sum of the meters beside it")
    for fault in faults:
        table.refuse(header.line, fault)
    return not faults


def _collect(table: Table, meters: _Meters, consumer: bool, places: int | None) -> None:
    amounts = [name for name in AMOUNTS if name in table.columns]
    last_place = Decimal(1).scaleb(-(places or 0))
    for line, row in table.rows():
        try:
            for flow, meter, mwh in _readings(row, amounts, consumer):
                if places and mwh != mwh.quantize(last_place):
                    raise ValueError(
                        f"{mwh:f} MWh has more than {places} decimal places, and settlement keeps "
                        "whole watt-hours: give --round"
                    )
                quantity = QUANTITIES[flow]
                if flow != quantity and mwh < 0:
                    raise ValueError(f"{flow} is {mwh} MWh: give it unsigned, or as an injection")
                subject = _subject(row, quantity, consumer)
                parts, part = meters[quantity, subject], (meter, flow == "charge")
                found = parts.get(part) or parts.setdefault(part, _Meter())
                _store(found, row, -mwh if flow == "charge" else mwh, (table, line))
        except ValueError as error:
            table.refuse(line, str(error))


def _readings(
    row: dict[str, Any], amounts: list[str], consumer: bool
) -> Iterator[tuple[Flow, str, Decimal]]:
    if says_total(row.get("meter", "")):
        raise ValueError(
            f"meter {row['meter']!r} looks like a total, but the others do not sum to it"
        )
    for name in amounts:
        if name in row:
            flow, stated = AMOUNTS[name], row.get("quantity")
            if flow and stated not in (None, flow) and len(amounts) == 1:
                raise ValueError(f"the quantity is {stated}, but the reading is under {flow}")
            meter = row.get("meter", "") + name * (name in METER_COLUMNS)
            yield flow or stated or _usual_flow(row, consumer), meter, row[name]


def _usual_flow(row: dict[str, Any], consumer: bool) -> Flow:
    if consumer and ("account" in row or "facility" not in row):
        return "withdrawal"
    if ("facility" in row) == ("account" in row):
        raise ValueError("name a facility or an account, or give the quantity, such as injection")
    return "injection" if "facility" in row else "withdrawal"


def _subject(row: dict[str, Any], quantity: Quantity, consumer: bool) -> str:
    register = "facility" if quantity == "injection" else "account"
    subject: str | None = row.get(register, row.get("subject"))
    if subject is None and consumer:
        return str(row.get("account", NO_NAME))
    if subject is None:
        raise ValueError(f"{quantity} is metered by {register}, and none is named")
    return subject


def _store(meter: _Meter, row: dict[str, Any], mwh: Decimal, place: tuple[Table, int]) -> None:
    day, index = row["trading_date"], row["period"] - 1
    if day not in meter.days:
        meter.days[day], meter.places[day] = [None] * PERIODS_PER_DAY, [None] * PERIODS_PER_DAY
    if earlier := meter.places[day][index]:
        table, line = earlier
        where = table.sheet.place(line) if table.source == place[0].source else table.where(line)
        if meter.days[day][index] != mwh or table is place[0]:
            raise ValueError(
                f"period {index + 1} of {day} was already read on {where}; if they are two meters, "
                "name each in a column `meter`"
            )
        if (note := "readings that another sheet or file also gives were read once") not in place[
            0
        ].notes:
            place[0].notes.append(note)
    meter.days[day][index], meter.places[day][index] = mwh, place
