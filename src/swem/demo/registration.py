"""The demo's standing data: network, companies, facilities and what each can do."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from openswem.engine.case import (
    EffectivenessBlock,
    Envelope,
    RegulationRequirement,
    ReserveClass,
    ReserveGroup,
)
from openswem.market.events import Fact
from openswem.market.events.registration import (
    CapabilityApproved,
    FacilityRegistered,
    ParticipantRegistered,
    RegulationCapability,
    ReserveCapability,
)
from openswem.market.events.standing import (
    IntertieLimitsSet,
    NetworkDefined,
    ParticipationFactorsSet,
    PriceCapThresholdSet,
    RequirementsSet,
    VestingPriceSet,
)
from swem.demo import network, offers
from swem.demo.fleet import (
    AGGREGATOR,
    COMPANIES,
    FLEXIBLE_LOADS,
    SOLAR_FARM,
    FlexibleLoad,
    Plant,
)

PRICE_CAP = Decimal("500.85")
VESTING_PRICE = Decimal("190.00")
_GROUP_PREFIXES = {"primary": "PRIRES", "contingency": "CONRES"}
_EFFECTIVENESS = {"A": 0.95, "B": 0.85}


def standing_data(fleet: list[Plant], since: date) -> Iterator[Fact]:
    yield NetworkDefined(effective_from=since, nodes=tuple(network.PLACES), lines=network.lines())
    yield ParticipationFactorsSet(effective_from=since, factors=network.participation_factors())
    yield _requirements(since)
    yield IntertieLimitsSet(effective_from=since, import_limit_mw=100.0, export_limit_mw=100.0)
    yield PriceCapThresholdSet(effective_from=since, price=PRICE_CAP)
    yield VestingPriceSet(effective_from=since, price=VESTING_PRICE)
    for participant, (name, role) in COMPANIES.items():
        yield ParticipantRegistered(
            effective_from=since, participant=participant, name=f"{name} (fictional)", role=role
        )
    for plant in fleet:
        yield FacilityRegistered(
            effective_from=since,
            facility=plant.facility,
            participant=plant.owner,
            kind="import" if plant.technology == "IMPORT" else "generator",
            node=plant.node,
            generation_type=plant.technology,
            embedded=plant.technology == "COGEN",
        )
    for load in FLEXIBLE_LOADS:
        yield FacilityRegistered(
            effective_from=since,
            facility=load.facility,
            participant=AGGREGATOR,
            kind="load",
            node=load.node,
        )
    yield FacilityRegistered(
        effective_from=since,
        facility=SOLAR_FARM,
        participant="LONGAN",
        kind="settlement_only",
        node="Tengah",
        generation_type="SOLAR",
    )
    yield from (_plant_capability(plant, since) for plant in fleet)
    yield from (_load_capability(load, since) for load in FLEXIBLE_LOADS)


def _requirements(since: date) -> RequirementsSet:
    return RequirementsSet(
        effective_from=since,
        reserve_classes={
            "primary": ReserveClass(minimum_risk_mw=40.0, load_response=0.025),
            "contingency": ReserveClass(
                minimum_risk_mw=120.0, risk_adjustment=1.5, load_share_max=0.3
            ),
        },
        reserve_groups=tuple(
            ReserveGroup(
                id=prefix + letter,
                reserve_class=name,
                blocks=(
                    EffectivenessBlock(effectiveness=best, mw=500.0),
                    EffectivenessBlock(effectiveness=round(best - 0.1, 2), mw=5_000.0),
                ),
            )
            for name, prefix in _GROUP_PREFIXES.items()
            for letter, best in _EFFECTIVENESS.items()
        ),
        regulation=RegulationRequirement(requirement_mw=110.0, minimum_mw=55.0),
    )


def _plant_capability(plant: Plant, since: date) -> CapabilityApproved:
    size_mw = plant.capacity_mw
    combined_cycle = plant.technology == "CCGT"
    low_load_mw = round(size_mw * offers.MIN_STABLE_SHARE, 1)
    regulation = RegulationCapability(
        max_mw=offers.tenths(size_mw * offers.REGULATION_SHARE),
        range_min_mw=low_load_mw,
        range_max_mw=round(size_mw * 0.98, 1),
    )
    reserve = {
        name: ReserveCapability(
            max_mw=offers.tenths(size_mw * share),
            group=_GROUP_PREFIXES[name] + ("A" if size_mw >= 380 else "B"),
            proportion=offers.RESERVE_PROPORTIONS[name],
            envelope=Envelope(
                low_load_mw=low_load_mw,
                low_reserve_mw=round(size_mw * share * 0.8, 1),
                medium_reserve_mw=round(size_mw * share, 1),
                high_reserve_mw=round(size_mw * min(share * 0.7, 0.1), 1),
            ),
        )
        for name, share in offers.RESERVE_SHARES.items()
    }
    return CapabilityApproved(
        effective_from=since,
        facility=plant.facility,
        max_mw=Decimal(size_mw),
        ramp_up_mw_per_min=offers.ramp_mw_per_min(plant),
        ramp_down_mw_per_min=offers.ramp_mw_per_min(plant),
        min_stable_load_mw=low_load_mw if combined_cycle else 0.0,
        reserve=reserve if combined_cycle else {},
        regulation=regulation if plant.regulates else None,
    )


def _load_capability(load: FlexibleLoad, since: date) -> CapabilityApproved:
    reserve = ReserveCapability(max_mw=Decimal(load.interruptible_mw), group="CONRESA")
    return CapabilityApproved(
        effective_from=since,
        facility=load.facility,
        max_mw=Decimal(load.curtailable_mw),
        ramp_up_mw_per_min=Decimal(2),
        ramp_down_mw_per_min=Decimal(2),
        reserve={"contingency": reserve} if load.interruptible_mw else {},
    )
