"""Query parameters that several routes take."""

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
from swem.readers.tables.options import DateOrder, DecimalMark, IntervalEdge, Spelling

Day = Annotated[date, Field(ge=FIRST_DAY, le=LAST_DAY)]
DayInPath = Annotated[Day, Path(description="The trading date.")]
Number = Annotated[int, Query(ge=1, le=48, description="The period, from 1 at 00:00 to 48.")]
LoadScenario = Annotated[Scenario, Query(description="The forecast's case of load (7.2.1).")]


def _days(most: int, usual: int, ahead: bool = False) -> Callable[..., DaySpan]:
    """With no dates, `usual` days up to the last with prices or, if `ahead`, from it."""

    def span(
        served: Served,
        first: Annotated[Day | None, Query(description="The first trading date.")] = None,
        last: Annotated[Day | None, Query(description=f"The last; {most:,} days at most.")] = None,
    ) -> DaySpan:
        length = timedelta(days=usual - 1)
        if first is None:
            latest = latest_priced(served.journal)
            anchor = latest.trading_date if latest else served.today()
            first = last - length if last else anchor if ahead else anchor - length
        last = last or first + length
        if not 0 <= (last - first).days < most:
            raise BadInput(f"first and last: must be in order, and span at most {most:,} days")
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


Days = Annotated[DaySpan, Depends(_days(most=366, usual=31))]
LongDays = Annotated[DaySpan, Depends(_days(most=36_600, usual=31))]
AnyDays = Annotated[DaySpan, Depends(_any_days)]
DaysAhead = Annotated[DaySpan, Depends(_days(most=8, usual=8, ahead=True))]
FewDays = Annotated[DaySpan, Depends(_days(most=8, usual=1))]
Whose = Annotated[str | None, Depends(_whose)]


# MERGED: The query parameters that say how to read a table, as the commands' flags do.


async def _spelling(
    date_order: Annotated[DateOrder | None, Query(description="Of dates such as 01/02/25.")] = None,
    decimal_mark: Annotated[DecimalMark | None, Query(description="Of the numbers.")] = None,
    encoding: Annotated[str | None, Query(description="Of a text file, such as cp1252.")] = None,
    unit: Annotated[str | None, Query(description="Of amounts that state none: kWh, say.")] = None,
    interval: Annotated[int | None, Query(description="The minutes that a row covers.")] = None,
    timestamps: Annotated[
        IntervalEdge | None, Query(description="Which end a row's time marks.")
    ] = None,
    time_zone: Annotated[str | None, Query(description="Of times that state none.")] = None,
    first_period: Annotated[int | None, Query(description="0 or 1: a day's first.")] = None,
    ignore_column: Annotated[
        str, Query(description="Headings of columns to pass over, with `;` between them.")
    ] = "",
) -> Spelling:
    ignored = tuple(filter(None, map(str.strip, ignore_column.split(";"))))
    times = interval, timestamps, time_zone, first_period
    return Spelling(date_order, decimal_mark, encoding, unit, *times, ignored)


Spelled = Annotated[Spelling, Depends(_spelling)]
