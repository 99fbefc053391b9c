"""What the engine makes of a case: the schedule, its prices and the evidence for both.

Prices are in $/MWh and costs in $/h. Published prices are rounded to the cent and lie within the
limits of J.1.7 or J.1.7A; everything else keeps six decimal places or fewer. Every collection may
be left empty, so a forecast can be stored without its detail.
"""

from typing import Literal

from msgspec import Struct

Status = Literal["optimal", "time_limit", "failed_check"]
ViolationGroup = Literal["line", "reserve", "regulation", "facility", "security"]


class ReserveResult(Struct, frozen=True, kw_only=True):
    price: float
    group_prices: dict[str, float] = {}  # MRP (D.24.7); an offer with no group earns `price`
    requirement_mw: float = 0.0
    shortfall_mw: float = 0.0
    scheduled_mw: dict[str, float] = {}  # raw, by facility
    effective_mw: float = 0.0  # D.25.1.5, offers with no group included
    group_effective_mw: dict[str, float] = {}
    risk_setters: tuple[str, ...] = ()  # generators and risk groups; none if the minimum sets it


class RegulationResult(Struct, frozen=True, kw_only=True):
    price: float = 0.0
    requirement_mw: float = 0.0
    shortfall_mw: float = 0.0
    scheduled_mw: dict[str, float] = {}  # every offer, at zero if it does not count
    total_mw: float = 0.0


class RawPrices(Struct, frozen=True, kw_only=True):
    """Prices before the limits of D.24.5."""

    nodal: dict[str, float | None] = {}
    reserve: dict[str, float] = {}
    regulation: float = 0.0


class Violation(Struct, frozen=True, kw_only=True):
    """D.25.1.11: a constraint that gave way, at a penalty."""

    group: ViolationGroup
    clause: str
    about: str  # the line, facility, reserve class or security constraint; "" for the system
    reserve_class: str | None = None
    mw: float
    cost: float


class Binding(Struct, frozen=True, kw_only=True):
    """A limit with a shadow price: the $/h saved by easing it by one MW, switches held fixed."""

    clause: str
    about: str  # the line, facility, group, zone or security constraint; "" for the system
    reserve_class: str | None = None
    shadow_price: float


class Switches(Struct, frozen=True, kw_only=True):
    """The integer decisions, by facility. Prices come from the program with these fixed."""

    committed: dict[str, bool] = {}  # D.15.1.3
    reserve_eligible: dict[str, bool] = {}  # D.17.2.8
    regulation_eligible: dict[str, bool] = {}  # D.18.1.3; only the offers that count
    curtailable: dict[str, bool] = {}  # D.17.4.2; if False, the load may give reserve instead
    # D.19A.4, only for storage that could regulate more by discharging: whether the row counts its
    # schedule at the discharging efficiency. Without this switch, it counts at the charging one.
    discharging: dict[str, bool] = {}


class LastMw(Struct, frozen=True, kw_only=True):
    """The prices that the last MW set, because nothing was short and no next MW could be had."""

    nodes: tuple[str, ...] = ()
    reserve: tuple[str, ...] = ()
    regulation: bool = False


class LossCorrection(Struct, frozen=True, kw_only=True):
    """D.22. `skipped` is D.22.2's exception for line violations; `halted` is D.22.5.1."""

    outcome: Literal["converged", "skipped", "halted"] = "converged"
    solves: int = 1
    error_mw: float = 0.0  # SysError
    # By line, the least and most flow of its curve in the last solve, where D.22.6 narrowed it.
    curve_ends_mw: dict[str, tuple[float, float]] = {}


class Result(Struct, frozen=True, kw_only=True):
    status: Status = "optimal"
    gap: float | None = 0.0  # how far the cost may be above the optimum; None if not known
    faults: tuple[str, ...] = ()  # what the checker found

    usep: float
    rusep: float
    cusep: float | None = None
    lcp: float | None = None  # None without curtailment
    estimated_heur: float = 0.0
    price_cap: float | None = None
    nodal_prices: dict[str, float | None] = {}
    mep: dict[str, float | None] = {}  # generators, storage, interties and settlement facilities

    offer_cost: float = 0.0  # with imports and constant costs; charging counts as negative MW
    penalty_cost: float = 0.0  # energy deficit and excess, and violations
    # What the exported program minimises: the two above and the tie-breaking penalties, plus the
    # value of the load bids not bought, less the value of exports.
    program_cost: float = 0.0
    net_benefit: float = 0.0

    energy_mw: dict[str, float] = {}  # by generator and, signed, by storage facility
    unit_mw: dict[str, dict[str, float]] = {}  # by multi-unit facility, then by node
    generation_mw: float = 0.0  # the sum of `energy_mw`: imports left out
    import_mw: dict[str, float] = {}
    export_mw: dict[str, float] = {}
    demand_mw: float = 0.0  # TotalPurchase: the forecast less what the bids did not buy
    node_purchase_mw: dict[str, float] = {}  # exports left out, and nodes that buy nothing
    purchase_mw: dict[str, float] = {}  # this and the next three: by load with a bid
    curtailed_mw: dict[str, float] = {}
    curtailed_mwh: dict[str, float] = {}
    reference_withdrawal_mw: dict[str, float] = {}
    total_curtailed_mw: float = 0.0
    spread_purchase_mw: dict[str, dict[str, float]] = {}  # by load with `nodes`, then by node

    flows_mw: dict[str, float] = {}  # DC lines too, at their `from` end
    losses_mw: float = 0.0
    line_losses_mw: dict[str, float] = {}  # this and the next two leave zeros out
    node_shortfall_mw: dict[str, float] = {}
    node_surplus_mw: dict[str, float] = {}
    energy_shortfall_mw: float = 0.0
    energy_surplus_mw: float = 0.0
    loss_correction: LossCorrection = LossCorrection()

    reserve: dict[str, ReserveResult] = {}
    regulation: RegulationResult = RegulationResult()

    security_constraints: tuple[str, ...] = ()
    violations: tuple[Violation, ...] = ()
    binding: tuple[Binding, ...] = ()
    switches: Switches = Switches()
    # Each raw price is the cost of the next MW of that one thing. Where the duals are not unique,
    # those costs need not fit together, and `supporting_prices` holds the one set of duals that
    # goes with the shadow prices in `binding`. It is None when the raw prices are that set.
    raw_prices: RawPrices = RawPrices()
    supporting_prices: RawPrices | None = None
    last_mw: LastMw = LastMw()

    state_of_charge: dict[str, float] = {}  # D.25.1.14: by storage facility, at the period's end
    counterfactual: "Result | None" = None  # D.22A: the clearing behind the CUSEP
    notes: tuple[str, ...] = ()  # what a reader must be told, such as a halted loss correction
    unchecked: tuple[str, ...] = ()  # what the checker could not verify

    @property
    def is_dispatchable(self) -> bool:
        """Whether it passed the checker. At `time_limit` a cheaper schedule may exist."""
        return self.status != "failed_check"

    @property
    def has_line_violation(self) -> bool:
        """Chapter 6, 9.3.2C: such a period's prices are provisional."""
        return any(violation.group == "line" for violation in self.violations)
