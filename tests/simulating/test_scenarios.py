import json
from datetime import date

import polars as pl
import pytest

import swem
from openswem.market.events.changes import Changes
from swem.simulating.checking import load_market
from swem.simulating.results.comparison import load_comparison
from swem.simulating.scenarios.monte_carlo import sample_market
from tests.simulating.folders import DAY, UNITS, demand, market, written
from tests.simulating.test_tables import NETWORK


def useps(done, scenario, **run):
    prices = done.comparison.prices.filter(scenario=scenario, **run)
    return prices["usep"].to_list()


def test_scenarios_run_side_by_side_and_are_compared(tmp_path):
    tables = market(
        scenarios="scenario,change,value,periods\nhot,demand_change_mw,60,\nout,facilities_out,TEAK-1,1",
        parameters="name,value\ncaveat,All of this is made up.",
    )
    tables["scenarios/dear/units.csv"] = UNITS.replace("50", "70")
    done = swem.simulate(written(tmp_path / "market", tables), tmp_path / "data", workers=2)
    assert [useps(done, each) for each in ("base", "hot", "out", "dear")] == [
        [20, 50, 50],
        [50, 50, 4_500],
        [50, 50, 50],
        [20, 70, 70],
    ]
    summary = done.comparison.summary
    assert summary["shortage_hours"].to_list() == [0, 0.5, 0, 0]
    assert summary.filter(scenario="out")["paid_by_load_change"].item() == 40 * (50 - 20)
    change = dict(done.comparison.money.filter(scenario="out").select("account", "change").rows())
    assert (change["TEAK"], change["PINE"], change["RETAILER"]) == (-800, 2_000, -1_200)
    assert repr(done).startswith("All of this is made up.") and done.comparison.plot().data
    assert load_comparison(tmp_path / "data").summary.equals(summary)
    assert swem.audit(tmp_path / "data" / "scenarios" / "hot").passed


CELL = {
    "id": "CELL",
    "node": "E",
    "energy_mwh": 40,
    "state_of_charge": 0.5,
    "charge": [],
    "discharge": [{"price": 30, "mw": 25}],
}
CHANGES = [
    {"periods": [2], "demand_factor": 0.5},
    {"demand_mw": 40, "node_change_mw": {"W": 70}},
    {"periods": [1, 3], "lines_out": ["LINK"]},
    {"line_ratings_mw": {"LINK": 90}, "trading_date": DAY},
    {"offers": {"PINE-1": {"price_factor": 1.1, "price_change": 2}}, "periods": [3]},
    {"offers": {"TEAK-1": {"capacity_mw": 30}, "PINE-1": {"energy": [{"price": 9, "mw": 999}]}}},
    {
        "new_generators": [{"id": "NEW", "node": "E", "energy": [{"price": 30, "mw": 100}]}],
        "periods": [1, 2],
    },
    {"new_loads": [{"id": "COLD", "node": "E", "bid": [{"price": 40, "mw": 25}]}]},
    {"demand_factor": 2, "parameters": {"voll": 1000}, "trading_date": DAY},
    {"price_cap": 45, "periods": [2], "solar_factor": 2, "solar_change_mw": [30] * 48},
    {"price_cap_threshold": 30},
    {"regulation": {"requirement_mw": 5}, "demand_change_mw": -30, "facilities_out": ["PINE-1"]},
    {"new_storage": [CELL], "offers": {"CELL": {"charge": [{"price": 25, "mw": 70}]}}},
    {"new_security_constraints": [{"id": "MUST", "generators": {"PINE-1": 1}, "at_least_mw": 70}]},
    {
        "reserve_classes": {"contingency": {"risk_adjustment": 0.5}},
        "offers": {"PINE-1": {"reserve": {"contingency": [{"price": 4, "mw": 200}]}}},
        "new_risk_groups": [{"id": "BOTH", "generators": ["TEAK-1", "PINE-1"]}],
    },
]


def test_the_changes_tried_are_the_whole_language():
    assert {key for each in CHANGES for key in each} | {"format"} == set(Changes.__struct_fields__)


def test_a_scenario_gives_what_the_same_what_if_gives(tmp_path):
    scenarios = {f"s{number}": each for number, each in enumerate(CHANGES)}
    tables = market(**NETWORK, scenarios__json=json.dumps(scenarios))
    done = swem.simulate(tables, tmp_path, workers=1)
    for name, changes in scenarios.items():
        asked = swem.what_if(changes, data=tmp_path, day=date.fromisoformat(DAY))
        assert useps(done, name) == asked.prices.filter(measure="usep")["whatif"].to_list(), changes


def test_solar_the_cap_and_sensitivities():
    scenarios = {
        "sun": {"solar_change_mw": [0, 60] + [0] * 46},
        "cap": {"price_cap_threshold": 30},
    }
    tables = market(scenarios__json=json.dumps(scenarios))
    tables["sensitivities/dear/units.csv"] = UNITS.replace("50", "80")
    done = swem.simulate(tables, workers=1)
    # The average passes 30 after period 2, at 35.
    assert useps(done, "cap")[:3] == [20, 50, 30] and useps(done, "sun")[:3] == [20, 20, 50]
    assert done.comparison.summary["cap_episodes"].to_list() == [0, 0, 1]
    assert "sun, the mean USEP changes by -10.00 $/MWh (-20.00 to -10.00)" in repr(done)


def test_samples_are_seeded_and_the_same_in_every_scenario():
    parameters = "name,value\ndraws,2\nforced_outage_rate,30%\ndemand_error,5%\nseed,7"
    tables = market(parameters=parameters, scenarios__json='{"same": {}}')
    first, again = (swem.simulate(tables, workers=1).comparison for _ in range(2))
    assert first.prices.equals(again.prices) and set(first.runs["mean_usep_change"]) == {0}
    assert first.prices.filter(period=1)["demand_mw"].n_unique() == 3
    assert set(first.draws["draws"]) == {2}


def test_samples_have_the_rates_asked_for():
    parameters = "name,value\nforced_outage_rate,0.1\nmean_outage_hours,3\ndemand_error,0.04"
    usual = load_market(market(demand=demand(*[100] * 48), parameters=parameters)).market
    draws = [sample_market(usual, number) for number in range(1, 1_001)]
    trips = [each.value for draw in draws for each in draw.facts]
    periods_out = sum(each.last.index - each.first.index + 1 for each in trips)
    assert periods_out / (1_000 * 2 * 48) == pytest.approx(0.1, abs=0.01)
    load_mw = pl.Series([each.load_mw for draw in draws for each in draw.demand.values()])
    assert (load_mw.mean(), load_mw.std()) == pytest.approx((100, 4), abs=0.3)
