"""A program as a PuLP problem, for the plain path and the export."""

import hashlib
import re
from collections.abc import Iterable
from functools import lru_cache
from math import inf, isfinite
from typing import Any

import pulp

from openswem.engine.algebra import columns
from openswem.engine.program import Program
from openswem.engine.solving.matrix import slack_signs

LONGEST_NAME = 60


class LiteralProblem:
    """Its variables are the program's, then the violation variables of D.21, then a fixed 1."""

    def __init__(self, program: Program) -> None:
        self.problem = pulp.LpProblem("clearing", pulp.LpMinimize)
        self.variables: list[Any] = []  # PuLP's operators carry no types
        self._costs: list[float] = []
        for (symbol, *about), *numbers in zip(
            program.names, program.low, program.high, program.costs, strict=True
        ):
            self._add(solver_name(symbol, about), *numbers)
        for column in columns(program.switches.values()):
            self.variables[column].cat = pulp.LpInteger

        for row in program.rows:
            weights, sense, bound = row.constraint
            about = [part for part in (row.about, row.reserve_class, row.part) if part]
            symbol = row.clause.replace("-", "_")
            terms = [(self.variables[column], weight) for column, weight in weights.items()]
            if row.violation:
                for sign in slack_signs(sense):
                    name = solver_name(f"{'deficit' if sign > 0 else 'excess'}_{symbol}", about)
                    terms.append((self._add(name, 0, inf, program.penalties[row.violation]), sign))
            constraint = pulp.LpConstraint(pulp.LpAffineExpression(terms), sense, rhs=bound)
            self.problem += constraint, solver_name(symbol, about)
        self.slacks = range(len(program.costs), len(self.variables))
        # LP and MPS readers disagree about constants in the objective, but not about this.
        self._add("one", 1, 1, program.constant_cost + program.cost_at_centres())
        self.problem.setObjective(
            pulp.LpAffineExpression(zip(self.variables, self._costs, strict=True))
        )

    def _add(self, name: str, low: float, high: float, cost: float) -> Any:
        bounds = (mw if isfinite(mw) else None for mw in (low, high))
        self.variables.append(self.problem.add_variable(name, *bounds))
        self._costs.append(cost)
        return self.variables[-1]


def solver_name(symbol: str, about: Iterable[str]) -> str:
    return f"{symbol}({','.join(map(_escaped, about))})" if about else symbol


@lru_cache(maxsize=1 << 16)
def _escaped(name: str) -> str:
    """Distinct ids stay distinct, in characters that LP and MPS files allow: G-1 is G.2d.1."""
    escaped = re.sub(r"[^A-Za-z0-9_]", lambda match: f".{ord(match[0]):x}.", name)
    if len(escaped) <= LONGEST_NAME:
        return escaped
    digest = hashlib.sha256(escaped.encode()).hexdigest()[:16]
    return f"{escaped[: LONGEST_NAME - 17]}~{digest}"
