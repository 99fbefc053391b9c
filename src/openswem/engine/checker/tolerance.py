"""How close is equal. Results keep six decimals, and the solver is a little less exact."""

from collections.abc import Iterator

import numpy as np

from openswem.engine.arrays import Mask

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
