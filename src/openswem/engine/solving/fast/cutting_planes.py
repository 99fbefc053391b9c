"""Cuts that keep a half-set switch from giving a unit the best of both settings.

With the regulation switch at one half, say, the literal rows let a unit regulate from half its
regulation minimum. But a unit that regulates must have cleared its energy blocks up to that
minimum, so at one half it owes half of each of those blocks. The cuts here say such things. Each
is derived from the unit's own rows, holds whenever the switch is 0 or 1, and includes the slacks
of those rows, so it removes no schedule. They only speed up the search and take no part in pricing.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np

from openswem.engine.case import Generator
from openswem.engine.numerics import Floats
from openswem.engine.preparation import TOLERANCE_MW, lowest_output_mw
from openswem.engine.program import Offer, Program
from openswem.engine.solving.matrix import ProgramMatrix, Rows

FLOOR_CLAUSES = ("D.15.1.3.2", "D.17.2.8.2", "D.18.1.4", "D.18.1.7")
CONSTANT = -1  # stands among the column numbers for a sum's constant term

Terms = dict[int, float]


class Limit(NamedTuple):
    """One of a unit's rows, as: sum <= 0."""

    clause: str
    sum: Terms
    slack: int | None


class Distance(NamedTuple):
    """A sum that is never negative and is at least the output's distance past a level."""

    level_mw: float
    sum: Terms


def combined(*parts: tuple[float, Terms]) -> Terms:
    total: Terms = {}
    for factor, terms in parts:
        for column, weight in terms.items():
            total[column] = total.get(column, 0.0) + factor * weight
    return total


class UnitCuts:
    """Yields one unit's cuts, each as: sum <= 0."""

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
        self.switches = {
            kind: program.switches[kind, generator.id].column
            for kind in ("committed", "reserve_eligible", "regulation_eligible")
            if (kind, generator.id) in program.switches
        }
        self.above, self.below = self._distances()

    def __iter__(self) -> Iterator[Terms]:
        for kind, switch in self.switches.items():
            services = self._switched_off_by(switch)
            for service in services:
                yield from self._scale_blocks(self.services[service], switch, {})
            for limit in self.limits:
                yield from self._owe_blocks(limit, switch, services)
            if kind == "committed" and self.start_mw == 0:
                yield from self._scale_unit(switch)
        yield from self._climb_floors()
        if len(self.room_limits) == 2:
            yield from self._keep_room()

    def _distances(self) -> tuple[list[Distance], list[Distance]]:
        """The blocks cleared above each block boundary and unfilled below it; the ramp rows too."""
        blocks = [block.column for block in self.energy.cleared]
        levels = accumulate((block.mw for block in self.energy.blocks), initial=self.start_mw)
        above, below = [], []
        for count, level in enumerate(levels):
            above.append(Distance(level, dict.fromkeys(blocks[count:], 1.0)))
            unfilled = {CONSTANT: level - self.start_mw} | dict.fromkeys(blocks[:count], -1.0)
            below.append(Distance(level, unfilled))
        for limit in self.limits:
            room = combined((-1, limit.sum))
            if limit.clause == "D.19.1.1":
                below = [distance for distance in below if distance.level_mw < room[CONSTANT]]
                below.append(Distance(room[CONSTANT], room))
            elif limit.clause == "D.19.1.2" and -room[CONSTANT] > self.start_mw:
                above = [distance for distance in above if distance.level_mw > -room[CONSTANT]]
                above.append(Distance(-room[CONSTANT], room))
        return above, below

    def _switched_off_by(self, switch: int) -> list[int]:
        """The services that are zero when the switch is off."""
        return [
            service
            for limit in self.limits
            if limit.clause in ("D.17.2.8.1", "D.18.1.5") and switch in limit.sum
            for service in self.services
            if service in limit.sum
        ]

    def _scale_blocks(self, offer: Offer, switch: int, leak: Terms) -> Iterator[Terms]:
        for block, cleared in zip(offer.blocks, offer.cleared, strict=True):
            yield combined((1, {cleared.column: 1, switch: -block.mw}), (-1, leak))

    def _owe_blocks(self, limit: Limit, switch: int, services: list[int]) -> Iterator[Terms]:
        """With the switch on, the row moves the output past some levels by at least so much."""
        slope = limit.sum.get(self.output, 0.0)
        given = {service: limit.sum[service] for service in services if service in limit.sum}
        others = (other for other in self.switches.values() if other != switch)
        if not slope or not (given or switch in limit.sum) or any(o in limit.sum for o in others):
            return
        if any(limit.sum.get(service, 0.0) < 0 for service in self.services):
            return
        most = sum(weight * self.services[column].offered_mw for column, weight in given.items())
        if limit.slack is not None:
            given[limit.slack] = -1.0
        when_on = limit.sum[CONSTANT] + limit.sum.get(switch, 0.0)
        for distance in self.below if slope > 0 else self.above:
            owed = when_on + slope * distance.level_mw
            if owed + most > 0:
                yield combined((1, given), (owed, {switch: 1}), (-abs(slope), distance.sum))

    def _climb_floors(self) -> Iterator[Terms]:
        """Each switch that sets a floor on the output owes the step up from the floor below it."""
        floors = sorted(
            (limit.sum[CONSTANT] + limit.sum[switch], switch, limit)
            for limit in self.limits
            for switch in self.switches.values()
            if limit.clause in FLOOR_CLAUSES and switch in limit.sum
        )
        for top, distance in product(range(1, len(floors)), self.above):
            if distance.level_mw < floors[top - 1][0]:
                highest, reached_mw = floors[top][2].sum, distance.level_mw
                owed = {service: 1.0 for service in self.services if service in highest}
                for floor_mw, switch, limit in floors[: top + 1]:
                    owed[switch] = max(floor_mw - reached_mw, 0.0)
                    reached_mw += owed[switch]
                    if limit.slack is not None:
                        owed[limit.slack] = -1.0
                yield combined((1, owed), (-1, distance.sum))

    def _keep_room(self) -> Iterator[Terms]:
        """A store's two rows for D.19A.4 differ by no more than its efficiencies make them."""
        switch = self.program.switches["discharging", self.energy.facility].column
        charging, discharging = self.room_limits
        spread = charging.sum[self.output] - discharging.sum[self.output]
        slacks = {limit.slack: -1.0 for limit in self.room_limits if limit.slack is not None}
        yield charging.sum | slacks | {switch: -spread * self.energy.end_mw}
        for distance in self.above:  # the extra room comes only from discharge that has cleared
            if distance.level_mw < TOLERANCE_MW:
                yield combined((1, charging.sum | slacks | {switch: 0.0}), (-spread, distance.sum))
        most = -spread * self.start_mw
        yield discharging.sum | slacks | {switch: most, CONSTANT: charging.sum[CONSTANT] - most}

    def _scale_unit(self, committed: int) -> Iterator[Terms]:
        """A unit that is off has no output, nor any service that needs output, but by violation."""
        (off,) = (limit for limit in self.limits if limit.clause == "D.15.1.3.1")
        assert off.slack is not None
        leaks: dict[int, Terms] = {self.output: {off.slack: 1.0}}  # the most of each, when off
        yield from self._scale_blocks(self.energy, committed, leaks[self.output])
        for limit in self.limits:
            if limit.clause in ("D.17.2.3", "D.17.2.8.2", "D.18.1.4"):
                yield from self._bound_by_output(limit, committed, leaks)
        for limit in self.limits:
            if limit.sum[CONSTANT] < 0 and not any(s in limit.sum for s in self.switches.values()):
                terms = {
                    column: weight
                    for column, weight in limit.sum.items()
                    if column in leaks or column == limit.slack
                }
                leak = ((-max(weight, 0.0), leaks.get(c, {})) for c, weight in terms.items())
                yield combined((1, terms), (limit.sum[CONSTANT], {committed: 1}), *leak)

    def _bound_by_output(
        self, limit: Limit, committed: int, leaks: dict[int, Terms]
    ) -> Iterator[Terms]:
        slack = {} if limit.slack is None else {limit.slack: 1.0}
        leak = combined((-limit.sum.get(self.output, 0.0), leaks[self.output]), (1, slack))
        for service, offer in self.services.items():
            if service in limit.sum:
                leaks[service] = leak
                yield from self._scale_blocks(offer, committed, leak)
        for switch in self.switches.values():
            needed_mw = limit.sum[CONSTANT] + limit.sum.get(switch, 0.0)
            if switch in limit.sum and needed_mw > 0:
                yield combined((needed_mw, {switch: 1, committed: -1}), (-1, leak))


# MERGED: Finds which of the units' cuts a schedule breaks.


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
