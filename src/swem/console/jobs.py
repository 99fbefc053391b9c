"""Runs slow work in a child process, so that it can be cancelled and never blocks the pages.

A check of a workbook, a run and a study are each a `Job`. Its process has a low priority and a
time limit, and ends when the server does.
"""

import logging
import secrets
from collections.abc import Callable
from pathlib import Path
from threading import Lock, Thread
from time import monotonic
from typing import Any, Literal

from msgspec import Struct

from openswem.faults import BadInput, CannotProceed
from openswem.streams.processes import Callback, Worker, WorkerDied

JobState = Literal["running", "done", "failed", "cancelled", "interrupted"]
_NICENESS = 4  # The server comes first, but a job still advances on a busy machine.
_PROGRESS_EVERY_S = 0.2
log = logging.getLogger(__name__)


class JobStatus(Struct, frozen=True):
    """How far some work in the background has got, or how it ended."""

    id: str
    kind: str
    state: JobState
    share: float | None = None
    elapsed_s: float = 0.0
    errors: list[str] = []


class Job:
    """One call of a top-level function in a child process.

    `on_result` is given the function's result, on a thread of the server. From then on the job can
    no longer be cancelled, and it is done when `on_result` returns. `on_end` is given the final
    status before anyone else can see it. Errors leave out the path of the directory `data`.
    """

    def __init__(
        self,
        kind: str,
        data: Path,
        on_result: Callable[[Any], None],
        on_end: Callable[[JobStatus], None] = lambda _: None,
    ) -> None:
        self.id, self.kind = secrets.token_hex(8), kind
        self._data, self._on_result, self._on_end = data, on_result, on_end
        self._started, self._lock = monotonic(), Lock()
        self._share: float | None = None
        self._stopped_as: JobState | None = None
        self._has_result, self._timeout_s = False, 0.0
        self._final: JobStatus | None = None
        self._worker = Worker(niceness=_NICENESS)
        self._thread: Thread | None = None

    @property
    def status(self) -> JobStatus:
        return self._final or self._status("running")

    @property
    def is_running(self) -> bool:
        return self._final is None

    def start(
        self,
        function: Callable[..., Any],
        *arguments: object,
        timeout_s: float,
        has_progress: bool = False,
    ) -> None:
        """Start `function(*arguments)`. With `has_progress`, it is also given `progress=`."""

        def call() -> Any:
            progress = Callback(self._set_share) if has_progress else None
            return self._worker.call(_call, function, arguments, progress, timeout_s=timeout_s)

        self._timeout_s = timeout_s
        self._thread = Thread(target=self._run, args=(call,), name=self.kind, daemon=True)
        self._thread.start()

    def stop(self, state: JobState = "cancelled") -> None:
        """End the child process, unless its result is in already, and wait for the job to end."""
        with self._lock:
            if not self._has_result:
                self._stopped_as = self._stopped_as or state
                self._worker.close()
        if self._thread:
            self._thread.join()

    def _run(self, call: Callable[[], Any]) -> None:
        errors: list[str] = []
        try:
            with self._worker:
                result = call()
            with self._lock:
                self._has_result = self._stopped_as is None
            if self._has_result:
                self._on_result(result)
        except BadInput as error:
            errors = str(error).splitlines()
        except WorkerDied:
            errors = [self._why_died()]
        except CannotProceed as error:
            errors = [str(error)]
        except OSError as error:
            errors = [f"the server could not read or write a file: {error.strerror or error}"]
        except Exception:
            log.exception("the %s job failed", self.kind)
            errors = ["the server failed; its log says why"]
        state = self._stopped_as or ("failed" if errors else "done")
        final = self._status(state, [] if self._stopped_as else errors)
        try:
            self._on_end(final)
        finally:
            self._final = final

    def _why_died(self) -> str:
        if monotonic() - self._started >= self._timeout_s:
            return f"it reached the time limit of {self._timeout_s / 60:,g} minutes"
        return "its process stopped unexpectedly, perhaps for lack of memory"

    def _set_share(self, share: float) -> None:
        self._share = round(share, 4)

    def _status(self, state: JobState, errors: list[str] | None = None) -> JobStatus:
        shown = [each.replace(str(self._data), "the data directory") for each in errors or ()]
        elapsed_s = round(monotonic() - self._started, 1)
        return JobStatus(self.id, self.kind, state, self._share, elapsed_s, shown)


def _call(
    function: Callable[..., Any],
    arguments: tuple[object, ...],
    tell: Callable[[float], None] | None,
) -> Any:
    """Run in the child process. Each report of progress costs a round trip, so few are sent."""
    if tell is None:
        return function(*arguments)
    told_at = 0.0

    def progress(done: int, total: int) -> None:
        nonlocal told_at
        if monotonic() - told_at >= _PROGRESS_EVERY_S or done == total:
            told_at = monotonic()
            tell(done / max(total, 1))

    return function(*arguments, progress=progress)
