"""Dispatch and prices agree: at these prices and shadow prices, nobody would rather move."""

import math
from collections.abc import Iterator

from openswem.engine.checker.feasibility import raw_reserve_by_group
from openswem.engine.checker.ledger import Ledger
from openswem.engine.checker.network import LINE_CLAUSES
from openswem.engine.checker.positions import Position, effectiveness_stack
from openswem.engine.checker.terms import LimitName, Quantity
from openswem.engine.checker.tolerance import MW, PRICE


def agreement_faults(ledger: Ledger) -> Iterator[str]:
    yield from _shadow_prices(ledger)
    for position in ledger.positions.values():
        yield from _would_move(ledger, position)
    yield from _reserve_prices(ledger)
    yield from _next_megawatt(ledger)
    regulation = ledger.result.regulation
    spare = regulation.total_mw - regulation.requirement_mw
    yield from _scarcity("D.24.4", "regulation", ledger.prices.regulation, spare)


def price_tolerance(ledger: Ledger, quantity: Quantity) -> float:
    """Tie-breaking may shade a price (D.20A), and large charges carry larger errors."""
    charged = sum(map(abs, ledger.charges.get(quantity, {}).values()))
    return PRICE + 2 * ledger.case.parameters.tie_breaking_penalty + 1e-6 * charged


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


def _would_move(ledger: Ledger, position: Position) -> Iterator[str]:
    """D.14.1: the last MW taken is worth its cost, and the next is not worth more than its own."""
    quantity, mw, stack, (earns_next, earns_last) = position
    if quantity.kind == "energy" and LimitName("D.20.2.1", quantity.of) in ledger.violated_mw:
        return  # its units are out of proportion, so it does not earn their mean price
    charge, (last, following) = ledger.charge(quantity), stack.margin(mw)
    if (
        last <= earns_last - charge
        and earns_next - charge <= following
        and earns_next <= earns_last
    ):
        return
    within = price_tolerance(ledger, quantity)
    if not last <= earns_last - charge + within:
        yield (
            f"D.14.1: the last MW of {quantity} costs {last:g} and is worth {earns_last - charge:g}"
        )
    elif not earns_next - charge - within <= following:
        yield (
            f"D.14.1: the next MW of {quantity} costs {following:g} and is worth"
            f" {earns_next - charge:g}"
        )
    elif earns_next > earns_last + within:
        yield f"D.15.3.1: {quantity.of} buys at a dear node while a cheaper one has room"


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


def _next_megawatt(ledger: Ledger) -> Iterator[str]:
    """Where duals are not unique, the price is the highest of them: the cost of the next MW."""
    raw, supporting = ledger.result.raw_prices, ledger.prices
    if raw is supporting:
        return
    pairs = [(f"at {node}", price, supporting.nodal[node]) for node, price in raw.nodal.items()]
    pairs += [
        (f"of {name}", price, supporting.reserve[name]) for name, price in raw.reserve.items()
    ]
    within = PRICE + 2 * ledger.case.parameters.tie_breaking_penalty
    for what, price, dual in (*pairs, ("of regulation", raw.regulation, supporting.regulation)):
        if price is not None and dual is not None and not price >= dual - within:
            yield f"D.24: the next MW {what} is priced at {price:g}, below a dual of {dual:g}"
    yield from _undercut(ledger, within)


def _undercut(ledger: Ledger, within: float) -> Iterator[str]:
    """Nor can the next MW cost more than the offer of a unit that is free to give it."""
    held = {
        quantity
        for limit in ledger.limits
        if ledger.is_tight(limit)
        for quantity, weight in limit.terms.items()
        if weight > 0
    }
    held.update(quantity for terms, _ in ledger.shared_risk.values() for quantity in terms)
    for generator in ledger.case.generators:
        quantity = Quantity("energy", generator.id)
        if generator.node is not None and quantity not in held:
            price, position = (
                ledger.result.raw_prices.nodal[generator.node],
                ledger.positions[quantity],
            )
            if (
                price is not None
                and price > (offer := position.stack.margin(position.mw)[1]) + within
            ):
                yield f"D.24: {generator.id} offers the next MW at {offer:g}, not {price:g}"
