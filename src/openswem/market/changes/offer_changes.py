"""Applies an `OfferChange` to one facility of a case. The facility is in service."""

from collections.abc import Callable, Iterator
from functools import cache
from math import inf
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict, replace

from openswem.engine.case import (
    Block,
    Generator,
    Intertie,
    Load,
    LoadReserveOffer,
    RegulationOffer,
    ReserveOffer,
    Storage,
    total_mw,
)
from openswem.faults import BadInput
from openswem.market.changes.conditions import Conditions
from openswem.market.events.changes import OfferChange
from openswem.market.prices import floor_to_tenth

Dispatched = Generator | Storage | Load | Intertie
Blocks = tuple[Block, ...]

SLACK_MW = 1e-6
ANY_PROPORTION = 1_000.0  # D.17.2.3 then only keeps a unit that is off from giving reserve
_ORDER = "energy", "charge", "capacity_mw", "price_factor", "price_change", "reserve", "regulation"
_KINDS = {Generator: "generator", Storage: "storage", Load: "load", Intertie: "import"}
# Why a kind of facility can never take a key.
UNSUITED_KEYS = {
    **{(kind, "charge"): "only storage charges" for kind in ("generator", "load", "import")},
    ("storage", "capacity_mw"): "give storage other blocks instead, under `energy` and `charge`",
    ("import", "reserve"): "only an intertie's energy offer can be changed",
    ("import", "regulation"): "only an intertie's energy offer can be changed",
    ("load", "regulation"): "a load cannot give regulation",
}


def stated_fields(change: Struct) -> list[str]:
    """Return the names of a change's fields that do not have their default values."""
    usual = _defaults(type(change))
    return [name for name, value in asdict(change).items() if value != usual[name]]


@cache
def _defaults(kind: type[Struct]) -> dict[str, Any]:
    return asdict(kind())


def with_offer_change(
    facility: Dispatched, change: OfferChange, conditions: Conditions
) -> Dispatched:
    """Return the facility with each key of the change applied, in the documented order."""
    for key in sorted(stated_fields(change), key=_ORDER.index):
        if reason := why_key_is_refused(facility, key, conditions):
            raise BadInput(f"offers.{facility.id}.{key}: {reason}")
        facility = limit_to_availability(_apply_key(facility, key, change, conditions), conditions)
    return facility


def why_key_is_refused(facility: Dispatched, key: str, conditions: Conditions) -> str | None:
    """Return why the key cannot apply to this facility, or None if it can."""
    if key == "regulation" and isinstance(facility, Generator | Storage):
        capability = conditions.capability(facility.id)
        if not (facility.regulation or (capability and capability.regulation)):
            return "it has no regulation offer to change"
    return UNSUITED_KEYS.get((_KINDS[type(facility)], key))


def _apply_key(
    facility: Dispatched, key: str, change: OfferChange, conditions: Conditions
) -> Dispatched:
    match key:
        case "energy":
            return _with_energy(_with_standing_terms(facility, conditions), change.energy or ())
        case "charge" if isinstance(able := _with_standing_terms(facility, conditions), Storage):
            return replace(able, charge=change.charge or ())
        case "capacity_mw":
            return _with_capacity(facility, change, conditions)
        case "price_factor":
            return _with_prices(facility, lambda price: price * change.price_factor, conditions)
        case "price_change":
            return _with_prices(facility, lambda price: price + change.price_change, conditions)
    if isinstance(facility, Load):
        return _with_load_reserve(facility, change, conditions)
    assert isinstance(facility, Generator | Storage)
    if key == "reserve":
        return replace(facility, reserve=dict(_reserve(facility, change, conditions)))
    if facility.id in conditions.not_synchronised:  # 5.4.2
        return facility
    return replace(facility, regulation=_regulation(facility, change.regulation or (), conditions))


def energy_of(facility: Dispatched) -> Blocks:
    """Return the blocks that the facility offers to supply or, for a load, that it bids."""
    match facility:
        case Generator():
            return facility.energy
        case Storage():
            return facility.discharge
        case Load():
            return facility.bid
    return facility.import_offer


def _with_energy(facility: Dispatched, blocks: Blocks) -> Dispatched:
    match facility:
        case Generator():
            return replace(facility, energy=blocks)
        case Storage():
            return replace(facility, discharge=blocks)
        case Load():
            return replace(facility, bid=blocks)
    return replace(facility, import_offer=blocks)


def has_offer(facility: Dispatched) -> bool:
    """Return whether the facility has an energy offer or a bid.

    An offer of 0 MW counts too. It has no blocks, but can be recognised by its ramp rates.
    """
    charges = isinstance(facility, Storage) and facility.charge
    return bool(energy_of(facility) or charges or facility.ramp_up_mw_per_min is not None)


def _with_standing_terms(facility: Dispatched, conditions: Conditions) -> Dispatched:
    """Give a facility that made no offer the ramp rates and limits of its standing capability."""
    capability = conditions.capability(facility.id)
    if has_offer(facility) or capability is None:
        return facility
    up, down = (
        None if rate is None else float(rate)
        for rate in (capability.ramp_up_mw_per_min, capability.ramp_down_mw_per_min)
    )
    facility = replace(facility, ramp_up_mw_per_min=up, ramp_down_mw_per_min=down)
    if isinstance(facility, Storage):
        return replace(facility, risk=capability.risk)
    if not isinstance(facility, Generator):
        return facility
    return replace(
        facility,
        capacity_mw=float(capability.max_mw),
        min_stable_load_mw=capability.min_stable_load_mw,
        starts_and_stops=conditions.starts_and_stops and capability.min_stable_load_mw > 0,
        risk=capability.risk,
        damping=capability.damping,
    )


def _with_prices(
    facility: Dispatched, changed: Callable[[float], float], conditions: Conditions
) -> Dispatched:
    """Change each energy price, except that of a must-run block.

    That price only makes sure that committed output is dispatched, and does not reflect a cost.
    """
    must_run_price = conditions.must_run_price(facility.id)
    kept_below = -inf if must_run_price is None else must_run_price + 0.015

    def priced(blocks: Blocks) -> Blocks:
        return tuple(
            each if each.price < kept_below else replace(each, price=round(changed(each.price), 8))
            for each in blocks
        )

    if isinstance(facility, Storage):
        facility = replace(facility, charge=priced(facility.charge))
    return _with_energy(facility, priced(energy_of(facility)))


def _with_capacity(facility: Dispatched, change: OfferChange, conditions: Conditions) -> Dispatched:
    """Set the capacity. A unit that offered all of it offers any addition too, at its highest
    price.
    """
    new_mw = change.capacity_mw or 0.0
    if isinstance(facility, Load):
        start_mw = facility.start_mw
        if start_mw is not None:  # a larger load was drawing more before the period, too
            start_mw = max(start_mw + new_mw - (facility.total_load_mw or 0.0), 0.0)
        return replace(facility, total_load_mw=new_mw, start_mw=start_mw)
    assert isinstance(facility, Generator | Intertie)
    blocks, old_mw = energy_of(facility), _capacity_mw(facility, conditions)
    offered_mw = total_mw(blocks)
    if blocks and change.energy is None and old_mw - SLACK_MW <= offered_mw < new_mw:
        *others, dearest = sorted(blocks, key=lambda block: block.price)
        must_run_price = conditions.must_run_price(facility.id)
        if must_run_price is None or dearest.price > must_run_price:
            blocks = *others, replace(dearest, mw=round(dearest.mw + new_mw - offered_mw, 8))

    def raised(limit: float | None) -> float | None:
        """Raise a limit to the new capacity if it was at least the old one, and so never bound."""
        return max(limit, new_mw) if limit is not None and limit >= old_mw > 0 else limit

    facility = replace(
        facility,
        ramp_up_mw_per_min=raised(facility.ramp_up_mw_per_min),
        ramp_down_mw_per_min=raised(facility.ramp_down_mw_per_min),
    )
    if isinstance(facility, Intertie):
        return replace(facility, import_offer=cheapest_blocks(blocks, new_mw))
    regulation = facility.regulation
    return replace(
        facility,
        energy=blocks,
        capacity_mw=new_mw,
        reserve={
            name: replace(offer, generation_max_mw=raised(offer.generation_max_mw))
            for name, offer in facility.reserve.items()
        },
        regulation=regulation and replace(regulation, max_mw=raised(regulation.max_mw)),
    )


def _capacity_mw(facility: Generator | Intertie, conditions: Conditions) -> float:
    if isinstance(facility, Generator) and facility.capacity_mw is not None:
        return facility.capacity_mw
    capability = conditions.capability(facility.id)
    return float(capability.max_mw) if capability else total_mw(energy_of(facility))


def limit_to_availability(facility: Dispatched, conditions: Conditions) -> Dispatched:
    """Cut the facility's energy to its declared availability, which no change may exceed."""
    available_mw = conditions.available_mw.get(facility.id)
    if available_mw is None or isinstance(facility, Load):
        return facility
    limit_mw = float(floor_to_tenth(available_mw))
    if isinstance(facility, Generator) and facility.capacity_mw is not None:
        facility = replace(facility, capacity_mw=min(facility.capacity_mw, limit_mw))
    return _with_energy(facility, cheapest_blocks(energy_of(facility), limit_mw))


def cheapest_blocks(blocks: Blocks, limit_mw: float | None) -> Blocks:
    """Return the cheapest blocks, up to the limit."""
    if limit_mw is None or total_mw(blocks) <= limit_mw + SLACK_MW:
        return blocks
    kept, left_mw = [], limit_mw
    for block in sorted(blocks, key=lambda block: block.price):
        if left_mw > SLACK_MW:
            kept.append(replace(block, mw=round(min(block.mw, left_mw), 8)))
        left_mw -= block.mw
    return tuple(kept)


def _reserve(
    supplier: Generator | Storage, change: OfferChange, conditions: Conditions
) -> Iterator[tuple[str, ReserveOffer]]:
    """Yield the supplier's reserve offers, and then the changed ones, which replace them."""
    yield from supplier.reserve.items()
    capability = conditions.capability(supplier.id)
    for name, blocks in change.reserve.items():
        if offer := supplier.reserve.get(name):
            yield name, replace(offer, blocks=blocks)
            continue
        is_planned = conditions.must_run_price(supplier.id) is not None
        proportion = ANY_PROPORTION if is_planned and isinstance(supplier, Generator) else None
        offer = ReserveOffer(blocks=blocks, proportion=proportion)
        if standing := capability and capability.reserve.get(name):
            offer = replace(
                offer,
                group=standing.group,
                proportion=float(standing.proportion) if standing.proportion else proportion,
                generation_max_mw=standing.generation_max_mw,
                envelope=standing.envelope,
            )
        if has_offer(supplier):
            yield name, offer


def _regulation(
    supplier: Generator | Storage, blocks: Blocks, conditions: Conditions
) -> RegulationOffer | None:
    if supplier.regulation:
        return replace(supplier.regulation, blocks=blocks)
    capability = conditions.capability(supplier.id)
    if not (capability and capability.regulation and has_offer(supplier)):
        return None
    standing = capability.regulation
    return RegulationOffer(
        blocks=blocks, min_mw=standing.range_min_mw, max_mw=standing.range_max_mw
    )


def _with_load_reserve(load: Load, change: OfferChange, conditions: Conditions) -> Load:
    capability, reserve = conditions.capability(load.id), dict(load.reserve)
    for name, blocks in change.reserve.items():
        earlier = reserve.get(name) or (capability and capability.reserve.get(name))
        reserve[name] = LoadReserveOffer(blocks=blocks, group=earlier.group if earlier else None)
    return replace(load, reserve=reserve)
