"""One day of consumption, written in many ways. Period p holds 6p kWh."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from random import Random

import pandas as pd
import polars as pl
import pytest

from openswem.faults import BadInput
from swem.readers.files import Upload
from swem.readers.tables import Column, Layout, ReadOptions, frame_sheet, read_tables
from tests.readers.workbooks import workbook

LOAD = Layout(
    "load",
    (Column("mwh", "number", ("load",), unit="MWh"), Column("price", "number", unit="$/MWh")),
    key=(),
    timed=True,
    wide="mwh",
)
MIDNIGHT = datetime(2025, 7, 2)
DAY = {(MIDNIGHT.date(), period): Decimal(6 * period) / 1000 for period in range(1, 49)}


def intervals(minutes=30):
    """Each one's number from 1, start, end and kWh."""
    for index in range(1440 // minutes):
        start = MIDNIGHT + timedelta(minutes=minutes * index)
        kwh = (index * minutes // 30 + 1) * minutes // 5
        yield {"n": index + 1, "z": index, "s": start, "e": start + timedelta(minutes=minutes)} | {
            "utc": start - timedelta(hours=8),
            "last": start + timedelta(minutes=minutes - 1),
            "kwh": kwh,
            "kw": kwh * 60 // minutes,
        }


def long(header, row, minutes=30):
    return "\n".join([header, *(row.format(**each) for each in intervals(minutes))])


def wide(heading, minutes=30):
    headings = ",".join(heading.format(**each) for each in intervals(minutes))
    values = ",".join(str(each["kwh"]) for each in intervals(minutes))
    return f"Readings in kWh\ndate,{headings}\n2025-07-02,{values}"


def table(source, **spelling):
    source = source.encode() if isinstance(source, str) else source
    source = Upload("f.csv", source) if isinstance(source, bytes) else source
    return read_tables(source, [LOAD], ReadOptions(**spelling))[0]


def read(source, **spelling):
    rows = (row for _, row in table(source, **spelling).rows())
    return {(row["trading_date"], row["period"]): row.get("mwh") for row in rows}


FORMS = {
    "periods": long("date,period,kWh", "2025-07-02,{n},{kwh}"),
    "from 0": long("date,period,kWh", "2025-07-02,{z},{kwh}"),
    "quarter hours": long("date,interval,kWh", "2025-07-02,{n},{kwh}", 15),
    "five minutes from 0": long("date,interval,kWh", "2025-07-02,{z},{kwh}", 5),
    "mean kW": long("date,period,Load (kW)", "2025-07-02,{n},{kw}"),
    "mean kW of five minutes": long("time,kW", "{s},{kw}", 5),
    "am and pm": long("date,period,kWh", "2 Jul 2025,{s:%I:%M %p} - {e:%I:%M %p},{kwh}"),
    "one pm for two times": long("date,time,kWh", "2 Jul 2025,{s:%I:%M}-{e:%I:%M%p},{kwh}"),
    "spans of ten minutes": long("date,time,kWh", "2025-07-02,{s:%H%M}-{e:%H%M},{kwh}", 10),
    "starts": long("timestamp,kWh", "{s},{kwh}"),
    "ends": long("timestamp,kWh", "{e:%d %b %Y %I:%M %p},{kwh}"),
    "ends, on the day's own date": long("date,time,kWh", "2025-07-02,{e:%H:%M},{kwh}", 15),
    "ends, with 24:00": long("date,time,kWh", "2025-07-02,{e:%H:%M},{kwh}").replace(
        "00:00", "24:00"
    ),
    "from and to": long("Date,From,To,kWh", "2025-07-02,{s:%H:%M},{e:%H:%M},{kwh}", 15),
    "four columns": long(
        "Start date,Start time,End date,End time,kWh", "{s:%F,%T},{e:%F,%T},{kwh}"
    ),
    "in the date column": long("Date (dd/mm/yyyy),kWh", "{s:%d/%m/%Y %H:%M},{kwh}"),
    "period and timestamp": long("period,timestamp,kWh", "{n},{s},{kwh}"),
    "last minutes": long("time,kWh", "{last},{kwh}"),
    "compact": long("time,Metered kWh", "{s:%Y%m%dT%H%M%S},{kwh}"),
    "two timestamps": long("time,Average load (kW)", "{s:%F %R} - {e:%F %R},{kw}"),
    "offset": long("timestamp,kWh", "{s:%FT%T}+08:00,{kwh}"),
    "zulu": long("timestamp,kWh", "{utc:%FT%T}.000Z,{kwh}"),
    "zone in the heading": long("timestamp_utc,kWh", "{utc},{kwh}"),
    "zone in the title": long("Times are in UTC\ntimestamp,kWh", "{utc},{kwh}"),
    "zone in a column": long("timestamp,zone,kWh", "{utc},GMT,{kwh}"),
    "a title with a date": long("Date,2025-08-01,Load,12\ntimestamp,kWh", "{s},{kwh}"),
    "wide": wide("{n}"),
    "wide from 0": wide("P{z}"),
    "wide quarter hours": wide("{n}", 15),
    "wide five minutes": wide("{s:%H:%M}", 5),
    "wide ends": wide("{e:%I:%M %p}"),
    "wide spans": wide("{s:%H:%M}-{e:%H:%M} (kWh)"),
    "days across": long("Consumption (kWh)\ntime,2 Jul 2025", "{e:%H:%M},{kwh}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_half_hours(form):
    assert read(FORMS[form]) == DAY


def test_the_order_of_rows_does_not_matter():
    header, *rows = FORMS["starts"].splitlines()
    for seed in range(100):
        Random(seed).shuffle(rows)
        assert read("\n".join([header, *rows])) == DAY


def test_a_workbook_s_own_times():
    rows = [[each["e"], each["kwh"]] for each in intervals()]
    assert read(workbook(Load=[["Time", "kWh"], *rows])) == DAY
    headings, values = zip(*((e.time(), kwh) for e, kwh in rows), strict=True)
    book = workbook(Load=[["Date", *headings], [MIDNIGHT.date(), *values]])
    assert read(book, unit="kWh") == DAY


def test_frames_of_polars_and_pandas():
    starts, kwh = zip(*((each["s"], each["kwh"]) for each in intervals()), strict=True)
    index = pd.DatetimeIndex(starts, tz="Asia/Singapore").tz_convert("America/New_York")
    assert read(frame_sheet(pd.DataFrame({"kWh": kwh}, index), "load")) == DAY
    assert read(frame_sheet(pl.DataFrame({"time": starts, "kWh": kwh}), "load")) == DAY
    with pytest.raises(BadInput, match="load: row 2: kWh: 'x' is not a number"):
        read(frame_sheet(pl.DataFrame({"start": starts[:2], "kWh": ["1", "x"]}), "load"))


HOURS = {
    "numbered": long("date,period,kWh", "2025-07-02,{n},10", 60),
    "from 0": long("date,hour,kWh", "2025-07-02,{z},10", 60),
    "stamped": long("timestamp,kWh", "{e},10", 60),
    "mean kW": long("date,time,kW", "2025-07-02,{s:%I %p} to {e:%I %p},10", 60),
    "wide": "date," + ",".join(f"{n} (kWh)" for n in range(1, 25)) + "\n2025-07-02" + ",10" * 24,
}


@pytest.mark.parametrize("form", HOURS)
def test_hours_are_spread_only_when_the_user_says_so(form):
    with pytest.raises(BadInput, match="give --interval 60") as refused:
        read(HOURS[form])
    assert len(refused.value.faults) == 1
    assert read(HOURS[form], interval=60) == dict.fromkeys(DAY, Decimal("0.005"))


@pytest.mark.parametrize(
    ("rows", "flag", "spelling", "period"),
    [
        ("timestamp,mwh\n2025-07-02 17:00,1", "--timestamps", {"timestamps": "start"}, 35),
        ("date,time,mwh\n2025-07-02,5:00 PM,1", "--timestamps", {"timestamps": "end"}, 34),
        ("date,period,mwh\n2025-07-02,0,1", "--first-period 0", {"first_period": 0}, 1),
        ("start (JST),mwh\n2025-07-02 17:00,1", "--time-zone", {"time_zone": "Asia/Tokyo"}, 33),
        (
            "Exported at 03:00 UTC\nstart,mwh\n2025-07-02 17:00,1",
            "--time-zone",
            {"time_zone": "+08:00"},
            35,
        ),
        (
            "date,period,mwh\n2025-07-02,61,0.5\n2025-07-02,62,0.5\n2025-07-02,63,-",
            "--interval",
            {"interval": 15},
            31,
        ),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(rows, flag, spelling, period):
    with pytest.raises(BadInput, match=f"give {flag}"):
        read(rows)
    assert read(rows, **spelling)[date(2025, 7, 2), period] == 1


def test_a_flag_does_not_overrule_what_the_file_proves():
    assert read(FORMS["periods"], interval=15, first_period=0, time_zone="UTC", unit="GWh") == DAY
    assert "30 minutes long, not 15" in table(FORMS["periods"], interval=15).notes[0]


def test_a_half_hour_that_lacks_a_reading_is_not_summed():
    text = FORMS["quarter hours"].replace("\n2025-07-02,4,6\n", "\n2025-07-02,4,\n")
    assert read(text) == DAY | {(MIDNIGHT.date(), 2): None}
    assert "left out 1 half hour that the rows cover only in part" in table(text).notes[0]


def test_prices_are_averaged_and_the_summary_says_what_was_understood():
    found = table(long("timestamp,kWh,price", "{e},{kwh},{n}", 15))
    assert found.columns["price"][:2] == [Decimal("1.5"), Decimal("3.5")]
    assert found.summary == (
        "96 rows of load for 2025-07-02; intervals of 15 minutes; times mark the end; "
        "mwh total 7.056 MWh (from kWh); price mean 48.50 $/MWh"
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (wide("{n}").replace(",48\n", ",48,49\n") + ",1", "line 2: column '49' is not a period"),
        (
            FORMS["periods"].replace(",7,", ",0,"),
            "line 8: period: '0' is not a period from 1 to 48",
        ),
        (
            FORMS["starts"].replace("03:00", "03:10"),
            "line 8: .* does not start on a multiple of 30",
        ),
        (long("timestamp,kWh", "{s:%F %I:%M},{kwh}").replace("timestamp", "start"), "as line 2"),
        (
            FORMS["starts"] + "\n" + HOURS["stamped"].replace("-02", "-04").replace("-03", "-05"),
            "60 minutes apart",
        ),
        ("date,time,mwh\n2025-07-02,00:00-00:30,1\n2025-07-02,00:15-00:30,1", "line 3: overlaps"),
        (
            "date,time,mwh\n2025-07-02,00:00-00:45,1",
            "45 minutes, which cannot be converted to half hours",
        ),
        ("date,period,time,mwh\n2025-07-02,2,00:15,1", "time: '00:15' is not in the row's period"),
        ("date,from,to,mwh\n2025-07-02,1,14,1", "to: '14' is not in the row's from"),
        ("date,mwh\n2025-07-02,1", "the header lacks period"),
        ("time,mwh\n17:00-17:30,1", "has no date"),
    ],
)
def test_times_that_cannot_be_half_hours_are_refused(text, cause):
    with pytest.raises(BadInput, match=cause):
        read(text)


def test_a_morning_beside_a_whole_day_is_half_hours():
    morning = "".join(f"\n2025-07-01,{period},1" for period in range(1, 25))
    assert len(read(FORMS["periods"] + morning)) == 72
