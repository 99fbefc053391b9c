"""The way back to the state before an entry, for when handling the entry fails half way."""

from collections.abc import Callable

import msgspec

from openswem.market.events import Entry
from openswem.market.state import MarketState

MOST_ENTRIES, MOST_BYTES = 5_000, 50_000_000
_STATE = msgspec.json.Decoder(MarketState)


class Savepoint:
    """An earlier copy of one state, and the entries since.

    Copying the state for each entry would cost far more than folding it. So a copy is taken
    seldom, and the rare failure pays for folding the entries since then again.
    """

    def __init__(self) -> None:
        self._copy = b""
        self._since: list[Entry] = []
        self._bytes = 0

    def before(self, state: MarketState, entry: Entry) -> None:
        follows = self._since and self._since[-1].position == state.position
        if not follows or len(self._since) >= MOST_ENTRIES or self._bytes >= MOST_BYTES:
            self._copy, self._since, self._bytes = msgspec.json.encode(state), [], 0
        self._since.append(entry)
        self._bytes += len(entry.payload)

    def roll_back(self, state: MarketState, redo: Callable[[MarketState, Entry], object]) -> None:
        """Puts `state`, in place, back to how it was at the last `before`."""
        saved = _STATE.decode(self._copy)
        for entry in self._since[:-1]:
            redo(saved, entry)
        for name in saved.__struct_fields__:
            setattr(state, name, getattr(saved, name))
        self._since = []
