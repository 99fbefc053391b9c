"""Defines the retail tariff with which a wholesale bill is compared.

A tariff has either one flat price, or a peak and an off-peak price. This module also parses prices
such as `29.9 cents/kWh`, and peak hours.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import TypeVar

from openswem.faults import BadInput
from openswem.market.periods import PERIODS_PER_DAY, weekday_of
from swem.operating.dates import DayLike, as_day
from swem.readers.tables import cells
from swem.readers.tables.cells import parse_number
from swem.readers.tables.units import find_unit

T = TypeVar("T")
Price = Decimal | float | str
USUAL_PEAK_HOURS = "07:00-23:00"
MIN_BARE_PRICE = 50  # below it, a number without a unit is more likely to be per kWh
_PRICE = re.compile(r"(s?\$)? ?(-?[\d.,]+) ?(.*)")


@dataclass(frozen=True)
class Tariff:
    """A retail tariff, with a flat price or with peak and off-peak prices.

    Each price is a number in $/MWh, or text with a unit, such as `"29.9 cents/kWh"`.

    Attributes
    ----------
    price
        The flat price, or the peak price if `off_peak` is given.
    off_peak
        The price outside the peak.
    peak_hours
        The peak as times, such as `"08:00-20:00"`, or as periods, such as `"p15-p46"`. It may
        cross midnight.
    peak_days
        The days that have a peak, such as `"mon-fri"`. Each period belongs to its own date.

    Raises
    ------
    BadInput
        If a field cannot be read, or a price above 0 and under 50 has no unit.

    Examples
    --------
    >>> tariff = swem.Tariff("28 cents/kWh", off_peak=170, peak_days="mon-fri")
    >>> float(tariff.prices["peak"])
    280.0
    >>> tariff.band("2025-07-04", 20), tariff.band("2025-07-05", 20)  # a Friday and a Saturday
    ('peak', 'off-peak')
    """

    price: Price
    off_peak: Price | None = None
    peak_hours: str = USUAL_PEAK_HOURS
    peak_days: str = "all"

    def __post_init__(self) -> None:
        _ = self.prices, self._peak  # a bad tariff is refused before any file is read
        if self.off_peak is None and (self.peak_hours, self.peak_days) != (USUAL_PEAK_HOURS, "all"):
            raise BadInput("peak hours and days need an off-peak price")

    @cached_property
    def prices(self) -> dict[str, Decimal]:
        """The price of each band in $/MWh, under the keys `flat`, or `peak` and `off-peak`."""
        if self.off_peak is None:
            return {"flat": _read("the tariff", self.price, _price)}
        return {
            "peak": _read("the tariff", self.price, _price),
            "off-peak": _read("the off-peak price", self.off_peak, _price),
        }

    def band(self, day: DayLike, period: int) -> str:
        """Find the price band that applies in a period.

        Parameters
        ----------
        day
            The trading day.
        period
            The period, from 1 to 48.

        Returns
        -------
        str
            `"flat"`, `"peak"` or `"off-peak"`.

        Raises
        ------
        BadInput
            If the day or the period is invalid.
        """
        day = as_day(day)
        if period not in range(1, PERIODS_PER_DAY + 1):
            raise BadInput(f"the period must be 1 to {PERIODS_PER_DAY}, got {period!r}")
        if self.off_peak is None:
            return "flat"
        days, periods = self._peak
        return "peak" if period in periods and weekday_of(day) in days else "off-peak"

    @cached_property
    def _peak(self) -> tuple[frozenset[str], frozenset[int]]:
        return (
            frozenset(_read("the peak days", self.peak_days, cells.weekdays)),
            frozenset(_read("the peak hours", self.peak_hours, _peak_periods)),
        )

    def __str__(self) -> str:
        prices = {band: f"{price:,.2f} $/MWh" for band, price in self.prices.items()}
        if self.off_peak is None:
            return f"a flat tariff of {prices['flat']}"
        days = "every day" if len(self._peak[0]) == 7 else self.peak_days
        return (
            f"a tariff of {prices['peak']} at the peak ({self.peak_hours}, {days}) "
            f"and {prices['off-peak']} off it"
        )


def _read(what: str, given: object, parse: Callable[[str], T]) -> T:
    text = str(given)[:200]
    try:
        return parse(text)
    except ValueError as error:
        raise BadInput(f"{what}: {text!r} {error}") from None


def _peak_periods(text: str) -> tuple[int, ...]:
    written = [int(number) for number in re.findall(r"\d+", text)]
    if written and max(written) <= 24 and not re.search(r"[:pm]|\d{4}", text.lower()):
        first, last = written[0], written[-1]
        raise ValueError(
            f"could be hours or periods: write {first:02}:00-{last:02}:00, or p{first}-p{last}"
        )
    try:
        return cells.periods(text)
    except ValueError as error:
        rule = "; times must be on the half hour, and differ" * (":" in text)
        raise ValueError(f"{error}{rule}") from None


def _price(text: str) -> Decimal:
    match = _PRICE.fullmatch(cells.normalise(text))
    words = f"{match[1] or ''}{match[3]}" if match else ""
    unit = find_unit(words if words.strip("s$") else "$/MWh")
    if not match or not unit or unit.base != "$/MWh" or "," in match[2].partition(".")[2]:
        raise ValueError("is not a price, such as 250, 29.9 cents/kWh or $0.299/kWh")
    price = parse_number(match[2], "point")
    if price < 0:
        raise ValueError("is below zero")
    if not words.strip("s$") and 0 < price < MIN_BARE_PRICE:
        raise ValueError(f"needs its unit: {price} cents/kWh, {price} $/kWh or {price} $/MWh")
    return price * unit.size.numerator / unit.size.denominator
