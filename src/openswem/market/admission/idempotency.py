"""Makes events idempotent: each takes effect once, however often or late it is sent again.

An id belongs to one sender on one channel. An event that is rejected as a whole does not use up its
id.
"""

from collections.abc import Callable, Iterable, Sequence
from hashlib import blake2b

import msgspec

from openswem.market.events.envelope import Entry, Event
from openswem.market.outputs import Output, Receipt
from openswem.market.state.market_state import MarketState, SeenEvent

# Returns the entries that used an id before a position. The state itself remembers only recent ids.
Recall = Callable[[str, int], Iterable[Entry]]
_EVENT = msgspec.json.Decoder(Event)


def recall_nothing(event_id: str, position: int) -> Iterable[Entry]:
    return ()


def earlier_digest(state: MarketState, event: Event, recall: Recall) -> str | None:
    """Return the digest of the earlier event that used this event's id, or None if none did."""
    if seen := state.seen.get(_owner(event), {}).get(event.id):
        return seen.digest
    earlier = (_EVENT.decode(entry.payload) for entry in recall(event.id, state.position))
    return next((digest(each) for each in earlier if _owner(each) == _owner(event)), None)


def used_event_id(outputs: Sequence[Output]) -> str | None:
    """Return the id that an entry used up, if any. Its receipt is always the first of its
    outputs.
    """
    if outputs and isinstance(receipt := outputs[0].body, Receipt) and uses_id(receipt):
        return receipt.event_id
    return None


def uses_id(receipt: Receipt) -> bool:
    """Return whether the event used up its id: it was accepted, or each offer got a receipt."""
    return receipt.accepted or receipt.item is not None


def remember(state: MarketState, event: Event) -> None:
    today = state.today if state.now else None
    state.seen.setdefault(_owner(event), {})[event.id] = SeenEvent(digest(event), today)


def digest(event: Event) -> str:
    return blake2b(event.encode(), digest_size=8).hexdigest()


def _owner(event: Event) -> str:
    """Return the key of the event's sender.

    It includes the channel, because a sender's name is not authenticated on a shared topic.
    """
    return f"{event.channel} {event.sender}"
