"""The checker's vocabulary and tolerances.

A `Quantity` is the checker's name for a decision variable, and a `Limit` is a linear constraint on
quantities. A `Position` is a quantity's scheduled MW together with its offer and its price. The
tolerances allow for a result's six decimal places, and for a solver that is a little less exact.
"""

import math
from collections.abc import Hashable, Iterable, Iterator
from typing import Literal

import numpy as np
from msgspec import Struct

from openswem.engine.case import Block
from openswem.engine.numerics import Mask
from openswem.engine.result import ViolationGroup

MW_TOLERANCE = 1e-4
PRICE_TOLERANCE = 2e-3  # $/MWh, on prices before rounding
CENT_TOLERANCE = 0.0101  # on published prices, which may derive from other rounded ones
RELATIVE_TOLERANCE = 1e-8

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


def is_close(one: float, other: float, tolerance: float = MW_TOLERANCE) -> bool:
    """Return whether two numbers agree within the tolerance. NaN agrees with nothing."""
    return abs(one - other) <= tolerance + RELATIVE_TOLERANCE * abs(other)


def check_equal(
    clause: str,
    what: str,
    reported: float | None,
    expected: float | None,
    tolerance: float = MW_TOLERANCE,
) -> Iterator[str]:
    """Yield an error if a reported value differs from the expected one."""
    if reported is None or expected is None:
        if reported is not expected:
            yield f"{clause}: {what} is {reported}, but should be {expected}"
    elif not is_close(reported, expected, tolerance):
        yield f"{clause}: {what} is {reported:.10g}, but should be {expected:.10g}"


def failed_indices(passed: Mask) -> list[int]:
    """Return the indices at which a test failed. Write tests so that NaN fails them."""
    return [] if passed.all() else np.flatnonzero(~passed).tolist()


class Quantity(Struct, frozen=True, gc=False):
    """Identifies a decision variable, such as the energy of one generator."""

    kind: Kind
    of: str = ""  # a facility, line or node, or the number of a tranche
    reserve_class: str | None = None

    def __str__(self) -> str:
        return " ".join(filter(None, (self.reserve_class, self.kind, self.of and f"of {self.of}")))


class LimitName(Struct, frozen=True, gc=False):
    """Identifies a constraint, as a result's `binding` and `violations` do."""

    clause: str
    about: str = ""
    reserve_class: str | None = None

    def __str__(self) -> str:
        subject = ", ".join(filter(None, (self.about, self.reserve_class)))
        return f"{self.clause} ({subject})" if subject else self.clause


class Limit(Struct, frozen=True, gc=False):
    """A linear constraint: the weighted sum of some quantities is at most `max_mw`."""

    name: LimitName
    terms: dict[Quantity, float]
    max_mw: float
    violation: ViolationGroup | None = None  # None for a hard constraint


class Stack(Struct, frozen=True, gc=False):
    """A supply curve, as (cost per MW, MW) steps, cheapest first. A bid's prices are negated."""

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

    def margin(self, mw: float, bound_tolerance_mw: float = MW_TOLERANCE) -> tuple[float, float]:
        """Return the costs of the last MW cleared and of the next. A missing one is infinite."""
        last, edge, rise = -math.inf, self.start_mw, 2 * self.quadratic * mw
        for price, size in self.steps:
            if mw > edge + bound_tolerance_mw:
                last = price + rise
            edge += size
            if mw < edge - bound_tolerance_mw:
                return last, price + rise
        return last, math.inf


class Position(Struct, frozen=True, gc=False):
    """A scheduled quantity, with the offer that it cleared from and the price that it faces."""

    quantity: Quantity
    mw: float
    stack: Stack
    # What the next MW and the last MW earn at the supporting prices; negative for a purchase. The
    # two differ only for a load that is spread over nodes with different prices.
    revenue: tuple[float, float]

    def margin(self, bound_tolerance_mw: float = MW_TOLERANCE) -> tuple[float, float]:
        """Return the cost of the last MW cleared and of the next."""
        return self.stack.margin(self.mw, bound_tolerance_mw)

    @property
    def is_partly_cleared(self) -> bool:
        """Whether this is an energy offer, bid or shortfall that ends strictly inside a block."""
        if self.quantity.kind not in ("energy", "import", *BIDS, "shed", "unsupplied loss"):
            return False
        last, next_cost = self.margin()
        return last == next_cost


class Product(Struct, frozen=True, gc=False):
    """Something that has a price: energy at a node, a class of reserve, or regulation."""

    kind: Literal["energy", "reserve", "regulation"]
    of: str = ""

    def __str__(self) -> str:
        if self.kind == "energy":
            return f"at {self.of}"
        return " ".join(filter(None, ("of", self.of, self.kind)))


class Move(Struct, frozen=True, gc=False):
    """A column of the perturbation LP: one MW more or less of a quantity or of a violation."""

    what: Quantity | LimitName
    direction: float  # 1 for more and -1 for less; 0 for an auxiliary column, such as a slack
    offer_cost: float  # as offered, or the penalty
    cost: float  # the same, adjusted for tie-breaking and rounding
    rows: dict[Hashable, float]  # its coefficient in each balance and each tight limit
    starts_violation: bool = False  # it violates a limit that is now met
    is_free: bool = False  # it may also be made in reverse
