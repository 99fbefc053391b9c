"""D.20A on the fast path, where ties are broken after the solve, among the cheapest schedules.

That is what a very small penalty amounts to. Kept out of the solve, the penalty cannot touch a
price or stall the solver, and the search does not pore over schedules that differ by a cent.
"""

import numpy as np
from scipy.sparse import csr_array

from openswem.engine.constraints.ties import Pairs, find_ties, shed_load_last
from openswem.engine.grid import Floats
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.matrix import Columns, Rows
from openswem.engine.solving.model import Model


class Ties:
    def __init__(self, program: Program) -> None:
        self._program, self._ties = program, list(find_ties(program))
        self._penalty = program.parameters.tie_breaking_penalty
        self._order = shed_load_last(program)
        each = [tie.pairs(self._penalty) for tie in self._ties]
        self._pairs = Pairs(*map(np.concatenate, zip(*each, strict=True))) if each else None

    def cost(self, values: Floats) -> float:
        cost = sum(penalty * values[column] for column, penalty in self._order.items())
        if pairs := self._pairs:
            cost += pairs.penalty @ np.abs(_differences(pairs, values))
        return float(cost)

    def shared(self, model: Model, *, always: bool) -> Model:
        """Of the solved model's optima, the one with the least penalty."""
        if not self._penalty or (
            not always and self.cost(model.values) <= 1e-3 * TOLERANCE_MW * self._penalty
        ):
            return model
        width = len(model.values)
        costs = np.zeros(width)
        costs[list(self._order)] = list(self._order.values())
        if self._pairs is None:
            return model.best_of_optima(costs / self._penalty)
        free = model.undecided_columns()
        pairs = Pairs._make(
            part[free[self._pairs.first] | free[self._pairs.second]] for part in self._pairs
        )
        count = len(pairs.first)
        more = width + 2 * np.arange(count)
        indices = np.column_stack([pairs.first, pairs.second, more, more + 1])
        ones = np.ones(count)
        data = np.column_stack([pairs.first_weight, -pairs.second_weight, -ones, ones])
        matrix = csr_array(
            (data.ravel(), indices.ravel(), 4 * np.arange(count + 1)), (count, width + 2 * count)
        )
        slacks = Columns.of(2 * count, pairs.penalty.repeat(2) / self._penalty)
        return model.best_of_optima(costs / self._penalty, slacks, Rows(matrix, 0 * ones, 0 * ones))

    def switches_in_the_way(self, values: Floats, settings: Floats) -> list[int]:
        """Switches that are off, at units with less of a tied block cleared than a rival has."""
        behind = set()
        for tie in self._ties:
            fractions = (values[list(tie.columns)] / tie.mw).tolist()
            most = max(fractions) - TOLERANCE_MW
            behind |= {f for f, part in zip(tie.facilities, fractions, strict=True) if part < most}
        return [
            number
            for number, (_, facility) in enumerate(self._program.switches)
            if facility in behind and not settings[number]
        ]


def _differences(pairs: Pairs, values: Floats) -> Floats:
    return pairs.first_weight * values[pairs.first] - pairs.second_weight * values[pairs.second]
