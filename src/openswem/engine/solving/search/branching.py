"""What the search splits on: one switch, or how many of some look-alike units are switched on.

Among sister units, turning one off only hands its part to the next, and the bound does not move.
Deciding first how many run avoids trying every choice of which.
"""

from collections import defaultdict
from dataclasses import replace
from math import log
from typing import NamedTuple

import numpy as np

from openswem.engine.arrays import Floats, Mask, indices
from openswem.engine.case import Generator
from openswem.engine.program import Program, SwitchKind
from openswem.engine.solving.matrix import Rows
from openswem.engine.solving.model import Model
from openswem.engine.solving.switches import BinaryVariables

WHOLE = 1e-4
ALIKE = 1.1  # the ratio within which floors count as one size


class Split(NamedTuple):
    """One side of a count's fractional value."""

    which: int
    value: float
    up: bool

    @property
    def distance(self) -> float:
        return 1 - self.value % 1 if self.up else self.value % 1


class Brancher:
    """Its counts are the switches themselves, then one for each family of look-alikes."""

    def __init__(self, program: Program, model: Model, board: BinaryVariables) -> None:
        self._model, self._board = model, board
        self._families = _families(program)
        self._family_rows: range | None = None
        self.sizes = self.counts(np.ones(len(board)))
        # What splitting each count, down and up, has added to the cost per unit of distance.
        self._gains = np.zeros((2, len(self.sizes)))
        self._trials = np.zeros((2, len(self.sizes)))

    def counts(self, by_switch: Floats) -> Floats:
        return np.concatenate([by_switch, self._families.activity(by_switch)])

    def impose(self, low: Floats, high: Floats) -> None:
        switches = len(self._board)
        self._model.bound_columns(self._board.columns, low[:switches], high[:switches])
        if self._family_rows:
            self._model.bound_rows(self._family_rows, low[switches:], high[switches:])

    def fix(self, settings: Floats) -> None:
        """Holds the switches. The families' rows are left too wide ever to bind."""
        sizes = self.sizes[len(settings) :]
        self.impose(np.append(settings, np.full(len(sizes), -1.0)), np.append(settings, sizes + 1))

    def learn(self, split: Split, gain: float) -> None:
        if np.isfinite(gain):
            self._gains[int(split.up), split.which] += max(gain, 0.0) / split.distance
            self._trials[int(split.up), split.which] += 1

    def splits(self, values: Floats, conflicts: Mask) -> tuple[Split, Split]:
        """The two sides of the count that should raise the bound most, the likelier first."""
        settings = values[self._board.columns]
        counts = self.counts(settings)
        fraction = counts % 1
        depth_mw = self.counts(np.where(conflicts, -np.maximum(*self._board.room_mw(values)), 0.0))
        is_family = np.arange(len(counts)) >= len(settings)
        is_fractional = np.minimum(fraction, 1 - fraction) > WHOLE
        candidates = (depth_mw > 0) & (is_fractional | ~is_family)
        down, up = self._expected_gains()
        score = down * fraction * up * (1 - fraction) * np.sqrt(depth_mw)
        count = int(np.argmax(np.where(candidates, score, -1.0)))
        if is_family[count] and self._family_rows is None:
            columns = self._board.columns[self._families.columns]
            self._family_rows = self._model.add(replace(self._families, columns=columns))
        value, rises = float(counts[count]), bool(fraction[count] > 0.5)
        return Split(count, value, rises), Split(count, value, not rises)

    def _expected_gains(self) -> Floats:
        """Each count's mean so far or, before its first split, the mean of all."""
        overall = (self._gains.sum(axis=1) + 1) / (self._trials.sum(axis=1) + 1)
        own = self._gains / np.maximum(self._trials, 1)
        gains: Floats = np.where(self._trials, own, overall[:, None]) + 1e-6
        return gains


def _families(program: Program) -> Rows:
    """Families by switches: those of one kind that set about the same floor under the output."""
    generators = {generator.id: generator for generator in program.suppliers}
    members: dict[object, list[int]] = defaultdict(list)
    for number, (kind, facility) in enumerate(program.switches):
        if generator := generators.get(facility):
            floor_mw = _floor_mw(generator, kind)
            likeness = round(log(floor_mw, ALIKE)) if floor_mw > 0 else generator.energy
            members[kind, likeness].append(number)
    families = [family for family in members.values() if len(family) > 1]
    switches = indices(number for family in families for number in family)
    starts = np.cumsum([0, *map(len, families)])
    sizes = np.diff(starts).astype(float)
    return Rows(starts, switches, np.ones(len(switches)), np.zeros(len(families)), sizes)


def _floor_mw(generator: Generator, kind: SwitchKind) -> float:
    if kind == "regulation_eligible" and generator.regulation:
        return generator.regulation.min_mw
    if kind == "reserve_eligible":
        return max(x.envelope.low_load_mw for x in generator.reserve.values() if x.envelope)
    return generator.min_stable_load_mw
