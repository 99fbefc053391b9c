"""What a workbook says about a cell: its format, a merged range, an unsaved formula, an error."""

import io
import re
import zipfile
from datetime import date
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest
import xlsxwriter

from openswem.faults import BadInput
from swem.readers.files import Upload
from swem.readers.meter_files import read_meters, read_readings
from swem.readers.tables import (
    Column,
    Layout,
    ReadOptions,
    cells,
    open_sheets,
    read_tables,
    scan_table,
)
from swem.readers.tables.layout import WEEKLY_DEMANDS
from tests.readers.workbooks import workbook, zipped

FILES = Path(__file__).parents[1] / "data" / "files"
DAY = date(2026, 3, 2)
PLANT = Layout(
    "plant",
    (
        Column("facility", cells.name, required=True),
        Column("date", "date"),
        Column("weekdays", cells.weekdays),
        Column("periods", cells.periods),
        Column("mw", "number", unit="MW"),
        Column("efficiency", "number", unit="share"),
        Column("min_state_of_charge", "number", unit="share"),
        Column("proportion", "number"),
    ),
)
SOLAR = Layout(
    "solar",
    (Column("solar_mw", "number", required=True, unit="MW", gapless=True, noisy=True),),
    key=(),
    timed=True,
)


def read(content, layout=PLANT):
    data = content.encode() if isinstance(content, str) else content
    return read_tables(Upload("file", data), [layout])[0]


def written(fill):
    """`fill` gets a sheet, and a function that makes a number format."""
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"in_memory": True}) as book:
        fill(book.add_worksheet("Plant"), lambda code: book.add_format({"num_format": code}))
    return buffer.getvalue()


def edited(data, pattern, replacement):
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        return zipped({n: re.sub(pattern, replacement, book.read(n)) for n in book.namelist()})


def test_a_percent_format_is_the_cells_unit_under_any_heading():
    def fill(sheet, shown):
        sheet.write_row("C3", ["facility", "Efficiency (%)", "min_state_of_charge", "proportion"])
        for row, code, value in ((3, 9, 0.81), (4, "0.0%;[Red]-0.0%", 0.81), (5, '0"%"', 81)):
            sheet.write(row, 2, f"S{row}")
            sheet.write(row, 3, value, shown(code))
        sheet.write_row("E4", [0.1, 1.5], shown("0%"))
        sheet.write("E5", 10, shown(r"0\%"))

    columns = read(written(fill)).columns
    assert columns["efficiency"] == [Decimal("0.81")] * 3
    assert columns["min_state_of_charge"][1] == Decimal("0.1")
    assert (columns["min_state_of_charge"][0], columns["proportion"][0]) == (Decimal("0.1"), 1.5)


def test_a_share_of_one_under_a_percent_heading_gets_a_note():
    assert "write 81" in read("facility,Efficiency (%)\nS,0.81\n").notes[0]


def test_a_merged_cell_holds_for_its_rows_and_a_merged_title_or_footnote_stays_one():
    def fill(sheet, shown):
        sheet.merge_range("B1:D1", "Planned work", shown("@"))
        sheet.write_row("B2", ["date", "facility", "mw"])
        sheet.merge_range("B3:B4", DAY, shown("dd/mm/yyyy"))
        sheet.write_column("C3", ["A", "B", "C"])
        sheet.merge_range("D4:D5", 40, shown("0"))
        sheet.merge_range("B7:D7", "Figures are made up", shown("@"))

    table = read(written(fill))
    assert table.columns["date"] == [DAY, DAY, None] and table.columns["mw"] == [None, 40, 40]
    assert any("2 merged cells" in note for note in table.notes)


def test_energy_merged_over_two_intervals_is_refused():
    def fill(sheet, shown):
        sheet.write_row("A1", ["account", "date", "period", "kWh"])
        sheet.write_row("A2", ["R", "2026-03-02", 1])
        sheet.write_row("A3", ["R", "2026-03-02", 2])
        sheet.merge_range("D2:D3", 40, shown("0"))

    with pytest.raises(BadInput, match="row 2: '40' is merged over several intervals"):
        read_meters(Upload("m.xlsx", written(fill)))


@pytest.mark.parametrize("name", ["cells.xls", "cells.ods"])
def test_the_other_formats_say_as_much(name):
    """Each has a merged date, 81% under `Efficiency (%)`, and #N/A under `mw` on row 4."""
    table = scan_table(open_sheets(FILES / name)[0], [PLANT])
    assert table.columns["date"][:2] == [DAY, DAY]
    assert table.columns["efficiency"][0] == Decimal("0.81")
    assert table.faults == [
        (4, "mw: '#N/A' is a spreadsheet's error, not a value; correct the cell")
    ]


@pytest.mark.parametrize("value", [b"<v/>", b"", b"<v>0</v>"])
def test_a_formula_with_no_saved_value_is_refused(value):
    """The last is how XlsxWriter, and so pandas, saves one."""
    book = workbook(Plant=[["facility", "mw"], ["A", ("=2*3", 6)]])
    assert read(book).columns["mw"] == [6]
    with pytest.raises(BadInput, match="cell B2, a formula with no saved value"):
        read(edited(book, rb"<v>6</v>", value))


def test_a_formula_that_gives_empty_text_is_a_blank():
    book = workbook(Plant=[["facility", "mw"], ["A", ('=IF(1,"")', "x")]])
    assert read(edited(book, rb"<v>x</v>", b"<v></v>")).columns["mw"] == [None]


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#DIV/0!", "#NAME?", "#####", "Err:502"])
@pytest.mark.parametrize("row", ["{},2026-03-02,5", "A,{},5", "A,2026-03-02,{}"])
def test_an_error_is_never_a_blank_a_name_or_a_comment(error, row):
    with pytest.raises(BadInput, match=r"line 2: .* is a spreadsheet's error"):
        read(f"facility,date,mw\n{row.format(error)}\n")


def solar(*values):
    rows = (f"{DAY},{number},{value}\n" for number, value in enumerate(values, 1))
    return read("date,period,solar_mw\n" + "".join(rows), SOLAR)


def test_a_gap_in_a_series_is_refused_and_an_empty_column_is_no_series():
    with pytest.raises(BadInput, match=r"(?s)line 3: .* gap .*line 4: .* gap"):
        solar(60, "", "n/a", 60)
    assert solar("", "").columns["solar_mw"] == [None, None]


def test_solar_just_below_zero_is_read_as_zero():
    table = solar(-0.4, -3, 200, -5)
    assert table.columns["solar_mw"] == [0, 0, 200, -5]
    assert any("2 readings just below zero" in note for note in table.notes)


def test_ids_and_dates_that_pandas_made_floats_are_read():
    table = read("facility,date\n101.0,20260302.0\n'7.0,\n1.10,\n")
    assert table.columns == {"facility": ["101", "7.0", "1.10"], "date": [DAY, None, None]}
    assert any("101.0" in note for note in table.notes)


def test_dates_that_pandas_merged_are_read_from_a_workbook_or_from_its_csv():
    index = pd.MultiIndex.from_product([[DAY, date(2026, 3, 3)], [1, 2]], names=["date", "period"])
    pd.DataFrame({"solar_mw": [1, 2, 3, 4]}, index).to_excel(
        book := io.BytesIO(), engine="xlsxwriter"
    )
    text = "date,period,solar_mw\n2026-03-02,1,1\n,2,2\n2026-03-03,1,3\n,2,4\n"
    for table in (read(book.getvalue(), SOLAR), read(text, SOLAR)):
        assert [each.day for each in table.columns["trading_date"]] == [2, 2, 3, 3] and table.notes
    with pytest.raises(BadInput, match="line 4"):
        read("date,period,solar_mw\n2026-03-02,1,1\n2026-03-02,2,2\n,3,3\n,4,4\n", SOLAR)


def test_min_in_a_heading_is_a_minimum():
    columns = read("facility,min_state_of_charge (%)\nS,10\n").columns
    assert columns["min_state_of_charge"] == [Decimal("0.1")]


@pytest.mark.parametrize("text", ["23:00-01:00", "11pm to 1am", "47-2", "23:00-00:59"])
def test_periods_may_cross_midnight(text):
    assert cells.periods(text) == (1, 2, 47, 48)
    table = read(f"facility,date,weekdays,periods\nA,{DAY},,{text}\nB,,sun,{text}\nC,,all,{text}\n")
    assert [tuple(row.values()) for _, row in table.rows()] == [
        ("A", DAY, (47, 48)),
        ("A", date(2026, 3, 3), (1, 2)),
        ("B", ("sun",), (47, 48)),
        ("B", ("mon",), (1, 2)),
        ("C", cells.weekdays("all"), (1, 2, 47, 48)),
    ]


def consumer(kwh, **spelling):
    rows = (f"{DAY},{number},{each}\n" for number, each in enumerate(kwh, 1))
    upload = Upload("m.csv", ("date,period,kWh\n" + "".join(rows)).encode())
    return read_readings(upload, ReadOptions(**spelling), consumer=True)


@pytest.mark.parametrize(
    "kwh",
    [
        [5000.17, 5000.41],
        [10000, 10000, 10000, 10012, 10025, 10025],
        [10 * n + n * n % 7 for n in range(30)],
        [5000 + n / 2 for n in range(12)],
        [80.17, 80.41, 80.72, 80.72, 81.10, 81.20],
        [9000 + n * n / 50 for n in range(40)] + [0.1, 0.4],  # a new meter
    ],
)
def test_a_running_total_of_under_a_day_is_not_billed(kwh):
    with pytest.raises(BadInput, match="running total"):
        consumer(kwh)
    assert consumer(kwh, interval=30).days


@pytest.mark.parametrize("kwh", [[5000] * 9, [5000, 5000.2, 5000.1, 5000.3], [3, 4, 6, 9, 13, 18]])
def test_a_flat_or_rising_load_is_no_running_total(kwh):
    assert consumer(kwh).days


@pytest.mark.parametrize("kwh", [range(0, 480, 10), [100, 112, 125, 131, 144, 160]])
def test_a_rise_that_could_be_a_load_is_noted(kwh):
    assert "running total" in consumer(kwh).notes[-1]


def test_a_block_of_columns_a_day_is_read():
    """As in the regulator's weekly demand. Its last half hour ends at 00:00."""
    names = ["System Demand (Actual)", "NEM Demand (Actual)", "NEM Demand (Forecast)"]
    rows = [
        [
            f"{n // 2 % 24:02}:{n % 2 * 30:02}",
            *(mw + n for mw in (6000, 5900, 5910, 7000, 6900, 6910)),
        ]
        for n in range(1, 49)
    ]
    top = [["Date", DAY, "", "", date(2026, 3, 3)], ["Period Ending Time", "Mon", "", "", "Tue"]]
    week = Upload("week.xlsx", workbook(Week=[[], *top, [], ["", *names, *names], *rows]))
    demand = Column("demand_mw", "number", WEEKLY_DEMANDS, required=True, unit="MW")
    layouts = [Layout("demand", (demand,), key=(), timed=True, wide="demand_mw")]
    [table] = read_tables(week, layouts)
    assert {(*row.values(),) for _, row in table.rows()} == {
        (date(2026, 3, day), n, mw + n) for day, mw in ((2, 5910), (3, 6910)) for n in range(1, 49)
    }
    assert any("'NEM Demand (Forecast)' was read" in note for note in table.notes)
    [table] = read_tables(week, layouts, ReadOptions(ignore_columns=names[1:]))
    assert table.columns["demand_mw"][0] == 6001
