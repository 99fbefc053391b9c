"""Prices, generation and money over any span, against the arithmetic in story.py."""

from datetime import date
from decimal import Decimal

import polars as pl
import pytest

import swem
from openswem.market.events.pso import OutputMeasured
from openswem.market.events.registration import FacilityRegistered, StorageCapability
from openswem.market.periods import Period
from openswem.streams.drivers import open_market
from swem.console.lookups.span_totals import load_cost
from swem.console.lookups.tasks import pso_tasks
from tests.console import story
from tests.console.serving import serving
from tests.console.story import DAY, SINCE, TODAY, tiny
from tests.console.test_access import RULES, call
from tests.console.test_reading import cells
from tests.studies.emc_files import usep_file


def import_emc(data, days):
    """Day n's USEP is 100 + n in odd periods, at 5,000 MW, and 200 + n in even, at 7,500."""
    halves = ((100, 5000), (200, 7500)) * 24
    rows = [f"{usep + n},{mw}" for n in range(days) for usep, mw in halves]
    swem.import_emc([usep_file(rows, first_day=date(2021, 1, 1))], data=data)
    return data


def test_a_directory_of_only_emc_s_prices_is_served(tmp_path):
    with serving(import_emc(tmp_path / "data", days=59)) as site:
        assert site.get("status").json()["has_market"] is False
        assert cells(site.rows("price-sources"), "source", "last_day") == [("emc", "2021-02-28")]
        january, _ = site.rows("price-history", source="emc", every="month")
        found = cells([january], "usep", "load_weighted_usep", "lowest_usep", "highest_usep")
        assert found == [(150 + 15, 160 + 15, 100, 230)]  # even periods have 60% of the demand
        assert cells(site.rows("price-peaks", source="emc", limit=1), "period", "usep") == [
            (2, 258)
        ]

        by_day = site.get("figures/price-history", source="emc").json()
        assert [trace["y"][0] for trace in by_day["data"][1:]] == [200, 100, 150]
        zoomed = site.get("figures/price-history", source="emc", first="2021-02-01").json()
        assert (zoomed["layout"]["meta"], zoomed["data"][0]["y"][:2]) == (
            {"every": "period"},
            [131, 231],
        )

        for route, (callers, *_) in RULES.items():
            assert call(site, route, callers[-1]).status_code in (200, 404), route
        assert site.get("/healthz").status_code == 200
    assert not (tmp_path / "data" / "journal.sqlite").exists()


def test_history_follows_new_periods_and_revisions(own_site):
    def today():
        return cells(own_site.rows("price-history", first=TODAY), "periods", "usep", "lowest_usep")

    assert today() == [(4, 50, 50)]
    story.accept(own_site.served.market, tiny.forecast(60, TODAY))
    story.run(own_site.served.market, Period(TODAY, 5))
    assert today() == [(5, (4 * 50 + 23) / 5, 23)]
    order = {
        "type": "price_revision_ordered",
        "reason": "too high",
        "corrections": {"demand_mw": 60},
    }
    period = {"trading_date": str(TODAY), "number": 2}
    own_site.post("operator-events", "operator", [order | {"period": period}])
    own_site.wait_for(lambda: today() == [(5, (3 * 50 + 2 * 23) / 5, 23)])
    assert cells(own_site.rows("price-history", every="all"), "periods") == [(48 + 5,)]


def test_generation_is_whole_for_the_pso_and_a_participant_s_own(site):
    whole = site.rows("generation", "pso", last=DAY, by="participant")
    assert cells(whole, "name", "mwh", "peak_mw") == [
        ("ALDER", 80 * 24, 80),
        ("BIRCH", 70 * 24, 70),
    ]
    assert cells(site.rows("generation", "operator", last=DAY), "name", "share") == [
        ("Generator", 1)
    ]
    assert cells(site.rows("generation", "BIRCH", by="facility"), "name", "mwh") == [
        ("DEAR", 70 * 26)
    ]


def test_a_schedule_comes_with_its_price(site):
    assert cells(site.rows("schedules", "ALDER")[3:5], "kind", "price") == [
        ("real_time", 23),
        ("short_term", 23),
    ]
    assert cells(site.rows("schedules", "CEDAR")[:1], "service", "mw", "price") == [
        ("reserve:contingency", 80, 3)
    ]


def test_state_of_charge_is_its_owner_s_to_see(tmp_path):
    cell = StorageCapability(energy_mwh=20, max_charge_mw=Decimal(10))
    with open_market(tmp_path, workers=0) as market:
        story.open_for_trading(market)
        story.accept(
            market,
            FacilityRegistered(
                effective_from=SINCE,
                facility="CELL",
                participant="FERN",
                kind="storage",
                node="CITY",
            ),
            tiny.capability("CELL", 10, storage=cell),
            *story.offers("FERN", tiny.offer("CELL", "energy", (5, -10), (30, 10), capacity_mw=10)),
        )
        assert [each.kind for each in pso_tasks_of(market)] == ["state_of_charge"]
        story.accept(market, OutputMeasured(state_of_charge={"CELL": 0.75}))
        for number in (1, 2):
            story.run(market, Period(DAY, number))
    with serving(tmp_path) as site:
        # It sells 10 MW into a price of $50, which is a quarter of its 20 MWh a period.
        assert cells(site.rows("state-of-charge", "FERN"), "mw", "stored_mwh") == [
            (10, 10),
            (10, 5),
        ]
        (line,) = site.get("figures/state-of-charge", "pso").json()["data"]
        assert (line["y"], line["x"][-1]) == ([75, 50, 25], "2025-03-03 01:00:00")
        assert cells(site.rows("schedules", "FERN"), "state_of_charge") == [(0.5,), (0.25,)]
        stack = site.rows("periods/2025-03-03/1/offer-stack", "operator", service="energy")
        assert cells(stack[1:2], "facility", "cleared_mw") == [("CELL", 10)]
        assert site.rows("state-of-charge", "ALDER") == []
        assert site.get("figures/state-of-charge", "ALDER").json()["data"] == []


def pso_tasks_of(market):
    with market.current() as state:
        return list(pso_tasks(state))


def test_totals_count_each_day_s_latest_statement_once(own_site):
    def energy():
        rows = own_site.rows("statement-totals", "ALDER", first="2020-01-01", last="2030-01-01")
        return cells(
            [row for row in rows if row["charge"] == "energy_credit"], "mwh", "price", "amount"
        )

    assert energy() == [(48 * 40, 23, 48 * 40 * 23)]
    own_site.post(
        "meter-readings", "metering", f"trading_date,period,facility,mwh\n{DAY},1,CHEAP,41"
    )
    assert energy() == [(1921, 23, 1921 * 23)]
    assert own_site.rows("statement-totals", "ALDER", first=TODAY) == []


def test_a_retailer_s_cost_is_its_statement_in_parts(site):
    summary = site.get("statement-summary", "FERN").json()
    # 75 MWh at $50 a period, less the line's rent of 40 MWh x $27, which the HEUR hands back.
    parts = cells(summary["parts"], "part", "per_mwh")
    assert parts == [("average_price", 50), ("load_shape", 0), ("heur", -14.4)]
    assert (
        (summary["mwh"], summary["cost"])
        == (3600, 48 * (3750 - 1080))
        == (3600, -summary["amount"])
    )
    assert (summary["stated_days"], summary["traded_days"]) == (1, 2)
    assert cells(site.rows("load-costs", "FERN", limit=1), "mwh", "usep", "cost") == [
        (75, 50, 3750)
    ]


def test_load_in_dear_periods_shows_as_its_shape():
    # 1 MWh at $100 and 3 at $200 cost $700, where a flat 4 MWh would have cost $600.
    rows = [("energy_debit", "-700.00", "-4"), ("meuc", "-2.00", "-4"), ("bilateral", "9.00", "1")]
    charges = pl.DataFrame(
        {"trading_date": DAY, "account": "A", "charge": c, "amount": Decimal(a), "mwh": Decimal(q)}
        for c, a, q in rows
    )
    cost = load_cost(charges, pl.Series([100.0, 200.0]))
    assert [each.cost for each in cost.parts] == [600, 100, 2]
    assert (cost.cost, cost.per_mwh) == (702, Decimal("175.50"))


@pytest.mark.parametrize("route", [route for route in RULES if "/api/v1/figures" in route])
def test_days_with_nothing_give_an_empty_figure(site, route):
    days = {"first": "2024-01-01", "last": "2024-01-02", "trading_date": "2024-01-01"}
    assert bool(call(site, route, "operator", **days).json()["data"]) is ("solve-times" in route)


def test_plotly_takes_every_figure(site):
    import plotly.graph_objects as go

    for route in (route for route in RULES if "figures" in route and "charge" not in route):
        assert go.Figure(call(site, route, "operator", first=DAY).json()).data, route


def test_scenarios_are_shown_side_by_side(tmp_path):
    (folder := tmp_path / "market").mkdir()
    (folder / "units.csv").write_text("facility,participant,capacity_mw,price\nG,CO,100,40\n")
    (folder / "demand.csv").write_text("date,period,demand_mw\n2025-03-03,1,50\n2025-03-03,2,60\n")
    (folder / "scenarios.json").write_text('{"dear": {"offers": {"G": {"price_factor": 1.5}}}}')
    swem.simulate(folder, tmp_path / "data", workers=1)
    with serving(tmp_path / "data") as site:
        findings = site.get("scenarios", "operator").json()
        assert [row[:2] for row in findings["tables"][0]["rows"]] == [["base", 40], ["dear", 60]]
        assert [trace["y"][0] for trace in findings["charts"][0]["figure"]["data"]] == [40, 60]
        summary = site.get("statement-summary", "operator").json()
        assert (summary["days_metered_as_scheduled"], summary["cost"]) == (1, 55 * 40)
