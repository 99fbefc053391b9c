"""Run the Dagster jobs in this process, without a daemon.

`swem settle` uses this module. The runs are recorded in the same history as those of a deployed
Dagster.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path
from uuid import uuid4

import dagster as dg

from openswem.faults import BadInput, CannotProceed
from openswem.pipelines.assets import MarketData, days_with_work
from openswem.pipelines.definitions import DAY_JOB, MONTH_JOB, build_definitions
from openswem.pipelines.run_history import LOCKED_FROM_THE_START, open_instance, run_lock
from openswem.warehouse import tables
from openswem.warehouse.store import Store

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def run_pipelines(
    data: Path,
    days: Iterable[date] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[date]:
    """Load, settle and publish the given days, or all days that need it. Return the days run.

    A day that fails a blocking check is not an error. The `statement_blockers` view lists the
    reasons.
    """
    facts = MarketData(data=str(data)).load()
    chosen = days_with_work(facts) if days is None else sorted(days)
    if unknown := sorted(set(chosen) - set(facts.scheduled_days())):
        raise BadInput(f"the market has no schedules for {day}" for day in unknown)
    if not chosen:
        if (data / "dagster").is_dir():
            open_instance(data).dispose()  # Opening it marks dead runs as failed.
        return []
    definitions = build_definitions(data)
    months = {day.replace(day=1) for day in set(chosen) & set(facts.traded_days())}
    runs = [(MONTH_JOB, month) for month in sorted(months - set(facts.store.days(tables.UPLIFT)))]
    runs += [(DAY_JOB, day) for day in chosen]
    # On the main thread, Dagster takes over the signal handlers and can lose a Ctrl-C. On another
    # thread it does not, so an interrupt ends this loop when the current day is done.
    with open_instance(data) as instance, ThreadPoolExecutor(1) as thread:
        for done, (job, day) in enumerate(runs, 1):
            thread.submit(
                _run, facts.store, instance, definitions.resolve_job_def(job), day
            ).result()
            if progress:
                progress(done, len(runs))
    return chosen


def _run(store: Store, instance: dg.DagsterInstance, job: dg.JobDefinition, day: date) -> None:
    with run_lock(store, run_id := str(uuid4())):
        result = job.execute_in_process(
            _QUIET,
            instance=instance,
            partition_key=str(day),
            raise_on_error=False,
            run_id=run_id,
            tags={LOCKED_FROM_THE_START: "true"},
        )
    errors = [event.step_failure_data.error for event in result.get_step_failure_events()]
    for error in errors:
        if error and error.cls_name != "DagsterAssetCheckFailedError":
            raise CannotProceed(f"{day}: {(error.cause or error).message.strip()}")
    if not (result.success or errors):  # The run failed outside any step.
        raise CannotProceed(f"{day}: {result.get_run_failure_event().message}")
