"""What all events share."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from typing import Annotated, ClassVar, Literal

from msgspec import Meta

from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.records import Megawatts, Name, PeriodNumber, Tagged, has_places

Channel = Literal["offers", "bids", "pso", "metering", "operator", "clock", "results"]
Register = Literal["participant", "account", "facility", "node", "line"]
Reference = tuple[Register, str]


class Body(Tagged, frozen=True, kw_only=True):
    """What happened. The fold accepts a body only on its own channel."""

    channel: ClassVar[Channel]

    def references(self) -> Iterable[Reference]:
        """The registered things that it names. The fold rejects it if one is unknown."""
        return ()

    def errors(self) -> Iterable[str]:
        """What is wrong with it, whatever the market's state."""
        return ()

    def faults(self) -> Iterable[str]:
        return self.errors()


class Dated(Body, frozen=True, kw_only=True):
    """Standing data: in force from a trading day until a later record takes over."""

    effective_from: date


class Spanning(Body, frozen=True, kw_only=True):
    """Holds from `first` to `last` inclusive, or until further notice. The latest word wins."""

    first: Period
    last: Period | None = None

    def covers(self, period: Period) -> bool:
        return self.first <= period and (self.last is None or period <= self.last)

    @property
    def is_return(self) -> bool:
        """Back in service until further notice, which leaves later planned work standing."""
        return False

    @property
    def is_planned(self) -> bool:
        return False

    @property
    def is_outage(self) -> bool:
        return False

    @property
    def yields_to_outage(self) -> bool:
        return False

    def errors(self) -> Iterator[str]:
        if self.last is not None and self.last < self.first:
            yield f"last: {self.last} is before the first, {self.first}"


class PeriodSeries(Body, frozen=True, kw_only=True):
    """Values by name, for consecutive periods of one day. A null withdraws an earlier value."""

    trading_date: date
    first_period: PeriodNumber = 1
    series: dict[Name, Annotated[tuple[Megawatts | None, ...], Meta(min_length=1, max_length=48)]]

    @property
    def first(self) -> Period:
        return Period(self.trading_date, self.first_period)

    @property
    def last(self) -> Period:
        return self.first + (max(map(len, self.series.values()), default=1) - 1)

    def merge_into(self, by_period: dict[int, dict[str, float]]) -> None:
        """Updates values that are kept by period index, and then by name."""
        first = self.first.index
        for name, values in self.series.items():
            for index, value in enumerate(values, first):
                if value is None:
                    by_period.get(index, {}).pop(name, None)
                else:
                    by_period.setdefault(index, {})[name] = value

    def errors(self) -> Iterator[str]:
        if not self.series:
            yield "series: is empty"
        for name, values in self.series.items():
            if self.first_period + len(values) - 1 > PERIODS_PER_DAY:
                yield f"series: {name} runs past period 48"


def references_to(register: Register, names: Iterable[str]) -> list[Reference]:
    return [(register, name) for name in names]


def shares_errors(field: str, shares: Iterable[float]) -> Iterator[str]:
    total = sum(shares)
    if abs(total - 1) > 1e-6:
        yield f"{field}: the shares sum to {total:.7g}, not 1"


def amount_errors(
    field: str, amounts: Iterable[Decimal | None], low: Decimal | int, high: Decimal, places: int
) -> Iterator[str]:
    """Settlement keeps each amount exactly, so one with more decimal places is refused."""
    for amount in dict.fromkeys(each for each in amounts if each is not None):
        if not low <= amount <= high:
            yield f"{field}: {amount} is outside {low:,} to {high:,}"
        elif not has_places(amount, places):
            yield f"{field}: {amount} has more than {places} decimal places"
