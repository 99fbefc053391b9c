from datetime import date
from decimal import Decimal

import pytest

from openswem.faults import BadInput
from swem.readers.files import Upload
from swem.readers.meters import read_meters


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
    ],
)
def test_refusals(rows, cause):
    with pytest.raises(BadInput, match=cause):
        read(*rows)
