import json
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime, timedelta
from urllib.request import Request, urlopen

import dagster as dg
import pytest

import swem
from openswem.market import compose
from openswem.market.periods import SINGAPORE
from openswem.pipelines.definitions import (
    DAY_JOB,
    build_definitions,
    month_start,
    new_or_corrected_data,
    statement_time,
)
from openswem.pipelines.run_history import (
    LOCKED_FROM_THE_START,
    SETTINGS,
    open_instance,
    prune_runs,
    run_lock,
)
from openswem.streams.drivers import open_market
from openswem.warehouse.store import Store
from tests.market.tiny import DAY, opening
from tests.warehouse.books import BALANCED, business_day, end_of, meters

DAYS = DAY, DAY + timedelta(days=1)
SWEM = sys.executable, "-m", "swem"


def send(data, *events):
    with open_market(data, workers=0) as market:
        assert all(receipt.accepted for receipt in market.send(events))
        market.drain()


@pytest.fixture(scope="module")
def traded(tmp_path_factory):
    """Two days whose statements are due, of which only the first is metered."""
    data = tmp_path_factory.mktemp("traded")
    send(data, *opening(days=2), compose.tick(end_of(DAYS[1])))
    send(data, compose.event(meters(**BALANCED)), compose.tick(business_day(7)))
    return data


@pytest.fixture
def data(traded, tmp_path):
    return shutil.copytree(traded, tmp_path / "data")


def requested(trigger, data):
    definitions = build_definitions(data)
    build = (
        dg.build_sensor_context if trigger is new_or_corrected_data else dg.build_schedule_context
    )
    with build(resources=definitions.resources) as context:
        return [request.partition_key for request in trigger(context)]


def test_a_failed_check_blocks_only_its_days_statements_and_the_sensor_sees_the_cure(
    data, swem_command
):
    assert requested(new_or_corrected_data, data) == [str(day) for day in DAYS]
    assert requested(month_start, data) == ["2025-03-01"]

    outcome = swem_command("settle", "--data", data)
    assert outcome.status == 2
    assert "2025-03-04 is blocked: CHEAP: no injection reading, all day" in outcome.err
    assert [path.name for path in (data / "statements" / "FERN").glob("*.csv")] == [
        "2025-03-03-v1-preliminary.csv"
    ]
    assert (data / "publications" / "2025-03-04" / "USEP_04-Mar-2025.csv").exists()
    with open_instance(data) as instance:
        assert not instance.telemetry_enabled
        assert instance.get_materialized_partitions(dg.AssetKey("statements")) == {"2025-03-03"}
    assert requested(new_or_corrected_data, data) == requested(statement_time, data) == []

    send(data, compose.event(meters(DAYS[1], **BALANCED)))
    assert requested(new_or_corrected_data, data) == ["2025-03-04"]
    assert swem_command("settle", "--data", data).status == 0
    statement = swem_command("statement", "FERN", "--date", DAYS[1], "--data", data, "--json").json
    assert statement["total"] == -65 * 50 * 48


def test_each_schedule_fires_at_its_time_and_its_run_succeeds(data):
    definitions = build_definitions(data)
    repository, fired = definitions.get_repository_def(), {}
    times = {
        "month_start": ("10 0 1 * *", datetime(2025, 4, 1, 0, 10)),
        "statement_time": ("5 17 * * *", datetime(2025, 3, 12, 17, 5)),
        "nightly_pruning": ("20 3 * * *", datetime(2025, 3, 13, 3, 20)),
    }
    assert {each.name for each in repository.schedule_defs} == set(times)
    with open_instance(data) as instance:
        for name, (cron, moment) in times.items():
            schedule = repository.get_schedule_def(name)
            assert (schedule.cron_schedule, schedule.execution_timezone) == (cron, "Asia/Singapore")
            assert schedule.default_status == dg.DefaultScheduleStatus.RUNNING
            with dg.build_schedule_context(
                instance, moment.replace(tzinfo=SINGAPORE), definitions.resources, repository
            ) as context:
                request = schedule.evaluate_tick(context).run_requests[0]
            fired[name] = repository.get_job(schedule.job_name).execute_in_process(
                instance=instance, partition_key=request.partition_key
            )
    made = {
        event.asset_key.path[0]: event.materialization.metadata
        for result in fired.values()
        for event in result.get_asset_materialization_events()
    }
    assert len(made) == 12 and all(result.success for result in fired.values())
    assert made["settlement_quantities"]["injection_mwh"].value == 75 * 48  # 150 MW all day
    assert made["settlement_quantities"]["withdrawal_mwh"].value == 75 * 48
    assert (data / "statements" / "FERN" / "2025-03-03-v1-preliminary.csv").exists()


def test_old_runs_are_deleted_but_for_the_last_good_one_of_each_day(data, monkeypatch):
    monkeypatch.setattr("openswem.pipelines.run_history.RUNS_PER_PAGE", 2)
    job = build_definitions(data).resolve_job_def(DAY_JOB)
    history = [(0, "SUCCESS"), (1, "SUCCESS"), (0, "SUCCESS"), (0, "FAILURE"), (1, "STARTED")]
    with open_instance(data) as instance:
        runs = [
            instance.create_run_for_job(
                job, status=dg.DagsterRunStatus[status], tags={"dagster/partition": str(DAYS[day])}
            ).run_id
            for day, status in history
        ]
        for days, kept in (6, [0, 1, 2, 3, 4]), (8, [1, 2, 4]), (401, [4]):
            prune_runs(instance, datetime.now(UTC) + timedelta(days=days))
            assert {run.run_id for run in instance.get_runs()} == {runs[each] for each in kept}
    assert not [path for path in data.rglob("*.db") if path.stem in runs[:4]]


def test_an_earlier_releases_settings_gain_retention_and_capture_no_output(data):
    (data / "dagster").mkdir()
    (data / "dagster" / "dagster.yaml").write_text(SETTINGS)
    for _ in range(2):
        with open_instance(data) as instance:
            assert instance.get_settings("retention")["schedule"] == {"purge_after_days": 30}
            assert type(instance.compute_log_manager).__name__ == "NoOpComputeLogManager"


def test_a_query_sees_what_has_just_been_sent(data):
    text = "SELECT count(DISTINCT trading_date) FROM metering"
    assert swem.sql(text, data).item() == 1
    send(data, compose.event(meters(DAYS[1], **BALANCED)))
    assert swem.sql(text, data).item() == 2


def test_two_days_settle_at_once_while_someone_queries(data):
    send(data, compose.event(meters(DAYS[1], **BALANCED)))
    settling = [
        subprocess.Popen([*SWEM, "settle", "--data", data, "--date", str(day)]) for day in DAYS
    ]
    unbalanced = (
        "SELECT 1 FROM settlement_lines GROUP BY trading_date, period HAVING sum(amount) <> 0"
    )
    while any(process.poll() is None for process in settling):
        assert swem.sql(unbalanced, data).is_empty()
        time.sleep(0.05)
    assert [process.returncode for process in settling] == [0, 0]
    assert swem.sql("SELECT trading_date FROM statements", data).to_series().to_list() == list(DAYS)


def test_a_run_whose_process_died_is_marked_failed_and_a_live_one_is_not(data, monkeypatch):
    job, started = build_definitions(data).resolve_job_def(DAY_JOB), dg.DagsterRunStatus.STARTED
    with open_instance(data) as instance:
        dead, live, launched = (
            instance.create_run_for_job(job, status=started, tags=tags).run_id
            for tags in ({LOCKED_FROM_THE_START: "true"}, {LOCKED_FROM_THE_START: "true"}, {})
        )

    def failed():
        with run_lock(Store(data), live), open_instance(data) as instance:
            return {run.run_id for run in instance.get_runs() if run.is_failure}

    assert failed() == {dead}
    monkeypatch.setattr("openswem.pipelines.run_history.STARTING_TAKES_S", 0)
    assert failed() == {dead, launched}


def test_an_interrupt_in_the_middle_of_a_run_is_not_lost(data, swem_command, monkeypatch):
    def interrupted(*_):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return []

    monkeypatch.setattr("openswem.pipelines.assets.write_statements", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        assert swem_command("settle", "--data", data).status == 130
    finally:
        signal.signal(signal.SIGINT, usual)
    assert not (data / "publications" / "2025-03-04").exists()


def test_the_ui_starts_on_loopback_and_its_sensor_settles(data):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    statement = data / "statements" / "FERN" / "2025-03-03-v1-preliminary.html"
    with subprocess.Popen([*SWEM, "dagster", "--data", data, "--port", str(port)]) as ui:
        try:
            for _ in range(240):
                if statement.exists() or ui.poll() is not None:
                    break
                time.sleep(1)
            asking = json.dumps({"query": "{assetNodes {assetKey {path} isPartitioned}}"}).encode()
            headers = {"Content-Type": "application/json"}
            with urlopen(Request(f"http://127.0.0.1:{port}/graphql", asking, headers)) as reply:
                assets = json.load(reply)["data"]["assetNodes"]
        finally:
            ui.send_signal(signal.SIGTERM)
    assert statement.exists()
    assert len(assets) == 12 and all(asset["isPartitioned"] for asset in assets)
