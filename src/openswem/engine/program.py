"""The market clearing MILP of Appendix 6D, section C, in a solver-independent form.

The modules in `constraints/` add variables and rows to a `Program`, and tag each row with its
clause. Both solution paths in `solving/` read it.
"""

from collections import defaultdict
from math import inf
from typing import Literal, NamedTuple

from openswem.engine.algebra import EQUAL, Constraint, Expression, Sum, Variable
from openswem.engine.case import Block, Case, total_mw
from openswem.engine.result import ViolationGroup

BinaryKind = Literal[
    "committed", "reserve_eligible", "regulation_eligible", "curtailable", "discharging"
]


class Row(NamedTuple):
    """A constraint and its clause. With a `violation` group it is soft, at a penalty (D.21)."""

    constraint: Constraint
    clause: str
    about: str
    reserve_class: str | None
    violation: ViolationGroup | None
    part: str  # distinguishes rows that share all of the above
    defines: Variable | None  # the variable that an equation defines; basic in the crash basis


class OfferVariables(NamedTuple):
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


class QuadraticCost(NamedTuple):
    """A quadratic cost, approximated by linear pieces on each side of a centre."""

    quadratic_cost: float
    output: Variable
    pieces: tuple[Variable, ...]
    row: int  # the row that reads: output - sum of pieces = centre


class Program:
    """The MILP's variables, rows and costs, with indexes to them by facility and reserve class.

    It minimises cost, which is equivalent to maximising the NetBenefit of D.14.1.
    """

    def __init__(self, case: Case, *, omit_redundant: bool) -> None:
        """With `omit_redundant`, variables and rows that cannot affect the optimum are left out."""
        self.case, self.omit_redundant = case, omit_redundant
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
        self.generation: dict[str, OfferVariables] = {}
        self.imports: dict[str, OfferVariables] = {}
        self.exports: dict[str, OfferVariables] = {}
        self.purchase: dict[str, OfferVariables] = {}
        self.curtailed: dict[str, Expression] = {}
        self.regulation: dict[str, OfferVariables] = {}
        self.dc_flow: dict[str, OfferVariables] = {}  # by line
        # By facility, then node:
        self.nodal_purchase: dict[str, dict[str, Variable]] = {}
        self.unit_flow: dict[str, dict[str, Variable]] = {}
        # By reserve class:
        self.reserve: dict[str, dict[str, OfferVariables]] = {
            name: {} for name in case.reserve_classes
        }
        self.risk: dict[str, Variable] = {}
        self.common_risk: dict[str, Variable] = {}  # the term common to every contingency
        self.risk_rows: dict[str, list[int]] = {name: [] for name in case.reserve_classes}
        self.reserve_deficit: dict[str, list[Tranche]] = {}
        self.reserve_balance: dict[str, int] = {}  # the row whose dual is the price

        self.regulation_deficit: list[Tranche] = []
        self.regulation_balance: int | None = None
        self.security_rows: list[int] = []
        self.quadratic_costs: list[QuadraticCost] = []
        self.total_purchase: Expression = Sum({})
        self.binaries: dict[tuple[BinaryKind, str], Variable] = {}

        # Where the facilities meet the network:
        self.injections: dict[str, list[tuple[Variable, int]]] = defaultdict(list)
        self.shed: dict[str, Variable] = {}  # only at nodes with a bid or a firm export
        self.line_flow: dict[str, Variable] = {}
        self.net_injection: dict[str, Variable] = {}

    def variable(
        self, *name: str, low: float = 0.0, high: float = inf, cost: float = 0.0
    ) -> Variable:
        """Add a continuous variable. Its name is a symbol followed by its subjects, such as ids."""
        self.names.append(name)
        self.low.append(low)
        self.high.append(high)
        self.costs.append(cost)
        return Variable(len(self.costs) - 1)

    def quadratic_offset(self) -> float:
        """Return the quadratic costs at their centres, which the linear pieces leave out."""
        return sum(
            c.quadratic_cost * self.rows[c.row].constraint.bound ** 2 for c in self.quadratic_costs
        )

    def binary(self, kind: BinaryKind, facility: str) -> Variable:
        """Return a facility's binary variable of this kind, adding it on first use."""
        if (kind, facility) not in self.binaries:
            self.binaries[kind, facility] = self.variable(kind, facility, high=1)
        return self.binaries[kind, facility]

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
        """Add a constraint, and return its row number.

        The clause, the subject (`about`) and the reserve class identify the row in a result's
        `binding` and `violations`. Without a `violation` group, the constraint is hard.
        """
        self.rows.append(Row(constraint, clause, about, reserve_class, violation, part, defines))
        return len(self.rows) - 1

    def define(
        self, symbol: str, value: Expression, *, clause: str, reserve_class: str | None = None
    ) -> Variable:
        """Add a variable equal to a long sum, so that the rows that use the sum stay sparse."""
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
    ) -> OfferVariables:
        """Add an offer or bid: a bounded, priced variable for each block, and their sum."""
        about = (facility, reserve_class) if reserve_class else (facility,)
        sign = -1 if is_bid else 1
        if self.omit_redundant and len(blocks) == 1 and not start_mw:  # the block is its own sum
            only = self.variable(symbol, *about, high=blocks[0].mw, cost=sign * blocks[0].price)
            return OfferVariables(facility, blocks, (only,), only, 0.0, blocks[0].mw)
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
        return OfferVariables(facility, blocks, tuple(cleared), total, start_mw, total_mw(blocks))


def big_m(mw: float) -> float:
    """Return a tight big-M (the rules' InfinitePositiveValue) for a term of at most `mw`.

    With a huge constant, a binary variable that is zero only to within the solver's tolerance would
    let real power through.
    """
    return max(mw, 0.0) + 1.0
