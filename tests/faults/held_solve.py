"""Holds a real-time solve open, which would otherwise be over before a fault could strike."""

import fcntl
import os
import signal
import termios
import time
from contextlib import suppress
from pathlib import Path

_REAL_TIME_SOLVER = b"openswem.streams.processes\x000\x00"


class HeldSolve:
    """Stops the real-time solvers of some workers that the caller started. Linux only."""

    def __init__(self, workers):
        self.workers, self.stopped, self.worker = workers, {}, None
        self._stop_solvers()

    def wait(self, timeout_s=30):
        """Whether a worker has handed its solver a case, and so is waiting for the answer."""
        deadline = time.monotonic() + timeout_s
        while self.worker is None and time.monotonic() < deadline:
            time.sleep(0.005)
            self._stop_solvers()  # a new worker starts its solver at its first request
            busy = (worker for solver, worker in self.stopped.items() if _unread_bytes(solver))
            self.worker = next(busy, None)
        return self.worker is not None

    def release(self):
        while self.stopped:
            with suppress(ProcessLookupError):
                os.kill(self.stopped.popitem()[0], signal.SIGCONT)

    def _stop_solvers(self):
        for worker in self.workers:
            for listing in Path(f"/proc/{worker.pid}/task").glob("*/children"):
                with suppress(FileNotFoundError, ProcessLookupError):
                    for child in set(map(int, listing.read_text().split())) - set(self.stopped):
                        if Path(f"/proc/{child}/cmdline").read_bytes().endswith(_REAL_TIME_SOLVER):
                            os.kill(child, signal.SIGSTOP)
                            self.stopped[child] = worker


def _unread_bytes(solver):
    pipe = os.open(f"/proc/{solver}/fd/0", os.O_RDONLY | os.O_NONBLOCK)
    try:
        return any(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))
    finally:
        os.close(pipe)
