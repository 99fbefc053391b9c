"""What the routes say of the story, against the arithmetic in story.py."""

import csv
import io
from datetime import timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from openswem.market import compose
from openswem.market.periods import Period
from openswem.streams.journal.entries import Message
from tests.console import story
from tests.console.story import DAY, NOTICE, SPARE, TODAY

PERIOD = "periods/2025-03-03/1"


def cells(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def metrics(site):
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(site.get("/metrics").text)
        for sample in family.samples
    }


def test_a_single_record_comes_as_csv_with_a_row_for_each_value(site):
    values = dict(csv.reader(io.StringIO(site.get(PERIOD, format="csv").text)))
    assert values["field"] == "value"
    assert (values["usep"], values["versions.0.usep"]) == ("50.00", "50.00")
    assert (values["tpc_active"], values["cusep"], values["period"]) == ("false", "", "1")
    assert site.get(PERIOD, format="xml").status_code == 422


def test_status_gives_the_markets_time_and_the_gate(site):
    status = site.get("status").json()
    assert (status["now"], status["phase"]) == ("2025-03-18T01:25:00+08:00", "trading")
    # 01:25 and 65 minutes is 02:30, the start of period 6, which is therefore inside the gate.
    assert (status["latest"]["period"], status["gate_open_from"]["period"]) == (4, 7)


def test_prices_come_with_the_cap_and_their_status(site):
    rows = site.rows("prices", first=TODAY)
    assert cells(rows, "usep", "demand_mw", "map", "mapt") == [(50, 150, 50, 500)] * 4
    assert [row["status"] for row in rows] == ["open", "provisional", "open", "open"]
    assert site.get("prices").json()["total"] == 48 + 4
    assert '"usep":50.00,' in site.get("prices").text  # cents, digit for digit


def test_forecasts_run_ahead_by_scenario(site):
    assert cells(site.rows("forecasts"), "period", "usep") == [(n, 50) for n in range(1, 13)]
    assert site.rows("forecasts", scenario="high")[0]["demand_mw"] == 150 + 150


def test_a_period_has_its_totals_network_and_stack(site):
    summary = site.get(PERIOD).json()
    assert cells(summary["services"], "price", "requirement_mw") == [(3, 80), (0, 0)]
    nodes = site.rows(f"{PERIOD}/nodes", "pso")
    assert cells(nodes, "node", "price", "generation_mw") == [("CITY", 50, 70), ("PORT", 23, 80)]
    lines = site.rows(f"{PERIOD}/lines", "pso")
    assert cells(lines, "flow_mw", "loading", "congested") == [(80, 1, True)]
    stack = site.rows(f"{PERIOD}/offer-stack", "operator", service="energy")
    assert cells(stack, "facility", "cleared_mw") == [("CHEAP", 80), ("DEAR", 70), (SPARE, 0)]


def test_a_what_if_shows_before_and_after_and_leaves_the_journal_alone(site):
    position = site.served.journal.position
    # With room on the line CHEAP gives its 100 MW, and DEAR the other 50.
    answer = site.post(f"{PERIOD}/what-if", "operator", {"line_ratings_mw": {"LINK": 200}})
    moved = [row for row in answer.json()["items"] if row["measure"] == "energy" and row["change"]]
    assert cells(moved, "facility", "before", "after") == [("CHEAP", 80, 100), ("DEAR", 70, 50)]
    assert site.served.journal.position == position


def test_a_statement_opens_down_to_a_line(site):
    listed = site.rows("statements", "ALDER")
    assert cells(listed, "version", "kind", "change") == [(2, "final", 0), (1, "preliminary", None)]
    charges = site.rows("statement-charges", "ALDER", trading_date=DAY)
    assert sum(row["amount"] for row in charges) == pytest.approx(listed[0]["amount"])
    lines = site.rows("statement-lines", "ALDER", trading_date=DAY, period=7)
    assert cells(lines, "quantity", "price", "amount", "run_id")[0] == (
        *(40, 23, 40 * 23),
        "real_time-2025-03-03-07",
    )


def test_the_runway_is_whole_for_the_operator_only(site):
    # Sizes 40 and 35 MWh, less 5 free. Both share the first 30 and CHEAP bears the last 5.
    whole = site.rows("runway", "operator", trading_date=DAY, period=1)
    assert cells(whole, "party", "size_mwh") == [("DEAR", 35), ("CHEAP", 40)]
    assert [row["share"] for row in whole] == pytest.approx([15 / 35, 20 / 35])
    assert whole[0]["reserve_cost"] == 80 * 3 / 2
    assert site.rows("runway", "ALDER", trading_date=DAY, period=1) == whole[1:]


def test_schedules_run_on_into_the_forecast(site):
    rows = site.rows("schedules", "ALDER")
    assert cells(rows, "facility", "mw") == [("CHEAP", 80)] * 12
    assert [row["kind"] for row in rows] == ["real_time"] * 4 + ["short_term"] * 8


def test_past_offers_are_those_that_were_valid_then(own_site):
    later = story.tiny.offer("CHEAP", "energy", (21, 100))
    story.accept(own_site.served.market, *story.offers("ALDER", later))
    for day, price in ((DAY, 20), (TODAY, 21)):
        assert own_site.rows("offers", "ALDER", trading_date=day, period=20)[0]["price"] == price


def test_the_gate_closure_report_has_the_late_change(site):
    rows = site.rows("gate-closure", "operator")
    assert cells(rows, "facility", "minutes_before", "offered_mw") == [(SPARE, 35, 11)]


def test_names_stay_text_in_csv(site):
    def table(path):
        return list(csv.DictReader(io.StringIO(site.get(path, format="csv").text)))

    assert table(f"{PERIOD}/energy-prices")[0]["facility"] == f"'{SPARE}"
    assert all(row["text"][0] != "@" for row in table("advisories"))
    assert any(NOTICE in row["text"] for row in table("advisories"))


def test_csv_keeps_singapore_time_and_signed_cents(site):
    assert ",2025-03-18T01:25:00+08:00," in site.get("gate-closure", "operator", format="csv").text
    lines = site.get("statement-lines", "ALDER", trading_date=DAY, period=1, format="csv")
    assert ",-68.57," in lines.text  # 20/35 of $120


def test_a_name_is_never_sql(site):
    for text in ("' OR true --", "x'); DROP VIEW prices; --"):
        assert site.rows("statement-lines", "ALDER", trading_date=DAY, charge=text) == []
        assert site.rows("receipts", "operator", participant=text) == []


def test_the_journal_browser_shows_even_what_is_not_json(own_site):
    for payload in (b"\xff\x00 junk", b'{"sender": "\\ud800", "id": "", "body": {"type": [1]}}'):
        own_site.served.market.send_bytes(Message("bids", payload))
    odd, junk = own_site.rows("journal", "operator", channel="bids")
    assert (junk["bytes"], junk["event_type"], odd["event_type"]) == (7, None, "[1]")
    entry = own_site.get(f"journal/{junk['position']}", "operator").json()
    assert entry["payload"] == "\ufffd\x00 junk"


def test_metrics_follow_lag_solve_time_and_missed_deadlines(own_site):
    market, before = own_site.served.market, metrics(own_site)
    assert before["swem_runs_total", "real_time"] == 48 + 4
    assert before["swem_missed_deadlines_total", "real_time"] == 0
    start = Period(TODAY, 5).start
    market.send([compose.tick(start + timedelta(minutes=minutes)) for minutes in (-5, 2)])
    waiting = metrics(own_site)
    assert (waiting["swem_clearing_lag_seconds",], waiting["swem_pending_requests",]) == (420, 1)
    market.drain()
    own_site.wait_for(lambda: metrics(own_site)["swem_missed_deadlines_total", "real_time"] == 1)
    assert metrics(own_site)["swem_solve_seconds_count", "real_time"] == 1
    assert own_site.rows("runs", "operator")[0]["late"]


def unreachable():
    raise ConnectionError("no broker")


@pytest.mark.parametrize("fault", [("refresh", unreachable), ("trouble", "the broker is silent")])
def test_health_fails_while_the_market_cannot_be_followed(own_site, monkeypatch, fault):
    with monkeypatch.context() as patch:
        patch.setattr(own_site.served.market, *fault)
        own_site.wait_for(lambda: own_site.get("/healthz").status_code == 503)
    own_site.wait_for(lambda: own_site.get("/healthz").json()["status"] == "ok")


def test_a_date_that_cannot_be_read_is_told_how_to_be_written(site):
    for day in ("2/3/2026", "2026-02-31", "tomorrow"):
        assert site.get("prices", first=day).json()["faults"] == [
            "first: must be a date of the calendar, written as 2025-07-31"
        ]
