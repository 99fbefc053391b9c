"""The tables that describe a fleet, and the profit and emissions that follow from them."""

from decimal import Decimal

import polars as pl
import pytest

import swem
from tests.simulating.folders import DAY, demand, market, schedule, useps

COSTS = "facility,participant,capacity_mw,fuel,heat_rate,variable_cost\n"
COSTS += "COAL,TEAK,100,Coal,10,2\nGAS,PINE,200,Gas,7,3\n"
FUELS = "fuel,price,co2_t\nCoal,2,0.1\nGas,5,0.05\n"
NEXT_DAY = "2026-03-03"


def costed(**tables):
    """COAL has 100 MW at $22 and 1 t a MWh, and GAS 200 MW at $38 and 0.35 t."""
    return market(**{"units": COSTS, "fuels": FUELS} | tables)


def hourly(heading, row):
    return heading + "\n" + "".join(f"{DAY} {hour:02}:00,{row(hour)}\n" for hour in range(24))


def test_profit_and_emissions_follow_from_fuel():
    done = swem.simulate(costed(scenarios__json='{"hot": {"demand_factor": 1.1}}'))
    assert useps(done) == [22, 38, 38]
    coal = done.profits.filter(facility="COAL")
    assert coal["revenue"].to_list() == [880, 1_900, 1_900]
    assert (coal["cost"].to_list(), coal["co2_t"].to_list()) == ([880, 1_100, 1_100], [40, 50, 50])
    teak = done.owner_results.row(by_predicate=pl.col("participant") == "TEAK", named=True)
    assert (teak["profit"], teak["capacity_factor"], teak["capture_price"]) == (
        1_600,
        0.9333,
        33.43,
    )
    assert done.technology_results["technology"].to_list() == ["Coal", "Gas"]
    assert "The fleet cost $6,880 to run, earned $8,480 and emitted 175 t" in repr(done)
    # 4 more MWh of coal, and 20 of gas.
    hot = done.comparison.summary.row(1, named=True)
    assert (hot["total_cost_change"], hot["co2_t_change"]) == (88 + 760, 4 + 7)
    owners = done.comparison.owner_results.filter(scenario="hot")
    assert owners["cost_change"].to_list() == [760, 88]
    assert done.profits.to_pandas()["co2_t"].sum() == 175


def test_fuel_and_carbon_prices_change_by_date():
    """At $40 a tonne, coal costs $62 and gas $52; gas at $10 then costs $87."""
    days = demand(150, first=48) + f"{NEXT_DAY},1,150\n2026-03-05,1,150\n"
    fuels = "fuel,price,co2_t,from\nCoal,2,0.1,\nGas,5,0.05,2020-01-01\nGas,10,,2026-03-05"
    parameters = f"name,value,from\ncarbon_price,40,{NEXT_DAY}"
    done = swem.simulate(costed(demand=days, fuels=fuels, parameters=parameters))
    assert useps(done) == [38, 52, 87]
    assert done.profits.filter(facility="GAS")["cost"].to_list() == [950, 3_900, 2_175]


def test_offers_are_made_in_cents_and_tenths_and_costs_are_not():
    units = "facility,capacity_mw,fuel,heat_rate_1,mw_1,heat_rate_2,mw_2,heat_rate_3,mw_3,"
    units += "ramp_mw_per_min,no_load_fuel,start_fuel\n"
    units += "A,100.07,Gas,6.0001,33.333,6.0002,33.333,8.125,33.404,4.14,10,100\n"
    done = swem.simulate(costed(units=units, demand=demand(80)))
    offered = done.sql("SELECT price, mw FROM offers ORDER BY block").rows()
    assert offered == [(-1_000, 0.1), (30, 66.6), (40.63, 33.3)]
    fuel = (6.0001 * 33.333 + 6.0002 * 33.333 + 8.125 * 13.334 + 10) / 2
    assert done.profits["cost"].to_list() == [round(Decimal(5 * fuel), 2)]
    assert done.sql("SELECT participant FROM facilities").item() == "A"


def test_a_price_beside_costs_is_the_offer():
    units = "facility,capacity_mw,variable_cost,price\nA,300,20,45"
    done = swem.simulate(market(units=units, demand=demand(100)))
    assert (useps(done), done.profits["profit"].to_list()) == ([45], [1_250])


def test_profit_follows_the_meter():
    readings = f"date,period,facility,mwh\n{DAY},1,COAL,39"
    done = swem.simulate(costed(demand=demand(80), readings=readings))
    assert done.profits.select("revenue", "cost", "co2_t").row(0) == (858, 858, 39)


@pytest.mark.parametrize(
    "availability",
    [
        hourly("time,WIND", lambda hour: 120.07 if hour else 30.26),
        hourly("time,facility,available_mw", lambda hour: f"WIND,{120.07 if hour else 30.26}"),
    ],
    ids=["wide", "long"],
)
@pytest.mark.parametrize("column", ["variable_cost", "price"])
def test_availability_limits_a_unit_and_the_rest_is_curtailed(availability, column):
    units = f"facility,capacity_mw,{column}\nWIND,150,0\nGAS,200,38"
    done = swem.simulate(market(units=units, availability=availability, demand=demand(80, 80, 80)))
    assert (schedule(done, "WIND"), useps(done)) == ([30.2, 30.2, 80], [38, 38, 0])
    assert done.facility_results["curtailed_mwh"].to_list() == [0, 20]


def test_a_fall_in_availability_is_not_a_ramp():
    units = "facility,capacity_mw,price,ramp_mw_per_min\nA,200,10,1\nB,200,50,"
    availability = f"date,period,A\n{DAY},1,200\n{DAY},2,20\n{DAY},3,200"
    done = swem.simulate(
        market(units=units, availability=availability, demand=demand(150, 150, 150))
    )
    assert schedule(done, "A") == [150, 20, 50]
    assert done.sql("FROM binding_constraints WHERE violation_mw > 0").is_empty()


def test_names_that_differ_only_in_punctuation_keep_their_own_columns():
    units = "facility,capacity_mw,price\nPV_1_1,50,0\nPV_11,50,0\nB,200,50"
    done = swem.simulate(
        market(units=units, availability=f"date,period,PV_11\n{DAY},1,7", demand=demand(150))
    )
    assert (schedule(done, "PV_11"), schedule(done, "PV_1_1")) == ([7], [50])


NETWORK = {
    "units": "facility,node,capacity_mw,price\nA,W,300,20\nB,E,300,50",
    "nodes": "node,region,load_share\nW,WEST,1\nE,EAST,0.75\nF,EAST,0.25",
    "lines": "id,from,to,reactance_pu\nL,E,F,0.1",
    "dc_lines": "id,from,to,rating_mw\nDC,E,W,60",
    "demand": f"date,period,region,demand_mw\n{DAY},1,WEST,10\n{DAY},1,EAST,40\n"
    f"{DAY},2,WEST,30\n{DAY},2,EAST,100\n",
}
BY_NODE = "date,period,node,demand_mw\n" + "".join(
    f"{DAY},{row}\n" for row in ("1,W,10", "1,E,30", "1,F,10", "2,W,30", "2,E,75", "2,F,25")
)


@pytest.mark.parametrize("more", [{}, {"demand": BY_NODE, "nodes": "node\nW\nE\nF"}])
def test_demand_by_region_or_node_over_a_dc_line(more):
    done = swem.simulate(market(**NETWORK | more))
    assert done.nodal_prices["load_mw"].to_list() == [30, 10, 10, 75, 25, 30]
    assert done.nodal_prices["price"].to_list() == [20, 20, 20, 50, 50, 20]
    assert done.flows.filter(line="DC")["flow_mw"].to_list() == [-40, -60]
    assert done.sql("FROM congestion_rent JOIN flows USING (period, line)").height == 4
    assert done.congestion_rent["rent"].sum() == 900 and not done.failed


def test_a_dc_line_can_be_out_or_derated():
    outages = f"line,date,periods,rating_mw\nDC,{DAY},1,\nDC,{DAY},2,25"
    assert schedule(swem.simulate(market(**NETWORK, outages=outages)), "A") == [10, 55]


@pytest.mark.parametrize(
    "requirements",
    [
        f"product,requirement_mw,date,periods\nregulation,5,,\nregulation,7,,2-3\nregulation,9,{DAY},3",
        "time,product,requirement_mw\n"
        + "".join(
            f"{DAY} {n // 2:02}:{n % 2 * 30:02},regulation,{min(5 + 2 * n, 9)}\n" for n in range(48)
        ),
    ],
    ids=["periods", "times"],
)
def test_requirements_vary_by_period(requirements):
    reserve = "facility,product,max_mw,price\nPINE-1,regulation,20,4"
    done = swem.simulate(market(reserve=reserve, requirements=requirements))
    assert schedule(done, "PINE-1", "regulation") == [5, 7, 9]


@pytest.mark.parametrize("marked", ["status\nretired", "active\nFALSE", "Retired\nyes"])
def test_a_retired_unit_is_left_out_of_every_table(marked):
    heading, word = marked.split("\n")
    units = f"facility,capacity_mw,price,{heading}\nOLD,300,1,{word}\nNEW,300,50,"
    done = swem.simulate(
        market(
            units=units,
            outages="facility\nOLD",
            offers="facility,price_1,mw_1\nOLD,5,10",
            availability=f"date,period,OLD\n{DAY},1,5",
            reserve="facility,product,max_mw,price\nOLD,regulation,5,1",
        )
    )
    assert useps(done) == [50] * 3 and not done.problems
    assert any("left out as retired or inactive: OLD" in each for each in done.notes)


def unit(columns, cells):
    return {"units": f"facility,capacity_mw,{columns}\nCOAL,100,{cells}"}


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        (unit("heat_rate", "9"), "units.csv: line 2: heat_rate: '9' needs a fuel"),
        (unit("fuel,heat_rate", "Cole,9"), "line 2: fuel: 'Cole' has no price in the table"),
        (unit("fuel,heat_rate_1,mw_1", "Coal,9,60"), "capacity_mw: '100' differs from the 60 MW"),
        (unit("fuel,heat_rate_1", "Coal,9"), "heat_rate_1: '9' has no mw_1 beside it"),
        (
            unit("fuel,heat_rate_1,mw_1,heat_rate_2,mw_2", "Coal,9,60,8,40"),
            "heat_rate_2: '8' is below heat_rate_1",
        ),
        (unit("start_cost", "500"), "start_cost: '500' needs a heat_rate, a variable_cost"),
        (unit("kind,variable_cost", "load,5"), "variable_cost: '5' has no use for a load"),
        (unit("variable_cost,min_up_hours", "5,-1"), "min_up_hours: '-1' is negative"),
        ({"fuels": f"fuel,price,from\nCoal,2,\nGas,5,{NEXT_DAY}"}, "leaves Gas with no price"),
        (
            {"availability": f"date,period,GAS\n{DAY},1,20\n{DAY},2,201"},
            "availability.csv: line 3: GAS: '201' is above GAS's capacity of 200 MW",
        ),
        (
            {"availability": f"date,period,GAS\n{DAY},1,\n{DAY},2,5"},
            "line 2: GAS: '' gives no value",
        ),
        ({"availability": f"date,period,GAS,CAOL\n{DAY},1,2,3"}, "'CAOL' is not a facility"),
        ({"commitment": f"date,period,GAS\n{DAY},1,2"}, "commitment.csv: line 2: GAS: '2' is not"),
        (NETWORK | {"demand": NETWORK["demand"] + f"{DAY},3,EAST,9"}, "no row for the region WEST"),
        (NETWORK | {"nodes": "node,region,load_share\nW,WEST,1\nE,E,1\nF,E,0"}, "'EAST' is not a"),
        (NETWORK | {"dc_lines": "id,from,to,rating_mw\nL,E,W,9"}, "is in the table of lines too"),
    ],
)
def test_a_contradiction_is_named_by_file_row_and_column(tables, fault):
    faults = swem.check_market(costed(**tables)).faults
    assert any(fault in each for each in faults), faults


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        (unit("fuel,heat_rate", "Coal,9000"), "offered at the market's limit of $4,500"),
        (unit("fuel,heat_rate,cost", "Coal,9,3"), "name its column variable_cost"),
        (unit("variable_cost,min_stable_load_mw", "5,0.4"), "give MW, not a share"),
        (unit("variable_cost,ramp", "5,0"), "a blank means no limit"),
        (unit("variable_cost", "5") | {"parameters": "name,value\ncarbon_price,9"}, "no effect"),
        (unit("fuel,variable_cost", "Coal,9"), "pays nothing for the Coal"),
        ({"availability": f"date,period,GAS\n{DAY},1,0.9"}, "not a share of the capacity"),
        ({"availability": f"date,period,GAS\n{DAY},3,90"}, "GAS has none in 2 periods"),
        ({"availability": f"date,period,GAS\n{DAY},3,90"}, "of 190.0 MW is below the peak"),
    ],
)
def test_a_likely_mistake_gives_a_warning(tables, warning):
    found = swem.check_market(costed(**tables))
    assert not found.faults and any(warning in each for each in found.warnings), found


def test_a_load_with_no_ramp_rate_is_curtailed_at_once():
    units = "facility,kind,capacity_mw,price\nA,,100,20\nB,,200,900\nMILL,load,40,500"
    done = swem.simulate(market(units=units, demand=demand(60, 150)))
    curtailed = done.dispatch.filter(service="curtailment", period=2)
    assert curtailed["curtailed_mwh"].item() == pytest.approx(20, abs=1e-4)
