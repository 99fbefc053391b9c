"""Each part of a change that has no effect is named, in scenarios and in what-ifs alike."""

import json

import pytest

import swem
from swem.studies.whatif.whatif_money import Money
from tests.simulating.folders import DAY, demand, market

# Coal costs $40/MWh and gas $70. The plan leaves the peaker off, at $300. OIL-1 is always out.
FLEET = {
    "units": "facility,participant,fuel,capacity_mw,heat_rate,start_cost,min_stable_load_mw,node\n"
    "GAS-1,TEAK,Gas,200,7,100,,A\nCOAL-1,PINE,Coal,100,10,,,B\n"
    "PEAKER,ELM,Diesel,100,10,500,20,A\nOIL-1,OAK,Oil,50,10,,,A",
    "fuels": "fuel,price,co2_t\nGas,10,\nCoal,4,\nDiesel,30,\nOil,5,0.1",
    "outages": "facility\nOIL-1",
    "nodes": "node,load_share\nA,1\nB,0",
    "lines": "id,from,to,reactance_pu,rating_mw\nL,A,B,0.1,500",
    "demand": demand(80, 150),
}
BLOCK = [{"price": 1000, "mw": 10}]
# Each entry is a list of changes, and the parts that must be named.
SEEN_IN_CASES = [
    ({"facilities_out": [], "demand_factor": 1.1}, ["facilities_out"]),
    ({"offers": {"GAS-1": {"price_factor": 1, "price_change": 5}}}, ["offers.GAS-1.price_factor"]),
    ({"offers": {"GAS-1": {}}, "lines_out": [], "demand_mw": 9}, ["lines_out", "offers.GAS-1"]),
    ([{"demand_factor": 1.1}, {"demand_mw": 90}], ["demand_factor"]),
    ({"facilities_out": ["COAL-1", "fuel:coal"]}, ["facilities_out.fuel:coal"]),
    (
        {"facilities_out": ["COAL-1"], "offers": {"COAL-1": {"price_change": 5}}},
        ["offers.COAL-1.price_change"],
    ),
    ({"lines_out": ["L"], "line_ratings_mw": {"L": 10}}, ["line_ratings_mw.L"]),
    ({"line_ratings_mw": {"L": 50}, "offers": {"GAS-1": {"price_factor": 2}}}, []),
]
SEEN_IN_RECORDS = [
    ({"fuels": {"Oil": {"price": 9}}, "demand_factor": 1.1}, ["fuels.Oil.price"]),
    ({"fuels": {"Coal": {"price": 9}}, "facilities_out": ["COAL-1"]}, ["fuels.Coal.price"]),
    ([{"fuels": {"Gas": {"price": 9}}}, {"fuels": {"Gas": {"price": 8}}}], ["fuels.Gas.price"]),
    ({"carbon_price": 50, "strategies": {"OAK": "strategic"}}, ["carbon_price", "strategies.OAK"]),
    ({"vested_share": 0, "vesting_price": 90}, ["vested_share", "vesting_price"]),
]
SEEN_IN_RESULTS = [
    (
        {"facilities_out": ["PEAKER", "OIL-1"], "demand_factor": 1.5},
        ["facilities_out.OIL-1", "facilities_out.PEAKER"],
    ),
    (
        {
            "offers": {"PEAKER": {"price_change": 50}},
            "line_ratings_mw": {"L": 400},
            "new_generators": [{"id": "NEW", "node": "A", "energy": BLOCK}],
        },
        ["line_ratings_mw.L", "new_generators.NEW", "offers.PEAKER.price_change"],
    ),
]
SEEN_ONLY_IN_SCENARIOS = [
    # Coal at $50 moves the price, but the peaker stays off.
    ({"fuels": {"Diesel": {"price": 60}, "Coal": {"price": 5}}}, ["fuels.Diesel.price"]),
    # The peaker would have run for the 330 MW, so taking it out does have an effect.
    ({"facilities_out": ["PEAKER"], "demand_factor": 2.2}, []),
]


def named_parts(warnings):
    idle = (text for text in warnings if "no effect" in text)
    before = (text.partition(" has no effect")[0].partition(" appears to")[0] for text in idle)
    return sorted(text.rpartition(": ")[2] for text in before)


@pytest.mark.parametrize(("changes", "idle"), SEEN_IN_CASES + SEEN_IN_RECORDS)
def test_a_scenario_names_its_idle_parts_before_it_runs(changes, idle):
    found = swem.check_market(market(**FLEET, scenarios__json=json.dumps({"s": changes})))
    assert named_parts(e for e in found.warnings if e.startswith("scenarios.json")) == idle


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    listed = enumerate(SEEN_IN_RESULTS + SEEN_ONLY_IN_SCENARIOS)
    named = json.dumps({f"s{number}": changes for number, (changes, _) in listed})
    tables = market(**FLEET, scenarios__json=named)
    return swem.simulate(tables, tmp_path_factory.mktemp("idle"), workers=1)


def test_a_scenario_names_the_parts_that_its_results_do_not_show(done):
    for number, (_, idle) in enumerate(SEEN_IN_RESULTS + SEEN_ONLY_IN_SCENARIOS):
        own = [text for text in done.warnings if text.startswith(f"scenarios.json: 's{number}'")]
        assert named_parts(own) == idle


@pytest.mark.parametrize(("changes", "idle"), SEEN_IN_CASES + SEEN_IN_RESULTS)
def test_a_what_if_names_the_same_parts(done, changes, idle, monkeypatch):
    monkeypatch.setattr(Money, "add", lambda *_: None)  # settling would take most of the time
    assert named_parts(swem.what_if(changes, data=done.data, day=DAY).notes) == idle


NEW = {"id": "NEW", "node": "A", "energy": [{"price": 10, "mw": 100}]}
MUST_RUN = {"id": "S", "at_least_mw": 10, "generators": {"PEAKER": 1}}


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ([{"new_generators": [NEW]}, {"facilities_out": ["NEW"], "periods": [2]}], ""),
        ([{"demand_change_mw": 10}, {"node_change_mw": {"A": -10}, "periods": [2]}], ""),
        ({"new_security_constraints": [MUST_RUN]}, "constraint S by up to 10 MW, in 2 periods"),
        ({"reserve_classes": {"primary": {"risk_adjustment": 1.2}}}, "and that nobody offers"),
    ],
)
def test_what_else_a_what_if_says(done, changes, note, monkeypatch):
    """The first two undo an earlier change, which is an effect."""
    monkeypatch.setattr(Money, "add", lambda *_: None)
    notes = swem.what_if(changes, data=done.data, day=DAY).notes
    assert note in "\n".join(notes) and (note or not named_parts(notes))


def test_a_scenario_warns_of_a_constraint_that_it_violates():
    rows = """scenario,change,value
s,facilities_out,PINE-1
s,offers.TEAK-1.reserve.primary,"[{""price"": 1, ""mw"": 5}]"
s,reserve_classes.primary.risk_adjustment,0"""
    limit = {"id": "S", "at_least_mw": 10, "generators": {"PINE-1": 1}}
    first = {"trading_date": DAY, "number": 1}
    event = json.dumps({"type": "security_constraint_set", "first": first, "constraint": limit})
    done = swem.simulate(market(demand=demand(80), scenarios=rows, events__jsonl=event), workers=1)
    assert "violate the security constraint S by up to 10 MW" in "\n".join(done.warnings)


def test_a_row_of_a_table_with_a_default_value_is_named():
    rows = "scenario,change,value\ns,demand_factor,1.1\ns,solar_factor,100%"
    warnings = swem.check_market(market(scenarios=rows)).warnings
    assert "line 3: it has no effect" in "\n".join(warnings)
