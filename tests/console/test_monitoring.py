"""/readyz, the metrics of a live market, and the alert rules that read them."""

import os
import re
import shutil
import subprocess
from datetime import timedelta
from pathlib import Path

import msgspec
import pytest
import yaml

from openswem.market import compose
from openswem.streams.drivers import open_market
from openswem.streams.journal import recorder
from swem.console.api import monitoring
from tests.console.serving import serving
from tests.console.test_reading import metrics
from tests.market.tiny import DAY, at, forecast, offer, opening
from tests.warehouse.books import BALANCED, business_day, end_of, meters

DEPLOY = Path(__file__).parents[2] / "deploy"
RULES = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"][0]["rules"]
MINUTE = timedelta(minutes=1)


@pytest.fixture
def live(tmp_path):
    """The tiny market on the wall clock, with load forecasts for its first two periods only."""
    with open_market(tmp_path, workers=0) as market:
        market.send(
            [*opening(load_mw=[150, 150]), compose.tick(at(1).start - 6 * MINUTE, wall=True)]
        )
    with serving(tmp_path) as site:
        yield site


def test_readyz_says_why_a_live_market_cannot_trade(live, monkeypatch):
    def reasons(tick=None, seconds_later=0):
        if tick:
            live.served.market.send([compose.tick(tick, wall=True)])
        now = live.served.market.state().now + timedelta(seconds=seconds_later)
        monkeypatch.setattr(monitoring, "wall_time", lambda: now)
        answer = live.get("/readyz")
        assert answer.status_code == (503 if answer.json()["reasons"] else 200)
        assert metrics(live)["swem_ready",] == (answer.status_code == 200)
        return " ".join(answer.json()["reasons"])

    assert reasons(seconds_later=89) == ""
    assert reasons(seconds_later=91) == "The market's clock stopped at 2025-03-02 23:54."
    assert live.get("/healthz").status_code == 200
    assert reasons(at(1).start - 5 * MINUTE) == ""  # its run has only just started
    assert "period 1 has had no result since 23:55" in reasons(at(1).start - 3 * MINUTE)
    live.served.market.drain()
    assert reasons() == ""

    live.served.market.play([compose.tick(at(2).start, wall=True)])
    assert "Missing: the load forecast for 3 Mar, periods 3–48" in reasons()
    assert metrics(live)["swem_missing_forecast_periods", "2h"] == 4
    assert metrics(live)["swem_missing_forecast_periods", "36h"] == 46  # it trades for one day
    live.served.market.send([compose.event(forecast(150))])
    assert reasons() == "" and metrics(live)["swem_missing_forecast_periods", "6d"] == 0


def test_a_receipt_has_the_real_time_of_arrival_while_the_clock_is_stopped(live, monkeypatch):
    arrival = at(1).start + 20 * MINUTE  # 26 minutes after the last tick
    monkeypatch.setattr(recorder, "wall_time", lambda: arrival)
    late = offer("DEAR", "energy", (70, 200), trading_date=DAY, periods=(3,))
    live.post("offers", "BIRCH", msgspec.json.encode([late]))
    [report] = live.rows("gate-closure", "operator")
    assert (report["received_at"], report["minutes_before"]) == (arrival.isoformat(), 40)
    assert live.rows("receipts", "BIRCH")[0]["received_at"] == arrival.isoformat()


def test_a_finished_simulation_is_ready(site):
    assert site.get("/readyz").json() == {"status": "ready", "reasons": []}


def test_statements_that_are_blocked_or_left_to_dagster_show_in_the_metrics(
    tmp_path, monkeypatch, swem_command
):
    def backlog():
        found = metrics(site)
        blocked = (found["swem_blocked_statements", due] for due in ("false", "true"))
        return found["swem_unsettled_days",], *blocked

    def settle():
        swem_command("settle", "--data", tmp_path)

    monkeypatch.setenv("SWEM_SETTLED_BY", "dagster")
    with open_market(tmp_path, workers=0) as market:
        market.play([*opening(), compose.tick(end_of(DAY))])
    with serving(tmp_path) as site:
        assert backlog() == (1, 0, 0)
        settle()
        assert backlog() == (0, 1, 0)  # no meter has been read
        site.served.market.send([compose.tick(business_day(7))])
        assert backlog()[1:] == (0, 1)
        site.served.market.send([compose.event(meters(**BALANCED))])
        assert site.rows("statements", "FERN") == []  # the console has issued nothing
        settle()
        assert backlog() == (0, 0, 0)
        assert [each["kind"] for each in site.rows("statements", "FERN")] == ["preliminary"]


def test_the_rules_read_only_metrics_that_the_server_gives(live):
    used = {name for rule in RULES for name in re.findall(r"swem_\w+", rule["expr"])}
    given = {name for name, *_ in metrics(live)}
    assert used - given == {"swem_workers", "swem_broker_up"}  # which only a Kafka market has


# For each alert: a series, its value while all is well, its value from the tenth minute on, the
# minutes that may then pass before the alert fires, and the labels that tell which it is.
FAULTS = {
    "SwemConsoleDown": ("up", 1, 0, 2, {}),
    "SwemMarketNotReady": ("swem_ready", 1, 0, 1, {}),
    "SwemBrokerDown": ("swem_broker_up", 1, 0, 1, {}),
    "SwemWorkerMissing": ("swem_workers", 2, 0, 1, {"role": "clearing"}),
    "SwemClockStopped": ("swem_market_time_seconds", "0+60", 540, 2, {}),
    "SwemRealTimeRunMissed": ("swem_missed_deadlines_total", 3, 4, 1, {"kind": "real_time"}),
    "SwemForecastRunsFailing": ("swem_failed_runs_total", 3, 4, 1, {"kind": "outlook"}),
    "SwemLoadForecastMissingSoon": ("swem_missing_forecast_periods", 0, 1, 2, {"within": "2h"}),
    "SwemLoadForecastMissing": ("swem_missing_forecast_periods", 0, 1, 31, {"within": "36h"}),
    "SwemStatementsBlocked": ("swem_blocked_statements", 0, 1, 16, {"due": "true"}),
    "SwemSettlementStalled": ("swem_unsettled_days", 0, 1, 31, {}),
    "SwemWarehouseUnreadable": ("swem_warehouse_up", 1, 0, 16, {}),
}


def promtool(*arguments):
    if not shutil.which("promtool"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("apt install prometheus")
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def alert_case(rule, is_live=True):
    name, well, ill, minutes, labels = FAULTS[rule["alert"]]
    labels = {"job": "openswem", "instance": "console"} | labels
    selector = ",".join(f'{key}="{value}"' for key, value in labels.items())
    summary = re.sub(
        r"{{ \$labels.(\w+) }}", lambda m: labels[m[1]], rule["annotations"]["summary"]
    )
    firing = {"exp_labels": labels | rule["labels"], "exp_annotations": {"summary": summary}}
    return {
        "interval": "1m",
        "input_series": [
            {"series": f"{name}{{{selector}}}", "values": f"{well}x9 {ill}x60"},
            {
                "series": 'swem_wall_clock{job="openswem",instance="console"}',
                "values": f"{is_live:d}x70",
            },
        ],
        "alert_rule_test": [
            {"alertname": rule["alert"], "eval_time": f"{minute}m", "exp_alerts": expected}
            for minute, expected in {9: [], 10 + minutes: [firing] * is_live}.items()
        ],
    }


def test_each_alert_is_silent_until_its_fault_and_then_fires_in_time(tmp_path):
    promtool("check", "config", DEPLOY / "prometheus.yml")
    cases = [alert_case(rule) for rule in RULES]
    cases += [alert_case(rule, is_live=False) for rule in RULES if "wall_clock" in rule["expr"]]
    suite = {"rule_files": [str(DEPLOY / "alerts.yml")], "tests": cases}
    (tmp_path / "cases.yml").write_text(yaml.safe_dump(suite))
    promtool("test", "rules", tmp_path / "cases.yml")
