"""The market's state in memory, together with the new entries that are not stored yet.

Writers add messages to a `WorkingState`, which chains and folds them, and then store its new
entries in one transaction. Readers use the same class to replay stored entries.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from openswem.faults import CannotProceed
from openswem.market.admission import idempotency
from openswem.market.events.envelope import Entry
from openswem.market.fold import Savepoint, fold
from openswem.market.outputs import Output
from openswem.market.periods import SINGAPORE
from openswem.market.state.market_state import MarketState
from openswem.market.upgrading.replay import replay
from openswem.market.upgrading.seals import RULES
from openswem.streams.journal.entries import Head, Link, Message, OutputRow


@dataclass(frozen=True, slots=True)
class FoldedEntry:
    """An entry, its outputs, and the market time after it."""

    link: Link
    outputs: Sequence[Output]
    rows: Sequence[OutputRow]
    now: datetime | None


def wall_time() -> datetime:
    return datetime.now(SINGAPORE)


class WorkingState:
    """A market state, the head of the journal that it reflects, and its unstored entries.

    `recall` looks up the stored entries that have used an event id, so that the fold can detect
    repeats.
    """

    def __init__(self, state: MarketState, head: Head, recall: idempotency.Recall) -> None:
        self.state, self.head = state, head
        self.folded: list[FoldedEntry] = []  # The entries that are not stored yet.
        self._recall_stored = recall
        self._unstored_ids: dict[str, list[Entry]] = defaultdict(list)
        self._savepoint = Savepoint()

    @property
    def is_under_earlier_rules(self) -> bool:
        return self.state.rules < RULES

    def add(self, message: Message, arrived: datetime | None = None) -> FoldedEntry:
        """Chain and fold a new message.

        In a market that follows the wall clock, an event is stamped with `arrived`, or else with
        the current time. A tick is always stamped with the current time, so that the fold can
        reject one from the future. That includes the tick that puts a market on the wall clock.
        """
        is_stamped = self.state.wall_clock and message.channel not in ("results", "seal")
        if message.channel == "clock":
            is_stamped, arrived = is_stamped or b'"wall"' in message.payload, None
        received_at = (arrived or wall_time()) if is_stamped else None
        return self.add_link(
            Link.after(self.head, message.entry(self.head.position + 1, received_at))
        )

    def add_link(self, link: Link, stored_outputs: Sequence[OutputRow] = ()) -> FoldedEntry:
        """Fold an entry that is already chained, and keep it for storing.

        `stored_outputs` is used only for an entry that earlier rules decided.
        """
        outputs = self.advance(link, stored_outputs)
        rows = stored_outputs if link.rules < RULES else [OutputRow.of(each) for each in outputs]
        self.folded.append(folded := FoldedEntry(link, outputs, rows, self.state.now))
        if event_id := idempotency.used_event_id(outputs):
            self._unstored_ids[event_id].append(link.entry)
        return folded

    def advance(self, link: Link, stored_outputs: Sequence[OutputRow] = ()) -> list[Output]:
        """Apply an entry to the state and return its outputs, without keeping it for storing."""
        if link.rules > RULES:
            raise CannotProceed(
                f"entry {link.entry.position} was decided by rules {link.rules}, and this release "
                f"has rules {RULES}: upgrade OpenSWEM"
            )
        if link.rules < RULES:
            outputs = [row.decode() for row in stored_outputs]
            replay(self.state, link.entry, outputs, link.rules)
        else:
            outputs = fold(self.state, link.entry, self._savepoint, self._recall)
        self.head = link.head
        return outputs

    def mark_stored(self) -> None:
        """Forget the new entries, once they have been stored."""
        self.folded.clear()
        self._unstored_ids.clear()

    def _recall(self, event_id: str, position: int) -> Iterator[Entry]:
        yield from self._recall_stored(event_id, position)
        unstored = self._unstored_ids.get(event_id, ())
        yield from (each for each in unstored if each.position < position)
