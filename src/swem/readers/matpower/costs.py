"""A MATPOWER cost curve as offer blocks and a quadratic term."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import accumulate, dropwhile, pairwise

from swem.readers.matpower.matrices import Fields

PIECEWISE_LINEAR, POLYNOMIAL = 1, 2
BLOCKS_PER_CURVE = 32  # for a cubic or higher, which MATPOWER's own DC model refuses
_ROUNDING = 1e-3  # $/MWh; published curves are convex only to the digits that they print
_NOT_CONVEX = "the marginal cost falls as output rises; only a convex cost can clear"


class Cost:
    """A row of `gencost` or `dclinecost`, in $/h."""

    def __init__(self, row: Sequence[float]) -> None:
        model, _startup, _shutdown, count, *terms = row
        if model not in (PIECEWISE_LINEAR, POLYNOMIAL):
            raise ValueError(
                f"cost model {model:g} is neither 1 (piecewise linear) nor 2 (polynomial)"
            )
        while terms and math.isnan(terms[-1]):  # a row shorter than the others
            terms.pop()
        needed = count * (2 if model == PIECEWISE_LINEAR else 1)
        if not (count.is_integer() and 0 <= needed <= len(terms)):
            raise ValueError(f"NCOST is {count:g}, but {len(terms)} values follow it")
        self.has_spare_terms, terms = any(terms[int(needed) :]), terms[: int(needed)]
        if not all(map(math.isfinite, terms)):
            raise ValueError("the cost is not a finite number")
        self.coefficients: list[float] = []  # highest power first
        self.corners: list[float] = []
        if model == PIECEWISE_LINEAR:
            self.corners = terms[::2]
            self.at = _piecewise(list(zip(terms[::2], terms[1::2], strict=True)))
        else:
            self.coefficients = list(dropwhile(lambda term: not term, terms))
            self.at = self._polynomial

    @property
    def is_above_quadratic(self) -> bool:
        return len(self.coefficients) > 3

    def offer(self, start_mw: float, min_mw: float, max_mw: float, cuts: int | None) -> Fields:
        """Blocks from `start_mw`, and the other terms. With `cuts`, a curve is that many blocks."""
        is_cut = self.is_above_quadratic or (cuts and len(self.coefficients) == 3)
        if self.corners or is_cut:
            count = cuts or BLOCKS_PER_CURVE
            even = [min_mw + n * (max_mw - min_mw) / count for n in range(1, count)]
            return self._in_pieces(start_mw, min_mw, max_mw, self.corners or even)
        square, price, constant = [0.0, 0.0, 0.0, *self.coefficients][-3:]
        if min_mw == max_mw:  # the tangent has the curve's cost and its slope
            price, constant = price + 2 * square * min_mw, constant - square * min_mw**2
            square = 0.0
        if square < 0:
            raise ValueError(_NOT_CONVEX)
        return {
            "blocks": [{"price": price, "mw": max_mw - start_mw}],
            "constant_cost": constant + price * start_mw,
            "quadratic_cost": square,
        }

    def _in_pieces(
        self, start_mw: float, min_mw: float, max_mw: float, corners: list[float]
    ) -> Fields:
        """Exact at the ends of every block."""
        points = sorted({min_mw, max_mw, *(mw for mw in corners if min_mw < mw < max_mw)})
        spans = list(pairwise(points)) or [(min_mw, min_mw + 1)]
        slopes = [(self.at(high) - self.at(low)) / (high - low) for low, high in spans]
        if not all(map(math.isfinite, slopes)):
            raise ValueError("the cost is not a finite number")
        if any(later < earlier - _ROUNDING for earlier, later in pairwise(slopes)):
            raise ValueError(_NOT_CONVEX)
        prices = [round(price, 9) for price in accumulate(slopes, max)]
        # The first block also covers the way up to the minimum, which always clears.
        edges = pairwise([start_mw, *(points[1:] or points)])
        return {
            "blocks": [
                {"price": price, "mw": high - low}
                for price, (low, high) in zip(prices, edges, strict=True)
            ],
            "constant_cost": self.at(min_mw) - prices[0] * (min_mw - start_mw),
        }

    def _polynomial(self, mw: float) -> float:
        total = 0.0
        for coefficient in self.coefficients:
            total = total * mw + coefficient
        return total


def _piecewise(points: list[tuple[float, float]]) -> Callable[[float], float]:
    """As in MATPOWER, the first and last pieces run on past the points."""
    pieces = list(pairwise(points))
    if not pieces or any(low[0] >= high[0] for low, high in pieces):
        raise ValueError("a piecewise cost needs two or more points, in rising order of MW")
    inner_mw = [mw for mw, _ in points[1:-1]]

    def cost(mw: float) -> float:
        (x0, y0), (x1, y1) = pieces[bisect_left(inner_mw, mw)]
        return y0 + (y1 - y0) * (mw - x0) / (x1 - x0)

    return cost
