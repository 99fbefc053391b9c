"""Explains why the offers did not cure a shortage or a surplus.

Each MW that was offered and not scheduled, or scheduled and not wanted, is attributed to the limit
that binds on it. Explanations and the summary of a simulation both use this.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from openswem.engine.case import Generator
from openswem.engine.checker.facility_limits import offered_max_mw, ramp_range, regulation_exclusion
from openswem.engine.checker.terms import MW_TOLERANCE, LimitName, Position, Quantity
from openswem.engine.checker.topology import FORWARD, REVERSE
from openswem.engine.explain import words
from openswem.engine.explain.period_view import HALF_CENT, PeriodView
from openswem.engine.explain.words import megawatts

MAX_DESCRIBED = 3

# Each phrase follows an amount in MW. The first key that is a prefix of a limit's clause applies.
_ENERGY_CAUSES = {
    "D.15.min-output": "was held by a minimum output",
    "D.15.import-limit": "was beyond an import limit",
    "D.15.1.3.1": "was off, as fitting in its minimum stable load cost more than the shortfall",
    "D.15.1.3.2": "was held at a minimum stable load",
    "D.17.1.1": "would have needed more reserve than there was to cover its trip",
    "D.17.2": "was held for reserve",
    "D.18.1": "was held for regulation",
    "D.19.1.1": "could not ramp up fast enough",
    "D.19.1.2": "could not ramp down fast enough",
    "D.19.2": "shared its ramp with reserve or regulation",
    "D.19A.4": "was bid by a battery with no room to charge",
    "D.19A": "was in a battery with too little charge",
}
_SERVICE_CAUSES = {
    "D.17.1.1": "was from a unit that sets the risk, which cannot cover its own trip",
    "D.17.2.3": "was beyond its unit's reserve proportion",
    "D.17.2.4": "had no room beside its unit's other schedules",
    "D.17.2.8": "was in a unit below its low load",
    "D.17.2": "was outside its unit's reserve envelope",
    "D.17.3": "was beyond a limit on loads' reserve",
    "D.17.4": "was in a load that was kept for curtailment",
    "D.18.1": "was in a unit with no room in its regulation range",
    "D.19.2": "shared its unit's ramp with energy",
    "D.19A": "was in a battery with too little charge or room",
}


class Obstacle(NamedTuple):
    """An amount of offered power, the reason that it could not help, and who offered it."""

    cause: str  # a phrase that follows the amount in MW
    mw: float
    facilities: tuple[str, ...]


def describe_obstacles(obstacles: list[Obstacle]) -> str:
    """Describe the largest obstacles, as in "80 MW could not ramp up fast enough (G1)"."""
    phrases = [
        f"{megawatts(x.mw, 1)} {x.cause} ({words.join_names(x.facilities)})" for x in obstacles
    ]
    if rest := obstacles[MAX_DESCRIBED:]:
        phrases[MAX_DESCRIBED:] = [
            f"other limits held {megawatts(sum(each.mw for each in rest), 1)}"
        ]
    return "; ".join(phrases)


def unused_energy(view: PeriodView) -> list[Obstacle]:
    """Return why offered energy was not scheduled in a shortage, largest amount first."""
    found = []
    for quantity, position in view.ledger.positions.items():
        unused_mw = position.stack.end_mw - position.mw
        if quantity.kind in ("energy", "import") and unused_mw > MW_TOLERANCE:
            name, cause = quantity.of, _energy_cause(view, position, +1)
            # Whatever else limits a unit, the MW above its ramp limit were never available.
            unit, slow_mw = view.facilities[name], 0.0
            if isinstance(unit, Generator) and ramp_ceiling_mw(view, name) is None:
                _, highest_mw = ramp_range(unit, view.case.parameters)
                slow_mw = 0.0 if highest_mw is None else position.stack.end_mw - highest_mw
                slow_mw = min(max(slow_mw, 0.0), unused_mw)
            found += [
                (cause, unused_mw - slow_mw, name),
                (_ENERGY_CAUSES["D.19.1.1"], slow_mw, name),
            ]
    return _group_by_cause(each for each in found if each[1] > MW_TOLERANCE)


def unwanted_energy(view: PeriodView) -> list[Obstacle]:
    """Return why output was not lower, or charging higher, where there is a surplus."""
    places = view.result.node_surplus_mw
    return _group_by_cause(
        (_energy_cause(view, position, -1), position.mw - position.stack.start_mw, quantity.of)
        for quantity, position in view.ledger.positions.items()
        if quantity.kind in ("energy", "import")
        and position.mw > position.stack.start_mw + MW_TOLERANCE
        if position.revenue[0] < 0 and any(view.reaches(quantity.of, place) for place in places)
    )


def describe_surplus(view: PeriodView) -> str:
    """Describe what kept the output up, and what stopped the network from carrying it away."""
    phrases = [
        describe_obstacles(unwanted_energy(view)) or "the load, net of solar, was below zero"
    ]
    island_of, result = view.network.topology.island_of, view.result
    if lines := _congested_lines(view):
        phrases.append(f"{_describe_line_limits(lines)} let no more be carried away")
    elif set(map(island_of, result.node_purchase_mw)) - set(map(island_of, result.node_surplus_mw)):
        places = words.join_names(sorted(result.node_surplus_mw))
        phrases.append(f"no AC line in service joins {places} to the rest of the load")
    return "; ".join(phrases)


def unused_service(view: PeriodView, reserve_class: str | None) -> list[Obstacle]:
    """Return why offered reserve of a class (or, for None, regulation) was not scheduled."""
    kind, found = "reserve" if reserve_class else "regulation", []
    for quantity, position in view.ledger.positions.items():
        if (quantity.kind, quantity.reserve_class) != (kind, reserve_class):
            continue
        unit, unused_mw = view.facilities[quantity.of], position.stack.end_mw - position.mw
        offer = unit.regulation if isinstance(unit, Generator) and not reserve_class else None
        if (
            isinstance(unit, Generator)
            and offer
            and (exclusion := regulation_exclusion(view.case, unit, offer))
        ):
            cause, unused_mw = (
                f"did not count, as {exclusion}",
                sum(block.mw for block in offer.blocks),
            )
        elif limit := _strongest_limit(view, quantity, +1):
            cause = _describe_limit(limit, _SERVICE_CAUSES)
        elif position.revenue[0] < HALF_CENT:
            cause = "was beyond what its provider group counts as effective"
        else:
            cause = "cost more than the penalty for the shortfall"
        found.append((cause, unused_mw, quantity.of))
    return _group_by_cause(each for each in found if each[1] > MW_TOLERANCE)


def ramp_ceiling_mw(view: PeriodView, name: str) -> float | None:
    """Return a unit's ramp-up limit if it is too low for the unit to start, or else None."""
    unit = view.facilities[name]
    if not isinstance(unit, Generator):
        return None
    _, highest = ramp_range(unit, view.case.parameters)
    return (
        highest
        if highest is not None and highest < unit.min_stable_load_mw - MW_TOLERANCE
        else None
    )


def ramp_floor_mw(view: PeriodView, name: str) -> float | None:
    """Return a unit's ramp-down limit if it is too high for the unit to stop, or else None."""
    unit = view.facilities[name]
    if not isinstance(unit, Generator):
        return None
    lowest, _ = ramp_range(unit, view.case.parameters)
    return lowest if lowest is not None and lowest > MW_TOLERANCE else None


def offers_too_little(view: PeriodView, name: str) -> bool:
    """Return whether a unit's offer or capacity is less than its minimum stable load."""
    unit = view.facilities[name]
    if not isinstance(unit, Generator):
        return False
    capacity_mw = offered_max_mw(unit) if unit.capacity_mw is None else unit.capacity_mw
    return min(offered_max_mw(unit), capacity_mw) < unit.min_stable_load_mw - MW_TOLERANCE


def _energy_cause(view: PeriodView, position: Position, direction: int) -> str:
    """Return why a facility does not supply more (direction +1) or less (direction -1)."""
    name, result = position.quantity.of, view.result
    if direction > 0:
        if not any(view.reaches(name, place) for place in result.node_shortfall_mw):
            return "was cut off from the load that was short"
        if position.mw < MW_TOLERANCE and offers_too_little(view, name):
            return "was less than its unit's minimum stable load"
        if position.mw < MW_TOLERANCE and ramp_ceiling_mw(view, name) is not None:
            return "could not ramp up to its minimum stable load"
        if position.mw < MW_TOLERANCE and (lines := _lines_too_small(view, name)):
            return f"was off, as its minimum stable load is beyond {_describe_line_limits(lines)}"
    if not (limit := _strongest_limit(view, position.quantity, direction)):
        return _network_cause(view, position, direction)
    if limit.clause == "D.15.1.3.2" and ramp_floor_mw(view, name) is not None:
        return "could not ramp down to zero, and so kept its minimum stable load"
    services = [result.regulation.scheduled_mw, *(x.scheduled_mw for x in result.reserve.values())]
    if limit.clause.startswith("D.17.2.4") and not any(each.get(name) for each in services):
        return "was beyond its unit's capacity"
    return _describe_limit(limit, _ENERGY_CAUSES)


def _network_cause(view: PeriodView, position: Position, direction: int) -> str:
    """Return the cause for a facility with no binding limit: its offer price or the network."""
    parameters, (last, next_cost) = view.case.parameters, position.margin()
    if direction > 0 and next_cost >= parameters.deficit_penalty:
        return "cost more than the penalty for the shortfall"
    if direction < 0 and last <= -parameters.excess_penalty:
        return "was offered below the penalty for a surplus"
    if lines := _congested_lines(view):
        verb = "was behind" if direction > 0 else "was needed to respect"
        return f"{verb} {_describe_line_limits(lines)}"
    if secured := [x for x in view.ledger.shadow_prices if x.clause == "D.20.1.1"]:
        return _describe_limit(secured[0], {})
    return "cost more than the penalty, once losses are counted"


def _congested_lines(view: PeriodView) -> list[str]:
    """Return the AC lines with a shadow price, highest first, and then the DC links at a limit."""
    binding = sorted(view.ledger.shadow_prices.items(), key=lambda each: -each[1])
    lines = [x.about for x, _ in binding if x.clause in (FORWARD, REVERSE, "D.16.3.1")]
    return lines + [
        quantity.of
        for quantity, link in view.ledger.positions.items()
        if quantity.kind == "dc flow" and any(map(math.isinf, link.margin()))
    ]


def _lines_too_small(view: PeriodView, name: str) -> list[str]:
    """Return the lines at a unit's node, if they are too small for its minimum stable load."""
    unit = view.facilities[name]
    if not isinstance(unit, Generator):
        return []
    lines = [line for line in view.case.lines if unit.node in (line.from_node, line.to_node)]
    room_mw = view.case.load_mw.get(unit.node or "", 0.0)
    for line in lines:
        reverse = line.to_node == unit.node and line.reverse_rating_mw is not None
        rating_mw = line.reverse_rating_mw if reverse else line.rating_mw
        room_mw += math.inf if rating_mw is None else rating_mw
    return [line.id for line in lines] if room_mw < unit.min_stable_load_mw else []


def _describe_line_limits(lines: list[str]) -> str:
    subject = "the limit of line" if len(lines) == 1 else "the limits of lines"
    return f"{subject} {words.join_names(lines)}"


def _strongest_limit(view: PeriodView, quantity: Quantity, direction: int) -> LimitName | None:
    charges = view.ledger.charges.get(quantity, {})
    binding = [limit for limit, amount in charges.items() if direction * amount >= HALF_CENT]
    return max(binding, key=lambda limit: direction * charges[limit], default=None)


def _describe_limit(limit: LimitName, phrases: dict[str, str]) -> str:
    matching = (text for clause, text in phrases.items() if limit.clause.startswith(clause))
    return next(matching, f"was held by {words.limit(limit)}")


def _group_by_cause(found: Iterable[tuple[str, float, str]]) -> list[Obstacle]:
    by_cause: dict[str, dict[str, float]] = defaultdict(dict)
    for cause, mw, facility in found:
        by_cause[cause][facility] = by_cause[cause].get(facility, 0.0) + mw
    obstacles = (
        Obstacle(cause, sum(mw.values()), tuple(sorted(mw, key=lambda name: (-mw[name], name))))
        for cause, mw in by_cause.items()
    )
    return sorted(obstacles, key=lambda each: (-each.mw, each.cause))
