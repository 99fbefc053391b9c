"""Each table of a market folder does what its page says. The values are worked by hand."""

import json
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import swem
from tests.simulating.folders import DAY, UNITS, demand, market, paid, schedule, useps, written

MARKETS = Path(__file__).parents[1] / "data" / "markets"
NETWORK = {
    "units": "facility,participant,capacity_mw,price,node\n"
    "TEAK-1,TEAK,100,20,W\nPINE-1,PINE,300,50,E",
    "nodes": "node,load_share\nW,0\nE,1",
    "lines": "id,from,to,reactance_pu,rating_mw\nLINK,W,E,0.1,60",
}


def test_two_tables_give_prices_dispatch_and_bills():
    done = swem.simulate(market())
    assert useps(done) == [20, 50, 50] and schedule(done, "PINE-1") == [0, 50, 150]
    # Half an hour each: TEAK has 40 MWh at $20 and twice 50 MWh at $50.
    assert [paid(done, each) for each in ("TEAK", "PINE", "RETAILER")] == [5_800, 5_000, -10_800]
    assert not done.failed and not done.problems
    assert done.sql("SELECT kind, metered_as_scheduled FROM statements").row(-1) == ("final", True)
    assert "PINE-1" in str(done.explain(DAY, 2))
    assert {trace.name for trace in done.plot().data} >= {"USEP", "TEAK-1", "Demand"}


@pytest.mark.parametrize("name", ["small", "month"])
def test_every_usep_of_the_reference_markets(name, tmp_path):
    done = swem.simulate(MARKETS / name, tmp_path)
    assert useps(done) == pl.read_csv(MARKETS / f"{name}-usep.csv")["usep"].to_list()
    assert not done.problems and (name == "month" or swem.audit(tmp_path).passed)


def test_frames_and_a_workbook_are_the_same_market(tmp_path):
    tables = {name[:-4]: pl.read_csv(text.encode()) for name, text in market(**NETWORK).items()}
    with xlsxwriter.Workbook(tmp_path / "market.xlsx") as book:
        for name, frame in tables.items():
            frame.write_excel(book, name.title())
    pandas = {name: pd.DataFrame(frame.to_dicts()) for name, frame in tables.items()}
    for done in (
        swem.simulate(tmp_path / "market.xlsx"),
        swem.simulate(**tables),
        swem.simulate(pandas),
    ):
        assert useps(done) == [50, 50, 50] and done.flows["flow_mw"].to_list() == [60, 60, 60]
        assert done.nodal_prices.filter(node="W")["price"].to_list() == [20, 20, 20]


def test_an_emc_file_is_the_demand_and_its_solar_is_not_taken_off_again(tmp_path):
    header = "INFORMATION TYPE,DATE,PERIOD,USEP ($/MWh),DEMAND (MW),SOLAR(MW)\n"
    rows = "".join(f"USEP,05-Jul-2023,{n},999,120,30\n" for n in range(1, 49))
    done = swem.simulate(
        written(tmp_path, {"units.csv": UNITS, "USEP_Jul-2023.csv": header + rows})
    )
    assert set(useps(done)) == {50} and set(schedule(done, "PINE-1")) == {20}
    typed = swem.simulate(market(demand=f"date,period,demand_mw,solar_mw\n{DAY},1,120,30"))
    assert useps(typed) == [20]


def test_a_real_month_runs_to_statements(reference_data):
    units = "facility,participant,capacity_mw,price\nA,A,6000,100\nB,B,3000,200"
    month = reference_data / "emc" / "USEP_Jul-2023.csv"
    done = swem.simulate({"units.csv": units, "demand": month})
    assert done.prices.height == 1_488 and not done.problems
    assert done.sql("SELECT count(*) FROM statements WHERE kind = 'final'").item() == 31


def test_the_first_period_has_no_ramp_limit_unless_a_start_is_given():
    units = "facility,participant,capacity_mw,price,ramp_mw_per_min,start_mw\n"
    units += "TEAK-1,TEAK,300,20,1,{}\nPINE-1,PINE,300,50,,"
    assert schedule(swem.simulate(market(units=units.format(""))), "TEAK-1") == [80, 110, 140]
    assert schedule(swem.simulate(market(units=units.format(10))), "TEAK-1") == [40, 70, 100]


def test_offers_and_bids_by_period():
    units = UNITS.replace("price", "price,kind") + "COLD-1,COLD,30,,load"
    offers = f"facility,date,periods,price_1,mw_1,price_2,mw_2\nPINE-1,{DAY},3,60,100,700,100"
    done = swem.simulate(
        market(units=units, offers=offers, bids="facility,price,mw\nCOLD-1,600,30")
    )
    assert useps(done) == [20, 50, 700] and schedule(done, "PINE-1") == [0, 50, 120]


def test_reserve_and_regulation():
    units = "facility,participant,capacity_mw,price,risk\n"
    units += "TEAK-1,TEAK,100,20,none\nPINE-1,PINE,200,50,none"
    done = swem.simulate(
        market(
            units=units,
            demand=demand(150),
            reserve="facility,product,max_mw,price\nPINE-1,contingency,40,3\nPINE-1,regulation,20,7",
            requirements="product,requirement_mw\nContingency reserve,30\nregulation,10",
        )
    )
    assert (
        paid(done, "PINE", "reserve_credit") == 45 and paid(done, "PINE", "regulation_credit") == 35
    )


def test_outages_of_units_and_lines():
    outages = f"facility,line,date,periods,kind,rating_mw\nTEAK-1,,{DAY},1,forced,\n,LINK,,2,,25"
    done = swem.simulate(market(**NETWORK, outages=outages))
    assert schedule(done, "TEAK-1") == [0, 25, 60]


def test_retailers_contracts_and_real_readings():
    done = swem.simulate(
        market(
            demand=demand(200),
            retailers="retailer,load_share\nIVY,75%\nFERN,25%",
            contracts="seller,buyer,mw,kind,price\nTEAK,IVY,20,,\nPINE,FERN,10,vesting,80",
            readings=f"date,period,account,mwh\n{DAY},1,FERN,26",
        )
    )
    assert (paid(done, "FERN", "energy_debit"), paid(done, "IVY", "energy_debit")) == (
        -1_300,
        -3_700,
    )
    assert (paid(done, "IVY", "bilateral"), paid(done, "PINE", "vesting")) == (500, 150)


def test_parameters_by_date_and_days_without_demand():
    later = demand(400, day="2026-03-20").split("\n", 1)[1]
    parameters = "name,value,from\nVoLL,1000,\nvoll,2000,2026-03-10\nmarket_operator_fee_per_mwh,1,"
    done = swem.simulate(market(demand=demand(400) + later, parameters=parameters))
    assert useps(done) == [900, 1_800] and not done.failed
    assert "only 300.0 MW was offered, for 400.0 MW" in done.problems[0].text
    assert paid(done, "TEAK", "market_operator_fee") == -100


def test_a_battery_with_no_offers_buys_in_the_light_periods_and_sells_in_the_heavy():
    storage = "facility,participant,capacity_mw,energy_mwh,efficiency\nCELL-1,CELL,10,4.5,0.81"
    done = swem.simulate(market(storage=storage, demand=demand(80, 150, 250, 140)))
    assert {"Charging", "All storage"} <= {trace.name for trace in done.plot().data}
    # 5 MWh bought stores 4.5, which gives back 4.05, evenly over the three periods at $50.
    assert schedule(done, "CELL-1") == pytest.approx([-10, 2.7, 2.7, 2.7], abs=1e-4)
    assert paid(done, "CELL", "energy_credit") == 4.05 * 50 - 5 * 20


def test_any_other_event_is_sent_at_its_time():
    order = {
        "type": "price_revision_ordered",
        "period": {"trading_date": DAY, "number": 2},
        "reason": "the forecast was wrong",
        "corrections": {"demand_mw": 90},
    }
    tick = {"type": "clock_ticked", "now": f"{DAY}T09:00:00+08:00"}
    as_table = pl.DataFrame({"sent_at": [f"{DAY} 09:00"], "event": [json.dumps(order)]})
    for events in [tick, order], as_table:
        assert useps(swem.simulate(market(), events=events)) == [20, 20, 50]
    early = swem.simulate(market(), events=[order])
    assert early.failed and "events.json: event 1: the market rejects" in early.problems[0].text


def test_each_row_of_the_summarys_money_adds_up():
    accounts = swem.simulate(market(**NETWORK)).summary.accounts.fill_null(0)
    assert accounts["other"].abs().sum() > 0  # the congestion's rent goes back to load
    assert (accounts["energy"] + accounts["services"] + accounts["other"]).equals(
        accounts["net"], check_dtypes=False
    )
