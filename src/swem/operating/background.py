"""Settles on another core while a simulation runs, so that little is left at its end."""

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

ENTRIES_PER_PASS = 200  # a few days, as each pass writes the day in hand again
POLL_S = 0.05


@contextmanager
def settle_in_background(data: Path) -> Iterator[None]:
    """Open the market first. `settle_due` does the rest, and meets any error that stops this."""
    with processes.start(__name__, data, stdout=DEVNULL, stderr=DEVNULL) as process:
        try:
            yield
        except BaseException:
            process.terminate()
            raise


def _follow(data: Path) -> None:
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
    os.environ["POLARS_MAX_THREADS"] = "1"  # before it is imported
    gc.set_threshold(GC_THRESHOLD)
    _follow(Path(sys.argv[1]))
    os._exit(0)  # all is on disk, and whoever started this is waiting
