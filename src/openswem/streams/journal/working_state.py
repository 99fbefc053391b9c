"""The market's state as entries are added to it, before they are stored."""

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
    """An entry, and what came of it."""

    link: Link
    outputs: Sequence[Output]
    rows: Sequence[OutputRow]
    now: datetime | None


def wall_time() -> datetime:
    return datetime.now(SINGAPORE)


class WorkingState:
    def __init__(self, state: MarketState, head: Head, recall: idempotency.Recall) -> None:
        self.state, self.head = state, head
        self.folded: list[FoldedEntry] = []  # not stored yet
        self._recall_stored = recall
        self._unstored_ids: dict[str, list[Entry]] = defaultdict(list)
        self._savepoint = Savepoint()

    @property
    def is_under_earlier_rules(self) -> bool:
        return self.state.rules < RULES

    def add(self, message: Message, arrived: datetime | None = None) -> FoldedEntry:
        """In a market that follows the wall clock, an event is stamped `arrived`, or now.

        A tick is stamped as it takes effect, so that the fold can refuse one from the future.
        That includes the tick that puts a market on the wall clock.
        """
        is_stamped = self.state.wall_clock and message.channel not in ("results", "seal")
        if message.channel == "clock":
            is_stamped, arrived = is_stamped or b'"wall"' in message.payload, None
        received_at = (arrived or wall_time()) if is_stamped else None
        return self.add_link(
            Link.after(self.head, message.entry(self.head.position + 1, received_at))
        )

    def add_link(self, link: Link, stored_outputs: Sequence[OutputRow] = ()) -> FoldedEntry:
        """`decided` holds the entry's stored outputs, which count only under earlier rules."""
        outputs = self.advance(link, stored_outputs)
        rows = stored_outputs if link.rules < RULES else [OutputRow.of(each) for each in outputs]
        self.folded.append(folded := FoldedEntry(link, outputs, rows, self.state.now))
        if event_id := idempotency.id_used_by(outputs):
            self._unstored_ids[event_id].append(link.entry)
        return folded

    def advance(self, link: Link, stored_outputs: Sequence[OutputRow] = ()) -> list[Output]:
        """Moves past an entry that is stored already."""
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
        self.folded.clear()
        self._unstored_ids.clear()

    def _recall(self, event_id: str, position: int) -> Iterator[Entry]:
        yield from self._recall_stored(event_id, position)
        unstored = self._unstored_ids.get(event_id, ())
        yield from (each for each in unstored if each.position < position)
