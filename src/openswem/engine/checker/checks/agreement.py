"""Dispatch and prices agree: at these prices and shadow prices, nobody would rather move."""

import math
from collections.abc import Iterator

from openswem.engine.checker.checks.feasibility import raw_reserve_by_group
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.network import LINE_CLAUSES
from openswem.engine.checker.positions import effectiveness_stack
from openswem.engine.checker.terms import LimitName, Position, Quantity
from openswem.engine.checker.tolerance import MW, PRICE


def agreement_faults(ledger: Ledger) -> Iterator[str]:
    yield from _shadow_prices(ledger)
    for position in ledger.positions.values():
        if fault := _would_move(ledger, position):
            yield fault
    yield from _reserve_prices(ledger)
    regulation = ledger.result.regulation
    spare = regulation.total_mw - regulation.requirement_mw
    yield from _scarcity("D.24.4", "regulation", ledger.prices.regulation, spare)


def price_tolerance(ledger: Ledger, quantity: Quantity) -> float:
    """Tie-breaking may shade a price (D.20A), and large charges carry larger errors."""
    charged = sum(map(abs, ledger.charges.get(quantity, {}).values()))
    position = ledger.positions.get(quantity)
    curved = MW / 10 * position.stack.quadratic if position else 0.0
    return PRICE + 2 * ledger.case.parameters.tie_breaking_penalty + 1e-6 * charged + curved


def _shadow_prices(ledger: Ledger) -> Iterator[str]:
    """Only a limit with no slack is worth easing, and none is worth more than its penalty."""
    for limit in ledger.limits:
        shadow_price = ledger.shadow_prices.get(limit.name, 0.0)
        slack = ledger.slack_mw[limit.name]
        if not shadow_price and slack >= 0:
            continue
        penalty = ledger.penalties[limit.violation] if limit.violation else math.inf
        if not -PRICE <= shadow_price <= penalty + PRICE:
            yield f"{limit.name}: a shadow price of {shadow_price:g} is not possible"
        elif shadow_price > PRICE and not ledger.is_tight(limit):
            yield f"{limit.name}: has a shadow price of {shadow_price:g} with {slack:g} MW to spare"
        elif (
            limit.violation
            and slack < -ledger.tolerance_mw(limit)
            and shadow_price < penalty - PRICE
        ):
            yield f"{limit.name}: violated for a gain of {shadow_price:g}, below its penalty"
    checked_elsewhere = {*LINE_CLAUSES, "D.17.3.1"}
    for name, shadow_price in ledger.shadow_prices.items():
        if name not in ledger.slack_mw and name.clause not in checked_elsewhere:
            yield f"{name}: has a shadow price of {shadow_price:g}, but the case has no such limit"


def _would_move(ledger: Ledger, position: Position) -> str | None:
    """D.14.1: the last MW taken is worth its cost, and the next is not worth more than its own."""
    quantity, (earns_next, earns_last) = position.quantity, position.earns
    charge, (last, following) = ledger.charge(quantity), position.margin()
    last_worth, next_worth = earns_last - charge, earns_next - charge
    if last <= last_worth and next_worth <= following and earns_next <= earns_last:
        return None
    if quantity.kind == "energy" and LimitName("D.20.2.1", quantity.of) in ledger.violated_mw:
        return None  # its units are out of proportion, so it does not earn their mean price
    within = price_tolerance(ledger, quantity)
    if not last <= last_worth + within:
        return f"D.14.1: the last MW of {quantity} costs {last:g} and is worth {last_worth:g}"
    if not next_worth - within <= following:
        return f"D.14.1: the next MW of {quantity} costs {following:g} and is worth {next_worth:g}"
    if earns_next > earns_last + within:
        return f"D.15.3.1: {quantity.of} buys at a dear node while a cheaper one has room"
    return None


def _reserve_prices(ledger: Ledger) -> Iterator[str]:
    for name, price in ledger.prices.reserve.items():
        reserve, raw = ledger.result.reserve[name], raw_reserve_by_group(ledger, name)
        spare = reserve.effective_mw - reserve.requirement_mw
        yield from _scarcity("D.24.3", f"{name} reserve", price, spare)
        for group in ledger.case.reserve_groups:
            if group.reserve_class == name:
                worth = ledger.shadow_prices.get(LimitName("D.17.3.1", group.id, name), 0.0)
                last, following = effectiveness_stack(group).margin(raw[group.id])
                most = math.inf if math.isinf(last) else -last * price
                if not -following * price - PRICE <= worth <= most + PRICE:
                    yield f"D.17.3.1: {group.id}'s raw reserve is not worth {worth:g} at {price:g}"


def _scarcity(clause: str, product: str, price: float, spare_mw: float) -> Iterator[str]:
    if not price >= -PRICE or (price > PRICE and spare_mw > 10 * MW):
        yield f"{clause}: {product} is priced at {price:g} with {spare_mw:g} MW to spare"
