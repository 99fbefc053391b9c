"""A simulation's report shows what its market has, and nothing that it lacks."""

import json

import swem
from swem.reports import Panels
from swem.reports.technologies import SHED_LOAD_COLOUR, technology_colour
from tests.simulating.folders import DAY, demand, market

FLEET = {
    "units": "facility,participant,technology,capacity_mw,node,fuel,heat_rate,variable_cost\n"
    "ELM-1,ELM,Wind,100,W,,,0\nPINE-1,PINE,Oil,100,E,Oil,10,0\nTEAK-1,TEAK,Coal,100,E,Coal,10,0",
    "fuels": "fuel,price,co2_t\nCoal,2,0.1\nOil,5,0.08",
    "availability": "date,period,ELM-1\n" + "".join(f"{DAY},{n},90\n" for n in (1, 2, 3, 4)),
    "nodes": "node,load_share\nW,0\nE,1",
    "lines": "id,from,to,reactance_pu,rating_mw\nLINK,W,E,0.1,60",
    "outages": f"facility,date,periods,kind\nTEAK-1,{DAY},4,forced",
    "demand": demand(40, 150, 200, 200),
}


def charts_of(report):
    groups = (each.charts if isinstance(each, Panels) else [each] for each in report.charts)
    return {chart.title.partition(":")[0]: chart for group in groups for chart in group}


def traces(chart):
    return {trace["name"]: trace for trace in chart.options()["data"] if "name" in trace}


def test_a_plain_market_has_no_charts_of_what_it_lacks():
    report = swem.simulate(market(demand=demand(80, 90))).report()
    assert list(charts_of(report)) == [
        *("Price", "Dispatch", "Price duration curve", "Paid to each account")
    ]
    assert [(each.label, each.value) for each in report.headlines] == [
        *(("Average price", "$20.00/MWh"), ("Highest price", "$20.00/MWh"), ("Shed load", "None"))
    ]
    assert not report.alerts and 'class="alert"' not in report.html()


def test_a_fleet_that_sheds_load_after_a_trip():
    # The line lets 60 MW of the wind through. With the coal unit out, 200 MW of load is 40 short.
    report = swem.simulate(market(**FLEET)).report()
    charts, headlines = charts_of(report), {each.label: each for each in report.headlines}
    assert report.alerts == [
        "Load was shed: 20 MWh of demand went unserved in 0.5 hours.",
        "The worst shortfall was 40 MW, on 2 Mar 2026 at 01:30 (period 4)."
        " Load was short just after TEAK-1 tripped.",
    ]
    assert (headlines["Shed load"].value, headlines["Shed load"].is_alarm) == ("20 MWh", True)
    assert any("Energy was short" in each for each in report.warnings) and not report.notices

    # Coal makes 45 + 50 MWh at $20 and 1 t, and oil 20 + 50 MWh at $50 and 0.8 t.
    assert headlines["Cost of generation"].value == "$5,400"
    assert headlines["Emissions"].value == "151 t"
    emitted = traces(charts["Emissions by technology"])
    assert (emitted["Coal"]["y"], emitted["Oil"]["y"]) == ([95, None], [None, 56])

    stack = traces(charts["Dispatch"])
    assert list(stack) == ["Coal", "Oil", "Wind", "Shed load", "Demand"]
    assert stack["Wind"]["line"]["color"] == technology_colour("Wind")
    assert stack["Shed load"]["line"]["color"] == SHED_LOAD_COLOUR
    assert traces(charts["Curtailment"])["Wind"]["y"][:4] == [50, 30, 30, 30]

    trip = traces(charts["Price"])["Trip"]
    assert (trip["x"], trip["text"]) == ([f"{DAY} 01:30:00"], ["TEAK-1"])
    low, high = charts["Ordinary prices, with the spikes cut off"].y_range
    assert low < 0 and 50 < high < 100

    # Without PINE there are 190 MW for 200 MW of load, and 90 MW after the trip.
    assert traces(charts["Market power"])["PINE"]["y"][2:4] == [0.95, 0.45]
    # Without ELM there are 200 MW, which is just enough, until the trip.
    assert (
        "pivotal: PINE for 1 hour, ELM for 0.5 hours, TEAK for 0.5 hours"
        in charts["Market power"].note
    )
    assert {"Profit by owner", "Profit by unit"} <= set(charts)

    whole, *periods = charts["The network"].states
    assert whole.congestion == {"LINK": 0.75}
    assert [each.congestion for each in periods] == [{}, *[{"LINK": 1}] * 3]
    assert periods[1].prices == {"W": 0, "E": 20}
    assert traces(charts["Congestion over time"])["LINK"]["x"][0] == f"{DAY} 00:30:00"
    assert report.figure().data and json.dumps(charts["The network"].options())


def test_scenarios_keep_their_colours_and_profit_is_told_apart_from_receipts():
    # Coal sets the price at $20 for 40 MW of its own, and at $30 once it costs half as much again.
    fleet = market(**FLEET | {"outages": None, "demand": demand(100, 100, 100, 100)})
    dearer = {"dearer": {"fuels": {"Coal": {"price_factor": 1.5}}}}
    charts = charts_of(swem.simulate(fleet, scenarios=dearer, workers=1).comparison.report())
    receipts, profit = charts["Paid to each account"], charts["Each owner's profit"]
    assert receipts.frame.filter(account="TEAK")["_1"].item() == 40 * 2 * 10
    assert profit.frame.filter(participant="TEAK")["_1"].item() == 0
    line = traces(charts["USEP by scenario"])["dearer"]["line"]
    assert line["color"] == traces(profit)["dearer"]["marker"]["color"]


def test_planned_outages_of_units_and_lines_are_marked_apart_from_trips():
    outages = f"facility,line,date,periods\nPINE-1,,{DAY},2-3\n,LINK,{DAY},3"
    report = swem.simulate(market(**FLEET | {"outages": outages})).report()
    marks = traces(charts_of(report)["Price"])
    assert "Trip" not in marks and marks["Outage begins"]["text"] == ["PINE-1", "line LINK"]
