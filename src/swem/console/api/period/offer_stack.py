"""A period's offer stack: by facility for the operator, and as 11.2 publishes it for the rest."""

from collections.abc import Iterator
from typing import Annotated

import polars as pl
from fastapi import Query
from msgspec import Struct

from openswem.engine.case import Block, Case, Generator, Load, Storage
from openswem.engine.checker.terms import Stack
from openswem.engine.result import Result
from openswem.market.events.offers import service_name
from openswem.warehouse import tables
from openswem.warehouse.publications import after_trading
from swem.console.api.period.cleared import PERIOD, Cleared, ThePeriod
from swem.console.http.callers import EVERYONE
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes

routes = Routes("A period")


class StackRow(Struct):
    service: str
    price: float
    mw: float
    facility: str | None = None
    cleared_mw: float | None = None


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
        rows = list(_by_facility(*cleared.solved()))
    else:
        cleared.require_published_offers()
        rows = _published(cleared)
    rows.sort(key=lambda row: (row.service, row.price, -(row.cleared_mw or 0) / row.mw))
    return Rows.of(row for row in rows if service in (None, row.service))


def clearing_point(cleared: Cleared, service: str) -> tuple[str, float, float]:
    """The price's name, the price and the MW. The price cap moves no point on the stack."""
    result = cleared.run().result
    if service == "energy":
        mw = sum(max(each, 0) for each in (result.energy_mw | result.import_mw).values())
        return "USEP" if result.usep == result.rusep else "RUSEP", result.rusep, mw
    bought = result.reserve.get(service.removeprefix("reserve:")) or result.regulation
    return "Price", bought.price, bought.requirement_mw - bought.shortfall_mw


def _published(cleared: Cleared) -> list[StackRow]:
    period = cleared.run().period
    offers = cleared.served.warehouse().store.read(tables.OFFERS, period.trading_date)
    stack = after_trading.offer_stack(offers.filter(period=period.number)).filter(pl.col("mw") > 0)
    return [
        StackRow(service, float(price), float(mw))
        for service, price, mw in stack.select("service", "price", "mw").rows()
    ]


def _by_facility(case: Case, result: Result) -> Iterator[StackRow]:
    for tie in case.interties:
        yield from _blocks("energy", tie.id, tie.import_offer, result.import_mw)
    units: list[Generator | Storage] = [*case.generators, *case.storage]
    for unit in units:
        blocks = unit.discharge if isinstance(unit, Storage) else unit.energy
        yield from _blocks("energy", unit.id, blocks, result.energy_mw)
        if unit.regulation:
            scheduled = result.regulation.scheduled_mw
            yield from _blocks("regulation", unit.id, unit.regulation.blocks, scheduled)
    providers: list[Generator | Storage | Load] = [*units, *case.loads]
    for facility in providers:
        for name, offer in facility.reserve.items():
            scheduled = result.reserve[name].scheduled_mw
            yield from _blocks(service_name("reserve", name), facility.id, offer.blocks, scheduled)


def _blocks(
    service: str, facility: str, blocks: tuple[Block, ...], scheduled_mw: dict[str, float]
) -> Iterator[StackRow]:
    """A schedule fills a facility's blocks from the cheapest up."""
    left_mw = scheduled_mw.get(facility, 0.0)
    for price, mw in Stack.offered(blocks).steps:
        yield StackRow(service, price, mw, facility, round(min(max(left_mw, 0.0), mw), 6))
        left_mw -= mw
