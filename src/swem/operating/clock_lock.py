"""A market has one clock, so one command at a time may drive it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from openswem.faults import CannotProceed


@contextmanager
def only_clock(data: Path) -> Iterator[None]:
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
