"""Applies a list of changes to one period's case.

The changes apply in order, and outages last of all: nothing returns to service what the market or
another change has taken out. A name that the case lacks is passed over, as a line may be out, or a
facility not yet registered, in some of the periods.
"""

from collections.abc import Mapping, Sequence
from math import pi, sin
from typing import Any

import msgspec
from msgspec import UNSET
from msgspec.structs import replace

from openswem.decoding import convert
from openswem.engine.case import Case, Generator, Intertie, Load, RiskGroup, Storage, total_mw
from openswem.faults import BadInput
from openswem.market.changes.conditions import Conditions
from openswem.market.changes.effects import Effects, Part
from openswem.market.changes.offer_changes import (
    SLACK_MW,
    Dispatched,
    energy_of,
    has_offer,
    in_effect,
    refusal,
    steps,
)
from openswem.market.changes.outages import narrowed, rerated, with_outages
from openswem.market.events.changes import Changes, OfferChange


def apply(
    case: Case, changes: Sequence[Changes], conditions: Conditions, effects: Effects | None = None
) -> Case:
    """The case with the changes that are for its period.

    Args:
        case: The case as the market's own events have made it.
        changes: The whole list, whichever periods each is for.
        conditions: The period, and what the market knows about it beside the case.
        effects: If given, it is told which parts of the changes made a difference.

    Raises:
        BadInput: If a change cannot be made, such as one that leaves a negative demand.
    """
    due = list(conditions.due(changes))
    if not due:
        return case
    effects = effects or Effects()
    load_mw, _ = changed_load(case.load_mw, changes, conditions, effects)
    facilities = _Facilities(case, conditions, conditions.facilities_out(changes), effects)
    for place, each in due:
        facilities.change(place, each)
        case = _with_rules(case, place, each, conditions, effects)
    case = _with_limits(facilities.put_in(case), [each for _, each in due])
    return replace(_with_outages(case, due, conditions, effects), load_mw=load_mw)


def changed_load(
    load_mw: dict[str, float],
    changes: Sequence[Changes],
    conditions: Conditions,
    effects: Effects | None = None,
) -> tuple[dict[str, float], float]:
    """Each node's demand, net of solar, and the solar output in MW. The arguments are `apply`'s."""
    effects, solar_mw = effects or Effects(), conditions.solar_mw
    for place, each in conditions.due(changes):
        more_mw = each.solar_change_mw
        if isinstance(more_mw, tuple):
            more_mw = more_mw[(conditions.number - 1) % len(more_mw)]
        else:
            more_mw *= clear_day(conditions.number)
        new_solar_mw = round(solar_mw * each.solar_factor + more_mw, 6)
        if new_solar_mw < 0:
            raise BadInput("it makes solar output negative")
        old_mw = sum(load_mw.values())
        net_mw = old_mw + (solar_mw - new_solar_mw) if each.demand_mw is None else each.demand_mw
        new_mw = net_mw * each.demand_factor + each.demand_change_mw
        for key, before, after in (
            ("solar_factor", solar_mw, solar_mw * each.solar_factor),
            ("solar_change_mw", 0.0, more_mw),
            ("demand_mw", round(old_mw, 4), round(net_mw, 4)),
            ("demand_factor", net_mw, net_mw * each.demand_factor),
            ("demand_change_mw", 0.0, each.demand_change_mw),
        ):
            effects.record(place, key, before, after)
        if new_mw != old_mw:
            load_mw = _scaled(load_mw, new_mw, conditions)
        for node, mw in each.node_change_mw.items():
            load_mw = load_mw | {node: load_mw.get(node, 0.0) + mw}
            effects.record(place, f"node_change_mw.{node}", 0.0, mw)
        solar_mw = new_solar_mw
    return load_mw, solar_mw


def clear_day(period_number: int) -> float:
    """Solar output, from 0 at night to 1 at 13:00."""
    hour = period_number / 2 - 0.25
    return sin(pi * (hour - 7) / 12) ** 2 if 7 < hour < 19 else 0.0


def _scaled(load_mw: dict[str, float], new_mw: float, conditions: Conditions) -> dict[str, float]:
    old_mw = sum(load_mw.values())
    shares: Mapping[str, float] = load_mw if old_mw else conditions.load_shares
    if new_mw < -SLACK_MW or (whole := sum(shares.values())) <= 0:
        raise BadInput(f"demand, net of solar: {old_mw:g} MW cannot be scaled to {new_mw:g} MW")
    return {node: round(mw * max(new_mw, 0.0) / whole, 6) for node, mw in shares.items()}


class _Facilities:
    """A case's dispatched facilities, as the changes so far have left them."""

    def __init__(self, case: Case, conditions: Conditions, out: set[str], effects: Effects) -> None:
        self._nodes, self._conditions, self._effects = case.nodes, conditions, effects
        self._by_id = dispatched(case)
        self._given_energy: dict[str, Part] = {}
        self._out = out | {name for name, mw in conditions.available_mw.items() if mw is None}

    def change(self, place: int, changes: Changes) -> None:
        for new in changes.new_facilities:
            self._add(new)
        for key, name, change in self._conditions.offer_changes(changes):
            if name in self._by_id and name not in self._out:
                if name != key:
                    change = self._that_applies(self._by_id[name], change)
                self._change_offers(place, key, name, change)

    def put_in(self, case: Case) -> Case:
        self._judge_energy()
        every = self._by_id.values()
        return replace(
            case,
            generators=tuple(each for each in every if isinstance(each, Generator)),
            storage=tuple(each for each in every if isinstance(each, Storage)),
            loads=tuple(each for each in every if isinstance(each, Load)),
            interties=tuple(each for each in every if isinstance(each, Intertie)),
        )

    def _add(self, new: Generator | Storage | Load) -> None:
        """A scenario registers its new facilities, so its cases have each one already, idle."""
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
        self._by_id[new.id] = new

    def _that_applies(self, facility: Dispatched, change: OfferChange) -> OfferChange:
        """A selector may find several kinds of facility. Each takes the keys that it can."""
        usual, keys = OfferChange(), OfferChange.__struct_fields__
        refused = [key for key in keys if refusal(facility, key, self._conditions)]
        return replace(change, **{key: getattr(usual, key) for key in refused})

    def _change_offers(self, place: int, key: str, name: str, change: OfferChange) -> None:
        facility = self._by_id[name]
        for field, changed in steps(facility, change, self._conditions):
            path = f"offers.{key}.{field}"
            self._effects.record(place, path, in_effect(facility), in_effect(changed))
            if field == "energy" and changed != facility:
                self._given_energy[name] = place, path
            if field == "capacity_mw" and change.energy is not None:  # it goes with the blocks
                self._effects.record(place, path, facility, changed)
            facility = changed
        self._by_id[name] = facility

    def _judge_energy(self) -> None:
        """New blocks may need a larger capacity, which a later change can give."""
        for name, part in self._given_energy.items():
            unit = self._by_id[name]
            most_mw = unit.capacity_mw if isinstance(unit, Generator) else None
            if most_mw is None or (offered_mw := total_mw(energy_of(unit))) <= most_mw + SLACK_MW:
                self._effects.had.add(part)
            else:
                self._effects.limited[part] = (
                    f"only {most_mw:g} of its {offered_mw:g} MW can clear, as that is {name}'s"
                    " capacity; to raise it, give capacity_mw too"
                )


def dispatched(case: Case) -> dict[str, Dispatched]:
    """The case's generators, storage, loads and interties, by id."""
    every: list[Dispatched] = [*case.generators, *case.storage, *case.loads, *case.interties]
    return {each.id: each for each in every}


def _at_node(new: Generator | Storage | Load, node: str) -> Generator | Storage | Load:
    if isinstance(new, Generator):
        return replace(new, node=node, units=())
    return replace(new, node=node, nodes={}) if isinstance(new, Load) else replace(new, node=node)


def _with_rules(
    case: Case, place: int, changes: Changes, conditions: Conditions, effects: Effects
) -> Case:
    if changes.regulation:
        effects.record(place, "regulation", case.regulation, changes.regulation)
        case = replace(case, regulation=changes.regulation)
    if changes.price_cap is not UNSET:
        standing, day = conditions.standing, conditions.day
        could_start = standing and day and standing.threshold(day)  # and then this overrides it
        effects.record(place, "price_cap", could_start or case.price_cap, changes.price_cap)
        case = replace(case, price_cap=changes.price_cap)
    if not (changes.parameters or changes.reserve_classes):
        return case
    classes = msgspec.to_builtins(case.reserve_classes)
    for name, fields in changes.reserve_classes.items():
        classes[name] = classes.get(name, {}) | fields
    parameters = msgspec.to_builtins(case.parameters) | changes.parameters
    bare: dict[str, Any] = {"format": 1, "nodes": [], "load_mw": {}, "generators": []}
    rules = convert(bare | {"parameters": parameters, "reserve_classes": classes}, Case)
    for name in changes.parameters:
        before, after = (getattr(each.parameters, name) for each in (case, rules))
        effects.record(place, f"parameters.{name}", before, after)
    for name in changes.reserve_classes:
        before, after = (each.reserve_classes.get(name) for each in (case, rules))
        effects.record(place, f"reserve_classes.{name}", before, after)
    return replace(case, parameters=rules.parameters, reserve_classes=rules.reserve_classes)


def _with_limits(case: Case, due: list[Changes]) -> Case:
    """With the new risk groups and security constraints. Each replaces any other of its id."""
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
            if kept := narrowed(limit, case.nodes, case.lines, suppliers):
                limits[limit.id] = kept
    return replace(
        case, risk_groups=tuple(groups.values()), security_constraints=tuple(limits.values())
    )


def _with_outages(
    case: Case, due: list[tuple[int, Changes]], conditions: Conditions, effects: Effects
) -> Case:
    lines_out = {name for _, each in due for name in each.lines_out}
    ratings_mw = {name: mw for _, each in due for name, mw in each.line_ratings_mw.items()}
    out = conditions.facilities_out([each for _, each in due])
    lines: dict[str, Any] = {}
    if lines_out or ratings_mw:
        lines = {each.id: each for kind in (case.lines, case.dc_lines) for each in kind}
    offering = {name for name, e in dispatched(case).items() if name in out and _takes_part(e)}
    for place, each in due:
        for name in each.facilities_out:
            found = offering.intersection(conditions.selected(name))
            effects.record(place, f"facilities_out.{name}", set(), found)
        for name in each.lines_out:
            effects.record(place, f"lines_out.{name}", None, lines.get(name))
        for name, mw in each.line_ratings_mw.items():
            if name in lines and name not in lines_out:
                line = lines[name]
                effects.record(place, f"line_ratings_mw.{name}", line, rerated(line, mw))
    return with_outages(case, out, lines_out, ratings_mw)


def _takes_part(facility: Dispatched) -> bool:
    others = facility.export_bid if isinstance(facility, Intertie) else facility.reserve
    return has_offer(facility) or bool(others)
