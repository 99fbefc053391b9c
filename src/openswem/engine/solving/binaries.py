"""Rounds the binary variables to fit a schedule, in the same way on both solution paths.

A binary variable can be fractional in the LP relaxation, or free to take either value at an
optimum. Its value is chosen from the slack in its rows, so that both paths price the same LP.
"""

import numpy as np

from openswem.engine import algebra
from openswem.engine.numerics import Floats, Mask
from openswem.engine.preparation import TOLERANCE_MW
from openswem.engine.program import Program
from openswem.engine.solving.matrix import ProgramMatrix


class BinaryVariables:
    """The MILP's binary variables. No row contains two of them, so each can be rounded alone."""

    def __init__(self, program: Program, matrix: ProgramMatrix) -> None:
        self.columns = algebra.columns(program.binaries.values())
        self._prefers_on = np.array([kind == "curtailable" for kind, _ in program.binaries], bool)
        binary = np.full(len(matrix.columns), -1)
        binary[self.columns] = np.arange(len(self.columns))
        entries = np.flatnonzero(binary[matrix.rows.columns] >= 0)
        self._binary, weights = binary[matrix.rows.columns[entries]], matrix.rows.weights[entries]
        self._rows = matrix.rows.take(matrix.rows.entry_rows[entries])
        # The change in each row's slack when its binary variable goes from 0 to 1.
        self._gain = np.where(np.isfinite(self._rows.low), weights, -weights)

    def __len__(self) -> int:
        return len(self.columns)

    def slack_if_off_and_on(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each binary variable's smallest row slack in MW, if set to 0 and if set to 1."""
        if_off = self._rows.slack_mw(values) - self._gain * values[self.columns][self._binary]
        off, on = np.full(len(self), np.inf), np.full(len(self), np.inf)
        np.minimum.at(off, self._binary, if_off)
        np.minimum.at(on, self._binary, if_off + self._gain)
        return off, on

    def find_conflicts(self, values: Floats) -> Mask:
        """Return which binary variables are fractional and cannot be rounded either way."""
        setting = values[self.columns]
        fractional = np.minimum(setting, 1 - setting) > 1e-9
        conflicts: Mask = fractional & (
            np.maximum(*self.slack_if_off_and_on(values)) < -TOLERANCE_MW
        )
        return conflicts

    def round_to_fit(self, values: Floats) -> Floats:
        """Return the value, 0 or 1, that better fits the schedule, for each binary variable.

        Where both values fit, the choice still changes the marginal price. A load is then made
        curtailable. Any other variable (commitment, eligibility for reserve or regulation, or
        discharging) is set to 1 only if all its rows would still have slack.
        """
        off, on = self.slack_if_off_and_on(values)
        both_fit = np.minimum(off, on) >= -TOLERANCE_MW
        return np.where(both_fit, self._prefers_on | (on > TOLERANCE_MW), on > off).astype(float)
