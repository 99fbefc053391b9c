"""The capacity outage probability table of the contingency paper's Annex 4, table A4.1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

STEP_MW = 0.1
MOST_STEPS = 1_000_000  # a larger system than 100,000 MW gets coarser steps


class Outage(NamedTuple):
    mw: float
    probability: float


@dataclass(frozen=True)
class OutageTable:
    step_mw: float
    probability: NDArray[np.float64]  # of losing 0, 1, 2... steps

    def expected_shortfall_mw(self, reserve_mw: float) -> float:
        """Each state's MW on outage beyond the reserve, times its probability."""
        covered = round(reserve_mw / self.step_mw)
        beyond = self.probability[covered:]
        return self.step_mw * float(beyond @ np.arange(len(beyond)))


def outage_table(units: Sequence[Outage], groups: Sequence[Outage] = ()) -> OutageTable:
    """A state for each combination of independent units, and one for each group by itself.

    As in the paper, a combination's probability is the product of its units' alone, with no
    factor for the other units' staying in service. That overstates it by about the sum of their
    probabilities.
    """
    most_mw = max([sum(unit.mw for unit in units), *(group.mw for group in groups)])
    step_mw = max(STEP_MW, most_mw / MOST_STEPS)
    probability = np.zeros(round(most_mw / step_mw) + len(units) + 1)
    probability[0], reach = 1.0, 1
    for unit in units:
        steps = round(unit.mw / step_mw)
        probability[steps : steps + reach] += unit.probability * probability[:reach]
        reach += steps
    probability[0] -= 1.0  # no outage at all is no state
    for group in groups:
        probability[round(group.mw / step_mw)] += group.probability
    return OutageTable(step_mw, probability)
