"""The periods to which an outage or a contract applies. The market trades on 2 and 3 March."""

from datetime import date, datetime, time

import pytest

from openswem.market.periods import Period
from swem.readers.files import Upload
from swem.readers.folder.outages_and_contracts import read_contracts, read_outages
from swem.readers.folder.scanning import Scanner
from swem.readers.tables import open_sheets
from tests.readers.workbooks import workbook

DAYS = [date(2026, 3, 2), date(2026, 3, 3)]


def scanner(table, content):
    data = content.encode() if isinstance(content, str) else content
    return Scanner({table: open_sheets(Upload(table, data))}, None)


def outages(content):
    """Each span's first and last period, counted on from 2 March; or else the faults."""
    reading, before = scanner("outages", content), Period(DAYS[0], 1).index - 1
    found = [each.value for each in read_outages(reading, DAYS, ["A"], [])]
    spans = [(each.first.index - before, each.last.index - before) for each in found]
    return " ".join(reading.close().faults) or spans


@pytest.mark.parametrize(
    ("headings", "cells", "spans"),
    [
        ("start,end", "2026-03-02 00:00,2026-03-03 00:00", [(1, 48)]),
        ("start,end", "2026-03-02,2026-03-03", [(1, 96)]),
        ("start date,end date", "2026-03-02 00:00,2026-03-03 00:00", [(1, 48)]),
        ("first_date,last_date", "2026-03-02 00:00:00,2026-03-03 00:00:00", [(1, 96)]),
        ("start,end", "2026-03-02 00:00,2026-03-02 00:00", [(1, 48)]),
        ("start,end", "2026-03-02 08:00,2026-03-03 06:00", [(17, 60)]),
        ("start,end", "2026-03-02 08:10,2026-03-02 09:05", [(17, 19)]),
        ("start,end", "2026-03-02 08:00,2026-03-02 24:00", [(17, 48)]),
        ("from,to", "2026-03-02T00:00Z,2026-03-02T01:00Z", [(17, 18)]),
        ("date", "2026-03-02T00:00:00Z", [(1, 48)]),
        ("start", "2026-03-02 20:00", [(41, 48)]),
        ("until", "2026-03-03 01:00", [(1, 50)]),
        ("date,start,end", "2026-03-02,22:00,06:00", [(45, 60)]),
        ("date,from,to", "2026-03-02,8am,00:00", [(17, 48)]),
        ("start date,start time,end date,end time", "2026-03-01,09:00,2026-03-03,09:00", [(1, 66)]),
        ("start,end", "22:00,06:00", [(1, 12), (45, 60), (93, 96)]),
        ("date,periods", "2026-03-02,22:00-06:00", [(45, 60)]),
        ("date,periods", "2026-03-01,45-12", [(1, 12)]),
        ("date,first_period,last_period", "2026-03-03,2,3", [(50, 51)]),
    ],
)
def test_an_outage_starts_and_ends_as_written(headings, cells, spans):
    assert outages(f"facility,{headings}\nA,{cells}\n") == spans


@pytest.mark.parametrize(
    ("headings", "cells", "fault"),
    [
        ("date", "#N/A", "spreadsheet's error"),
        ("start,end", "2026-03-02 08:00,2026-03-02 07:00", "before it starts"),
        ("start,end", "2026-03-03,2026-03-02", "before its first day"),
        ("start,end", "2026-03-03,2026-03-01", "before its first day"),
        ("date,start", "2026-03-02,2026-03-03 08:00", "disagrees with date"),
        ("date,start,periods", "2026-03-02,08:00,1-5", "either periods or times"),
        ("date,start,first_period", "2026-03-02,08:00,5", "cannot both"),
        ("date,first_period,last_period", "2026-03-02,5,4", "before it starts"),
        ("start,end", "17,20", "not a time of day"),
    ],
)
def test_an_invalid_window_is_refused(headings, cells, fault):
    assert fault in outages(f"facility,{headings}\nA,{cells}\n")


def test_the_row_numbers_that_pandas_writes_are_skipped():
    assert outages(",facility,date\n0,A,2026-03-02\n") == [(1, 48)]


def test_a_workbooks_format_tells_a_date_from_a_midnight():
    rows = [
        ["A", DAYS[0], DAYS[1]],
        ["A", DAYS[0], datetime(2026, 3, 3)],
        ["A", datetime(2026, 3, 2, 8), time(9, 30)],
    ]
    book = workbook(outages=[["facility", "start", "end"], *rows])
    assert outages(book) == [(1, 96), (1, 48), (17, 19)]


def test_a_contract_has_the_same_window():
    reading = scanner(
        "contracts", "seller,buyer,mw,from,to\nA,B,4,2026-03-02 23:00,2026-03-03 00:30\n"
    )
    first, second = (each.value.mwh for each in read_contracts(reading, DAYS, None))
    assert (first, second) == ((0,) * 46 + (2, 2), (2,) + (0,) * 47)
