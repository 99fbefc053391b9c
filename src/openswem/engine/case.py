"""One dispatch period's input to the engine. Its JSON form is the case file.

Prices are in $/MWh. Treat the dictionaries as read-only.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field
from msgspec.structs import asdict, replace

from openswem.engine.parameters import (
    PERIOD_HOURS,
    Input,
    LossPoints,
    Multiple,
    Parameters,
    Positive,
    Share,
    Tranches,
)

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Megawatts = Annotated[float, Meta(ge=0, le=1e7)]
SignedMegawatts = Annotated[float, Meta(ge=-1e7, le=1e7)]
Price = Annotated[float, Meta(ge=-1e6, le=1e6)]
Factor = Annotated[float, Meta(ge=0, le=1000)]
Weight = Annotated[float, Meta(ge=-1e6, le=1e6)]
Cost = Annotated[float, Meta(ge=-1e12, le=1e12)]
Curvature = Annotated[float, Meta(ge=0, le=1e6)]
Efficiency = Annotated[float, Meta(ge=0.01, le=1)]
Risk = Literal["primary", "secondary", "none"]

PRIMARY = "primary"
CONTINGENCY = "contingency"
# The rules define these classes. Any other class must state the fields of `ReserveClass` below.
STANDARD_RESERVE_CLASSES = PRIMARY, CONTINGENCY
CLASS_DEFINING_FIELDS = "response_s", "price_max_voll", "deficit_voll"


class Block(Input, frozen=True, kw_only=True):
    price: Price
    mw: Megawatts


def total_mw(blocks: tuple[Block, ...]) -> float:
    return sum(block.mw for block in blocks)


class LossPoint(Input, frozen=True, kw_only=True):
    flow_mw: SignedMegawatts
    loss_mw: Megawatts


class Line(Input, frozen=True, kw_only=True):
    """Per unit on 100 MVA. A line has a loss curve if it is rated both ways, or gives its own.

    A positive phase shift lowers the forward flow. A negative resistance loses nothing, and a line
    to itself carries and loses nothing.
    """

    id: Name
    from_node: Name = field(name="from")
    to_node: Name = field(name="to")
    reactance_pu: Weight  # zero makes the two ends one bus (D.16.2.3)
    resistance_pu: Annotated[float, Meta(ge=-1000, le=1000)] = 0.0
    rating_mw: Megawatts | None = None  # None: unlimited
    reverse_rating_mw: Megawatts | None = None  # None: the forward rating
    fixed_loss_mw: Megawatts = 0.0
    phase_shift_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0
    loss_points: LossPoints | None = None  # None: the market's parameter
    # In place of the points worked out from the resistance; the fixed loss is added. Flows rise.
    # A curve with no negative flow is mirrored, and starts from no loss at no flow unless it says.
    loss_curve: Annotated[tuple[LossPoint, ...], Meta(max_length=201)] = ()

    def own_loss_points(self) -> list[tuple[float, float]]:
        """The (flow, loss) pairs of `loss_curve`, for both directions."""
        points = [(point.flow_mw, point.loss_mw) for point in self.loss_curve]
        if not points or points[0][0] < 0:
            return points
        mirrored = [(-flow, loss) for flow, loss in reversed(points) if flow]
        return mirrored + ([(0.0, 0.0)] if points[0][0] else []) + points


class DcLine(Input, frozen=True, kw_only=True):
    """Not in the rules: a link whose flow is chosen, as in a MATPOWER file.

    The flow is `min_mw` plus the cleared blocks. It leaves `from`, and arrives at `to` less
    `fixed_loss_mw + loss_share * flow`. Its id is among the lines'.
    """

    id: Name
    from_node: Name = field(name="from")
    to_node: Name = field(name="to")
    min_mw: SignedMegawatts = 0.0
    blocks: tuple[Block, ...]
    constant_cost: Cost = 0.0  # this and the next: as for a generator
    quadratic_cost: Curvature = 0.0
    fixed_loss_mw: SignedMegawatts = 0.0
    loss_share: Annotated[float, Meta(gt=-1, lt=1)] = 0.0


class Envelope(Input, frozen=True, kw_only=True):
    """D.17.2.5 to D.17.2.8: the reserve that a unit can give at each level of output."""

    low_load_mw: Megawatts
    low_reserve_mw: Megawatts
    medium_reserve_mw: Megawatts
    high_reserve_mw: Megawatts


class LoadReserveOffer(Input, frozen=True, kw_only=True):
    blocks: tuple[Block, ...]
    group: Name | None = None  # None: fully effective


class ReserveOffer(Input, frozen=True, kw_only=True):
    blocks: tuple[Block, ...]
    group: Name | None = None  # None: fully effective
    proportion: Factor | None = None  # None: neither D.17.2.3 nor D.19.2.2 applies
    generation_max_mw: Megawatts | None = None  # None: the capacity, else all energy offered
    envelope: Envelope | None = None


class RegulationOffer(Input, frozen=True, kw_only=True):
    blocks: tuple[Block, ...]
    min_mw: SignedMegawatts
    max_mw: Megawatts


class Unit(Input, frozen=True, kw_only=True):
    """One generating unit of a multi-unit facility. Proportions are relative to their sum."""

    node: Name
    proportion: Annotated[float, Meta(ge=0, le=1e6)]


class Generator(Input, frozen=True, kw_only=True):
    """A generation facility: at one `node`, or made of `units` (D.20.2).

    Output is the sum of the cleared `energy` blocks. They start from zero or, if it is negative,
    from `min_output_mw`; `constant_cost` ($/h) is the cost of running at that starting point.
    """

    id: Name
    node: Name | None = None
    energy: tuple[Block, ...]
    units: tuple[Unit, ...] = ()
    capacity_mw: Megawatts | None = None  # energy, regulation and any one class of reserve
    min_stable_load_mw: Megawatts = 0.0  # runs at this or above, or not at all
    min_output_mw: SignedMegawatts = 0.0  # never runs below this
    constant_cost: Cost = 0.0
    start_mw: SignedMegawatts | None = None  # None: the prior schedule, else no ramp limits
    prior_schedule_mw: SignedMegawatts | None = None  # None: the start
    ramp_up_mw_per_min: Megawatts | None = None  # None: unlimited
    ramp_down_mw_per_min: Megawatts | None = None
    risk: Risk = "primary"
    damping: bool = False
    reserve: dict[Name, ReserveOffer] = {}
    regulation: RegulationOffer | None = None
    quadratic_cost: Curvature = 0.0  # this times the square of the output is added to the cost
    # Whether it may always reach its minimum stable load, and may stop if it could ramp down to it.
    starts_and_stops: bool = False

    def clause(self, number: str) -> str:
        """The clause that does for this facility what the numbered one does for a generator."""
        return number

    def node_shares(self) -> dict[str, float]:
        """The share of the output that enters at each node, with all its units connected."""
        if self.node is not None:
            return {self.node: 1.0}
        total = sum(unit.proportion for unit in self.units)
        shares: dict[str, float] = {}
        for unit in self.units:
            if unit.proportion:
                shares[unit.node] = shares.get(unit.node, 0.0) + unit.proportion / total
        return shares


class Storage(Input, frozen=True, kw_only=True):
    """An energy storage facility. Its schedule is signed: negative while it charges.

    States of charge are shares of `energy_mwh`. Blocks have positive MW, and a charging block's
    price is the most that it will pay. A reserve offer has no proportion and no envelope, and its
    `generation_max_mw` (D.17.2.4A) defaults to all the discharge offered.
    """

    id: Name
    node: Name
    energy_mwh: Annotated[float, Meta(ge=1e-3, le=1e7)]
    state_of_charge: Share  # at the start of the period (D.12B)
    min_state_of_charge: Share = 0.0
    max_state_of_charge: Share = 1.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    charge: tuple[Block, ...]
    discharge: tuple[Block, ...]
    start_mw: SignedMegawatts | None = None  # this and the rest: as for a generator
    prior_schedule_mw: SignedMegawatts | None = None
    ramp_up_mw_per_min: Megawatts | None = None
    ramp_down_mw_per_min: Megawatts | None = None
    risk: Risk = "primary"
    reserve: dict[Name, ReserveOffer] = {}
    regulation: RegulationOffer | None = None

    @property
    def stored_mwh(self) -> float:
        """What it holds above its lower limit."""
        return max(self.state_of_charge - self.min_state_of_charge, 0.0) * self.energy_mwh

    @property
    def room_mwh(self) -> float:
        """What it can take in below its upper limit."""
        return max(self.max_state_of_charge - self.state_of_charge, 0.0) * self.energy_mwh

    def state_after(self, mw: float, hours: float = PERIOD_HOURS) -> float:
        """D.25.1.14: the state of charge after running at a signed schedule, limits aside."""
        drawn_mw = mw / self.discharge_efficiency if mw > 0 else mw * self.charge_efficiency
        return self.state_of_charge - drawn_mw * hours / self.energy_mwh

    def as_generator(self) -> "StorageOffer":
        """One rising stack from full charge to full discharge: charging less is supply too."""
        return StorageOffer(
            id=self.id,
            node=self.node,
            energy=(*self.charge, *self.discharge),
            min_output_mw=-total_mw(self.charge),
            constant_cost=-sum(block.price * block.mw for block in self.charge),
            start_mw=self.start_mw,
            prior_schedule_mw=self.prior_schedule_mw,
            ramp_up_mw_per_min=self.ramp_up_mw_per_min,
            ramp_down_mw_per_min=self.ramp_down_mw_per_min,
            risk=self.risk,
            reserve=self.reserve,
            regulation=self.regulation,
            storage=self,
        )


STORAGE_CLAUSES = {
    "D.17.1.1": "D.17.1.1A",
    "D.17.2.4": "D.17.2.4A",
    "D.18.1.3": "D.18.1.6",
    "D.18.1.4": "D.18.1.7",
}


class StorageOffer(Generator, frozen=True, kw_only=True):
    """A storage facility in a generator's shape, for the rules that the two share."""

    storage: Storage

    def clause(self, number: str) -> str:
        return STORAGE_CLAUSES.get(number, number)


class Load(Input, frozen=True, kw_only=True):
    """A load facility: at one `node`, or spread over `nodes` in relative proportions (D.15.3)."""

    id: Name
    node: Name | None = None
    nodes: dict[Name, Positive] = {}
    bid: tuple[Block, ...] = ()
    total_load_mw: Megawatts | None = None  # None: the quantity bid
    start_mw: Megawatts | None = None  # the previous reference withdrawal; None: no ramp limits
    ramp_up_mw_per_min: Megawatts | None = None
    ramp_down_mw_per_min: Megawatts | None = None
    zone: Name | None = None
    reserve: dict[Name, LoadReserveOffer] = {}

    def node_shares(self) -> dict[str, float]:
        """The share of the bid that lies at each node."""
        if self.node is not None:
            return {self.node: 1.0}
        total = sum(self.nodes[node] for node in sorted(self.nodes))
        return {node: proportion / total for node, proportion in self.nodes.items()}


class Intertie(Input, frozen=True, kw_only=True):
    """Trade with a neighbouring system. The limits are on the net flow."""

    id: Name
    node: Name
    import_offer: tuple[Block, ...] = ()
    export_bid: tuple[Block, ...] = ()
    import_limit_mw: Megawatts | None = None
    export_limit_mw: Megawatts | None = None
    # As for a generator, on the cleared import. With no import offer they do nothing.
    start_mw: SignedMegawatts | None = None
    prior_schedule_mw: SignedMegawatts | None = None
    ramp_up_mw_per_min: Megawatts | None = None
    ramp_down_mw_per_min: Megawatts | None = None


class SettlementFacility(Input, frozen=True, kw_only=True):
    """A facility that is priced but not dispatched. With no node it is a pseudo one (D.24.1.3)."""

    id: Name
    node: Name | None = None


class ReserveClass(Input, frozen=True, kw_only=True):
    """The last five fields default to the market's parameters for primary and contingency reserve.

    Any other class must state its response time, price limit and deficit penalties.
    """

    minimum_risk_mw: Megawatts = 0.0
    risk_adjustment: Factor = 1.0
    load_response: Share = 0.0
    gt_damping: Share = 0.0
    load_share_max: Factor | None = None
    response_s: Positive | None = None
    price_max_voll: Multiple | None = None
    deficit_voll: Tranches | None = None
    first_tranche_share: Share | None = None  # other classes: no first tranche
    low_load_switch: bool | None = None  # D.17.2.8; other classes: off


class ClassRules(Struct, frozen=True, kw_only=True):
    """A reserve class's constants, with defaults filled in and money in $/MWh."""

    response_s: float
    price_max: float  # under the case's price cap, if any
    deficit_penalties: tuple[float, ...]
    first_tranche_share: float
    low_load_switch: bool


class EffectivenessBlock(Input, frozen=True, kw_only=True):
    effectiveness: Factor
    mw: Megawatts


class ReserveGroup(Input, frozen=True, kw_only=True):
    id: Name
    reserve_class: Name = field(name="class")
    blocks: tuple[EffectivenessBlock, ...]


class RegulationRequirement(Input, frozen=True, kw_only=True):
    requirement_mw: Megawatts
    minimum_mw: Megawatts = 0.0


class RiskGroup(Input, frozen=True, kw_only=True):
    id: Name
    generators: tuple[Name, ...]
    reserve_classes: tuple[Name, ...] = ()  # those that must cover it; none: every class

    def is_covered_by(self, reserve_class: str) -> bool:
        return not self.reserve_classes or reserve_class in self.reserve_classes


class LoadZone(Input, frozen=True, kw_only=True):
    """D.17.3.6. A zone that loads name but the case does not list has no limit."""

    id: Name
    response_max_mw: Megawatts


class SecurityConstraint(Input, frozen=True, kw_only=True):
    """D.20.1: a floor on a weighted sum of line flows, net injections and outputs."""

    id: Name
    at_least_mw: SignedMegawatts
    lines: dict[Name, Weight] = {}
    nodes: dict[Name, Weight] = {}
    generators: dict[Name, Weight] = {}


class Case(Input, frozen=True, kw_only=True):
    """Generators, storage, loads, interties and settlement facilities share one set of ids.

    Risk groups and security constraints may name storage among their `generators`.
    """

    format: Literal[1]
    nodes: tuple[Name, ...]
    lines: tuple[Line, ...] = ()
    load_mw: dict[Name, SignedMegawatts]  # the forecast, curtailable load included
    generators: tuple[Generator, ...]
    loads: tuple[Load, ...] = ()
    interties: tuple[Intertie, ...] = ()
    import_limit_mw: Megawatts | None = None  # net, over all interties
    export_limit_mw: Megawatts | None = None
    settlement_facilities: tuple[SettlementFacility, ...] = ()
    reserve_classes: dict[Name, ReserveClass] = {}
    reserve_groups: tuple[ReserveGroup, ...] = ()
    regulation: RegulationRequirement | None = None
    risk_groups: tuple[RiskGroup, ...] = ()
    load_zones: tuple[LoadZone, ...] = ()
    load_response_max_mw: Megawatts | None = None  # D.17.4.1
    security_constraints: tuple[SecurityConstraint, ...] = ()
    relax_line_limits: bool = False  # the re-run of D.16.4
    regulated_contracts_mwh: Megawatts = 0.0  # L.4.1: left out of the NRQ
    price_cap: Positive | None = None
    parameters: Parameters = Parameters()
    storage: tuple[Storage, ...] = ()
    dc_lines: tuple[DcLine, ...] = ()

    def suppliers(self) -> tuple[Generator, ...]:
        """The generators, then the storage facilities in their shape."""
        return (*self.generators, *(storage.as_generator() for storage in self.storage))

    def class_rules(self, name: str) -> ClassRules:
        """The constants of one of this case's reserve classes."""
        stated = asdict(self.reserve_classes[name])
        given = {key: value for key, value in stated.items() if value is not None}
        merged = replace(_usual_class(name, self.parameters), **given)
        if not (merged.response_s and merged.price_max_voll and merged.deficit_voll):
            raise ValueError(f"class {name} needs response_s, price_max_voll and deficit_voll")
        voll = self.parameters.voll
        cap_ratio = self.parameters.price_limits(self.price_cap).cap_ratio
        return ClassRules(
            response_s=merged.response_s,
            price_max=cap_ratio * merged.price_max_voll * voll,
            deficit_penalties=tuple(multiple * voll for multiple in merged.deficit_voll),
            first_tranche_share=merged.first_tranche_share or 0.0,
            low_load_switch=bool(merged.low_load_switch),
        )


def _usual_class(name: str, parameters: Parameters) -> ReserveClass:
    if name == PRIMARY:
        return ReserveClass(
            response_s=parameters.primary_response_s,
            price_max_voll=parameters.primary_price_max_voll,
            deficit_voll=parameters.primary_deficit_voll,
            first_tranche_share=parameters.primary_first_tranche_share,
            low_load_switch=True,
        )
    if name == CONTINGENCY:
        return ReserveClass(
            response_s=parameters.contingency_response_s,
            price_max_voll=parameters.contingency_price_max_voll,
            deficit_voll=parameters.contingency_deficit_voll,
            first_tranche_share=parameters.contingency_first_tranche_share,
        )
    return ReserveClass()
