"""What every report on a market must say first, such as that it is calibrated."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from openswem.faults import CannotProceed
from openswem.warehouse.store import write_atomically
from swem.operating import Folder

CAVEAT_FILE = "caveat.txt"


def read_caveat(data: Folder) -> str:
    """Empty if the market has none."""
    path = Path(data) / CAVEAT_FILE
    return path.read_text("utf-8", "replace").strip() if path.is_file() else ""


def write_caveat(data: Path, caveat: str) -> None:
    if caveat:
        write_atomically(data / CAVEAT_FILE, f"{caveat}\n".encode())
    else:
        (data / CAVEAT_FILE).unlink(missing_ok=True)


@contextmanager
def lock_clock(data: Path) -> Iterator[None]:
    data.mkdir(parents=True, exist_ok=True)
    lock = FileLock(data / "clock.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise CannotProceed(f"another swem command is already the clock of {data}") from None
    try:
        yield
    finally:
        lock.release()
