from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from openswem.faults import BadInput
from openswem.market.events.settlement import MeterSeries, MetersRead
from swem.readers.files import Upload
from swem.readers.meter_files import read_meters
from swem.readers.tables import ReadOptions
from swem.readers.writing import readings_csv
from tests.readers.workbooks import workbook

FILES = Path(__file__).parents[1] / "data" / "files"


def read(*rows):
    return read_meters(Upload("meters.csv", "\n".join(rows).encode()))


def series(found):
    return [
        (each.quantity, each.subject, each.first_period, [str(mwh) for mwh in each.mwh])
        for body in found.readings
        for each in body.series
    ]


@pytest.mark.parametrize(
    "rows",
    [
        ["date,period,facility,account,mwh", "2024-05-14,1,G1,,1.5", "2024-05-14,1,,R1,2"],
        ["Date,Period,Facility,Account,IEQ (MWh),WEQ (MWh)", "14 May 2024,00:00-00:30,G1,R1,1.5,2"],
        ["date,subject,quantity,1,2", "2024-05-14,G1,IEQ,1.5,-", "2024-05-14,R1,withdrawal,2,"],
        ["date,facility,account,0000-0030", "2024-05-14,G1,,1.5", "2024-05-14,,R1,2"],
        ["date,facility,account,Period_01", "2024-05-14,G1,,1.5", "2024-05-14,,R1,2"],
        ["date,facility,account,00:00-00:30", "2024-05-14,G1,,1.5", "2024-05-14,,R1,2"],
    ],
)
def test_each_layout_gives_the_same_readings(rows):
    found = read(*rows)
    assert series(found) == [("injection", "G1", 1, ["1.5"]), ("withdrawal", "R1", 1, ["2"])]


def test_a_missing_reading_is_left_out_and_reported_and_zero_is_kept():
    readings = {1: "0", 2: "7", 3: "-", 5: "9"}
    found = read(
        "date,period,facility,mwh", *(f"2024-05-14,{p},G1,{v}" for p, v in readings.items())
    )
    assert series(found) == [("injection", "G1", 1, ["0", "7"]), ("injection", "G1", 5, ["9"])]
    assert found.notes == (
        "series with periods missing: 1; the first is G1's injection on 2024-05-14, from period 3",
    )


def test_days_are_apart_and_a_large_one_is_split():
    rows = [f"2024-05-{day},1,G{n},1" for day, count in ((15, 1), (14, 1001)) for n in range(count)]
    found = read("date,period,facility,mwh", *rows)
    assert [(body.trading_date.day, len(body.series)) for body in found.readings] == [
        (14, 1000),
        (14, 1),
        (15, 1),
    ]
    assert found.readings[2].trading_date == date(2024, 5, 15)
    assert found.readings[2].series[0].mwh == (Decimal(1),)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (
            ["date,period,facility,mwh", "2024-05-14,1,G1,0", "2024-05-14,1,G1,2"],
            "line 3: has the same .* as line 2",
        ),
        (["date,period,facility,energy (MJ)", "2024-05-14,1,G1,1"], "expected MWh"),
        (["date,period,facility,mvar", "2024-05-14,1,G1,1"], "the header lacks mwh"),
        (["date,period,subject,mwh", "2024-05-14,1,G1,1"], "name a facility or an account"),
        (["date,period,account,ieq", "2024-05-14,1,R1,1"], "injection is metered by facility"),
        (["date,period,account,mwh", "2024-05-14,1,R1,-"], "there are no readings"),
        (["date,period,account,mwh", "2024-05-14,1,R1,0.1234567"], "line 2: .* 6 decimal places"),
        (["period,account,2024-05-14,2024-05-15", "1,R1,1,1"], "has no unit: give --unit"),
        (["date,period,account,usage", "2024-05-14,1,R1,1"], "'usage' has no unit: give --unit"),
        (["date,period,account,kwh,solar kwh", "2024-05-14,1,R1,1,1"], "'solar kwh' holds energy"),
        (["date,period,account,reading,usage", "2024-05-14,1,R1,9,1"], "'usage' holds energy too"),
        (["date,period,facility,charge_mwh", "2024-05-14,1,B1,-1"], "give it without a sign"),
        (["date,period,account,quantity,weq", "2024-05-14,1,R1,wpq,1"], "the reading is under"),
    ],
)
def test_refusals(rows, cause):
    with pytest.raises(BadInput, match=cause):
        read(*rows)


def test_quarter_hours_a_row_a_day():
    found = read_meters(FILES / "meters_96.csv")
    assert series(found) == [("withdrawal", "KOPI", 1, ["780"] * 48)]
    assert found.summary == (
        "1 row of meter data for 2025-07-02; intervals of 15 minutes; "
        "mwh total 37,440 MWh (no unit stated)"
    )


def test_an_afternoon():
    assert series(read_meters(FILES / "meters_pm.csv")) == [("withdrawal", "KOPI", 35, ["781.4"])]


def test_less_than_a_watt_hour_is_rounded_only_on_request():
    with pytest.raises(BadInput, match=r"0\.0007814 MWh has more than 6 .* give --round"):
        read_meters(FILES / "meters_wh.csv")
    found = read_meters(FILES / "meters_wh.csv", rounded=True)
    assert series(found) == [("withdrawal", "KOPI", 35, ["0.000781"])]
    assert found.notes[0] == "readings were rounded to the watt-hour"


@pytest.mark.parametrize(
    "rows",
    [
        ["date,period,account,meter,mwh", "2024-05-14,1,R1,A,2", "2024-05-14,1,R1,B,2"],
        ["date,period,account,Meter 1 (MWh),Meter 2 (kWh)", "2024-05-14,1,R1,1,3000"],
        [
            "date,account,Meter ID,1",
            "2024-05-14,R1,A,1",
            "2024-05-14,R1,B,3",
            "2024-05-14,R1,Total,4",
        ],
    ],
)
def test_two_meters_of_one_account_are_summed(rows):
    found = read(*rows)
    assert series(found) == [("withdrawal", "R1", 1, ["4"])]
    assert "summed 2 meters of R1" in found.notes


def test_a_sum_needs_every_meter_unless_one_replaced_the_other():
    side_by_side = read("date,account,meter,1,2", "2024-05-14,R1,A,1,1", "2024-05-14,R1,B,3,")
    assert series(side_by_side) == [("withdrawal", "R1", 1, ["4"])]
    assert "a meter of R1 has no reading; the first is 2024-05-14 period 2" in side_by_side.notes[1]
    in_turn = read("date,account,meter,1,2", "2024-05-14,R1,A,1,", "2024-05-14,R1,B,,3")
    assert series(in_turn) == [("withdrawal", "R1", 1, ["1", "3"])]


def test_two_sheets_that_disagree_are_both_named():
    east, west = (
        [["date", "period", "account", "mwh"], ["2024-05-14", 1, "R1", n]] for n in (1, 2)
    )
    with pytest.raises(BadInput, match=r"sheet 'West' row 2: .* on sheet 'East' row 2"):
        read_meters(Upload("m.xlsx", workbook(East=east, West=west)))


@pytest.mark.parametrize(
    "rows",
    [
        ["date,period,facility,mwh", "2024-05-14,1,B1,-5", "2024-05-14,2,B1,4"],
        [
            "date,period,facility,charge_mwh,discharge_mwh",
            "2024-05-14,1,B1,5,0",
            "2024-05-14,2,B1,0,4",
        ],
        ["date,facility,quantity,1,2", "2024-05-14,B1,charge,5,", "2024-05-14,B1,discharge,,4"],
        ["date,period,facility,MW", "2024-05-14,1,B1,(10)", "2024-05-14,2,B1,8"],
    ],
)
def test_a_battery_s_injection_is_signed(rows):
    assert series(read(*rows)) == [("injection", "B1", 1, ["-5", "4"])]


def test_a_register_s_running_total_is_pointed_out():
    rows = [f"2024-05-{14 + n // 48},{n % 48 + 1},R1,{9000 + n}" for n in range(96)]
    found = read_meters(
        Upload("m", "\n".join(["date,period,account,reading", *rows]).encode()),
        ReadOptions(unit="kWh"),
    )
    assert found.notes == (
        "the readings of R1 only rise: check that they are not a meter's running total",
    )


@settings(max_examples=40, phases=[Phase.generate])
@given(
    st.dictionaries(
        st.tuples(
            st.sampled_from(["injection", "withdrawal", "associated_load"]),
            st.sampled_from(
                ["G1", "NA", "=1+1", "-A", 'a,"b"', "电厂", "Total", "Sum", "7", "kWh"]
            ),
        ),
        st.lists(st.decimals(-1000, 1000, places=6), min_size=1, max_size=24),
        min_size=1,
        max_size=4,
    )
)
def test_written_readings_read_back(readings):
    made = (
        MeterSeries(quantity=q, subject=s, mwh=tuple(v)) for (q, s), v in sorted(readings.items())
    )
    body = MetersRead(trading_date=date(2024, 5, 14), series=tuple(made))
    assert read(readings_csv([body])).readings == (body,)
