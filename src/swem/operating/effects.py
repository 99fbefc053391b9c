"""What some events would do, in words, for their sender to read before sending them."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from openswem.market import outputs
from openswem.market.events import Event
from openswem.market.fold import fold
from openswem.market.outputs import OutputBody, Receipt
from openswem.market.state import MarketState
from openswem.market.state.savepoint import Savepoint
from openswem.streams.journal.chain import Message
from openswem.streams.journal.draft import wall_time

MOST_EFFECTS = 50


def arrival(state: MarketState) -> datetime | None:
    """The stamp that an offer sent now would get, if the market follows the wall clock."""
    return wall_time() if state.wall_clock else None


def rehearse(state: MarketState, events: Iterable[Event]) -> tuple[list[Receipt], list[str]]:
    """The receipts and the public effects. `state` must be a copy, as it is changed."""
    receipts: list[Receipt] = []
    effects: list[str] = []
    savepoint, stamp = Savepoint(), arrival(state)
    for event in events:
        entry = Message.of(event).entry(state.position + 1, stamp)
        for output in fold(state, entry, savepoint):
            if isinstance(output.body, Receipt):
                receipts.append(output.body)
            effects += _in_words(output.body, state)
    if len(effects) > MOST_EFFECTS:
        effects[MOST_EFFECTS:] = [f"And {len(effects) - MOST_EFFECTS:,} more."]
    return receipts, effects


def _in_words(body: OutputBody, state: MarketState) -> Iterator[str]:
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
