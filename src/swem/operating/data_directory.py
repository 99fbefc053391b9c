"""Two small files that a data directory keeps beside its journal: a caveat, and a lock.

The caveat is a warning that every report on the market must show first, for example that its offers
were calibrated to published prices. The lock ensures that only one command at a time drives the
market's clock.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from openswem.faults import CannotProceed
from openswem.warehouse.store import write_atomically
from swem.operating import Folder

CAVEAT_FILE = "caveat.txt"


def read_caveat(data: Folder) -> str:
    """Return the market's caveat, or an empty string if it has none."""
    path = Path(data) / CAVEAT_FILE
    return path.read_text("utf-8", "replace").strip() if path.is_file() else ""


def write_caveat(data: Path, caveat: str) -> None:
    """Store the market's caveat, or remove it if `caveat` is empty."""
    if caveat:
        write_atomically(data / CAVEAT_FILE, f"{caveat}\n".encode())
    else:
        (data / CAVEAT_FILE).unlink(missing_ok=True)


@contextmanager
def lock_clock(data: Path) -> Iterator[None]:
    """Hold the market's clock lock, or raise `CannotProceed` if another command holds it."""
    data.mkdir(parents=True, exist_ok=True)
    lock = FileLock(data / "clock.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise CannotProceed(
            f"another swem command is already running the clock of {data}"
        ) from None
    try:
        yield
    finally:
        lock.release()
