"""What the power system operator tells the market (Chapter 6, sections 6 to 8)."""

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
    """System load and solar output for consecutive periods. The market serves the difference.

    With no `solar_mw`, the last solar forecast stands. Demand by region or by node gives the
    proportions in which the load is spread, in place of the participation factors. With neither,
    the last such proportions stand.
    """

    channel = "pso"
    trading_date: date
    load_mw: Annotated[tuple[Megawatts, ...], Meta(min_length=1, max_length=48)]
    solar_mw: tuple[Megawatts, ...] = ()
    first_period: PeriodNumber = 1
    region_demand_mw: dict[Name, tuple[Megawatts, ...]] = {}  # net of solar
    node_demand_mw: dict[Name, tuple[Megawatts, ...]] = {}  # net of solar

    def references(self) -> list[Reference]:
        return references_to("node", self.node_demand_mw)

    def errors(self) -> Iterator[str]:
        for name, values in (*self.region_demand_mw.items(), *self.node_demand_mw.items()):
            if len(values) != len(self.load_mw):
                yield f"the demand of {name} needs as many values as load_mw"
        if self.first_period + len(self.load_mw) - 1 > PERIODS_PER_DAY:
            yield "load_mw: runs past period 48"
        if self.solar_mw and len(self.solar_mw) != len(self.load_mw):
            yield "solar_mw: needs as many values as load_mw"
        if any(solar > load for load, solar in zip(self.load_mw, self.solar_mw, strict=False)):
            yield "solar_mw: above load_mw"


class AvailabilityDeclared(PeriodSeries, frozen=True, kw_only=True):
    """The most MW that each facility can give, by period, as the weather or a derating allows.

    Whatever it has offered beyond that is left out of the period's run.
    """

    channel = "pso"

    def references(self) -> list[Reference]:
        return references_to("facility", self.series)


class RequirementsForecast(PeriodSeries, frozen=True, kw_only=True):
    """MW required by period: of `regulation`, or as the minimum risk of a class of reserve."""

    channel = "pso"


class ShortfallForecast(Body, frozen=True, kw_only=True):
    """Load that the PSO expects to shed, by node (7.2.3). An empty list takes it back."""

    channel = "pso"
    period: Period
    shed_mw: dict[Name, Megawatts]

    def references(self) -> list[Reference]:
        return references_to("node", self.shed_mw)


class OutputMeasured(Body, frozen=True, kw_only=True):
    """Facilities' output now and, for storage, the share of its capacity that it holds (D.12B)."""

    channel = "pso"
    mw: dict[Name, SignedMegawatts] = {}
    state_of_charge: dict[Name, Share] = {}

    def references(self) -> list[Reference]:
        return references_to("facility", (*self.mw, *self.state_of_charge))


class UnitStatusChanged(Spanning, frozen=True, kw_only=True):
    """A facility on outage is not dispatched. One not synchronised cannot regulate (5.4.2).

    A forced outage is a trip in the period before `first`, the first that is scheduled without it.
    """

    channel = "pso"
    facility: Name
    status: Literal["in_service", "not_synchronised", "planned_outage", "forced_outage"]
    keeps_outage: bool = False  # an outage that was declared earlier still holds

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
    """A line out of service, or in service at its standing rating or at another."""

    channel = "pso"
    line: Name
    in_service: bool
    rating_mw: Megawatts | None = None
    # It only limits the line: an outage that was declared earlier still holds, and so does the
    # lowest of such limits.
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
    """A generic constraint (2.1.4), applied or, when `active` is false, lifted."""

    channel = "pso"
    constraint: SecurityConstraint
    active: bool = True

    def references(self) -> list[Reference]:
        return [
            *references_to("line", self.constraint.lines),
            *references_to("node", self.constraint.nodes),
            *references_to("facility", self.constraint.generators),
        ]

    def errors(self) -> Iterator[str]:
        yield from Spanning.errors(self)
        if not self.references():
            yield "constraint: weighs no line, node or generator"


class RiskGroupSet(Spanning, frozen=True, kw_only=True):
    """Units that can trip together. It counts only while the `multi_unit_risk` parameter is on."""

    channel = "pso"
    group: Name
    # 1: co-dependent units; 2: a shared connection; 3: a shared gas supply.
    risk_type: Literal[1, 2, 3]
    members: Annotated[tuple[Name, ...], Meta(min_length=2)]
    failure_probability: Decimal | None = None  # types 2 and 3; None: the minimum
    bearer: Name | None = None  # type 2: the account that pays in place of the members
    active: bool = True

    def references(self) -> list[Reference]:
        bearers = [self.bearer] if self.bearer else []
        return [*references_to("facility", self.members), *references_to("account", bearers)]

    def errors(self) -> Iterator[str]:
        yield from Spanning.errors(self)
        if len(set(self.members)) < len(self.members):
            yield "members: one is named twice"
        if self.failure_probability is not None and not 0 <= self.failure_probability <= 1:
            yield "failure_probability: must be from 0 to 1"
        if self.bearer and self.risk_type != 2:
            yield "bearer: only a type 2 group has one"


class ExportScheduled(Spanning, frozen=True, kw_only=True):
    """Energy to send out over the intertie of an import facility, bid like fixed load."""

    channel = "pso"
    facility: Name
    mw: Megawatts

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class AboutFacility(Body, frozen=True, kw_only=True):
    channel = "pso"
    period: Period
    facility: Name

    def references(self) -> list[Reference]:
        return [("facility", self.facility)]


class DispatchInstructed(AboutFacility, frozen=True, kw_only=True):
    """An instruction that overrides the schedule, or stands in for one (8.1.2, 10.3.3)."""

    energy_mw: SignedMegawatts | None = None
    reserve_mw: dict[Name, Megawatts] = {}
    regulation_mw: Megawatts | None = None
    curtailed_mw: Megawatts | None = None
    withdrawn: bool = False  # takes back the facility's instructions for the period

    def errors(self) -> Iterator[str]:
        stated = self.energy_mw, self.regulation_mw, self.curtailed_mw, *self.reserve_mw.values()
        if self.withdrawn and any(mw is not None for mw in stated):
            yield "withdrawn: a withdrawal instructs nothing"


class NonProvisionReported(AboutFacility, frozen=True, kw_only=True):
    """A service that was scheduled but not given, and so is not paid (10.3.4, 10.3.6)."""

    service: Literal["reserve", "regulation", "curtailment"]
    withdrawn: bool = False  # takes back an earlier report


class LineFlowsReported(Body, frozen=True, kw_only=True):
    """The answer to 9.3.2D: whether load was shed, and the most that each line carried."""

    channel = "pso"
    period: Period
    load_shed: bool
    max_flow_mw: dict[Name, Megawatts] = {}

    def references(self) -> list[Reference]:
        return references_to("line", self.max_flow_mw)


class SystemStatusDeclared(Spanning, frozen=True, kw_only=True):
    """An abnormal condition, which the market passes on as an advisory (9.3.2.1)."""

    channel = "pso"
    text: Text
    operating_state: Literal["normal", "high_risk", "emergency"] = "normal"
    shortfalls: tuple[Literal["energy", "reserve", "regulation"], ...] = ()
