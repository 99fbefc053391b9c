"""Whatever is done to one cell of a folder, it changes the events, is noted, or is refused."""

import csv
import io
from random import Random

import pytest

from openswem.faults import BadInput
from swem.readers.files import Upload
from swem.simulating.checking import load_market
from swem.simulating.feed import build_feed
from tests.fuzz.mutations import spoil_bytes, spoil_text
from tests.simulating.folders import DAY, market

EVERY_TABLE = market(
    units="facility,participant,node,capacity_mw,price,ramp_mw_per_min,start_mw,technology\n"
    "TEAK-1,TEAK,W,100,20,5,40,CCGT\nPINE-1,PINE,E,300,50,6,60,Steam",
    demand=f"date,period,demand_mw,solar_mw\n{DAY},1,80,2\n{DAY},2,150,4\n{DAY},3,250,6",
    nodes="node,load_share\nW,0.25\nE,0.75",
    lines="id,from,to,reactance_pu,rating_mw,resistance_pu\nLINK,W,E,0.1,60,0.01",
    storage="facility,participant,node,capacity_mw,energy_mwh,efficiency\nCELL-1,CELL,E,10,20,0.81",
    offers=f"facility,date,periods,price_1,mw_1\nPINE-1,{DAY},3,60,100",
    reserve="facility,product,max_mw,price,group\nPINE-1,contingency,40,3,A",
    reserve_groups="group,product,effectiveness,mw\nA,contingency,0.9,500",
    requirements="product,requirement_mw,risk_adjustment\ncontingency,30,1.5",
    participants="participant,name,role\nIVY,Ivy Retail,market_support",
    retailers="retailer,load_share\nIVY,0.6\nFERN,0.4",
    outages=f"facility,date,periods,kind\nTEAK-1,{DAY},2,forced",
    contracts=f"seller,buyer,mw,date,periods\nTEAK,IVY,20,{DAY},1",
    readings=f"date,period,account,mwh\n{DAY},1,FERN,16",
    parameters=f"name,value,from\nvoll,4000,{DAY}",
    scenarios="scenario,change,value,periods\nhot,demand_factor,1.1,2",
)


def understood(tables):
    try:
        plan = load_market(tables)
    except BadInput:
        return None
    markets = [plan.market, *(each.market for each in plan.variants)]
    events = [event for each in markets for event in build_feed(each).events()]
    return events, plan.findings.notes, plan.findings.warnings, [*map(str, plan.variants)]


@pytest.mark.parametrize("name", EVERY_TABLE)
def test_changing_one_cell_is_never_unseen(name):
    usual, draw = understood(EVERY_TABLE), Random(name)
    rows = list(csv.reader(io.StringIO(EVERY_TABLE[name])))
    assert usual
    for row in rows:
        for at, cell in enumerate(row):
            row[at] = draw.choice([f"{cell}7", f"x{cell}", ""])
            changed = "\n".join(map(",".join, rows))
            assert understood(EVERY_TABLE | {name: changed}) != usual, changed
            row[at] = cell


def test_a_spoiled_table_is_read_or_refused(rounds=150):
    draw = Random(rounds)
    for _ in range(rounds):
        name = draw.choice(list(EVERY_TABLE))
        spoiled = draw.choice((spoil_text, spoil_text, spoil_bytes))(
            draw, EVERY_TABLE[name].encode()
        )
        understood(EVERY_TABLE | {name: Upload(name, spoiled)})
