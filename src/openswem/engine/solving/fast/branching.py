"""What the search splits on: one switch, or how many of some look-alike units are switched on.

Among sister units, turning one off only hands its part to the next, and the bound does not move.
Deciding first how many run avoids trying every choice of which.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from math import log
from typing import NamedTuple

import numpy as np

from openswem.engine.case import Generator
from openswem.engine.numerics import Floats, Indices, Mask, indices
from openswem.engine.program import Program, SwitchKind
from openswem.engine.solving.binaries import BinaryVariables
from openswem.engine.solving.fast.cutting_planes import FLOOR_CLAUSES
from openswem.engine.solving.highs import Model
from openswem.engine.solving.matrix import ProgramMatrix, Rows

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


# MERGED: Branching on the size of the largest unit that runs.  A binary variable that is on sets
# a floor under its unit's output, and so under the risk (D.17.1). The LP relaxation dodges that
# by setting each large unit partly on, and turning one of them off only hands its part to the
# next. So the search asks first: is any floor this high in force, or none?


LEAST_RISE_MW = 0.5  # a smaller rise in the risk is not worth a branch


class Levels(NamedTuple):
    """Some floor of `reached_mw` or more is in force, and none of `barred_mw` or more."""

    reached_mw: float = 0.0
    barred_mw: float = np.inf


class _Floor(NamedTuple):
    mw: float
    switch: int  # its place among the binary variables
    facility: str
    output: int  # this and the next two are columns
    regulation: int | None  # which the output must exceed the floor by
    slack: int | None


class RiskLevels:
    def __init__(self, program: Program, matrix: ProgramMatrix, model: Model) -> None:
        self._program, self._matrix, self._model = program, matrix, model
        self._rows: range | None = None

    @cached_property
    def _floors(self) -> list[_Floor]:
        """Those of the units that set a risk alone, and whose output is never negative."""
        program = self._program
        places = {variable.column: n for n, variable in enumerate(program.switches.values())}
        risky = {each.id for each in program.suppliers if each.risk == "primary"}
        if not program.risk or any(
            each.gt_damping >= 1 for each in program.case.reserve_classes.values()
        ):
            return []
        floors = []
        for number, row in enumerate(program.rows):
            if row.clause in FLOOR_CLAUSES and row.about in risky:
                energy, (terms, _, bound) = program.generation[row.about], row.constraint
                (switch,) = terms.keys() & places.keys()
                regulation = next(iter(terms.keys() - {switch, energy.total.column}), None)
                if energy.start_mw == 0:
                    columns = energy.total.column, regulation, self._matrix.slack.get(number)
                    floors.append(
                        _Floor(bound - terms[switch], places[switch], row.about, *columns)
                    )
        return floors

    @cached_property
    def _arrays(self) -> tuple[Floats, Indices, Indices]:
        floors = self._floors
        mw = np.array([floor.mw for floor in floors])
        return mw, indices(each.switch for each in floors), indices(each.output for each in floors)

    def split(
        self, levels: Levels, settings: Floats, conflicts: Mask
    ) -> tuple[Levels, Levels] | None:
        """The two sides of the floor that the model's schedule dodges most, the likelier first."""
        mw, switches, outputs = self._arrays
        if not len(mw):
            return None
        rise_mw = mw - max(self._model.values[outputs].max(), levels.reached_mw)
        dodged = np.where(conflicts[switches] & (rise_mw > LEAST_RISE_MW), settings[switches], 0.0)
        if not dodged.any():
            return None
        floor = int(np.argmax(dodged * rise_mw))
        up, down = levels._replace(reached_mw=mw[floor]), levels._replace(barred_mw=mw[floor])
        return (up, down) if dodged[floor] > 0.5 else (down, up)

    def barred(self, levels: Levels) -> Indices:
        """The binary variables that must be off."""
        if levels.barred_mw == np.inf:
            return indices(())
        mw, switches, _ = self._arrays
        return switches[mw >= levels.barred_mw]

    def impose(self, levels: Levels) -> None:
        """Holds up each class's risk, or leaves the rows that would do so too wide to bind."""
        if self._rows is None:
            if not levels.reached_mw:
                return
            self._rows = self._model.add(self._risk_rows[0])
        rows, own_risk_mw, risk_mw = self._risk_rows
        low = rows.low
        if levels.reached_mw:
            least_mw = risk_mw[:, self._arrays[0] >= levels.reached_mw].min(axis=1)
            low = np.minimum(least_mw[:, None], own_risk_mw).ravel()
        self._model.bound_rows(self._rows, low, rows.high)

    @cached_property
    def _risk_rows(self) -> tuple[Rows, Floats, Floats]:
        """For each class, a row on its risk, and one on its risk less each unit's regulation.

        Also gives, by class, the risk that each row's own floor sets, and that each floor sets.
        """
        program, floors = self._program, self._floors
        slacks = sorted({floor.slack for floor in floors if floor.slack is not None})
        regulating = [n for n, floor in enumerate(floors) if floor.regulation is not None]
        entries: list[dict[int, float]] = []
        low, risk_mw = [], []
        for name, numbers in program.risk_rows.items():
            rows = (program.rows[number] for number in numbers)
            terms = {row.about: row.constraint.terms for row in rows if not row.part}
            weights = np.array([terms[floor.facility][floor.output] for floor in floors])
            risk_mw.append(weights * self._arrays[0])
            adjustment = program.case.reserve_classes[name].risk_adjustment
            base = {program.risk[name].column: 1.0, program.common_risk[name].column: -adjustment}
            base |= dict.fromkeys(slacks, weights.max())  # a floor can be broken, at a penalty
            entries.append(base)
            low.append(-1.0)
            for n in regulating:
                offer = program.regulation[floors[n].facility]
                entries.append(base | {offer.total.column: -weights[n]})
                low.append(-1.0 - weights[n] * offer.offered_mw)
        made = Rows.of(
            np.arange(len(entries)).repeat([len(row) for row in entries]),
            indices(column for row in entries for column in row),
            np.array([weight for row in entries for weight in row.values()]),
            np.array(low),
            np.full(len(low), np.inf),
        )
        by_floor = np.array(risk_mw)
        return made, np.insert(by_floor[:, regulating], 0, np.inf, axis=1), by_floor
