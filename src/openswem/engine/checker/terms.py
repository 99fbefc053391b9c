"""How close is equal. Results keep six decimals, and the solver is a little less exact."""

import math
from collections.abc import Hashable, Iterable, Iterator
from typing import Literal

import numpy as np
from msgspec import Struct

from openswem.engine.case import Block
from openswem.engine.numerics import Mask
from openswem.engine.result import ViolationGroup

MW = 1e-4
PRICE = 2e-3  # $/MWh, on prices before rounding
CENT = 0.0101  # on published prices, which may be worked from other rounded ones
RELATIVE = 1e-8


def near(one: float, other: float, within: float = MW) -> bool:
    """False if either is NaN."""
    return abs(one - other) <= within + RELATIVE * abs(other)


def mismatch(
    clause: str, what: str, reported: float | None, expected: float | None, within: float = MW
) -> Iterator[str]:
    if reported is None or expected is None:
        if reported is not expected:
            yield f"{clause}: {what} is {reported}, but should be {expected}"
    elif not near(reported, expected, within):
        yield f"{clause}: {what} is {reported:.10g}, but should be {expected:.10g}"


def failing(holds: Mask) -> list[int]:
    """The places where a test does not hold. A comparison with NaN never does."""
    return [] if holds.all() else np.flatnonzero(~holds).tolist()


# MERGED: The words in which the checker states the rules: scheduled quantities, and limits on
# them.


Kind = Literal[
    "energy",
    "reserve",
    "regulation",
    "purchase",
    "import",
    "export",
    "risk",
    "shared risk",  # the part of D.17.1.1 that is the same whichever unit trips
    "reserve deficit",
    "regulation deficit",
    "flow",
    "net injection",
    "dc flow",
    "drain",  # the rate at which a storage facility empties
    "bought",  # at a node, by bids and exports
    "shed",
    "unsupplied loss",
    "surplus",
    "spare",  # reserve or regulation beyond the requirement
]
OFFERS = ("energy", "import", "reserve", "regulation")
BIDS = ("purchase", "export")


class Quantity(Struct, frozen=True, gc=False):
    kind: Kind
    of: str = ""  # a facility, line or node, or the number of a tranche
    reserve_class: str | None = None

    def __str__(self) -> str:
        return " ".join(filter(None, (self.reserve_class, self.kind, self.of and f"of {self.of}")))


class LimitName(Struct, frozen=True, gc=False):
    clause: str
    about: str = ""
    reserve_class: str | None = None

    def __str__(self) -> str:
        subject = ", ".join(filter(None, (self.about, self.reserve_class)))
        return f"{self.clause} ({subject})" if subject else self.clause


class Limit(Struct, frozen=True, gc=False):
    """The weighted sum of some quantities is at most `most_mw`."""

    name: LimitName
    terms: dict[Quantity, float]
    most_mw: float
    violation: ViolationGroup | None = None  # None: it may never give way


class Stack(Struct, frozen=True, gc=False):
    """Steps of (cost per MW, MW), cheapest first. A bid's costs are negative."""

    steps: list[tuple[float, float]]
    start_mw: float = 0.0
    quadratic: float = 0.0  # this times the square of the quantity is added to its cost

    @classmethod
    def offered(
        cls, blocks: Iterable[Block], start_mw: float = 0.0, quadratic: float = 0.0
    ) -> "Stack":
        steps = sorted([(block.price, block.mw) for block in blocks if block.mw])
        return cls(steps, start_mw, quadratic)

    @classmethod
    def bid(cls, blocks: Iterable[Block]) -> "Stack":
        return cls(sorted([(-block.price, block.mw) for block in blocks if block.mw]))

    @property
    def end_mw(self) -> float:
        end = self.start_mw
        for _, size in self.steps:
            end += size
        return end

    def cost(self, mw: float) -> float:
        cost, left = self.quadratic * mw * mw, mw - self.start_mw
        for price, size in self.steps:
            if left <= size:
                return cost + price * left
            cost += price * size
            left -= size
        return cost

    def margin(self, mw: float, edge_mw: float = MW) -> tuple[float, float]:
        """The cost of the last MW taken and of the next. Each is infinite where there is none."""
        last, edge, rise = -math.inf, self.start_mw, 2 * self.quadratic * mw
        for price, size in self.steps:
            if mw > edge + edge_mw:
                last = price + rise
            edge += size
            if mw < edge - edge_mw:
                return last, price + rise
        return last, math.inf


class Position(Struct, frozen=True, gc=False):
    """A quantity that the engine chose: how much, from what offer, and at what market price."""

    quantity: Quantity
    mw: float
    stack: Stack
    # What one more MW earns at the supporting prices; negative for a purchase. The two ends
    # differ only for a load that is spread over nodes at different prices.
    earns: tuple[float, float]

    def margin(self, edge_mw: float = MW) -> tuple[float, float]:
        """The cost of its last MW and of its next."""
        return self.stack.margin(self.mw, edge_mw)

    @property
    def is_within_a_block(self) -> bool:
        """Whether it is energy that is offered, bid or short, and on no block's edge."""
        if self.quantity.kind not in ("energy", "import", *BIDS, "shed", "unsupplied loss"):
            return False
        last, following = self.margin()
        return last == following


class Product(Struct, frozen=True, gc=False):
    """Something that has a price: energy at a node, a class of reserve, or regulation."""

    kind: Literal["energy", "reserve", "regulation"]
    of: str = ""

    def __str__(self) -> str:
        if self.kind == "energy":
            return f"at {self.of}"
        return " ".join(filter(None, ("of", self.of, self.kind)))


class Move(Struct, frozen=True, gc=False):
    """A MW more or less of a quantity, or of the amount by which a limit gives way."""

    what: Quantity | LimitName
    direction: float  # 1 for more and -1 for less; 0 for what only keeps the books
    offer_cost: float  # as offered, or the penalty
    cost: float  # the same, but for the shading that ties and rounding allow
    rows: dict[Hashable, float]  # what it does to each balance and tight limit
    is_fresh_penalty: bool = False  # it makes something give way that holds now
    is_free: bool = False  # it may also be made in reverse
