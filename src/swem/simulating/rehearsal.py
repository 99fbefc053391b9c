"""What the market would reject of a folder, found by the fold itself, with no period cleared."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass

from openswem.faults import letter_case_hint
from openswem.market import compose
from openswem.market.events import EventBody, operation, pso, settlement
from openswem.market.events.base import Dated
from openswem.market.events.offers import Submission
from openswem.market.fold import fold
from openswem.market.outputs import Receipt
from openswem.market.state import MarketState
from openswem.market.state.savepoint import Savepoint
from openswem.streams.journal.chain import Message
from swem.readers.folder.model import DailyFact
from swem.reports.words import offer_in_words
from swem.simulating.loop import Timed

# The fate of the others hangs on what has been traded, so only the run can tell it.
_FORESEEABLE = (
    *(Dated, Submission, DailyFact, pso.LoadForecastIssued, pso.OutputMeasured),
    *(settlement.MeteredAsScheduled, settlement.MonthlyUpliftPlanned),
)


@dataclass(frozen=True)
class Rejection:
    place: str
    what: str  # such as `U1's energy offer`
    reasons: str
    is_offer: bool

    @classmethod
    def of(cls, place: str, receipt: Receipt) -> "Rejection":
        reasons = "; ".join(map(str, receipt.reasons))
        what = receipt.event_type or "an event"
        if receipt.item is not None:
            what = f"{receipt.facility}'s {offer_in_words(receipt.service or '')}"
        return cls(place, what, reasons, receipt.item is not None)

    def __str__(self) -> str:
        return f"{self.place}: the market rejects {self.what}: {self.reasons}"


def rejections(timed: Iterable[Timed]) -> Iterator[Rejection]:
    state, savepoint = MarketState(), Savepoint()
    for each in timed:
        body = each.event.body
        if isinstance(body, _FORESEEABLE):
            ticks = [compose.tick(each.at)] if each.at != state.now else []
            for event in (*ticks, each.event):
                for output in fold(state, Message.of(event).entry(state.position + 1), savepoint):
                    if isinstance(receipt := output.body, Receipt) and not receipt.accepted:
                        place = each.place(receipt.item) if event is each.event else "the clock"
                        yield Rejection.of(place, receipt)
        elif faults := list(_plain_faults(state, body)):
            yield Rejection(each.place(None), body.type_name(), "; ".join(faults), False)


def _plain_faults(state: MarketState, body: EventBody) -> Iterator[str]:
    if isinstance(body, operation.PeriodCleared | operation.ClearingFailed):
        yield "only the engine gives results"
    yield from body.faults()
    standing = state.standing
    known: dict[str, Container[str]] = {
        "facility": standing.facilities,
        "account": standing.accounts,
    }
    for register, name in dict.fromkeys(body.references()):
        if register in known and name not in known[register]:
            yield f"there is no {register} {name}{letter_case_hint(name, known[register])}"
