"""The kinds of array that the engine passes round."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def indices(numbers: Iterable[int]) -> Indices:
    """Whole numbers even if there are none, where NumPy would guess floats."""
    return np.fromiter(numbers, np.intp)
