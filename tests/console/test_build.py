"""Build: from an empty directory and a workbook to results, over HTTP."""

import io
import json
import shutil
import time
from datetime import UTC, datetime
from zipfile import ZipFile

import duckdb
import polars as pl
import pytest

import swem
from openswem.market.events.operation import ClockTicked
from openswem.streams.drivers import open_market
from openswem.streams.processes import Worker
from swem.console import jobs, study_desk
from swem.console.http.request_checks import MAX_UPLOAD_BYTES
from swem.readers.files import Upload
from swem.readers.tables import ReadOptions
from swem.simulating import staging
from swem.simulating.checking import load_market
from swem.simulating.feed import build_feed
from swem.simulating.starters.template import template_workbook
from swem.simulating.starters.writing import shipped_files
from tests.console import story
from tests.console.building import (
    BUILD_RULES,
    DEMAND,
    METERS,
    PRICES,
    UNITS,
    encoded,
    finished,
    workbook,
)
from tests.console.serving import serving

pytestmark = pytest.mark.usefixtures("shared_worker")
HOT = {"name": "hot", "changes": [{"demand_factor": 1.5}]}


def upload_of(content, name="market.xlsx"):
    return staging.MarketUpload(Upload(name, content), {}, ReadOptions())


def useps(site):
    return [row["usep"] for row in site.rows("prices", first="2026-03-02", last="2026-03-02")]


def run(site, mode="simulation"):
    assert site.post("build/run", "operator", {"mode": mode}).status_code == 200
    return finished(site)["job"]


@pytest.fixture(scope="module")
def built(tmp_path_factory, shared_worker):
    """A directory in which the small workbook has been uploaded and run, with no server."""
    data = tmp_path_factory.mktemp("built")
    with serving(data) as site:
        assert site.get("status").json()["has_market"] is False
        assert site.post("build/run", "operator", {}).status_code == 409
        site.post("build/workbook", "operator", workbook(), name="../../units.xlsx")
        assert finished(site)["check"]["contents"]["facilities"] == ["A", "B"]
        assert run(site)["state"] == "done"
        assert useps(site) == [20, 50, 50]
    return data


@pytest.fixture
def own(built, tmp_path):
    return shutil.copytree(built, tmp_path / "data")


@pytest.mark.parametrize("route", BUILD_RULES)
def test_each_route_is_refused_to_every_other_role(site, route):
    method, path = route.split()
    own_types = {"ALDER": "capability_submitted", "pso": "network_defined"}
    own_types |= {"metering": "no_load_declared", "operator": "parameters_set"}
    for who in ("public", "ALDER", "pso", "metering", "operator"):
        url = path.format(study="bill", name="tables.zip", event_type=own_types.get(who, "x"))
        status = site.request(method, url, who, content="{}" * (method == "POST")).status_code
        if who in BUILD_RULES[route]:
            assert status in (200, 404, 409, 422), who
        else:
            assert status == (401 if who == "public" else 403), who


@pytest.mark.parametrize("example", ["starter", "demo"])
def test_a_template_is_the_market_that_swem_init_writes(example):
    book = upload_of(template_workbook(example)).load()
    folder = load_market(shipped_files(example))
    assert book.findings.warnings == []
    assert [each.scenario for each in book.variants] == [each.scenario for each in folder.variants]
    assert book.market.settings == folder.market.settings
    assert ("synthetic" in book.market.settings.caveat) == (example == "demo")
    sent = [[event.body for event in build_feed(each.market).events()] for each in (book, folder)]
    assert sent[0] == sent[1]


def test_errors_are_given_by_sheet_and_cell_wherever_the_table_starts():
    units = [["My fleet"], ["Unit", "Owner", "Capacity (MW)", "price"], ["A", "T", "lots", 20]]
    demand = [*DEMAND[:2], ["2026-03-02", 2, -5]]
    check = staging.check_upload(upload_of(workbook((1, 2), units=units, demand=demand)))
    places = {(each.sheet, each.cell): each.text for each in check.errors}
    assert [each.sheet for each in check.errors] == ["units", "demand"]
    assert places == {
        ("units", "E4"): "Capacity (MW): 'lots' is not a number",
        ("demand", "E4"): "demand_mw: '-5' is negative",
    }


def test_a_cell_that_names_a_file_is_only_text(tmp_path):
    (secret := tmp_path / "secret.json").write_text('{"demand_factor": "SECRET"}')
    rows = [["s", change, str(secret)] for change in ("demand_factor", "offers", "file")]
    book = workbook(
        scenarios=[["scenario", "change", "value"], *rows],
        events=[["event"], [str(secret)]],
        offers=[[str(secret)]],
    )
    check = staging.check_upload(upload_of(book, str(secret) + ".xlsx"))
    assert {each.sheet for each in check.errors} >= {"scenarios", "events"}
    assert "SECRET" not in str(check)


def test_what_is_too_large_or_no_workbook_is_refused(own):
    many = workbook(parameters=[["name", "value"], ["draws", 200]])
    assert "201 runs" in staging.check_upload(upload_of(many)).errors[0].text
    assert "damaged" in staging.check_upload(upload_of(workbook()[:-200])).errors[0].text
    with serving(own) as site:
        text = site.post("build/workbook", "operator", "facility,price", name="units.csv")
        assert (text.status_code, "is not a workbook" in text.text) == (422, True)
        large = site.post("build/workbook", "operator", bytes(MAX_UPLOAD_BYTES + 1))
        assert large.status_code == 413
        assert site.get("build/workbook", "operator").content[:2] == b"PK"  # The last one is kept.


def test_the_result_is_an_ordinary_data_directory(built):
    assert not list(built.parent.glob("units.xlsx"))
    assert swem.audit(built).faults == []
    with duckdb.connect(built / "warehouse.duckdb", read_only=True) as database:
        assert database.sql("SELECT sum(usep) FROM prices").fetchall() == [(120,)]
    assert "units.xlsx" in (built / "report.html").read_text("utf-8")


def test_a_scenario_is_checked_added_and_compared(own):
    with serving(own) as site:
        typo = {"name": "out", "changes": [{"facilities_out": ["C"]}]}
        site.post("build/scenarios", "operator", typo)
        refused = finished(site)
        assert (refused["job"]["state"], refused["scenarios"]) == ("failed", [])
        assert "C" in refused["job"]["errors"][0]

        site.post("build/scenarios", "operator", HOT)
        assert finished(site)["replaces"] == []  # It is the same workbook, so nothing is lost.
        assert site.post("build/scenarios", "operator", HOT).status_code == 422
        first = site.get("status").json()["market_id"]
        assert run(site)["state"] == "done"
        assert site.get("status").json()["market_id"] not in ("", first)
        assert site.get("me", "ALDER").status_code == 200

        # 120, 225 and 375 MW: B sets two prices, and then 75 MW is shed for half an hour.
        with ZipFile(io.BytesIO(site.get("results/tables.zip", "operator").content)) as files:
            compared = pl.read_csv(files.read("scenarios.csv"))
            assert pl.read_csv(files.read("prices.csv"))["usep"].to_list() == [20, 50, 50]
        assert compared.select("scenario", "shortage_hours").rows() == [("base", 0), ("hot", 0.5)]
        book = site.get("results/tables.xlsx", "operator").content
        assert pl.read_excel(book, sheet_name="prices")["usep"].to_list() == [20, 50, 50]
        page = site.get("results/report.html", "operator").text
        assert page == (own / "report.html").read_text("utf-8")
        hot = pl.read_excel(book, sheet_name="scenario_prices").filter(scenario="hot")
        assert hot["shortfall_mw"].to_list() == [0, 0, 75]
        assert pl.read_excel(book, sheet_name="nodal_prices")["price"].to_list() == [20, 50, 50]

        holidays = {"type": "holidays_declared", "year": 2030, "holidays": []}
        site.post("operator-events", "operator", [holidays])
        later = site.get("results", "operator", narrow=True).json()
        assert ("since it was simulated" in later["notices"][-1], "hot" in str(later)) == (
            True,
            True,
        )


def test_another_workbook_replaces_the_market_its_caches_and_participants_tokens(
    own, shared_worker
):
    with serving(own) as site:
        assert site.rows("price-history", every="all")[0]["usep"] == 40
        site.post("build/workbook", "operator", workbook(units=[*UNITS[:2], ["B", "P", 200, 80]]))
        assert "tokens stop working" in finished(site)["replaces"][-1]

        with shared_worker.holding():
            assert site.post("build/run", "operator", {}).status_code == 200
            assert site.post("build/run", "operator", {}).status_code == 409
            assert site.post("build/workbook", "operator", workbook()).status_code == 409
            assert site.post("build/cancel", "operator", {}).json()["job"]["state"] == "cancelled"
        assert (useps(site), site.get("me", "ALDER").status_code) == ([20, 50, 50], 200)

        site.post("build/run", "operator", {})
        while site.get("build", "operator").json()["job"]["state"] == "running":
            assert useps(site) in ([20, 50, 50], [20, 80, 80])  # No request fails in between.
            time.sleep(0.1)
        assert site.rows("price-history", every="all")[0]["usep"] == 60
        assert (site.get("me", "ALDER").status_code, site.get("me", "pso").status_code) == (
            401,
            200,
        )

        assert run(site, "game")["state"] == "done"
        status = site.get("status").json()
        assert (status["game"], status["is_simulation"], useps(site)) == ("ready", False, [])


def test_a_run_that_crashes_or_loses_its_server_replaces_nothing(own, monkeypatch):
    monkeypatch.setattr(jobs, "Worker", Worker)
    with serving(own) as site:
        site.post("build/run", "operator", {"mode": "game"})
        worker = site.services.workshop._job._worker
        site.wait_for(lambda: worker._process)
        worker._process.kill()
        assert "stopped unexpectedly" in finished(site)["job"]["errors"][0]
        site.post("build/run", "operator", {"mode": "game"})
        killed = (own / "console/build/state.json").read_bytes()
    for _ in ("stopped", "killed"):
        with serving(own) as site:
            assert site.get("build", "operator").json()["job"]["state"] == "interrupted"
            assert useps(site) == [20, 50, 50]
        (own / "console/build/state.json").write_bytes(killed)


def test_a_move_that_was_cut_short_is_finished_at_the_next_start(own, monkeypatch):
    ready = own / "console/build/ready"
    staging.stage_game(upload_of(workbook()), ready)
    moves, replace = iter(range(2)), type(own).replace

    def fail_part_way(path, target):
        if path.parent == ready and next(moves, None) is None:
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(type(own), "replace", fail_part_way)
        staging.install_staged(ready, own, lambda: None)
    with serving(own) as site:
        assert site.get("status").json()["game"] == "ready"
    assert not ready.exists()
    assert swem.sql("SELECT count(*) FROM prices", own / "earlier" / "1").item() == 3


def test_a_live_market_or_one_sent_by_hand_is_never_replaced(site, own, tmp_path):
    assert "not simulated" in site.get("build", "operator").json()["refusal"]
    assert site.post("build/workbook", "operator", workbook()).status_code == 409

    with open_market(own, workers=0) as market:
        story.accept(market, ClockTicked(now=datetime.now(UTC), wall=True))
    with serving(own) as live:
        assert "it is live" in live.post("build/run", "operator", {}).text
    staging.stage_game(upload_of(workbook()), tmp_path / "staged")
    with pytest.raises(swem.BadInput, match="it is live"):
        staging.install_staged(tmp_path / "staged", own, pytest.fail)


def test_a_market_that_a_command_puts_in_the_directory_is_served(own):
    with serving(own) as site:
        dearer = workbook(units=[*UNITS[:2], ["B", "PINE", 200, 70]])
        swem.simulate({"m.xlsx": Upload("m.xlsx", dearer)}, own)
        site.wait_for(lambda: site.get("prices").status_code == 200 and useps(site)[1:] == [70, 70])


def test_a_bill_is_the_caller_s_own(tmp_path, monkeypatch, shared_worker):
    request = {"meters": encoded("m.csv", METERS), "prices": encoded("p.csv", PRICES)}
    with serving(tmp_path) as site:
        monkeypatch.setattr(study_desk, "MAX_RUNNING", 1)
        with shared_worker.holding():
            assert (
                site.post("studies/bill", "ALDER", request | {"tariff": "200"}).status_code == 200
            )
            assert site.post("studies/bill", "ALDER", request).status_code == 409
            assert site.post("studies/bill", "BIRCH", request).status_code == 429
            assert site.post("studies/bill/cancel", "BIRCH", {}).json() == {"job": None}
        assert finished(site, "studies/bill", "ALDER")["job"]["state"] == "done"
        report = json.dumps(site.get("studies/bill/report", "ALDER").json())
        assert ("3,600.00" in report, "4,800.00" in report) == (True, True)  # 24 MWh at 150 and 200
        assert site.get("studies/bill/report", "operator").status_code == 404

        assert site.post("studies/bill", "BIRCH", {"meters": ["/etc/hostname"]}).status_code == 422
        site.post("studies/bill", "BIRCH", {"meters": encoded(str(tmp_path), METERS)})
        (error,) = finished(site, "studies/bill", "BIRCH")["job"]["errors"]
        assert "WEP or USEP" in error
    assert [each.name for each in tmp_path.rglob("*.*")] == ["tokens.sqlite"]
