"""Runs the studies that signed-in callers ask for, and keeps each caller's latest report.

Uploads and reports are held only in memory, and only the token that asked for a study can see it.
"""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from threading import Lock
from typing import Literal

from swem.console.http.access import Caller, Refusal
from swem.console.jobs import Job, JobStatus
from swem.reports import Report

StudyName = Literal["bill", "battery"]
MAX_RUNNING = 2
MAX_KEPT = 40
MAX_STUDY_S = 600


@dataclass
class _Study:
    job: Job | None = None
    report: Report | None = None


class StudyDesk:
    """Each token may run one study at a time, and the server `MAX_RUNNING` in all."""

    def __init__(self, data: Path) -> None:
        self._data, self._lock = data, Lock()
        self._studies: OrderedDict[tuple[str | None, StudyName], _Study] = OrderedDict()

    def require_room(self, caller: Caller) -> None:
        """Raise a Refusal unless the caller could start a study now."""
        running = [who for (who, _), each in list(self._studies.items()) if _is_running(each)]
        if caller.token_id in running:
            raise Refusal(409, "you have a study running: wait for it, or cancel it")
        if len(running) >= MAX_RUNNING:
            busy = "the server is running other people's studies; try again shortly"
            raise Refusal(429, busy, {"Retry-After": "10"})

    def start(
        self, caller: Caller, name: StudyName, function: Callable[..., Report], *arguments: object
    ) -> None:
        """Start `function(*arguments)`, in place of the caller's last study of that name."""
        with self._lock:
            self.require_room(caller)
            study = _Study()
            study.job = Job(name, self._data, lambda report: setattr(study, "report", report))
            study.job.start(function, *arguments, timeout_s=MAX_STUDY_S)
            self._studies.pop((caller.token_id, name), None)
            self._studies[caller.token_id, name] = study
            ended = [key for key, each in self._studies.items() if not _is_running(each)]
            for key in ended[: max(len(self._studies) - MAX_KEPT, 0)]:
                del self._studies[key]

    def status(self, caller: Caller, name: StudyName) -> JobStatus | None:
        job = self._find(caller, name).job
        return job.status if job else None

    def report(self, caller: Caller, name: StudyName) -> Report:
        if (report := self._find(caller, name).report) is None:
            raise Refusal(404, "you have no finished study of that kind; run it again")
        return report

    def cancel(self, caller: Caller, name: StudyName) -> None:
        if job := self._find(caller, name).job:
            job.stop()

    def stop(self) -> None:
        for study in list(self._studies.values()):
            if study.job:
                study.job.stop("interrupted")

    def _find(self, caller: Caller, name: StudyName) -> _Study:
        return self._studies.get((caller.token_id, name)) or _Study()


def _is_running(study: _Study) -> bool:
    return study.job is not None and study.job.is_running
