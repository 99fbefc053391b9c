"""Validates a case and puts it in canonical form, as the first step of a clearing.

In canonical form the nodes, lines, facilities and groups are sorted, an offer has one block for
each price, and a multi-unit facility has only its connected units. The order of the input therefore
cannot change which optimum the solver finds.
"""

from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import replace

from openswem.engine.case import (
    ID_LISTS,
    Block,
    Case,
    Generator,
    Intertie,
    Load,
    LoadReserveOffer,
    ReserveOffer,
    SecurityConstraint,
    Storage,
)
from openswem.engine.grid import find_islands, line_ends
from openswem.engine.validation import case_errors
from openswem.faults import BadInput

T = TypeVar("T")
Reserve = TypeVar("Reserve", ReserveOffer, LoadReserveOffer)
Supplier = TypeVar("Supplier", Generator, Storage)


def canonical_case(case: Case) -> Case:
    """Return the case in canonical form, or raise `BadInput` with all its errors."""
    if errors := case_errors(case):
        raise BadInput(errors)
    case = replace(
        case,
        nodes=tuple(sorted(case.nodes)),
        load_mw=_sort_by_key(case.load_mw),
        generators=tuple(map(_canonical_generator, case.generators)),
        loads=tuple(map(_canonical_load, case.loads)),
        interties=tuple(map(_canonical_intertie, case.interties)),
        reserve_classes=_sort_by_key(case.reserve_classes),
        risk_groups=tuple(
            replace(group, generators=tuple(sorted(set(group.generators))))
            for group in case.risk_groups
        ),
        security_constraints=tuple(map(_canonical_security, case.security_constraints)),
        storage=tuple(map(_canonical_storage, case.storage)),
        dc_lines=tuple(replace(line, blocks=_merge_blocks(line.blocks)) for line in case.dc_lines),
    )
    case = replace(case, **{name: _sort_by_id(getattr(case, name)) for name in ID_LISTS})
    return keep_connected_units(case)


def _sort_by_id(items: Iterable[T]) -> tuple[T, ...]:
    return tuple(sorted(items, key=attrgetter("id")))


def _sort_by_key(items: Mapping[str, T]) -> dict[str, T]:
    return {key: items[key] for key in sorted(items)}


def _merge_blocks(blocks: tuple[Block, ...]) -> tuple[Block, ...]:
    """Return one block for each price, cheapest first, leaving out empty blocks."""
    merged: list[Block] = []
    for block in sorted(blocks, key=attrgetter("price", "mw")):
        if merged and merged[-1].price == block.price:
            merged[-1] = Block(price=block.price, mw=merged[-1].mw + block.mw)
        elif block.mw > 0:
            merged.append(block)
    return tuple(merged)


def _canonical_generator(generator: Generator) -> Generator:
    units = tuple(sorted(generator.units, key=attrgetter("node", "proportion")))
    return _canonical_services(
        replace(generator, energy=_merge_blocks(generator.energy), units=units)
    )


def _canonical_storage(storage: Storage) -> Storage:
    charge, discharge = _merge_blocks(storage.charge), _merge_blocks(storage.discharge)
    return _canonical_services(replace(storage, charge=charge, discharge=discharge))


def _canonical_services(facility: Supplier) -> Supplier:
    regulation = facility.regulation
    if not (facility.reserve or regulation):
        return facility
    regulation = regulation and replace(regulation, blocks=_merge_blocks(regulation.blocks))
    return replace(facility, reserve=_canonical_reserve(facility.reserve), regulation=regulation)


def _canonical_load(load: Load) -> Load:
    reserve = _canonical_reserve(load.reserve)
    return replace(
        load, nodes=_sort_by_key(load.nodes), bid=_merge_blocks(load.bid), reserve=reserve
    )


def _canonical_intertie(tie: Intertie) -> Intertie:
    offer, bid = _merge_blocks(tie.import_offer), _merge_blocks(tie.export_bid)
    return replace(tie, import_offer=offer, export_bid=bid)


def _canonical_security(limit: SecurityConstraint) -> SecurityConstraint:
    lines, nodes, generators = map(_sort_by_key, (limit.lines, limit.nodes, limit.generators))
    return replace(limit, lines=lines, nodes=nodes, generators=generators)


def _canonical_reserve(offers: dict[str, Reserve]) -> dict[str, Reserve]:
    return {
        name: replace(x, blocks=_merge_blocks(x.blocks)) for name, x in _sort_by_key(offers).items()
    }


def keep_connected_units(case: Case) -> Case:
    """D.24.1.2: keep only the connected units of each multi-unit facility.

    A unit is connected if something in its island can consume energy. A facility with no connected
    unit keeps them all. Units with a proportion of zero are always dropped.
    """
    if not any(generator.units for generator in case.generators):
        return case
    number = {node: number for number, node in enumerate(case.nodes)}
    roots = find_islands(len(number), *line_ends(number, case.lines))
    island = dict(zip(case.nodes, roots.tolist(), strict=True))
    consuming = {island[node] for node in _consuming_nodes(case)}

    def connected(generator: Generator) -> Generator:
        units = [unit for unit in generator.units if unit.proportion]
        units = [unit for unit in units if island[unit.node] in consuming] or units
        return replace(generator, units=tuple(units))

    return replace(case, generators=tuple(map(connected, case.generators)))


def _consuming_nodes(case: Case) -> set[str]:
    nodes = {node for node, mw in case.load_mw.items() if mw > 0}
    nodes.update(node for load in case.loads if load.bid for node in load.node_shares())
    nodes.update(intertie.node for intertie in case.interties if intertie.export_bid)
    nodes.update(node for s in case.suppliers() if s.min_output_mw < 0 for node in s.node_shares())
    nodes.update(node for line in case.dc_lines for node in (line.from_node, line.to_node))
    return nodes
