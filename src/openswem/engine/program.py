"""The linear program of Appendix 6D, section C, as the constraint modules write it."""

from collections import defaultdict
from math import inf
from typing import Literal, NamedTuple

from openswem.engine.algebra import EQUAL, Constraint, Expression, Sum, Variable
from openswem.engine.case import Block, Case, total_mw
from openswem.engine.result import ViolationGroup

SwitchKind = Literal[
    "committed", "reserve_eligible", "regulation_eligible", "curtailable", "discharging"
]


class Row(NamedTuple):
    """A constraint. One with a `violation` group may give way, at that group's penalty (D.21)."""

    constraint: Constraint
    clause: str
    about: str
    reserve_class: str | None
    violation: ViolationGroup | None
    part: str  # tells apart the rows that share all of the above
    defines: Variable | None  # the variable whose value an equation gives


class Offer(NamedTuple):
    """The variables of an offer or bid: one for each block, and their sum."""

    facility: str
    blocks: tuple[Block, ...]
    cleared: tuple[Variable, ...]
    total: Variable
    start_mw: float  # the total with no block cleared
    offered_mw: float

    @property
    def end_mw(self) -> float:
        return self.start_mw + self.offered_mw


class Tranche(NamedTuple):
    """A block of reserve or regulation deficit."""

    variable: Variable
    penalty: float


class Curve(NamedTuple):
    """A quadratic cost, as straight pieces either side of a centre."""

    quadratic_cost: float
    output: Variable
    pieces: tuple[Variable, ...]
    row: int  # the output less the pieces is the centre


class Program:
    """Minimises cost, which is to maximise the NetBenefit of D.14.1."""

    def __init__(self, case: Case, *, lean: bool) -> None:
        """A lean program leaves out some variables and rows that cannot affect the answer."""
        self.case, self.lean = case, lean
        self.parameters = parameters = case.parameters
        self.suppliers = case.suppliers()
        # By column:
        self.names: list[tuple[str, ...]] = []
        self.low: list[float] = []
        self.high: list[float] = []
        self.costs: list[float] = []
        self.constant_cost = 0.0
        self.rows: list[Row] = []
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
        self.dc_flow: dict[str, Offer] = {}  # by line
        # By facility, then node:
        self.nodal_purchase: dict[str, dict[str, Variable]] = {}
        self.unit_flow: dict[str, dict[str, Variable]] = {}
        # By reserve class:
        self.reserve: dict[str, dict[str, Offer]] = {name: {} for name in case.reserve_classes}
        self.risk: dict[str, Variable] = {}
        self.common_risk: dict[str, Variable] = {}  # what every trip adds to its own unit's
        self.risk_rows: dict[str, list[int]] = {name: [] for name in case.reserve_classes}
        self.reserve_deficit: dict[str, list[Tranche]] = {}
        self.reserve_balance: dict[str, int] = {}  # the row whose dual is the price

        self.regulation_deficit: list[Tranche] = []
        self.regulation_balance: int | None = None
        self.security_rows: list[int] = []
        self.curves: list[Curve] = []
        self.total_purchase: Expression = Sum({})
        self.switches: dict[tuple[SwitchKind, str], Variable] = {}

        # Where the facilities meet the network:
        self.injections: dict[str, list[tuple[Variable, int]]] = defaultdict(list)
        self.shed: dict[str, Variable] = {}  # only at nodes with a bid or a firm export
        self.line_flow: dict[str, Variable] = {}
        self.net_injection: dict[str, Variable] = {}

    def variable(
        self, *name: str, low: float = 0.0, high: float = inf, cost: float = 0.0
    ) -> Variable:
        """Its name is a symbol, and then what it is about."""
        self.names.append(name)
        self.low.append(low)
        self.high.append(high)
        self.costs.append(cost)
        return Variable(len(self.costs) - 1)

    def cost_at_centres(self) -> float:
        """The part of the quadratic costs that their pieces leave out."""
        return sum(c.quadratic_cost * self.rows[c.row].constraint.bound ** 2 for c in self.curves)

    def switch(self, kind: SwitchKind, facility: str) -> Variable:
        if (kind, facility) not in self.switches:
            self.switches[kind, facility] = self.variable(kind, facility, high=1)
        return self.switches[kind, facility]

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
        variable = self.variable(symbol, *([reserve_class] if reserve_class else []), low=-inf)
        self.require(
            value - variable == 0,
            clause=clause,
            reserve_class=reserve_class,
            part=symbol,
            defines=variable,
        )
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
        if self.lean and len(blocks) == 1 and not start_mw:  # the block is its own sum
            only = self.variable(symbol, *about, high=blocks[0].mw, cost=sign * blocks[0].price)
            return Offer(facility, blocks, (only,), only, 0.0, blocks[0].mw)
        cleared = [
            self.variable(f"{symbol}_block", *about, str(j), high=block.mw, cost=sign * block.price)
            for j, block in enumerate(blocks, start=1)
        ]
        total = self.variable(symbol, *about, low=-inf)
        terms = {block.column: -1.0 for block in cleared}
        terms[total.column] = 1.0
        self.require(
            Constraint(terms, EQUAL, start_mw),
            clause=clause,
            about=facility,
            reserve_class=reserve_class,
            defines=total,
        )
        return Offer(facility, blocks, tuple(cleared), total, start_mw, total_mw(blocks))


def big_m(mw: float) -> float:
    """InfinitePositiveValue: the least round amount that never binds on a term of up to `mw`.

    A huge constant would let a switch that is off within the solver's tolerance pass real MW.
    """
    return max(mw, 0.0) + 1.0
