"""Events in which the power system operator (PSO) tells the market about the system.

They cover forecasts, measurements, outages, constraints and dispatch instructions, and follow
sections 6 to 8 of Chapter 6.
"""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from openswem.engine.case import SecurityConstraint
from openswem.market.events.base import Body, PeriodSeries, Reference, Spanning, references_to
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.records import Megawatts, Name, PeriodNumber, Share, SignedMegawatts, Text


class LoadForecastIssued(Body, frozen=True, kw_only=True):
    """The forecast of system load and solar output, for consecutive periods of one day.

    The market serves the load less the solar output. Demand by region or by node gives the
    proportions in which that is spread over the network, in place of the participation factors. If
    both are left out, the last such proportions remain in force.
    """

    channel = "pso"
    trading_date: date
    # A value for each period, before solar output is subtracted.
    load_mw: Annotated[tuple[Megawatts, ...], Meta(min_length=1, max_length=48)]
    # As many values as `load_mw`. If it is left out, the last solar forecast remains in force.
    solar_mw: tuple[Megawatts, ...] = ()
    first_period: PeriodNumber = 1  # The period of the first value.
    region_demand_mw: dict[Name, tuple[Megawatts, ...]] = {}  # By region, net of solar.
    node_demand_mw: dict[Name, tuple[Megawatts, ...]] = {}  # By node, net of solar.

    def references(self) -> list[Reference]:
        return references_to("node", self.node_demand_mw)

    def errors(self) -> Iterator[str]:
        for name, values in (*self.region_demand_mw.items(), *self.node_demand_mw.items()):
            if len(values) != len(self.load_mw):
                yield f"the demand of {name} needs as many values as load_mw"
        if self.first_period + len(self.load_mw) - 1 > PERIODS_PER_DAY:
            yield "load_mw: the list runs past period 48"
        if self.solar_mw and len(self.solar_mw) != len(self.load_mw):
            yield "solar_mw: needs as many values as load_mw"
        if any(solar > load for load, solar in zip(self.load_mw, self.solar_mw, strict=False)):
            yield "solar_mw: must not be above load_mw"


class AvailabilityDeclared(PeriodSeries, frozen=True, kw_only=True):
    """The most MW that each facility can deliver in each period, as weather or a derating allows.

    The names in `series` are facilities. Whatever one has offered beyond its availability is left
    out of the period's run.
    """

    channel = "pso"

    def references(self) -> list[Reference]:
        return references_to("facility", self.series)


class RequirementsForecast(PeriodSeries, frozen=True, kw_only=True):
    """Requirements in MW for particular periods, which replace the standing ones.

    A name in `series` is either `regulation`, or a class of reserve, whose minimum risk it sets.
    """

    channel = "pso"


class ShortfallForecast(Body, frozen=True, kw_only=True):
    """The load that the PSO expects to shed in a period (7.2.3)."""

    channel = "pso"
    period: Period
    shed_mw: dict[Name, Megawatts]  # By node. An empty object withdraws the forecast.

    def references(self) -> list[Reference]:
        return references_to("node", self.shed_mw)


class OutputMeasured(Body, frozen=True, kw_only=True):
    """Measurements of facilities, taken at the time when the event arrives.

    They set the initial outputs and states of charge (D.12B) of the next runs.
    """

    channel = "pso"
    # Output by facility. It is negative for storage that is charging.
    mw: dict[Name, SignedMegawatts] = {}
    # By storage facility, as a share of its energy capacity.
    state_of_charge: dict[Name, Share] = {}

    def references(self) -> list[Reference]:
        return references_to("facility", (*self.mw, *self.state_of_charge))


class UnitStatusChanged(Spanning, frozen=True, kw_only=True):
    """A facility's outage, its return to service, or its loss of synchronisation.

    A facility on outage is not dispatched, and one that is not synchronised cannot regulate
    (5.4.2). A forced outage counts as a trip in the period before `first`, since `first` is the
    first period that is scheduled without the facility.
    """

    channel = "pso"
    facility: Name
    status: Literal["in_service", "not_synchronised", "planned_outage", "forced_outage"]
    # If true, this notice does not end an outage that was declared earlier.
    keeps_outage: bool = False

    @property
    def yields_to_outage(self) -> bool:
        return self.keeps_outage and not self.is_outage

    @property
    def is_outage(self) -> bool:
        return self.status.endswith("outage")

    @property
    def is_return(self) -> bool:
        return self.last is None and self.status in ("in_service", "not_synchronised")

    @property
    def is_planned(self) -> bool:
        return self.status == "planned_outage"

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class LineStatusChanged(Spanning, frozen=True, kw_only=True):
    """A line's outage, its return to service, or a temporary rating."""

    channel = "pso"
    line: Name  # The id of an AC or a DC line.
    in_service: bool
    rating_mw: Megawatts | None = None  # Its rating in both directions. Null: its standing rating.
    # If true, this notice only limits the line. An outage that was declared earlier still applies,
    # and so does the lowest of such limits.
    keeps_outage: bool = False

    @property
    def yields_to_outage(self) -> bool:
        return self.keeps_outage and not self.is_outage

    @property
    def is_outage(self) -> bool:
        return not self.in_service

    @property
    def is_return(self) -> bool:
        return self.last is None and self.in_service

    @property
    def is_planned(self) -> bool:
        return not self.in_service or self.rating_mw is not None

    def references(self) -> list[Reference]:
        return [("line", self.line)]


class SecurityConstraintSet(Spanning, frozen=True, kw_only=True):
    """Applies or lifts a generic security constraint (2.1.4)."""

    channel = "pso"
    constraint: SecurityConstraint  # It replaces any earlier constraint with the same id.
    active: bool = True  # False lifts the constraint.

    def references(self) -> list[Reference]:
        return [
            *references_to("line", self.constraint.lines),
            *references_to("node", self.constraint.nodes),
            *references_to("facility", self.constraint.generators),
        ]

    def errors(self) -> Iterator[str]:
        yield from Spanning.errors(self)
        if not self.references():
            yield "constraint: it needs a weight for at least one line, node or generator"


class RiskGroupSet(Spanning, frozen=True, kw_only=True):
    """Declares a group of units that can trip together.

    The group counts only while the parameter `multi_unit_risk` is true.
    """

    channel = "pso"
    group: Name  # Its id, which must not be that of a facility.
    # 1: co-dependent units; 2: a shared connection; 3: a shared gas supply.
    risk_type: Literal[1, 2, 3]
    members: Annotated[tuple[Name, ...], Meta(min_length=2)]  # Generators or storage facilities.
    # For types 2 and 3, the probability of a trip in a period. Null: the minimum.
    failure_probability: Decimal | None = None
    # For type 2, the account that pays for reserve in place of the members.
    bearer: Name | None = None
    active: bool = True  # False dissolves the group.

    def references(self) -> list[Reference]:
        bearers = [self.bearer] if self.bearer else []
        return [*references_to("facility", self.members), *references_to("account", bearers)]

    def errors(self) -> Iterator[str]:
        yield from Spanning.errors(self)
        if len(set(self.members)) < len(self.members):
            yield "members: a facility is named twice"
        if self.failure_probability is not None and not 0 <= self.failure_probability <= 1:
            yield "failure_probability: must be from 0 to 1"
        if self.bearer and self.risk_type != 2:
            yield "bearer: only a type 2 group has a bearer"


class ExportScheduled(Spanning, frozen=True, kw_only=True):
    """Energy to export over an intertie. It is bid at the price of fixed load."""

    channel = "pso"
    facility: Name  # The intertie's import facility.
    mw: Megawatts  # 0 cancels the export.

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class AboutFacility(Body, frozen=True, kw_only=True):
    """A report from the PSO about one facility in one period."""

    channel = "pso"
    period: Period
    facility: Name

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class DispatchInstructed(AboutFacility, frozen=True, kw_only=True):
    """An instruction that overrides a facility's schedule, or replaces a missing one.

    See 8.1.2 and 10.3.3. Each quantity must be within the facility's capability.
    """

    # Negative for charging or for an export. Null: not instructed.
    energy_mw: SignedMegawatts | None = None
    reserve_mw: dict[Name, Megawatts] = {}  # By class of reserve.
    regulation_mw: Megawatts | None = None
    curtailed_mw: Megawatts | None = None  # For a load.
    withdrawn: bool = False  # True withdraws the facility's instructions for the period.

    def errors(self) -> Iterator[str]:
        stated = self.energy_mw, self.regulation_mw, self.curtailed_mw, *self.reserve_mw.values()
        if self.withdrawn and any(mw is not None for mw in stated):
            yield "withdrawn: a withdrawal must not state any quantity"


class NonProvisionReported(AboutFacility, frozen=True, kw_only=True):
    """A service that was scheduled but not provided, and so is not paid for (10.3.4, 10.3.6)."""

    service: Literal["reserve", "regulation", "curtailment"]
    withdrawn: bool = False  # True withdraws an earlier report.


class LineFlowsReported(Body, frozen=True, kw_only=True):
    """The PSO's report on a period in which a line limit was violated (9.3.2D)."""

    channel = "pso"
    period: Period
    load_shed: bool  # Whether any load was actually shed.
    max_flow_mw: dict[Name, Megawatts] = {}  # The highest flow that each line actually carried.

    def references(self) -> list[Reference]:
        return references_to("line", self.max_flow_mw)


class SystemStatusDeclared(Spanning, frozen=True, kw_only=True):
    """An abnormal condition of the system, which the market publishes as an advisory (9.3.2.1)."""

    channel = "pso"
    text: Text  # The text of the advisory.
    operating_state: Literal["normal", "high_risk", "emergency"] = "normal"
    # The products that are short. In a high-risk or emergency state, they can excuse an offer that
    # is changed after gate closure (10.4.1.1f).
    shortfalls: tuple[Literal["energy", "reserve", "regulation"], ...] = ()
