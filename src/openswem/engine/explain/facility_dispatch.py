"""What a storage facility does, and what its state of charge has to do with it."""

import math
from collections.abc import Iterator, Sequence

from openswem.engine.case import Generator, Storage, total_mw
from openswem.engine.checker.facility_limits import ramp_range, regulation_bar
from openswem.engine.checker.terms import BIDS, MW, OFFERS, LimitName, Position, Quantity
from openswem.engine.explain import obstacles, words
from openswem.engine.explain.explanation import Charge, Dispatch
from openswem.engine.explain.period_view import HALF_CENT, PeriodView
from openswem.engine.explain.words import dollars, listed, megawatts

_EMPTY = ("D.19A.1", "D.19A.2", "D.19A.3")


def schedule(view: PeriodView, storage: Storage, position: Position) -> Iterator[str]:
    name, mw = storage.id, position.mw
    if mw > MW:
        offered = megawatts(total_mw(storage.discharge))
        yield f"{name} is scheduled to discharge {megawatts(mw)} of the {offered} that it offered."
    elif mw < -MW:
        bid = megawatts(total_mw(storage.charge))
        yield f"{name} is scheduled to charge at {megawatts(-mw)} of the {bid} that it bid for."
    else:
        yield f"{name} is scheduled neither to charge nor to discharge."
    end = view.result.state_of_charge[name]
    if held := _what_holds_it(view, storage, position):
        yield held
    yield f"Its state of charge goes from {storage.state_of_charge:.1%} to {end:z.1%}."


def _what_holds_it(view: PeriodView, storage: Storage, position: Position) -> str | None:
    """A limit of D.19A holds it only if, at the price that it faces, it would go further."""
    ledger, name = view.ledger, storage.id
    tight = {x.name for x in ledger.tight_limits(MW) if x.name.about == name}
    (last, following), price = position.margin(), view.worth(position)
    regulating = ledger.mw.get(Quantity("regulation", name), 0.0) > MW
    reserving = any(ledger.mw[Quantity("reserve", name, each)] > MW for each in storage.reserve)
    stopped, verb = "It stays idle", "is"
    if abs(position.mw) > MW:
        stopped, verb = f"It stopped at {megawatts(abs(position.mw))}", "would be"
    if following <= price and (rows := [x for x in _EMPTY if LimitName(x, name) in tight]):
        services = ["reserve"] * reserving + ["regulation"] * regulating
        if not services:
            return f"{stopped} because it {verb} empty ({rows[0]})."
        use = f"{listed(services)} ({rows[0]})"
        if position.mw < -MW:
            return f"It charges no less because it needs that charge for {use}."
        return f"{stopped} because the rest of its charge is held for {use}."
    if last >= price and LimitName("D.19A.4", name) in tight:
        if not regulating:
            return f"{stopped} because it {verb} full (D.19A.4)."
        if position.mw > MW:
            return "It discharges no less because it needs that room for regulation (D.19A.4)."
        return f"{stopped} because the rest of its room is held for regulation (D.19A.4)."
    return None


# MERGED: Why one facility was, or was not, scheduled.


# A switch is set for the least total cost, which the prices need not show.
SWITCHES = {
    "D.15.1.3.1": "Running it at its minimum stable load or above would not lower the total cost.",
    "D.15.1.3.2": "Switching it off would not lower the total cost.",
    "D.17.2.8.1": "Raising it to its low load would not lower the total cost.",
    "D.17.4.2.1": "Curtailing it in place of its reserve would not lower the total cost.",
    "D.17.4.2.2": "Taking its reserve in place of curtailment would not lower the total cost.",
    "D.18.1.5": "Holding it within its regulation range would not lower the total cost.",
}


def explain_dispatch(view: PeriodView, name: str) -> Iterator[Dispatch]:
    facility, told = view.facilities[name], False
    for quantity, position in view.ledger.positions.items():
        if quantity.of != name or quantity.kind not in OFFERS + BIDS:
            continue
        if quantity.kind == "regulation" and not position.stack.steps:
            assert isinstance(facility, Generator) and facility.regulation
            reason = regulation_bar(view.case, facility, facility.regulation)
            text = f"{name}'s regulation offer does not count: {reason}."
            yield _unscheduled(name, "regulation", total_mw(facility.regulation.blocks), text)
        elif position.stack.steps:
            yield _scheduled(view, position)
        else:
            continue
        told = True
    if not told:
        yield _unscheduled(name, "energy", 0.0, f"{name} has no offer or bid in this period.")


def _unscheduled(name: str, product: str, offered_mw: float, text: str) -> Dispatch:
    return Dispatch(
        facility=name,
        product=product,
        scheduled_mw=0.0,
        offered_mw=offered_mw,
        market_price=None,
        text=text,
    )


def _scheduled(view: PeriodView, position: Position) -> Dispatch:
    quantity, stack = position.quantity, position.stack
    product, charges = words.product(quantity), view.charges(quantity)
    sign, price = -1 if quantity.kind in BIDS else 1, view.raw_price(quantity)
    dual = sign * view.worth(position)
    sentences = [
        f"{quantity.of} is scheduled for {megawatts(position.mw)} of the {megawatts(stack.end_mw)}"
        f" of {product} that it {'offered' if sign > 0 else 'bid'}."
    ]
    store = view.storage.get(quantity.of) if quantity.kind == "energy" else None
    if store:
        sentences = list(schedule(view, store, position))
    is_hidden = view.has_hidden_charges(quantity)
    if is_hidden:
        sentences.append(
            "Limits that involve others' facilities also bear on it; they are confidential."
        )
    elif not view.withholds_prices:
        sentences += [
            _worth(price, dual, charges, sign),
            _comparison(position, sign, store is not None),
        ]
    elif charges:
        limits = sorted(map(_limit, charges))
        sentences.append(f"That is bound by {words.listed(limits)}.")
    else:
        sentences.append(
            "That follows from its own prices and the market's, with no limit binding."
        )
    sentences += sorted(
        {_why_set(view, quantity.of, each.clause) for each in charges if each.clause in SWITCHES}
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


def _why_set(view: PeriodView, name: str, clause: str) -> str:
    """Why a binary variable has the setting that brings in this clause: the ramp, or the cost."""
    unit = view.facilities[name]
    if not isinstance(unit, Generator):
        return SWITCHES[clause]
    stable = f"its minimum stable load of {megawatts(unit.min_stable_load_mw)}"
    if clause == "D.15.1.3.1" and obstacles.offers_too_little(view, name):
        return f"It cannot run, as it offers less than {stable}."
    if clause == "D.15.1.3.1" and (most_mw := obstacles.cannot_start(view, name)) is not None:
        return (
            f"It cannot start: its ramp-up limit (D.19.1.1) reaches only {megawatts(most_mw)} in"
            f" this period, which is below {stable}."
        )
    if clause == "D.15.1.3.2" and (least_mw := obstacles.cannot_stop(view, name)) is not None:
        return (
            f"It cannot stop: its ramp-down limit (D.19.1.2) keeps it at {megawatts(least_mw)} or"
            " more in this period."
        )
    _, highest_mw = ramp_range(unit, view.case.parameters)
    low_loads = (each.envelope.low_load_mw for each in unit.reserve.values() if each.envelope)
    if clause == "D.17.2.8.1" and highest_mw is not None and highest_mw < min(low_loads):
        return "Its ramp-up limit (D.19.1.1) does not reach its low load in this period."
    return SWITCHES[clause]


def _worth(price: float | None, dual: float, charges: tuple[Charge, ...], sign: int) -> str:
    faced = f"It faces a price of {dollars(dual)}"
    if price is not None and abs(price - dual) >= HALF_CENT:
        faced = (
            f"Its price is {dollars(price)}, but at the margin its own MW count at {dollars(dual)}"
        )
    if not charges:
        return f"{faced}."
    net = dual - sign * sum(charge.amount for charge in charges)
    return f"{faced}, {_adjustments(charges, -sign)}, which makes {dollars(net)}."


def _comparison(position: Position, sign: int, is_storage: bool) -> str:
    last, following = position.margin()
    if last == following and position.stack.quadratic:
        return "That is its marginal cost at this output."
    if is_storage and last != following:
        if math.isinf(last) and position.mw < 0:
            return f"Its lowest bid, {dollars(following)}, is at or above that: it charges in full."
        if math.isinf(following) and position.mw <= 0:
            return f"Its highest bid, {dollars(last)}, is at or below that: it does not charge."
        if not math.isinf(last) and not math.isinf(following):
            return f"That lies between its prices of {dollars(last)} and {dollars(following)}."
    worse, better = ("below", "above") if sign < 0 else ("above", "below")
    if last == following:
        return f"That is the price of its {dollars(sign * last)} block, which clears in part."
    if math.isinf(following):
        return f"Its last block, at {dollars(sign * last)}, is at or {better} that: all clear."
    if math.isinf(last):
        return (
            f"Its first block, at {dollars(sign * following)}, is at or {worse} that: none clears."
        )
    return (
        f"That lies between its {dollars(sign * last)} block, which clears, and its"
        f" {dollars(sign * following)} block, which does not."
    )


def _adjustments(charges: Sequence[Charge], sign: int) -> str:
    """Such as 'plus $3.00 for this and less $1.00 for that'."""
    parts = [
        f"{'plus' if sign * x.amount > 0 else 'less'} {dollars(abs(x.amount))} for {_limit(x)}"
        for x in charges
    ]
    return words.listed(parts, most=len(parts))


def _limit(charge: Charge) -> str:
    return words.limit(LimitName(charge.clause, charge.about, charge.reserve_class))
