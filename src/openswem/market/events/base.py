"""The base classes of event bodies, and the checks that several of them share.

A body checks what it can without the market's state. The `admission` package checks the rest.
"""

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
    """The content of an event. The fold accepts each type of body only on its own channel."""

    channel: ClassVar[Channel]

    def references(self) -> Iterable[Reference]:
        """Return the registered things that the body names. The fold rejects it if any is
        unknown.
        """
        return ()

    def errors(self) -> Iterable[str]:
        """Return the errors that the body has whatever the market's state is."""
        return ()

    def faults(self) -> Iterable[str]:
        """Return the same as `errors`, under the name that earlier releases made public."""
        return self.errors()


class Dated(Body, frozen=True, kw_only=True):
    """Standing data, which is in force from a trading day until a later record replaces it."""

    effective_from: date  # The first trading day on which the record is in force.


class Spanning(Body, frozen=True, kw_only=True):
    """A notice for a span of periods. Where notices overlap, the latest normally applies."""

    first: Period  # The first period to which it applies.
    last: Period | None = None  # The last period, inclusive. Null: until further notice.

    def covers(self, period: Period) -> bool:
        return self.first <= period and (self.last is None or period <= self.last)

    @property
    def is_return(self) -> bool:
        """Whether this is an open-ended return to service, which cancels no later planned work."""
        return False

    @property
    def is_planned(self) -> bool:
        """Whether this is planned work, which an earlier-starting return to service does not
        cancel.
        """
        return False

    @property
    def is_outage(self) -> bool:
        return False

    @property
    def yields_to_outage(self) -> bool:
        """Whether an outage that was declared earlier still applies in spite of this notice."""
        return False

    def errors(self) -> Iterator[str]:
        if self.last is not None and self.last < self.first:
            yield f"last: {self.last} is before the first period, {self.first}"


class PeriodSeries(Body, frozen=True, kw_only=True):
    """Values by name, for consecutive periods of one day."""

    trading_date: date
    first_period: PeriodNumber = 1  # The period of each list's first value.
    # A list for each name, with a value for each period. A null withdraws an earlier value.
    series: dict[Name, Annotated[tuple[Megawatts | None, ...], Meta(min_length=1, max_length=48)]]

    @property
    def first(self) -> Period:
        return Period(self.trading_date, self.first_period)

    @property
    def last(self) -> Period:
        return self.first + (max(map(len, self.series.values()), default=1) - 1)

    def merge_into(self, by_period: dict[int, dict[str, float]]) -> None:
        """Update a table of values that is keyed by period index and then by name."""
        first = self.first.index
        for name, values in self.series.items():
            for index, value in enumerate(values, first):
                if value is None:
                    by_period.get(index, {}).pop(name, None)
                else:
                    by_period.setdefault(index, {})[name] = value

    def errors(self) -> Iterator[str]:
        if not self.series:
            yield "series: it is empty, but needs values for at least one name"
        for name, values in self.series.items():
            if self.first_period + len(values) - 1 > PERIODS_PER_DAY:
                yield f"series: {name} runs past period 48"


def references_to(register: Register, names: Iterable[str]) -> list[Reference]:
    return [(register, name) for name in names]


def shares_errors(field: str, shares: Iterable[float]) -> Iterator[str]:
    """Yield an error if the shares do not sum to 1."""
    total = sum(shares)
    if abs(total - 1) > 1e-6:
        yield f"{field}: the shares sum to {total:.7g}, not 1"


def amount_errors(
    field: str, amounts: Iterable[Decimal | None], low: Decimal | int, high: Decimal, places: int
) -> Iterator[str]:
    """Yield an error for each amount that is out of range or has too many decimal places.

    Settlement stores amounts exactly, so one with more places is rejected and not rounded.
    """
    for amount in dict.fromkeys(each for each in amounts if each is not None):
        if not low <= amount <= high:
            yield f"{field}: {amount} is outside {low:,} to {high:,}"
        elif not has_places(amount, places):
            yield f"{field}: {amount} has more than {places} decimal places"
