"""Reads meter data from CSV, Excel or a data frame.

`read_readings` returns half-hourly energy for each facility or account, with its meters summed. It
serves both the market and a consumer's bill, for which no account need be named. `read_meters`
packs the readings into the market's `MetersRead` events.
"""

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
from swem.readers.meter_sums import (
    Day,
    Days,
    Part,
    find_summing_error,
    looks_like_register,
    sum_meters,
)
from swem.readers.tables import (
    REFUSED,
    Column,
    Layout,
    ReadOptions,
    Sheet,
    Table,
    cells,
    open_sheets,
    read_tables,
)
from swem.readers.tables.dates import When, parse_when
from swem.readers.tables.metadata import refuse_unused_column
from swem.readers.tables.reshaping import TWO_METERS_ADVICE
from swem.readers.tables.sheets import MAX_FILE_BYTES, unpack_tables
from swem.readers.tables.text import count_of, heading_key, is_total_label, normalise

Quantity = Literal["injection", "withdrawal", "associated_load"]
Flow = Quantity | Literal["charge", "discharge"]

# Other words that files use for each flow.
_WORDS: dict[Flow, tuple[str, ...]] = {
    "injection": ("ieq", "export", "exported", "generation"),
    "withdrawal": ("weq", "import", "imported"),
    "associated_load": ("wpq",),
    "charge": ("charging", "charged"),
    "discharge": ("discharging", "discharged"),
}
# The market's quantity for each flow. A battery's charging is a negative injection.
QUANTITIES: dict[Flow, Quantity] = {
    "injection": "injection",
    "withdrawal": "withdrawal",
    "associated_load": "associated_load",
    "charge": "injection",
    "discharge": "injection",
}
# The usual headings for a reading, an account and a meter.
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
# The flow that each column of amounts measures. None means that each row gives its own.
AMOUNTS: dict[str, Flow | None] = {"mwh": None, **{flow: flow for flow in _WORDS}}
AMOUNTS |= dict.fromkeys(METER_COLUMNS)

_FLOWS = {w: flow for flow, words in _WORDS.items() for w in (flow.replace("_", " "), *words)}
_KEY_COLUMNS = (
    Column("facility", cells.name, ("facility name", "facility id")),
    Column("account", cells.name, _ACCOUNT),
    Column("subject", cells.name),
    Column("meter", cells.name, (*_METER, *_PLACE)),
    Column("quantity", cells.OneOf(_FLOWS | {"consumption": "withdrawal"}), ("direction", "type")),
)

# Headings by which a table with no unit is recognised as the market's own, and so as MWh.
_MARKET_AMOUNTS = ("energy", "reading", "injection", "withdrawal", "associatedload")
_MARKET_ACCOUNT = ("account", "settlementaccount")
_FIRST_PERIOD = (When(number=1), When(minute=0, until=30))
_ENERGY_HEADING = re.compile(r"(?<![a-z/])(?<!per )[kmg]?wh\b")
_POWER_HEADING = re.compile(r"\b[kmg]?(?:w|va|varh?|vah)\b|\$")

Key = tuple[date, Quantity, str]
NO_NAME = ""
_REGISTER_ERROR = (
    "the readings from here on creep up as a meter's running total does: give each interval's"
    " energy, which is its reading minus the previous one. If they already are, give --interval"
    " 30"
)
_READ_ONCE = "readings that another sheet or file also gives were read once"

SERIES_PER_EVENT = 1_000
MWH_PLACES = 6
_WATT_HOUR = Decimal(1).scaleb(-MWH_PLACES)


def _headings(words: tuple[str, ...]) -> tuple[str, ...]:
    forms = ("{}", "{} energy", "energy {}", "active {}", "active energy {}", "grid {}")
    return tuple(form.format(word) for form in forms for word in words)


_COLUMNS = (
    *_KEY_COLUMNS,
    Column("mwh", "number", _READING, unit="MWh"),
    *(Column(flow, "number", _headings(words), unit="MWh") for flow, words in _WORDS.items()),
    *(Column(name, "number", (other,), unit="MWh") for name, other in METER_COLUMNS.items()),
)


@cache
def meter_layout(consumer: bool) -> Layout:
    """Return the layout of meter data.

    A consumer's layout has no `charge` or `discharge` column, because in a consumer's file a charge
    is an amount of money.
    """
    columns = tuple(each for each in _COLUMNS if not (consumer and "charge" in each.name))
    key = tuple(column.name for column in _KEY_COLUMNS)
    return Layout("meter data", columns, key=key, timed=True, wide="mwh", additive=True)


def _check_columns(table: Table, consumer: bool) -> None:
    """Report a missing unit, and columns of energy that would be ignored or counted twice."""
    header, refuse = table.header, partial(table.refuse, table.header.line)
    if not (amounts := [name for name in AMOUNTS if name in table.columns]):
        refuse("the header lacks mwh, kwh, injection or withdrawal")
    for name in amounts:
        if _lacks_unit(table, name) and not _in_mwh(table, name, consumer):
            what = "the table" if header.intervals else f"column {table.heading(name)!r}"
            refuse(f"{what} has no unit: give --unit, such as kWh or MWh")
    for at, texts in table.written.unused.items():
        heading = header.cells[at]
        if _holds_energy(table, heading) and any(texts) and not header.is_ignored(heading):
            refuse_unused_column(table, heading, "holds energy too, but is not used")
    if "mwh" in amounts and set(amounts) & set(METER_COLUMNS):
        refuse(
            f"column {table.heading('mwh')!r} may be the sum of the meters beside it; remove it or"
            " them"
        )


def _holds_energy(table: Table, heading: str) -> bool:
    words = normalise(heading).replace("_", " ")
    if match := table.layout.recognise(heading):  # a second column of readings
        return match.column.kind == "number" and not _POWER_HEADING.search(words)
    return bool(_ENERGY_HEADING.search(words)) and not re.search(r"total|\bsum|cumul", words)


def _lacks_unit(table: Table, name: str) -> bool:
    return not table.units[name] and any(table.columns[name])


def _in_mwh(table: Table, name: str, consumer: bool) -> bool:
    """Return whether a column with no unit has the market's own headings, and so is in MWh.

    Under other headings, it is as likely to be in kWh.
    """
    if not table.header.intervals:
        key = heading_key(table.heading(name))
        return key in ("ieq", "weq", "wpq") or (key in _MARKET_AMOUNTS and not consumer)
    settled = heading_key(table.written.headings.get("account", "")) in _MARKET_ACCOUNT
    headings = table.header.intervals.values() if table.header.across == "period" else ()
    by_period = any(parse_when(each, None) in _FIRST_PERIOD for each in headings)
    return by_period and (not consumer or (settled and "meter" not in table.columns))


@dataclass(frozen=True)
class Readings:
    """Half-hourly energy in MWh, by day, quantity and subject, with notes on how it was read."""

    source: str
    days: dict[Key, Day]
    notes: tuple[str, ...]
    summary: str
    unit_stated: bool
    left_out: set[tuple[date, str]]  # each day and account for which some consumption was left out

    def named_notes(self) -> list[str]:
        return [f"{self.source}: {note}" for note in self.notes]


@dataclass
class _Meter:
    """The readings of one meter, or of a battery's charging, with the row that gave each."""

    days: Days = field(default_factory=dict)
    places: dict[date, list[tuple[Table, int] | None]] = field(default_factory=dict)

    def store(self, row: dict[str, Any], mwh: Decimal, table: Table, line: int) -> None:
        """Store one reading. Raises ValueError if the period already has a conflicting one."""
        day, index = row["trading_date"], row["period"] - 1
        if day not in self.days:
            self.days[day], self.places[day] = [None] * PERIODS_PER_DAY, [None] * PERIODS_PER_DAY
        if earlier := self.places[day][index]:
            other, first = earlier
            if self.days[day][index] != mwh or other is table:
                where = other.sheet.place if other.source == table.source else other.where
                message = f"period {index + 1} of {day} was already read on {where(first)}"
                raise ValueError(f"{message}; {TWO_METERS_ADVICE}")
            if _READ_ONCE not in table.notes:
                table.notes.append(_READ_ONCE)
        self.days[day][index], self.places[day][index] = mwh, (table, line)


_Meters = dict[tuple[Quantity, str], dict[Part, _Meter]]


def read_readings(
    source: Source | Frame | Sheet | list[Source | Sheet],
    spelling: ReadOptions | None,
    *,
    consumer: bool = False,
    places: int | None = None,
) -> Readings:
    """Read one or more sources of meter data, or raise BadInput with the errors found.

    If `consumer` is true, rows need not name an account. `places` is the most decimal places
    allowed in MWh.
    """
    meters: _Meters = defaultdict(lambda: defaultdict(_Meter))

    def check(table: Table) -> None:
        before = len(table.faults)
        _check_columns(table, consumer)
        if len(table.faults) == before:
            _collect(table, meters, consumer, places)

    sheets = _sheets_of(source, spelling) if isinstance(source, list) else source
    tables = read_tables(sheets, [meter_layout(consumer)], spelling, check)
    _check_series(meters, reject_registers=consumer and not (spelling and spelling.interval))
    files = list(dict.fromkeys(table.source for table in tables))
    notes = [f"{_label(t, tables)}{note}" for t in tables for note in t.notes]
    days, left_out = {}, {each for table in tables for each in _partly_covered(table)}
    for (quantity, subject), parts in meters.items():
        own = {part: meter.days for part, meter in parts.items()}
        for day, mwh in sum_meters(subject or "the consumer", own, notes).items():
            if any(each is not None for each in mwh):
                days[day, quantity, subject] = mwh
            elif quantity == "withdrawal":  # a meter is missing all day
                left_out.add((day, subject))
    if not days:
        raise BadInput([f"{tables[0].source}: there are no readings in the file", *notes])
    summary = "; ".join(f"{_label(table, tables)}{table.summary}" for table in tables)
    stated = not any(_lacks_unit(table, name) for table in tables for name in table.units)
    name = files[0] if len(files) == 1 else count_of(len(files), "file")
    return Readings(name, dict(sorted(days.items())), tuple(notes), summary, stated, left_out)


def _check_series(meters: _Meters, *, reject_registers: bool) -> None:
    """Report series whose rows are each valid, but whose sum would be wrong.

    Settlement checks a market's readings against each other. A consumer's readings get no such
    check, so with `reject_registers` even a short series that looks like a register (a meter's
    running total) is an error.
    """
    faults = []
    accounts = {subject for quantity, subject in meters if quantity == "withdrawal"}
    for (quantity, subject), parts in meters.items():
        names = {name for name, _ in parts}
        for (name, _), meter in parts.items():
            message = find_summing_error(name, names, meter.days)
            if not message and reject_registers and looks_like_register(meter.days):
                message = _REGISTER_ERROR
            table, line = next(filter(None, next(iter(meter.places.values()))))
            unnamed = (quantity, subject) == ("withdrawal", NO_NAME) and "account" in table.columns
            if unnamed and len(accounts) > 1:
                message = "names no account, but other rows do"
            if message:
                faults.append(f"{table.where(line)}: {message}")
    if faults:
        raise BadInput(faults)


def _sheets_of(sources: list[Source | Sheet], spelling: ReadOptions | None) -> list[Sheet]:
    sheets, size = [each for each in sources if isinstance(each, Sheet)], 0
    files = (each for each in sources if not isinstance(each, Sheet))
    for file in (each for source in files for each in unpack_tables(source)):
        if (size := size + len(file.data)) > MAX_FILE_BYTES:
            raise BadInput(f"the readings are larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB")
        sheets += open_sheets(file, spelling)
    if not sheets:
        raise BadInput("give a file of readings")
    return sheets


def _label(table: Table, tables: list[Table]) -> str:
    """Return the file or sheet name that distinguishes a table from the others read with it."""
    file = f"{table.source}: " * any(each.source != table.source for each in tables)
    return file + f"sheet {table.sheet.name!r}: " * bool(table.sheet.name and tables[1:])


def _collect(table: Table, meters: _Meters, consumer: bool, places: int | None) -> None:
    """Add a table's readings to `meters`, recording errors on the table."""
    amounts = [name for name in AMOUNTS if name in table.columns]
    last_place = Decimal(1).scaleb(-(places or 0))
    for line, row in table.all_rows():
        if "meter" in row and row["meter"] is not REFUSED and is_total_label(row["meter"]):
            message = "looks like a total, but the others do not sum to it"
            table.refuse(line, f"meter {row['meter']!r} {message}")
        for name in filter(row.__contains__, amounts):
            mwh, stated = row[name], row.get("quantity")
            if places and mwh is not REFUSED and mwh != mwh.quantize(last_place):
                message = f"has more than {places} decimal places, and settlement keeps whole"
                table.refuse(line, f"{mwh:f} MWh {message} watt-hours: give --round")
            if stated is REFUSED:
                continue
            try:
                flow = AMOUNTS[name] or stated or _usual_flow(row, consumer)
                if stated not in (None, flow) and len(amounts) == 1:
                    table.refuse(line, f"the quantity is {stated}, but the reading is under {flow}")
                if flow != QUANTITIES[flow] and mwh < 0:
                    table.refuse(
                        line, f"{flow} is {mwh} MWh: give it without a sign, or as an injection"
                    )
                subject = _subject(row, QUANTITIES[flow], consumer)
                if line not in table.invalid_cells:
                    meter = row.get("meter", "") + name * (name in METER_COLUMNS)
                    found = meters[QUANTITIES[flow], subject][meter, flow == "charge"]
                    found.store(row, -mwh if flow == "charge" else mwh, table, line)
            except ValueError as error:
                table.refuse(line, str(error))


def _partly_covered(table: Table) -> Iterator[tuple[date, str]]:
    """Yield the day and account of each half hour of consumption that is only partly covered."""
    for at, names in table.partly_covered.items():
        row = {name: each[at] for name, each in table.columns.items() if each[at] is not None}
        if any((AMOUNTS[n] or row.get("quantity", "withdrawal")) == "withdrawal" for n in names):
            yield row["trading_date"], _subject(row, "withdrawal", consumer=True)


def _usual_flow(row: dict[str, Any], consumer: bool) -> Flow:
    """Return the flow of a row that states none: a facility injects, an account withdraws."""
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
        raise ValueError(f"{quantity} is metered by {register}, but the row names none")
    return subject


@dataclass(frozen=True)
class MeterFile:
    """The meter readings that `read_meters` found in a file.

    Attributes
    ----------
    readings
        One `MetersRead` event body for each trading day. A day with over 1,000 series has several.
    notes
        What the reader skipped or assumed.
    summary
        One line that gives the rows, days, unit and total.

    Examples
    --------
    >>> found = swem.read_meters("examples/meters.csv")
    >>> found.count, [series.subject for series in found.readings[0].series]
    (4, ['DURIAN-CCGT1', 'KOPI'])
    """

    readings: tuple[MetersRead, ...]
    notes: tuple[str, ...] = ()
    summary: str = ""

    @property
    def count(self) -> int:
        """The number of half-hourly readings."""
        return sum(len(series.mwh) for body in self.readings for series in body.series)


def read_meters(
    source: Source | Frame | Sheet,
    spelling: ReadOptions | None = None,
    *,
    verified: bool = False,
    rounded: bool = False,
) -> MeterFile:
    """Read meter readings from a CSV or Excel file, or from a data frame.

    Readings are converted to MWh for each half hour. A period with no reading is left out, so it is
    never taken as zero and does not erase an earlier reading.

    Parameters
    ----------
    source
        The path of the file, or a Polars or pandas frame.
    spelling
        `ReadOptions` for a table that is ambiguous.
    verified
        Whether to mark the readings as verified, so that settlement accepts them even if they are
        implausible.
    rounded
        Whether to round readings to the watt-hour. By default a finer reading is an error.

    Returns
    -------
    MeterFile
        The readings, as event bodies that the market accepts, with a summary and notes.

    Raises
    ------
    BadInput
        If the file cannot be read. It lists the errors with their lines, up to 1,000 for each
        sheet.

    Examples
    --------
    A mean of 500 kW over a half hour is 0.25 MWh.

    >>> frame = pl.DataFrame({"date": "2026-03-02", "period": 1, "account": "A", "kW": 500})
    >>> series = swem.read_meters(frame).readings[0].series[0]
    >>> series.quantity, series.mwh
    ('withdrawal', (Decimal('0.25'),))
    """
    found = read_readings(source, spelling, places=None if rounded else MWH_PLACES)
    days, notes = found.days, list(found.notes)
    if rounded:
        days = {key: list(map(_to_watt_hour, mwh)) for key, mwh in days.items()}
        notes += ["readings were rounded to the watt-hour"] * (days != found.days)
    if partial := [(key, mwh) for key, mwh in days.items() if None in mwh]:
        (day, quantity, subject), mwh = partial[0]
        notes.append(
            f"series with periods missing: {len(partial):,}; the first is {subject}'s {quantity}"
            f" on {day}, from period {mwh.index(None) + 1}"
        )
    return MeterFile(tuple(_bodies(days, verified)), tuple(notes), found.summary)


def _to_watt_hour(mwh: Decimal | None) -> Decimal | None:
    return None if mwh is None else mwh.quantize(_WATT_HOUR, ROUND_HALF_EVEN)


def _bodies(days: dict[Key, Day], verified: bool) -> Iterator[MetersRead]:
    for day, keys in groupby(days, key=lambda key: key[0]):
        series = [
            each for key in keys for each in _series_of_day(key[1], key[2], days[key], verified)
        ]
        for start in range(0, len(series), SERIES_PER_EVENT):
            yield MetersRead(trading_date=day, series=tuple(series[start:][:SERIES_PER_EVENT]))


def _series_of_day(
    quantity: Quantity, subject: str, day: Day, verified: bool
) -> Iterator[MeterSeries]:
    """Yield one series for each run of consecutive periods that have readings."""
    first = 1
    for missing, stretch in groupby(day, key=lambda mwh: mwh is None):
        mwh = tuple(stretch)
        if not missing:
            yield MeterSeries(
                quantity=quantity, subject=subject, mwh=mwh, first_period=first, verified=verified
            )
        first += len(mwh)
