"""Clearing in worker processes, with one kept free for real-time runs."""

import subprocess
from concurrent.futures import Future, ThreadPoolExecutor
from queue import LifoQueue
from threading import Lock, Timer
from typing import Protocol

import msgspec

from openswem.engine.clearing import FAST
from openswem.faults import CannotProceed
from openswem.market.clearing import TIME_LIMIT_S, failure
from openswem.market.outputs import ClearingRequest
from openswem.streams import subprocesses
from openswem.streams.solving.solver_process import chosen_solver, read_frame, solve, write_frame

ATTEMPTS = 3
HUNG_AFTER_S = 2 * TIME_LIMIT_S
MAX_DEFAULT_WORKERS = 8
_FORECAST_NICENESS = 5


class Solver:
    """One process, started at its first request and again whenever it dies."""

    def __init__(self, niceness: int) -> None:
        self._niceness = niceness
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = Lock()

    def solve(self, request: ClearingRequest, solver: str = FAST) -> bytes:
        """The encoded answer. A case that keeps killing the process is answered as a failure."""
        for _ in range(ATTEMPTS):
            process = self.start()
            assert process.stdin and process.stdout
            watchdog = Timer(HUNG_AFTER_S, process.kill)
            watchdog.daemon = True
            watchdog.start()
            try:
                write_frame(process.stdin, msgspec.json.encode((request, solver)))
                return read_frame(process.stdout)
            except (EOFError, OSError, ValueError):
                subprocesses.stop(process)
            finally:
                watchdog.cancel()
        self._require_open()
        return failure(request, f"the solver's process died {ATTEMPTS} times").encode()

    def start(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            self._require_open()
            if self._process is None or self._process.returncode is not None:
                self._process = subprocesses.start(
                    "openswem.streams.solving.solver_process",
                    self._niceness,
                    stdout=subprocess.PIPE,
                )
            return self._process

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._process:
                subprocesses.stop(self._process)

    def _require_open(self) -> None:
        if self._closed:
            raise CannotProceed("the solver has been stopped")


class _Lane:
    """A queue of requests, and the solvers that serve it."""

    def __init__(self, width: int, niceness: int) -> None:
        self._solvers = [Solver(niceness) for _ in range(width)]
        self._idle: LifoQueue[Solver] = LifoQueue()  # the last used is warm
        for solver in self._solvers:
            self._idle.put(solver)
        self._threads = ThreadPoolExecutor(width)

    def submit(self, request: ClearingRequest, solver: str) -> Future[bytes]:
        return self._threads.submit(self._solve, request, solver)

    def _solve(self, request: ClearingRequest, solver: str) -> bytes:
        process = self._idle.get()
        try:
            return process.solve(request, solver)
        finally:
            self._idle.put(process)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for solver in self._solvers:
            solver.close()


class Solving(Protocol):
    workers: int

    def submit(self, request: ClearingRequest, *, urgent: bool | None = None) -> Future[bytes]: ...


def default_workers() -> int:
    return min(subprocesses.cores(), MAX_DEFAULT_WORKERS)


class Solvers:
    """`workers` processes for all but real time, one a core by default; 0 solves in this one.

    `solver` is the engine's, such as `pulp`. It defaults to the SWEM_SOLVER setting.
    """

    def __init__(
        self,
        workers: int | None = None,
        niceness: int = _FORECAST_NICENESS,
        solver: str | None = None,
    ) -> None:
        self.solver = chosen_solver(solver)
        self.workers = default_workers() if workers is None else workers
        self._lanes = (
            {True: _Lane(1, 0), False: _Lane(self.workers, niceness)} if self.workers else {}
        )

    def submit(
        self, request: ClearingRequest, *, urgent: bool | None = None, solver: str | None = None
    ) -> Future[bytes]:
        solver = solver or self.solver
        if self._lanes:
            return self._lanes[request.urgent if urgent is None else urgent].submit(request, solver)
        answer: Future[bytes] = Future()
        answer.set_result(solve(request, solver))
        return answer

    def close(self) -> None:
        for lane in self._lanes.values():
            lane.close()
