"""Converts MATPOWER's linear limits on angles, flows and outputs to security constraints (D.20.1).

A case has no angle variables. Each bus's angle is therefore written as its reference bus's angle
plus the angle differences along a path from there, which are linear in the line flows.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from swem.readers.matpower.elements import ENGINE_BASE_MVA, UNLIMITED_MW, Network, node
from swem.readers.matpower.matrices import Fields

MAX_USER_CONSTRAINTS = 5_000
MAX_TERMS = 2_000_000
_NEGLIGIBLE = 1e-12


class Constraints:
    """Builds the security constraints of a MATPOWER case."""

    def __init__(self, network: Network, lines: list[Fields], generators: list[Fields]) -> None:
        self.network, self.matrices = network, network.matrices
        self.lines = {line["id"]: line for line in lines}
        self.generators = {generator["id"] for generator in generators}
        self._steps = 0

    def read(self) -> list[Fields]:
        """Return the user, interface, reference-angle and angle-difference constraints."""
        found = [*self._user_constraints(), *self._interfaces(), *self._reference_angles()]
        for name, (low, high) in self.network.forced_flows.items():
            found += _range_constraints(f"{name} angle", low, high, {name: 1.0})
        return found

    def _user_constraints(self) -> Iterator[Fields]:
        """Convert l <= A x <= u, where x is every bus angle and then every output, in per unit."""
        matrices = self.matrices
        rows, columns = matrices.matrix("A").shape
        sizes = {name: matrices.matrix(name).size for name in "lu"}
        needed = len(self.network.live) + len(matrices.matrix("gen"))
        for name, size in sizes.items():
            if size not in (0, rows):
                matrices.refuse(name, f"has {size} values for the {rows} rows of mpc.A")
        if rows and not any(sizes.values()):
            matrices.refuse("A", "has no limits: give mpc.l or mpc.u")
        if rows and columns < needed:
            order = "an angle for each bus, then an output for each generator"
            matrices.refuse("A", f"has {columns} columns, but needs {needed}: {order}")
        if rows > MAX_USER_CONSTRAINTS:
            matrices.refuse("A", f"has more than {MAX_USER_CONSTRAINTS:,} rows")
        if matrices.faults:
            return
        for limits in matrices.read_rows("A", "user constraint", self._user_row):
            yield from limits

    def _user_row(self, number: int, values: list[float]) -> list[Fields]:
        """Convert one row of `A` to constraints on line flows and generator outputs."""
        row, buses = np.array(values), list(self.network.live)
        count = len(self.matrices.matrix("gen"))
        if not np.isfinite(row).all():
            raise ValueError("a weight is not a finite number")
        # In the AC layout, voltages follow the angles, and reactive outputs follow the active
        # outputs.
        first_output = len(buses) * (2 if len(row) >= 2 * (len(buses) + count) else 1)
        outputs = row[first_output : first_output + count]
        if row[len(buses) : first_output].any() or row[first_output + count :].any():
            raise ValueError(
                "it weighs a voltage, reactive power or an added variable, which the DC model"
                " does not have"
            )
        angles = {
            node(buses[n]): float(row[n])
            for n in np.flatnonzero(row[: len(buses)])
            if self.network.live[buses[n]]
        }
        lines, constant = self._as_flows(angles)
        generators = {
            name: float(outputs[n]) / self.matrices.base_mva
            for n in np.flatnonzero(outputs)
            if (name := f"G{n + 1}") in self.generators
        }
        lower, upper = map(self.matrices.matrix, "lu")
        low = float(lower.flat[number - 1]) if lower.size else -math.inf
        high = float(upper.flat[number - 1]) if upper.size else math.inf
        return _range_constraints(f"A{number}", low - constant, high - constant, lines, generators)

    def _interfaces(self) -> Iterator[Fields]:
        """Convert interface limits.

        In `if.map`, a negative branch counts in the reverse direction.
        """
        matrices = self.matrices
        members, limits = matrices.matrix("if.map"), matrices.matrix("if.lims")
        if not matrices.toggled.get("if"):
            if members.size or limits.size:
                matrices.notes.append("not used: mpc.if, as toggle_iflims does not turn it on")
            return
        if (members.shape[1], limits.shape[1]) != (2, 3):
            message = "toggle_iflims needs mpc.if.map, of 2 columns, and mpc.if.lims, of 3"
            matrices.faults.append(message)
            return
        if len(members) * len(limits) > MAX_TERMS:
            message = (
                f"times the rows of mpc.if.lims is more than {MAX_TERMS:,}, which is the limit"
            )
            matrices.refuse("if.map", message)
            return

        def read(_: int, row: list[float]) -> list[Fields]:
            lines: dict[str, float] = defaultdict(float)
            for branch in members[members[:, 0] == row[0], 1].tolist():
                if not (branch.is_integer() and 1 <= abs(branch) <= len(matrices.matrix("branch"))):
                    raise ValueError(f"{branch:g} is not a row of mpc.branch")
                if (name := f"L{abs(branch):.0f}") in self.lines:
                    lines[name] += math.copysign(1.0, branch)
            return _range_constraints(f"interface {row[0]:g}", row[1], row[2], lines)

        for found in matrices.read_rows("if.lims", "interface", read):
            yield from found

    def _reference_angles(self) -> Iterator[Fields]:
        """Fix the angle of each reference bus after an island's first, as MATPOWER does."""
        references = self.network.reference_angles
        for name, angle in references.items() if len(references) > 1 else ():
            if self._towards_reference[name]:
                self.network.remarks["further reference buses, held at their VA"].append(name)
                try:
                    lines, constant = self._as_flows({name: 1.0})
                    held = angle - constant
                    yield from _range_constraints(f"bus {name} angle", held, held, lines)
                except ValueError as error:
                    self.matrices.faults.append(f"reference bus {name}: {error}")
                    return

    def _as_flows(self, angles: dict[str, float]) -> tuple[dict[str, float], float]:
        """Rewrite a weighted sum of angles as weights on line flows plus a constant."""
        lines: dict[str, float] = defaultdict(float)
        on_roots: dict[str, float] = defaultdict(float)
        constant = 0.0
        for name, weight in angles.items():
            while step := self._towards_reference[name]:
                name, line, sign = step
                lines[line["id"]] += sign * weight * line["reactance_pu"] / ENGINE_BASE_MVA
                if line["reactance_pu"]:
                    constant += sign * weight * math.radians(line["phase_shift_deg"])
                self._steps += 1
            on_roots[name] += weight
            if self._steps > MAX_TERMS:
                raise ValueError(f"the limits on angles span over {MAX_TERMS:,} lines in all")
        for name, weight in on_roots.items():
            if name in self.network.reference_angles:
                constant += weight * self.network.reference_angles[name]
            elif abs(weight) > _NEGLIGIBLE:
                raise ValueError(f"it weighs angles, but bus {name}'s island has no reference bus")
        return lines, constant

    @cached_property
    def _towards_reference(self) -> dict[str, tuple[str, Fields, int] | None]:
        """Each node's next step towards its reference bus, or None for the root of an island.

        A step is the next node, the line, and 1 if the line starts at this node or else -1.
        """
        neighbours = defaultdict(list)
        for line in self.lines.values():
            neighbours[line["from"]].append((line["to"], line, -1))
            neighbours[line["to"]].append((line["from"], line, 1))
        steps: dict[str, tuple[str, Fields, int] | None] = {}
        for root in (*self.network.reference_angles, *map(node, self.network.live)):
            if root not in steps:
                steps[root], queue = None, [root]
                for name in queue:
                    for other, line, sign in neighbours[name]:
                        if other not in steps:
                            steps[other] = name, line, sign
                            queue.append(other)
        return steps


def _range_constraints(
    name: str,
    low: float,
    high: float,
    lines: dict[str, float],
    generators: dict[str, float] | None = None,
) -> list[Fields]:
    """Return a >= constraint for each finite limit, scaled to a largest coefficient of 1."""
    terms = {"lines": lines, "generators": generators or {}}
    scale = max((abs(weight) for each in terms.values() for weight in each.values()), default=0.0)
    if not low <= high:
        raise ValueError("its lower limit is not at or below its upper one")
    if scale <= _NEGLIGIBLE:
        if low > _NEGLIGIBLE or high < -_NEGLIGIBLE:
            raise ValueError(
                "it can never hold, because it depends on no flow or output that can change"
            )
        return []
    return [
        {"id": f"{name} {side}", "at_least_mw": sign * limit / scale}
        | {
            kind: {key: sign * weight / scale for key, weight in weights.items() if weight}
            for kind, weights in terms.items()
        }
        for side, sign, limit in (("lower", 1, low), ("upper", -1, high))
        if sign * limit / scale > -UNLIMITED_MW
    ]
