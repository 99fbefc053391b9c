"""The words in which the checker states the rules: scheduled quantities, and limits on them."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from msgspec import Struct

from openswem.engine.case import Block
from openswem.engine.checker.tolerance import MW
from openswem.engine.result import ViolationGroup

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


class Stack(NamedTuple):
    """Steps of (cost per MW, MW), cheapest first. A bid's costs are negative."""

    steps: list[tuple[float, float]]
    start_mw: float = 0.0

    @classmethod
    def offered(cls, blocks: Iterable[Block], start_mw: float = 0.0) -> "Stack":
        return cls(sorted((block.price, block.mw) for block in blocks if block.mw), start_mw)

    @classmethod
    def bid(cls, blocks: Iterable[Block]) -> "Stack":
        return cls(sorted((-block.price, block.mw) for block in blocks if block.mw))

    @property
    def end_mw(self) -> float:
        return self.start_mw + sum(mw for _, mw in self.steps)

    def cost(self, mw: float) -> float:
        cost, left = 0.0, mw - self.start_mw
        for price, size in self.steps:
            if left <= 0:
                break
            cost += price * min(size, left)
            left -= size
        return cost

    def margin(self, mw: float) -> tuple[float, float]:
        """The cost of the last MW taken and of the next. Each is infinite where there is none."""
        last, edge = -math.inf, self.start_mw
        for price, size in self.steps:
            if mw > edge + MW:
                last = price
            edge += size
            if mw < edge - MW:
                return last, price
        return last, math.inf
