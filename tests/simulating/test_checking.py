import pytest

import swem
from tests.simulating.folders import DAY, UNITS, demand, market, written
from tests.simulating.test_tables import NETWORK


def test_every_error_is_named_at_once_and_nothing_is_stored(tmp_path, swem_command):
    tables = market(
        units="facility,participant,capacity_mw,price,node\n"
        "TEAK-1,TEAK,1OO,20,West\nPINE-1,PINE,200,9999,East\nELM-1,ELM,50,70,Eats",
        nodes="node,load_share\nWest,0.5\nEast,0.5",
        lines="id,from,to,reactance_pu\nLINK,west,East,0.1",
        outages="facility,date\nPINE1,2026-03-02\nTEAK-1,2026-03-02",
        parameters="name,value\nvol,100\ndraws,-1",
        offer="facility,price,mw",
    )
    folder = written(tmp_path / "market", tables)
    for command in ["check"], ["simulate", "--data", tmp_path / "data"]:
        outcome = swem_command(*command, folder)
        assert outcome.status == 2 and len(outcome.err.splitlines()) == 8, outcome.err
        for fault in (
            "units.csv: line 2: capacity_mw: '1OO' is not a number",
            "units.csv: line 3: the market rejects PINE-1's energy offer: pair 1: price 9999",
            "units.csv: line 4: node: 'Eats' is not a node (did you mean East?)",
            "lines.csv: line 2: from: 'west' is not a node (did you mean West?)",
            "outages.csv: line 2: facility: 'PINE1' is not a facility (did you mean PINE-1?)",
            "parameters.csv: line 2: name: 'vol' is not a parameter (did you mean voll?)",
            "parameters.csv: line 3: value: '-1' does not suit draws",
            "offer.csv: not a table of a market (did you mean offers?)",
        ):
            assert fault in outcome.err
    assert not (tmp_path / "data").exists()


BATTERY = "facility,participant,capacity_mw,energy_mwh,{}\nCELL-1,CELL,10,20,{}"


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"demand": None}, "has no table of demand"),
        ({"demand": "date,period,demand_mw"}, "no rows"),
        ({"demand": demand(-5)}, "'-5' is negative"),
        ({"demand": demand(1) + f"{DAY},1,2"}, "line 2"),
        ({"demand": demand(1) + "2206-03-02,1,2"}, "2206"),
        ({"units": UNITS + "TEAK-1,TEAK,100,21"}, "line 2"),
        ({"units": UNITS + "ELM-1,ELM,10.25,70"}, "more than 1 decimal place (5.2.5)"),
        ({"lines": NETWORK["lines"]}, "lines need a table of nodes"),
        ({"nodes": NETWORK["nodes"]}, "has no column node"),
        ({"storage": BATTERY.format("efficiency", 90)}, "90%"),
        ({"storage": BATTERY.format("state_of_charge,min_state_of_charge", "0.1,0.2")}, "limits"),
        ({"storage": BATTERY.format("charge_price,discharge_price", "90,80")}, "must be below"),
        ({"contracts": "seller,buyer,mw\nTEAK,RETALER,5"}, "did you mean RETAILER"),
        ({"contracts": "seller,buyer,mw,price\nTEAK,PINE,5,80"}, "kind vesting"),
        ({"contracts": "seller,buyer,mw\nTEAK,PINE,5\nTEAK,PINE,6"}, "on line 2 too"),
        ({"offers": "facility,price,mw\nTEAK1,5,5"}, "did you mean TEAK-1"),
        ({"reserve": "facility,product,max_mw\nTEAK-1,primry,5"}, "did you mean primary"),
        ({"readings": f"date,period,account,mwh\n{DAY},1,IVY,5"}, "'IVY' is not an account"),
        ({"scenarios__json": '{"a": {"demand_factr": 2}}'}, "demand_factor"),
        ({"scenarios__json": '{"a": {"facilities_out": ["TEAK"]}}'}, "did you mean TEAK-1"),
        ({"scenarios__json": '{"a": {"trading_date": "2027-01-01"}}'}, "none of its periods"),
        (
            {"scenarios": "scenario,change,value\na,offers.PINE-1.price_factor,100"},
            "above the limit",
        ),
        ({"scenarios": "scenario,change,value\nBase,demand_factor,2"}, "another name"),
        ({"outages": "facility,begins,mw\nTEAK-1,2026-03-02,50"}, "'begins', 'mw' are not used"),
        ({"units__tsv": UNITS}, "both give units"),
    ],
)
def test_errors(tables, fault):
    assert fault in "\n".join(swem.check_market(market(**tables)).faults)


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        ({"demand": demand(100, 301)}, "capacity of 300.0 MW is below the peak demand of 301.0 MW"),
        ({"outages": "facility\nTEAK-1"}, "capacity, less what is unavailable, of 200.0 MW"),
        ({"units": UNITS + "ELM-1,ELM,10,"}, "line 4: ELM-1 has no energy offer"),
        (
            NETWORK | {"nodes": "node,load_share\nW,0\nE,0.5\nN,0.5"},
            "at N is cut off from all supply",
        ),
        (NETWORK | {"nodes": "node,load_share\nW,0.2\nE,0.7"}, "load_share sums to 0.9, not 1"),
        ({"retailers": "retailer,load_share\nIVY,0.5\nFERN,0.6"}, "sums to 1.1"),
        ({"demand": demand(80) + f"{DAY},4,80"}, f"will fail, in {DAY} period 2 to {DAY} period 3"),
        ({"offers": "facility,price,mw\nTEAK-1,20,101"}, "line 2: the market rejects"),
        ({"outages": "facility,date\nTEAK-1,2025-03-02"}, "has no effect"),
        ({"units": UNITS + "ELM-1,Teak,10,70"}, "'TEAK' and 'Teak' are two participants"),
        ({"requirements": "product,requirement_mw\nregulation,10"}, "nobody offers any"),
        ({"storage": BATTERY.format("eta", 0.9)}, "'eta' are not used; it may also have"),
        ({"weather": "a,b"}, "weather.csv is not named as one of a market's tables"),
    ],
)
def test_warnings(tables, warning):
    found = swem.check_market(market(**tables))
    assert not found.faults and warning in "\n".join(found.warnings)


def test_keywords_are_tables_or_settle_how_they_are_read():
    hourly = market(demand="time,demand_mw\n2026-03-02 01:00,80\n2026-03-02 02:00,90")
    assert swem.check_market(hourly).faults
    assert not swem.check_market(hourly, timestamps="end", interval=60).faults
    assert "did you mean storage" in swem.check_market(market(), storge="x.csv").faults[0]
