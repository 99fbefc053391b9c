"""Manage Dagster's history of runs, which is stored in DATA/dagster.

This module opens the Dagster instance, deletes old runs, and marks dead runs as failed. A killed
process would otherwise leave its run in progress for ever, and such runs fill Dagster's queue.
Dagster's own monitor cannot see local processes, so each run holds a file lock, which is released
when its process dies.
"""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path

import dagster as dg

from openswem.warehouse.store import Store, write_atomically

# A run tag. A run without it takes its lock only when its process has started.
LOCKED_FROM_THE_START = "openswem/locked"
STARTING_TAKES_S = 300
_IN_PROGRESS = [dg.DagsterRunStatus[name] for name in ("STARTING", "STARTED", "CANCELING")]
RUNS_KEPT_FOR = timedelta(days=7)
LAST_GOOD_RUN_KEPT_FOR = timedelta(days=400)
RUNS_PER_PAGE = 500
# Dagster has no public name for NoOpComputeLogManager. pyproject.toml bounds Dagster's version, and
# a test covers this setting.
SETTINGS = """\
telemetry:
  enabled: false
compute_logs:  # capturing output starts processes that would outlive a kill
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
concurrency:
  runs:
    max_concurrent_runs: 2
"""
RETENTION = """\
retention:
  schedule:
    purge_after_days: 30
  sensor:
    purge_after_days:
      skipped: 1
      success: 7
      failure: 30
"""


@contextmanager
def run_lock(store: Store, run_id: str, *, wait: bool = True) -> Iterator[None]:
    """Hold a run's lock. With `wait` false, raise `TimeoutError` if another process holds it."""
    lock = store.lock(f"run-{run_id}")
    with lock.acquire(blocking=wait):
        yield
    with suppress(OSError):
        Path(lock.lock_file).unlink()


def fail_dead_runs(store: Store, instance: dg.DagsterInstance) -> None:
    """Mark as failed each unfinished run that should hold its lock by now, but does not."""
    statuses = [*_IN_PROGRESS, dg.DagsterRunStatus.NOT_STARTED]
    for record in instance.get_run_records(dg.RunsFilter(statuses=statuses)):
        run, quiet_s = record.dagster_run, time.time() - record.update_timestamp.timestamp()
        has_had_time = run.status in _IN_PROGRESS and quiet_s > STARTING_TAKES_S
        if LOCKED_FROM_THE_START in run.tags or has_had_time:
            with suppress(TimeoutError), run_lock(store, run.run_id, wait=False):
                if (latest := instance.get_run_by_id(run.run_id)) and not latest.is_finished:
                    instance.report_run_failed(latest, "The run's process ended unexpectedly.")


def open_instance(data: Path) -> dg.DagsterInstance:
    """Open the data directory's Dagster instance, creating it if needed, and fail its dead runs."""
    home = data.resolve() / "dagster"
    with Store(data).lock("dagster"):
        path = home / "dagster.yaml"
        settings = path.read_text() if path.exists() else SETTINGS
        # Keep an operator's own retention settings.
        if not re.search("^retention:", settings, re.MULTILINE):
            write_atomically(path, f"{settings.rstrip()}\n{RETENTION}".encode(), private=True)
        if not (home / ".ready").exists():
            # A process that was killed while it created these databases leaves them unusable.
            for database in home.rglob("*.db*"):
                database.unlink()
        instance = dg.DagsterInstance.from_config(str(home))
        (home / ".ready").touch()
    fail_dead_runs(Store(data), instance)
    return instance


def prune_runs(instance: dg.DagsterInstance, now: datetime) -> int:
    """Delete old runs, for which Dagster has no retention setting, and return how many.

    Each partition's last successful run is kept for longer, so that the UI still shows it as done.
    """
    kept: set[tuple[str, str | None]] = set()
    deleted, cursor = 0, None
    while page := instance.get_run_records(limit=RUNS_PER_PAGE, cursor=cursor):  # newest first
        for record in page:
            run = record.dagster_run
            partition = run.job_name, run.tags.get("dagster/partition")
            is_last_good = run.is_success and partition not in kept
            if is_last_good:
                kept.add(partition)
            limit = LAST_GOOD_RUN_KEPT_FOR if is_last_good else RUNS_KEPT_FOR
            if run.is_finished and now - record.update_timestamp > limit:
                _delete(instance, run.run_id)
                deleted += 1
            else:
                cursor = run.run_id  # The cursor must be a run that still exists.
    return deleted


def _delete(instance: dg.DagsterInstance, run_id: str) -> None:
    instance.delete_run(run_id)
    # Dagster empties the run's own SQLite file, but does not delete it.
    for path in Path(instance.root_directory, "history", "runs").glob(f"{run_id}.db*"):
        path.unlink(missing_ok=True)
