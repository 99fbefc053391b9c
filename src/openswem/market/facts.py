"""Applies each accepted fact: an event other than an offer, a bid, a tick or a result.

`record_fact` only stores the fact in the state, and is also used to replay what earlier rules
accepted. `apply_fact` records the fact and then decides what follows from it.
"""

from datetime import datetime, timedelta

from openswem.market import advisories
from openswem.market.admission import standing_checks
from openswem.market.events import fleet, operation, pso
from openswem.market.events.base import Dated, PeriodSeries
from openswem.market.events.envelope import Fact
from openswem.market.events.settlement import CompensationClaimed, DaysReopened, VestingContractSet
from openswem.market.events.standing import HolidaysDeclared, ParametersSet, VestingPriceSet
from openswem.market.offers.submissions import review_bids
from openswem.market.periods import Period
from openswem.market.pricing import revision, suspensions
from openswem.market.pricing.price_status import confirm, make_provisional
from openswem.market.runs.coordination import start_due_runs
from openswem.market.state.fleet_state import Change, Contract
from openswem.market.state.market_state import MarketState, Step, TradedPeriod
from openswem.market.state.system_state import Measurement, SystemSpan


def record_fact(state: MarketState, fact: Fact, received_at: datetime | None = None) -> None:
    """Store a fact in the state.

    This never decides or rejects anything, so it takes whatever any release has accepted. Facts
    that are not named here, such as meter readings, matter only to settlement.
    """
    arrival = state.arrival(received_at)
    standing_checks.record_capability_decision(state, fact)
    if change := _affected_periods(fact):
        state.fleet.record_change(change)
    if isinstance(fact, Contract):
        state.fleet.record_contract(fact)
    match fact:
        case fleet.CommitmentFixed():
            fact.merge_into(state.fleet.fixed)
        case fleet.CommitmentPlanned():
            state.fleet.record_plan(fact)
        case Dated():
            state.standing.record(fact)
        case HolidaysDeclared():
            state.standing.calendar.declared[fact.year] = fact.holidays
        case VestingContractSet():
            state.vested_mwh.setdefault(fact.trading_date, {})[fact.contract] = fact.mwh
        case CompensationClaimed():
            state.claims[fact.claim] = fact.cause
        case DaysReopened():
            state.reopenings.append(fact)
        case _ if fact.channel == "pso":
            _record_system(state, fact, arrival)
        case _:
            _record_operation(state, fact, arrival)


def _affected_periods(fact: Fact) -> Change | None:
    """Return the periods for which the fact could make a commitment plan out of date."""
    match fact:
        case Dated():
            return Change(Period(fact.effective_from, 1).index, None)
        case pso.LoadForecastIssued():
            first = Period(fact.trading_date, fact.first_period).index
            return Change(first, first + len(fact.load_mw) - 1)
        case _ if isinstance(fact, PeriodSeries | SystemSpan):
            return Change(fact.first.index, fact.last.index if fact.last else None)
    return None


def _record_system(state: MarketState, fact: Fact, arrival: datetime | None) -> None:
    match fact:
        case pso.LoadForecastIssued():
            state.system.record_forecast(fact)
        case pso.AvailabilityDeclared():
            fact.merge_into(state.system.available_mw)
        case pso.RequirementsForecast():
            fact.merge_into(state.system.required_mw)
        case pso.ShortfallForecast():
            shed_mw = {node: mw for node, mw in fact.shed_mw.items() if mw}
            state.system.shedding_mw[fact.period.index] = shed_mw
        case pso.OutputMeasured() if arrival:
            state.system.record_measurement(Measurement(arrival, fact.mw, fact.state_of_charge))
        case pso.DispatchInstructed():
            state.system.record_instruction(fact)
        case pso.LineFlowsReported() if traded := state.periods.get(fact.period.index):
            traded.flows = fact
        case _ if isinstance(fact, SystemSpan):
            state.system.record_span(fact)


def _record_operation(state: MarketState, fact: Fact, arrival: datetime | None) -> None:
    match fact:
        case operation.MarketOpened():
            _record_opening(state, fact, arrival)
        case operation.MarketSuspended():
            suspensions.record_suspension(state, fact)
        case operation.MarketResumed() if state.suspensions:
            state.suspensions[-1].resumes = fact.first
        case operation.PriceCapOrdered():
            state.cap_orders.append(fact)
        case operation.PriceRevisionOrdered() if traded := state.periods.get(fact.period.index):
            traded.order = None if fact.withdrawn else fact
        case operation.PricesConfirmed() if traded := state.periods.get(fact.period.index):
            traded.confirmed = True


def apply_fact(step: Step, fact: Fact) -> None:
    """Record an accepted fact, and emit the advisories, runs and prices that follow from it."""
    state = step.state
    standing_checks.announce_capability_decision(step, fact)
    moves_floor = isinstance(fact, VestingPriceSet | ParametersSet) and state.now and state.offers
    earlier = state.standing.copy() if moves_floor else None
    repeated = isinstance(fact, pso.LineFlowsReported) and _traded(step, fact.period).flows == fact
    record_fact(state, fact, step.received_at)
    if earlier:
        review_bids(step, earlier, step.state.today)
    elif not repeated:
        _decide(step, fact)


def _decide(step: Step, fact: Fact) -> None:
    match fact:
        case pso.ShortfallForecast():
            advisories.advise_on_shedding(step, fact.period, sum(fact.shed_mw.values()))
        case pso.LineFlowsReported():
            revision.revise_on_line_flows(step, _traded(step, fact.period))
        case pso.SystemStatusDeclared():
            urgent = fact.operating_state != "normal"
            state_name = fact.operating_state.replace("_", "-").capitalize()
            text = f"{state_name} state: {fact.text}" if urgent else fact.text
            shortfalls = fact.shortfalls if urgent else ()
            advisories.issue(step, "system_status", fact.first, fact.last, text, None, shortfalls)
        case operation.MarketOpened() if step.state.now:
            start_due_runs(step)
        case operation.MarketSuspended():
            suspensions.announce_suspension(step, fact)
        case operation.MarketResumed():
            suspensions.renew_notice(step)
        case operation.CommunicationsWarned():
            advisories.issue(step, "communications_warning", fact.first, fact.last, fact.text)
        case operation.AdvisoryCancelled():
            advisories.cancel(step, fact)
        case operation.PricesQuestioned():
            make_provisional(step, _traded(step, fact.period), fact.reason)
        case operation.PricesConfirmed():
            confirm(step, _traded(step, fact.period))
        case operation.PriceRevisionOrdered():
            revision.revise(step, _traded(step, fact.period), fact.reason)


def _traded(step: Step, period: Period) -> TradedPeriod:
    return step.state.periods[period.index]


def _record_opening(
    state: MarketState, opened: operation.MarketOpened, arrival: datetime | None
) -> None:
    """Record the trading days. Periods that passed while the market was closed are never traded."""
    waiting = state.waiting_period
    earliest = [opened.first]
    if state.last_traded:
        earliest.append(state.last_traded + 1)
    if state.now:
        current = Period.containing(state.now)
        earliest.append(min(waiting or current, current))
    state.trading, state.next_period = opened, max(earliest)
    if arrival and not (waiting and waiting <= state.next_period):
        # A run whose usual time has passed is due now, and takes the offers sent so far.
        for period in (state.next_period, state.next_period + 1):
            if state.run_due(period) <= arrival:
                state.late_openings[period.index] = arrival + timedelta(microseconds=1)
