"""Clear periods in worker processes, with one process reserved for real-time runs.

The embedded driver, the Kafka clearing workers and the audit all hand their clearing requests to a
`SolverPool`. Each answer is an encoded event for the journal: a result, or a failure.
"""

import os
from concurrent.futures import Future
from functools import partial
from typing import Protocol

import msgspec

from openswem.engine.clearing import FAST, find_solver
from openswem.faults import BadInput
from openswem.market.clearing import TIME_LIMIT_S, clear_request, failure_event
from openswem.market.events.envelope import MAX_EVENT_BYTES
from openswem.market.outputs import ClearingRequest
from openswem.streams.processes import ProcessPool, Worker, WorkerClosed, WorkerDied, cores

MAX_ATTEMPTS = 3
HUNG_AFTER_S = 2 * TIME_LIMIT_S  # A solver that ignores its own time limit is then killed.
MAX_DEFAULT_WORKERS = 8
_FORECAST_NICENESS = 5
_REQUEST = msgspec.json.Decoder(ClearingRequest)


def resolve_solver(solver: str | None = None) -> str:
    """Return the given solver's name, or else that of the SWEM_SOLVER setting, or else `fast`.

    Raises `BadInput` if the solver is unknown or not installed.
    """
    setting = os.environ.get("SWEM_SOLVER")
    try:
        return find_solver(setting or FAST if solver is None else solver)
    except BadInput as error:
        if solver in (None, setting):
            raise BadInput(f"{error} (from SWEM_SOLVER, or `solver` in the settings)") from None
        raise


def solve(request: ClearingRequest, solver: str = FAST) -> bytes:
    """Clear a request in this process, and return the encoded event that answers it."""
    payload = clear_request(request, solver).encode()
    if len(payload) > MAX_EVENT_BYTES:
        reason = f"its result has {len(payload):,} bytes; the limit is {MAX_EVENT_BYTES:,}"
        return failure_event(request, reason).encode()
    return payload


def default_workers() -> int:
    return min(cores(), MAX_DEFAULT_WORKERS)


class ClearingPool(Protocol):
    """A pool that clears requests: local processes, or the clearing workers on Kafka."""

    workers: int

    def submit(self, request: ClearingRequest, *, urgent: bool | None = None) -> Future[bytes]: ...


class SolverPool:
    """One process for urgent requests, and `workers` lower-priority processes for the others.

    `workers` defaults to one for each core, up to MAX_DEFAULT_WORKERS. With 0, every request is
    solved in this process. `solver` names the engine's solver, such as `pulp`, and defaults to the
    SWEM_SOLVER setting.
    """

    def __init__(
        self,
        workers: int | None = None,
        niceness: int = _FORECAST_NICENESS,
        solver: str | None = None,
    ) -> None:
        self.solver = resolve_solver(solver)
        self.workers = default_workers() if workers is None else workers
        self._pools_by_urgency = (
            {True: ProcessPool(1), False: ProcessPool(self.workers, niceness)}
            if self.workers
            else {}
        )

    def submit(
        self, request: ClearingRequest, *, urgent: bool | None = None, solver: str | None = None
    ) -> Future[bytes]:
        """Queue a request. `urgent` and `solver` override the request's and the pool's own."""
        solver = solver or self.solver
        if self.workers:
            pool = self._pools_by_urgency[request.urgent if urgent is None else urgent]
            return pool.submit(partial(_solve_in_worker, request, solver))
        answer: Future[bytes] = Future()
        answer.set_result(solve(request, solver))
        return answer

    def close(self) -> None:
        for pool in self._pools_by_urgency.values():
            pool.close()


def _solve_in_worker(request: ClearingRequest, solver: str, worker: Worker) -> bytes:
    """Solve a request in a worker's process, and try again if that process dies.

    A case that keeps killing the worker is answered with a failure, so that the market continues.
    """
    encoded = msgspec.json.encode(request)  # This is quicker than pickling the case.
    for _ in range(MAX_ATTEMPTS):
        try:
            return worker.call(_solve_encoded, encoded, solver, timeout_s=HUNG_AFTER_S)
        except WorkerDied:
            continue
        except (WorkerClosed, OSError):
            raise  # The case is not to blame, so its request stays pending.
        except Exception as error:
            return failure_event(request, f"{type(error).__name__}: {error}").encode()
    return failure_event(request, f"the solver's process died {MAX_ATTEMPTS} times").encode()


def _solve_encoded(request: bytes, solver: str) -> bytes:
    return solve(_REQUEST.decode(request), solver)
