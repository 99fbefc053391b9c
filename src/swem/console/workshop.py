"""Keeps the state of the Build page: the uploaded workbook, its scenarios, and the job in hand.

One job runs at a time: a check, a run or the opening of a game. `swem.simulating.staging` does the
work in a child process. The state is stored in `console/build/`, so it outlasts the server:

    state.json   the workbook's name, its check, the added scenarios and the last job
    *.workbook   the upload, named by its SHA-256
    staged/      the run in progress, or one that was cut short and can be resumed
    ready/       a finished run, while it is being moved into the data directory
"""

import hashlib
import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from threading import RLock
from typing import Any, Literal

import msgspec
from filelock import FileLock, Timeout
from msgspec.structs import replace

from openswem.faults import BadInput, CannotProceed
from openswem.warehouse.store import write_atomically
from swem.console.http.access import Refusal
from swem.console.jobs import Job, JobStatus
from swem.console.reading.served_directory import ServedDirectory
from swem.console.tokens import Token, TokenStore
from swem.readers.files import Upload
from swem.readers.tables import ReadOptions
from swem.simulating import staging
from swem.simulating.results.stored_run import is_as_simulated
from swem.simulating.running.data_directory import MARKER, read_marker
from swem.simulating.staging import ChangeJson, MarketUpload, WorkbookCheck

BUILD_FOLDER = Path("console", "build")
MAX_ADDED_SCENARIOS = 20
MAX_CHECK_S = 600
MAX_RUN_S = 6 * 3_600
RunMode = Literal["simulation", "game"]
log = logging.getLogger(__name__)


class StoredWorkbook(msgspec.Struct, frozen=True):
    """The workbook that was uploaded last."""

    name: str
    sha256: str
    uploaded_at: datetime


class BuildState(msgspec.Struct, frozen=True):
    """What `state.json` holds."""

    workbook: StoredWorkbook | None = None
    options: ReadOptions = msgspec.field(default_factory=ReadOptions)
    scenarios: dict[str, list[ChangeJson]] = {}
    check: WorkbookCheck | None = None  # None until the workbook has been checked
    job: JobStatus | None = None
    # The SHA-256 of the workbook that was run last, and the fingerprint of the market that it gave.
    installed: tuple[str, str] | None = None


class Workshop:
    """Checks and runs the operator's workbook, and puts the result in the served directory."""

    def __init__(self, directory: ServedDirectory) -> None:
        self._directory, self._data = directory, directory.data
        self._folder = directory.data / BUILD_FOLDER
        self._staged, self._ready = self._folder / "staged", self._folder / "ready"
        self._lock = RLock()
        # Another server may be showing the same directory.
        self._file_lock = FileLock(self._folder / "job.lock", thread_local=False)
        self._job: Job | None = None

    def recover(self) -> None:
        """Finish moving in a run that had ended when the server stopped. Call it before serving."""
        if self._ready.exists():
            try:
                with self._file_lock.acquire(timeout=0):
                    self._move_in()
                    job = self._load().job
                    self._update(job=job and replace(job, state="done"))
            except (BadInput, CannotProceed, Timeout) as error:
                log.warning("the last run was not moved into %s: %s", self._data, error)

    def stop(self) -> None:
        if self._job:
            self._job.stop("interrupted")

    def state(self) -> BuildState:
        """Return the stored state, with the status of the job as it is now."""
        with self._lock:
            if self._job and (status := self._job.status).state == "running":
                return replace(self._load(), job=status)
            state = self._load()
        if state.job and state.job.state == "running":  # Its server was killed.
            return replace(state, job=replace(state.job, state="interrupted"))
        return state

    def workbook(self) -> Upload:
        """Return the uploaded workbook."""
        with self._lock:
            if (stored := self._load().workbook) is None:
                raise Refusal(409, "no workbook has been uploaded yet")
            return Upload(stored.name, self._workbook_path(stored).read_bytes())

    def tokens_to_revoke(self) -> list[Token]:
        """Return the participants' tokens that would not outlast a run of the workbook.

        Another workbook may give the same ids to other people, who must not see its private data.
        """
        if self._is_installed(self._load()) or read_marker(self._data) is None:
            return []
        tokens = TokenStore(self._data).all()
        return [each for each in tokens if each.role == "participant" and each.status == "active"]

    def holds_own_simulation(self) -> bool:
        """Return whether the served market is a run of this workbook, and unchanged since."""
        return self._is_installed(self._load()) and is_as_simulated(self._data)

    def upload(self, workbook: Upload, options: ReadOptions) -> None:
        """Keep a workbook in place of the last one, and start to check it."""
        staging.require_workbook_name(workbook.name)
        if not workbook.data:
            raise BadInput(f"{workbook.name} is empty")
        digest = hashlib.sha256(workbook.data).hexdigest()
        stored = StoredWorkbook(workbook.name, digest, datetime.now(UTC).replace(microsecond=0))
        with self._starting():
            path = self._workbook_path(stored)
            if not path.exists():
                shutil.rmtree(self._staged, ignore_errors=True)
            write_atomically(path, workbook.data)
            self._update(workbook=stored, options=options, check=None)
            for other in set(self._folder.glob("*.workbook")) - {path}:
                other.unlink()
            self._start_check()

    def add_scenario(self, name: str, changes: list[ChangeJson]) -> None:
        """Start to check a scenario. It is kept only if the market has no errors with it."""
        with self._starting():
            state = self._require_checked()
            assert state.check and state.check.contents
            if name.casefold() in map(str.casefold, state.check.contents.scenarios):
                raise BadInput(f"there is already a scenario called {name}: choose another name")
            if len(state.scenarios) >= MAX_ADDED_SCENARIOS:
                raise BadInput(
                    f"at most {MAX_ADDED_SCENARIOS} scenarios can be added here: put more in the"
                    " workbook's scenarios sheet"
                )
            scenarios = state.scenarios | {name: changes}

            def keep(check: WorkbookCheck) -> None:
                if check.errors:
                    raise BadInput(each.text for each in check.errors)
                self._update(scenarios=scenarios, check=check)

            upload = MarketUpload(self.workbook(), scenarios, state.options)
            self._new_job("scenario", keep).start(
                staging.check_upload, upload, timeout_s=MAX_CHECK_S
            )

    def remove_scenario(self, name: str) -> None:
        """Remove a scenario that was added, and start to check what is left."""
        with self._starting():
            scenarios = dict(self._load().scenarios)
            if scenarios.pop(name, None) is None:
                raise Refusal(404, "no scenario of that name was added here")
            self._update(scenarios=scenarios, check=None)
            self._start_check()

    def run(self, mode: RunMode) -> None:
        """Start to simulate the workbook, or to open it for a game."""
        with self._starting():
            state = self._require_checked()
            upload, job = self._upload(), self._new_job(mode, lambda _: self._install())
            if mode == "game":
                job.start(staging.stage_game, upload, self._staged, timeout_s=MAX_RUN_S)
            else:
                reuse = self._data if self._is_installed(state) else None
                arguments = upload, self._staged, reuse
                job.start(
                    staging.stage_simulation, *arguments, timeout_s=MAX_RUN_S, has_progress=True
                )

    def cancel(self) -> None:
        """Cancel the job, if one is running. A run that is being moved in is left to finish."""
        if self._job:
            self._job.stop()

    @contextmanager
    def _starting(self) -> Iterator[None]:
        """Hold the right to start a job. The job keeps the file lock until it ends."""
        with self._lock:
            if self._job and self._job.is_running:
                raise Refusal(409, "a check or a run is in progress: wait for it, or cancel it")
            self._folder.parent.mkdir(mode=0o700, exist_ok=True)
            self._folder.mkdir(exist_ok=True)
            try:
                self._file_lock.acquire(timeout=0)
            except Timeout:
                raise Refusal(409, "another server is building in this data directory") from None
            try:
                yield
            except BaseException:
                self._file_lock.release()
                raise

    def _new_job(self, kind: str, on_result: Callable[[Any], None]) -> Job:
        def on_end(status: JobStatus) -> None:
            try:
                self._update(job=status)
            finally:
                self._file_lock.release()

        job = Job(kind, self._data, on_result, on_end)
        self._update(job=job.status)
        self._job = job
        return job

    def _start_check(self) -> None:
        upload, job = self._upload(), self._new_job("check", lambda it: self._update(check=it))
        job.start(staging.check_upload, upload, timeout_s=MAX_CHECK_S)

    def _require_checked(self) -> BuildState:
        state = self._load()
        if state.check is None or state.check.errors:
            raise Refusal(409, "upload a workbook that has no errors first")
        return state

    def _upload(self) -> MarketUpload:
        state = self._load()
        return MarketUpload(self.workbook(), state.scenarios, state.options)

    def _is_installed(self, state: BuildState) -> bool:
        """Return whether the directory's market came from the uploaded workbook."""
        marker = read_marker(self._data)
        own = state.workbook and marker and (state.workbook.sha256, marker.fingerprint)
        return bool(own) and own == state.installed

    def _install(self) -> None:
        with self._directory.replacing_market():
            shutil.rmtree(self._ready, ignore_errors=True)
            self._staged.rename(self._ready)
            self._move_in()

    def _move_in(self) -> None:
        """Move `ready/` into the data directory. It can be repeated after an interruption."""
        workbook, tokens = self._load().workbook, self.tokens_to_revoke()

        def revoke_tokens() -> None:
            for token in tokens:
                TokenStore(self._data).revoke(token.id)

        try:
            staging.install_staged(self._ready, self._data, revoke_tokens)
        except (BadInput, CannotProceed):
            if (self._ready / MARKER).exists():  # Nothing has moved, and the run can be used again.
                shutil.rmtree(self._staged, ignore_errors=True)
                self._ready.rename(self._staged)
            raise
        if workbook and (marker := read_marker(self._data)):
            self._update(installed=(workbook.sha256, marker.fingerprint))
        shutil.rmtree(self._ready)

    def _workbook_path(self, stored: StoredWorkbook) -> Path:
        return self._folder / f"{stored.sha256}.workbook"

    def _load(self) -> BuildState:
        try:
            return msgspec.json.decode((self._folder / "state.json").read_bytes(), type=BuildState)
        except (FileNotFoundError, msgspec.DecodeError):  # Uploading again repairs a damaged one.
            return BuildState()

    def _update(self, **changes: Any) -> None:
        with self._lock:
            state = replace(self._load(), **changes)
            write_atomically(self._folder / "state.json", msgspec.json.encode(state))
