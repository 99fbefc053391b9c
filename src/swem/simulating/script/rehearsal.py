"""What the market would reject of a script, found by the fold itself, with no period cleared."""

from collections.abc import Container, Iterator
from dataclasses import dataclass

from openswem.faults import letter_case_hint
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
from swem.simulating.script import Line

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
    def of(cls, line: Line, receipt: Receipt) -> "Rejection":
        reasons = "; ".join(map(str, receipt.reasons))
        if receipt.item is None:
            what = line.event.body.type_name()
        else:
            what = f"{receipt.facility}'s {offer_in_words(receipt.service or '')}"
        return cls(line.place(receipt.item), what, reasons, receipt.item is not None)

    def __str__(self) -> str:
        return f"{self.place}: the market rejects {self.what}: {self.reasons}"


def rejections(lines: list[Line]) -> Iterator[Rejection]:
    state, savepoint, tick = MarketState(), Savepoint(), None
    for line in lines:
        body = line.event.body
        if isinstance(body, operation.ClockTicked):
            tick = line
        elif isinstance(body, _FORESEEABLE):
            for each in filter(None, (tick, line)):
                entry = Message.of(each.event).entry(state.position + 1)
                for output in fold(state, entry, savepoint):
                    if isinstance(output.body, Receipt) and not output.body.accepted:
                        yield Rejection.of(each, output.body)
            tick = None
        elif faults := list(_plain_faults(state, body)):
            yield Rejection(line.place(None), body.type_name(), "; ".join(faults), False)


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
