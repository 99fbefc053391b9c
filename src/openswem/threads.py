"""Work that its caller can stop waiting for, and the garbage collector's setting."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import TypeVar

T = TypeVar("T")
# For our own processes. At Python's default of 700, the collector runs several times a period.
GC_THRESHOLD = 50_000


def run_in_background(work: Callable[[], T]) -> Future[T]:
    """On a thread that, unlike an executor's, does not hold the process open."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=run, daemon=True).start()
    return outcome
