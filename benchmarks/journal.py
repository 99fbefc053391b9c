"""What the journal costs: its size on disk, and the savepoint that makes each event atomic.

    python -m benchmarks.journal DATA

DATA is any market, such as that of `swem demo --scenario price-spike`, which makes forecast runs.
"""

import sys
import time
from pathlib import Path

from openswem.market.events.envelope import Entry
from openswem.market.fold import Savepoint, fold
from openswem.market.state.market_state import MarketState
from openswem.streams.journal.journal_reader import read_journal


class Timed(Savepoint):
    seconds = 0.0

    def before(self, state: MarketState, entry: Entry) -> None:
        started = time.process_time()
        super().before(state, entry)
        self.seconds += time.process_time() - started


if __name__ == "__main__":
    with read_journal(Path(sys.argv[1])) as journal:
        entries = list(journal.entries())
        plain = sum(len(each.payload) for each in entries)
        plain += sum(len(row.json) for row in journal.output_rows())
        stored = sum(
            journal.database.value(f"SELECT sum(length({column})) FROM {table}")
            for table, column in (("entries", "payload"), ("outputs", "json"))
        )
        on_disk = journal.database.path.stat().st_size
    print(f"Entries and outputs: {plain / 1e6:.1f} MB, stored in {stored / 1e6:.1f} MB")
    print(f"The file, with its indices and snapshots: {on_disk / 1e6:.1f} MB")

    state, savepoint, started = MarketState(), Timed(), time.process_time()
    for entry in entries:
        fold(state, entry, savepoint)
    seconds = time.process_time() - started
    print(f"Folding {len(entries):,} entries: {seconds:.2f} s of CPU")
    print(f"Savepoints are {savepoint.seconds / seconds:.1%} of that")
