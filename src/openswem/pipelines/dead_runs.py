"""A killed process leaves its run "in progress" for ever, and such runs fill Dagster's queue.

Dagster's own monitor cannot see a local process, so each run holds a lock that dies with it.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dagster as dg

from openswem.warehouse.store import Store

LOCKED_FROM_THE_START = "openswem/locked"  # a tag; any other run locks once its process is up
STARTING_TAKES_S = 300
_UNDER_WAY = [dg.DagsterRunStatus[name] for name in ("STARTING", "STARTED", "CANCELING")]


@contextmanager
def alive(store: Store, run_id: str, *, wait: bool = True) -> Iterator[None]:
    """If told not to wait, it raises TimeoutError while the run's own process holds it."""
    lock = store.lock(f"run-{run_id}")
    with lock.acquire(blocking=wait):
        yield
    with suppress(OSError):
        Path(lock.lock_file).unlink()


def fail_dead_runs(store: Store, instance: dg.DagsterInstance) -> None:
    statuses = [*_UNDER_WAY, dg.DagsterRunStatus.NOT_STARTED]
    for record in instance.get_run_records(dg.RunsFilter(statuses=statuses)):
        run, quiet_s = record.dagster_run, time.time() - record.update_timestamp.timestamp()
        has_had_time = run.status in _UNDER_WAY and quiet_s > STARTING_TAKES_S
        if LOCKED_FROM_THE_START in run.tags or has_had_time:
            with suppress(TimeoutError), alive(store, run.run_id, wait=False):
                if (latest := instance.get_run_by_id(run.run_id)) and not latest.is_finished:
                    instance.report_run_failed(latest, "Its process ended before it did.")
