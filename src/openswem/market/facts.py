"""What each accepted fact changes."""

from openswem.market import advisories
from openswem.market.events import Fact, operation, pso
from openswem.market.events.base import Dated
from openswem.market.events.settlement import CompensationClaimed, VestingContractSet
from openswem.market.events.standing import HolidaysDeclared, ParametersSet, VestingPriceSet
from openswem.market.offers.submissions import invalidate_bids
from openswem.market.periods import Period
from openswem.market.pricing.revision import revise_on_line_flows, revise_on_order
from openswem.market.pricing.status import make_final, make_provisional
from openswem.market.runs.answers import start_due_runs
from openswem.market.state import Step, Suspension
from openswem.market.system import Measurement, SystemSpan


def apply_fact(step: Step, fact: Fact) -> None:
    """Those not named here, such as meter readings, matter only to settlement."""
    state = step.state
    if isinstance(fact, Dated):
        state.standing.record(fact)
        if isinstance(fact, VestingPriceSet | ParametersSet) and state.now:
            invalidate_bids(step)
    elif isinstance(fact, HolidaysDeclared):
        state.standing.calendar.declared[fact.year] = fact.holidays
    elif isinstance(fact, VestingContractSet):
        state.vested_mwh.setdefault(fact.trading_date, {})[fact.contract] = fact.mwh
    elif isinstance(fact, CompensationClaimed):
        state.claims[fact.claim] = fact.cause
    elif fact.channel == "pso":
        _apply_system(step, fact)
    else:
        _apply_operation(step, fact)


def _apply_system(step: Step, fact: Fact) -> None:
    system = step.state.system
    match fact:
        case pso.LoadForecastIssued():
            system.record_forecast(fact)
        case pso.ShortfallForecast():
            shed_mw = {node: mw for node, mw in fact.shed_mw.items() if mw}
            system.shedding_mw[fact.period.index] = shed_mw
            advisories.advise_on_shedding(step, fact.period, sum(shed_mw.values()))
        case pso.OutputMeasured():
            system.record_measurement(Measurement(step.now, fact.mw))
        case pso.DispatchInstructed():
            system.record_instruction(fact)
        case pso.LineFlowsReported():
            revise_on_line_flows(step, fact)
        case pso.SystemStatusDeclared():
            urgent = fact.operating_state != "normal"
            text = f"{fact.operating_state.replace('_', '-').capitalize()} state: {fact.text}"
            shortfalls = fact.shortfalls if urgent else ()
            advisories.issue(step, "system_status", fact.first, fact.last, text, None, shortfalls)
        case _ if isinstance(fact, SystemSpan):
            system.record_span(fact)


def _apply_operation(step: Step, fact: Fact) -> None:
    state = step.state
    match fact:
        case operation.MarketOpened():
            _open(step, fact)
        case operation.MarketSuspended():
            text = f"The market is suspended from {fact.first}: {fact.reason}"
            notice = advisories.issue(step, "market_suspended", fact.first, None, text)
            state.suspensions.append(Suspension(fact, notice))
        case operation.MarketResumed():
            state.suspensions[-1].resumes = fact.first
            advisories.withdraw(step, state.suspensions[-1].advisory)
            text = f"The market is suspended until it resumes with {fact.first}."
            advisories.issue(step, "market_resumed", step.current_period, fact.first, text)
        case operation.CommunicationsWarned():
            advisories.issue(step, "communications_warning", fact.first, fact.last, fact.text)
        case operation.AdvisoryCancelled():
            advisories.withdraw(step, fact.advisory)
        case operation.PricesQuestioned():
            make_provisional(step, state.periods[fact.period.index], fact.reason)
        case operation.PricesConfirmed():
            make_final(step, state.periods[fact.period.index], "confirmed by the operator")
        case operation.PriceRevisionOrdered():
            revise_on_order(step, fact)


def _open(step: Step, opened: operation.MarketOpened) -> None:
    """Periods that passed while the market was closed are never traded."""
    state = step.state
    earliest = [Period(opened.first_day, 1)]
    if state.last_traded:
        earliest.append(state.last_traded + 1)
    if state.now:
        waiting = (
            state.next_period if state.next_period and state.is_trading(state.next_period) else None
        )
        earliest.append(min(waiting or step.current_period, step.current_period))
    state.trading, state.next_period = opened, max(earliest)
    if state.now:
        start_due_runs(step)
