"""The offers and bids at the margin: those that one more MW would move."""

from collections.abc import Iterator

from openswem.engine.checker.terms import BIDS, OFFERS, Position, Quantity
from openswem.engine.explain import words
from openswem.engine.explain.explanation import MarginalOffer
from openswem.engine.explain.view import HALF_CENT, View

ENERGY_PRODUCTS = ("energy", "import", *BIDS)


def marginal_offers(view: View, node: str | None) -> list[MarginalOffer]:
    """By product. Offers that limits bring to the price are listed only if none sets it unaided."""
    pinned = set(_pinned(view))
    found = [
        offer
        for quantity, position in view.ledger.positions.items()
        if quantity.kind in OFFERS + BIDS and view.sees(quantity.of) and quantity not in pinned
        if (offer := _at_the_margin(view, position))
        if node is None or _market(offer) or view.reaches(offer.facility, node)
    ]
    unaided = {_market(offer) for offer in found if not offer.charges}
    return sorted(
        (offer for offer in found if not offer.charges or _market(offer) not in unaided),
        key=lambda offer: (_market(offer), offer.offer_price, offer.facility),
    )


def _market(offer: MarginalOffer) -> str:
    """Offers and bids for energy share a price, and come first."""
    return "" if offer.product in ENERGY_PRODUCTS else offer.product


def _pinned(view: View) -> Iterator[Quantity]:
    """A quantity that one limit holds by itself cannot move, wherever in a block it lies."""
    for limit in view.ledger.limits:
        if len(limit.terms) == 1 and view.ledger.shadow_prices.get(limit.name, 0.0) >= HALF_CENT:
            yield from limit.terms


def _at_the_margin(view: View, position: Position) -> MarginalOffer | None:
    quantity, price = position.quantity, view.raw_price(position.quantity)
    if price is None:
        return None
    sign, verb = (-1, "bid") if quantity.kind in BIDS else (1, "offer")
    last, following = position.stack.margin(position.mw)
    # One more MW of load takes an offer's next block, but gives up a bid's last.
    cost = following if sign > 0 else last
    if last == following:
        price = sign * view.worth(position)
    elif not abs(sign * price - view.ledger.charge(quantity) - cost) <= HALF_CENT:
        return None
    charges = view.charges(quantity)
    state = "is cleared in part" if last == following else "is the next to move"
    outcome = "and sets the price"
    if charges:
        outcome = f"and, {words.adjustments(charges, sign)}, comes to the price"
    return MarginalOffer(
        facility=quantity.of,
        product=words.product(quantity),
        offer_price=sign * cost,
        scheduled_mw=position.mw,
        charges=charges,
        text=(
            f"{quantity.of}'s {words.product(quantity)} {verb} at {words.dollars(sign * cost)}"
            f" {state}, with {words.megawatts(position.mw)} scheduled, {outcome} that it faces,"
            f" {words.dollars(price)}."
        ),
    )
