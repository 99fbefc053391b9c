"""Reads the switch settings off a schedule, so that both paths price the same program."""

import numpy as np

from openswem.engine import algebra
from openswem.engine.numerics import Floats, Mask
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.matrix import ProgramMatrix


class BinaryVariables:
    """No row holds two switches, so each can be judged alone."""

    def __init__(self, program: Program, matrix: ProgramMatrix) -> None:
        self.columns = algebra.columns(program.switches.values())
        self._rests_on = np.array([kind == "curtailable" for kind, _ in program.switches], bool)
        switch = np.full(len(matrix.columns), -1)
        switch[self.columns] = np.arange(len(self.columns))
        entries = np.flatnonzero(switch[matrix.rows.columns] >= 0)
        self._switch, weights = switch[matrix.rows.columns[entries]], matrix.rows.weights[entries]
        self._rows = matrix.rows.take(matrix.rows.entry_rows[entries])
        self._gain = np.where(np.isfinite(self._rows.low), weights, -weights)

    def __len__(self) -> int:
        return len(self.columns)

    def room_mw(self, values: Floats) -> tuple[Floats, Floats]:
        """The least room in any of a switch's rows, were it turned off, and were it turned on."""
        if_off = self._rows.room(values) - self._gain * values[self.columns][self._switch]
        off, on = np.full(len(self), np.inf), np.full(len(self), np.inf)
        np.minimum.at(off, self._switch, if_off)
        np.minimum.at(on, self._switch, if_off + self._gain)
        return off, on

    def conflicts(self, values: Floats) -> Mask:
        """The switches that have no setting which allows this schedule."""
        setting = values[self.columns]
        fractional = np.minimum(setting, 1 - setting) > 1e-9
        conflicts: Mask = fractional & (np.maximum(*self.room_mw(values)) < -TOLERANCE_MW)
        return conflicts

    def settings(self, values: Floats) -> Floats:
        """The setting that fits the schedule better.

        Where both fit, the choice still sways the cost of the next MW. A unit is then eligible if
        that would not hold its output back, and a load is curtailable.
        """
        off, on = self.room_mw(values)
        both_fit = np.minimum(off, on) >= -TOLERANCE_MW
        return np.where(both_fit, self._rests_on | (on > TOLERANCE_MW), on > off).astype(float)
