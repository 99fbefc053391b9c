"""Handles a change of rules: what earlier rules decided is sealed, and is never decided again.

The only way to change a sealed day is for the operator to restate it, which publishes new versions
of its prices and statements.
"""

from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from openswem.market import advisories
from openswem.market.cases.clearing_requests import end_run
from openswem.market.events.envelope import Entry, Event
from openswem.market.events.operation import DayRestated
from openswem.market.events.settlement import DaysReopened
from openswem.market.facts import record_fact
from openswem.market.outputs import (
    FactAccepted,
    Output,
    OutputBody,
    PricesSet,
    Reason,
    RulesAdopted,
    RunStarted,
)
from openswem.market.periods import Period
from openswem.market.records import Tagged
from openswem.market.runs.coordination import restart_run, start_due_runs
from openswem.market.state.market_state import MarketState, Step

# The version of the rules. Raise it in any release that would decide, price or settle something
# differently.
RULES = 3


class FileSealed(Tagged, frozen=True, kw_only=True):
    """Part of a warehouse file that earlier rules issued, and that today's could not reproduce."""

    name: str  # its path within the warehouse's folder
    offset: int
    content: bytes


class Seal(Tagged, frozen=True, kw_only=True):
    """The entry that follows the sealed files. The entries after it are decided by `rules`."""

    rules: int
    through: int  # the last position that earlier rules decided
    outputs_hash: str  # the hash of every output up to that position


_RECORD = msgspec.json.Decoder(FileSealed | Seal)


def seal_record(entry: Entry) -> FileSealed | Seal:
    """Decode a seal entry. Only the journal's writer makes these, so they need no checking."""
    record: FileSealed | Seal = _RECORD.decode(entry.payload)
    return record


class _ResumingStep(Step):
    """A step that does not announce a run again when it resumes under its old id."""

    def emit(self, body: OutputBody) -> None:
        if not (isinstance(body, RunStarted) and body.run.id in self.state.unfinished):
            super().emit(body)


def adopt(state: MarketState, seal: Seal) -> list[Output]:
    """Switch the state to the seal's rules, and return the outputs.

    Real-time runs and re-runs that were waiting for a result make their requests again, because the
    earlier rules built their cases. Forecasts are ended.
    """
    step = _ResumingStep(state)
    state.rules, state.last_sealed = seal.rules, state.last_traded
    step.emit(RulesAdopted(rules=seal.rules, sealed_through=seal.through))
    for run in state.unfinished.values():
        traded = state.periods.get(run.first.index)
        is_wanted = run.kind == "real_time" or (traded and traded.awaited == run.id)
        if run.kind != "real_time":
            end_run(step, run, "partial", "the market changed to newer rules")
        if is_wanted:
            restart_run(step, run)
    # An answer to an old request may still arrive, and must not be taken for the new one's.
    renamed = [replace(each, id=f"{each.id}/rules-{seal.rules}") for each in state.pending.values()]
    state.pending, state.unfinished = {each.id: each for each in renamed}, {}
    if state.now:
        start_due_runs(step)
    return step.outputs


def restatement_errors(state: MarketState, order: DayRestated) -> Iterator[Reason]:
    """Yield why a day cannot be restated as the order says."""
    periods = {Period(order.trading_date, each.number): each for each in order.periods}
    latest = max(periods, default=Period(order.trading_date, 1))
    if not (state.first_traded and state.last_sealed):
        yield Reason("nothing was traded under earlier rules")
    elif not state.first_traded.trading_date <= order.trading_date or latest > state.last_sealed:
        yield Reason(f"earlier rules traded from {state.first_traded} to {state.last_sealed} only")
    for period, restated in periods.items():
        traded = state.periods.get(period.index)
        if traded and traded.version != restated.replaces:
            yield Reason(f"{period} is at version {traded.version}, not {restated.replaces}")
        elif any(request.period == period for request in state.pending.values()):
            yield Reason(f"{period} is being cleared; send this again when its run has ended")


def restate(step: Step, event: Event, order: DayRestated) -> None:
    """Publish the restated prices and reopen the day.

    All of this happens in one entry, so that the day's statements get only one new version.
    """
    state, day = step.state, order.trading_date
    periods = [Period(day, each.number) for each in order.periods]
    for period, restated in zip(periods, order.periods, strict=True):
        published = PricesSet(
            period=period,
            version=restated.replaces + 1,
            basis="restated",
            prices=restated.prices,
            tpc_active=restated.tpc_active,
            demand_mw=restated.demand_mw,
            solar_mw=restated.solar_mw,
        )
        step.emit(published)
        if traded := state.periods.get(period.index):
            traded.record_prices(published)
    if periods:
        text = f"Prices are restated under today's rules: {order.reason}"
        advisories.issue(step, "price_revision", min(periods), max(periods), text)
    today = step.state.today
    reopening = DaysReopened(first_day=day, reason=order.reason, until=today)
    step.emit(FactAccepted(event_id=event.id, fact=reopening))
    record_fact(state, reopening)
