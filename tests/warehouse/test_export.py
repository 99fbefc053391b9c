import shutil
from zipfile import ZipFile

import duckdb
import polars as pl
import pytest

from openswem.faults import BadInput
from openswem.market.events.registration import ParticipantRegistered
from openswem.warehouse import export as workbook
from openswem.warehouse.sql import view_names
from swem.operating.warehouse import export, settle_due
from tests.market.tiny import SINCE, Bench
from tests.studies.markets import saved
from tests.warehouse.books import BALANCED, end_of, meters

BILL = "SELECT sum(amount) FROM {} WHERE account = 'FERN'"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    bench = Bench()
    bench.accept(
        ParticipantRegistered(effective_from=SINCE, participant="X", name="=1+1", role="trader")
    )
    bench.tick(end_of())
    bench.accept(meters(**BALANCED))
    settle_due(folder := saved(bench, tmp_path_factory.mktemp("market")))
    return folder


def test_a_database_holds_every_view_and_needs_nothing_else(data, swem_command, tmp_path):
    copy, file = shutil.copytree(data, tmp_path / "copy"), tmp_path / "it's.duckdb"
    assert swem_command("export", file, "--data", copy, "--json").json["prices"] == 48
    shutil.rmtree(copy)
    with duckdb.connect(file, read_only=True) as opened:
        assert {row[0] for row in opened.sql("SHOW TABLES").fetchall()} == set(view_names(data))
        assert opened.sql(BILL.format("settlement_lines")).fetchall() == [(-65 * 50 * 48,)]
    assert [path.name for path in tmp_path.iterdir()] == [file.name]


def test_parquet_is_a_folder_a_zip_or_for_one_view_a_file(data, tmp_path):
    file = tmp_path / "all.parquet"
    export(file, data, views=["prices", "settlement_lines"])
    lines = f"'{file / 'settlement_lines.parquet'}'"
    assert duckdb.sql(BILL.format(lines)).fetchall() == [(-156_000,)]
    export(file, data, views=["prices"], replace=True)
    assert pl.read_parquet(file)["usep"].to_list() == [50] * 48
    export(tmp_path / "all.zip", data, views=["prices", "runs"])
    assert ZipFile(tmp_path / "all.zip").namelist() == ["prices.parquet", "runs.parquet"]


def test_a_workbook_keeps_text_as_text_and_spills_long_views(data, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 40)
    export(file := tmp_path / "market.xlsx", data, views=["prices", "participants", "facts"])
    with ZipFile(file) as book:
        sheets = [book.read(f"xl/worksheets/sheet{n}.xml").decode() for n in (1, 2, 3)]
        assert 'name="prices (2)"' in book.read("xl/workbook.xml").decode()
    assert [sheet.count("<row ") for sheet in sheets[:2]] == [41, 9]
    assert "=1+1" in sheets[2] and "<f>" not in sheets[2]


def test_bad_requests_write_nothing(data, tmp_path):
    (kept := tmp_path / "mine.xlsx").write_text("mine")
    with pytest.raises(BadInput, match=r"(?s)no view price \(did you mean prices\?\).*--replace"):
        export(kept, data, views=["price"])
    with pytest.raises(BadInput, match=r"\.duckdb, \.parquet"):
        export(tmp_path / "out.txt", data)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
