"""Tell a sender what its events would do, and what they did.

`preview_events` describes the effects before sending. Afterwards, `failed_runs` finds the runs that
failed, and `RepeatCounter` finds the events that had already been sent.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

from openswem.market import outputs
from openswem.market.events.envelope import Event
from openswem.market.fold import Savepoint, fold
from openswem.market.outputs import OutputBody, Receipt, RunEnded
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.streams.journal.entries import Message
from openswem.streams.journal.journal_reader import Journal, read_journal
from openswem.streams.journal.working_state import wall_time

MAX_EFFECTS = 50
MAX_CAUSES = 10


def arrival_time(state: MarketState) -> datetime | None:
    """Return the arrival time of an event sent now, or None if the market's time is simulated."""
    return wall_time() if state.wall_clock else None


def preview_events(state: MarketState, events: Iterable[Event]) -> tuple[list[Receipt], list[str]]:
    """Fold events into `state`, which must be a copy. Return their receipts and public effects."""
    receipts: list[Receipt] = []
    effects: list[str] = []
    savepoint, stamp = Savepoint(), arrival_time(state)
    for event in events:
        entry = Message.of(event).entry(state.position + 1, stamp)
        for output in fold(state, entry, savepoint):
            if isinstance(output.body, Receipt):
                receipts.append(output.body)
            effects += _describe_output(output.body, state)
    if len(effects) > MAX_EFFECTS:
        effects[MAX_EFFECTS:] = [f"And {len(effects) - MAX_EFFECTS:,} more."]
    return receipts, effects


def _describe_output(body: OutputBody, state: MarketState) -> Iterator[str]:
    match body:
        case outputs.PriceStatusSet(status="final"):
            traded = state.periods.get(body.period.index)
            usep = f", at a USEP of ${traded.prices.usep:,.2f}" if traded and traded.prices else ""
            yield f"The prices of {body.period} become final{usep}, and can no longer be revised."
        case outputs.PriceStatusSet():
            yield f"The prices of {body.period} become provisional."
        case outputs.PricesSet():
            yield f"The USEP of {body.period} becomes ${body.prices.usep:,.2f}."
        case outputs.RunStarted() if body.run.kind == "rerun":
            yield f"{body.run.first} is cleared again, and the new prices are published."
        case outputs.RunStarted() if body.run.kind == "real_time":
            yield f"The real-time run for {body.run.first} starts."
        case outputs.Advisory():
            yield f"An advisory is published to everyone: “{body.text}”"
        case outputs.AdvisoryWithdrawn():
            yield f"Advisory {body.id} is withdrawn."


def failed_runs(
    journal: Journal, after: int = 0, until: int | None = None, *, forecasts: bool = False
) -> list[RunEnded]:
    """List the failed runs between two positions.

    Forecast runs set no price, so they are included only with `forecasts`.
    """
    ended = (output.body for output in journal.outputs(after, [RunEnded], until=until))
    failed = (each for each in ended if isinstance(each, RunEnded) and each.status == "failed")
    return [each for each in failed if forecasts or not each.run.is_forecast]


def describe_failures(failures: Iterable[RunEnded]) -> list[str]:
    """Describe failed runs, with one line for each kind of run and cause."""
    by_cause: dict[tuple[str, str], list[Period]] = defaultdict(list)
    for each in failures:
        period, kind = each.run.first, each.run.kind
        name = "re-run" if kind == "rerun" else f"{kind.replace('_', '-')} run"
        by_cause[name, each.reason.replace(str(period), "it")].append(period)
    lines = [
        f"the {name} of {periods[0]} failed: {cause}"
        if len(periods) == 1
        else f"{len(periods):,} {name}s failed, from {min(periods)} to {max(periods)}: {cause}"
        for (name, cause), periods in by_cause.items()
    ]
    if len(lines) > MAX_CAUSES:
        lines[MAX_CAUSES:] = ["more runs failed for other reasons: see the `runs` view"]
    return lines


class RepeatCounter:
    """Counts the events that are repeats of ones sent before.

    A repeat gets its original receipts again, whose reasons may be out of date. Create the counter
    before sending, when the directory's journal is up to date.
    """

    def __init__(self, data: Path) -> None:
        self._data = data
        with read_journal(data) as journal:
            self._position = journal.position

    def count(self, receipts: Iterable[Receipt]) -> int:
        """Return how many of the events behind these receipts are repeats."""
        by_event = {(each.sender, each.event_type, each.event_id): each for each in receipts}
        with read_journal(self._data) as journal:
            return sum(self._is_old(journal, each) for each in by_event.values())

    def _is_old(self, journal: Journal, receipt: Receipt) -> bool:
        return any(
            output.body == receipt
            for entry in journal.entries_with_id(receipt.event_id or "", self._position + 1)
            for output in journal.outputs(entry.position - 1, [Receipt], until=entry.position)
        )
