"""Explains why one facility was, or was not, scheduled.

For each product that the facility offered, it compares the offer with the price, less the charges
of the limits that bind on the facility. A charge here is a limit's shadow price times the product's
coefficient in that limit, and is not a payment. For storage it also explains the state of charge.
"""

import math
from collections.abc import Iterator, Sequence

from openswem.engine.case import Generator, Storage, total_mw
from openswem.engine.checker.facility_limits import ramp_range, regulation_exclusion
from openswem.engine.checker.terms import BIDS, MW_TOLERANCE, OFFERS, LimitName, Position, Quantity
from openswem.engine.explain import obstacles, words
from openswem.engine.explain.explanation import Charge, Dispatch
from openswem.engine.explain.period_view import HALF_CENT, PeriodView
from openswem.engine.explain.words import dollars, join_names, megawatts

_ENERGY_CLAUSES = ("D.19A.1", "D.19A.2", "D.19A.3")

# A binary variable is chosen for the lowest total cost, which the prices need not reflect.
BINARY_REASONS = {
    "D.15.1.3.1": "Running it at its minimum stable load or above would not lower the total cost.",
    "D.15.1.3.2": "Switching it off would not lower the total cost.",
    "D.17.2.8.1": "Raising it to its low load would not lower the total cost.",
    "D.17.4.2.1": "Curtailing it in place of its reserve would not lower the total cost.",
    "D.17.4.2.2": "Taking its reserve in place of curtailment would not lower the total cost.",
    "D.18.1.5": "Holding it within its regulation range would not lower the total cost.",
}


def explain_dispatch(view: PeriodView, name: str) -> Iterator[Dispatch]:
    """Yield an explanation for each product that a facility offered or bid for."""
    facility, has_offer = view.facilities[name], False
    for quantity, position in view.ledger.positions.items():
        if quantity.of != name or quantity.kind not in OFFERS + BIDS:
            continue
        if quantity.kind == "regulation" and not position.stack.steps:
            assert isinstance(facility, Generator) and facility.regulation
            reason = regulation_exclusion(view.case, facility, facility.regulation)
            text = f"{name}'s regulation offer does not count: {reason}."
            yield _explain_unscheduled(
                name, "regulation", total_mw(facility.regulation.blocks), text
            )
        elif position.stack.steps:
            yield _explain_scheduled(view, position)
        else:
            continue
        has_offer = True
    if not has_offer:
        yield _explain_unscheduled(
            name, "energy", 0.0, f"{name} has no offer or bid in this period."
        )


def _explain_unscheduled(name: str, product: str, offered_mw: float, text: str) -> Dispatch:
    return Dispatch(
        facility=name,
        product=product,
        scheduled_mw=0.0,
        offered_mw=offered_mw,
        market_price=None,
        text=text,
    )


def _explain_scheduled(view: PeriodView, position: Position) -> Dispatch:
    """Explain one offer or bid: its schedule, the price that it faces and its binding limits."""
    quantity, stack = position.quantity, position.stack
    product, charges = words.product(quantity), view.charges(quantity)
    sign, price = -1 if quantity.kind in BIDS else 1, view.raw_price(quantity)
    dual = sign * view.marginal_value(position)
    sentences = [
        f"{quantity.of} is scheduled for {megawatts(position.mw)} of the {megawatts(stack.end_mw)}"
        f" of {product} that it {'offered' if sign > 0 else 'bid'}."
    ]
    store = view.storage.get(quantity.of) if quantity.kind == "energy" else None
    if store:
        sentences = list(_describe_storage(view, store, position))
    is_hidden = view.has_hidden_charges(quantity)
    if is_hidden:
        sentences.append(
            "Limits that involve others' facilities also affect it; they are confidential."
        )
    elif not view.withholds_prices:
        sentences += [
            _describe_net_price(price, dual, charges, sign),
            _compare_with_offer(position, sign, store is not None),
        ]
    elif charges:
        limits = sorted(map(_describe_limit, charges))
        sentences.append(f"That schedule is limited by {words.join_names(limits)}.")
    else:
        sentences.append(
            "That follows from its own prices and the market's, with no limit binding."
        )
    sentences += sorted(
        {
            _explain_binary(view, quantity.of, each.clause)
            for each in charges
            if each.clause in BINARY_REASONS
        }
    )
    if curtailed := quantity.kind == "purchase" and view.result.curtailed_mw[quantity.of]:
        sentences.append(f"That curtails it by {megawatts(curtailed)} (D.15.3.3).")
    return Dispatch(
        facility=quantity.of,
        product=product,
        scheduled_mw=position.mw,
        offered_mw=stack.end_mw,
        market_price=None if view.withholds_prices else price,
        charges=() if view.withholds_prices or is_hidden else charges,
        text=" ".join(sentences),
    )


def _explain_binary(view: PeriodView, name: str, clause: str) -> str:
    """Return why a binary variable activates this clause: because of the ramp, or the cost."""
    unit = view.facilities[name]
    if not isinstance(unit, Generator):
        return BINARY_REASONS[clause]
    stable = f"its minimum stable load of {megawatts(unit.min_stable_load_mw)}"
    if clause == "D.15.1.3.1" and obstacles.offers_too_little(view, name):
        return f"It cannot run, as it offers less than {stable}."
    if clause == "D.15.1.3.1" and (max_mw := obstacles.ramp_ceiling_mw(view, name)) is not None:
        return (
            f"It cannot start: its ramp-up limit (D.19.1.1) reaches only {megawatts(max_mw)} in"
            f" this period, which is below {stable}."
        )
    if clause == "D.15.1.3.2" and (min_mw := obstacles.ramp_floor_mw(view, name)) is not None:
        return (
            f"It cannot stop: its ramp-down limit (D.19.1.2) keeps it at {megawatts(min_mw)} or"
            " more in this period."
        )
    _, highest_mw = ramp_range(unit, view.case.parameters)
    low_loads = (each.envelope.low_load_mw for each in unit.reserve.values() if each.envelope)
    if clause == "D.17.2.8.1" and highest_mw is not None and highest_mw < min(low_loads):
        return "Its ramp-up limit (D.19.1.1) does not reach its low load in this period."
    return BINARY_REASONS[clause]


def _describe_net_price(
    price: float | None, dual: float, charges: tuple[Charge, ...], sign: int
) -> str:
    """Return a sentence on the price that a facility faces, before and after its charges."""
    faced = f"It faces a price of {dollars(dual)}"
    if price is not None and abs(price - dual) >= HALF_CENT:
        faced = (
            f"Its price is {dollars(price)}, but at the margin its own MW count at {dollars(dual)}"
        )
    if not charges:
        return f"{faced}."
    net = dual - sign * sum(charge.amount for charge in charges)
    return f"{faced}, {_describe_charges(charges, -sign)}, which makes {dollars(net)}."


def _compare_with_offer(position: Position, sign: int, is_storage: bool) -> str:
    """Return a sentence that places the net price among the facility's blocks."""
    last, next_cost = position.margin()
    if last == next_cost and position.stack.quadratic:
        return "That is its marginal cost at this output."
    if is_storage and last != next_cost:
        if math.isinf(last) and position.mw < 0:
            return f"Its lowest bid, {dollars(next_cost)}, is at or above that: it charges in full."
        if math.isinf(next_cost) and position.mw <= 0:
            return f"Its highest bid, {dollars(last)}, is at or below that: it does not charge."
        if not math.isinf(last) and not math.isinf(next_cost):
            return f"That lies between its prices of {dollars(last)} and {dollars(next_cost)}."
    worse, better = ("below", "above") if sign < 0 else ("above", "below")
    if last == next_cost:
        return f"That is the price of its {dollars(sign * last)} block, which clears in part."
    if math.isinf(next_cost):
        return f"Its last block, at {dollars(sign * last)}, is at or {better} that: all clear."
    if math.isinf(last):
        return (
            f"Its first block, at {dollars(sign * next_cost)}, is at or {worse} that: none clears."
        )
    return (
        f"That lies between its {dollars(sign * last)} block, which clears, and its"
        f" {dollars(sign * next_cost)} block, which does not."
    )


def _describe_charges(charges: Sequence[Charge], sign: int) -> str:
    """Return a phrase such as "plus $3.00 for one limit and less $1.00 for another"."""
    parts = [
        f"{'plus' if sign * charge.amount > 0 else 'less'} {dollars(abs(charge.amount))} for"
        f" {_describe_limit(charge)}"
        for charge in charges
    ]
    return words.join_names(parts, maximum=len(parts))


def _describe_limit(charge: Charge) -> str:
    return words.limit(LimitName(charge.clause, charge.about, charge.reserve_class))


def _describe_storage(view: PeriodView, storage: Storage, position: Position) -> Iterator[str]:
    """Yield sentences on a storage facility's schedule and its state of charge."""
    name, mw = storage.id, position.mw
    if mw > MW_TOLERANCE:
        offered = megawatts(total_mw(storage.discharge))
        yield f"{name} is scheduled to discharge {megawatts(mw)} of the {offered} that it offered."
    elif mw < -MW_TOLERANCE:
        bid = megawatts(total_mw(storage.charge))
        yield f"{name} is scheduled to charge at {megawatts(-mw)} of the {bid} that it bid for."
    else:
        yield f"{name} is scheduled neither to charge nor to discharge."
    end = view.result.state_of_charge[name]
    if limit_text := _describe_charge_limit(view, storage, position):
        yield limit_text
    yield f"Its state of charge goes from {storage.state_of_charge:.1%} to {end:z.1%}."


def _describe_charge_limit(view: PeriodView, storage: Storage, position: Position) -> str | None:
    """Return a sentence on the state-of-charge limit (D.19A) that holds a battery back, if any.

    There is none unless the price favours charging or discharging further.
    """
    ledger, name = view.ledger, storage.id
    tight = {x.name for x in ledger.tight_limits(MW_TOLERANCE) if x.name.about == name}
    (last, next_cost), price = position.margin(), view.marginal_value(position)
    regulating = ledger.mw.get(Quantity("regulation", name), 0.0) > MW_TOLERANCE
    reserving = any(
        ledger.mw[Quantity("reserve", name, each)] > MW_TOLERANCE for each in storage.reserve
    )
    stopped, verb = "It stays idle", "is"
    if abs(position.mw) > MW_TOLERANCE:
        stopped, verb = f"It stopped at {megawatts(abs(position.mw))}", "would be"
    if next_cost <= price and (rows := [x for x in _ENERGY_CLAUSES if LimitName(x, name) in tight]):
        services = ["reserve"] * reserving + ["regulation"] * regulating
        if not services:
            return f"{stopped} because it {verb} empty ({rows[0]})."
        use = f"{join_names(services)} ({rows[0]})"
        if position.mw < -MW_TOLERANCE:
            return f"It has to charge this much because it needs that charge for {use}."
        return f"{stopped} because the rest of its charge is held for {use}."
    if last >= price and LimitName("D.19A.4", name) in tight:
        if not regulating:
            return f"{stopped} because it {verb} full (D.19A.4)."
        if position.mw > MW_TOLERANCE:
            return "It has to discharge this much to make room for regulation (D.19A.4)."
        return f"{stopped} because the rest of its room is held for regulation (D.19A.4)."
    return None
