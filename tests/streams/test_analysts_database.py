"""DATA/warehouse.duckdb, opened with plain DuckDB."""

import shutil
import subprocess
import sys

import duckdb
import pytest

import swem
from openswem.market import compose
from openswem.warehouse.sql import view_names
from swem.operating.warehouse import sql_rows
from tests.market.tiny import DAY, at, opening
from tests.warehouse.books import BALANCED, business_day, end_of, meters


def opened(data):
    return duckdb.connect(data / "warehouse.duckdb", read_only=True)


def send(data, *events):
    with swem.Client(data, create=True) as client:
        assert all(receipt.accepted for receipt in client.send(events))
    swem.settle_due(data)


def test_every_view_gives_what_swem_sql_gives(demo_data, tmp_path):
    data = shutil.copytree(demo_data, tmp_path / "it's [a] copy")
    names = view_names(data)
    swem.sql("SELECT 1", data)
    with opened(data) as database:
        for name in names:
            query = f"FROM {name} ORDER BY ALL"
            assert database.sql(query).fetchall() == sql_rows(query, data)[1], name
        listed = "SELECT DISTINCT table_name FROM information_schema.columns WHERE table_schema = ?"
        assert {name for (name,) in database.execute(listed, ["main"]).fetchall()} == set(names)


def test_one_connection_sees_each_new_period_and_statement_and_blocks_no_writer(tmp_path):
    total = "SELECT any_value(version), sum(amount) FROM settlement_lines WHERE account = 'FERN'"
    send(tmp_path, *opening())
    with opened(tmp_path) as database:
        assert database.sql("FROM prices").fetchall() == []
        until = f"{at(2).start:%Y-%m-%d %H:%M}"
        command = ["run", "--data", tmp_path, "--speed", "inf", "--from", until, "--until", until]
        subprocess.run([sys.executable, "-m", "swem", *command], check=True, capture_output=True)
        assert database.sql("SELECT period, usep FROM prices").fetchall() == [(1, 50), (2, 50)]
        send(tmp_path, compose.tick(end_of(DAY)), compose.event(meters(**BALANCED)))
        assert database.sql(total).fetchall() == [(0, -65 * 50 * 48)]  # the draft
        send(tmp_path, compose.tick(business_day(7)), compose.tick(business_day(12)))
        assert database.sql(total).fetchall() == [(2, -65 * 50 * 48)]  # the final, alone


@pytest.mark.parametrize("how", [shutil.move, shutil.copytree])
def test_a_moved_or_copied_directory_never_shows_anothers_rows(tmp_path, how):
    send(old := tmp_path / "old", *opening(), compose.tick(at(1).start))
    how(old, new := tmp_path / "new")
    send(old, *opening(), compose.tick(at(3).start))
    with opened(new) as database:
        with pytest.raises(duckdb.Error, match="Run swem sql on its new directory"):
            database.sql("FROM prices").fetchall()
        database.execute(f"SET VARIABLE swem_data = '{new}'")
        assert len(database.sql("FROM prices").fetchall()) == 1
    swem.sql("SELECT 1", new)
    with opened(new) as database:
        assert len(database.sql("FROM prices").fetchall()) == 1


def test_it_comes_back_with_a_deleted_warehouse_and_needs_no_cache(tmp_path, monkeypatch):
    send(data := tmp_path / "data", *opening(), compose.tick(at(1).start))
    shutil.rmtree(data / "warehouse")
    (tmp_path / "file").touch()
    monkeypatch.setenv("SWEM_CACHE", str(tmp_path / "file" / "cache"))
    swem.settle_due(data)
    with opened(data) as database:
        assert database.sql("SELECT usep FROM prices").fetchall() == [(50,)]
        assert database.sql("FROM settlement_lines").fetchall() == []
