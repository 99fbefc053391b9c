"""Cutting planes that tighten the LP relaxation of each unit's big-M constraints.

With `regulation_eligible` at one half, the big-M rows let a unit regulate from half of its
regulation minimum. But a unit that regulates must clear its energy blocks up to that minimum, so at
one half it must clear half of each of those blocks. The cuts state such facts: they are
variable-bound, disjunctive and mixing inequalities, derived from the unit's own rows.

Each cut is valid whenever the binary variables are 0 or 1, and includes the violation variables of
its rows, so it removes no schedule. Cuts only speed up the search, and take no part in pricing.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np

from openswem.engine.case import Generator
from openswem.engine.numerics import Floats
from openswem.engine.preparation import TOLERANCE_MW, lowest_output_mw
from openswem.engine.program import OfferVariables, Program
from openswem.engine.solving.matrix import ProgramMatrix, Rows

FLOOR_CLAUSES = ("D.15.1.3.2", "D.17.2.8.2", "D.18.1.4", "D.18.1.7")
CONSTANT = -1  # the key of the constant term, among the column numbers

Terms = dict[int, float]

OWN_CLAUSES = ("D.15.1.3", "D.17.2.", "D.18.1.", "D.19.1", "D.19.2", "D.19A.4")
MIN_VIOLATION = 1e-4


class Limit(NamedTuple):
    """One of a unit's constraints, in the form `sum <= 0`, with its violation column if any."""

    clause: str
    sum: Terms
    slack: int | None


class Distance(NamedTuple):
    """A non-negative expression that is at least the output's distance past a level."""

    level_mw: float
    sum: Terms


def linear_combination(*parts: tuple[float, Terms]) -> Terms:
    total: Terms = {}
    for factor, terms in parts:
        for column, weight in terms.items():
            total[column] = total.get(column, 0.0) + factor * weight
    return total


class UnitCuts:
    """Iterates over all the cuts for one unit, each in the form `sum <= 0`."""

    def __init__(self, program: Program, generator: Generator, limits: list[Limit]) -> None:
        self.program = program
        self.limits = [limit for limit in limits if limit.clause != "D.19A.4"]
        self.room_limits = [limit for limit in limits if limit.clause == "D.19A.4"]
        self.energy = program.generation[generator.id]
        self.output = self.energy.total.column
        self.start_mw = lowest_output_mw(generator)
        offers = [
            offers[generator.id] for offers in program.reserve.values() if generator.id in offers
        ]
        if generator.id in program.regulation:
            offers.append(program.regulation[generator.id])
        self.services = {offer.total.column: offer for offer in offers}
        self.binaries = {
            kind: program.binaries[kind, generator.id].column
            for kind in ("committed", "reserve_eligible", "regulation_eligible")
            if (kind, generator.id) in program.binaries
        }
        self.above, self.below = self._distances()

    def __iter__(self) -> Iterator[Terms]:
        for kind, binary in self.binaries.items():
            services = self._services_disabled_by(binary)
            for service in services:
                yield from self._variable_bound_cuts(self.services[service], binary, {})
            for limit in self.limits:
                yield from self._disjunctive_cuts(limit, binary, services)
            if kind == "committed" and self.start_mw == 0:
                yield from self._commitment_cuts(binary)
        yield from self._mixing_cuts()
        if len(self.room_limits) == 2:
            yield from self._storage_cuts()

    def _distances(self) -> tuple[list[Distance], list[Distance]]:
        """Return the MW cleared above, and uncleared below, each block boundary and ramp limit."""
        blocks = [block.column for block in self.energy.cleared]
        levels = accumulate((block.mw for block in self.energy.blocks), initial=self.start_mw)
        above, below = [], []
        for count, level in enumerate(levels):
            above.append(Distance(level, dict.fromkeys(blocks[count:], 1.0)))
            unfilled = {CONSTANT: level - self.start_mw} | dict.fromkeys(blocks[:count], -1.0)
            below.append(Distance(level, unfilled))
        for limit in self.limits:
            room = linear_combination((-1, limit.sum))
            if limit.clause == "D.19.1.1":
                below = [distance for distance in below if distance.level_mw < room[CONSTANT]]
                below.append(Distance(room[CONSTANT], room))
            elif limit.clause == "D.19.1.2" and -room[CONSTANT] > self.start_mw:
                above = [distance for distance in above if distance.level_mw > -room[CONSTANT]]
                above.append(Distance(-room[CONSTANT], room))
        return above, below

    def _services_disabled_by(self, binary: int) -> list[int]:
        """Return the reserve and regulation columns that are zero when a binary variable is 0."""
        return [
            service
            for limit in self.limits
            if limit.clause in ("D.17.2.8.1", "D.18.1.5") and binary in limit.sum
            for service in self.services
            if service in limit.sum
        ]

    def _variable_bound_cuts(
        self, offer: OfferVariables, binary: int, slack_terms: Terms
    ) -> Iterator[Terms]:
        """Yield `cleared MW <= block size * binary + violations` for each block of an offer."""
        for block, cleared in zip(offer.blocks, offer.cleared, strict=True):
            yield linear_combination((1, {cleared.column: 1, binary: -block.mw}), (-1, slack_terms))

    def _disjunctive_cuts(self, limit: Limit, binary: int, services: list[int]) -> Iterator[Terms]:
        """Yield cuts on how far a row pushes the output past each level when the binary is 1."""
        slope = limit.sum.get(self.output, 0.0)
        given = {service: limit.sum[service] for service in services if service in limit.sum}
        others = (other for other in self.binaries.values() if other != binary)
        if not slope or not (given or binary in limit.sum) or any(o in limit.sum for o in others):
            return
        if any(limit.sum.get(service, 0.0) < 0 for service in self.services):
            return
        maximum = sum(weight * self.services[column].offered_mw for column, weight in given.items())
        if limit.slack is not None:
            given[limit.slack] = -1.0
        when_on = limit.sum[CONSTANT] + limit.sum.get(binary, 0.0)
        for distance in self.below if slope > 0 else self.above:
            required = when_on + slope * distance.level_mw
            if required + maximum > 0:
                yield linear_combination(
                    (1, given), (required, {binary: 1}), (-abs(slope), distance.sum)
                )

    def _mixing_cuts(self) -> Iterator[Terms]:
        """Yield cuts in which each binary variable adds the step up to its own output floor."""
        floors = sorted(
            (limit.sum[CONSTANT] + limit.sum[binary], binary, limit)
            for limit in self.limits
            for binary in self.binaries.values()
            if limit.clause in FLOOR_CLAUSES and binary in limit.sum
        )
        for top, distance in product(range(1, len(floors)), self.above):
            if distance.level_mw < floors[top - 1][0]:
                highest, reached_mw = floors[top][2].sum, distance.level_mw
                required = {service: 1.0 for service in self.services if service in highest}
                for floor_mw, binary, limit in floors[: top + 1]:
                    required[binary] = max(floor_mw - reached_mw, 0.0)
                    reached_mw += required[binary]
                    if limit.slack is not None:
                        required[limit.slack] = -1.0
                yield linear_combination((1, required), (-1, distance.sum))

    def _storage_cuts(self) -> Iterator[Terms]:
        """Yield cuts that limit the gap between the two rows of D.19A.4 to the efficiency loss."""
        binary = self.program.binaries["discharging", self.energy.facility].column
        charging, discharging = self.room_limits
        spread = charging.sum[self.output] - discharging.sum[self.output]
        slacks = {limit.slack: -1.0 for limit in self.room_limits if limit.slack is not None}
        yield charging.sum | slacks | {binary: -spread * self.energy.end_mw}
        for distance in self.above:  # the extra room comes only from discharge that has cleared
            if distance.level_mw < TOLERANCE_MW:
                yield linear_combination(
                    (1, charging.sum | slacks | {binary: 0.0}), (-spread, distance.sum)
                )
        maximum = -spread * self.start_mw
        yield (
            discharging.sum | slacks | {binary: maximum, CONSTANT: charging.sum[CONSTANT] - maximum}
        )

    def _commitment_cuts(self, committed: int) -> Iterator[Terms]:
        """Yield cuts that scale a unit's blocks and limits by its commitment variable.

        A unit that is off has no output, and no service that needs output, except by a violation.
        """
        (off,) = (limit for limit in self.limits if limit.clause == "D.15.1.3.1")
        assert off.slack is not None
        # For each column, an upper bound on its value while the unit is off.
        off_bounds: dict[int, Terms] = {self.output: {off.slack: 1.0}}
        yield from self._variable_bound_cuts(self.energy, committed, off_bounds[self.output])
        for limit in self.limits:
            if limit.clause in ("D.17.2.3", "D.17.2.8.2", "D.18.1.4"):
                yield from self._output_bound_cuts(limit, committed, off_bounds)
        for limit in self.limits:
            if limit.sum[CONSTANT] < 0 and not any(s in limit.sum for s in self.binaries.values()):
                terms = {
                    column: weight
                    for column, weight in limit.sum.items()
                    if column in off_bounds or column == limit.slack
                }
                slack_terms = (
                    (-max(weight, 0.0), off_bounds.get(c, {})) for c, weight in terms.items()
                )
                yield linear_combination(
                    (1, terms), (limit.sum[CONSTANT], {committed: 1}), *slack_terms
                )

    def _output_bound_cuts(
        self, limit: Limit, committed: int, off_bounds: dict[int, Terms]
    ) -> Iterator[Terms]:
        """Yield the commitment cuts for a row that makes a service or a binary need output."""
        slack = {} if limit.slack is None else {limit.slack: 1.0}
        slack_terms = linear_combination(
            (-limit.sum.get(self.output, 0.0), off_bounds[self.output]), (1, slack)
        )
        for service, offer in self.services.items():
            if service in limit.sum:
                off_bounds[service] = slack_terms
                yield from self._variable_bound_cuts(offer, committed, slack_terms)
        for binary in self.binaries.values():
            needed_mw = limit.sum[CONSTANT] + limit.sum.get(binary, 0.0)
            if binary in limit.sum and needed_mw > 0:
                yield linear_combination((needed_mw, {binary: 1, committed: -1}), (-1, slack_terms))


class CutPool:
    """Derives each unit's cuts when they are first needed, and finds the violated ones."""

    def __init__(self, program: Program, matrix: ProgramMatrix) -> None:
        self._program, self._matrix = program, matrix
        self._generators = {generator.id: generator for generator in program.suppliers}
        self._facilities = [facility for _, facility in program.binaries]
        self._rows = defaultdict(list)
        for number, row in enumerate(program.rows):
            if row.defines is None and row.clause.startswith(OWN_CLAUSES):
                self._rows[row.about].append(number)
        self._cuts: dict[str, tuple[list[int], Floats]] = {}

    def separate(self, binaries: list[int], values: Floats) -> Rows | None:
        """Return the cuts that these values violate, for the units with these binary variables."""
        indices, data, starts, high = [], [], [0], []
        for facility in dict.fromkeys(self._facilities[binary] for binary in binaries):
            if facility not in self._generators:
                continue
            columns, cuts = self._cuts_of(facility)
            violation = cuts[:, 1:] @ values[columns] + cuts[:, 0]
            for cut in cuts[violation > MIN_VIOLATION].tolist():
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
        """Return a unit's columns, and a row for each cut: its constant, then its coefficients."""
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
