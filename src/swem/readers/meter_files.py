"""The columns of a table of meter readings."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import ROUND_HALF_EVEN, Decimal
from functools import cache, partial
from itertools import groupby
from string import ascii_lowercase
from typing import Any, Literal

from openswem.faults import BadInput
from openswem.market.events.settlement import MeterSeries, MetersRead
from openswem.market.periods import PERIODS_PER_DAY
from swem.readers.files import Frame, Source
from swem.readers.meter_sums import Day, Days, Part, looks_like_register, summed, why_not_summed
from swem.readers.tables import (
    REFUSED,
    Column,
    Layout,
    Sheet,
    Spelling,
    Table,
    cells,
    open_sheets,
    read_tables,
)
from swem.readers.tables.dates import When, parse_when
from swem.readers.tables.metadata import refuse_needed
from swem.readers.tables.reshaping import TWO_METERS
from swem.readers.tables.sheets import MAX_FILE_BYTES, unpacked
from swem.readers.tables.text import count_of, heading_key, is_total_label, normalise

Quantity = Literal["injection", "withdrawal", "associated_load"]
Flow = Quantity | Literal["charge", "discharge"]

_WORDS: dict[Flow, tuple[str, ...]] = {
    "injection": ("ieq", "export", "exported", "generation"),
    "withdrawal": ("weq", "import", "imported"),
    "associated_load": ("wpq",),
    "charge": ("charging", "charged"),
    "discharge": ("discharging", "discharged"),
}
QUANTITIES: dict[Flow, Quantity] = {
    "injection": "injection",
    "withdrawal": "withdrawal",
    "associated_load": "associated_load",
    "charge": "injection",
    "discharge": "injection",
}
_READING = (
    *("energy", "reading", "consumption", "usage", "energy consumption", "energy used", "used"),
    *("electricity", "electricity consumption", "electricity usage", "active energy"),
    *("meter reading", "value", "load", "demand", "power", "active power"),
    *("volume", "quantity"),
)
_ACCOUNT = ("settlement account", "account id", "account no", "account number")
_METER = ("meter id", "meter no", "meter number", "meter name", "meter serial", "serial number")
_PLACE = ("meter serial no", "serial", "serial no", "site", "premises")
METER_COLUMNS = {f"meter_{n}": f"meter {ascii_lowercase[n - 1]}" for n in range(1, 21)}
# What each column of amounts measures. None: whatever its row says.
AMOUNTS: dict[str, Flow | None] = {"mwh": None, **{flow: flow for flow in _WORDS}}
AMOUNTS |= dict.fromkeys(METER_COLUMNS)


def _headings(words: tuple[str, ...]) -> tuple[str, ...]:
    forms = ("{}", "{} energy", "energy {}", "active {}", "active energy {}", "grid {}")
    return tuple(form.format(word) for form in forms for word in words)


_FLOWS = {w: flow for flow, words in _WORDS.items() for w in (flow.replace("_", " "), *words)}
_WHOSE = (
    Column("facility", cells.name, ("facility name", "facility id")),
    Column("account", cells.name, _ACCOUNT),
    Column("subject", cells.name),
    Column("meter", cells.name, (*_METER, *_PLACE)),
    Column("quantity", cells.OneOf(_FLOWS | {"consumption": "withdrawal"}), ("direction", "type")),
)
_COLUMNS = (
    *_WHOSE,
    Column("mwh", "number", _READING, unit="MWh"),
    *(Column(flow, "number", _headings(words), unit="MWh") for flow, words in _WORDS.items()),
    *(Column(name, "number", (other,), unit="MWh") for name, other in METER_COLUMNS.items()),
)


@cache
def layout(consumer: bool) -> Layout:
    """On a consumer's file, a charge is money."""
    columns = tuple(each for each in _COLUMNS if not (consumer and "charge" in each.name))
    key = tuple(column.name for column in _WHOSE)
    return Layout("meter data", columns, key=key, timed=True, wide="mwh", additive=True)


# MERGED: Whether the columns of a table of readings say what is energy, and in which unit.


_MARKET_AMOUNTS = ("energy", "reading", "injection", "withdrawal", "associatedload")
_MARKET_ACCOUNT = ("account", "settlementaccount")
_FIRST_PERIOD = (When(number=1), When(minute=0, until=30))
_ENERGY_HEADING = re.compile(r"(?<![a-z/])(?<!per )[kmg]?wh\b")
_POWER_HEADING = re.compile(r"\b[kmg]?(?:w|va|varh?|vah)\b|\$")


def check_columns(table: Table, consumer: bool) -> None:
    header, refuse = table.header, partial(table.refuse, table.header.line)
    if not (amounts := [name for name in AMOUNTS if name in table.columns]):
        refuse("the header lacks mwh, kwh, injection or withdrawal")
    for name in amounts:
        if lacks_unit(table, name) and not _in_mwh(table, name, consumer):
            what = "the table" if header.intervals else f"column {table.heading(name)!r}"
            refuse(f"{what} has no unit: give --unit, such as kWh or MWh")
    for at, cells in table.written.unused.items():
        heading = header.cells[at]
        if _holds_energy(table, heading) and any(cells) and not header.is_declined(heading):
            refuse_needed(table, heading, "holds energy too, and is not used")
    if "mwh" in amounts and set(amounts) & set(METER_COLUMNS):
        refuse(f"column {table.heading('mwh')!r} may be the sum of the meters beside it")


def _holds_energy(table: Table, heading: str) -> bool:
    words = normalise(heading).replace("_", " ")
    if match := table.layout.recognise(heading):  # a second column of readings
        return match.column.kind == "number" and not _POWER_HEADING.search(words)
    return bool(_ENERGY_HEADING.search(words)) and not re.search(r"total|\bsum|cumul", words)


def lacks_unit(table: Table, name: str) -> bool:
    return not table.units[name] and any(table.columns[name])


def _in_mwh(table: Table, name: str, consumer: bool) -> bool:
    """Whether a column with no unit is in the market's own form. Any other is as likely kWh."""
    if not table.header.intervals:
        key = heading_key(table.heading(name))
        return key in ("ieq", "weq", "wpq") or (key in _MARKET_AMOUNTS and not consumer)
    settled = heading_key(table.written.headings.get("account", "")) in _MARKET_ACCOUNT
    headings = table.header.intervals.values() if table.header.across == "period" else ()
    by_period = any(parse_when(each, None) in _FIRST_PERIOD for each in headings)
    return by_period and (not consumer or (settled and "meter" not in table.columns))


# MERGED: Half-hourly energy from a table of meter readings, with the meters of one subject
# summed.


Key = tuple[date, Quantity, str]
NO_NAME = ""
_A_REGISTER = (
    "the readings from here on creep up as a meter's running total does: give each interval's "
    "energy, which is its reading less the one before. If they are that already, give --interval 30"
)
_READ_ONCE = "readings that another sheet or file also gives were read once"


@dataclass(frozen=True)
class Readings:
    source: str
    days: dict[Key, Day]
    notes: tuple[str, ...]
    summary: str
    unit_stated: bool
    left_out: set[tuple[date, str]]  # each day and account with consumption that was not used

    def named_notes(self) -> list[str]:
        return [f"{self.source}: {note}" for note in self.notes]


@dataclass
class _Meter:
    """One meter's readings, or a battery's charging or discharging, and where each was read."""

    days: Days = field(default_factory=dict)
    places: dict[date, list[tuple[Table, int] | None]] = field(default_factory=dict)

    def store(self, row: dict[str, Any], mwh: Decimal, table: Table, line: int) -> None:
        day, index = row["trading_date"], row["period"] - 1
        if day not in self.days:
            self.days[day], self.places[day] = [None] * PERIODS_PER_DAY, [None] * PERIODS_PER_DAY
        if earlier := self.places[day][index]:
            other, first = earlier
            if self.days[day][index] != mwh or other is table:
                where = other.sheet.place if other.source == table.source else other.where
                fault = f"period {index + 1} of {day} was already read on {where(first)}"
                raise ValueError(f"{fault}; {TWO_METERS}")
            if _READ_ONCE not in table.notes:
                table.notes.append(_READ_ONCE)
        self.days[day][index], self.places[day][index] = mwh, (table, line)


_Meters = dict[tuple[Quantity, str], dict[Part, _Meter]]


def read_readings(
    source: Source | Frame | Sheet | list[Source | Sheet],
    spelling: Spelling | None,
    *,
    consumer: bool = False,
    places: int | None = None,
) -> Readings:
    """A `consumer`'s file need name no account. `places` limits the decimals of an MWh."""
    meters: _Meters = defaultdict(lambda: defaultdict(_Meter))

    def check(table: Table) -> None:
        before = len(table.faults)
        check_columns(table, consumer)
        if len(table.faults) == before:
            _collect(table, meters, consumer, places)

    sheets = _sheets_of(source, spelling) if isinstance(source, list) else source
    tables = read_tables(sheets, [layout(consumer)], spelling, check)
    _check_series(meters, doubts_registers=consumer and not (spelling and spelling.interval))
    files = list(dict.fromkeys(table.source for table in tables))
    notes = [f"{_label(t, tables)}{note}" for t in tables for note in t.notes]
    days, left_out = {}, {each for table in tables for each in _in_part(table)}
    for (quantity, subject), parts in meters.items():
        own = {part: meter.days for part, meter in parts.items()}
        for day, mwh in summed(subject or "the consumer", own, notes).items():
            if any(each is not None for each in mwh):
                days[day, quantity, subject] = mwh
            elif quantity == "withdrawal":  # a meter is missing all day
                left_out.add((day, subject))
    if not days:
        raise BadInput([f"{tables[0].source}: there are no readings in it", *notes])
    summary = "; ".join(f"{_label(table, tables)}{table.summary}" for table in tables)
    stated = not any(lacks_unit(table, name) for table in tables for name in table.units)
    name = files[0] if len(files) == 1 else count_of(len(files), "file")
    return Readings(name, dict(sorted(days.items())), tuple(notes), summary, stated, left_out)


def _check_series(meters: _Meters, *, doubts_registers: bool) -> None:
    """Refuses readings that are sound row by row, but would make a wrong sum.

    Settlement checks a market's readings against each other. A consumer's have no such check, so a
    short series that looks like a running total is refused here.
    """
    faults = []
    accounts = {subject for quantity, subject in meters if quantity == "withdrawal"}
    for (quantity, subject), parts in meters.items():
        names = {name for name, _ in parts}
        for (name, _), meter in parts.items():
            fault = why_not_summed(name, names, meter.days)
            if not fault and doubts_registers and looks_like_register(meter.days):
                fault = _A_REGISTER
            table, line = next(filter(None, next(iter(meter.places.values()))))
            unnamed = (quantity, subject) == ("withdrawal", NO_NAME) and "account" in table.columns
            if unnamed and len(accounts) > 1:
                fault = "names no account, where other rows do"
            if fault:
                faults.append(f"{table.where(line)}: {fault}")
    if faults:
        raise BadInput(faults)


def _sheets_of(sources: list[Source | Sheet], spelling: Spelling | None) -> list[Sheet]:
    sheets, size = [each for each in sources if isinstance(each, Sheet)], 0
    files = (each for each in sources if not isinstance(each, Sheet))
    for file in (each for source in files for each in unpacked(source)):
        if (size := size + len(file.data)) > MAX_FILE_BYTES:
            raise BadInput(f"the readings are larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB")
        sheets += open_sheets(file, spelling)
    if not sheets:
        raise BadInput("give a file of readings")
    return sheets


def _label(table: Table, tables: list[Table]) -> str:
    """What tells a table from the others that were read with it."""
    file = f"{table.source}: " * any(each.source != table.source for each in tables)
    return file + f"sheet {table.sheet.name!r}: " * bool(table.sheet.name and tables[1:])


def _collect(table: Table, meters: _Meters, consumer: bool, places: int | None) -> None:
    amounts = [name for name in AMOUNTS if name in table.columns]
    last_place = Decimal(1).scaleb(-(places or 0))
    for line, row in table.all_rows():
        if "meter" in row and row["meter"] is not REFUSED and is_total_label(row["meter"]):
            fault = "looks like a total, but the others do not sum to it"
            table.refuse(line, f"meter {row['meter']!r} {fault}")
        for name in filter(row.__contains__, amounts):
            mwh, stated = row[name], row.get("quantity")
            if places and mwh is not REFUSED and mwh != mwh.quantize(last_place):
                fault = f"has more than {places} decimal places, and settlement keeps whole"
                table.refuse(line, f"{mwh:f} MWh {fault} watt-hours: give --round")
            if stated is REFUSED:
                continue
            try:
                flow = AMOUNTS[name] or stated or _usual_flow(row, consumer)
                if stated not in (None, flow) and len(amounts) == 1:
                    table.refuse(line, f"the quantity is {stated}, but the reading is under {flow}")
                if flow != QUANTITIES[flow] and mwh < 0:
                    table.refuse(line, f"{flow} is {mwh} MWh: give it unsigned, or as an injection")
                subject = _subject(row, QUANTITIES[flow], consumer)
                if line not in table.faulty:
                    meter = row.get("meter", "") + name * (name in METER_COLUMNS)
                    found = meters[QUANTITIES[flow], subject][meter, flow == "charge"]
                    found.store(row, -mwh if flow == "charge" else mwh, table, line)
            except ValueError as error:
                table.refuse(line, str(error))


def _in_part(table: Table) -> Iterator[tuple[date, str]]:
    """The day and account of each half hour of consumption that the rows cover only in part."""
    for at, names in table.in_part.items():
        row = {name: each[at] for name, each in table.columns.items() if each[at] is not None}
        if any((AMOUNTS[n] or row.get("quantity", "withdrawal")) == "withdrawal" for n in names):
            yield row["trading_date"], _subject(row, "withdrawal", consumer=True)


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


# MERGED: Meter readings from CSV or Excel, as the events that the market takes.


SERIES_PER_EVENT = 1_000
MWH_PLACES = 6
_WATT_HOUR = Decimal(1).scaleb(-MWH_PLACES)


@dataclass(frozen=True)
class MeterFile:
    readings: tuple[MetersRead, ...]  # by day; a large day takes several
    notes: tuple[str, ...] = ()
    summary: str = ""  # what was understood, in one line

    @property
    def count(self) -> int:
        return sum(len(series.mwh) for body in self.readings for series in body.series)


def read_meters(
    source: Source | Frame | Sheet,
    spelling: Spelling | None = None,
    *,
    verified: bool = False,
    rounded: bool = False,
) -> MeterFile:
    """A period without a reading is left out: it is never zero, and erases no earlier reading.

    `verified` vouches for the readings, so that settlement takes them however implausible.
    With `rounded`, a reading finer than a watt-hour is rounded, and not refused.
    """
    found = read_readings(source, spelling, places=None if rounded else MWH_PLACES)
    days, notes = found.days, list(found.notes)
    if rounded:
        days = {key: list(map(_to_watt_hour, mwh)) for key, mwh in days.items()}
        notes += ["readings were rounded to the watt-hour"] * (days != found.days)
    if partial := [(key, mwh) for key, mwh in days.items() if None in mwh]:
        (day, quantity, subject), mwh = partial[0]
        notes.append(
            f"series with periods missing: {len(partial):,}; the first is {subject}'s {quantity} "
            f"on {day}, from period {mwh.index(None) + 1}"
        )
    return MeterFile(tuple(_bodies(days, verified)), tuple(notes), found.summary)


def _to_watt_hour(mwh: Decimal | None) -> Decimal | None:
    return None if mwh is None else mwh.quantize(_WATT_HOUR, ROUND_HALF_EVEN)


def _bodies(days: dict[Key, Day], verified: bool) -> Iterator[MetersRead]:
    for day, keys in groupby(days, key=lambda key: key[0]):
        series = [each for key in keys for each in _stretches(key[1], key[2], days[key], verified)]
        for start in range(0, len(series), SERIES_PER_EVENT):
            yield MetersRead(trading_date=day, series=tuple(series[start:][:SERIES_PER_EVENT]))


def _stretches(quantity: Quantity, subject: str, day: Day, verified: bool) -> Iterator[MeterSeries]:
    first = 1
    for missing, stretch in groupby(day, key=lambda mwh: mwh is None):
        mwh = tuple(stretch)
        if not missing:
            yield MeterSeries(
                quantity=quantity, subject=subject, mwh=mwh, first_period=first, verified=verified
            )
        first += len(mwh)
