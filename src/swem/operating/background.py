"""Settle a simulation's days in another process while it runs, so that little is left at its end.

The child follows the journal, and calls `settle_due` whenever 200 new entries have arrived, which
is a few simulated days. It is a plain subprocess, not part of a process pool, because it is never
asked for a result and must finish its current pass when the simulation ends.
"""

import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import DEVNULL

from openswem.streams import processes
from openswem.threads import GC_THRESHOLD

# A smaller batch would waste work, because each pass rewrites the files of the unfinished day.
ENTRIES_PER_PASS = 200
POLL_S = 0.05


@contextmanager
def settle_in_background(data: Path) -> Iterator[None]:
    """Keep settling a market that is already open, and wait for the current pass on exit.

    Call `settle_due` afterwards. It settles the remainder, and raises any error that stopped the
    child.
    """
    with processes.start(__name__, data, stdout=DEVNULL, stderr=DEVNULL) as process:
        try:
            yield
        except BaseException:
            process.terminate()
            raise


def _follow(data: Path) -> None:
    """Settle as the journal grows, until the parent closes this process's standard input."""
    waiting = threading.Thread(target=processes.wait_for_parent_to_die, daemon=True)
    waiting.start()
    from openswem.streams.journal.journal_reader import read_journal
    from swem.operating.warehouse import settle_due

    position = 0
    with read_journal(data) as journal:
        while waiting.is_alive():
            if journal.position >= position + ENTRIES_PER_PASS:
                position = settle_due(data).loaded.position
            waiting.join(POLL_S)


if __name__ == "__main__":
    os.environ["POLARS_MAX_THREADS"] = "1"  # This must be set before Polars is imported.
    gc.set_threshold(GC_THRESHOLD)
    _follow(Path(sys.argv[1]))
    # Skip the interpreter's shutdown: everything is on disk, and the parent is waiting.
    os._exit(0)
