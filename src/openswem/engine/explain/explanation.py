"""An explanation. Prices are in $/MWh, and every part carries its own sentences as `text`."""

from msgspec import Struct


class PriceParts(Struct, frozen=True, kw_only=True):
    """The four parts sum to `price`, to the cent."""

    node: str | None  # None: the USEP
    price: float
    energy: float  # the price at the reference node, before any limit
    losses: float
    congestion: float  # line limits and security constraints
    price_limit: float  # D.24.5, D.24.5A
    reference_nodes: tuple[str, ...]  # one for each island that the price draws on
    text: str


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
    charges: tuple[Charge, ...]  # with none, the offer's price is the market's price
    text: str


class ProductPrice(Struct, frozen=True, kw_only=True):
    """Regulation, or a class of reserve."""

    product: str
    price: float
    raw_price: float | None  # None if withheld
    requirement_mw: float
    shortfall_mw: float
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


class Explanation(Struct, frozen=True, kw_only=True):
    summary: tuple[str, ...]
    price: PriceParts | None  # None at a dead node, or if withheld
    marginal: tuple[MarginalOffer, ...]
    products: tuple[ProductPrice, ...]
    binding: tuple[BindingLimit, ...]  # the highest shadow price first
    dispatch: tuple[Dispatch, ...]

    def sections(self) -> dict[str, list[str]]:
        """All of it in words, by heading."""
        sections = {
            "Price": list(self.summary),
            "Dispatch": [each.text for each in self.dispatch],
            "Marginal offers": [each.text for each in self.marginal],
            "Reserve and regulation": [each.text for each in self.products],
            "Binding constraints": [each.text for each in self.binding],
        }
        return {heading: lines for heading, lines in sections.items() if lines}

    def __str__(self) -> str:
        return "\n\n".join(
            "\n".join([heading, *(f"  {line}" for line in lines)])
            for heading, lines in self.sections().items()
        )
