"""Scenarios that bidders respond to, selectors, and changes that say that they have no effect."""

import json

import pytest

import swem
from openswem.faults import BadInput
from openswem.market.events.fleet import FuelPriceSet
from swem.simulating.changes import read_changes
from swem.simulating.checking import load_market
from swem.simulating.scenarios.scenario_market import standing_data_of
from swem.simulating.scenarios.vesting import vesting_contracts
from tests.simulating.folders import DAY, demand, market
from tests.simulating.test_one_meaning import lines_of, tick

BLOCK = [{"price": 9, "mw": 10}]
# Gas costs 7 x $10 = $70/MWh, and coal 10 x $4 = $40/MWh. A start costs GAS-1 $100.
FLEET = {
    "units": "facility,participant,technology,fuel,capacity_mw,heat_rate,start_cost\n"
    "GAS-1,TEAK,CCGT,Gas,200,7,100\nCOAL-1,PINE,Steam,Coal,100,10,",
    "fuels": "fuel,price,co2_t\nGas,10,0.05\nCoal,4,0.1",
    "demand": demand(80, 150),
}


def with_scenario(changes, **tables):
    return market(**FLEET | tables, scenarios__json=json.dumps({"s": changes}))


def scenario_of(changes, **tables):
    return load_market(with_scenario(changes, **tables)).variants[1].market


def test_bidders_respond_and_the_new_owner_is_paid(tmp_path):
    rows = [
        "cheap-gas,fuels.Gas.price_factor,0.5,",  # $35, so gas serves all of the load
        "carbon,carbon_price,100,",  # gas $105 and coal $140
        "dear-coal,offers.fuel:coal.price_change,45,",  # the plan starts gas at once
        "more-coal,offers.COAL-1.capacity_mw,160,",
        "merger,strategies.TEAK.markup,0.1,",
        "merger,owners.owner:PINE,TEAK,",
        "merger,vested_share,0.5,",
        "merger,vesting_price,60,",
    ]
    tables = market(**FLEET, scenarios="\n".join(["scenario,change,value,periods", *rows]))
    done = swem.simulate(tables, tmp_path, workers=1)
    useps = dict(done.comparison.prices.group_by("scenario").agg("usep").rows())
    assert useps == {
        "base": [40, 70],
        "cheap-gas": [35, 35],
        "carbon": [105, 105],
        "dear-coal": [70, 70],
        "more-coal": [40, 40],
        "merger": [44, 77],
    }
    # Half of the 40 and 75 MWh is sold at the USEP, and half at $60.
    paid = dict(done.comparison.money.filter(scenario="merger").select("account", "amount").rows())
    assert paid["TEAK"] == 20 * 44 + 37.5 * 77 + 57.5 * 60 and not paid.get("PINE")
    assert not done.problems and swem.audit(tmp_path / "scenarios" / "merger").passed


def test_a_later_price_does_not_undo_the_change_of_one_day():
    days = DAY, "2026-03-03", "2026-03-04"
    price = {"type": "fuel_price_set", "effective_from": days[1], "fuel": "Gas", "price": 20}
    changed = scenario_of(
        {"trading_date": days[1], "fuels": {"Gas": {"price_change": 1}}},
        demand="date,period,demand_mw\n" + "".join(f"{day},1,80\n" for day in days),
        events__jsonl=lines_of(tick(DAY, 9), price),
    )
    history = [each for each in changed.standing_of(FuelPriceSet) if each.fuel == "Gas"]
    in_force = {str(each.effective_from): each.price for each in history}
    assert list(in_force.items())[1:] == [(days[1], 21), (days[2], 20)]
    assert standing_data_of(changed).fuels["Gas"][0].price == 10


def test_the_vested_share_is_of_the_scenarios_demand():
    def vested_mwh(changes, **tables):
        contracts = vesting_contracts(scenario_of(changes, **tables))
        return {each.holder: [float(mwh) for mwh in each.mwh[:2]] for each in contracts}

    by_capacity = {"vested_share": 0.6, "vesting_price": 90, "demand_factor": 2}
    assert vested_mwh(by_capacity) == {"TEAK": [32, 60], "PINE": [16, 30]}
    late = {
        "type": "load_forecast_issued",
        "trading_date": DAY,
        "first_period": 2,
        "load_mw": [200],
    }
    assert vested_mwh(by_capacity, events__jsonl=lines_of(tick(DAY, 1), late))["PINE"] == [16, 40]
    one_by_one = [{"vested_share": {n: 0.2}} for n in ("TEAK", "PINE")] + [{"vesting_price": 90}]
    assert vested_mwh(one_by_one) == {"TEAK": [8, 15], "PINE": [8, 15]}
    contracts = "seller,buyer,kind,mw,price\nPINE,RETAILER,vesting,10,90"
    later = {"vested_share": 0.2, "periods": [2]}
    assert vested_mwh(later, contracts=contracts) == {"PINE": [5, 15]}
    assert vested_mwh({"vested_share": 0}, contracts=contracts) == {}
    assert vested_mwh({"owners": {"COAL-1": "OAK"}}, contracts=contracts) == {"OAK": [5, 5]}


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"fuels": {"Gass": {"price": 1}}}, "did you mean Gas"),
        ({"fuels": {"Gas": {"price_change": -11}}}, "makes the price negative"),
        ({"carbon_price": 5, "periods": [1]}, "applies to whole days"),
        ({"facilities_out": ["fuel:Oil"]}, "has that fuel; the market has coal, gas"),
        ({"offers": {"fuel:Gas & owner:PINE": {}}}, "no facility meets all"),
        ({"offers": {"GAS-1": {"capacity_mw": 201}}, "periods": [1]}, "only for the whole run"),
        ({"owners": {"PINE": "TEAK"}}, "write owner:PINE"),
        ({"vested_share": 0.5}, "give vesting_price too"),
        (
            {"vested_share": {"TEKA": 0.5}, "vesting_price": 9},
            "owns no plant in this scenario (did you mean",
        ),
        ({"strategies": {"OAK": "strategic"}}, "there is no participant 'OAK'"),
        ({"demand_change_mw": -100}, "period 1: demand, net of solar: 80 MW cannot be scaled"),
        ({"parameters": {"vol": 1}}, "did you mean"),
    ],
)
def test_errors(changes, fault):
    assert fault in "\n".join(swem.check_market(with_scenario(changes)).faults)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"solar_factor": 2}, "solar_factor has no effect"),
        ({"facilities_out": ["COAL-1"], "periods": [2]}, "facilities_out.COAL-1 has no effect"),
        ({"offers": {"COAL-1": {"price_change": 5}}, "periods": [2]}, "price_change has no effect"),
        ({"offers": {"GAS-1": {"energy": [{"price": 9, "mw": 300}]}}}, "give capacity_mw too"),
        ({"parameters": {"voll": 5000}}, "parameters.voll has no effect"),
        ({"owners": {"GAS-1": "Teak"}}, "TEAK is the owner already"),
        ({"fuels": {"Gas": {"price": 10}}}, "has that value already"),
        ({"carbon_price": 0}, "has that value already"),
        ({"strategies": {"TEAK": "cost"}}, "has that value already"),
        ({"demand_factor": 1}, "has its default value"),
        ({"carbon_price": 1, "fuels": {"Gas": {"price": 9}}}, None),
        ({"new_generators": [{"id": "NEW", "energy": []}]}, "NEW is out of service or not offered"),
        ({"new_generators": [{"id": "NEW", "energy": BLOCK}], "owners": {"NEW": "PINE"}}, None),
        ({"strategies": {"RETAILER": "strategic"}}, "it has no facility with costs"),
        ({"facilities_out": ["COAL-1"], "offers": {"GAS-1": {"capacity_mw": 300}}}, None),
    ],
)
def test_a_change_with_no_effect_says_so(changes, warning):
    tables = with_scenario(changes, outages=f"facility,date,periods\nCOAL-1,{DAY},2")
    found = swem.check_market(tables)
    own = [each for each in found.warnings if each.startswith("scenarios.json")]
    assert not found.faults and [warning in each for each in own] == [True] * bool(warning)


@pytest.mark.parametrize("changes", [{"carbon_price": 5}, {"parameters": {"carbon_price": 5}}])
def test_a_what_if_refuses_what_needs_bidders(changes):
    with pytest.raises(BadInput, match="carbon_price: it acts through what participants offer"):
        read_changes(changes)


def test_a_plus_sign_on_a_level_is_not_taken_in_silence():
    rows = "scenario,change,value\ns,fuels.Gas.price_factor,+30%\ns,demand_change_mw,+5"
    (warning,) = swem.check_market(market(**FLEET, scenarios=rows)).warnings[1:]
    assert "line 2: +30% is the new value of fuels.Gas.price_factor" in warning


def test_a_table_of_scenarios_as_people_write_it():
    rows = "scenario,change,value,date\nhot,demand_factor,2,12/03/2026\nHot,demand_mw,9,"
    days = "date,period,demand_mw\n12/03/2026,48,80\n13/03/2026,1,80"
    found = swem.check_market(market(demand=days, scenarios=rows))
    assert not found.faults and "'hot' and 'Hot' are two scenarios" in found.warnings[-1]
    misspelt = market(scenarios="scenario,change,value\nout,facility_out,TEAK-1")
    assert "facilities_out" in swem.check_market(misspelt).faults[0]
