"""The query parameters that say how to read a table, as the commands' flags do."""

from typing import Annotated

from fastapi import Depends, Query

from swem.readers.tables.spelling import DateOrder, DecimalMark, Marks, Spelling


async def _spelling(
    date_order: Annotated[DateOrder | None, Query(description="Of dates such as 01/02/25.")] = None,
    decimal_mark: Annotated[DecimalMark | None, Query(description="Of the numbers.")] = None,
    encoding: Annotated[str | None, Query(description="Of a text file, such as cp1252.")] = None,
    unit: Annotated[str | None, Query(description="Of amounts that state none: kWh, say.")] = None,
    interval: Annotated[int | None, Query(description="The minutes that a row covers.")] = None,
    timestamps: Annotated[Marks | None, Query(description="Which end a row's time marks.")] = None,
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
