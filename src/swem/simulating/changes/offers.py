"""What a what-if changes in one facility's offers."""

from typing import TypeVar

from msgspec.structs import replace

from openswem.engine.case import (
    Block,
    Factor,
    Generator,
    Intertie,
    Load,
    LoadReserveOffer,
    Megawatts,
    Name,
    Price,
    ReserveOffer,
    Storage,
)
from openswem.engine.parameters import Input
from openswem.faults import BadInput

Supplier = TypeVar("Supplier", Generator, Storage)


class OfferChange(Input, frozen=True, kw_only=True):
    """Blocks that replace a facility's own, and then a change to each of its energy prices."""

    energy: tuple[Block, ...] | None = None  # a generator's offer, an import offer or a load's bid
    charge: tuple[Block, ...] | None = None  # storage's; its `energy` is what it discharges
    reserve: dict[Name, tuple[Block, ...]] = {}
    regulation: tuple[Block, ...] | None = None
    capacity_mw: Megawatts | None = None  # for a load, its total load
    price_factor: Factor = 1.0
    price_change: Price = 0.0


def _priced(blocks: tuple[Block, ...], change: OfferChange) -> tuple[Block, ...]:
    return tuple(
        replace(block, price=block.price * change.price_factor + change.price_change)
        for block in blocks
    )


def _energy(blocks: tuple[Block, ...], change: OfferChange) -> tuple[Block, ...]:
    return _priced(blocks if change.energy is None else change.energy, change)


def _with_services(supplier: Supplier, change: OfferChange) -> Supplier:
    regulation = supplier.regulation
    if change.regulation is not None:
        if regulation is None:
            raise BadInput(f"offers.{supplier.id}.regulation: it has no regulation offer to change")
        regulation = replace(regulation, blocks=change.regulation)
    reserve = {
        name: replace(supplier.reserve.get(name, ReserveOffer(blocks=())), blocks=blocks)
        for name, blocks in change.reserve.items()
    }
    return replace(supplier, reserve=supplier.reserve | reserve, regulation=regulation)


def _refuse_charging(name: str, change: OfferChange) -> None:
    if change.charge is not None:
        raise BadInput(f"offers.{name}.charge: only storage charges")


def changed_generator(generator: Generator, change: OfferChange) -> Generator:
    _refuse_charging(generator.id, change)
    return replace(
        _with_services(generator, change),
        energy=_energy(generator.energy, change),
        capacity_mw=generator.capacity_mw if change.capacity_mw is None else change.capacity_mw,
    )


def changed_storage(storage: Storage, change: OfferChange) -> Storage:
    if change.capacity_mw is not None:
        raise BadInput(f"offers.{storage.id}.capacity_mw: give storage other blocks instead")
    return replace(
        _with_services(storage, change),
        charge=_priced(storage.charge if change.charge is None else change.charge, change),
        discharge=_energy(storage.discharge, change),
    )


def changed_load(facility: Load, change: OfferChange) -> Load:
    _refuse_charging(facility.id, change)
    if change.regulation is not None:
        raise BadInput(f"offers.{facility.id}.regulation: a load cannot give regulation")
    reserve = {
        name: replace(facility.reserve.get(name, LoadReserveOffer(blocks=())), blocks=blocks)
        for name, blocks in change.reserve.items()
    }
    bid = _energy(facility.bid, change)
    facility = replace(facility, bid=bid, reserve=facility.reserve | reserve)
    if change.capacity_mw is None:
        return facility
    start_mw = facility.start_mw
    if start_mw is not None:  # a larger load was drawing more before the period, too
        usual = facility.total_load_mw or 0.0
        start_mw = max(start_mw + change.capacity_mw - usual, 0.0)
    return replace(facility, total_load_mw=change.capacity_mw, start_mw=start_mw)


def changed_intertie(tie: Intertie, change: OfferChange) -> Intertie:
    _refuse_charging(tie.id, change)
    if change.reserve or change.regulation is not None or change.capacity_mw is not None:
        raise BadInput(f"offers.{tie.id}: only an intertie's energy offer can be changed")
    return replace(tie, import_offer=_energy(tie.import_offer, change))
