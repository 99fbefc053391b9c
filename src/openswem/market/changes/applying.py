"""Applies a list of changes to one period's case.

The changes apply in order, and outages apply last, so nothing returns to service what the market or
another change has taken out. A name that the case lacks is ignored, since a line may be out, or a
facility not yet registered, in some of the periods.
"""

from collections.abc import Mapping, Sequence
from math import pi, sin
from typing import Any

import msgspec
from msgspec import UNSET
from msgspec.structs import replace

from openswem.decoding import convert
from openswem.engine.case import Case, Generator, Intertie, Load, RiskGroup, Storage
from openswem.faults import BadInput
from openswem.market.changes.conditions import Conditions
from openswem.market.changes.offer_changes import (
    SLACK_MW,
    Dispatched,
    limit_to_availability,
    why_key_is_refused,
    with_offer_change,
)
from openswem.market.changes.outages import narrow_constraint, with_outages
from openswem.market.events.changes import Changes, OfferChange


def apply(case: Case, changes: Sequence[Changes], conditions: Conditions) -> Case:
    """Return the case with those of the changes that apply to its period.

    `case` is as the market's own events have made it. `conditions` gives the period, and what the
    market knows about it beyond the case. Raises BadInput if a change cannot be made, such as one
    that leaves a negative demand.
    """
    due = [each for _, each in conditions.due(changes)]
    if not due:
        return case
    load_mw, _ = changed_load(case.load_mw, due, conditions)
    out = conditions.facilities_out(due)
    facilities = _Facilities(case, conditions, out)
    for each in due:
        facilities.change(each)
        case = _with_rules(case, each)
    case = _with_limits(facilities.into_case(case), due)
    lines_out = {name for each in due for name in each.lines_out}
    ratings_mw = {name: mw for each in due for name, mw in each.line_ratings_mw.items()}
    return replace(with_outages(case, out, lines_out, ratings_mw), load_mw=load_mw)


def changed_load(
    load_mw: dict[str, float], changes: Sequence[Changes], conditions: Conditions
) -> tuple[dict[str, float], float]:
    """Return each node's demand, net of solar, and the solar output in MW, after the changes."""
    solar_mw = conditions.solar_mw
    for _, each in conditions.due(changes):
        more_mw = each.solar_change_mw
        if isinstance(more_mw, tuple):
            more_mw = more_mw[(conditions.number - 1) % len(more_mw)]
        else:
            more_mw *= clear_day_solar(conditions.number)
        new_solar_mw = round(solar_mw * each.solar_factor + more_mw, 6)
        if new_solar_mw < 0:
            raise BadInput("it makes solar output negative")
        old_mw = sum(load_mw.values())
        net_mw = old_mw + (solar_mw - new_solar_mw) if each.demand_mw is None else each.demand_mw
        new_mw = net_mw * each.demand_factor + each.demand_change_mw
        if new_mw != old_mw:
            load_mw = _scale_load(load_mw, new_mw, conditions)
        if added_mw := each.node_change_mw:
            load_mw = load_mw | {node: load_mw.get(node, 0.0) + mw for node, mw in added_mw.items()}
        solar_mw = new_solar_mw
    return load_mw, solar_mw


def clear_day_solar(period_number: int) -> float:
    """Return the solar output on a clear day, from 0 at night to 1 at 13:00."""
    hour = period_number / 2 - 0.25
    return sin(pi * (hour - 7) / 12) ** 2 if 7 < hour < 19 else 0.0


def _scale_load(
    load_mw: dict[str, float], new_mw: float, conditions: Conditions
) -> dict[str, float]:
    """Scale the nodes' loads to a new total. If there is no load, use the participation factors."""
    old_mw = sum(load_mw.values())
    shares: Mapping[str, float] = load_mw if old_mw else conditions.load_shares
    if new_mw < -SLACK_MW or (whole := sum(shares.values())) <= 0:
        raise BadInput(f"demand, net of solar: {old_mw:g} MW cannot be scaled to {new_mw:g} MW")
    return {node: round(mw * max(new_mw, 0.0) / whole, 6) for node, mw in shares.items()}


class _Facilities:
    """A case's dispatched facilities, as the changes so far have left them."""

    def __init__(self, case: Case, conditions: Conditions, out: set[str]) -> None:
        self._nodes, self._conditions = case.nodes, conditions
        self._by_id = dispatched_facilities(case)
        self._out = out | {name for name, mw in conditions.available_mw.items() if mw is None}

    def change(self, changes: Changes) -> None:
        for new in changes.new_facilities:
            self._add(new)
        for key, name, change in self._conditions.offer_changes(changes):
            if name in self._by_id and name not in self._out:
                if name != key:
                    change = self._suitable_keys(self._by_id[name], change)
                self._by_id[name] = with_offer_change(self._by_id[name], change, self._conditions)

    def into_case(self, case: Case) -> Case:
        every = self._by_id.values()
        return replace(
            case,
            generators=tuple(each for each in every if isinstance(each, Generator)),
            storage=tuple(each for each in every if isinstance(each, Storage)),
            loads=tuple(each for each in every if isinstance(each, Load)),
            interties=tuple(each for each in every if isinstance(each, Intertie)),
        )

    def _add(self, new: Generator | Storage | Load) -> None:
        """Add a new facility.

        A scenario registers its new facilities, so its cases already have each of them, without
        offers.
        """
        if self._conditions.available_mw.get(new.id, 0.0) is None:
            return
        if len(self._nodes) == 1:
            new = _at_node(new, self._nodes[0])
        if isinstance(new, Generator) and new.min_stable_load_mw:
            can_start = new.starts_and_stops or self._conditions.starts_and_stops
            new = replace(new, starts_and_stops=can_start)
        idle = self._by_id.pop(new.id, None)
        if isinstance(new, Storage) and isinstance(idle, Storage):
            share = max(idle.state_of_charge, new.min_state_of_charge)
            new = replace(new, state_of_charge=min(share, new.max_state_of_charge))
        self._by_id[new.id] = limit_to_availability(new, self._conditions)

    def _suitable_keys(self, facility: Dispatched, change: OfferChange) -> OfferChange:
        """Drop the keys that the facility cannot take, since a selector may match several kinds."""
        usual, keys = OfferChange(), OfferChange.__struct_fields__
        refused = [key for key in keys if why_key_is_refused(facility, key, self._conditions)]
        return replace(change, **{key: getattr(usual, key) for key in refused})


def dispatched_facilities(case: Case) -> dict[str, Dispatched]:
    """Return the case's generators, storage, loads and interties, by id."""
    every: list[Dispatched] = [*case.generators, *case.storage, *case.loads, *case.interties]
    return {each.id: each for each in every}


def _at_node(new: Generator | Storage | Load, node: str) -> Generator | Storage | Load:
    if isinstance(new, Generator):
        return replace(new, node=node, units=())
    return replace(new, node=node, nodes={}) if isinstance(new, Load) else replace(new, node=node)


def _with_rules(case: Case, changes: Changes) -> Case:
    if changes.regulation:
        case = replace(case, regulation=changes.regulation)
    if changes.price_cap is not UNSET:
        case = replace(case, price_cap=changes.price_cap)
    if not (changes.parameters or changes.reserve_classes):
        return case
    classes = msgspec.to_builtins(case.reserve_classes)
    for name, fields in changes.reserve_classes.items():
        classes[name] = classes.get(name, {}) | fields
    parameters = msgspec.to_builtins(case.parameters) | changes.parameters
    bare: dict[str, Any] = {"format": 1, "nodes": [], "load_mw": {}, "generators": []}
    rules = convert(bare | {"parameters": parameters, "reserve_classes": classes}, Case)
    return replace(case, parameters=rules.parameters, reserve_classes=rules.reserve_classes)


def _with_limits(case: Case, due: list[Changes]) -> Case:
    """Add the new risk groups and security constraints. Each replaces any other with its id."""
    if not any(each.new_risk_groups or each.new_security_constraints for each in due):
        return case
    suppliers = {each.id for each in case.suppliers()}
    groups = {each.id: each for each in case.risk_groups}
    limits = {each.id: each for each in case.security_constraints}
    for changes in due:
        for group in changes.new_risk_groups:
            if members := tuple(name for name in group.generators if name in suppliers):
                classes = group.reserve_classes
                groups[group.id] = RiskGroup(
                    id=group.id, generators=members, reserve_classes=classes
                )
        for limit in changes.new_security_constraints:
            if kept := narrow_constraint(limit, case.nodes, case.lines, suppliers):
                limits[limit.id] = kept
    return replace(
        case, risk_groups=tuple(groups.values()), security_constraints=tuple(limits.values())
    )
