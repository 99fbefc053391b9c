"""D.20A on the fast path, where ties are broken after the solve, among the cheapest schedules.

That is what a very small penalty amounts to. Kept out of the solve, the penalty cannot touch a
price or stall the solver, and the search does not pore over schedules that differ by a cent.
"""

import numpy as np

from openswem.engine.constraints.transmission import misplaced_deficit_penalty
from openswem.engine.grid import Floats
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.matrix import ProgramMatrix, Rows
from openswem.engine.solving.network import Network


class Ties:
    """The program's last rows, and every tie-breaking penalty."""

    def __init__(self, program: Program, matrix: ProgramMatrix, network: Network) -> None:
        self._program = program
        self.slacks = program.columns(program.tie_slacks)
        self.first_row = len(program.rows) - len(self.slacks) // 2
        self.rows: Rows = matrix.rows.take(np.arange(self.first_row, len(program.rows)))
        self.penalties = np.zeros(network.width)
        self.penalties[self.slacks] = matrix.columns.cost[self.slacks]
        self.penalties[network.misplaced_deficit] = misplaced_deficit_penalty(program.parameters)

    def are_uneven(self, values: Floats) -> bool:
        return bool(self.penalties @ values > 0 or (self.rows.room(values) < -TOLERANCE_MW).any())

    def switches_in_the_way(self, values: Floats, settings: Floats) -> list[int]:
        """Switches that are off, at units with less of a tied block cleared than a rival has."""
        program, behind = self._program, set()
        for tied in program.ties:
            fractions = [values[program.column(block.cleared)] / block.mw for block in tied]
            most = max(fractions) - TOLERANCE_MW
            behind |= {b.facility for b, part in zip(tied, fractions, strict=True) if part < most}
        return [
            number
            for number, (_, facility) in enumerate(program.switches)
            if facility in behind and not settings[number]
        ]
