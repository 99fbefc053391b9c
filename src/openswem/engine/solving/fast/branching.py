"""The branching rules of the fast path's branch and bound.

`Brancher` uses pseudo-cost branching, on one binary variable or on the number of similar units that
are on. The second breaks symmetry: turning off one of several near-identical units only moves its
output to the next, and leaves the bound unchanged. `RiskLevels` is tried first. It branches on the
size of the largest unit that is on, which sets the reserve requirement.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from math import log
from typing import NamedTuple

import numpy as np

from openswem.engine.case import Generator
from openswem.engine.numerics import Floats, Indices, Mask, indices
from openswem.engine.program import BinaryKind, Program
from openswem.engine.solving.binaries import BinaryVariables
from openswem.engine.solving.fast.cutting_planes import FLOOR_CLAUSES
from openswem.engine.solving.highs import HighsLP
from openswem.engine.solving.matrix import ProgramMatrix, Rows

INTEGRALITY_TOLERANCE = 1e-4
SIMILAR_RATIO = 1.1  # units are similar if their output floors are within about this ratio

MIN_RISE_MW = 0.5  # a smaller rise in the risk is not worth a branch


class Branch(NamedTuple):
    """One side of a branch on a count that has a fractional value."""

    which: int
    value: float
    up: bool

    @property
    def distance(self) -> float:
        return 1 - self.value % 1 if self.up else self.value % 1


class Brancher:
    """Pseudo-cost branching on counts.

    A count is one binary variable, or the sum of those in a group of similar units. Arrays of
    counts have the binary variables first and then the groups.
    """

    def __init__(self, program: Program, model: HighsLP, binaries: BinaryVariables) -> None:
        self._model, self._binaries = model, binaries
        self._groups = _similar_groups(program)
        self._group_rows: range | None = None
        self.sizes = self.counts(np.ones(len(binaries)))
        # Pseudo-costs: the rise in the bound per unit of change in each count, down and up.
        self._gains = np.zeros((2, len(self.sizes)))
        self._trials = np.zeros((2, len(self.sizes)))

    def counts(self, by_binary: Floats) -> Floats:
        return np.concatenate([by_binary, self._groups.activity(by_binary)])

    def impose(self, low: Floats, high: Floats) -> None:
        """Set the LP's bounds on the counts to those of a node."""
        binary_numbers = len(self._binaries)
        self._model.bound_columns(
            self._binaries.columns, low[:binary_numbers], high[:binary_numbers]
        )
        if self._group_rows:
            self._model.bound_rows(self._group_rows, low[binary_numbers:], high[binary_numbers:])

    def fix(self, assignment: Floats) -> None:
        """Fix the binary variables, and widen the groups' rows so that they cannot bind."""
        sizes = self.sizes[len(assignment) :]
        self.impose(
            np.append(assignment, np.full(len(sizes), -1.0)), np.append(assignment, sizes + 1)
        )

    def update_pseudo_cost(self, split: Branch, gain: float) -> None:
        if np.isfinite(gain):
            self._gains[int(split.up), split.which] += max(gain, 0.0) / split.distance
            self._trials[int(split.up), split.which] += 1

    def choose_branches(self, values: Floats, conflicts: Mask) -> tuple[Branch, Branch]:
        """Return both sides of the branch that should raise the bound most, the likelier first."""
        assignment = values[self._binaries.columns]
        counts = self.counts(assignment)
        fraction = counts % 1
        depth_mw = self.counts(
            np.where(conflicts, -np.maximum(*self._binaries.slack_if_off_and_on(values)), 0.0)
        )
        is_group = np.arange(len(counts)) >= len(assignment)
        is_fractional = np.minimum(fraction, 1 - fraction) > INTEGRALITY_TOLERANCE
        candidates = (depth_mw > 0) & (is_fractional | ~is_group)
        down, up = self._pseudo_costs()
        score = down * fraction * up * (1 - fraction) * np.sqrt(depth_mw)
        count = int(np.argmax(np.where(candidates, score, -1.0)))
        if is_group[count] and self._group_rows is None:
            columns = self._binaries.columns[self._groups.columns]
            self._group_rows = self._model.add(replace(self._groups, columns=columns))
        value, rises = float(counts[count]), bool(fraction[count] > 0.5)
        return Branch(count, value, rises), Branch(count, value, not rises)

    def _pseudo_costs(self) -> Floats:
        """Return each count's mean gain so far or, if never branched on, the mean of all counts."""
        overall = (self._gains.sum(axis=1) + 1) / (self._trials.sum(axis=1) + 1)
        own = self._gains / np.maximum(self._trials, 1)
        gains: Floats = np.where(self._trials, own, overall[:, None]) + 1e-6
        return gains


def _similar_groups(program: Program) -> Rows:
    """Return a row that sums each group of binary variables of one kind on similar units.

    Units are similar if the variable imposes about the same minimum output on them or, if it
    imposes none, if their energy offers are the same.
    """
    generators = {generator.id: generator for generator in program.suppliers}
    members: dict[object, list[int]] = defaultdict(list)
    for number, (kind, facility) in enumerate(program.binaries):
        if generator := generators.get(facility):
            floor_mw = _floor_mw(generator, kind)
            likeness = round(log(floor_mw, SIMILAR_RATIO)) if floor_mw > 0 else generator.energy
            members[kind, likeness].append(number)
    groups = [group for group in members.values() if len(group) > 1]
    binary_numbers = indices(number for group in groups for number in group)
    starts = np.cumsum([0, *map(len, groups)])
    sizes = np.diff(starts).astype(float)
    return Rows(starts, binary_numbers, np.ones(len(binary_numbers)), np.zeros(len(groups)), sizes)


def _floor_mw(generator: Generator, kind: BinaryKind) -> float:
    """Return the minimum output that a binary variable imposes when it is 1."""
    if kind == "regulation_eligible" and generator.regulation:
        return generator.regulation.min_mw
    if kind == "reserve_eligible":
        return max(x.envelope.low_load_mw for x in generator.reserve.values() if x.envelope)
    return generator.min_stable_load_mw


class Levels(NamedTuple):
    """A node's decisions on output floors, the minimum outputs that binary variables impose.

    Some floor of `reached_mw` or more is on, and every floor of `excluded_mw` or more is off.
    """

    reached_mw: float = 0.0
    excluded_mw: float = np.inf


class _Floor(NamedTuple):
    """A minimum output that a binary variable imposes on its unit when it is 1."""

    mw: float
    binary: int  # its index among the binary variables
    facility: str
    output: int  # this and the next two are columns
    regulation: int | None  # the output must exceed the floor by the regulation
    slack: int | None


class RiskLevels:
    """Branching on the size of the largest unit that is on.

    A binary variable that is 1 sets a floor under its unit's output, and so under the risk
    (D.17.1). The LP relaxation avoids that by turning each large unit partly on, and fixing one of
    them off only moves its output to the next. So this rule branches on the disjunction: either
    some floor of at least a given size is on, or none is.
    """

    def __init__(self, program: Program, matrix: ProgramMatrix, model: HighsLP) -> None:
        self._program, self._matrix, self._model = program, matrix, model
        self._rows: range | None = None

    @cached_property
    def _floors(self) -> list[_Floor]:
        """The floors of the primary risk units whose output is never negative."""
        program = self._program
        places = {variable.column: n for n, variable in enumerate(program.binaries.values())}
        risky = {each.id for each in program.suppliers if each.risk == "primary"}
        if not program.risk or any(
            each.gt_damping >= 1 for each in program.case.reserve_classes.values()
        ):
            return []
        floors = []
        for number, row in enumerate(program.rows):
            if row.clause in FLOOR_CLAUSES and row.about in risky:
                energy, (terms, _, bound) = program.generation[row.about], row.constraint
                (binary,) = terms.keys() & places.keys()
                regulation = next(iter(terms.keys() - {binary, energy.total.column}), None)
                if energy.start_mw == 0:
                    columns = energy.total.column, regulation, self._matrix.slack.get(number)
                    floors.append(
                        _Floor(bound - terms[binary], places[binary], row.about, *columns)
                    )
        return floors

    @cached_property
    def _arrays(self) -> tuple[Floats, Indices, Indices]:
        floors = self._floors
        mw = np.array([floor.mw for floor in floors])
        return mw, indices(each.binary for each in floors), indices(each.output for each in floors)

    def split(
        self, levels: Levels, assignment: Floats, conflicts: Mask
    ) -> tuple[Levels, Levels] | None:
        """Return both sides of the floor that the LP relaxation avoids most, the likelier first."""
        mw, binary_numbers, outputs = self._arrays
        if not len(mw):
            return None
        rise_mw = mw - max(self._model.values[outputs].max(), levels.reached_mw)
        avoided = np.where(
            conflicts[binary_numbers] & (rise_mw > MIN_RISE_MW), assignment[binary_numbers], 0.0
        )
        if not avoided.any():
            return None
        floor = int(np.argmax(avoided * rise_mw))
        up, down = levels._replace(reached_mw=mw[floor]), levels._replace(excluded_mw=mw[floor])
        return (up, down) if avoided[floor] > 0.5 else (down, up)

    def excluded(self, levels: Levels) -> Indices:
        """Return the binary variables that must be 0 at these levels."""
        if levels.excluded_mw == np.inf:
            return indices(())
        mw, binary_numbers, _ = self._arrays
        return binary_numbers[mw >= levels.excluded_mw]

    def impose(self, levels: Levels) -> None:
        """Bound each class's risk from below, or relax those rows if no floor is required."""
        if self._rows is None:
            if not levels.reached_mw:
                return
            self._rows = self._model.add(self._risk_rows[0])
        rows, own_risk_mw, risk_mw = self._risk_rows
        low = rows.low
        if levels.reached_mw:
            min_mw = risk_mw[:, self._arrays[0] >= levels.reached_mw].min(axis=1)
            low = np.minimum(min_mw[:, None], own_risk_mw).ravel()
        self._model.bound_rows(self._rows, low, rows.high)

    @cached_property
    def _risk_rows(self) -> tuple[Rows, Floats, Floats]:
        """For each class, a row on its risk, and a row on its risk less each unit's regulation.

        Also gives, by class, the risk that each row's own floor implies and that each floor
        implies.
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
            base |= dict.fromkeys(slacks, weights.max())  # a floor may be violated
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
