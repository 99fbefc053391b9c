"""A process that clears each request it reads on standard input, and the frames that it reads."""

import gc
import os
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from queue import LifoQueue, SimpleQueue
from threading import Lock, Thread, Timer
from typing import IO, Protocol

import msgspec

from openswem.engine.clearing import FAST, find_solver
from openswem.faults import BadInput, CannotProceed
from openswem.market.clearing import TIME_LIMIT_S, clear_request, failure_event
from openswem.market.events.envelope import MAX_EVENT_BYTES
from openswem.market.outputs import ClearingRequest
from openswem.streams import processes
from openswem.threads import GC_THRESHOLD

_REQUEST = msgspec.json.Decoder(tuple[ClearingRequest, str])  # with the solver to use


def write_frame(pipe: IO[bytes], data: bytes) -> None:
    pipe.write(len(data).to_bytes(8) + data)
    pipe.flush()


def read_frame(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(8))
    data = pipe.read(size)
    if not size or len(data) < size:
        raise EOFError
    return data


def resolve_solver(solver: str | None = None) -> str:
    """The solver given, or else that of the SWEM_SOLVER setting, or else the fast one.

    Raises `BadInput` if it is unknown or not installed.
    """
    setting = os.environ.get("SWEM_SOLVER")
    try:
        return find_solver(setting or FAST if solver is None else solver)
    except BadInput as error:
        if solver in (None, setting):
            raise BadInput(f"{error} (from SWEM_SOLVER, or `solver` in the settings)") from None
        raise


def solve(request: ClearingRequest, solver: str = FAST) -> bytes:
    """The encoded event that answers the request."""
    payload = clear_request(request, solver).encode()
    if len(payload) > MAX_EVENT_BYTES:
        reason = f"its result has {len(payload):,} bytes; the limit is {MAX_EVENT_BYTES:,}"
        return failure_event(request, reason).encode()
    return payload


def pipes() -> tuple[SimpleQueue[bytes], IO[bytes]]:
    """In a child process: the frames that its parent sends, and where to write its own."""
    gc.set_threshold(GC_THRESHOLD)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the solver prints must not pass for an answer
    requests: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=[requests], daemon=True).start()
    return requests, answers


def _listen(requests: SimpleQueue[bytes]) -> None:
    """On a thread of its own, so that the parent's death ends even a long solve."""
    try:
        with os.fdopen(os.dup(sys.stdin.fileno()), "rb") as pipe:
            while True:
                requests.put(read_frame(pipe))
    finally:
        os._exit(0)


def main(niceness: int) -> None:
    if hasattr(os, "nice"):
        os.nice(niceness)
    requests, answers = pipes()
    while True:
        write_frame(answers, solve(*_REQUEST.decode(requests.get())))


if __name__ == "__main__":
    main(int(sys.argv[1]))


# MERGED: Clearing in worker processes, with one kept free for real-time runs.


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
                processes.stop(process)
            finally:
                watchdog.cancel()
        self._require_open()
        return failure_event(request, f"the solver's process died {ATTEMPTS} times").encode()

    def start(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            self._require_open()
            if self._process is None or self._process.returncode is not None:
                self._process = processes.start(
                    "openswem.streams.solver_pool",
                    self._niceness,
                    stdout=subprocess.PIPE,
                )
            return self._process

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._process:
                processes.stop(self._process)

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
    return min(processes.cores(), MAX_DEFAULT_WORKERS)


class SolverPool:
    """`workers` processes for all but real time, one a core by default; 0 solves in this one.

    `solver` is the engine's, such as `pulp`. It defaults to the SWEM_SOLVER setting.
    """

    def __init__(
        self,
        workers: int | None = None,
        niceness: int = _FORECAST_NICENESS,
        solver: str | None = None,
    ) -> None:
        self.solver = resolve_solver(solver)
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
