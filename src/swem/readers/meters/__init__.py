"""Meter readings from CSV or Excel, as the events that the market takes."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Decimal
from itertools import groupby

from openswem.market.events.settlement import MeterSeries, MetersRead
from swem.readers.files import Frame, Source
from swem.readers.meters.layout import Quantity
from swem.readers.meters.readings import Key, read_readings
from swem.readers.meters.sums import Day
from swem.readers.tables import Sheet, Spelling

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
