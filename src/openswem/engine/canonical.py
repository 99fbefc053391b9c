"""A case as the engine takes it in: checked, and in one standard order."""

from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import replace

from openswem.engine.case import (
    Block,
    Case,
    Generator,
    Load,
    LoadReserveOffer,
    ReserveOffer,
    Storage,
)
from openswem.engine.islands import with_connected_units
from openswem.engine.validation import case_errors
from openswem.faults import BadInput

T = TypeVar("T")
Reserve = TypeVar("Reserve", ReserveOffer, LoadReserveOffer)
Supplier = TypeVar("Supplier", Generator, Storage)


def accepted(case: Case) -> Case:
    """Refuses a bad case. Sorts a good one, so that the order of input cannot sway the solver."""
    if faults := case_errors(case):
        raise BadInput(faults)
    case = replace(
        case,
        nodes=tuple(sorted(case.nodes)),
        lines=_by_id(case.lines),
        load_mw=_by_key(case.load_mw),
        generators=_by_id(map(_standard_generator, case.generators)),
        loads=_by_id(map(_standard_load, case.loads)),
        interties=_by_id(
            replace(tie, import_offer=_merged(tie.import_offer), export_bid=_merged(tie.export_bid))
            for tie in case.interties
        ),
        settlement_facilities=_by_id(case.settlement_facilities),
        reserve_classes=_by_key(case.reserve_classes),
        reserve_groups=_by_id(case.reserve_groups),
        risk_groups=_by_id(
            replace(group, generators=tuple(sorted(set(group.generators))))
            for group in case.risk_groups
        ),
        load_zones=_by_id(case.load_zones),
        security_constraints=_by_id(
            replace(
                limit,
                lines=_by_key(limit.lines),
                nodes=_by_key(limit.nodes),
                generators=_by_key(limit.generators),
            )
            for limit in case.security_constraints
        ),
        storage=_by_id(map(_standard_storage, case.storage)),
        dc_lines=_by_id(replace(line, blocks=_merged(line.blocks)) for line in case.dc_lines),
    )
    return with_connected_units(case)


def _by_id(items: Iterable[T]) -> tuple[T, ...]:
    return tuple(sorted(items, key=attrgetter("id")))


def _by_key(items: Mapping[str, T]) -> dict[str, T]:
    return {key: items[key] for key in sorted(items)}


def _merged(blocks: tuple[Block, ...]) -> tuple[Block, ...]:
    """One block for each price, cheapest first, and none that is empty."""
    merged: list[Block] = []
    for block in sorted(blocks, key=attrgetter("price", "mw")):
        if merged and merged[-1].price == block.price:
            merged[-1] = Block(price=block.price, mw=merged[-1].mw + block.mw)
        elif block.mw > 0:
            merged.append(block)
    return tuple(merged)


def _standard_generator(generator: Generator) -> Generator:
    units = tuple(sorted(generator.units, key=attrgetter("node", "proportion")))
    return _standard_services(replace(generator, energy=_merged(generator.energy), units=units))


def _standard_storage(storage: Storage) -> Storage:
    charge, discharge = _merged(storage.charge), _merged(storage.discharge)
    return _standard_services(replace(storage, charge=charge, discharge=discharge))


def _standard_services(facility: Supplier) -> Supplier:
    regulation = facility.regulation
    if not (facility.reserve or regulation):
        return facility
    regulation = regulation and replace(regulation, blocks=_merged(regulation.blocks))
    return replace(facility, reserve=_standard_reserve(facility.reserve), regulation=regulation)


def _standard_load(load: Load) -> Load:
    reserve = _standard_reserve(load.reserve)
    return replace(load, nodes=_by_key(load.nodes), bid=_merged(load.bid), reserve=reserve)


def _standard_reserve(offers: dict[str, Reserve]) -> dict[str, Reserve]:
    return {name: replace(x, blocks=_merged(x.blocks)) for name, x in _by_key(offers).items()}
