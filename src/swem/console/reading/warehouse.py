"""Rows from the warehouse, where settlement keeps its results."""

from collections.abc import Sequence
from typing import Any

from openswem.faults import BadInput, CannotProceed
from openswem.market.periods import DaySpan
from openswem.warehouse.sql import query_rows
from swem.console.http.paging import Row, Rows, zoned
from swem.console.reading.market import ServedMarket


def fetch_all(
    served: ServedMarket, text: str, values: Sequence[object], days: DaySpan
) -> list[tuple[Any, ...]]:
    """`text` is always ours. A caller's input goes in `values`."""
    try:
        return query_rows(served.warehouse().store.data, text, values, days)[1]
    except BadInput as error:  # no fault of the caller's, and not for the caller to read
        raise CannotProceed(str(error)) from None


def select(
    served: ServedMarket, kind: type[Row], text: str, values: Sequence[object], days: DaySpan
) -> Rows[Row]:
    """The query gives the struct's fields, in order."""
    rows = fetch_all(served, text, values, days)

    def fetch(offset: int, limit: int) -> list[Row]:
        return [kind(*map(zoned, row)) for row in rows[offset : offset + limit]]

    return Rows(len(rows), fetch)
