"""Settles on another core while a simulation runs, so that little is left at its end."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PAUSE_S = 0.3  # each pass rewrites the day in hand


@contextmanager
def settling_meanwhile(data: Path) -> Iterator[None]:
    """Call `settle_due` afterwards: it does the rest, and meets any error that stopped this."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, data],
        stdin=subprocess.PIPE,  # which closes if we are killed
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"POLARS_MAX_THREADS": "1"},
    ) as process:
        try:
            yield
        except BaseException:
            process.terminate()
            raise


def _follow(data: Path) -> None:
    waiting = threading.Thread(target=os.read, args=(sys.stdin.fileno(), 1), daemon=True)
    waiting.start()
    from swem.operating.warehouse import settle_due

    while waiting.is_alive():
        settle_due(data)
        waiting.join(PAUSE_S)


if __name__ == "__main__":
    _follow(Path(sys.argv[1]))
    os._exit(0)  # all is on disk, and whoever started this is waiting
