import csv
import io
from pathlib import Path

import polars as pl
import pytest

from openswem.faults import BadInput, CannotProceed
from openswem.warehouse import loading, tables
from openswem.warehouse.csv_text import csv_text
from openswem.warehouse.sql import query, view_definitions
from openswem.warehouse.verification import find_differences
from tests.market.tiny import DAY, Bench, at
from tests.warehouse.books import BALANCED, Books, business_day, end_of, meters


@pytest.fixture(scope="module")
def bench():
    bench = Bench(load_mw=[80] + [150] * 47)
    bench.tick(end_of())
    bench.accept(meters(**BALANCED))
    bench.tick(business_day(6))
    return bench


@pytest.fixture(scope="module")
def books(bench, tmp_path_factory):
    books = Books(bench, tmp_path_factory.mktemp("loaded") / "it's [a] folder*")
    books.update()
    return books


def contents(data):
    return {path: path.read_bytes() for path in data.rglob("*") if path.is_file()}


def test_loading_twice_changes_nothing(books):
    before = contents(books.data)
    books.update()
    assert contents(books.data) == before


def test_a_load_that_dies_at_any_write_is_finished_by_the_next(tmp_path, monkeypatch):
    bench = Bench()
    bench.run_to(at(3))
    books, write = Books(bench, tmp_path), Path.replace
    monkeypatch.setattr(loading, "ROWS_PER_WRITE", 20)
    for survivors in range(1, 100):
        writes = iter(range(survivors))

        def dying(*arguments, writes=writes):
            if next(writes, None) is None:
                raise KeyboardInterrupt
            write(*arguments)

        monkeypatch.setattr(Path, "replace", dying)
        try:
            books.update()
            break
        except KeyboardInterrupt:
            continue
    monkeypatch.undo()
    assert survivors > 5 and find_differences(tmp_path, books) == []
    assert books.rows("SELECT period FROM prices") == [(1,), (2,), (3,)]


@pytest.mark.parametrize(("table", "version"), [(tables.PRICES, None), (tables.LINES, 1)])
def test_an_altered_table_is_found(bench, tmp_path, table, version):
    books = Books(bench, tmp_path)
    store = books.update().store
    store.write(table, DAY, store.read(table, DAY, version)[1:], version)
    assert [table.name in fault for fault in find_differences(tmp_path, books)] == [True]


def test_a_later_format_and_a_damaged_file_are_named(bench, tmp_path):
    store = Books(bench, tmp_path).update().store
    store.path(tables.PRICES, DAY).write_bytes(b"not parquet")
    with pytest.raises(CannotProceed, match="rebuilds it from the journal"):
        query(tmp_path, "FROM prices")
    (store.root / "FORMAT").write_text("2")
    with pytest.raises(CannotProceed, match="upgrade"):
        query(tmp_path, "FROM runs")


def test_each_view_has_the_same_columns_empty_as_full(books, tmp_path):
    for view in view_definitions():
        assert query(tmp_path, f"FROM {view}").schema == query(books.data, f"FROM {view}").schema


def test_sql_prints_json_numbers_and_iso_dates(books, swem_command):
    text = "SELECT trading_date, period, usep, demand_mw, tpc_active, usep FROM Prices LIMIT 1"
    assert swem_command("sql", text, "--data", books.data, "--json").json == [
        {
            "trading_date": "2025-03-03",
            "period": 1,
            "usep": 20,
            "demand_mw": 80,
            "tpc_active": False,
            "usep_": 20,
        }
    ]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("SHOW TABLES", "settlement_lines"),
        ("DESCRIBE prices", "tpc_active"),
        ("SELECT count(*) AS n FROM emc_usep;", "0"),
        ("PIVOT dispatch ON facility USING max(mw) GROUP BY service", "CHEAP"),
        ("SELECT INTERVAL 1 DAY AS d, [1, 2] AS l, 'nan'::DOUBLE AS n, now() AS t", "d"),
    ],
)
@pytest.mark.parametrize("flags", [(), ("--json",), ("--csv",)])
def test_sql_prints_anything(books, swem_command, text, shown, flags):
    outcome = swem_command("sql", text, "--data", books.data, *flags)
    assert outcome.status == 0 and shown in outcome.out


@pytest.mark.parametrize(
    "text",
    ["", "SELEKT", "FROM price", "DROP VIEW prices", "COPY prices TO 'x'", "FROM runs; FROM runs"],
)
def test_bad_or_writing_sql_is_refused(books, text):
    with pytest.raises(BadInput):
        query(books.data, text)


def test_sql_on_no_warehouse_makes_no_folder(tmp_path, swem_command):
    outcome = swem_command("sql", "FROM prices", "--data", tmp_path / "none")
    assert outcome.status == 2 and not (tmp_path / "none").exists()


def test_csv_cannot_start_a_formula():
    cells = ["=1+1", " @x", "+a", "-a", "\tb", "-12.50", "-", "a=b"]
    text = csv_text(pl.DataFrame({"=head": cells, "n": [-1] * 8}))
    assert list(csv.reader(io.StringIO(text))) == [
        ["'=head", "n"],
        *([f"'{cell}", "-1"] for cell in cells[:5]),
        *([cell, "-1"] for cell in cells[5:]),
    ]
