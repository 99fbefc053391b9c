"""A period's offers, cheapest first, with how much of each was taken."""

from collections.abc import Iterator

from msgspec import Struct

from openswem.engine.case import Block, Case, Generator, Load, Storage
from openswem.engine.checker.terms import Stack
from openswem.engine.result import Result
from openswem.market.events.offers import service_name


class StackRow(Struct):
    service: str
    price: float
    mw: float
    facility: str | None = None
    cleared_mw: float | None = None


def clearing_point(result: Result, service: str) -> tuple[str, float, float]:
    """The price's name, the price and the MW. The price cap moves no point on the stack."""
    if service == "energy":
        mw = sum(max(each, 0) for each in (result.energy_mw | result.import_mw).values())
        return "USEP" if result.usep == result.rusep else "RUSEP", result.rusep, mw
    bought = result.reserve.get(service.removeprefix("reserve:")) or result.regulation
    return "Price", bought.price, bought.requirement_mw - bought.shortfall_mw


def stack_by_facility(case: Case, result: Result) -> Iterator[StackRow]:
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
