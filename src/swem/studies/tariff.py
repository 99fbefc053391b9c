"""A retail tariff to compare with: one price, or a peak and an off-peak price."""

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
    """Prices are $/MWh, or text with a unit, such as `29.9 cents/kWh`."""

    price: Price  # at the peak, if there is an off-peak price
    off_peak: Price | None = None
    peak_hours: str = USUAL_PEAK_HOURS  # or periods, such as `15-46`; they may cross midnight
    peak_days: str = "all"  # such as `mon-fri`; a period counts under its own date

    def __post_init__(self) -> None:
        _ = self.prices, self._peak  # a bad tariff is refused before any file is read
        if self.off_peak is None and (self.peak_hours, self.peak_days) != (USUAL_PEAK_HOURS, "all"):
            raise BadInput("peak hours and days need an off-peak price")

    @cached_property
    def prices(self) -> dict[str, Decimal]:
        """$/MWh, by the name of each band."""
        if self.off_peak is None:
            return {"flat": _read("the tariff", self.price, _price)}
        return {
            "peak": _read("the tariff", self.price, _price),
            "off-peak": _read("the off-peak price", self.off_peak, _price),
        }

    def band(self, day: DayLike, period: int) -> str:
        day = as_day(day)
        if period not in range(1, PERIODS_PER_DAY + 1):
            raise BadInput(f"a period is 1 to {PERIODS_PER_DAY}, not {period!r}")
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
