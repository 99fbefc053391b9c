"""Which of a day's periods its statement must cover, and why it may go without the others."""

from collections.abc import Iterable
from datetime import date
from itertools import groupby

from openswem.market.events.operation import MarketOpened
from openswem.market.events.settlement import UntradedPeriodsExcluded
from openswem.market.periods import ALL_PERIODS, Period, periods_of
from openswem.market.state.system import latest_word
from openswem.warehouse.settlement.facts import Known

NOT_OPEN = "the market was not open"


def open_periods(known: Known, day: date) -> list[int]:
    """Those that some order to open the market has covered."""
    orders = known.of(MarketOpened)
    return [each.number for each in periods_of(day) if any(one.covers(each) for one in orders)]


def untraded(known: Known, day: date, traded: list[int], due: list[int]) -> dict[int, str | None]:
    """Why each untraded period is left out; None if nothing accounts for it.

    `due` are the periods that should have been traded.
    """
    orders = known.of(UntradedPeriodsExcluded)

    def reason(number: int) -> str | None:
        if (order := latest_word(orders, Period(day, number))) and order.active:
            return order.reason
        return None if number in due else NOT_OPEN

    return {number: reason(number) for number in ALL_PERIODS if number not in traded}


def in_words(periods: Iterable[int]) -> str:
    """As "period 3" or "periods 1-4, 9"."""
    numbers = sorted(set(periods))
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda each: each[1] - each[0])
    ]
    listed = ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
    return f"period{'s' if numbers[1:] else ''} {listed}"
