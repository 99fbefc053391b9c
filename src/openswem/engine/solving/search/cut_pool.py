"""Finds which of the units' cuts a schedule breaks."""

from collections import defaultdict

import numpy as np

from openswem.engine.arrays import Floats
from openswem.engine.program import Program
from openswem.engine.solving.matrix import ProgramMatrix, Rows
from openswem.engine.solving.search.cuts import CONSTANT, Limit, UnitCuts

OWN_CLAUSES = ("D.15.1.3", "D.17.2.", "D.18.1.", "D.19.1", "D.19.2", "D.19A.4")
LEAST_BREACH = 1e-4


class CutPool:
    """Derives a unit's cuts when it first needs them."""

    def __init__(self, program: Program, matrix: ProgramMatrix) -> None:
        self._program, self._matrix = program, matrix
        self._generators = {generator.id: generator for generator in program.suppliers}
        self._facilities = [facility for _, facility in program.switches]
        self._rows = defaultdict(list)
        for number, row in enumerate(program.rows):
            if row.defines is None and row.clause.startswith(OWN_CLAUSES):
                self._rows[row.about].append(number)
        self._cuts: dict[str, tuple[list[int], Floats]] = {}

    def broken(self, switches: list[int], values: Floats) -> Rows | None:
        """The cuts that these values break, for the units with these switches."""
        indices, data, starts, high = [], [], [0], []
        for facility in dict.fromkeys(self._facilities[switch] for switch in switches):
            if facility not in self._generators:
                continue
            columns, cuts = self._cuts_of(facility)
            breach = cuts[:, 1:] @ values[columns] + cuts[:, 0]
            for cut in cuts[breach > LEAST_BREACH].tolist():
                for column, weight in zip(columns, cut[1:], strict=True):
                    if weight:
                        indices.append(column)
                        data.append(weight)
                starts.append(len(indices))
                high.append(-cut[0])
        if not high:
            return None
        low = np.full(len(high), -np.inf)
        return Rows(
            np.array(starts), np.array(indices, np.intp), np.array(data), low, np.array(high)
        )

    def _cuts_of(self, facility: str) -> tuple[list[int], Floats]:
        """The unit's columns, and a row for each cut: its constant, then its weights."""
        if facility not in self._cuts:
            limits = [self._limit(number) for number in self._rows[facility]]
            sums = list(UnitCuts(self._program, self._generators[facility], limits))
            columns = sorted({CONSTANT}.union(*sums))
            place = {column: index for index, column in enumerate(columns)}
            cuts = np.zeros((len(sums), len(columns)))
            for cut, terms in zip(cuts, sums, strict=True):
                cut[[place[column] for column in terms]] = list(terms.values())
            self._cuts[facility] = columns[1:], cuts
        return self._cuts[facility]

    def _limit(self, number: int) -> Limit:
        rows, slack = self._matrix.rows, self._matrix.slack.get(number)
        span = slice(*rows.starts[number : number + 2])
        low, high = rows.low[number], rows.high[number]
        sign, bound = (1, high) if high < np.inf else (-1, low)
        weights = (sign * rows.weights[span]).tolist()
        terms = {c: w for c, w in zip(rows.columns[span].tolist(), weights, strict=True) if w}
        terms[CONSTANT] = -sign * float(bound)
        return Limit(self._program.rows[number].clause, terms, slack)
