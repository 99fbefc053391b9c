from datetime import date
from decimal import Decimal

import pytest

from openswem.faults import BadInput
from swem.readers.files import Upload
from swem.readers.tables import Column, Layout, ReadOptions, cells, read_tables
from tests.readers.workbooks import workbook

LAYOUT = Layout(
    "a test table",
    (
        Column("date", "date", required=True, filled=True),
        Column("name", cells.name, required=True),
        Column("load_mw", "number", ("load",), required=True, unit="mw"),
    ),
)
CLEAN = "date,name,load (MW)\n2023-07-13,Café,1234.5\n2023-07-14,B,-\n"
EXPECTED = {
    "date": [date(2023, 7, 13), date(2023, 7, 14)],
    "name": ["Café", "B"],
    "load_mw": [Decimal("1234.5"), None],
}


def read(content, **spelling):
    data = content if isinstance(content, bytes) else content.encode()
    return read_tables(Upload("f.csv", data), [LAYOUT], ReadOptions(**spelling))


def faults(content):
    with pytest.raises(BadInput) as refused:
        read(content)
    return [fault.removeprefix("f.csv: ") for fault in refused.value.faults]


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "german": "sep=;\nDATE;Name;Load [MW]\n13.07.2023;Café;1.234,5\n14.07.2023;B;\n",
    "title": f'"Loads, July; ""draft""",,\n,,\n\n{CLEAN}\n,,\n'
    "Source: the meter room\nTotal,,1234.5\n",
    "other columns": ',load,x,name,date\n0, "1,234.50",x, Café ,7/13/23\n1,N/A,,B,7/14/23',
    "two headings": CLEAN.replace("\n", ",9\n").replace("load (MW),9", "load_mw,load"),
    "units": CLEAN.replace(" (MW)\n", "\n-,-,MW\n"),
    "no units": CLEAN.replace(" (MW)\n", " (MW)\n,,-\n"),
    "ruled": CLEAN.replace(" (MW)\n", " (MW)\n----,----,---------\n"),
    "pasted": f"```csv\n{CLEAN}```\n".replace("é", "e\u0301"),
    "joined": CLEAN.replace("2023-07-14", "\ufeffdate,name,load (MW)\n2023-07-14"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(form):
    (table,) = read(SAVED[form])
    assert table.columns == EXPECTED


def test_what_was_assumed_or_skipped_is_noted():
    assert "Windows-1252" in read(SAVED["cp1252"])[0].notes[0]
    assert read(SAVED["title"])[0].notes[0] == "skipped line 9: 'Source: the meter room'"
    chinese = CLEAN.replace("Café", "电厂").encode("gbk")
    assert read(chinese, encoding="gbk")[0].columns["name"] == ["电厂", "B"]


def test_every_bad_line_is_named():
    rows = '2023-07-13,"two\nlines",x\n\n-,A,1\n2023-07-13,A,1,234\n2023-07-13,A\nsome words\n'
    assert faults(f"date,name,load\n{rows}2023-02-30,A,2\n") == [
        "line 2: load: 'x' is not a number",
        "line 5: date: '-' gives no value, but this column needs one in every row",
        "line 6: has 4 cells, but the header has only 3; put quotes around any cell that contains"
        " the separator",
        "line 7: has only 2 of the header's 3 cells",
        "line 8: 'some words' is not a row of the table; remove it, or complete the row",
        "line 9: date: '2023-02-30' is not a date that exists",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("date,name,load\n", "no rows under the header"),
        ("date,name\n2023-07-13,A\n", "line 1: the header lacks load_mw"),
        ("date,name,load (kWh)\n2023-07-13,A,1\n", "wrong unit: expected MW"),
        ("date,name,load,Load\n2023-07-13,A,1,2\n", "gives load_mw a second time"),
        ('date,name,load\n2023-07-13,A,"12', "line 2: a quotation mark is never closed"),
        (
            'date,name,load\n2023-07-13,A,1.5\n2023-07-13,A,"1,5"',
            "line 3: load: '1,5' has a decimal comma",
        ),
        ("date;name;load\n2023-07-13;A;1.234\n", "give --decimal-mark"),
        (
            "date,name,load\n,,kWh\n2023-07-13,A,1\n",
            "line 2: column 'load (kWh)' is in the wrong unit",
        ),
        (CLEAN.replace("Café", "电厂").encode("gbk"), "give --encoding"),
        ("just words\n", "no header in the first 50 rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04cut short", "is damaged or incomplete"),
    ],
)
def test_a_refusal_names_its_cause(content, cause):
    (fault,) = faults(content)
    assert cause in fault


def test_an_ambiguous_date_is_refused_once_until_the_order_is_given():
    text = "date,name,load\n01/02/2024,A,1\n02/03/2024,A,1\n"
    (fault,) = faults(text)
    assert fault.startswith("line 2: date: '01/02/2024' is ambiguous")
    assert read(text, date_order="dmy")[0].columns["date"][0] == date(2024, 2, 1)
    assert read(text, date_order="mdy")[0].columns["date"][0] == date(2024, 1, 2)


def test_a_workbook_reads_as_the_csv():
    rows = [
        ["Loads"],
        [],
        [None, "date", "name", "load"],
        [None, date(2023, 7, 13), "Café", ("=1234.4+0.1", 1234.5000000000002)],
        [None, "14 Jul 2023", "B", "-"],
    ]
    (table,) = read(workbook(About=[["Nothing here"]], July=rows))
    assert (table.columns, table.lines) == (EXPECTED, [4, 5])
    assert table.notes == ["skipped sheet 'About': it has no known header"]


def test_a_formula_error_is_refused_and_not_an_empty_cell():
    rows = [["date", "name", "load"], [date(2023, 7, 13), "A", ("=1/0", "#DIV/0!")]]
    assert faults(workbook(July=rows)) == [
        "sheet 'July' row 2: load: '#DIV/0!' is a spreadsheet's error, not a value; correct the"
        " cell"
    ]
