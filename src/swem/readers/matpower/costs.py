"""A MATPOWER cost curve as offer blocks."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

PIECEWISE_LINEAR, POLYNOMIAL = 1, 2
BLOCKS_PER_CURVE = 32  # a quadratic's error falls with the square of this
_ROUNDING = 1e-3  # $/MWh; published curves are convex only to the digits that they print

Curve = Callable[[float], float]


def offer(gencost: Sequence[float], min_mw: float, max_mw: float) -> dict[str, Any]:
    """A generator's `energy` and `constant_cost`: exact at the ends of every block."""
    cost, corners = _curve(gencost, min_mw, max_mw)
    points = sorted({min_mw, max_mw, *(mw for mw in corners if min_mw < mw < max_mw)})
    spans = list(pairwise(points)) or [(min_mw, min_mw + 1)]
    slopes = [(cost(high) - cost(low)) / (high - low) for low, high in spans]
    if not all(map(math.isfinite, slopes)):
        raise ValueError("the cost is not a finite number")
    if any(later < earlier - _ROUNDING for earlier, later in pairwise(slopes)):
        raise ValueError("the marginal cost falls as output rises; only a convex cost can clear")
    prices = [round(price, 9) for price in accumulate(slopes, max)]
    # The first block also covers the way up to a positive minimum, which always clears.
    start = min(0.0, min_mw)
    ends = points[1:] or points
    return {
        "energy": [
            {"price": price, "mw": high - low}
            for price, (low, high) in zip(prices, pairwise([start, *ends]), strict=True)
        ],
        "constant_cost": cost(min_mw) - prices[0] * (min_mw - start),
    }


def _curve(gencost: Sequence[float], min_mw: float, max_mw: float) -> tuple[Curve, list[float]]:
    """The cost in $/h at any output, and where to cut it."""
    model, _startup, _shutdown, count, *terms = gencost
    if model not in (PIECEWISE_LINEAR, POLYNOMIAL):
        raise ValueError(f"cost model {model:g} is neither 1 (piecewise linear) nor 2 (polynomial)")
    needed = count * (2 if model == PIECEWISE_LINEAR else 1)
    if not (count.is_integer() and 0 <= needed <= len(terms)):
        raise ValueError(f"NCOST is {count:g}, but {len(terms)} values follow it")
    terms = terms[: int(needed)]
    if not all(map(math.isfinite, terms)):
        raise ValueError("the cost is not a finite number")
    if model == PIECEWISE_LINEAR:
        return _piecewise(list(zip(terms[::2], terms[1::2], strict=True))), terms[::2]
    step = (max_mw - min_mw) / BLOCKS_PER_CURVE
    cuts = [min_mw + index * step for index in range(1, BLOCKS_PER_CURVE)]
    return _polynomial(terms), cuts if any(terms[:-2]) else []


def _polynomial(coefficients: list[float]) -> Curve:
    def cost(mw: float) -> float:
        total = 0.0
        for coefficient in coefficients:  # highest power first
            total = total * mw + coefficient
        return total

    return cost


def _piecewise(points: list[tuple[float, float]]) -> Curve:
    """As in MATPOWER, the first and last pieces run on past the points."""
    pieces = list(pairwise(points))
    if not pieces or any(low[0] >= high[0] for low, high in pieces):
        raise ValueError("a piecewise cost needs two or more points, in rising order of MW")

    def cost(mw: float) -> float:
        (x0, y0), (x1, y1) = next((each for each in pieces if mw <= each[1][0]), pieces[-1])
        return y0 + (y1 - y0) * (mw - x0) / (x1 - x0)

    return cost
