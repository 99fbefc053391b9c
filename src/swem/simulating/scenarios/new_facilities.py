"""The facilities that a scenario adds, with their registration, capability and offers."""

from collections.abc import Iterator
from dataclasses import replace as with_fields
from decimal import Decimal

from msgspec.structs import replace

from openswem.engine.case import Generator, Load, ReserveOffer, Storage, total_mw
from openswem.faults import BadInput
from openswem.market.events import Fact
from openswem.market.events.offers import Offer
from openswem.market.events.registration import (
    CapabilityApproved,
    FacilityKind,
    FacilityRegistered,
    ParticipantRegistered,
    RegulationCapability,
    ReserveCapability,
    StorageCapability,
)
from openswem.market.events.standing import NetworkDefined
from swem.readers.folder.model import Facility, MarketFolder, Placed
from swem.readers.tables.text import hint
from swem.simulating.changes import Changes
from swem.simulating.offers import (
    NOTHING,
    charging_pairs,
    empty_offer,
    offered_mw,
    pairs_of,
    tenths,
    with_terms,
    within,
)
from swem.simulating.scenarios.offers import NO_PROPORTION

New = Generator | Storage | Load
_KINDS: dict[type, FacilityKind] = {Generator: "generator", Storage: "storage", Load: "load"}
_NOT_OFFERED = ("min_output_mw", "constant_cost", "quadratic_cost")


def with_facility(market: MarketFolder, new: New, changes: Changes, place: str) -> MarketFolder:
    """It is a participant of its own. Named again, for other periods, it is the same facility."""
    earlier = market.facilities.get(new.id)
    if new.id in market.facility_names and (not earlier or earlier.place != _added(new.id)):
        raise BadInput(f"there is a facility {new.id!r} already")
    if unusable := [name for name in _NOT_OFFERED if getattr(new, name, 0)]:
        raise BadInput(f"{new.id}: no offer can state {' or '.join(unusable)}")
    capability = _capability(market, new)
    standing = market.standing
    if earlier and earlier.capability:
        capability = replace(capability, max_mw=max(capability.max_mw, earlier.capability.max_mw))
    elif new.id not in {each.participant for each in market.standing_of(ParticipantRegistered)}:
        participant = ParticipantRegistered(
            effective_from=market.eve,
            participant=new.id,
            name=new.id,
            role="trader" if isinstance(new, Load) else "generator",
        )
        standing = (*standing, Placed[Fact](participant, place))
    facility = Facility(
        _registration(market, new),
        capability,
        _added(new.id),
        start_mw=None if isinstance(new, Load) else new.start_mw,
        state_of_charge=new.state_of_charge if isinstance(new, Storage) else None,
    )
    scope: dict[str, object] = {"periods": changes.periods and tuple(sorted(set(changes.periods)))}
    if changes.trading_date:
        scope |= {"kind": "variation", "trading_date": changes.trading_date}
    offers = [with_terms(offer, facility) for offer in _offers(new)]
    empties = [] if earlier else [replace(offer, pairs=NOTHING) for offer in offers]
    added = (Placed(each, place) for each in (*empties, *(replace(o, **scope) for o in offers)))
    return with_fields(
        market,
        standing=standing,
        facilities=market.facilities | {new.id: facility},
        offers=(*market.offers, *added),
    )


def _added(name: str) -> str:
    return f"the scenario's new {name}"


def _registration(market: MarketFolder, new: New) -> FacilityRegistered:
    nodes = market.standing_of(NetworkDefined)[0].nodes
    sited = new.as_generator() if isinstance(new, Storage) else new
    is_placed = sited.node or (sited.nodes if isinstance(sited, Load) else sited.units)
    if len(nodes) > 1 and not is_placed:
        raise BadInput(f"{new.id}: needs a node, as the market has several")
    shares = sited.node_shares() if len(nodes) > 1 else {nodes[0]: 1.0}
    if unknown := [node for node in shares if node not in nodes]:
        raise BadInput(f"{new.id}: {unknown[0]!r} is not a node{hint(unknown[0], nodes)}")
    return FacilityRegistered(
        effective_from=market.eve,
        facility=new.id,
        participant=new.id,
        kind=_KINDS[type(new)],
        node=next(iter(shares)) if len(shares) == 1 else None,
        node_shares=shares if len(shares) > 1 else {},
        zone=new.zone if isinstance(new, Load) else None,
    )


def _capability(market: MarketFolder, new: New) -> CapabilityApproved:
    reserve = {
        name: ReserveCapability(
            max_mw=offered_mw(offer.blocks),
            group=offer.group,
            generation_max_mw=getattr(offer, "generation_max_mw", None),
            envelope=getattr(offer, "envelope", None),
        )
        for name, offer in new.reserve.items()
    }
    capability = CapabilityApproved(
        effective_from=market.eve, facility=new.id, max_mw=Decimal(0), reserve=reserve
    )
    if isinstance(new, Load):
        return replace(capability, max_mw=offered_mw(new.bid))
    regulation = new.regulation and RegulationCapability(
        max_mw=offered_mw(new.regulation.blocks),
        range_min_mw=new.regulation.min_mw,
        range_max_mw=new.regulation.max_mw,
    )
    if isinstance(new, Storage):
        storage = StorageCapability(
            energy_mwh=new.energy_mwh,
            max_charge_mw=offered_mw(new.charge),
            min_state_of_charge=new.min_state_of_charge,
            max_state_of_charge=new.max_state_of_charge,
            charge_efficiency=new.charge_efficiency,
            discharge_efficiency=new.discharge_efficiency,
        )
        capability = replace(capability, max_mw=offered_mw(new.discharge), storage=storage)
        return replace(capability, risk=new.risk, regulation=regulation)
    return replace(
        capability,
        max_mw=max(offered_mw(new.energy), tenths(new.capacity_mw or 0)),
        min_stable_load_mw=new.min_stable_load_mw,
        risk=new.risk,
        damping=new.damping,
        regulation=regulation,
    )


def _offers(new: New) -> Iterator[Offer]:
    up, down = (
        None if rate is None else tenths(rate)
        for rate in (new.ramp_up_mw_per_min, new.ramp_down_mw_per_min)
    )
    if isinstance(new, Load):
        whole_mw = max(tenths(new.total_load_mw or total_mw(new.bid)), offered_mw(new.bid))
        bid = replace(empty_offer(new.id, "bid"), pairs=pairs_of(new.bid, falling=True))
        if new.bid:
            yield replace(
                bid, total_load_mw=whole_mw, ramp_up_mw_per_min=up, ramp_down_mw_per_min=down
            )
    else:
        yield replace(_energy(new), ramp_up_mw_per_min=up, ramp_down_mw_per_min=down)
        if new.regulation:
            yield replace(empty_offer(new.id, "regulation"), pairs=pairs_of(new.regulation.blocks))
    for name, offer in new.reserve.items():
        reserve = replace(empty_offer(new.id, "reserve", name), pairs=pairs_of(offer.blocks))
        if isinstance(new, Generator) and isinstance(offer, ReserveOffer):
            stated = offer.proportion
            reserve = replace(
                reserve, proportion=NO_PROPORTION if stated is None else Decimal(repr(stated))
            )
        yield reserve


def _energy(new: Generator | Storage) -> Offer:
    offer = empty_offer(new.id, "energy")
    if isinstance(new, Storage):
        selling = (pair for pair in pairs_of(new.discharge) if pair.mw)
        return replace(offer, pairs=(*charging_pairs(new.charge), *selling) or NOTHING)
    capacity_mw = offered_mw(new.energy) if new.capacity_mw is None else tenths(new.capacity_mw)
    return replace(offer, pairs=within(pairs_of(new.energy), capacity_mw), capacity_mw=capacity_mw)
