"""Branching on the size of the largest unit that runs.

A binary variable that is on sets a floor under its unit's output, and so under the risk (D.17.1).
The LP relaxation dodges that by setting each large unit partly on, and turning one of them off only
hands its part to the next. So the search asks first: is any floor this high in force, or none?
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from openswem.engine.arrays import Floats, Indices, Mask, indices
from openswem.engine.program import Program
from openswem.engine.solving.matrix import ProgramMatrix, Rows
from openswem.engine.solving.model import Model
from openswem.engine.solving.search.cuts import FLOOR_CLAUSES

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
