"""Converts a registered facility and its valid offers into the engine's form of that facility."""

from decimal import Decimal
from typing import TypedDict

import msgspec
from msgspec.structs import replace

from openswem.engine import case
from openswem.market.events.offers import Offer, Pair, service_name
from openswem.market.events.registration import (
    CapabilityApproved,
    FacilityRegistered,
    StorageCapability,
)
from openswem.market.prices import floor_to_tenth

CaseFacility = case.Generator | case.Storage | case.Load | case.Intertie | case.SettlementFacility


class FacilityInPeriod(msgspec.Struct, frozen=True):
    """A facility's standing data and valid offers in one period. On outage it has no offers."""

    facility: FacilityRegistered
    capability: CapabilityApproved | None
    offers: dict[str, Offer]  # by service
    reserve_classes: list[str]
    declared_load_mw: Decimal | None = None  # a load goes on consuming without a valid bid
    starts_and_stops: bool = False  # ramp limits do not keep it from starting or stopping
    available_mw: float | None = None
    availability_has_fallen: bool = False  # since the period before


_last_built: dict[str, tuple[FacilityInPeriod, CaseFacility]] = {}


def as_case_facility(position: FacilityInPeriod) -> CaseFacility:
    """Return the facility as the engine takes it, without its initial conditions.

    Most facilities offer the same as in the previous period, so the last result is cached.
    """
    name = position.facility.facility
    last = _last_built.get(name)
    if last is None or last[0] != position:
        last = _last_built[name] = position, _build_facility(position)
    return last[1]


def _build_facility(position: FacilityInPeriod) -> CaseFacility:
    facility, capability = position.facility, position.capability
    if position.available_mw is not None and (energy := position.offers.get("energy")):
        energy = _limit_to_availability(
            energy, position.available_mw, position.availability_has_fallen
        )
        position = replace(position, offers=position.offers | {"energy": energy})
    if facility.kind == "generator":
        return _generator(position)
    if facility.kind == "load":
        return _load(position)
    if facility.kind == "import":
        return _intertie(position)
    if capability and capability.storage:
        return _storage(position, capability, capability.storage)
    return case.SettlementFacility(id=facility.facility, node=facility.node)


def _limit_to_availability(offer: Offer, available_mw: float, has_fallen: bool) -> Offer:
    """Return the part of an energy offer that the facility can deliver, in tenths of a MW (5.2.5).

    If the availability has fallen, the ramp-down rate is raised, since output that is lost to the
    weather or to a derating does not ramp.
    """
    limit_mw = floor_to_tenth(available_mw)
    pairs, left_mw = [], limit_mw
    for pair in offer.pairs:
        pairs.append(pair if pair.mw <= left_mw else Pair(pair.price, left_mw))
        left_mw -= max(pairs[-1].mw, Decimal(0))
    ramp_down, capacity_mw = offer.ramp_down_mw_per_min, offer.capacity_mw or Decimal(0)
    return replace(
        offer,
        pairs=tuple(pairs),
        capacity_mw=min(capacity_mw, limit_mw),
        ramp_down_mw_per_min=max(ramp_down or capacity_mw, capacity_mw)
        if has_fallen
        else ramp_down,
    )


def _generator(position: FacilityInPeriod) -> case.Generator:
    facility, capability = position.facility, position.capability
    units = tuple(
        case.Unit(node=node, proportion=share) for node, share in _node_shares(facility).items()
    )
    energy = position.offers.get("energy")
    if capability is None or energy is None:
        # It is still priced, since its meter may show output.
        return case.Generator(id=facility.facility, node=facility.node, units=units, energy=())
    return case.Generator(
        id=facility.facility,
        node=facility.node,
        units=units,
        energy=_blocks(energy),
        capacity_mw=_optional(energy.capacity_mw),
        min_stable_load_mw=capability.min_stable_load_mw,
        starts_and_stops=position.starts_and_stops and capability.min_stable_load_mw > 0,
        risk=capability.risk,
        damping=capability.damping,
        reserve=_reserve(position, capability),
        regulation=_regulation(position, capability),
        **_ramp_rates(energy),
    )


def _storage(
    position: FacilityInPeriod, capability: CapabilityApproved, store: StorageCapability
) -> case.Storage:
    idle = case.Storage(
        id=position.facility.facility,
        node=position.facility.nodes[0],
        energy_mwh=store.energy_mwh,
        state_of_charge=store.min_state_of_charge,  # D.12B, if nothing is known
        min_state_of_charge=store.min_state_of_charge,
        max_state_of_charge=store.max_state_of_charge,
        charge_efficiency=store.charge_efficiency,
        discharge_efficiency=store.discharge_efficiency,
        charge=(),
        discharge=(),
    )
    energy = position.offers.get("energy")
    if energy is None:
        return idle
    # 5.2.2.5: an offer's own capacity bounds energy, reserve and regulation together.
    offered_mw = float(capability.max_mw if energy.capacity_mw is None else energy.capacity_mw)
    regulation = _regulation(position, capability)
    if regulation and regulation.min_mw > offered_mw:
        regulation = None
    return replace(
        idle,
        charge=_blocks(energy, sign=-1),
        discharge=_blocks(energy),
        risk=capability.risk,
        reserve={
            name: replace(offer, generation_max_mw=min(offer.generation_max_mw or 0.0, offered_mw))
            for name, offer in _reserve(position, capability).items()
        },
        regulation=regulation and replace(regulation, max_mw=min(regulation.max_mw, offered_mw)),
        **_ramp_rates(energy),
    )


def _load(position: FacilityInPeriod) -> case.Load:
    facility, capability, offers = position.facility, position.capability, position.offers
    reserve = {
        name: case.LoadReserveOffer(blocks=_blocks(offer), group=standing.group)
        for name in position.reserve_classes
        if (offer := offers.get(service_name("reserve", name)))
        and (standing := capability and capability.reserve.get(name))
    }
    load = case.Load(
        id=facility.facility,
        node=facility.node,
        nodes=_node_shares(facility),
        zone=facility.zone,
        total_load_mw=_optional(position.declared_load_mw),
        reserve=reserve,
    )
    bid = offers.get("bid")
    if bid is None or not bid.total_mw:
        return load  # 5.2A.2: a bid of 0 MW means that the load does not take part
    return replace(
        load, bid=_blocks(bid), total_load_mw=_optional(bid.total_load_mw), **_ramp_rates(bid)
    )


def _intertie(position: FacilityInPeriod) -> case.Intertie:
    tie = case.Intertie(id=position.facility.facility, node=position.facility.nodes[0])
    energy = position.offers.get("energy")
    if energy is None:
        return tie
    return replace(tie, import_offer=_blocks(energy), **_ramp_rates(energy))


def _reserve(
    position: FacilityInPeriod, capability: CapabilityApproved
) -> dict[str, case.ReserveOffer]:
    return {
        name: case.ReserveOffer(
            blocks=_blocks(offer),
            group=standing.group,
            proportion=_optional(offer.proportion),
            generation_max_mw=standing.generation_max_mw or float(capability.max_mw),
            envelope=standing.envelope,
        )
        for name in position.reserve_classes
        if (offer := position.offers.get(service_name("reserve", name)))
        and (standing := capability.reserve.get(name))
    }


def _regulation(
    position: FacilityInPeriod, capability: CapabilityApproved
) -> case.RegulationOffer | None:
    standing, offer = capability.regulation, position.offers.get("regulation")
    if standing is None or offer is None:
        return None
    return case.RegulationOffer(
        blocks=_blocks(offer), min_mw=standing.range_min_mw, max_mw=standing.range_max_mw
    )


class _RampRates(TypedDict):
    ramp_up_mw_per_min: float | None
    ramp_down_mw_per_min: float | None


def _ramp_rates(offer: Offer) -> _RampRates:
    return {
        "ramp_up_mw_per_min": _optional(offer.ramp_up_mw_per_min),
        "ramp_down_mw_per_min": _optional(offer.ramp_down_mw_per_min),
    }


def _node_shares(facility: FacilityRegistered) -> dict[str, float]:
    return {node: share for node, share in sorted(facility.node_shares.items()) if share}


def _blocks(offer: Offer, sign: int = 1) -> tuple[case.Block, ...]:
    """Return the offer's positive pairs as blocks or, with `sign` -1, its charging pairs."""
    return tuple(
        case.Block(price=float(pair.price), mw=float(sign * pair.mw))
        for pair in offer.pairs
        if sign * pair.mw > 0
    )


def _optional(amount: Decimal | None) -> float | None:
    return None if amount is None else float(amount)
