"""What is worked out from a case before the solve."""

from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import replace

from openswem.engine.case import (
    Block,
    Case,
    Generator,
    Intertie,
    Load,
    ReserveOffer,
    Storage,
    StorageOffer,
    total_mw,
)
from openswem.engine.islands import with_connected_units
from openswem.engine.parameters import Parameters
from openswem.engine.validation import case_faults
from openswem.faults import BadInput

T = TypeVar("T")
Supplier = TypeVar("Supplier", Generator, Storage)
TOLERANCE_MW = 1e-6


def accepted(case: Case) -> Case:
    """Refuses a bad case. Sorts a good one, so that the order of input cannot sway the solver."""
    if faults := case_faults(case):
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
    return replace(
        facility,
        reserve={
            name: replace(offer, blocks=_merged(offer.blocks))
            for name, offer in _by_key(facility.reserve).items()
        },
        regulation=regulation and replace(regulation, blocks=_merged(regulation.blocks)),
    )


def _standard_load(load: Load) -> Load:
    return replace(
        load,
        nodes=_by_key(load.nodes),
        bid=_merged(load.bid),
        reserve={
            name: replace(offer, blocks=_merged(offer.blocks))
            for name, offer in _by_key(load.reserve).items()
        },
    )


def lowest_output_mw(generator: Generator) -> float:
    """The output at which the energy blocks start."""
    return min(0.0, generator.min_output_mw)


def highest_output_mw(generator: Generator) -> float:
    return lowest_output_mw(generator) + total_mw(generator.energy)


def expected_start_mw(generator: Generator | Intertie, parameters: Parameters) -> float | None:
    """The measured output, moved toward the prior schedule until the period starts."""
    start, prior = generator.start_mw, generator.prior_schedule_mw
    if start is None or prior is None:
        return prior if start is None else start
    rate = generator.ramp_up_mw_per_min if prior > start else generator.ramp_down_mw_per_min
    if rate is None:
        return prior
    reach = rate * parameters.start_ramp_minutes
    return min(max(prior, start - reach), start + reach)


def end_limits_mw(
    facility: Generator | Intertie | Load, parameters: Parameters
) -> tuple[float | None, float | None]:
    """GenerationEndMin and Max, or PurchaseEndMin and Max. None is no limit."""
    if isinstance(facility, Load):
        start = None if facility.start_mw is None else facility.start_mw - unbid_mw(facility)
    else:
        start = expected_start_mw(facility, parameters)
    if start is None:
        return None, None
    down, up = facility.ramp_down_mw_per_min, facility.ramp_up_mw_per_min
    return (
        None if down is None else start - down * parameters.end_ramp_minutes,
        None if up is None else start + up * parameters.end_ramp_minutes,
    )


def unbid_mw(load: Load) -> float:
    """D.23.5: NonDispLoad."""
    return 0.0 if load.total_load_mw is None else load.total_load_mw - total_mw(load.bid)


def uncurtailed_purchase_mw(load: Load, parameters: Parameters) -> float:
    """D.15.3.3: the purchase from which curtailment is measured."""
    _, end_max = end_limits_mw(load, parameters)
    return total_mw(load.bid) if end_max is None else min(end_max, total_mw(load.bid))


def fixed_load_mw(case: Case) -> dict[str, float]:
    """The forecast by node, less the quantities bid."""
    fixed = dict(case.load_mw)
    for load in case.loads:
        for node, share in load.node_shares().items():
            fixed[node] = fixed.get(node, 0.0) - share * total_mw(load.bid)
    return fixed


def standing_generation_max_mw(generator: Generator, offer: ReserveOffer) -> float:
    if offer.generation_max_mw is not None:
        return offer.generation_max_mw
    return highest_output_mw(generator) if generator.capacity_mw is None else generator.capacity_mw


def can_regulate(generator: Generator, parameters: Parameters) -> bool:
    """Whether the facility's regulation offer counts."""
    offer = generator.regulation
    if offer is None or not offer.blocks:
        return False
    if isinstance(generator, StorageOffer):
        return bool(generator.energy)
    start = expected_start_mw(generator, parameters)
    return highest_output_mw(generator) > offer.min_mw + TOLERANCE_MW and (
        start is None or offer.min_mw - TOLERANCE_MW <= start <= offer.max_mw + TOLERANCE_MW
    )
