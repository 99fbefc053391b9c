"""A made-up day of load and sunshine."""

from math import pi, sin
from random import Random

import numpy as np

# Hour of the day, and gross load in MW: low before dawn, with a long plateau through the day.
_SHAPE = {0: 6_150, 2: 5_850, 4: 5_700, 6: 6_000, 8: 6_750, 10: 7_250, 12: 7_400, 14: 7_500}
_SHAPE |= {16: 7_400, 18: 7_200, 20: 7_100, 22: 6_700, 24: 6_150}
SOLAR_PEAK_MW = 350


def sunshine(period_number: int) -> float:
    """From 0 at night to 1 at 13:00."""
    hour = period_number / 2 - 0.25
    return sin(pi * (hour - 7) / 12) ** 2 if 7 < hour < 19 else 0.0


def synthetic_day(draw: Random) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Gross load and solar output, by period."""
    hours = np.arange(48) / 2 + 0.25
    load_mw = np.interp(hours, list(_SHAPE), list(_SHAPE.values())).tolist()
    return (
        tuple(round(mw + draw.gauss(0, 15), 3) for mw in load_mw),
        tuple(round(SOLAR_PEAK_MW * sunshine(n) * draw.uniform(0.85, 1), 3) for n in range(1, 49)),
    )
