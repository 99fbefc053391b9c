"""The power system as the PSO has described it: forecasts, measurements, outages and
constraints.
"""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from operator import attrgetter
from typing import TypeVar

import msgspec

from openswem.market.events.base import Spanning
from openswem.market.events.pso import (
    DispatchInstructed,
    ExportScheduled,
    LineStatusChanged,
    LoadForecastIssued,
    RiskGroupSet,
    SecurityConstraintSet,
    UnitStatusChanged,
)
from openswem.market.periods import Period

S = TypeVar("S", bound=Spanning)
SystemSpan = (
    UnitStatusChanged | LineStatusChanged | SecurityConstraintSet | RiskGroupSet | ExportScheduled
)
SHORTFALL_HORIZON = timedelta(hours=2)  # 7.2.3
_TIME = attrgetter("at")


def notice_in_force(spans: Sequence[S], period: Period) -> S | None:
    """Return the notice that applies to the period, which is normally the latest that covers it.

    There are two exceptions. An open-ended return to service does not cancel planned work that
    starts later, and a notice with `keeps_outage` does not end an outage.
    """
    covering = (span for span in reversed(spans) if span.covers(period))
    latest = next(covering, None)
    if latest and latest.yields_to_outage:
        beneath = notice_in_force([span for span in spans if not span.yields_to_outage], period)
        return beneath if beneath and beneath.is_outage else latest
    if latest is None or not latest.is_return:
        return latest
    ended = latest.first  # the return ends whatever had begun by then
    for span in covering:
        if span.first > ended:
            if span.is_planned and not span.is_return:
                return span
            if span.last is not None:
                break  # this notice had already replaced any planned work
            ended = span.first
    return latest


def notices_in_force(spans_by_name: dict[str, list[S]], period: Period) -> Iterator[S]:
    """Yield the notice that applies to the period for each name that has one, in order of name."""
    for name in sorted(spans_by_name):
        if span := notice_in_force(spans_by_name[name], period):
            yield span


class Forecast(msgspec.Struct, frozen=True, omit_defaults=True):
    """The load forecast for one period."""

    load_mw: float
    solar_mw: float
    # Where the demand is. Only the proportions count, and with none the factors of 7.2.2 apply.
    region_mw: dict[str, float] = {}
    node_mw: dict[str, float] = {}

    @property
    def demand_mw(self) -> float:
        return round(max(self.load_mw - self.solar_mw, 0.0), 6)

    def nodal_demand_mw(self, regions: dict[str, dict[str, float]]) -> dict[str, float]:
        """Return the forecast's demand by node. `regions` gives the nodes' shares of each
        region.
        """
        node_mw = dict(self.node_mw)
        for region, mw in self.region_mw.items():
            for node, share in regions.get(region, {}).items():
                node_mw[node] = node_mw.get(node, 0.0) + mw * share
        return node_mw


class Measurement(msgspec.Struct, frozen=True):
    at: datetime
    mw: dict[str, float]
    state_of_charge: dict[str, float]


class SystemState(msgspec.Struct):
    """The PSO's data. Integer keys are period indices, and notices are in order of arrival."""

    forecasts: dict[int, Forecast] = {}
    available_mw: dict[int, dict[str, float]] = {}  # by facility
    required_mw: dict[int, dict[str, float]] = {}  # by class of reserve, or of `regulation`
    shedding_mw: dict[int, dict[str, float]] = {}
    measurements: list[Measurement] = []  # in order of time
    instructed_mw: dict[int, dict[str, float]] = {}
    units: dict[str, list[UnitStatusChanged]] = {}
    lines: dict[str, list[LineStatusChanged]] = {}
    constraints: dict[str, list[SecurityConstraintSet]] = {}
    risk_groups: dict[str, list[RiskGroupSet]] = {}
    exports: dict[str, list[ExportScheduled]] = {}

    def record_forecast(self, issued: LoadForecastIssued) -> None:
        self.forecasts |= self.forecasts_after(issued)

    def forecasts_after(self, issued: LoadForecastIssued) -> dict[int, Forecast]:
        """Return the forecasts that the event's periods would have once it is recorded."""
        first = Period(issued.trading_date, issued.first_period).index
        regions, nodes = issued.region_demand_mw.items(), issued.node_demand_mw.items()
        found = {}
        for at, load_mw in enumerate(issued.load_mw):
            earlier = self.forecasts.get(first + at) or Forecast(0.0, 0.0)
            solar_mw = issued.solar_mw[at] if issued.solar_mw else earlier.solar_mw
            where = earlier.region_mw, earlier.node_mw
            if regions or nodes:
                where = {n: mw[at] for n, mw in regions}, {n: mw[at] for n, mw in nodes}
            found[first + at] = Forecast(load_mw, solar_mw, *where)
        return found

    def record_measurement(self, measurement: Measurement) -> None:
        insort(self.measurements, measurement, key=_TIME)

    def record_instruction(self, instruction: DispatchInstructed) -> None:
        instructed = self.instructed_mw.setdefault(instruction.period.index, {})
        if instruction.withdrawn:
            instructed.pop(instruction.facility, None)
        elif instruction.energy_mw is not None:
            instructed[instruction.facility] = instruction.energy_mw

    def record_span(self, span: SystemSpan) -> None:
        match span:
            case UnitStatusChanged():
                self.units.setdefault(span.facility, []).append(span)
            case LineStatusChanged():
                self.lines.setdefault(span.line, []).append(span)
            case SecurityConstraintSet():
                self.constraints.setdefault(span.constraint.id, []).append(span)
            case RiskGroupSet():
                self.risk_groups.setdefault(span.group, []).append(span)
            case ExportScheduled():
                self.exports.setdefault(span.facility, []).append(span)

    def status(self, facility: str, period: Period) -> str:
        notice = notice_in_force(self.units[facility], period) if facility in self.units else None
        return notice.status if notice else "in_service"

    def shedding(self, period: Period, now: datetime) -> dict[str, float]:
        """Return the load to be shed by node, if the period is under two hours away (7.2.3,
        9.1.2).
        """
        if period.start - now >= SHORTFALL_HORIZON:
            return {}
        return self.shedding_mw.get(period.index, {})

    def measured_between(self, since: datetime | None, until: datetime) -> list[Measurement]:
        first = 0 if since is None else bisect_left(self.measurements, since, key=_TIME)
        return self.measurements[first : bisect_right(self.measurements, until, key=_TIME)]

    def forget_outputs_before(self, period: Period) -> None:
        """Drop earlier measurements and instructions. `period` must have a schedule to replace
        them.
        """
        del self.measurements[: bisect_left(self.measurements, period.start, key=_TIME)]
        self.instructed_mw = {at: mw for at, mw in self.instructed_mw.items() if at >= period.index}

    def forget_before(self, period: Period) -> None:
        index = period.index
        self.forecasts = {at: each for at, each in self.forecasts.items() if at >= index}
        for by_period in (self.available_mw, self.required_mw, self.shedding_mw):
            for at in [at for at in by_period if at < index]:
                del by_period[at]
        self.units = _prune(period, self.units)
        self.lines = _prune(period, self.lines)
        self.constraints = _prune(period, self.constraints)
        self.risk_groups = _prune(period, self.risk_groups)
        self.exports = _prune(period, self.exports)


def _prune(period: Period, table: dict[str, list[S]]) -> dict[str, list[S]]:
    return {name: kept for name, spans in table.items() if (kept := still_relevant(spans, period))}


def still_relevant(spans: list[S], period: Period) -> list[S]:
    """Return the notices that could still apply to `period` or to a later one."""
    kept = []
    ended: Period | None = None
    for span in reversed(spans):
        if (span.last and span.last < period) or (ended and span.first <= ended):
            continue
        kept.append(span)
        if span.last is None and span.first <= period:
            ended = span.first  # it replaces every earlier notice that had begun by then
    return kept[::-1]
