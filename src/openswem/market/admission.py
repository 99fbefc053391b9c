"""Why the market would reject a fact. Every reason is found before anything is changed."""

from collections.abc import Container, Iterator
from datetime import date, timedelta

import msgspec

from openswem.faults import letter_case_hint
from openswem.market.claims import settlement_faults
from openswem.market.events import Fact, operation, pso
from openswem.market.events.base import Dated, Register
from openswem.market.events.standing import HolidaysDeclared
from openswem.market.outputs import Reason
from openswem.market.periods import Period
from openswem.market.pricing.revision import order_faults, unsettled_faults
from openswem.market.records import FIRST_DAY, LAST_DAY
from openswem.market.standing import Standing
from openswem.market.standing_checks import standing_faults
from openswem.market.state import MarketState

NO_TIME_YET = Reason("the market's clock has not started")
RESUMPTION_NOTICE = timedelta(hours=1)  # 1.2.4.5
_TIMELESS = Dated, HolidaysDeclared, operation.MarketOpened, pso.LoadForecastIssued


def fact_faults(state: MarketState, fact: Fact) -> list[Reason]:
    faults = [*_date_faults(fact), *fact.faults(), *_reference_faults(state.standing, fact)]
    if faults:
        return [Reason(fault) for fault in faults]
    if isinstance(fact, Dated):
        return [Reason(fault) for fault in standing_faults(state.standing, fact)]
    if state.now is None and not isinstance(fact, _TIMELESS):
        return [NO_TIME_YET]
    return [
        *_system_faults(state, fact),
        *_operation_faults(state, fact),
        *_price_faults(state, fact),
        *settlement_faults(state, fact),
    ]


def _date_faults(fact: Fact) -> Iterator[str]:
    for field, value in msgspec.structs.asdict(fact).items():
        day = value.trading_date if isinstance(value, Period) else value
        if type(day) is date and not FIRST_DAY <= day <= LAST_DAY:
            yield f"{field}: {day} is outside {FIRST_DAY.year} to {LAST_DAY.year}"


def _reference_faults(standing: Standing, fact: Fact) -> Iterator[str]:
    known: dict[Register, Container[str]] = {
        "participant": standing.participants,
        "account": standing.accounts,
        "facility": standing.facilities,
    }
    for register, name in dict.fromkeys(fact.references()):
        if register not in known:
            known["node"] = {node for each in standing.networks for node in each.nodes}
            known["line"] = {line.id for each in standing.networks for line in each.lines}
        if name not in known[register]:
            yield f"there is no {register} {name}{letter_case_hint(name, known[register])}"


def _system_faults(state: MarketState, fact: Fact) -> Iterator[Reason]:
    def not_of_kind(kind: str, *names: str) -> Iterator[Reason]:
        for name in names:
            if state.standing.facilities[name][0].kind != kind:
                yield Reason(f"{name} is not registered as {kind}")

    match fact:
        case pso.SecurityConstraintSet():
            yield from not_of_kind("generator", *fact.constraint.generators)
        case pso.RiskGroupSet():
            yield from not_of_kind("generator", *fact.members)
        case pso.ExportScheduled():
            yield from not_of_kind("import", fact.facility)
        case pso.ShortfallForecast() if fact.period.index in state.periods:
            yield Reason(f"the real-time run for {fact.period} has started", "9.1.2")
        case pso.NonProvisionReported() if state.now and fact.period.start > state.now:
            yield Reason(f"{fact.period} has not begun", "10.3.4")


def _operation_faults(state: MarketState, fact: Fact) -> Iterator[Reason]:
    suspended = next((each for each in state.suspensions if each.resumes is None), None)
    match fact:
        case operation.MarketOpened() if (latest := state.last_traded) and latest.number < 48:
            if not fact.first_day <= latest.trading_date <= (fact.last_day or LAST_DAY):
                yield Reason(f"{latest.trading_date} has begun trading, and must run to its end")
        case operation.MarketSuspended():
            yield from _suspension_faults(state, fact, already=suspended is not None)
        case operation.MarketResumed() if suspended is None:
            yield Reason("the market is not suspended")
        case operation.MarketResumed() if suspended and state.now:
            if fact.first < suspended.order.first:
                yield Reason(f"the suspension starts later, at {suspended.order.first}")
            if fact.first.start - state.now < RESUMPTION_NOTICE:
                yield Reason("resuming takes at least an hour's notice", "1.2.4.5")
        case operation.AdvisoryCancelled():
            advisory = state.advisories.get(fact.advisory)
            if advisory is None or advisory.kind not in ("system_status", "communications_warning"):
                yield Reason("no such system status or communications advisory stands", "9.3.3")


def _suspension_faults(
    state: MarketState, order: operation.MarketSuspended, already: bool
) -> Iterator[Reason]:
    if already:
        yield Reason("the market is already suspended")
    if state.next_period is None:
        yield Reason("the market has not opened")
    elif order.first < state.next_period:
        yield Reason(f"a suspension cannot reach back before {state.next_period}", "1.2.3")
    classes = state.standing.requirements_on(order.first.trading_date).reserve_classes
    for name in sorted(order.reserve_prices.keys() - classes.keys()):
        yield Reason(f"reserve_prices: there is no reserve class {name}")


def _price_faults(state: MarketState, fact: Fact) -> Iterator[Reason]:
    if not isinstance(
        fact,
        operation.PricesQuestioned
        | operation.PricesConfirmed
        | operation.PriceRevisionOrdered
        | pso.LineFlowsReported,
    ):
        return
    if faults := list(unsettled_faults(state, fact.period)):
        yield from faults
    elif isinstance(fact, operation.PriceRevisionOrdered):
        yield from order_faults(state, fact)
    elif (
        isinstance(fact, operation.PricesConfirmed) and not state.periods[fact.period.index].prices
    ):
        yield Reason(f"{fact.period} has no prices to confirm")
