"""An explanation. Prices are in $/MWh, and every part carries its own sentences as `text`."""

from collections.abc import Sequence
from datetime import date
from typing import Literal

from msgspec import Struct

from openswem.engine.explain.words import dollars

MOST_STEPS = 10


class PriceParts(Struct, frozen=True, kw_only=True):
    """The four parts sum to `price`, to the cent."""

    node: str | None  # None: the USEP
    price: float
    energy: float  # the load-weighted mean of its island's prices, before any limit
    losses: float
    congestion: float  # line limits and security constraints
    price_limit: float  # D.24.5, D.24.5A
    reference_nodes: tuple[str, ...]  # those whose load weights that mean
    text: str


class Step(Struct, frozen=True, kw_only=True):
    """One part of a price: what the next MW, or else the last, does to an offer, bid or penalty."""

    kind: Literal["offer", "bid", "penalty", "limit", "untraced"]
    about: str = ""  # the facility, or what gives way
    product: str = ""
    mw: float = 0.0  # for each MW; negative if less clears
    price: float = 0.0  # of the offer or bid, or the penalty
    amount: float
    text: str


def shortened(steps: Sequence[Step]) -> list[str]:
    """In words, with the smallest of a long list taken together."""
    moves = [step for step in steps if step.kind != "limit"]
    if len(moves) <= MOST_STEPS:
        return [step.text for step in steps]
    rest = moves[MOST_STEPS - 1 :]
    amount = sum(step.amount for step in rest)
    return [
        *(step.text for step in moves[: MOST_STEPS - 1]),
        f"{dollars(amount)} for {len(rest):,} smaller moves",
        *(step.text for step in steps if step.kind == "limit"),
    ]


class Charge(Struct, frozen=True, kw_only=True):
    """What a binding limit takes off the worth of one more MW. A negative charge adds to it."""

    clause: str
    about: str
    reserve_class: str | None
    amount: float


class MarginalOffer(Struct, frozen=True, kw_only=True):
    facility: str
    product: str
    offer_price: float
    scheduled_mw: float
    charges: tuple[Charge, ...]  # with none, the offer's price is the price that it faces
    tied_with: tuple[str, ...] = ()  # the price moves only if their offers move too
    text: str


class ProductPrice(Struct, frozen=True, kw_only=True):
    """Regulation, or a class of reserve."""

    product: str
    price: float
    raw_price: float | None  # None if withheld
    requirement_mw: float
    shortfall_mw: float
    build_up: tuple[Step, ...] = ()
    text: str


class BindingLimit(Struct, frozen=True, kw_only=True):
    clause: str
    about: str
    reserve_class: str | None
    shadow_price: float | None  # None if withheld
    violated_mw: float
    text: str


class Dispatch(Struct, frozen=True, kw_only=True):
    """Why one facility was scheduled as it was, in one product."""

    facility: str
    product: str
    scheduled_mw: float
    offered_mw: float
    market_price: float | None  # before any limit; None if there is none or it is withheld
    charges: tuple[Charge, ...] = ()
    text: str


class Publication(Struct, frozen=True, kw_only=True):
    """Which of a market's prices are explained."""

    trading_date: date
    period: int
    version: int
    basis: str
    status: str
    usep: float
    run_id: str | None  # None if no run gave them


class Explanation(Struct, frozen=True, kw_only=True):
    summary: tuple[str, ...]
    price: PriceParts | None  # None at a dead node, or if withheld
    marginal: tuple[MarginalOffer, ...]
    products: tuple[ProductPrice, ...]
    binding: tuple[BindingLimit, ...]  # the highest shadow price first
    dispatch: tuple[Dispatch, ...]
    build_up: tuple[Step, ...] = ()  # sums to the energy price; only for one who sees everything
    notes: tuple[str, ...] = ()  # the engine's
    published: Publication | None = None  # None for a case that is no market's period

    def sections(self) -> dict[str, list[str]]:
        """All of it in words, by heading."""
        sections = {
            "Price": list(self.summary),
            "What one MW costs": shortened(self.build_up),
            "Dispatch": [each.text for each in self.dispatch],
            "Marginal offers": [each.text for each in self.marginal],
            "Reserve and regulation": [each.text for each in self.products],
            "Binding constraints": [each.text for each in self.binding],
            "Notes": list(self.notes),
        }
        return {heading: lines for heading, lines in sections.items() if lines}

    def __str__(self) -> str:
        return "\n\n".join(
            "\n".join([heading, *(f"  {line}" for line in lines)])
            for heading, lines in self.sections().items()
        )
