"""One bad cell neither hides its row's other errors nor causes more."""

import pytest

import swem
from openswem.faults import BadInput
from swem.readers.files import Upload
from tests.simulating.folders import DAY, market

UNIT = "facility,participant,capacity_mw,price,{}\nTEAK-1,TEAK,{}"
CELL = "facility,participant,capacity_mw,energy_mwh,{}\nB,CELL,{}"


def assert_faults(faults, causes):
    assert len(faults) == len(causes), faults
    assert all(any(cause in fault for fault in faults) for cause in causes), faults


@pytest.mark.parametrize(
    ("table", "text", "causes"),
    [
        ("units", UNIT.format("start_mw,zone", "100,x,200,Z"), ["'x'", "above the cap", "no use"]),
        ("units", UNIT.format("start_mw", "x,20,200"), ["'x'"]),
        ("units", UNIT.format("kind,total_load_mw", "100,20,lod,5"), ["'lod'"]),
        ("units", UNIT.format("risk", "100,x,none\nTEAK-1,TEAK,100,5,none"), ["'x'", "the same"]),
        ("storage", CELL.format("charge_price", "x,5,9"), ["'x'", "go together"]),
        ("storage", CELL.format("min_state_of_charge,soc", "5,5,x,0.5"), ["'x'"]),
        ("storage", CELL.format("soc", "5,5,x"), ["'x'"]),
        ("demand", f"date,period,demand_mw\n{DAY},1,80\nx,2,-5", ["'x'", "is negative"]),
        ("demand", f"date,period,demand_mw,solar_mw\n{DAY},49,5,9", ["'49'", "above the demand"]),
        ("reserve", "facility,product,mw,range_min_mw\nX,primary,5,1", ["'X'", "for regulation"]),
        ("reserve", "facility,product,mw,range_min_mw\nTEAK-1,regul,5,1", ["'regul'"]),
        ("requirements", "product,minimum_mw\nregulation,x", ["'x'", "needs its requirement"]),
        ("outages", f"facility,from,to\nX,{DAY},2026-01-01", ["'X'", "before its first day"]),
        ("contracts", "seller,buyer,mw,price\nTEAK,TEAK,x,5", ["'x'", "seller too", "no use"]),
        ("contracts", "seller,buyer,mw,kind,price\nTEAK,PINE,5,x,5", ["'x'"]),
        ("parameters", "name,value,from\nvol,5,x", ["'x'", "not a parameter"]),
        ("parameters", "name,value,from\nvoll,high,x", ["'x'", "not a number"]),
        ("events", 'sent_at,event\nx,"{}"', ["'x'", "event:"]),
        ("offers", "facility,periods,price_1,mw_1,price_2\nTEAK-1,x,5,,6", ["'x'", "_1", "_2"]),
        ("offers", "facility,day,date,price_1,mw_1\nTEAK-1,mon,x,y,5", ["'x'", "'y'"]),
        ("readings", "date,period,subject,mwh\nx,1,A,0.1234567", ["'x'", "decimal", "name a"]),
        ("readings", f"date,period,subject,quantity,mwh\n{DAY},1,A,x,y", ["'x'", "'y'"]),
    ],
)
def test_each_error_of_a_row_is_named_once(table, text, causes):
    assert_faults(swem.check_market(market(**{table: text})).faults, causes)


def test_rows_past_the_limit_on_errors_are_not_taken_as_valid():
    rows = "facility,product,weekdays,periods,price,mw\n" + ",energy,all,1,5,5\n" * 1_100
    with pytest.raises(BadInput) as refusal:
        swem.read_offers(Upload("offers.csv", rows.encode()))
    assert refusal.value.faults[-1] == "offers.csv: stopped looking after 1,000 errors"
