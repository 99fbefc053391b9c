"""Registers the facilities that a scenario adds, so that they can be settled.

Their offers are not submitted: they are added to each case, as in a what-if.
"""

from dataclasses import replace
from decimal import Decimal

from openswem.engine.case import Generator, Load, Storage
from openswem.faults import BadInput
from openswem.market.events.envelope import Fact
from openswem.market.events.registration import (
    CapabilityApproved,
    FacilityKind,
    FacilityRegistered,
    ParticipantRegistered,
    Role,
    StorageCapability,
)
from openswem.market.events.standing import NetworkDefined
from swem.readers.folder.model import Facility, MarketFolder, Placed
from swem.readers.tables.text import did_you_mean
from swem.simulating.offer_building import offered_mw, round_to_tenths

New = Generator | Storage | Load
_KINDS: dict[type, FacilityKind] = {Generator: "generator", Storage: "storage", Load: "load"}


def with_facility(market: MarketFolder, new: New, place: str) -> MarketFolder:
    """Register a new facility, as a participant of its own.

    If another change adds the same id for other periods, it is the same facility.
    """
    registration, capability = _registration(market, new), _capability(market, new)
    if earlier := market.facilities.get(new.id):
        if earlier.registration != registration:
            raise BadInput(f"{new.id}: it is added twice, as another kind or at another node")
        if earlier.capability and earlier.capability.max_mw >= capability.max_mw:
            return market
    facility = Facility(
        registration,
        capability,
        place,
        state_of_charge=new.state_of_charge if isinstance(new, Storage) else None,
    )
    role: Role = "trader" if isinstance(new, Load) else "generator"
    market = with_participant(market, new.id, role, place)
    return replace(market, facilities=market.facilities | {new.id: facility})


def with_participant(market: MarketFolder, name: str, role: Role, place: str) -> MarketFolder:
    """Register a participant, unless the market has it already."""
    if any(each.participant == name for each in market.standing_of(ParticipantRegistered)):
        return market
    record = ParticipantRegistered(
        effective_from=market.standing_date, participant=name, name=name, role=role
    )
    return replace(market, standing=(*market.standing, Placed[Fact](record, place)))


def _registration(market: MarketFolder, new: New) -> FacilityRegistered:
    nodes = market.standing_of(NetworkDefined)[0].nodes
    sited = new.as_generator() if isinstance(new, Storage) else new
    is_placed = sited.node or (sited.nodes if isinstance(sited, Load) else sited.units)
    if len(nodes) > 1 and not is_placed:
        raise BadInput(f"{new.id}: needs a node, as the market has several")
    shares = sited.node_shares() if len(nodes) > 1 else {nodes[0]: 1.0}
    if unknown := [node for node in shares if node not in nodes]:
        raise BadInput(f"{new.id}: {unknown[0]!r} is not a node{did_you_mean(unknown[0], nodes)}")
    return FacilityRegistered(
        effective_from=market.standing_date,
        facility=new.id,
        participant=new.id,
        kind=_KINDS[type(new)],
        node=next(iter(shares)) if len(shares) == 1 else None,
        node_shares=shares if len(shares) > 1 else {},
        zone=new.zone if isinstance(new, Load) else None,
    )


def _capability(market: MarketFolder, new: New) -> CapabilityApproved:
    """Return the facility's size and, for storage, the data needed to track its state of charge."""
    storage = None
    if isinstance(new, Load):
        max_mw: Decimal = offered_mw(new.bid)
    elif isinstance(new, Generator):
        max_mw = (
            offered_mw(new.energy) if new.capacity_mw is None else round_to_tenths(new.capacity_mw)
        )
    else:
        max_mw = offered_mw(new.discharge)
        storage = StorageCapability(
            energy_mwh=new.energy_mwh,
            max_charge_mw=offered_mw(new.charge),
            min_state_of_charge=new.min_state_of_charge,
            max_state_of_charge=new.max_state_of_charge,
            charge_efficiency=new.charge_efficiency,
            discharge_efficiency=new.discharge_efficiency,
        )
    return CapabilityApproved(
        effective_from=market.standing_date,
        facility=new.id,
        max_mw=max_mw,
        risk="primary" if isinstance(new, Load) else new.risk,
        storage=storage,
    )
