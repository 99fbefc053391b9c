"""Checks the PSO's events about the power system, and scenarios, as they arrive.

The checks catch mistakes that would make a run fail or give a false result, such as a measurement
in the wrong unit or an instruction beyond a facility's capability.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

from openswem.engine.case import Case
from openswem.engine.validation import MAX_ITEMS, case_errors
from openswem.faults import BadInput
from openswem.market.changes import Conditions, apply
from openswem.market.changes.conditions import selected
from openswem.market.changes.offer_changes import UNSUITED_KEYS, stated_fields
from openswem.market.changes.outages import rerate_line
from openswem.market.events import pso
from openswem.market.events.changes import Changes, ScenarioSet
from openswem.market.events.envelope import Fact
from openswem.market.events.fleet import CommitmentFixed
from openswem.market.events.registration import FacilityRegistered
from openswem.market.events.standing import NetworkDefined
from openswem.market.outputs import Reason
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.market.state.standing_data import Listing, StandingData, days_from, in_force
from openswem.market.state.system_state import notice_in_force

MAX_OVERLOAD = 10  # times a facility's capability


def system_errors(state: MarketState, fact: Fact) -> Iterator[Reason]:
    yield from _name_errors(state, fact)
    yield from _series_errors(state, fact)
    system, standing = state.system, state.standing
    match fact:
        case pso.LoadForecastIssued():
            forecasts = system.forecasts_after(fact).items()
            if over := [at for at, each in forecasts if each.solar_mw > each.load_mw]:
                text = f"load_mw: is below the solar forecast in force for {Period.at(over[0])}"
                yield Reason(f"{text}; give solar_mw too")
        case pso.OutputMeasured() if state.now:
            yield from _output_errors(state, fact.mw)
        case pso.DispatchInstructed():
            yield from _instruction_errors(state, fact)
        case pso.LineStatusChanged():
            yield from _rating_errors(standing.networks, fact)
        case NetworkDefined() if system.lines:
            networks = standing.with_record(fact).networks
            for notice in chain.from_iterable(system.lines.values()):
                yield from _rating_errors(networks, notice)
        case ScenarioSet():
            yield from _scenario_errors(state, fact)
        case pso.ShortfallForecast() if fact.period.index in state.periods:
            yield Reason(f"the real-time run for {fact.period} has started", "9.1.2")
        case pso.NonProvisionReported() if state.now and fact.period.start > state.now:
            yield Reason(f"{fact.period} has not begun", "10.3.4")


def _scenario_errors(state: MarketState, scenario: ScenarioSet) -> Iterator[Reason]:
    """Yield the errors of changes that would fail every run to which they apply."""
    rules = state.standing.rules_case(scenario.effective_from)
    for each in scenario.changes:
        own = Changes(parameters=each.parameters, reserve_classes=each.reserve_classes)
        try:
            rules = apply(rules, [own], Conditions())
        except BadInput as error:
            yield from map(Reason, error.faults)
        for kind, facilities in (
            ("generator", each.new_generators),
            ("storage", each.new_storage),
            ("load", each.new_loads),
        ):
            yield from _kind_errors(state, (new.id for new in facilities), kind)
        for name, change in each.offers.items():
            history = state.standing.facilities.get(name)
            for key in stated_fields(change):
                if history and (text := UNSUITED_KEYS.get((history[0].kind, key))):
                    yield Reason(f"offers.{name}.{key}: {text}")


def scenario_notes(standing: StandingData, scenario: ScenarioSet) -> Iterator[Reason]:
    """Yield a note for each name that the scenario cannot act on yet.

    Such a name is not an error, because it may be registered later.
    """
    day, changes = scenario.effective_from, scenario.changes
    lines = {line for network in standing.networks for line in network.line_ids}
    for name in dict.fromkeys(n for each in changes for n in (*each.facilities_out, *each.offers)):
        if standing.facilities.keys().isdisjoint(selected(standing, day, name)):
            yield Reason(f"{name} matches no facility yet, so the change to it has no effect")
    for name in dict.fromkeys(
        n for each in changes for n in (*each.lines_out, *each.line_ratings_mw)
    ):
        if name not in lines:
            yield Reason(f"there is no line {name} yet, so the change to it has no effect")


def _name_errors(state: MarketState, fact: Fact) -> Iterator[Reason]:
    system, facilities = state.system, state.standing.facilities
    kind_errors = partial(_kind_errors, state)
    match fact:
        case pso.SecurityConstraintSet():
            yield from kind_errors(fact.constraint.generators, "generator", "storage")
            yield from _count_errors(
                {*system.constraints, fact.constraint.id}, "security_constraints"
            )
        case pso.RiskGroupSet():
            yield from kind_errors(fact.members, "generator", "storage")
            yield from _count_errors({*system.risk_groups, fact.group}, "risk_groups")
            if fact.active and fact.group in facilities:
                yield Reason(f"group: {fact.group} is the name of a facility")
        case FacilityRegistered() if fact.facility not in facilities:
            if any(notice.active for notice in system.risk_groups.get(fact.facility, ())):
                yield Reason(f"facility: {fact.facility} is the name of a risk group")
        case pso.ExportScheduled():
            yield from kind_errors([fact.facility], "import")
        case pso.OutputMeasured():
            yield from kind_errors(fact.state_of_charge, "storage")


def _kind_errors(state: MarketState, names: Iterable[str], *kinds: str) -> Iterator[Reason]:
    for name in names:
        if state.standing.facilities[name][0].kind not in kinds:
            yield Reason(f"{name} is not registered as {' or '.join(kinds)}")


def _series_errors(state: MarketState, fact: Fact) -> Iterator[Reason]:
    match fact:
        case pso.RequirementsForecast():
            yield from _requirement_errors(state, fact)
        case pso.AvailabilityDeclared():
            yield from _kind_errors(state, fact.series, "generator", "import", "storage")
        case CommitmentFixed():
            yield from _kind_errors(state, fact.series, "generator")
            for name in sorted(fact.series.keys() - state.standing.costs.keys()):
                yield Reason(f"{name} has no costs, so no built-in bidder starts or stops it")
        case pso.LoadForecastIssued():
            regions = state.standing.regions_on(fact.trading_date)
            for name in sorted(fact.region_demand_mw.keys() - regions.keys()):
                yield Reason(f"there is no region {name} on {fact.trading_date}")


def _requirement_errors(state: MarketState, forecast: pso.RequirementsForecast) -> Iterator[Reason]:
    day = forecast.trading_date
    required = state.standing.requirements_on(day)
    known = {*required.reserve_classes, *(["regulation"] if required.regulation else [])}
    for name in sorted(forecast.series.keys() - known):
        yield Reason(f"series: the requirements in force on {day} do not include {name}")


def _output_errors(state: MarketState, output_mw: dict[str, float]) -> Iterator[Reason]:
    """Reject measurements far beyond capability, which are probably in the wrong unit.

    Such a measurement would hold the facility at its limit, as it could not ramp down from there.
    """
    listings = state.standing.listings(state.today)
    for name, mw in output_mw.items():
        listing = listings.get(name)
        if listing and listing.facility.kind != "load" and (capability := listing.capability):
            limit_mw = max(
                capability.max_mw, capability.storage.max_charge_mw if capability.storage else 0
            )
            if abs(mw) > MAX_OVERLOAD * float(limit_mw) > 0:
                yield Reason(f"mw: {name} cannot give {mw:,g} MW; its capability is {limit_mw} MW")


def _instruction_errors(state: MarketState, order: pso.DispatchInstructed) -> Iterator[Reason]:
    """Reject an instruction beyond capability, since it can be settled as given (10.3.3,
    10.3.7).
    """
    name, day = order.facility, order.period.trading_date
    listing = state.standing.listings(day).get(name)
    is_old = order.period.index < state.revisable_from and name in state.standing.capabilities
    if is_old and listing and not listing.capability:
        return  # that day's capability has been pruned from the state
    able = _ranges_mw(state, listing, order.period) if listing else {}
    instructed = {
        "energy_mw": order.energy_mw,
        "regulation_mw": order.regulation_mw,
        "curtailed_mw": order.curtailed_mw,
        **{f"reserve_mw.{each}": mw for each, mw in order.reserve_mw.items()},
    }
    for field, mw in instructed.items():
        least, most = able.get(field, (0.0, 0.0))
        if mw and not least <= mw <= most:
            capability = f"is {least:z,g} to {most:,g} MW" if least or most else "is 0 MW"
            yield Reason(f"{field}: {name} cannot give {mw:,g} MW; its capability {capability}")


def _ranges_mw(
    state: MarketState, listing: Listing, period: Period
) -> dict[str, tuple[float, float]]:
    """Return the lowest and highest value that each field of an instruction may have."""
    facility, capability = listing.facility, listing.capability
    if capability is None:
        return {}
    limit_mw = float(capability.max_mw)
    intake_mw = float(capability.storage.max_charge_mw) if capability.storage else 0.0
    if facility.kind == "import":
        export = notice_in_force(state.system.exports.get(facility.facility, ()), period)
        intake_mw = max(limit_mw, export.mw if export else 0.0)
    ranges = {"curtailed_mw" if facility.kind == "load" else "energy_mw": (-intake_mw, limit_mw)}
    if capability.regulation:
        ranges["regulation_mw"] = 0.0, float(capability.regulation.max_mw)
    for name, reserve in capability.reserve.items():
        ranges[f"reserve_mw.{name}"] = 0.0, float(reserve.max_mw)
    return ranges


def _count_errors(names: set[str], field: str) -> Iterator[Reason]:
    if len(names) > MAX_ITEMS[field]:
        yield Reason(f"the market takes at most {MAX_ITEMS[field]:,} {field.replace('_', ' ')}")


def _rating_errors(
    networks: list[NetworkDefined], notice: pso.LineStatusChanged
) -> Iterator[Reason]:
    """Yield the engine's errors for the re-rated line, in each network of the notice's days."""
    if notice.rating_mw is None:
        return
    for day in days_from(notice.first.trading_date, networks):
        network = in_force(networks, day)
        if network is None or (notice.last and day > notice.last.trading_date):
            continue
        for line in (each for each in network.lines if each.id == notice.line):
            nodes = tuple({line.from_node: None, line.to_node: None})
            lines = (rerate_line(line, notice.rating_mw),)
            case = Case(format=1, nodes=nodes, lines=lines, load_mw={}, generators=())
            for error in case_errors(case):
                yield Reason(f"at {notice.rating_mw:g} MW on {day}, {error}")
