"""Runs the jobs in this process, with no daemon."""

from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path

from openswem.faults import BadInput, CannotProceed
from openswem.pipelines.definitions import DAY_JOB, MONTH_JOB, build_definitions
from openswem.pipelines.home import open_instance
from openswem.pipelines.market_data import MarketData, days_with_work
from openswem.warehouse import tables

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def run_pipelines(
    data: Path,
    days: Iterable[date] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[date]:
    """Loads, settles and publishes the given days, or all that need it. Returns those it ran.

    A day that a check blocks is no error: its reasons are in the `statement_blockers` view.
    """
    facts = MarketData(data=str(data)).load()
    chosen = days_with_work(facts) if days is None else sorted(days)
    if unknown := sorted(set(chosen) - set(facts.scheduled_days())):
        raise BadInput(f"the market has no schedules for {day}" for day in unknown)
    if not chosen:
        return []
    definitions = build_definitions(data)
    months = {day.replace(day=1) for day in set(chosen) & set(facts.traded_days())}
    runs = [(MONTH_JOB, month) for month in sorted(months - set(facts.store.days(tables.UPLIFT)))]
    runs += [(DAY_JOB, day) for day in chosen]
    with open_instance(data) as instance:
        for done, (job, day) in enumerate(runs, 1):
            result = definitions.resolve_job_def(job).execute_in_process(
                _QUIET, instance=instance, partition_key=str(day), raise_on_error=False
            )
            for failure in result.get_step_failure_events():
                error = failure.step_failure_data.error
                if error and error.cls_name != "DagsterAssetCheckFailedError":
                    raise CannotProceed(f"{day}: {(error.cause or error).message.strip()}")
            if progress:
                progress(done, len(runs))
    return chosen
