"""The linear program of Appendix 6D, section C, as the constraint modules write it in PuLP."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias

import pulp

from openswem.engine.case import Block, Case, total_mw
from openswem.engine.result import ViolationGroup

# PuLP's operators carry no types.
Variable: TypeAlias = Any
Expression: TypeAlias = Any
Constraint: TypeAlias = Any

SwitchKind = Literal["committed", "reserve_eligible", "regulation_eligible", "curtailable"]
LONGEST_NAME = 60


class Row(NamedTuple):
    """A constraint. One with a `violation` group may give way, at that group's penalty (D.21)."""

    constraint: Constraint
    clause: str
    about: str
    reserve_class: str | None
    violation: ViolationGroup | None
    part: str  # tells apart the rows that share all of the above
    defines: Variable | None  # the variable whose value an equation gives


@dataclass(frozen=True, eq=False)
class Offer:
    """The variables of an offer or bid: one for each block, and their sum."""

    facility: str
    blocks: tuple[Block, ...]
    cleared: tuple[Variable, ...]
    total: Variable

    @property
    def offered_mw(self) -> float:
        return total_mw(self.blocks)


class Tranche(NamedTuple):
    """A block of reserve or regulation deficit."""

    variable: Variable
    penalty: float


class TiedBlock(NamedTuple):
    facility: str
    cleared: Variable
    mw: float


class Program:
    """Minimises cost, which is to maximise the NetBenefit of D.14.1."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.parameters = parameters = case.parameters
        self.problem = pulp.LpProblem("clearing", pulp.LpMinimize)
        self.variables: list[Variable] = []
        self.costs: list[float] = []
        self.constant_cost = 0.0
        self.rows: list[Row] = []
        self._columns: dict[int, int] = {}
        self.penalties: dict[ViolationGroup, float] = {
            "line": parameters.line_violation_voll * parameters.voll,
            "facility": parameters.facility_violation_voll * parameters.voll,
            "security": parameters.security_violation_voll * parameters.voll,
        }

        # By facility:
        self.generation: dict[str, Offer] = {}
        self.imports: dict[str, Offer] = {}
        self.exports: dict[str, Offer] = {}
        self.purchase: dict[str, Offer] = {}
        self.curtailed: dict[str, Expression] = {}
        self.regulation: dict[str, Offer] = {}
        # By facility, then node:
        self.nodal_purchase: dict[str, dict[str, Variable]] = {}
        self.unit_flow: dict[str, dict[str, Variable]] = {}
        # By reserve class:
        self.reserve: dict[str, dict[str, Offer]] = {name: {} for name in case.reserve_classes}
        self.risk: dict[str, Variable] = {}
        self.risk_rows: dict[str, list[int]] = {name: [] for name in case.reserve_classes}
        self.reserve_deficit: dict[str, list[Tranche]] = {}
        self.reserve_balance: dict[str, int] = {}  # the row whose dual is the price

        self.regulation_deficit: list[Tranche] = []
        self.regulation_balance: int | None = None
        self.security_rows: list[int] = []
        self.ties: list[list[TiedBlock]] = []
        self.tie_slacks: list[Variable] = []
        self.total_purchase: Variable = None
        self.switches: dict[tuple[SwitchKind, str], Variable] = {}

        # Where the facilities meet the network:
        self.injections: dict[str, list[tuple[Variable, float]]] = defaultdict(list)
        self.line_flow: dict[str, Variable] = {}
        self.net_injection: dict[str, Variable] = {}

    def variable(
        self,
        symbol: str,
        *about: str,
        low: float | None = 0.0,
        high: float | None = None,
        cost: float = 0.0,
        category: str = pulp.LpContinuous,
    ) -> Variable:
        variable = self.problem.add_variable(solver_name(symbol, about), low, high, category)
        self._columns[id(variable)] = len(self.variables)
        self.variables.append(variable)
        self.costs.append(cost)
        return variable

    def switch(self, kind: SwitchKind, facility: str) -> Variable:
        if (kind, facility) not in self.switches:
            variable = self.variable(kind, facility, high=1, category=pulp.LpInteger)
            self.switches[kind, facility] = variable
        return self.switches[kind, facility]

    def column(self, variable: Variable) -> int:
        return self._columns[id(variable)]

    def columns(self, variables: Iterable[Variable]) -> list[int]:
        return list(map(self._columns.__getitem__, map(id, variables)))

    def require(
        self,
        constraint: Constraint,
        *,
        clause: str,
        about: str = "",
        reserve_class: str | None = None,
        violation: ViolationGroup | None = None,
        part: str = "",
        defines: Variable | None = None,
    ) -> int:
        """Adds a constraint and returns its row's number."""
        self.rows.append(Row(constraint, clause, about, reserve_class, violation, part, defines))
        return len(self.rows) - 1

    def define(
        self, symbol: str, value: Expression, *, clause: str, reserve_class: str | None = None
    ) -> Variable:
        """A variable for a long sum, so that the rows that use it stay short."""
        variable = self.variable(symbol, *([reserve_class] if reserve_class else []), low=None)
        self.require(
            value - variable == 0,
            clause=clause, reserve_class=reserve_class, part=symbol, defines=variable,
        )  # fmt: skip
        return variable

    def offer(
        self,
        symbol: str,
        facility: str,
        blocks: tuple[Block, ...],
        *,
        clause: str,
        reserve_class: str | None = None,
        is_bid: bool = False,
        start_mw: float = 0.0,
    ) -> Offer:
        """Blocks, each limited to its quantity and costed at its price, and their sum."""
        about = (facility, reserve_class) if reserve_class else (facility,)
        sign = -1 if is_bid else 1
        cleared = tuple(
            self.variable(f"{symbol}_block", *about, str(j), high=block.mw, cost=sign * block.price)
            for j, block in enumerate(blocks, start=1)
        )
        total = self.variable(symbol, *about, low=None)
        self.require(
            weighted_sum([(total, 1), *((block, -1) for block in cleared)]) == start_mw,
            clause=clause, about=facility, reserve_class=reserve_class, defines=total,
        )  # fmt: skip
        return Offer(facility, blocks, cleared, total)


def weighted_sum(terms: Iterable[tuple[Variable, float]]) -> Expression:
    """A sum in which no variable comes twice. Far quicker than PuLP's operators."""
    return pulp.LpAffineExpression(terms)


def total(variables: Iterable[Variable]) -> Expression:
    return weighted_sum((variable, 1) for variable in variables)


def beyond(mw: float) -> float:
    """InfinitePositiveValue: the least round amount that never binds on a term of up to `mw`.

    A huge constant would let a switch that is off within the solver's tolerance pass real MW.
    """
    return max(mw, 0.0) + 1.0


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
