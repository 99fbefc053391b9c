"""What a what-if changes in a period's case. The JSON form of `Changes` is the changes file."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType
from msgspec.structs import replace

from openswem.decoding import convert
from openswem.engine.case import (
    Case,
    Factor,
    Generator,
    Intertie,
    Load,
    Megawatts,
    Name,
    RegulationRequirement,
    RiskGroup,
    SecurityConstraint,
    SignedMegawatts,
    Storage,
)
from openswem.engine.parameters import Input, Positive, Share
from openswem.engine.validation import case_faults
from openswem.faults import BadInput
from openswem.market.events.operation import Corrections
from openswem.market.pricing.corrections import with_outages
from openswem.market.records import PeriodNumber
from swem.readers.files import Upload
from swem.readers.json_values import read_json
from swem.simulating.changes.offers import (
    OfferChange,
    changed_generator,
    changed_intertie,
    changed_load,
    changed_storage,
)


class NewRiskGroup(RiskGroup, frozen=True, kw_only=True):
    """With what the runway needs to share out the cost of reserve."""

    # 1: co-dependent units; 2: a shared connection; 3: a shared gas supply.
    type: Literal[1, 2, 3] = 3
    probability: Share | None = None  # of its tripping in a period; None: the least


class Changes(Input, frozen=True, kw_only=True):
    format: Literal[1] = 1
    trading_date: date | None = None  # None: every day studied
    periods: Annotated[tuple[PeriodNumber, ...], Meta(min_length=1)] | None = None  # None: all

    facilities_out: tuple[Name, ...] = ()
    lines_out: tuple[Name, ...] = ()
    line_ratings_mw: dict[Name, Megawatts] = {}

    # In this order. The first three keep each node's share.
    demand_mw: Megawatts | None = None
    demand_factor: Factor = 1.0
    demand_change_mw: SignedMegawatts = 0.0
    node_change_mw: dict[Name, SignedMegawatts] = {}

    offers: dict[Name, OfferChange] = {}
    new_generators: tuple[Generator, ...] = ()
    new_storage: tuple[Storage, ...] = ()
    new_loads: tuple[Load, ...] = ()  # their bids are for load that is already in the forecast

    parameters: dict[str, Any] = {}  # these two change only the fields that they name
    reserve_classes: dict[Name, dict[str, Any]] = {}
    regulation: RegulationRequirement | None = None
    new_risk_groups: tuple[NewRiskGroup, ...] = ()
    new_security_constraints: tuple[SecurityConstraint, ...] = ()
    price_cap: Positive | UnsetType | None = UNSET  # null: no cap. Left out: as Appendix 6N has it

    def applies_to(self, trading_date: date | None, number: int) -> bool:
        on_day = self.trading_date in (None, trading_date)
        return on_day and (self.periods is None or number in self.periods)


ChangesSource = (
    Changes | Mapping[str, Any] | Sequence[Changes | Mapping[str, Any]] | str | Path | Upload
)


def read_changes(source: ChangesSource) -> tuple[Changes, ...]:
    """From a JSON file or from Python values. Either holds one set of changes, or a list."""
    shape: Any = Changes | tuple[Changes, ...]
    found = read_json(source, shape)
    return (found,) if isinstance(found, Changes) else tuple(found)


def unknown_names(case: Case, changes: Sequence[Changes]) -> set[str]:
    """A fault for each name that neither the case nor the changes bring in."""
    dispatched: list[Generator | Storage | Load | Intertie] = [*case.generators, *case.storage]
    dispatched += [*case.loads, *case.interties]
    for each in changes:
        dispatched += [*each.new_generators, *each.new_storage, *each.new_loads]
    facilities = {facility.id for facility in dispatched}
    lines = {line.id for line in case.lines}
    return {
        f"{field}: there is no {kind} {name!r}"
        for field, kind, known in (
            ("facilities_out", "dispatched facility", facilities),
            ("offers", "dispatched facility", facilities),
            ("lines_out", "line in service", lines),
            ("line_ratings_mw", "line in service", lines),
            ("node_change_mw", "node", set(case.nodes)),
        )
        for each in changes
        for name in getattr(each, field)
        if name not in known
    }


def changed_case(case: Case, changes: Changes) -> Case:
    """One case with the changes made, whichever periods they are for."""
    if unknown := unknown_names(case, [changes]):
        raise BadInput(sorted(unknown))
    changed = apply(case, changes)
    if faults := case_faults(changed):
        raise BadInput(faults)
    return changed


def apply(case: Case, changes: Changes) -> Case:
    """Skips a name that the case lacks, as a line may be out already in part of a range."""
    offers = changes.offers
    groups = (RiskGroup(id=each.id, generators=each.generators) for each in changes.new_risk_groups)
    case = replace(
        case,
        load_mw=_load_mw(case.load_mw, changes),
        generators=tuple(
            changed_generator(each, offers[each.id]) if each.id in offers else each
            for each in (*case.generators, *changes.new_generators)
        ),
        storage=tuple(
            changed_storage(each, offers[each.id]) if each.id in offers else each
            for each in (*case.storage, *changes.new_storage)
        ),
        loads=tuple(
            changed_load(each, offers[each.id]) if each.id in offers else each
            for each in (*case.loads, *changes.new_loads)
        ),
        interties=tuple(
            changed_intertie(each, offers[each.id]) if each.id in offers else each
            for each in case.interties
        ),
        regulation=changes.regulation or case.regulation,
        risk_groups=(*case.risk_groups, *groups),
        price_cap=case.price_cap if changes.price_cap is UNSET else changes.price_cap,
    )
    outages = Corrections(
        facilities_out=changes.facilities_out,
        lines_out=changes.lines_out,
        line_ratings_mw=changes.line_ratings_mw,
    )
    case = _with_rules(with_outages(case, outages), changes)
    limits = (*case.security_constraints, *changes.new_security_constraints)
    return replace(case, security_constraints=limits)


def _load_mw(load_mw: dict[str, float], changes: Changes) -> dict[str, float]:
    total = sum(load_mw.values())
    wanted = total if changes.demand_mw is None else changes.demand_mw
    wanted = wanted * changes.demand_factor + changes.demand_change_mw
    if wanted != total:
        if total <= 0 or wanted < 0:
            raise BadInput(f"demand: {total:g} MW cannot be scaled to {wanted:g} MW")
        load_mw = {node: mw * wanted / total for node, mw in load_mw.items()}
    return load_mw | {
        node: load_mw.get(node, 0) + mw for node, mw in changes.node_change_mw.items()
    }


def _with_rules(case: Case, changes: Changes) -> Case:
    if not (changes.parameters or changes.reserve_classes):
        return case
    classes = msgspec.to_builtins(case.reserve_classes)
    for name, fields in changes.reserve_classes.items():
        classes[name] = classes.get(name, {}) | fields
    parameters = msgspec.to_builtins(case.parameters) | changes.parameters
    bare = {"format": 1, "nodes": [], "load_mw": {}, "generators": []}
    rules = convert(bare | {"parameters": parameters, "reserve_classes": classes}, Case)
    return replace(case, parameters=rules.parameters, reserve_classes=rules.reserve_classes)
