"""A period's offer stack: by facility for the operator, and as 11.2 publishes it for the rest."""

from typing import Annotated

import polars as pl
from fastapi import Query

from openswem.warehouse import tables
from openswem.warehouse.publications import after_trading
from swem.console.api.period.cleared import PERIOD, Cleared, ThePeriod
from swem.console.http.callers import EVERYONE
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.studies.lookups.offer_stack import StackRow, stack_by_facility

routes = Routes("A period")


@routes.get(f"{PERIOD}/offer-stack", EVERYONE)
def offer_stack(
    cleared: ThePeriod,
    service: Annotated[
        str | None, Query(description="`energy`, `regulation`, or `reserve:` and a class.")
    ] = None,
) -> Rows[StackRow]:
    """The offers, cheapest first

    The operator sees each facility's. Others see the total at each price, without names, from
    the 28th day after trading (11.2).
    """
    if cleared.caller.role == "operator":
        rows = list(stack_by_facility(*cleared.solved()))
    else:
        cleared.require_published_offers()
        rows = _published(cleared)
    rows.sort(key=lambda row: (row.service, row.price, -(row.cleared_mw or 0) / row.mw))
    return Rows.of(row for row in rows if service in (None, row.service))


def _published(cleared: Cleared) -> list[StackRow]:
    period = cleared.run().period
    offers = cleared.served.warehouse().store.read(tables.OFFERS, period.trading_date)
    stack = after_trading.offer_stack(offers.filter(period=period.number)).filter(pl.col("mw") > 0)
    return [
        StackRow(service, float(price), float(mw))
        for service, price, mw in stack.select("service", "price", "mw").rows()
    ]
