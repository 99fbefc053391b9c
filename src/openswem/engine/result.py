"""The engine's output: one period's schedule and prices, and the evidence for both.

Prices are in $/MWh and costs in $/h. Published prices are rounded to the cent and lie within the
limits of J.1.7 or J.1.7A. States of charge and the ends of loss curves keep nine decimal places,
and other values six or fewer. Every collection may be empty, so that a forecast can be stored
without its detail.
"""

from typing import Literal

from msgspec import Struct

Status = Literal["optimal", "time_limit", "failed_check"]
ViolationGroup = Literal["line", "reserve", "regulation", "facility", "security"]


class ReserveResult(Struct, frozen=True, kw_only=True):
    """The price, requirement and schedule of one reserve class."""

    price: float
    group_prices: dict[str, float] = {}  # MRP (D.24.7); an offer with no group earns `price`
    requirement_mw: float = 0.0
    shortfall_mw: float = 0.0
    scheduled_mw: dict[str, float] = {}  # raw, by facility
    effective_mw: float = 0.0  # D.25.1.5, offers with no group included
    group_effective_mw: dict[str, float] = {}
    risk_setters: tuple[str, ...] = ()  # generators and risk groups; none if the minimum sets it


class RegulationResult(Struct, frozen=True, kw_only=True):
    """The price, requirement and schedule of regulation."""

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
    """D.25.1.11: a constraint that was violated, at a penalty."""

    group: ViolationGroup
    clause: str
    about: str  # the line, facility, reserve class or security constraint; "" for the system
    reserve_class: str | None = None
    mw: float
    cost: float


class Binding(Struct, frozen=True, kw_only=True):
    """A binding constraint, with the $/h that relaxing it by one MW would save.

    The shadow price is that of the LP in which the binary variables are fixed.
    """

    clause: str
    about: str  # the line, facility, group, zone or security constraint; "" for the system
    reserve_class: str | None = None
    shadow_price: float


class BinaryValues(Struct, frozen=True, kw_only=True):
    """The values of the binary variables, by facility. Prices come from the LP with these fixed."""

    committed: dict[str, bool] = {}  # D.15.1.3
    reserve_eligible: dict[str, bool] = {}  # D.17.2.8
    regulation_eligible: dict[str, bool] = {}  # D.18.1.3; only the offers that count
    curtailable: dict[str, bool] = {}  # D.17.4.2; if False, the load may give reserve instead
    # D.19A.4, only for storage that could regulate more by discharging. If true, the constraint
    # counts the schedule at the discharging efficiency, and otherwise at the charging efficiency.
    discharging: dict[str, bool] = {}


class LastMw(Struct, frozen=True, kw_only=True):
    """The prices set by the last MW, because nothing was short but no further MW was available."""

    nodes: tuple[str, ...] = ()
    reserve: tuple[str, ...] = ()
    regulation: bool = False


class LossCorrection(Struct, frozen=True, kw_only=True):
    """How D.22 ended. `skipped` is D.22.2's exception for line violations; `halted` is D.22.5.1."""

    outcome: Literal["converged", "skipped", "halted"] = "converged"
    solves: int = 1
    error_mw: float = 0.0  # SysError
    # The lowest and highest flow on each curve that D.22.6 narrowed, in the last solve, by line.
    curve_ends_mw: dict[str, tuple[float, float]] = {}


class Result(Struct, frozen=True, kw_only=True):
    """The schedule and prices of one dispatch period, as `swem.clear` returns them.

    Prices are in $/MWh and costs in $/h. Published prices are rounded to the cent and lie within
    the market's price limits. A raw price is a marginal cost before those limits.

    Attributes
    ----------
    status
        `optimal`; `time_limit` if the solve ran out of time; or `failed_check` if the checker
        rejected the result.
    gap
        How far the cost may be above the optimum, in $/h. None if that is not known.
    faults
        The errors that the checker found.
    usep
        The Uniform Singapore Energy Price: the load-weighted mean of the nodal prices.
    rusep
        The reference USEP, which ignores the temporary price cap.
    cusep
        The counterfactual USEP, had no load been curtailed. None without curtailment. It ignores
        the temporary price cap, and in a shortage can be the value of lost load (D.24.9A).
    lcp
        The load curtailment price. None without curtailment.
    estimated_heur
        The estimated hourly energy uplift rebate (D.25.1.13).
    price_cap
        The temporary price cap, if it was in force.
    nodal_prices
        The published price by node. None at a node whose island has no supply or load.
    mep
        The market energy price of each generator, storage facility, intertie and settlement
        facility.
    offer_cost
        The cost of the cleared offers, including imports and constant costs. Charging counts as
        negative MW.
    penalty_cost
        The penalties for energy shortfall, energy surplus and violations.
    program_cost
        The MILP's objective: the two costs above and the tie-breaking penalties, plus the value of
        the load bids that did not clear, less the value of exports.
    net_benefit
        The NetBenefit of D.14.1.
    energy_mw
        The energy schedule of each generator and storage facility. Charging is negative.
    unit_mw
        The output of each multi-unit facility, by node.
    generation_mw
        The sum of `energy_mw`, which leaves out imports.
    import_mw, export_mw
        The schedules by intertie.
    demand_mw
        TotalPurchase: the load forecast, less the load bids that did not clear.
    node_purchase_mw
        The same by node, leaving out exports and the nodes that buy nothing.
    purchase_mw
        The cleared bid of each load that has a bid.
    curtailed_mw, curtailed_mwh
        The curtailment of each such load, as power and as energy.
    reference_withdrawal_mw
        Each such load's cleared bid plus its load that was not bid (D.23.5).
    total_curtailed_mw
        The sum of `curtailed_mw`.
    spread_purchase_mw
        The cleared bid of each load that is spread over several nodes, by node.
    flows_mw
        The flow on each line. A DC link's flow is measured at its `from` end.
    losses_mw, line_losses_mw
        The losses in total and by line, leaving out the lines with none.
    energy_shortfall_mw, node_shortfall_mw
        The energy shortfall in total and by node, leaving out the nodes with none.
    energy_surplus_mw, node_surplus_mw
        The energy surplus, in the same way.
    loss_correction
        How the loss correction of D.22 ended.
    reserve
        The price, requirement, shortfall and schedules of each reserve class.
    regulation
        The same for regulation.
    security_constraints
        The ids of the security constraints that were applied.
    violations
        The constraints that were violated, each with its MW and its cost. Reserve and regulation
        shortfalls are among them, but energy shortfall and surplus are not.
    binding
        The binding inequalities, each with its shadow price. Block limits are left out, as are the
        reserve and regulation requirements, whose duals are prices.
    switches
        The values of the MILP's binary variables, by facility.
    raw_prices
        The nodal, reserve and regulation prices before limits. Each is the cost of one more MW of
        that product alone.
    supporting_prices
        One set of duals that is consistent with the shadow prices in `binding`. It is None if the
        raw prices are that set, as they usually are when the duals are unique.
    last_mw
        The prices that were set by the last MW, because no further MW was available.
    state_of_charge
        Each storage facility's state of charge at the end of the period (D.25.1.14).
    counterfactual
        The result of the clearing behind the CUSEP (D.22A).
    notes
        Warnings for the reader, such as a halted loss correction.
    unchecked
        What the checker could not verify.

    Examples
    --------
    >>> result = swem.clear(swem.read_case("examples/three-bus.m"))
    >>> result.status, result.usep, result.flows_mw["L3"]
    ('optimal', 80.0, 80.0)
    """

    status: Status = "optimal"
    gap: float | None = 0.0
    faults: tuple[str, ...] = ()

    usep: float
    rusep: float
    cusep: float | None = None
    lcp: float | None = None
    estimated_heur: float = 0.0
    price_cap: float | None = None
    nodal_prices: dict[str, float | None] = {}
    mep: dict[str, float | None] = {}

    offer_cost: float = 0.0
    penalty_cost: float = 0.0
    program_cost: float = 0.0
    net_benefit: float = 0.0

    energy_mw: dict[str, float] = {}
    unit_mw: dict[str, dict[str, float]] = {}
    generation_mw: float = 0.0
    import_mw: dict[str, float] = {}
    export_mw: dict[str, float] = {}
    demand_mw: float = 0.0
    node_purchase_mw: dict[str, float] = {}
    purchase_mw: dict[str, float] = {}
    curtailed_mw: dict[str, float] = {}
    curtailed_mwh: dict[str, float] = {}
    reference_withdrawal_mw: dict[str, float] = {}
    total_curtailed_mw: float = 0.0
    spread_purchase_mw: dict[str, dict[str, float]] = {}

    flows_mw: dict[str, float] = {}
    losses_mw: float = 0.0
    line_losses_mw: dict[str, float] = {}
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
    switches: BinaryValues = BinaryValues()
    raw_prices: RawPrices = RawPrices()
    supporting_prices: RawPrices | None = None
    last_mw: LastMw = LastMw()

    state_of_charge: dict[str, float] = {}
    counterfactual: "Result | None" = None
    notes: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()

    @property
    def is_dispatchable(self) -> bool:
        """Whether the result passed the checker. At `time_limit`, a cheaper schedule may exist."""
        return self.status != "failed_check"

    @property
    def has_line_violation(self) -> bool:
        """Whether a line limit is violated, which makes prices provisional (Chapter 6, 9.3.2C)."""
        return any(violation.group == "line" for violation in self.violations)
