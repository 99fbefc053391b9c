"""What today's rules would have decided, given what was sent under earlier ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from msgspec.structs import replace

from openswem.market.clearing import failure
from openswem.market.events import Entry
from openswem.market.fold import fold
from openswem.market.outputs import Output, PricesSet, Receipt
from openswem.market.periods import Period
from openswem.market.savepoint import Savepoint
from openswem.market.seals import RULES
from openswem.market.state import MarketState
from openswem.streams.journal import Journal
from openswem.streams.market import sets_prices
from openswem.streams.solver_process import solve


@dataclass
class Shadow:
    prices: dict[Period, PricesSet] = field(default_factory=dict)  # the last of each period
    # By position: today's receipts, where the stored one had the other verdict.
    other_verdicts: list[tuple[int, Receipt]] = field(default_factory=list)


def shadow(journal: Journal, progress: Callable[[int, int], None] | None = None) -> Shadow:
    """Real-time runs and re-runs are cleared again. Forecasts keep the answers that they got."""
    found, end = Shadow(), journal.seal_position()
    state, savepoint = MarketState(), Savepoint()
    for link, stored in journal.decided(0, end):
        if link.rules == RULES:
            break
        position = link.entry.position
        outputs = fold(state, link.entry, savepoint, journal.users_of_id)
        was_accepted = {
            each.item: each.accepted
            for each in _receipts([row.decode() for row in stored if row.type == "receipt"])
        }
        found.other_verdicts += [
            (position, each)
            for each in _receipts(outputs)
            if was_accepted
            and each.accepted != was_accepted.get(each.item, was_accepted.get(None, True))
        ]
        for answer in _answers(state, position):
            outputs += fold(state, answer, savepoint, journal.users_of_id)
        found.prices |= {e.body.period: e.body for e in outputs if isinstance(e.body, PricesSet)}
        if progress:
            progress(position, end)
    return found


def _receipts(outputs: list[Output]) -> list[Receipt]:
    return [each.body for each in outputs if isinstance(each.body, Receipt)]


def _answers(state: MarketState, position: int) -> Iterator[Entry]:
    """Each must be folded before the next is asked for."""
    while request := next(filter(sets_prices, state.pending.values()), None):
        answer = Entry(position=position, channel="results", payload=solve(request))
        yield answer
        if request.id in state.pending:
            yield replace(answer, payload=failure(request, "its answer was rejected").encode())
