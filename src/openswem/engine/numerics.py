"""The engine's NumPy array types, and the rounding of the numbers in a result.

Rounding removes solver noise and negative zeros, so that equal results are stored as equal text.
"""

from collections.abc import Iterable
from math import copysign, floor
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

DECIMAL_PLACES = 6
Number = TypeVar("Number", float, Floats)


def indices(numbers: Iterable[int]) -> Indices:
    """Return an integer array, even for no numbers, where NumPy would choose floats."""
    return np.fromiter(numbers, np.intp)


def round_value(value: float) -> float:
    """Round to six decimal places. Adding 0.0 turns a negative zero into zero."""
    return round(float(value), DECIMAL_PLACES) + 0.0


def to_cents(price: Number) -> Number:
    """Round to the cent. Half a cent rounds away from zero, even if noise leaves it just short."""
    cents = abs(price) * 100 + 0.5 + 1e-6
    if isinstance(price, np.ndarray):
        return np.copysign(np.floor(cents), price) / 100 + 0.0
    return copysign(floor(cents), price) / 100 + 0.0


def round_by_name(names: Iterable[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, (values.round(DECIMAL_PLACES) + 0.0).tolist(), strict=True))


def nonzero_by_name(names: Iterable[str], values: Floats) -> dict[str, float]:
    if not values.any():
        return {}
    return {name: value for name, value in round_by_name(names, values).items() if value}
