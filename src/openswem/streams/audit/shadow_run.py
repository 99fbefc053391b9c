"""Find what the current rules would have decided for the events that an earlier release received.

The sealed entries are folded again in memory, and their periods are cleared again. Nothing is
stored. `swem restate` shows the differences, and can order them as new versions.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from msgspec.structs import replace

from openswem.market.clearing import failure_event
from openswem.market.events.envelope import Entry
from openswem.market.events.operation import DayRestated
from openswem.market.fold import Savepoint, fold
from openswem.market.outputs import Output, PriceCapAssessed, PricesSet, Receipt
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.market.upgrading.replay import decode_event
from openswem.market.upgrading.seals import RULES
from openswem.streams.journal.entries import OutputRow
from openswem.streams.journal.journal_reader import Journal
from openswem.streams.market_driver import REJECTED, sets_prices
from openswem.streams.solver_pool import solve


class Repricing(NamedTuple):
    """A period's prices in force, if it has any, and the prices under the current rules."""

    in_force: PricesSet | None
    today: PricesSet


@dataclass
class ShadowRun:
    """The differences between an earlier release's decisions and the current rules."""

    # For each day that the earlier rules traded, the periods whose prices would now differ.
    days: dict[date, list[Repricing]] = field(default_factory=dict)
    # Periods that the current rules would price, but that the earlier rules did not trade.
    untraded: list[PricesSet] = field(default_factory=list)
    # The position and new receipt of each event whose acceptance or rejection would be reversed.
    changed_verdicts: list[tuple[int, Receipt]] = field(default_factory=list)


def run_shadow(journal: Journal, progress: Callable[[int, int], None] | None = None) -> ShadowRun:
    """Fold the sealed entries under the current rules, and return the differences.

    Real-time runs and re-runs are cleared again. Forecast runs keep their stored results.
    """
    found, end = ShadowRun(), journal.seal_position()
    state, savepoint = MarketState(), Savepoint()
    prices: dict[Period, PricesSet] = {}
    for link, stored in journal.links_with_outputs(0, end):
        if link.rules == RULES:
            break
        position = link.entry.position
        if link.entry.channel == "seal":  # An earlier upgrade ended the pending forecasts.
            state.pending.clear()
        outputs = fold(
            state, _without_prices(link.entry, stored), savepoint, journal.entries_with_id
        )
        original = _receipts([row.decode() for row in stored if row.type == "receipt"])
        found.changed_verdicts += [
            (position, each) for each in _changed_verdicts(original, _receipts(outputs))
        ]
        for answer in _answers(state, position):
            outputs += fold(state, answer, savepoint, journal.entries_with_id)
        prices |= {e.body.period: e.body for e in outputs if isinstance(e.body, PricesSet)}
        if progress:
            progress(position, end)
    if progress:
        progress(end, end)
    found.days = _repricings(journal, prices)
    traded = {each.period for each in journal.find(PriceCapAssessed)}
    traded |= {request.period for request in journal.pending() if sets_prices(request)}
    found.untraded = [prices[period] for period in sorted(prices.keys() - traded)]
    return found


def _without_prices(entry: Entry, stored: list[OutputRow]) -> Entry:
    """Remove the prices from an earlier restatement, because earlier rules computed them.

    The event then only reopens its day.
    """
    if entry.channel == "operator" and any(row.type == "fact_accepted" for row in stored):
        event = decode_event(entry)
        if isinstance(event.body, DayRestated):
            order = replace(event, body=replace(event.body, periods=()))
            return replace(entry, payload=order.encode())
    return entry


def _repricings(journal: Journal, today: dict[Period, PricesSet]) -> dict[date, list[Repricing]]:
    """Compare prices by day, skipping periods that were priced after the seal."""
    end = journal.seal_position()
    days: dict[date, list[Repricing]] = {}
    since = (output.body for output in journal.outputs(end - 1, [PricesSet]))
    left_out = {each.period for each in since if isinstance(each, PricesSet)}
    for output in journal.outputs(0, [PriceCapAssessed], until=end - 1):
        assert isinstance(output.body, PriceCapAssessed)
        period = output.body.period
        repriced = days.setdefault(period.trading_date, [])
        if period in today and period not in left_out:
            old, new = next(reversed(journal.find(PricesSet, period=period)), None), today[period]
            if old is None or (old.prices, old.tpc_active) != (new.prices, new.tpc_active):
                repriced.append(Repricing(old, new))
    return days


def _changed_verdicts(original: list[Receipt], current: list[Receipt]) -> list[Receipt]:
    """Return the new receipts whose verdict differs from the original one.

    A receipt for a whole event applies to each of its offers. An accepted tick has no receipt.
    """
    verdicts = {each.item: each.accepted for each in original}
    whole = verdicts.get(None, True)
    return [each for each in current if each.accepted != verdicts.get(each.item, whole)]


def _receipts(outputs: list[Output]) -> list[Receipt]:
    return [each.body for each in outputs if isinstance(each.body, Receipt)]


def _answers(state: MarketState, position: int) -> Iterator[Entry]:
    """Yield a result entry for each pending request that sets prices.

    The caller must fold each entry before it takes the next.
    """
    while request := next(filter(sets_prices, state.pending.values()), None):
        answer = Entry(position=position, channel="results", payload=solve(request))
        yield answer
        if request.id in state.pending:
            yield replace(answer, payload=failure_event(request, REJECTED).encode())
