"""The Dagster jobs, schedules and sensor for one data directory.

Dagster's daemon and web server load this module, with the directory in SWEM_DATA. `in_process`
builds the same definitions to run them without a daemon.
"""

import os
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import dagster as dg

from openswem.market.events.operation import MarketOpened
from openswem.market.periods import SINGAPORE
from openswem.pipelines.assets import MarketData, build_assets, days_with_work
from openswem.pipelines.deployment import RELOAD
from openswem.pipelines.run_history import fail_dead_runs, prune_runs
from openswem.warehouse.settlement.facts import Facts

DAY_JOB, MONTH_JOB = "trading_day", "trading_month"
ZONE = "Asia/Singapore"
DAYS_AHEAD = 400  # Spare partitions, for a simulation that runs faster than the wall clock.
_UNFINISHED = [dg.DagsterRunStatus[name] for name in ("QUEUED", "STARTING", "STARTED")]


def build_definitions(data: Path) -> dg.Definitions:
    market = MarketData(data=str(data.resolve()))
    days, months = _partitions(market.load())
    monthly = dg.AssetSelection.assets("monthly_uplift", "failure_probabilities")
    jobs = {DAY_JOB: dg.AssetSelection.all() - monthly, MONTH_JOB: monthly}
    return dg.Definitions(
        assets=build_assets(days, months),
        jobs=[*(dg.define_asset_job(*each) for each in jobs.items()), prune_history],
        schedules=[statement_time, month_start, nightly_pruning],
        sensors=[new_or_corrected_data],
        resources={"market": market},
        executor=dg.in_process_executor,  # a step takes less time than starting a process
    )


@dg.definitions
def from_environment() -> dg.Definitions:
    """Build the definitions for the directory in SWEM_DATA. Dagster's code server calls this."""
    return build_definitions(Path(os.environ["SWEM_DATA"]))


@dg.sensor(
    job_name=DAY_JOB, minimum_interval_seconds=30, default_status=dg.DefaultSensorStatus.RUNNING
)
def new_or_corrected_data(
    context: dg.SensorEvaluationContext, market: MarketData
) -> Iterator[dg.RunRequest]:
    """Run each day that has new data, or that has something due by the market's own clock."""
    in_progress: set[str | None] = set()
    if context.instance_ref:
        fail_dead_runs(market.store, context.instance)
        runs = context.instance.get_runs(dg.RunsFilter(job_name=DAY_JOB, statuses=_UNFINISHED))
        in_progress = {run.tags.get("dagster/partition") for run in runs}
    facts = market.load()
    for day in _in_calendar(context, market, days_with_work(facts)):
        if str(day) in in_progress:
            # This keeps the queue short. A later tick finds anything that the current run misses.
            continue
        # The run key changes only with new data or a new market hour, so a blocked day does not
        # loop.
        last_change = max(
            [facts.loaded.changed[day], *(each.position for each in facts.causes_about(day, 0))]
        )
        yield dg.RunRequest(f"{day}/{last_change}/{facts.loaded.now:%F %H}", partition_key=str(day))


@dg.schedule(
    job_name=DAY_JOB,
    cron_schedule="5 17 * * *",
    execution_timezone=ZONE,
    default_status=dg.DefaultScheduleStatus.RUNNING,
)
def statement_time(market: MarketData) -> Iterator[dg.RunRequest]:
    """Run anything that is still due each evening, even if the sensor is off or its run failed."""
    for day in days_with_work(market.load()):
        yield dg.RunRequest(str(day), partition_key=str(day))


@dg.schedule(
    job_name=MONTH_JOB,
    cron_schedule="10 0 1 * *",
    execution_timezone=ZONE,
    default_status=dg.DefaultScheduleStatus.RUNNING,
)
def month_start(market: MarketData) -> Iterator[dg.RunRequest]:
    """Record the MEUC that was fixed for the market's current month."""
    for day in market.load().traded_days()[-1:]:
        yield dg.RunRequest(partition_key=str(day.replace(day=1)))


@dg.op
def delete_old_runs(context: dg.OpExecutionContext, market: MarketData) -> None:
    context.add_output_metadata({"deleted": prune_runs(context.instance, datetime.now(UTC))})


@dg.job
def prune_history() -> None:
    """Delete Dagster's records of old runs. Statements and the warehouse are not affected."""
    delete_old_runs()


nightly_pruning = dg.ScheduleDefinition(
    name="nightly_pruning",
    job=prune_history,
    cron_schedule="20 3 * * *",
    execution_timezone=ZONE,
    default_status=dg.DefaultScheduleStatus.RUNNING,
)


def _in_calendar(
    context: dg.SensorEvaluationContext, market: MarketData, days: list[date]
) -> list[date]:
    """Return the days that have a partition.

    Partitions are fixed when the definitions load. If a reload would add a missing day, ask for one
    and return no days.
    """
    loaded = context.repository_def
    if not days or not loaded or not (calendar := loaded.get_job(DAY_JOB).partitions_def):
        return days
    known = set(calendar.get_partition_keys())
    missing = set(map(str, days)) - known
    if missing and missing & set(_partitions(market.facts())[0].get_partition_keys()):
        (market.store.data / "dagster" / RELOAD).touch()
        return []  # The restart would kill any run that started now.
    return [day for day in days if str(day) in known]


def _partitions(facts: Facts) -> tuple[dg.PartitionsDefinition[str], dg.PartitionsDefinition[str]]:
    """Build the daily and monthly partitions from the market's calendar, not the wall clock's."""
    today = datetime.now(SINGAPORE).date()
    opened = facts.as_of(facts.loaded.position).of(MarketOpened)
    known = [*facts.scheduled_days(), *(each.first_day for each in opened[-1:])] or [today]
    first = min(known)
    last = max([*known, opened[-1].last_day]) if opened and opened[-1].last_day else None
    ahead = max(((last or max(known) + timedelta(days=DAYS_AHEAD)) - today).days, 0) + 2
    days = dg.DailyPartitionsDefinition(
        str(first), str(last + timedelta(days=1)) if last else None, timezone=ZONE, end_offset=ahead
    )
    months = dg.MonthlyPartitionsDefinition(
        str(first.replace(day=1)),
        str(_next_month(last)) if last else None,
        timezone=ZONE,
        end_offset=ahead // 28 + 2,
    )
    return days, months


def _next_month(day: date) -> date:
    return (day.replace(day=28) + timedelta(days=4)).replace(day=1)
