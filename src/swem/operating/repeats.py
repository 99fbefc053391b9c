"""An event that is sent again gets its first receipts, whose reasons may no longer be true."""

from collections.abc import Iterable
from pathlib import Path

from openswem.market.outputs import Receipt
from openswem.streams.journal import Journal, read_journal


class Repeats:
    """Make it before sending, once the directory's journal is up to date."""

    def __init__(self, data: Path) -> None:
        self._data = data
        with read_journal(data) as journal:
            self._position = journal.position

    def among(self, receipts: Iterable[Receipt]) -> int:
        """How many of the events that got these receipts had got them already."""
        by_event = {(each.sender, each.event_type, each.event_id): each for each in receipts}
        with read_journal(self._data) as journal:
            return sum(self._is_old(journal, each) for each in by_event.values())

    def _is_old(self, journal: Journal, receipt: Receipt) -> bool:
        return any(
            output.body == receipt
            for entry in journal.users_of_id(receipt.event_id or "", self._position + 1)
            for output in journal.outputs(entry.position - 1, [Receipt], until=entry.position)
        )
