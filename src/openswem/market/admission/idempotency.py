"""An event takes effect once, however often and however late it is sent under its id.

An id is its sender's own, on one channel. An event that is rejected whole does not use it up.
"""

from collections.abc import Callable, Iterable, Sequence
from hashlib import blake2b

import msgspec

from openswem.market.events.envelope import Entry, Event
from openswem.market.outputs import Output, Receipt
from openswem.market.state.market_state import MarketState, SeenEvent

# The entries before a position that used an id. The state itself remembers only recent ones.
Recall = Callable[[str, int], Iterable[Entry]]
_EVENT = msgspec.json.Decoder(Event)


def recall_nothing(event_id: str, position: int) -> Iterable[Entry]:
    return ()


def earlier_digest(state: MarketState, event: Event, recall: Recall) -> str | None:
    """The digest of the event that used this id, if one has."""
    if seen := state.seen.get(_owner(event), {}).get(event.id):
        return seen.digest
    earlier = (_EVENT.decode(entry.payload) for entry in recall(event.id, state.position))
    return next((digest(each) for each in earlier if _owner(each) == _owner(event)), None)


def id_used_by(outputs: Sequence[Output]) -> str | None:
    """From an entry's outputs, of which a receipt is always the first."""
    if outputs and isinstance(receipt := outputs[0].body, Receipt) and uses_id(receipt):
        return receipt.event_id
    return None


def uses_id(receipt: Receipt) -> bool:
    return receipt.accepted or receipt.item is not None


def remember(state: MarketState, event: Event) -> None:
    today = state.today if state.now else None
    state.seen.setdefault(_owner(event), {})[event.id] = SeenEvent(digest(event), today)


def digest(event: Event) -> str:
    return blake2b(event.encode(), digest_size=8).hexdigest()


def _owner(event: Event) -> str:
    """With the channel, since a sender's name alone is not vouched for on a shared topic."""
    return f"{event.channel} {event.sender}"
