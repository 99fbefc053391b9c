"""A case with its facilities as the rules see them: the checker takes it in this form."""

from collections.abc import Iterator

from msgspec.structs import replace

from openswem.engine.case import Case, Generator, Load, Storage, total_mw
from openswem.engine.checker.wiring import wiring_of


def as_scheduled(case: Case, *, all_units: bool = False) -> Case:
    """Storage joins the generators, only connected units count, and an empty bid is no bid."""
    if not (case.loads or case.storage or any(each.units for each in case.generators)):
        return case
    loads = tuple(load if total_mw(load.bid) else replace(load, bid=()) for load in case.loads)
    case = replace(case, loads=loads, generators=(*case.generators, *map(_signed, case.storage)))
    if all_units or not any(each.units for each in case.generators):
        return case
    wiring = wiring_of(case)
    roots = {wiring.island_of(node) for node in _taking_nodes(case)}
    supplied = {node for node in case.nodes if wiring.island_of(node) in roots}
    return replace(case, generators=tuple(_connected(each, supplied) for each in case.generators))


def providers(case: Case) -> tuple[Generator | Load, ...]:
    """Those that may offer reserve."""
    return *case.generators, *case.loads


def nodes_in_use(case: Case) -> Iterator[str]:
    """Those that give their island a price."""
    yield from (node for node, mw in case.load_mw.items() if mw)
    yield from _taking_nodes(case, forecast=False)
    for generator in case.generators:
        if generator.min_output_mw or total_mw(generator.energy):
            yield from (generator.node,) if generator.node else generator.node_shares()
    yield from (tie.node for tie in case.interties if total_mw(tie.import_offer))


def _taking_nodes(case: Case, *, forecast: bool = True) -> Iterator[str]:
    if forecast:
        yield from (node for node, mw in case.load_mw.items() if mw > 0)
    for generator in case.generators:
        if generator.min_output_mw < 0:
            yield from generator.node_shares()
    for load in case.loads:
        if load.bid:
            yield from load.node_shares()
    yield from (tie.node for tie in case.interties if total_mw(tie.export_bid))
    for line in case.dc_lines:
        yield from (line.from_node, line.to_node)


def _signed(storage: Storage) -> Generator:
    """Its signed schedule runs up one stack: first it gives up charging, then it discharges."""
    return Generator(
        id=storage.id,
        node=storage.node,
        energy=storage.charge + storage.discharge,
        min_output_mw=-total_mw(storage.charge),
        constant_cost=-sum(block.price * block.mw for block in storage.charge),
        start_mw=storage.start_mw,
        prior_schedule_mw=storage.prior_schedule_mw,
        ramp_up_mw_per_min=storage.ramp_up_mw_per_min,
        ramp_down_mw_per_min=storage.ramp_down_mw_per_min,
        risk=storage.risk,
        reserve=storage.reserve,
        regulation=storage.regulation,
    )


def _connected(generator: Generator, supplied: set[str]) -> Generator:
    """D.24.1.2. With no unit connected, all count, so that the facility keeps a place."""
    if not generator.units:
        return generator
    units = tuple(unit for unit in generator.units if unit.proportion)
    return replace(generator, units=tuple(each for each in units if each.node in supplied) or units)
