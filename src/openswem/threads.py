"""A background thread that its caller can abandon, and the garbage collector's threshold."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import TypeVar

T = TypeVar("T")
# Set only in OpenSWEM's own processes. At Python's default of 700, the garbage collector runs
# several times in each period.
GC_THRESHOLD = 50_000


def run_in_background(work: Callable[[], T]) -> Future[T]:
    """Start `work` on a daemon thread, and return a future for its result.

    Unlike an executor's thread, a daemon thread does not keep the process alive at exit.
    """
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=run, daemon=True).start()
    return outcome
