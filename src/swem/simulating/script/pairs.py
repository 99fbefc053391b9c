"""An engine's blocks as an offer's pairs: in order, in cents and in tenths of a MW."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import ROUND_HALF_UP, Decimal

from openswem.engine.case import Block
from openswem.market.events.offers import Offer, Pair, Product
from openswem.market.prices import to_cents

NOTHING = (Pair(Decimal(0), Decimal(0)),)


def tenths(mw: float) -> Decimal:
    return Decimal(repr(round(mw, 6))).quantize(Decimal("0.1"), ROUND_HALF_UP)


def pairs_of(blocks: Iterable[Block], *, falling: bool = False) -> tuple[Pair, ...]:
    return in_order(((to_cents(each.price), tenths(each.mw)) for each in blocks), falling)


def charging_pairs(blocks: Iterable[Block]) -> tuple[Pair, ...]:
    return tuple(Pair(pair.price, -pair.mw) for pair in pairs_of(blocks) if pair.mw)


def in_order(pairs: Iterable[tuple[Decimal, Decimal]], falling: bool) -> tuple[Pair, ...]:
    merged: dict[tuple[Decimal, bool], Decimal] = defaultdict(Decimal)
    for price, mw in pairs:
        merged[price, mw > 0] += mw
    ordered = sorted(merged.items(), reverse=falling)
    return tuple(Pair(price, mw) for (price, _), mw in ordered if mw) or NOTHING


def empty_offer(facility: str, product: Product, reserve_class: str | None = None) -> Offer:
    return Offer(
        facility=facility,
        product=product,
        reserve_class=reserve_class,
        kind="standing",
        pairs=NOTHING,
    )


def within(pairs: tuple[Pair, ...], capacity_mw: Decimal) -> tuple[Pair, ...]:
    """The engine would never clear what lies beyond the capacity, and 5.2.7.3 forbids it."""
    kept, left_mw = [], capacity_mw
    for pair in pairs:
        kept.append(Pair(pair.price, min(pair.mw, left_mw)))
        left_mw -= kept[-1].mw
    return tuple(pair for pair in kept if pair.mw) or NOTHING


def offered_mw(blocks: Iterable[Block]) -> Decimal:
    return sum((tenths(block.mw) for block in blocks), Decimal(0))
