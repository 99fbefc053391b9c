"""The engine's input: the offers, bids, load and network of one dispatch period.

A `Case` encoded as JSON is a case file. Prices are in $/MWh. The records are frozen, and their
dictionaries must be treated as read-only.
"""

from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct, field
from msgspec.structs import asdict, fields, replace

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
    """A price-quantity pair of an offer or bid."""

    price: Price
    mw: Megawatts


def total_mw(blocks: tuple[Block, ...]) -> float:
    return sum(block.mw for block in blocks)


class LossPoint(Input, frozen=True, kw_only=True):
    flow_mw: SignedMegawatts
    loss_mw: Megawatts


class Line(Input, frozen=True, kw_only=True):
    """An AC line, with impedances in per unit on a 100 MVA base.

    A line has a loss curve if it gives `rating_mw` or `loss_curve`. With neither, it has only its
    fixed loss. A positive phase shift lowers the forward flow. A negative resistance causes no
    loss, and a line from a node to itself has no flow and no loss.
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
    # Replaces the loss points computed from the resistance; the fixed loss is still added. Flows
    # must increase. A curve with no negative flow is mirrored, and passes through zero loss at zero
    # flow unless it has its own point there.
    loss_curve: Annotated[tuple[LossPoint, ...], Meta(max_length=201)] = ()

    def own_loss_points(self) -> list[tuple[float, float]]:
        """Return the (flow, loss) points of `loss_curve` in MW, for both directions of flow."""
        points = [(point.flow_mw, point.loss_mw) for point in self.loss_curve]
        if not points or points[0][0] < 0:
            return points
        mirrored = [(-flow, loss) for flow, loss in reversed(points) if flow]
        return mirrored + ([(0.0, 0.0)] if points[0][0] else []) + points


class DcLine(Input, frozen=True, kw_only=True):
    """A DC link whose flow is a decision variable, as in a MATPOWER file. The rules have none.

    The flow is `min_mw` plus the cleared blocks. It leaves `from`, and arrives at `to` less a loss
    of `fixed_loss_mw + loss_share * flow`. DC links and AC lines share one set of ids.
    """

    id: Name
    from_node: Name = field(name="from")
    to_node: Name = field(name="to")
    min_mw: SignedMegawatts = 0.0
    blocks: tuple[Block, ...]
    constant_cost: Cost = 0.0  # `constant_cost` and `quadratic_cost` are as for a generator
    quadratic_cost: Curvature = 0.0
    fixed_loss_mw: SignedMegawatts = 0.0
    loss_share: Annotated[float, Meta(gt=-1, lt=1)] = 0.0


class Envelope(Input, frozen=True, kw_only=True):
    """D.17.2.5 to D.17.2.8: the reserve that a unit can provide at each level of output."""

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
    """A generation facility in a case, with its offers for the period.

    Its output is the sum of its cleared `energy` blocks. The blocks start from zero, or from
    `min_output_mw` if that is negative.

    Attributes
    ----------
    id
        The facility's name, unique among all the facilities of the case.
    node
        The node that it is connected to. Give either this or `units`.
    energy
        The energy offer, as blocks with a `price` in $/MWh and a quantity `mw`.
    units
        For a multi-unit facility (D.20.2), each unit's `node` and `proportion` of the output.
    capacity_mw
        The limit on energy, regulation and any one class of reserve together.
    min_stable_load_mw
        The facility runs at this output or above, or not at all (D.15.1.3).
    min_output_mw
        The facility never runs below this output. It may be negative.
    constant_cost
        The cost in $/h with no block cleared. It counts whether or not the facility runs.
    start_mw
        The measured output before the period. It defaults to `prior_schedule_mw`. With neither, no
        ramp limit applies.
    prior_schedule_mw
        The previous period's schedule. It defaults to `start_mw`.
    ramp_up_mw_per_min, ramp_down_mw_per_min
        The ramp rates. None means no limit.
    risk
        `primary` if reserve must cover the loss of this facility, `secondary` if it trips along
        with any other, or `none` (D.17.1.1).
    damping
        Whether its output counts in the gas turbine damping term of the risk (D.17.1.1).
    reserve
        The reserve offers, by reserve class.
    regulation
        The regulation offer, if any.
    quadratic_cost
        The coefficient of the squared output in the cost, in $/h per MW squared.
    starts_and_stops
        If true, the facility can always ramp up to its minimum stable load, and can stop whenever
        it could ramp down to that load.

    Examples
    --------
    >>> import msgspec
    >>> offer = {"id": "G1", "node": "A", "energy": [{"price": 20, "mw": 100}]}
    >>> generator = msgspec.convert(offer, swem.Generator)
    >>> generator.energy[0].price, generator.node_shares()
    (20.0, {'A': 1.0})
    """

    id: Name
    node: Name | None = None
    energy: tuple[Block, ...]
    units: tuple[Unit, ...] = ()
    capacity_mw: Megawatts | None = None
    min_stable_load_mw: Megawatts = 0.0
    min_output_mw: SignedMegawatts = 0.0
    constant_cost: Cost = 0.0
    start_mw: SignedMegawatts | None = None
    prior_schedule_mw: SignedMegawatts | None = None
    ramp_up_mw_per_min: Megawatts | None = None
    ramp_down_mw_per_min: Megawatts | None = None
    risk: Risk = "primary"
    damping: bool = False
    reserve: dict[Name, ReserveOffer] = {}
    regulation: RegulationOffer | None = None
    quadratic_cost: Curvature = 0.0
    starts_and_stops: bool = False

    def clause(self, number: str) -> str:
        """Return the number of the clause that applies to this facility.

        Parameters
        ----------
        number
            The clause for a generator, such as `D.17.2.4`.

        Returns
        -------
        str
            The same number for a generator, or the equivalent clause for a storage facility.
        """
        return number

    def node_shares(self) -> dict[str, float]:
        """Return the share of the output that enters the network at each node.

        Returns
        -------
        dict
            Shares that sum to 1, by node, with all the units taken as connected.
        """
        if self.node is not None:
            return {self.node: 1.0}
        total = sum(unit.proportion for unit in self.units)
        shares: dict[str, float] = {}
        for unit in self.units:
            if unit.proportion:
                shares[unit.node] = shares.get(unit.node, 0.0) + unit.proportion / total
        return shares


class Storage(Input, frozen=True, kw_only=True):
    """An energy storage facility. Its schedule is signed, and is negative while it charges.

    States of charge are shares of `energy_mwh`. All blocks have positive MW, and a charging block's
    price is the most that the facility will pay. A reserve offer has no proportion and no envelope,
    and its `generation_max_mw` (D.17.2.4A) defaults to all the discharge offered.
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
    start_mw: SignedMegawatts | None = None  # this and the remaining fields are as for a generator
    prior_schedule_mw: SignedMegawatts | None = None
    ramp_up_mw_per_min: Megawatts | None = None
    ramp_down_mw_per_min: Megawatts | None = None
    risk: Risk = "primary"
    reserve: dict[Name, ReserveOffer] = {}
    regulation: RegulationOffer | None = None

    @property
    def stored_mwh(self) -> float:
        """The energy stored above the minimum state of charge."""
        return max(self.state_of_charge - self.min_state_of_charge, 0.0) * self.energy_mwh

    @property
    def room_mwh(self) -> float:
        """The energy that can be added before the maximum state of charge is reached."""
        return max(self.max_state_of_charge - self.state_of_charge, 0.0) * self.energy_mwh

    def state_after(self, mw: float, hours: float = PERIOD_HOURS) -> float:
        """D.25.1.14: return the state of charge after `hours` at `mw`, ignoring its limits."""
        drawn_mw = mw / self.discharge_efficiency if mw > 0 else mw * self.charge_efficiency
        return self.state_of_charge - drawn_mw * hours / self.energy_mwh

    def as_generator(self) -> "StorageOffer":
        """Return the facility as one supply curve that runs from full charge to full discharge.

        Charging less is equivalent to supplying more, so the charging blocks come first.
        """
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
    """A storage facility represented as a generator, for the constraints that the two share."""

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
        """Return the share of the bid that lies at each node."""
        if self.node is not None:
            return {self.node: 1.0}
        total = sum(self.nodes[node] for node in sorted(self.nodes))
        return {node: proportion / total for node, proportion in self.nodes.items()}


class Intertie(Input, frozen=True, kw_only=True):
    """A connection to a neighbouring system. Its import and export limits are on the net flow."""

    id: Name
    node: Name
    import_offer: tuple[Block, ...] = ()
    export_bid: tuple[Block, ...] = ()
    import_limit_mw: Megawatts | None = None
    export_limit_mw: Megawatts | None = None
    # Ramp limits on the cleared import, as for a generator. They are ignored with no import offer.
    start_mw: SignedMegawatts | None = None
    prior_schedule_mw: SignedMegawatts | None = None
    ramp_up_mw_per_min: Megawatts | None = None
    ramp_down_mw_per_min: Megawatts | None = None


class SettlementFacility(Input, frozen=True, kw_only=True):
    """A facility that is priced but not dispatched.

    With no node it is a pseudo facility, whose price is the generation-weighted mean of the market
    energy prices (D.24.1.3).
    """

    id: Name
    node: Name | None = None


class ReserveClass(Input, frozen=True, kw_only=True):
    """A class of reserve, and the terms of its requirement (D.17.1).

    For primary and contingency reserve, the last five fields default to the market's parameters.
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
    """The constants of one reserve class in a case, with the defaults filled in.

    Attributes
    ----------
    response_s
        The time within which the reserve must respond, in seconds.
    price_max
        The upper limit on its price in $/MWh, scaled down if the case has a price cap.
    deficit_penalties
        The penalty for each of the three tranches of a reserve deficit, in $/MWh (D.21.3).
    first_tranche_share
        The size of the first tranche, as a share of the risk (D.21.3.1).
    low_load_switch
        Whether a unit below its low load is barred from providing this reserve (D.17.2.8).

    Examples
    --------
    >>> import msgspec
    >>> fields = {"format": 1, "nodes": ["A"], "load_mw": {}, "generators": []}
    >>> case = msgspec.convert(fields | {"reserve_classes": {"primary": {}}}, swem.Case)
    >>> case.class_rules("primary").price_max  # 0.85 times the value of lost load, $5,000
    4250.0
    """

    response_s: float
    price_max: float
    deficit_penalties: tuple[float, ...]
    first_tranche_share: float
    low_load_switch: bool


class EffectivenessBlock(Input, frozen=True, kw_only=True):
    effectiveness: Factor
    mw: Megawatts


class ReserveGroup(Input, frozen=True, kw_only=True):
    """A reserve provider group, whose reserve is discounted by its effectiveness (D.17.3)."""

    id: Name
    reserve_class: Name = field(name="class")
    blocks: tuple[EffectivenessBlock, ...]


class RegulationRequirement(Input, frozen=True, kw_only=True):
    requirement_mw: Megawatts
    minimum_mw: Megawatts = 0.0


class RiskGroup(Input, frozen=True, kw_only=True):
    """Generators that could trip together, and so count as one contingency (D.17.1.1)."""

    id: Name
    generators: tuple[Name, ...]
    reserve_classes: tuple[Name, ...] = ()  # the classes that must cover it; empty means all

    def is_covered_by(self, reserve_class: str) -> bool:
        return not self.reserve_classes or reserve_class in self.reserve_classes


class LoadZone(Input, frozen=True, kw_only=True):
    """A limit on load response in a zone (D.17.3.6). A zone that is not listed has no limit."""

    id: Name
    response_max_mw: Megawatts


class SecurityConstraint(Input, frozen=True, kw_only=True):
    """D.20.1: a lower limit on a weighted sum of line flows, net injections and outputs."""

    id: Name
    at_least_mw: SignedMegawatts
    lines: dict[Name, Weight] = {}
    nodes: dict[Name, Weight] = {}
    generators: dict[Name, Weight] = {}


class Case(Input, frozen=True, kw_only=True):
    """Everything that the engine needs to clear one dispatch period.

    Read a case from a file with `swem.read_case`, or build one from plain values with
    `msgspec.convert`. Generators, storage, loads, interties, settlement facilities and risk groups
    share one set of ids. Risk groups and security constraints may name storage among their
    `generators`.

    Attributes
    ----------
    format
        The version of the case format, which is 1.
    nodes
        The names of the network's nodes.
    lines
        The AC lines.
    load_mw
        The load forecast by node, including curtailable load.
    generators
        The generation facilities, with their offers.
    loads
        The load facilities, with their energy bids and reserve offers.
    interties
        The connections to neighbouring systems, with their import offers and export bids.
    import_limit_mw, export_limit_mw
        The limits on the net flow over all interties. None means no limit.
    settlement_facilities
        The facilities that are priced but not dispatched.
    reserve_classes
        The classes of reserve to procure, by name.
    reserve_groups
        The reserve provider groups, with their effectiveness.
    regulation
        The regulation requirement, if there is one.
    risk_groups
        The groups of generators that could trip together.
    load_zones
        The limits on curtailment plus load reserve in each zone (D.17.3.6).
    load_response_max_mw
        The same limit for the whole system (D.17.4.1).
    security_constraints
        The generic security constraints (D.20.1).
    relax_line_limits
        Whether to relax the line ratings, as in the re-run of D.16.4.
    regulated_contracts_mwh
        The load under regulated contracts, which the load curtailment price leaves out (L.4.1).
    price_cap
        The temporary price cap in $/MWh, if it is in force.
    parameters
        The market's price limits, penalties and other constants.
    storage
        The energy storage facilities, with their offers.
    dc_lines
        The DC links.

    Examples
    --------
    >>> import msgspec
    >>> g1 = {"id": "G1", "node": "A", "energy": [{"price": 20, "mw": 100}]}
    >>> fields = {"format": 1, "nodes": ["A"], "load_mw": {"A": 60}, "generators": [g1]}
    >>> case = msgspec.convert(fields, swem.Case)
    >>> swem.clear(case).energy_mw
    {'G1': 60.0}
    """

    format: Literal[1]
    nodes: tuple[Name, ...]
    lines: tuple[Line, ...] = ()
    load_mw: dict[Name, SignedMegawatts]
    generators: tuple[Generator, ...]
    loads: tuple[Load, ...] = ()
    interties: tuple[Intertie, ...] = ()
    import_limit_mw: Megawatts | None = None
    export_limit_mw: Megawatts | None = None
    settlement_facilities: tuple[SettlementFacility, ...] = ()
    reserve_classes: dict[Name, ReserveClass] = {}
    reserve_groups: tuple[ReserveGroup, ...] = ()
    regulation: RegulationRequirement | None = None
    risk_groups: tuple[RiskGroup, ...] = ()
    load_zones: tuple[LoadZone, ...] = ()
    load_response_max_mw: Megawatts | None = None
    security_constraints: tuple[SecurityConstraint, ...] = ()
    relax_line_limits: bool = False
    regulated_contracts_mwh: Megawatts = 0.0
    price_cap: Positive | None = None
    parameters: Parameters = Parameters()
    storage: tuple[Storage, ...] = ()
    dc_lines: tuple[DcLine, ...] = ()

    def suppliers(self) -> tuple[Generator, ...]:
        """Return the generators, followed by the storage facilities represented as generators.

        Returns
        -------
        tuple of Generator
            A storage facility's blocks run from full charge to full discharge.
        """
        return (*self.generators, *(storage.as_generator() for storage in self.storage))

    def class_rules(self, name: str) -> ClassRules:
        """Return the constants of one of this case's reserve classes.

        Parameters
        ----------
        name
            A key of `reserve_classes`.

        Returns
        -------
        ClassRules
            The class's own values, with the market's parameters as defaults.

        Raises
        ------
        ValueError
            If a class other than primary or contingency lacks a value that has no default.
        """
        stated = asdict(self.reserve_classes[name])
        given = {key: value for key, value in stated.items() if value is not None}
        merged = replace(_default_class(name, self.parameters), **given)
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


# The fields of a case that are lists of records with an `id`. Each such list is limited in length,
# checked for duplicate ids and sorted before the solve.
ID_LISTS = tuple(
    each.name
    for each in fields(Case)
    if any("id" in getattr(item, "__struct_fields__", ()) for item in get_args(each.type))
)


def _default_class(name: str, parameters: Parameters) -> ReserveClass:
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
