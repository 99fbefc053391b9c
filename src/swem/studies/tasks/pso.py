"""The data that the market needs from the PSO (Chapter 6, sections 4, 6, 7 and 9.3.2D)."""

from collections.abc import Iterator
from datetime import timedelta

import msgspec

from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.pricing.status import before_statement
from openswem.market.state import MarketState
from openswem.market.state.standing import in_force
from openswem.market.timetable import OUTLOOK_DAYS
from swem.operating.dates import stretches
from swem.studies.tasks.task import State, Task, coming_periods, in_words

SOON = timedelta(hours=36)  # the furthest that a pre-dispatch schedule reaches (7.1.2)


def pso_tasks(state: MarketState) -> Iterator[Task]:
    yield from _forecasts(state)
    yield from _standing_data(state)
    yield from _line_flows(state)
    yield from _states_of_charge(state)
    for submitted in state.awaiting_approval.values():
        capability = submitted.capability
        text = (
            f"{submitted.participant} asks for {capability.facility}'s capability from "
            f"{capability.effective_from} to be approved or rejected (4.2.1)."
        )
        yield Task("waiting", "capability", "pso", text, event=msgspec.to_builtins(capability))


def _horizon(state: MarketState) -> list[Period]:
    """To the end of the outlook's last day (7.1.1)."""
    if (first := state.waiting_period) is None:
        return []
    return coming_periods(state, (OUTLOOK_DAYS + 1) * PERIODS_PER_DAY - first.number + 1)


def _due(state: MarketState, first: Period, kind: str, text: str, event: dict[str, object]) -> Task:
    due_at = state.run_due(first)
    urgency: State = "waiting" if state.now and due_at - state.now < SOON else "ahead"
    if first == state.waiting_period and urgency == "waiting":
        urgency, text = "failing", f"{text} Without it the next real-time run fails."
    return Task(urgency, kind, "pso", text, due_at, None, first.trading_date, first.number, event)


def _forecasts(state: MarketState) -> Iterator[Task]:
    missing = [each for each in _horizon(state) if each.index not in state.system.forecasts]
    for run in stretches(missing):
        first = run[0]
        event = {"type": "load_forecast_issued", "trading_date": first.trading_date}
        text = f"The load forecast for {in_words(run)} (7.2.1)."
        yield _due(state, first, "load_forecast", text, {**event, "first_period": first.number})


def _standing_data(state: MarketState) -> Iterator[Task]:
    standing, horizon = state.standing, _horizon(state)

    def dated(type: str, first: Period, **fields: object) -> dict[str, object]:
        return {"type": type, "effective_from": first.trading_date, **fields}

    if bare := [each for each in horizon if not in_force(standing.networks, each.trading_date)]:
        text = f"The network, for {in_words(bare)}."
        yield _due(state, bare[0], "network", text, dated("network_defined", bare[0]))
    if bare := [each for each in horizon if standing.participation_factors(each) is None]:
        text = f"The participation factors for {in_words(bare)} (7.2.2)."
        yield _due(state, bare[0], "factors", text, dated("participation_factors_set", bare[0]))
    told = set(state.awaiting_approval)
    for first, *_ in stretches(horizon):
        for name, listing in standing.listings(first.trading_date).items():
            is_dispatched = listing.facility.kind in ("generator", "import", "storage")
            if is_dispatched and listing.capability is None and name not in told:
                told.add(name)
                text = f"{name} has no approved capability, so it cannot offer (4.4.1)."
                event = dated("capability_approved", first, facility=name)
                yield Task("waiting", "capability", "pso", text, state.run_due(first), event=event)


def _line_flows(state: MarketState) -> Iterator[Task]:
    for traded in state.periods.values():
        violated = traded.line_violation or traded.rerun_line_violation
        if violated and traded.flows is None and not traded.is_final:
            period = traded.period
            text = (
                f"A line limit was violated on {in_words([period])}: say whether load was shed, "
                "and the most that each line carried (9.3.2D)."
            )
            event = {"type": "line_flows_reported", "period": msgspec.to_builtins(period)}
            due_at = before_statement(state, period.trading_date, 2)
            when = period.trading_date, period.number
            yield Task("waiting", "line_flows", "pso", text, due_at, None, *when, event)


def _states_of_charge(state: MarketState) -> Iterator[Task]:
    """With neither a measurement nor a schedule, a storage facility is taken to be empty."""
    for first in coming_periods(state, 1):
        known = {name for each in state.system.measurements for name in each.state_of_charge}
        for loading in state.loadings.get("real_time", {}).values():
            known.update(loading.state_of_charge)
        facilities = state.standing.facilities_on(first.trading_date)
        if names := [
            f.facility for f in facilities if f.kind == "storage" and f.facility not in known
        ]:
            text = f"The state of charge of {', '.join(names)}, or it starts at its least (D.12B)."
            event = {"type": "output_measured", "state_of_charge": dict.fromkeys(names)}
            yield Task("waiting", "state_of_charge", "pso", text, state.run_due(first), event=event)
