"""A process that clears each request it reads on standard input, and the frames that it reads."""

import gc
import os
import sys
from queue import SimpleQueue
from threading import Thread
from typing import IO

import msgspec

from openswem.engine.clearing import FAST, solver_named
from openswem.faults import BadInput
from openswem.market.clearing import answer, failure
from openswem.market.events import MAX_EVENT_BYTES
from openswem.market.outputs import ClearingRequest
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


def chosen_solver(solver: str | None = None) -> str:
    """The solver given, or else that of the SWEM_SOLVER setting, or else the fast one.

    Raises `BadInput` if it is unknown or not installed.
    """
    setting = os.environ.get("SWEM_SOLVER")
    try:
        return solver_named(setting or FAST if solver is None else solver)
    except BadInput as error:
        if solver in (None, setting):
            raise BadInput(f"{error} (from SWEM_SOLVER, or `solver` in the settings)") from None
        raise


def solve(request: ClearingRequest, solver: str = FAST) -> bytes:
    """The encoded event that answers the request."""
    payload = answer(request, solver).encode()
    if len(payload) > MAX_EVENT_BYTES:
        reason = f"its result has {len(payload):,} bytes; the limit is {MAX_EVENT_BYTES:,}"
        return failure(request, reason).encode()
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
