"""Finds the unusual conditions in a period, such as shortages, price limits and congestion.

Each finding is a sentence, with a flag that says whether it drives the price being explained. The
summary puts the findings that do before the price, and the others after it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

from openswem.engine.checker.terms import LimitName, Position, Quantity
from openswem.engine.checker.topology import FORWARD, REVERSE
from openswem.engine.explain import obstacles, words
from openswem.engine.explain.explanation import PriceParts
from openswem.engine.explain.period_view import HALF_CENT, PeriodView
from openswem.engine.explain.tracing import PriceTrace
from openswem.engine.explain.words import dollars, megawatts

Cause = tuple[bool, str]
_SHORTAGES = ("D.17.3.4", "D.18.2.1")


def find_warnings(view: PeriodView) -> Iterator[str]:
    """Yield warnings about the solve. Unlike the result's notes, these name no facility."""
    result = view.result
    if result.status == "time_limit":
        yield "The solve ran out of time, so a cheaper schedule may exist."
    elif result.status == "failed_check":
        yield "The result failed its check, so what follows may not add up."
    for clearing, where in (result, ""), (result.counterfactual, " in the counterfactual"):
        if clearing and (correction := clearing.loss_correction).outcome != "converged":
            yield (
                f"Loss correction was {correction.outcome}{where}, with"
                f" {megawatts(correction.error_mw)} of non-physical losses (D.22)."
            )


def find_causes(
    view: PeriodView, node: str | None, parts: PriceParts | None, trace: PriceTrace
) -> Iterator[Cause]:
    """Yield each unusual condition that the reader may see, and whether it drives the price."""
    yield from _imbalances(view, node)
    yield from _deficits(view, trace)
    yield from _price_limits(view, parts)
    if view.sees_all:
        yield from _violations(view, trace)
        yield from _congestion(view, node)
        if trace.by_last_mw and trace.untraced and not trace.sources():
            yield True, "Output cannot rise or fall, so the highest cleared offer sets the price."
        else:
            yield from _minimum_loads(view)
            yield from _last_mw(view, trace)
    result = view.result
    if result.cusep is not None and result.lcp is not None:
        price = "price" if result.price_cap is None else "RUSEP"  # the CUSEP ignores the cap too
        text = (
            f"Load bids were curtailed by {megawatts(result.total_curtailed_mw)}. Without that the"
            f" {price} would be {dollars(result.cusep)} (the CUSEP, D.22A), which gives a load"
            f" curtailment price of {dollars(result.lcp)}."
        )
        yield False, text


def _imbalances(view: PeriodView, node: str | None) -> Iterator[Cause]:
    result, parameters = view.result, view.case.parameters
    for kind, by_node, penalty in (
        ("shortfall", result.node_shortfall_mw, parameters.deficit_penalty),
        ("surplus", result.node_surplus_mw, -parameters.excess_penalty),
    ):
        if by_node:
            where = words.join_names(sorted(by_node)) if view.sees_all else "one node or more"
            text = (
                f"There is an energy {kind} of {megawatts(sum(by_node.values()))} at"
                f" {where}, where its penalty of {dollars(penalty)} sets the price before limits"
                " (D.16.1.2)."
            )
            yield not view.sees_all or any(view.affects_price(each, node) for each in by_node), text
            if view.sees_all:
                drives_price = any(view.affects_price(each, node) for each in by_node)
                yield drives_price, _explain_imbalance(view, kind)


def _explain_imbalance(view: PeriodView, kind: str) -> str:
    if kind == "surplus":
        return f"It arises because {obstacles.describe_surplus(view)}."
    if unused := obstacles.unused_energy(view):
        return f"Of the energy offered and not scheduled, {obstacles.describe_obstacles(unused)}."
    return "All the energy that was offered is scheduled."


def _last_mw(view: PeriodView, trace: PriceTrace) -> Iterator[Cause]:
    if not trace.by_last_mw:
        return
    result, nodes = view.result, view.result.last_mw.nodes
    everywhere = len(nodes) == sum(price is not None for price in result.nodal_prices.values())
    shortfalls = [each.shortfall_mw for each in result.reserve.values()]
    if everywhere and not any([*shortfalls, result.regulation.shortfall_mw]):
        lead = "Nothing is short, but no further MW is available"
    else:
        where = words.join_names(sorted(nodes))
        lead = f"No load is shed at {where}, but no further MW is available there"
    yield True, f"{lead}, so the last MW sets the price."


def _deficits(view: PeriodView, trace: PriceTrace) -> Iterator[Cause]:
    """Yield the reserve and regulation shortfalls, and whether they affect the energy price."""
    result = view.result
    services = [
        (f"{name} reserve", each.shortfall_mw, trace.uses("reserve deficit", name))
        for name, each in result.reserve.items()
    ]
    services.append(
        ("regulation", result.regulation.shortfall_mw, trace.uses("regulation deficit"))
    )
    which = "last" if trace.by_last_mw else "next"
    for service, short_mw, drives_price in services:
        lead = f"{service[0].upper()}{service[1:]} is {megawatts(short_mw)} short"
        if short_mw and drives_price:
            yield True, f"{lead}, and its penalties (D.21) are part of the price of energy."
        elif short_mw:
            yield False, f"{lead}, but the {which} MW of energy does not change that."
        elif drives_price and view.sees_all:
            yield True, f"One more MW of energy would leave {service} short, at a penalty (D.21)."


def _price_limits(view: PeriodView, parts: PriceParts | None) -> Iterator[Cause]:
    result = view.result
    limits = view.case.parameters.price_limits(result.price_cap)
    if result.price_cap is not None:
        text = (
            f"The temporary price cap of {dollars(limits.energy_max)} is in effect. It changes"
            f" prices, not dispatch; the RUSEP, which ignores it, is {dollars(result.rusep)}."
        )
        yield bool(parts.price_limit) if parts else True, text
    if parts and parts.price_limit:
        text = (
            f"Nodal prices are kept between {dollars(limits.energy_min)} and"
            f" {dollars(limits.energy_max)} (D.24.5{'A' if result.price_cap else ''}); with no"
            f" limit this price would be {dollars(parts.price - parts.price_limit)}."
        )
        yield True, text


def _violations(view: PeriodView, trace: PriceTrace) -> Iterator[Cause]:
    used = {what for what, _ in trace.sources()}
    violated = {x: mw for x, mw in view.ledger.violated_mw.items() if x.clause not in _SHORTAGES}
    for name in sorted(violated, key=lambda each: -violated[each])[: words.MAX_NAMED]:
        yield (
            name in used,
            f"The schedule violates {words.limit(name)} by {megawatts(violated[name])}.",
        )


def _congestion(view: PeriodView, node: str | None) -> Iterator[Cause]:
    """Yield the congested lines and the binding security constraints."""
    ledger, lines = view.ledger, {line.id: line for line in view.case.lines}
    binding = [name for name, mu in ledger.shadow_prices.items() if mu >= HALF_CENT]
    binding.sort(key=lambda name: -ledger.shadow_prices[name])
    full = [
        f"{name.about} ({megawatts(abs(view.result.flows_mw[name.about]))})"
        for name in binding
        if name.clause in (FORWARD, REVERSE) and name not in ledger.violated_mw
        if view.affects_price(lines[name.about].from_node, node)
    ]
    full += (
        f"{quantity.of} ({megawatts(abs(position.mw))})"
        for quantity, position in ledger.positions.items()
        if quantity.kind == "dc flow" and _is_congested(position)
    )
    if full:
        subject = "Line {} is" if len(full) == 1 else "Lines {} are"
        lead = subject.format(words.join_names(full))
        yield True, f"{lead} full, so prices differ from node to node."
    if secured := [name.about for name in binding if name.clause == "D.20.1.1"]:
        subject = "constraint {} binds" if len(secured) == 1 else "constraints {} bind"
        yield True, f"Security {subject.format(words.join_names(secured))} (D.20.1.1)."


def _is_congested(position: Position) -> bool:
    """Return whether a DC link is at an end of its range, and would gain by going further."""
    (last, next_cost), marginal_value = position.margin(), position.revenue[0]
    if math.isinf(next_cost):
        return marginal_value > last + HALF_CENT
    return math.isinf(last) and position.mw < 0 and marginal_value < next_cost - HALF_CENT


def _minimum_loads(view: PeriodView) -> Iterator[Cause]:
    """Yield the units that a minimum load keeps off despite a cheap offer, or holds at it."""
    named: dict[str, list[str]] = defaultdict(list)
    for unit in view.case.generators:
        position = view.ledger.positions[Quantity("energy", unit.id)]
        binding = {
            clause
            for clause in ("D.15.1.3.1", "D.15.1.3.2", "D.15.min-output")
            if view.ledger.shadow_prices.get(LimitName(clause, unit.id), 0.0) >= HALF_CENT
        }
        is_cheap = position.margin()[1] < view.marginal_value(position) - HALF_CENT
        if "D.15.1.3.1" in binding and is_cheap and not position.mw:
            if obstacles.offers_too_little(view, unit.id):
                why = "it offers less than its minimum stable load"
            elif obstacles.ramp_ceiling_mw(view, unit.id) is not None:
                why = "its ramp-up limit does not reach its minimum stable load (D.19.1.1)"
            else:
                why = "its minimum stable load would cost more"
            text = f"Offered below the price, but off, as {why}"
            named[text].append(f"{unit.id} ({megawatts(unit.min_stable_load_mw)})")
        elif binding - {"D.15.1.3.1"} and position.mw > 0:
            text = "Held at a minimum load, and so setting no price"
            if "D.15.1.3.2" in binding and obstacles.ramp_floor_mw(view, unit.id) is not None:
                text = "Held at minimum stable load, as its ramp-down limit does not let it stop"
                text += " (D.19.1.2)"
            named[text].append(f"{unit.id} ({megawatts(position.mw)})")
    for text in sorted(named):
        yield False, f"{text}: {words.join_names(named[text])}."
