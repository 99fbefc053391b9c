"""Declares the query parameters that several routes share.

They are spans of days, whose data to give, and the options for reading an uploaded table, which
match the commands' flags.
"""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Annotated

from fastapi import Depends, Path, Query
from pydantic import Field

from openswem.faults import BadInput
from openswem.market.outputs import Scenario
from openswem.market.periods import DaySpan
from openswem.market.records import FIRST_DAY, LAST_DAY
from swem.console.http.access import Who
from swem.console.reading.journal_queries import latest_priced
from swem.console.reading.served_market import Served
from swem.readers.tables.options import DateOrder, DecimalMark, IntervalEdge, ReadOptions

Day = Annotated[date, Field(ge=FIRST_DAY, le=LAST_DAY)]
DayInPath = Annotated[Day, Path(description="The trading date.")]
Number = Annotated[int, Query(ge=1, le=48, description="The period, from 1 at 00:00 to 48.")]
LoadScenario = Annotated[Scenario, Query(description="The forecast's case of load (7.2.1).")]


def _days(max_days: int, default_days: int, ahead: bool = False) -> Callable[..., DaySpan]:
    """Return a dependency that reads a span of at most `max_days` days.

    With no dates, the span is `default_days` days. It ends on the last day with prices or, if
    `ahead`, starts on it.
    """

    def span(
        served: Served,
        first: Annotated[Day | None, Query(description="The first trading date.")] = None,
        last: Annotated[
            Day | None, Query(description=f"The last, within {max_days:,} days.")
        ] = None,
    ) -> DaySpan:
        length = timedelta(days=default_days - 1)
        if first is None:
            latest = latest_priced(served.journal)
            anchor = latest.trading_date if latest else served.today()
            first = last - length if last else anchor if ahead else anchor - length
        last = last or first + length
        if not 0 <= (last - first).days < max_days:
            raise BadInput(f"first and last: must be in order, and span at most {max_days:,} days")
        return first, last

    return span


async def _any_days(
    first: Annotated[
        Day, Query(description="The first trading date; by default, all.")
    ] = FIRST_DAY,
    last: Annotated[Day, Query(description="The last. The span has no limit.")] = LAST_DAY,
) -> DaySpan:
    if last < first:
        raise BadInput("first and last: must be in order")
    return first, last


async def _whose(
    caller: Who,
    participant: Annotated[
        str | None,
        Query(description="Whose data to give. By default, all that the caller may see."),
    ] = None,
) -> str | None:
    return caller.whose(participant)


Days = Annotated[DaySpan, Depends(_days(max_days=366, default_days=31))]
LongDays = Annotated[DaySpan, Depends(_days(max_days=36_600, default_days=31))]
AnyDays = Annotated[DaySpan, Depends(_any_days)]
DaysAhead = Annotated[DaySpan, Depends(_days(max_days=8, default_days=8, ahead=True))]
FewDays = Annotated[DaySpan, Depends(_days(max_days=8, default_days=1))]
Whose = Annotated[str | None, Depends(_whose)]


async def _read_options(
    date_order: Annotated[
        DateOrder | None, Query(description="The order in dates like 01/02/25.")
    ] = None,
    decimal_mark: Annotated[DecimalMark | None, Query(description="The mark in numbers.")] = None,
    encoding: Annotated[
        str | None, Query(description="A text file's encoding, such as cp1252.")
    ] = None,
    unit: Annotated[str | None, Query(description="The unit of amounts that state none.")] = None,
    interval: Annotated[int | None, Query(description="The minutes that a row covers.")] = None,
    timestamps: Annotated[
        IntervalEdge | None, Query(description="Which end a row's time marks.")
    ] = None,
    time_zone: Annotated[
        str | None, Query(description="The zone of times that state none.")
    ] = None,
    first_period: Annotated[int | None, Query(description="A day's first period: 0 or 1.")] = None,
    ignore_column: Annotated[
        str, Query(description="Headings of columns to ignore, with `;` between them.")
    ] = "",
) -> ReadOptions:
    ignored = tuple(filter(None, map(str.strip, ignore_column.split(";"))))
    times = interval, timestamps, time_zone, first_period
    return ReadOptions(date_order, decimal_mark, encoding, unit, *times, ignored)


TableOptions = Annotated[ReadOptions, Depends(_read_options)]
