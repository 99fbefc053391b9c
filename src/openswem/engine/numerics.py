"""The kinds of array that the engine passes round."""

from collections.abc import Iterable
from math import copysign, floor
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def indices(numbers: Iterable[int]) -> Indices:
    """Whole numbers even if there are none, where NumPy would guess floats."""
    return np.fromiter(numbers, np.intp)


# MERGED: Rounding for results: no solver noise, and no negative zero.


PLACES = 6
Number = TypeVar("Number", float, Floats)


def tidy(value: float) -> float:
    return round(float(value), PLACES) + 0.0


def to_cents(price: Number) -> Number:
    """Half a cent rounds away from zero, even if noise has left it a shade short."""
    cents = abs(price) * 100 + 0.5 + 1e-6
    if isinstance(price, np.ndarray):
        return np.copysign(np.floor(cents), price) / 100 + 0.0
    return copysign(floor(cents), price) / 100 + 0.0


def by_name(names: Iterable[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, (values.round(PLACES) + 0.0).tolist(), strict=True))


def nonzero_by_name(names: Iterable[str], values: Floats) -> dict[str, float]:
    if not values.any():
        return {}
    return {name: value for name, value in by_name(names, values).items() if value}
