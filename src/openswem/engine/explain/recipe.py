"""What one more MW takes: the offers, bids and penalties that move, and by how much."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from openswem.engine.checker.checks.next_mw import EDGES_MW, prices_by_product, set_by_last_mw
from openswem.engine.checker.terms import LimitName, Product, Quantity
from openswem.engine.explain.view import HALF_CENT, View

MOST_SOLVES = 400
LEAST_MW = 1e-6


class Source(NamedTuple):
    what: Quantity | LimitName  # a limit is one that gives way
    cost: float  # of one more MW of it: negative for a bid


@dataclass
class Recipe:
    """The costs times the MW sum to the price before any limit, but for what is not traced."""

    mw: dict[Source, float] = field(default_factory=lambda: defaultdict(float))
    by_last_mw: bool = False
    untraced: float = 0.0  # the share of the price's weights for which no moves were found

    def sources(self) -> dict[Source, float]:
        return {source: mw for source, mw in self.mw.items() if abs(mw) >= LEAST_MW}

    def uses(self, kind: str, reserve_class: str | None = None) -> bool:
        return any(
            isinstance(what, Quantity) and (what.kind, what.reserve_class) == (kind, reserve_class)
            for what, _ in self.sources()
        )


def recipe_of(view: View, weights: Mapping[Product, float]) -> Recipe:
    """For a weighted mean of raw prices. It is empty for a viewer who may not be told."""
    return _Tracer(view).trace(weights) if view.may_trace else Recipe()


class _Tracer:
    def __init__(self, view: View) -> None:
        self.view, self.recipe, self.solves = view, Recipe(), 0
        self.raw = prices_by_product(view.result.raw_prices)
        parameters = view.case.parameters
        self.shedding = parameters.deficit_penalty
        self.within = HALF_CENT + 2 * parameters.tie_breaking_penalty

    def trace(self, weights: Mapping[Product, float]) -> Recipe:
        last = set_by_last_mw(self.view.result)
        groups: dict[tuple[int, bool], dict[Product, float]] = defaultdict(dict)
        for product, weight in weights.items():
            if self._is_shed(product):
                self.recipe.mw[Source(Quantity("shed"), self.shedding)] += weight
            else:
                groups[-1 if product in last else 1, weight > 0][product] = weight
        for (sign, _), group in groups.items():
            self.recipe.by_last_mw |= sign < 0
            self._add(group, sign)
        return self.recipe

    def _is_shed(self, product: Product) -> bool:
        """Whether one more MW there is simply one more shed."""
        at_penalty = abs(self.raw[product] - self.shedding) < self.within
        return at_penalty and product.kind == "energy" and self.view.network.is_short(product.of)

    def _add(self, weights: dict[Product, float], sign: int) -> None:
        """Prices that no one set of moves gives are split up, until each part has its own."""
        total = sum(weights.values())
        price = sum(self.raw[product] * weight for product, weight in weights.items()) / total
        response, fits = None, False
        for edge_mw in EDGES_MW[:2] if self.solves < MOST_SOLVES else ():
            self.solves += 1
            moves = self.view.moves(edge_mw)
            if found := moves.respond({x: sign * w / total for x, w in weights.items()}):
                response, answered = found, moves
                if fits := abs(sign * found.cost - price) <= self.within + found.doubt:
                    break
        if response and fits:
            for move, size in response.moves:
                if move.direction:
                    source = Source(_pooled(move.what), move.offer_cost / move.direction)
                    self.recipe.mw[source] += sign * total * move.direction * size
        elif response and len(weights) > 1:
            # Those that the duals of this answer fit can share an answer of their own.
            duals = dict(answered.duals())
            first = {x for x in weights if abs(duals[x] - self.raw[x]) <= self.within}
            if not 0 < len(first) < len(weights):
                first = set(list(weights)[::2])
            self._add({x: weight for x, weight in weights.items() if x in first}, sign)
            self._add({x: weight for x, weight in weights.items() if x not in first}, sign)
        elif abs(price - self.shedding) < self.within and next(iter(weights)).kind == "energy":
            self.recipe.mw[Source(Quantity("shed"), self.shedding)] += total
        else:
            self.recipe.untraced += abs(total)


def _pooled(what: Quantity | LimitName) -> Quantity | LimitName:
    """Shortfall and surplus are told as one amount, whichever nodes they fall on."""
    if isinstance(what, Quantity) and what.kind in ("shed", "unsupplied loss", "surplus"):
        return Quantity(what.kind)
    return what
