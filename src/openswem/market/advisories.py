"""Issues and withdraws advisory notices (9.3).

Several schedules can indicate the same shortfall or surplus. They share one advisory, which is
withdrawn once none of them shows it any longer.
"""

from collections.abc import Iterator

from openswem.engine.result import Result
from openswem.market.events.operation import AdvisoryCancelled
from openswem.market.outputs import Advisory, AdvisoryKind, AdvisoryWithdrawn, Run
from openswem.market.periods import Period
from openswem.market.state.market_state import Indication, MarketState, Step

REAL_TIME, PSO = "real_time", "pso"
MIN_ADVISED_MW = 0.001


def issue(
    step: Step,
    kind: AdvisoryKind,
    first: Period,
    last: Period | None,
    text: str,
    reserve_class: str | None = None,
    emergency_shortfalls: tuple[str, ...] = (),
) -> str:
    """Publish an advisory, and return its id."""
    advisory = Advisory(
        id=f"{kind}-{step.state.position}.{len(step.outputs)}",
        kind=kind,
        first=first,
        last=last,
        text=text,
        reserve_class=reserve_class,
        emergency_shortfalls=emergency_shortfalls,
    )
    step.state.advisories[advisory.id] = advisory
    step.emit(advisory)
    return advisory.id


def withdraw(step: Step, advisory_id: str) -> None:
    if step.state.advisories.pop(advisory_id, None):
        step.emit(AdvisoryWithdrawn(id=advisory_id))


def cancel(step: Step, order: AdvisoryCancelled) -> None:
    """Cancel an advisory (9.3.3). Periods that the order does not cover get a new advisory."""
    advisory = step.state.advisories[order.advisory]
    withdraw(step, advisory.id)
    left: list[tuple[Period, Period | None]] = []
    if order.first and order.first > advisory.first:
        left.append((advisory.first, order.first - 1))
    if order.last and (advisory.last is None or order.last < advisory.last):
        left.append((order.last + 1, advisory.last))
    for first, last in left:
        issue(step, advisory.kind, first, last, advisory.text, None, advisory.emergency_shortfalls)


def withdraw_kind(step: Step, kind: AdvisoryKind) -> None:
    for advisory in list(step.state.advisories.values()):
        if advisory.kind == kind:
            withdraw(step, advisory.id)


def advise_on_schedule(step: Step, run: Run, period: Period, result: Result) -> None:
    """Issue and withdraw advisories for the shortfalls and surplus in a schedule (9.3.1).

    A forecast replaces the earlier ones at the same level of load, and real time replaces them all.
    """
    real_time = run.kind == "real_time"
    if not real_time and period.index in step.state.periods:
        return  # the real-time run has superseded this forecast
    source = REAL_TIME if real_time else run.scenario
    schedule = run.kind.replace("_", "-") + ("" if real_time else f" ({run.scenario} load)")
    shown = set()
    for kind, reserve_class, mw in _imbalances(result):
        if mw >= MIN_ADVISED_MW:
            what = " ".join(filter(None, (reserve_class, kind.replace("_", " "))))
            text = f"The {schedule} schedule shows {mw:,.1f} MW of {what}."
            shown.add(_indicate(step, period, kind, reserve_class, source, text))
    for key in sorted(step.state.indications.get(period.index, {})):
        if key not in shown:
            _retract(step, period, key, ["low", "normal", "high"] if real_time else [source])


def advise_on_shedding(step: Step, period: Period, shed_mw: float) -> None:
    """Issue or withdraw the advisory for load that the PSO expects to shed."""
    if shed_mw:
        text = f"The PSO expects to shed {shed_mw:,.1f} MW of load."
        _indicate(step, period, "energy_shortfall", None, PSO, text)
    else:
        _retract(step, period, "energy_shortfall", [PSO])


def shortfall_was_advised(state: MarketState, period: Period) -> bool:
    """Return whether a forecast or the PSO had advised an energy shortfall (10.2.3.1).

    A shortfall that only the real-time run shows does not count, as it may come from a wrong input.
    """
    indication = state.indications.get(period.index, {}).get("energy_shortfall")
    return indication is not None and indication.sources != [REAL_TIME]


def expire(state: MarketState, before: Period) -> None:
    """Forget the advisories whose last period has passed. They lapse without a withdrawal."""
    state.advisories = {
        name: advisory
        for name, advisory in state.advisories.items()
        if advisory.last is None or advisory.last >= before
    }
    index = before.index
    state.indications = {at: each for at, each in state.indications.items() if at >= index}


def indication_key(kind: AdvisoryKind, reserve_class: str | None) -> str:
    return f"{kind}:{reserve_class}" if reserve_class else kind


def _imbalances(result: Result) -> Iterator[tuple[AdvisoryKind, str | None, float]]:
    yield "energy_surplus", None, result.energy_surplus_mw
    yield "energy_shortfall", None, result.energy_shortfall_mw
    for name, reserve in sorted(result.reserve.items()):
        yield "reserve_shortfall", name, reserve.shortfall_mw
    yield "regulation_shortfall", None, result.regulation.shortfall_mw


def _indicate(
    step: Step,
    period: Period,
    kind: AdvisoryKind,
    reserve_class: str | None,
    source: str,
    text: str,
) -> str:
    """Note that `source` shows an imbalance, issue its advisory if it is new, and return its
    key.
    """
    indications = step.state.indications.setdefault(period.index, {})
    key = indication_key(kind, reserve_class)
    if key not in indications:
        indications[key] = Indication(issue(step, kind, period, period, text, reserve_class), [])
    if source not in indications[key].sources:
        indications[key].sources.append(source)
    return key


def _retract(step: Step, period: Period, key: str, sources: list[str]) -> None:
    """Note that `sources` no longer show an imbalance, and withdraw its advisory if none does."""
    indications = step.state.indications.get(period.index, {})
    if indication := indications.get(key):
        indication.sources = [each for each in indication.sources if each not in sources]
        if not indication.sources:
            withdraw(step, indications.pop(key).advisory)
