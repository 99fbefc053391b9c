"""Rounding for results: no solver noise, and no negative zero."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from openswem.engine.arrays import Floats

PLACES = 6
Number = TypeVar("Number", float, Floats)


def tidy(value: float) -> float:
    return round(float(value), PLACES) + 0.0


def to_cents(price: Number) -> Number:
    """Half a cent rounds away from zero, even if noise has left it a shade short."""
    cents: Number = np.sign(price) * np.floor(np.abs(price) * 100 + 0.5 + 1e-6) / 100 + 0.0
    return cents if isinstance(price, np.ndarray) else float(cents)


def by_name(names: Iterable[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, (values.round(PLACES) + 0.0).tolist(), strict=True))


def nonzero_by_name(names: Iterable[str], values: Floats) -> dict[str, float]:
    return {name: value for name, value in by_name(names, values).items() if value}
