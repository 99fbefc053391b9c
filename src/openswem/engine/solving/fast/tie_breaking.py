"""D.20A on the fast path, which breaks ties after the solve, over the optimal face.

That is the limit of the rules' very small penalty. Kept out of the main solve, the penalty cannot
change a price or stall the solver, and branch and bound does not explore schedules that differ by a
cent.
"""

from dataclasses import replace

import numpy as np

from openswem.engine.constraints.ties import Pairs, find_ties, shedding_order_costs
from openswem.engine.numerics import Floats
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.highs import HighsLP
from openswem.engine.solving.matrix import Columns, Rows

EVEN_MW = 1e-9


class TieBreaker:
    """The tie-breaking penalties of a `Program`, as a secondary objective."""

    def __init__(self, program: Program) -> None:
        self._program, self._ties = program, list(find_ties(program))
        self._penalty = program.parameters.tie_breaking_penalty
        self._order = shedding_order_costs(program)
        each = [tie.pairs(self._penalty) for tie in self._ties]
        self._pairs = Pairs(*map(np.concatenate, zip(*each, strict=True))) if each else None

    def cost(self, values: Floats) -> float:
        cost = sum(penalty * values[column] for column, penalty in self._order.items())
        if pairs := self._pairs:
            first = pairs.first_weight * values[pairs.first]
            second = pairs.second_weight * values[pairs.second]
            cost += pairs.penalty @ np.abs(first - second)
        return float(cost)

    @property
    def exist(self) -> bool:
        return bool(self._penalty and (self._pairs or self._order))

    def are_uneven(self, values: Floats) -> bool:
        return bool(self._penalty) and self.cost(values) > EVEN_MW * self._penalty

    def can_move(self, model: HighsLP) -> bool:
        """Return whether any tied block can take different values among a solved LP's optima."""
        tied = [*self._order, *(column for tie in self._ties for column in tie.columns)]
        return bool(model.nonunique_columns()[tied].any())

    def with_penalties(self, columns: Columns, rows: Rows) -> tuple[Columns, Rows]:
        """Return an optimal face with the tie-breaking penalties as its objective."""
        width, costs = len(columns), np.zeros(len(columns))
        costs[list(self._order)] = list(self._order.values())
        if pairs := self._pairs:
            # If one block of a pair is fixed empty or full, the difference has a known sign.
            is_fixed, sign = columns.low == columns.high, np.where(columns.high > 0, 1.0, -1.0)
            first_fixed, second_fixed = is_fixed[pairs.first], is_fixed[pairs.second]
            slope = np.where(first_fixed, sign[pairs.first], -sign[pairs.second]) * pairs.penalty
            slope *= first_fixed != second_fixed
            costs += np.bincount(pairs.first, slope * pairs.first_weight, width)
            costs -= np.bincount(pairs.second, slope * pairs.second_weight, width)

            pairs = Pairs._make(part[~first_fixed & ~second_fixed] for part in pairs)
            count = len(pairs.first)
            more, ones = width + 2 * np.arange(count), np.ones(count)
            differences = Rows(
                4 * np.arange(count + 1),
                np.column_stack([pairs.first, pairs.second, more, more + 1]).ravel(),
                np.column_stack([pairs.first_weight, -pairs.second_weight, -ones, ones]).ravel(),
                *np.zeros((2, count)),
            )
            costs = np.append(costs, pairs.penalty.repeat(2))
            columns = Columns.join(columns, Columns.of(2 * count))
            rows = Rows.stack(rows, differences)
        return replace(columns, cost=costs / (self._penalty or 1.0)), rows

    def blocking_binaries(self, values: Floats, assignment: Floats) -> list[int]:
        """Return the binary variables that are 0 at units with less than their share of a tie."""
        behind = set()
        for tie in self._ties:
            fractions = (values[list(tie.columns)] / tie.mw).tolist()
            maximum = max(fractions) - TOLERANCE_MW
            behind |= {
                f for f, part in zip(tie.facilities, fractions, strict=True) if part < maximum
            }
        return [
            number
            for number, (_, facility) in enumerate(self._program.binaries)
            if facility in behind and not assignment[number]
        ]
