"""Files whose every row reads well, but which as a whole say something else."""

from datetime import datetime, timedelta
from decimal import Decimal
from random import Random

import pandas as pd
import polars as pl
import pytest

from openswem.faults import BadInput
from swem.readers.emc import downloads as emc_tables
from swem.readers.emc.merging import read_emc
from swem.readers.files import Upload
from swem.readers.meter_files import read_readings
from swem.readers.offer_files import read_offers
from swem.readers.tables import ReadOptions, frame_sheet
from swem.studies.bill import Tariff

AT = "2024-05-14,1"
READING = f"date,period,kWh\n{AT},5"
STAMPED = "start,kWh\n2024-05-14 00:00,5"
USEP = f"date,period,usep\n{AT},100"
OFFER = "facility,product,date,price_1,mw_1,periods{}\nG,energy,2024-05-14,5,5,{}"
STACK = (
    "Delayed Offer Stacks_{}\n\nDate,Period,Lowest to Highest Offer Price ($/MWh),"
    "Total Offer Capacity At Specified Offer Price (MW)\n"
)


def upload(text):
    return Upload("f.csv", text.encode())


def readings(source, **spelling):
    source = upload(source) if isinstance(source, str) else frame_sheet(source, "f")
    return read_readings(source, ReadOptions(**spelling), consumer=True)


def kwh(found):
    days = found.days.values()
    return [(period, mwh * 1000) for day in days for period, mwh in enumerate(day, 1) if mwh]


def meters(*names, column="meter"):
    return "\n".join([f"date,period,{column},kWh", *(f"{AT},{name},5" for name in names)])


def by_period(heading, rows):
    lines = (f"2024-05-14,{period},{row}" for period, row in enumerate(rows, 1))
    return "\n".join([f"date,period,{heading}", *lines])


def a_day(reading):
    return "\n".join(["date,period,kWh", *(f"2024-05-14,{n},{reading(n)}" for n in range(1, 49))])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{READING}\n{AT},5", "line 3: repeats line 2, .* two meters"),
        (f"Meter multiplier: 40\n{READING}", "may scale the amounts"),
        (f"{READING}\nAll figures in thousands", "may scale the amounts"),
        (f"CT ratio,200/5\n{READING}", "may scale the amounts"),
        (f"Times are Eastern Standard Time\n{STAMPED}", "give --time-zone"),
        (f"Time zone: Asia/Tokyo\n{STAMPED}", "give --time-zone"),
        (f"All times AEST\n{STAMPED}", "give --time-zone"),
        (meters("Main", "Check"), "line 3: meter 'Check' may measure the same"),
        (meters("M1 import", "M1 export"), "line 3: meter 'M1 export' would be added"),
        (meters("m1", "M1"), "differ only in how they are written"),
        (meters("A", "", column="account"), "line 3: names no account"),
        (a_day(lambda n: 9000 + n * n), "running total"),
    ],
)
def test_readings_that_would_make_a_wrong_sum_are_refused(text, cause):
    with pytest.raises(BadInput, match=cause):
        readings(text)


@pytest.mark.parametrize(
    ("text", "right"),
    [
        (f"{READING}\n{AT},5\n2024-05-14,2,6", [(1, 5), (2, 6)]),
        ("date,period,kWh\n2024-05-14,1.70E+01,5.00E+00", [(17, 5)]),
        (f"Multiplier: 1.0\n{READING}", [(1, 5)]),
        (f"West Coast Bakery, est. 1990, Singapore Standard Time\n{STAMPED}", [(1, 5)]),
        (f"Time zone,UTC\n{STAMPED}", [(17, 5)]),
        ("date,start,AM/PM,kWh\n2024-05-14,5:00,PM,5", [(35, 5)]),
        (meters("Check-in hall", "Gate"), [(1, 10)]),
        (meters("A", "B", column="account") + f"\n{AT},All accounts,10", [(1, 5), (1, 5)]),
        (READING.replace("kWh", "Active energy import (kWh)"), [(1, 5)]),
    ],
)
def test_their_harmless_likenesses_are_read(text, right):
    assert kwh(readings(text)) == right


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("kWh,Notes", ["1,234"]),
        ("kWh,Comment", ["1,5", "2,7"]),
        ("kWh,status", ["980,", "1,234.5"]),
        ("kWh,status", ["1,100,", "1,234,"]),
        ("kWh,status,note", ["980,OK,", "1,234,OK,"]),
        ("kWh,cost,note", ["980,12.5,", "1,234,15.5"]),
        ("Import kWh,Export kWh", ["980,", "1,234,"]),
    ],
)
def test_a_number_that_spills_into_the_next_cell_is_refused(heading, rows):
    with pytest.raises(BadInput, match=f"line {len(rows) + 1}: '[12],[\\d.]+' may be one number"):
        readings(by_period(heading, rows))


@pytest.mark.parametrize(
    ("heading", "rows", "right"),
    [
        ("kWh,volts", ["5,230", "6,231"], [5, 6]),
        ("kWh,volts", ["5,230", "6.5,231", "7,"], [5, 6.5, 7]),
        ("kWh,Notes", ['"5","230"', "6,"], [5, 6]),
        ("kWh,Notes", ['"1,234.5",', "6,new meter,"], [1234.5, 6]),
        ("Import kWh,Export kWh", ["5,230,", "6,,"], [5, 6]),
    ],
)
def test_two_cells_that_only_look_like_one_number_are_read(heading, rows, right):
    assert [each for _, each in kwh(readings(by_period(heading, rows)))][-len(right) :] == right


@pytest.mark.parametrize(
    "text",
    [
        "date,1,2\n2024-05-14,5,5",
        "date,Account No,1,2\n2024-05-14,9301,5,5",
        "date,account,meter,1,2\n2024-05-14,A,M1,5,5",
        "date,account,00:00-00:15,00:15-00:30\n2024-05-14,A,5,5",
        "period,2024-05-14,2024-05-15\n1,5,5",
    ],
)
def test_a_wide_table_needs_a_unit_unless_it_is_in_the_market_s_form(text):
    with pytest.raises(BadInput, match="no unit: give --unit"):
        readings(text)
    assert sum(each for _, each in kwh(readings(text, unit="kWh"))) == 10
    assert kwh(readings("date,account,1\n2024-05-14,A,5")) == [(1, 5000)]


def clock(minute):
    return f"{minute // 60:02}:{minute % 60:02}"


def mixed_days(form, short, long):
    """Two days of the short interval, and then one of the long."""
    days = {"2024-05-13": short, "2024-05-14": short, "2024-05-15": long}
    starts = [(day, at, step) for day, step in days.items() for at in range(0, 1440, step)]
    if form == "stamps":
        return "\n".join(["start,kWh", *(f"{day} {clock(at)},1" for day, at, _ in starts)])
    if form == "numbers":
        return "\n".join(["date,period,kWh", *(f"{d},{at // n + 1},1" for d, at, n in starts)])
    columns = range(0, 1440, short)
    if form == "wide stamps":
        header = map(clock, columns)
        cells = {d: ["" if at % n else "1" for at in columns] for d, n in days.items()}
    else:
        header = (str(at // short + 1) for at in columns)
        cells = {d: ["1" * (k < 1440 // n) for k in range(len(columns))] for d, n in days.items()}
    return "\n".join(map(",".join, [["date", *header], *([d, *c] for d, c in cells.items())]))


@pytest.mark.parametrize("form", ["stamps", "numbers", "wide stamps", "wide numbers"])
@pytest.mark.parametrize(("short", "long"), [(15, 30), (5, 15), (15, 60)])
def test_days_of_another_interval_are_not_taken_for_days_with_gaps(form, short, long):
    text = mixed_days(form, short, long)
    with pytest.raises(BadInput, match=f"give --interval {short} if"):
        readings(text, unit="kWh")
    assert kwh(readings(text, unit="kWh", interval=short))[0] == (1, 30 // short)


def test_a_scale_that_was_vouched_for_and_an_outlier_are_noted():
    assert "may scale" in readings(f"Multiplier: 40\n{READING}", unit="kWh").notes[0]
    assert "period 7, over 100 times" in readings(a_day(lambda n: 99999 if n == 7 else 5)).notes[0]


@pytest.mark.parametrize("name", ["snapshot", "ts", "when"])
def test_a_frame_s_only_datetimes_are_its_time(name):
    times = [datetime(2024, 5, 14) + timedelta(minutes=30 * n) for n in range(48)]
    indexed = pd.DataFrame({"kWh": 5}, index=pd.DatetimeIndex(times, name=name))
    columns = pl.DataFrame({"kWh": [5] * 48, name: times})
    for frame in (indexed, indexed["kWh"], indexed.reset_index(), columns):
        assert kwh(readings(frame)) == [(period, 5) for period in range(1, 49)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OFFER.format(" (UTC)", "00:00-02:00"), "is in UTC"),
        ("Times in UTC\n" + OFFER.format("", "00:00-02:00"), "is in UTC"),
        (OFFER.format(",to_period", "1,4"), "may end a range"),
        (OFFER.format(",Valid until", "1,2024-05-20"), "may end a range"),
        (OFFER.format(",Band 2 $,Band 2 MW", "1,6,6"), "part of a pair"),
    ],
)
def test_offers_are_not_read_in_part(text, cause):
    with pytest.raises(BadInput, match=cause):
        read_offers(upload(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"Prices converted to USD\n{USEP}", "Singapore dollars"),
        (f"date,period,usep,currency\n{AT},100,USD", "Singapore dollars"),
        (f"Forecast prices\n{USEP}", "these are forecasts"),
        (f"date,period,usep,status\n{AT},100,Forecast", "line 2: .* these are forecasts"),
    ],
)
def test_other_prices_do_not_pass_for_final_ones(text, cause):
    with pytest.raises(BadInput, match=cause):
        read_emc(upload(text))


def test_odd_prices_are_noted_and_long_headings_known():
    header = "USEP and Demand Forecast\ndate,period,usep,Reference USEP,MAP Threshold"
    [found] = read_emc(upload(f"{header}\n{AT},-,1,2\n2024-05-14,2,9999,1,2"))
    assert found.frame.select("rusep", "mapt").row(0) == (1, 2)
    assert found.notes == (
        "usep is not given in 1 row; the first is line 3",
        "usep is outside the price limits in 1 row; the first is line 4",
    )


def test_peak_hours_that_could_be_periods_are_refused():
    with pytest.raises(BadInput, match="hours or periods"):
        Tariff(300, 200, "8-20")


def test_a_tariff_s_band_takes_a_day_in_any_form():
    band = Tariff(300, 200, "p8-p20", "tue").band
    days = "2024-05-14", "14 May 2024", datetime(2024, 5, 14), pd.Timestamp("2024-05-13 20:00Z")
    assert {band(day, 8) for day in days} == {"peak"}
    for day, period in ("soon", 8), ("2024-05-14", 49):
        with pytest.raises(BadInput):
            band(day, period)


def outcome(text, spelling):
    try:
        [found] = read_emc(upload(text), spelling)
    except BadInput as error:
        return error.faults
    return found.frame.schema, found.frame.rows(), found.notes, found.summary


@pytest.mark.parametrize("seed", range(40))
def test_the_quick_way_through_a_stack_gives_what_the_table_reader_does(seed, monkeypatch):
    draw = Random(seed)
    days = draw.choice([("01-JAN-2023", "2 Jan 2023"), ("01/02/2023",), ("1-Jan-23", "2023-01-01")])
    rows = [
        [day, str(period), str(Decimal(draw.randrange(-9999, 99999)) / 100), f"{period}.125"]
        for day in days
        for period in draw.choice([range(1, 4), range(48), range(1, 25)])
        for _ in range(2)
    ]
    draw.shuffle(rows)
    if seed % 3:
        rows.sort(key=lambda row: (days.index(row[0]), int(row[1]), Decimal(row[2])))
    if seed % 2:
        rows[-1][draw.randrange(4)] = draw.choice(["", "-1", "99", "1.23456", "x", rows[-2][2]])
    quote, ending = draw.choice(["", '"']), draw.choice(["\n", "\r\n"])
    lines = (",".join(quote + cell + quote for cell in row) for row in rows)
    text = STACK.format(draw.choice(["Energy", "Regulation"])) + ending.join([*lines, ""])
    spelling = draw.choice([None, None, ReadOptions(date_order="dmy"), ReadOptions(interval=60)])
    quick = outcome(text, spelling)
    monkeypatch.setattr(emc_tables, "read_plain_stack", lambda *_: None)
    assert quick == outcome(text, spelling)


def test_a_plain_stack_goes_the_quick_way_in_any_order(monkeypatch):
    monkeypatch.delattr(emc_tables, "read_tables")
    [found] = read_emc(upload(STACK.format("Energy") + f"{AT},7,1.5\n2024-05-13,2,9,1\n{AT},-5,2"))
    assert found.frame.select("price", "offered_mw").rows() == [(9, 1), (-5, 2), (7, 1.5)]
