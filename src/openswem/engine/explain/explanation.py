"""The records that make up an explanation.

Prices are in $/MWh. Most records carry their figures, and the same in words as `text`.
"""

from collections.abc import Sequence
from datetime import date
from typing import Literal

from msgspec import Struct

from openswem.engine.explain.words import dollars

MAX_STEPS = 10


class PriceParts(Struct, frozen=True, kw_only=True):
    """An energy price split into four components, which sum to `price` to the cent."""

    node: str | None  # None: the USEP
    price: float
    energy: float  # the load-weighted mean of its island's prices, before any limit
    losses: float
    congestion: float  # line limits and security constraints
    price_limit: float  # D.24.5, D.24.5A
    reference_nodes: tuple[str, ...]  # the nodes whose loads weight that mean
    text: str


class Step(Struct, frozen=True, kw_only=True):
    """One term of a price: the effect of the next (or last) MW on an offer, bid or penalty."""

    kind: Literal["offer", "bid", "penalty", "limit", "untraced"]
    about: str = ""  # the facility, or the subject of the violated limit
    product: str = ""
    mw: float = 0.0  # for each MW; negative if less clears
    price: float = 0.0  # of the offer or bid, or the penalty
    amount: float
    text: str


def summarise_steps(steps: Sequence[Step]) -> list[str]:
    """Return the steps' texts, with the smallest of a long list combined into one."""
    moves = [step for step in steps if step.kind != "limit"]
    if len(moves) <= MAX_STEPS:
        return [step.text for step in steps]
    rest = moves[MAX_STEPS - 1 :]
    amount = sum(step.amount for step in rest)
    return [
        *(step.text for step in moves[: MAX_STEPS - 1]),
        f"{dollars(amount)} for {len(rest):,} smaller moves",
        *(step.text for step in steps if step.kind == "limit"),
    ]


class Charge(Struct, frozen=True, kw_only=True):
    """The amount that a binding limit takes off the value of one more MW. It can be negative."""

    clause: str
    about: str
    reserve_class: str | None
    amount: float


class MarginalOffer(Struct, frozen=True, kw_only=True):
    """An offer or bid that sets its product's price."""

    facility: str
    product: str
    offer_price: float
    scheduled_mw: float
    charges: tuple[Charge, ...]  # with none, the offer's price is the price that it faces
    tied_with: tuple[str, ...] = ()  # the price moves only if their offers move too
    text: str


class ProductPrice(Struct, frozen=True, kw_only=True):
    """The price of regulation or of one reserve class, and its explanation."""

    product: str
    price: float
    raw_price: float | None  # None if withheld
    requirement_mw: float
    shortfall_mw: float
    build_up: tuple[Step, ...] = ()
    text: str


class BindingLimit(Struct, frozen=True, kw_only=True):
    """A constraint that binds or was violated."""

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
    """Identifies the published version of a market's prices that is explained."""

    trading_date: date
    period: int
    version: int
    basis: str
    status: str
    usep: float
    run_id: str | None  # None if no run gave them


class Explanation(Struct, frozen=True, kw_only=True):
    """Why a period's prices and dispatch are what they are.

    Its `str` is the full text. Most of its records have figures, and their sentences as `text`.

    Attributes
    ----------
    summary
        Sentences on the energy price: any unusual causes, the price and who sets it.
    price
        The price split into energy, losses, congestion and the effect of a price limit. None at a
        node with no price, or if the reader may not see it.
    marginal
        The offers and bids that set the prices.
    products
        The price of each reserve class and of regulation.
    binding
        The binding and violated constraints, with the highest shadow price first.
    dispatch
        Why each facility that was asked about was scheduled as it was, for each product.
    build_up
        The offers, bids and penalties that one more MW would move. With a step for any price limit
        and one for any part that cannot be traced, their amounts sum to the published energy price.
        It is empty unless the reader may see everything.
    notes
        The result's notes. They are left out unless the reader may see everything.
    published
        Which published prices are explained. None for a case that is not a market's period.

    Examples
    --------
    >>> case = swem.read_case("examples/three-bus.m")
    >>> explanation = swem.explain(case, swem.clear(case))
    >>> explanation.price.price, [offer.facility for offer in explanation.marginal]
    (80.0, ['G1', 'G2'])
    """

    summary: tuple[str, ...]
    price: PriceParts | None
    marginal: tuple[MarginalOffer, ...]
    products: tuple[ProductPrice, ...]
    binding: tuple[BindingLimit, ...]
    dispatch: tuple[Dispatch, ...]
    build_up: tuple[Step, ...] = ()
    notes: tuple[str, ...] = ()
    published: Publication | None = None

    def sections(self) -> dict[str, list[str]]:
        """Return the explanation's sentences, grouped under headings.

        Returns
        -------
        dict
            A list of sentences for each heading, in reading order. Empty sections are left out.
        """
        sections = {
            "Price": list(self.summary),
            "What one MW costs": summarise_steps(self.build_up),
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
