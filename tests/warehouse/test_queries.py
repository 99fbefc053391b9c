import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
from msgspec.structs import replace

from openswem.engine.result import LossCorrection
from openswem.faults import BadInput
from openswem.market.clearing import clear_request
from openswem.warehouse import emc_store, sql, tables
from openswem.warehouse.sql import ALL_DAYS, query, query_rows, with_views
from openswem.warehouse.store import Store, write_atomically
from tests.market.tiny import DAY, Bench, at
from tests.warehouse.books import Books


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    def halting_in_period_2(request):
        event = clear_request(request)
        if request.period.number != 2:
            return event
        halted = LossCorrection(outcome="halted", error_mw=19.5)
        result = replace(event.body.result, loss_correction=halted)
        return replace(event, body=replace(event.body, result=result))

    bench = Bench(solve=halting_in_period_2)
    bench.run_to(at(3))
    books = Books(bench, tmp_path_factory.mktemp("market"))
    books.update()
    return books


def test_a_halted_loss_correction_shows_beside_the_result(books):
    assert books.rows("SELECT period FROM prices WHERE loss_correction_halted") == [(2,)]
    assert books.rows("SELECT loss_error_mw FROM schedules") == [(None,), (19.5,), (None,)]
    assert books.rows("SELECT periods_with_loss_correction_halted FROM runs") == [(0,), (1,), (0,)]


@pytest.mark.parametrize(
    "text",
    [
        "EXPLAIN ANALYZE COPY prices TO 'FILE'",
        "/* é é é */ explain (analyze, format json) copy (SELECT 1) TO 'FILE'",
        "WITH a AS (COPY (SELECT 'é') TO 'FILE') SELECT 1",
        "EXPLAIN ANALYZE WITH a AS MATERIALIZED ( /**/ COPY prices TO 'FILE') SELECT 1",
        "FROM query('WITH a AS (COPY (SELECT 1) TO ''FILE'') SELECT 1')",
        "FROM enable_logging(storage = 'file', storage_path = 'FILE')",
        "FROM query('FROM enable_logging(storage = ''file'', storage_path = ''FILE'')')",
        "FROM query('FROM enable_' || 'logging(storage = ''file'', storage_path = ''FILE'')')",
    ],
)
def test_no_query_writes_a_file(books, tmp_path, text):
    with pytest.raises(BadInput, match="read-only"):
        query(books.data, text.replace("FILE", str(tmp_path / "out.csv")))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text",
    [
        "EXPLAIN ANALYZE SELECT count(*) AS copy FROM prices",
        "EXPLAIN (SELECT 'as (copy ' FROM prices)",
        "PIVOT dispatch ON facility USING sum(mw) GROUP BY period",
        "FROM query('SELECT ''copy'' FROM prices')",
        "WITH query(n) AS (SELECT 1) FROM query",
        "DESCRIBE prices",
        "SUMMARIZE prices",
    ],
)
def test_what_only_reads_is_allowed(books, text):
    assert query(books.data, text).height


def test_an_error_late_in_a_long_answer_is_not_taken_for_its_end(tmp_path):
    with pytest.raises(BadInput, match="late"):
        query(tmp_path, "SELECT if(i < 1500000, i, error('late')) FROM range(1500001) AS t(i)")


def test_our_own_variables_are_not_tables(tmp_path):
    with pytest.raises(BadInput, match="The views are"):
        query(tmp_path, "FROM text")


@pytest.mark.parametrize("ask", ["query", "query_rows"])
def test_ctrl_c_ends_a_query_that_would_never_end(tmp_path, ask):
    """In a process of its own, where the signal's handler is the one that Polars leaves."""
    program = f"""if True:
        import os, pathlib, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        from openswem.warehouse.sql import {ask} as ask
        ask(pathlib.Path(), "SELECT 1")
        threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
        try:
            ask(pathlib.Path(), "SELECT sum(hash(i)) FROM range({10**15}) AS t(i)")
        except KeyboardInterrupt:
            print(ask(pathlib.Path(), "SELECT 6 * 7"))
    """
    command = [sys.executable, "-c", program]
    assert b"42" in subprocess.check_output(command, cwd=tmp_path, timeout=60)


def test_a_query_outlasts_a_writer_that_replaces_its_file_every_time(books):
    store, tries = Store(books.data), []

    def disturbed(connection):
        tries.append(1)
        store.write(tables.PRICE_CAP, DAY, store.read(tables.PRICE_CAP, DAY))
        return connection.sql("SELECT count(*) FROM price_cap").fetchall()

    assert with_views(books.data, "price_cap", ALL_DAYS, disturbed) == [(3,)]
    assert len(tries) == 2


def test_queries_at_once_see_only_their_own_market(books, tmp_path):
    folders = [books.data, tmp_path] * 8
    with ThreadPoolExecutor(4) as pool:
        counts = pool.map(lambda data: query(data, "FROM price_cap").height, folders)
    assert list(counts) == [3, 0] * 8


def test_a_directory_whose_name_looks_like_a_pattern_shows_its_own_imports(tmp_path):
    for name, period in ("it's [a]", 1), ("it's a", 2):
        rows = pl.from_dicts([{"trading_date": DAY, "period": period}], emc_store.USEP.schema)
        emc_store.import_rows(tmp_path / name, emc_store.USEP, rows)
    assert query(tmp_path / "it's [a]", "SELECT period FROM emc_usep").rows() == [(1,)]


def test_a_file_is_synced_before_its_rename_and_its_new_folders_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "a" / "b", []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, path.exists())))
    write_atomically(path, b"x")
    assert synced[0] == (path.stat().st_ino, False)
    assert set(synced[1:]) == {(each.stat().st_ino, True) for each in (tmp_path, path.parent)}


@pytest.fixture
def bounded(monkeypatch):
    """Bounds a query on `earnings` to 20 MB however short the market is, and lists each attempt."""
    attempts, database = [], sql._database
    monkeypatch.setattr(sql, "_BOUNDED_FROM_FILES", 0)
    monkeypatch.setitem(sql._MEMORY_BOUND, "memory_limit", "20MB")
    monkeypatch.setattr(
        sql, "_database", lambda alone, bound: attempts.append(bound) or database(alone, bound)
    )
    return attempts


@pytest.mark.parametrize("ask", [query, query_rows])
def test_a_query_that_outgrows_the_memory_bound_runs_again_without_it(books, bounded, ask):
    too_large = "SELECT len(list(i)) AS n FROM range(4000000) AS t(i) /* earnings */"
    answer = ask(books.data, too_large)
    assert (answer.rows() if ask is query else answer[1]) == [(4_000_000,)]
    assert bounded == [True, False]


def test_any_other_error_under_the_memory_bound_is_not_tried_again(books, bounded):
    with pytest.raises(BadInput, match="no_such_column"):
        query(books.data, "SELECT no_such_column FROM profits")
    assert query(books.data, "FROM price_cap").height == 3
    assert bounded == [True, False]
