"""Each registered facility, with its valid offers, as the engine takes it."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypedDict

from openswem.engine import case
from openswem.market.events.offers import Offer, service_name
from openswem.market.events.registration import CapabilityApproved, FacilityRegistered


@dataclass(frozen=True)
class Position:
    """One facility in one period. On outage it has no offers."""

    facility: FacilityRegistered
    capability: CapabilityApproved | None
    offers: dict[str, Offer] = field(default_factory=dict)
    measured_mw: float | None = None
    prior_mw: float | None = None
    ramp_room: float = 1.0  # in periods of ramping: more than one after a gap


class _Ramping(TypedDict):
    start_mw: float | None
    prior_schedule_mw: float | None
    ramp_up_mw_per_min: float | None
    ramp_down_mw_per_min: float | None


def as_generator(position: Position, reserve_classes: list[str]) -> case.Generator:
    facility, capability, offers = position.facility, position.capability, position.offers
    units = tuple(
        case.Unit(node=node, proportion=share) for node, share in _spread(facility).items()
    )
    energy = offers.get("energy")
    if capability is None or energy is None:
        # It is still priced, since its meter may show output.
        return case.Generator(id=facility.facility, node=facility.node, units=units, energy=())
    reserve = {
        name: case.ReserveOffer(
            blocks=_blocks(offer),
            group=standing.group,
            proportion=_optional(offer.proportion),
            generation_max_mw=standing.generation_max_mw or float(capability.max_mw),
            envelope=standing.envelope,
        )
        for name in reserve_classes
        if (offer := offers.get(service_name("reserve", name)))
        and (standing := capability.reserve.get(name))
    }
    regulation = None
    if capability.regulation and "regulation" in offers:
        regulation = case.RegulationOffer(
            blocks=_blocks(offers["regulation"]),
            min_mw=capability.regulation.range_min_mw,
            max_mw=capability.regulation.range_max_mw,
        )
    return case.Generator(
        id=facility.facility,
        node=facility.node,
        units=units,
        energy=_blocks(energy),
        capacity_mw=_optional(energy.capacity_mw),
        min_stable_load_mw=capability.min_stable_load_mw,
        **_ramping(position, energy),
        risk=capability.risk,
        damping=capability.damping,
        reserve=reserve,
        regulation=regulation,
    )


def as_load(position: Position, reserve_classes: list[str]) -> case.Load:
    facility, capability, offers = position.facility, position.capability, position.offers
    reserve = {
        name: case.LoadReserveOffer(blocks=_blocks(offer), group=standing.group)
        for name in reserve_classes
        if (offer := offers.get(service_name("reserve", name)))
        and (standing := capability and capability.reserve.get(name))
    }
    bid = offers.get("bid")
    if bid and not bid.total_mw:
        bid = None  # 5.2A.2: zero quantities mean that it sits the period out
    return case.Load(
        id=facility.facility,
        node=facility.node,
        nodes=_spread(facility),
        zone=facility.zone,
        reserve=reserve,
        bid=_blocks(bid) if bid else (),
        total_load_mw=_optional(bid.total_load_mw) if bid else None,
        start_mw=position.prior_mw if bid else None,
        ramp_up_mw_per_min=_rate(bid.ramp_up_mw_per_min, position) if bid else None,
        ramp_down_mw_per_min=_rate(bid.ramp_down_mw_per_min, position) if bid else None,
    )


def as_intertie(position: Position, export: case.Block | None) -> case.Intertie:
    energy = position.offers.get("energy")
    return case.Intertie(
        id=position.facility.facility,
        node=position.facility.nodes[0],
        import_offer=_blocks(energy) if energy else (),
        export_bid=(export,) if export else (),
    )


def _ramping(position: Position, offer: Offer, low_mw: float = 0.0) -> _Ramping:
    measured, prior = position.measured_mw, position.prior_mw
    start = prior if measured is None else measured
    up, down = (
        _rate(offer.ramp_up_mw_per_min, position),
        _rate(offer.ramp_down_mw_per_min, position),
    )
    return {
        "start_mw": None if start is None else max(start, low_mw),
        "prior_schedule_mw": None if measured is None or prior is None else max(prior, low_mw),
        "ramp_up_mw_per_min": up,
        "ramp_down_mw_per_min": down,
    }


def _rate(offered: Decimal | None, position: Position) -> float | None:
    """The engine allows one period's ramp, so the room for a gap is given as a faster rate."""
    return None if offered is None else min(round(float(offered) * position.ramp_room, 6), 1e7)


def _spread(facility: FacilityRegistered) -> dict[str, float]:
    return {node: share for node, share in sorted(facility.node_shares.items()) if share}


def _blocks(offer: Offer) -> tuple[case.Block, ...]:
    return tuple(
        case.Block(price=float(pair.price), mw=float(pair.mw)) for pair in offer.pairs if pair.mw
    )


def _optional(amount: Decimal | None) -> float | None:
    return None if amount is None else float(amount)
