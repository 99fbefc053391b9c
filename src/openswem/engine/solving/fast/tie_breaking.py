"""D.20A on the fast path, where ties are broken after the solve, among the cheapest schedules.

That is what a very small penalty amounts to. Kept out of the solve, the penalty cannot touch a
price or stall the solver, and the search does not pore over schedules that differ by a cent.
"""

from dataclasses import replace

import numpy as np

from openswem.engine.constraints.ties import Pairs, find_ties, shed_load_last
from openswem.engine.numerics import Floats
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.highs import Model
from openswem.engine.solving.matrix import Columns, Rows

EVEN_MW = 1e-9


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
            first = pairs.first_weight * values[pairs.first]
            second = pairs.second_weight * values[pairs.second]
            cost += pairs.penalty @ np.abs(first - second)
        return float(cost)

    @property
    def exist(self) -> bool:
        return bool(self._penalty and (self._pairs or self._order))

    def are_uneven(self, values: Floats) -> bool:
        return bool(self._penalty) and self.cost(values) > EVEN_MW * self._penalty

    def can_move(self, model: Model) -> bool:
        """Whether a solved program's optima leave any tied block a choice."""
        tied = [*self._order, *(column for tie in self._ties for column in tie.columns)]
        return bool(model.movable_columns()[tied].any())

    def with_penalties(self, columns: Columns, rows: Rows) -> tuple[Columns, Rows]:
        """A program of equally cheap schedules, given the tie-breaking penalties as its costs."""
        width, costs = len(columns), np.zeros(len(columns))
        costs[list(self._order)] = list(self._order.values())
        if pairs := self._pairs:
            # Beside a block that is held empty or full, a difference has only one sign.
            held, sign = columns.low == columns.high, np.where(columns.high > 0, 1.0, -1.0)
            first_held, second_held = held[pairs.first], held[pairs.second]
            slope = np.where(first_held, sign[pairs.first], -sign[pairs.second]) * pairs.penalty
            slope *= first_held != second_held
            costs += np.bincount(pairs.first, slope * pairs.first_weight, width)
            costs -= np.bincount(pairs.second, slope * pairs.second_weight, width)

            pairs = Pairs._make(part[~first_held & ~second_held] for part in pairs)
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
