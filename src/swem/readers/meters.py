"""Meter readings from CSV or Excel: a row a reading, or a row a day with 48 columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import groupby
from typing import Any, Literal

from openswem.faults import BadInput
from openswem.market.events.settlement import MeterSeries, MetersRead
from openswem.market.periods import ALL_PERIODS, PERIODS_PER_DAY
from openswem.market.records import has_places
from swem.readers.files import Source
from swem.readers.tables import (
    PERIOD,
    TRADING_DATE,
    Column,
    Layout,
    Spelling,
    Table,
    cells,
    read_tables,
)

Quantity = Literal["injection", "withdrawal", "associated_load"]
SERIES_PER_EVENT = 1_000
MWH_PLACES = 6
_SYMBOLS: dict[Quantity, str] = {"injection": "ieq", "withdrawal": "weq", "associated_load": "wpq"}
_Days = dict[tuple[date, Quantity, str], list[Decimal | None]]


def _clock(period: int) -> str:
    return f"{period // 2:02}:{period % 2 * 30:02}"


def _period_column(period: int) -> Column:
    start, end = _clock(period - 1), _clock(period)
    spans = f"{start}-{end}", f"{start}-{end.replace('24:', '00:')}"
    headings = str(period), f"{period:02}", f"p{period}", f"p{period:02}", *spans
    return Column(f"period_{period}", "number", headings, required=period == 1, unit="MWh")


_WHOSE = (
    TRADING_DATE,
    Column("facility", cells.name, ("facility name", "facility id")),
    Column("account", cells.name, ("settlement account", "account id")),
    Column("subject", cells.name),
    Column(
        "quantity",
        cells.one_of(
            {w: q for q, symbol in _SYMBOLS.items() for w in (q.replace("_", " "), symbol)}
        ),
        ("type",),
    ),
)
_BY_READING = Layout(
    "meter data",
    (
        *_WHOSE,
        PERIOD,
        Column("mwh", "number", ("energy", "reading"), unit="MWh"),
        *(Column(name, "number", (symbol,), unit="MWh") for name, symbol in _SYMBOLS.items()),
    ),
)
_BY_DAY = Layout("meter data by day", (*_WHOSE, *map(_period_column, ALL_PERIODS)))


@dataclass(frozen=True)
class MeterFile:
    readings: tuple[MetersRead, ...]  # by day; a large day takes several
    notes: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return sum(len(series.mwh) for body in self.readings for series in body.series)


def read_meters(
    source: Source, spelling: Spelling | None = None, *, verified: bool = False
) -> MeterFile:
    """A period without a reading is left out: it is never zero, and erases no earlier reading.

    `verified` vouches for the readings, so that settlement takes them however implausible.
    """
    days: _Days = {}
    tables = read_tables(source, [_BY_READING, _BY_DAY], spelling, lambda t: _collect(t, days))
    if not days:
        raise BadInput(f"{tables[0].source}: there are no readings in it")
    notes = [note for table in tables for note in table.notes]
    if partial := [(key, mwh) for key, mwh in sorted(days.items()) if None in mwh]:
        (day, quantity, subject), mwh = partial[0]
        notes.append(
            f"series with periods missing: {len(partial):,}; the first is {subject}'s {quantity} "
            f"on {day}, from period {mwh.index(None) + 1}"
        )
    return MeterFile(tuple(_bodies(days, verified)), tuple(notes))


def _collect(table: Table, days: _Days) -> None:
    if table.header.layout is _BY_READING and not {"mwh", *_SYMBOLS} & table.columns.keys():
        table.refuse(table.header.line, f"the header lacks mwh, or one of {', '.join(_SYMBOLS)}")
    for line, row in table.rows():
        try:
            for quantity, period, mwh in _readings(row):
                if not has_places(mwh, MWH_PLACES):
                    raise ValueError(f"{mwh} MWh has more than {MWH_PLACES} decimal places")
                subject = _subject(row, quantity)
                key = row["trading_date"], quantity, subject
                day = days.get(key) or days.setdefault(key, [None] * PERIODS_PER_DAY)
                if day[period - 1] is not None and day[period - 1] != mwh:
                    earlier = day[period - 1]
                    raise ValueError(f"{subject} already reads {earlier} MWh in period {period}")
                day[period - 1] = mwh
        except ValueError as error:
            table.refuse(line, str(error))


def _readings(row: dict[str, Any]) -> Iterator[tuple[Quantity, int, Decimal]]:
    if "period" not in row:
        for period in ALL_PERIODS:
            if (mwh := row.get(f"period_{period}")) is not None:
                yield _quantity(row), period, mwh
        return
    if "mwh" in row:
        yield _quantity(row), row["period"], row["mwh"]
    for quantity in _SYMBOLS:
        if quantity in row:
            yield quantity, row["period"], row[quantity]


def _quantity(row: dict[str, Any]) -> Quantity:
    stated: Quantity | None = row.get("quantity")
    if stated is None and ("facility" in row) == ("account" in row):
        raise ValueError("name a facility or an account, or give the quantity, such as injection")
    return stated or ("injection" if "facility" in row else "withdrawal")


def _subject(row: dict[str, Any], quantity: Quantity) -> str:
    register = "facility" if quantity == "injection" else "account"
    subject: str | None = row.get(register, row.get("subject"))
    if subject is None:
        raise ValueError(f"{quantity} is metered by {register}, and none is named")
    return subject


def _bodies(days: _Days, verified: bool) -> Iterator[MetersRead]:
    for day, keys in groupby(sorted(days), key=lambda key: key[0]):
        series = [each for key in keys for each in _stretches(key[1], key[2], days[key], verified)]
        for start in range(0, len(series), SERIES_PER_EVENT):
            yield MetersRead(trading_date=day, series=tuple(series[start:][:SERIES_PER_EVENT]))


def _stretches(
    quantity: Quantity, subject: str, day: list[Decimal | None], verified: bool
) -> Iterator[MeterSeries]:
    first = 1
    for missing, stretch in groupby(day, key=lambda mwh: mwh is None):
        mwh = tuple(stretch)
        if not missing:
            yield MeterSeries(
                quantity=quantity, subject=subject, mwh=mwh, first_period=first, verified=verified
            )
        first += len(mwh)
