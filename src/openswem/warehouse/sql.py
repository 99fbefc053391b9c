"""The Parquet files behind a query, and holding them still while it runs."""

import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from functools import cache, partial
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

import duckdb
import polars as pl

from openswem.faults import BadInput, CannotProceed
from openswem.market.periods import DaySpan
from openswem.threads import run_in_background
from openswem.warehouse import tables
from openswem.warehouse.emc_store import emc_views
from openswem.warehouse.sql_text import no_rows, path_list, sql_type
from openswem.warehouse.store import Store
from openswem.warehouse.tables import Table


class TableFiles(NamedTuple):
    table: Table
    paths: list[Path]

    def select(self) -> str:
        table = self.table
        columns = dict(table.schema) | ({"version": pl.Int32()} if table.versioned else {})
        if not self.paths:
            return no_rows(columns)
        options = "hive_partitioning = false"
        if table.added:  # unlike union_by_name, this does not open every file an extra time
            fields = (
                f"'{name}': {{name: '{name}', type: '{sql_type(kind)}', default_value: NULL}}"
                for name, kind in table.schema.items()
            )
            options += f", schema = MAP {{{', '.join(fields)}}}"
        version = r", regexp_extract(filename, '(\d+)\.parquet$', 1)::INTEGER AS version"
        source = f"read_parquet({path_list(self.paths)}, {options})"
        return f"SELECT *{version if table.versioned else ''} FROM {source}"

    def pinned(self, folder: Path) -> "TableFiles":
        """The same files under other names, which no writer replaces."""
        (folder := folder / self.table.name).mkdir(exist_ok=True)
        for path in self.paths:
            if not (folder / path.name).exists():
                try:
                    os.link(path, folder / path.name)
                except OSError:  # another file system, or one without links
                    shutil.copyfile(path, folder / path.name)
        return TableFiles(self.table, [folder / path.name for path in self.paths])


def find_table_files(store: Store, names: set[str], days: DaySpan) -> dict[str, TableFiles]:
    """`stored.TABLE` is all of a table, and `latest.TABLE` each day's latest version of it."""
    found = {}
    # A statement's own row is written last, so every file of its version is there.
    has_versions = any(name.startswith("latest.") for name in names)
    statements = store.files(tables.STATEMENTS, *days) if has_versions else []
    latest = {path.name[:10]: path.name for path in statements}.values()
    for table in tables.ALL:
        if f"stored.{table.name}" in names:
            found[f"stored.{table.name}"] = TableFiles(table, store.files(table, *days))
        if f"latest.{table.name}" in names:
            paths = [store.root / table.name / name for name in latest]
            found[f"latest.{table.name}"] = TableFiles(table, paths)
    return found


def file_stamps(read: Iterable[TableFiles]) -> list[tuple[int, int] | None]:
    """They differ once any of the files has been replaced or removed."""
    return [_stamp(path) for source in read for path in source.paths]


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mtime_ns


# MERGED: Refuses SQL that would change anything, wherever in the statement the change hides.


_QUERY_STARTS = {"pivot", "unpivot", "select", "from", "with"}
_EFFECTS = re.compile(
    r"(en|dis)able_\w+|(force_)?checkpoint|\w+_external_resource\w*|\w+_grammar_extension"
    r"|json_execute_serialized_sql"
)
# What may follow the word `query`: a statement in quotes, or the columns of an alias.
_QUERY_TAKES = re.compile(rb"\(\s*(?:'((?:[^']|'')*)'|[\w\s,]+)\s*\)")
_WORD = re.compile(rb'"?(\w+|.)', re.DOTALL)


def check_reads_only(connection: duckdb.DuckDBPyConnection, text: str) -> None:
    kinds = [statement.type.name for statement in connection.extract_statements(text)]
    if len(kinds) != 1:
        raise BadInput(f"give one SQL statement, not {len(kinds)}")
    words = _tokenize(text)
    first = next((word for _, word in words if word != "("), "")
    if first == "explain":  # with ANALYZE, it runs its statement
        check_reads_only(connection, text.encode()[_explained_from(words) :].decode())
        return
    # A PIVOT counts as several statements, as it first creates its headings.
    if kinds[0] != "SELECT" and not (kinds[0] == "MULTI" and first in _QUERY_STARTS):
        raise _refusal(kinds[0])
    for (_, word), (start, following) in pairwise(words):
        if following == "(" and _EFFECTS.fullmatch(word):
            raise _refusal(word)
        if following == "(" and word == "query":
            if not (given := _QUERY_TAKES.match(text.encode(), start)):
                raise _refusal("query() of anything but plain text")
            if given[1]:
                check_reads_only(connection, given[1].decode().replace("''", "'"))
    spaced = " ".join(word for _, word in words)
    if re.search(r"\b(as|materialized)( \()+ copy |\) copy (\(|\w+ (to|from)) ", spaced):
        raise _refusal("COPY")


def _tokenize(text: str) -> list[tuple[int, str]]:
    """The start of each token, and its offset in bytes. Comments are left out."""
    encoded = text.encode()
    return [
        (start, match[1].decode(errors="replace").lower())
        for start, kind in duckdb.tokenize(text)
        if kind.name != "comment" and (match := _WORD.match(encoded, start))
    ]


def _explained_from(words: list[tuple[int, str]]) -> int:
    rest = [word for _, word in words]
    place = 2 if rest[1] in ("analyze", "analyse") else 1
    if rest[place] == "(" and rest[place + 1] in ("analyze", "analyse", "format"):
        place = rest.index(")") + 1
    return words[place][0]


def _refusal(what: str) -> BadInput:
    return BadInput(f"the warehouse is read-only, so {what} is not allowed")


# MERGED: SQL over the warehouse. Each query gets a database of its own in memory, and blocks no
# writer.


T = TypeVar("T")
Connection = duckdb.DuckDBPyConnection
ALL_DAYS: DaySpan = date.min, date.max
MAX_TRIES = 5
_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    # That cache knows a file by its name and time, which a quick replacement can leave the same.
    "enable_external_file_cache": False,
    "python_enable_replacements": False,  # else our own variables would pass for tables
    # A large query spills to `.tmp` in the current folder, which may be read-only or shared.
    "temp_directory": str(Path(gettempdir()) / f"swem-{uuid4().hex}"),
}
# `earnings` groups and sorts a row for each facility and period. Over many days it is first tried
# within this much memory, and DuckDB then spills to disk instead of taking gigabytes.
_BOUNDED: dict[str, Any] = {"memory_limit": "500MB", "threads": 2}
_BOUNDED_FROM_DAYS = 60
_CATALOGUE = re.compile(r"show|information_schema|duckdb_\w+|sqlite_\w+|pg_\w+|pragma\w*")
_FAILURES = duckdb.Error, pl.exceptions.ComputeError


def query(
    data: Path, text: str, parameters: Sequence[object] = (), days: DaySpan = ALL_DAYS
) -> pl.DataFrame:
    """One read-only statement. `?` in the text stands for each of `parameters` in turn.

    It sees only the rows filed under `days`, so that a day's query does not slow as years pass.
    """

    def as_frame(answer: duckdb.DuckDBPyRelation) -> pl.DataFrame:
        if len(set(answer.columns)) < len(answer.columns):
            answer = answer.project("*")  # which numbers a repeated name, as in `line_1`
        return pl.DataFrame(answer)

    return _run(data, text, parameters, days, as_frame)


def query_rows(
    data: Path, text: str, parameters: Sequence[object] = (), days: DaySpan = ALL_DAYS
) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The same as column names and Python values, for any type that DuckDB has."""
    return _run(data, text, parameters, days, lambda answer: (answer.columns, answer.fetchall()))


@cache
def view_definitions() -> dict[str, str]:
    text = files(__package__).joinpath("views.sql").read_text()
    return dict(re.findall(r"CREATE VIEW (\w+) AS\s(.*?);", text, re.DOTALL))


def view_names(data: Path) -> list[str]:
    return [*view_definitions(), *emc_views(data)]


def with_views(data: Path, text: str, days: DaySpan, use: Callable[[Connection], T]) -> T:
    """Calls `use` with the views that `text` names, again if a writer moved a file beneath it.

    DuckDB opens a file several times in one query, so a replacement can give it halves of two.
    """
    store = Store(data)
    words = set(re.findall(r"\w+", text.lower()))
    lists_catalogue = any(_CATALOGUE.fullmatch(word) for word in words)
    is_bounded = True
    for tried in range(1, MAX_TRIES + 1):
        views = _needed_views(data, words, everything=lists_catalogue)
        used = " ".join([text.lower(), *views.values()])
        read = find_table_files(store, set(re.findall(r"(?:stored|latest)\.\w+", used)), days)
        is_bounded &= (
            "earnings" in views and len(read["stored.dispatch"].paths) > _BOUNDED_FROM_DAYS
        )
        with ExitStack() as stack:
            folder = store.data
            if tried > 1:
                folder = Path(stack.enter_context(TemporaryDirectory()))
                with suppress(FileNotFoundError):  # a draft has just gone, and the query will fail
                    read = {name: source.pinned(folder) for name, source in read.items()}
            before = file_stamps(read.values())
            try:
                connection = stack.enter_context(_database(lists_catalogue, is_bounded))
                definitions = {name: source.select() for name, source in read.items()} | views
                for name, definition in definitions.items():
                    connection.execute(f"CREATE VIEW {name} AS {definition}")
                answer = use(connection)
            except RuntimeError as error:
                if str(error) == "Query interrupted":  # how DuckDB passes on a Ctrl-C
                    raise KeyboardInterrupt from None
                raise
            except _FAILURES as error:
                if is_bounded:  # most likely the query needs more memory than that
                    is_bounded = False
                    continue
                in_files = any(str(each) in str(error) for each in (store.data, folder))
                if not in_files and file_stamps(read.values()) == before:
                    raise _as_bad_input(data, error, lists_catalogue) from None
                if tried == MAX_TRIES:
                    raise store.damaged(store.root, error) from None
            else:
                if file_stamps(read.values()) == before:
                    return answer
    raise CannotProceed(f"{store.root} kept changing beneath the query: try again")


def _run(
    data: Path, text: str, parameters: Sequence[object], days: DaySpan, fetch: Callable[[Any], T]
) -> T:
    def answer(connection: Connection) -> T:
        check_reads_only(connection, text)
        return fetch(connection.sql(text, params=list(parameters) or None))

    return with_views(data, text, days, partial(_interruptible, answer))


def _interruptible(use: Callable[[Connection], T], connection: Connection) -> T:
    """DuckDB can run on for ever after a Ctrl-C, unless another thread interrupts it."""
    outcome = run_in_background(partial(use, connection))
    try:
        return outcome.result()
    finally:
        while not outcome.done():
            connection.interrupt()
            wait([outcome], 0.1)


@cache
def _engine(_process: int) -> Connection:
    """Starting DuckDB costs more than most queries, so a process does it once."""
    return duckdb.connect(config=_SETTINGS)


def cursor() -> Connection:
    """A connection of the caller's own to this process's DuckDB. Close it after use."""
    return _engine(os.getpid()).cursor()


@contextmanager
def _database(alone: bool, is_bounded: bool) -> Iterator[Connection]:
    """A query that lists the catalogue runs alone, so that it sees no other query's views."""
    name = f"query_{uuid4().hex}"
    alone, settings = alone or is_bounded, _SETTINGS
    if is_bounded:
        settings = settings | _BOUNDED | {"temp_directory": str(Path(gettempdir(), f"swem-{name}"))}
    with duckdb.connect(config=settings) if alone else cursor() as connection:
        try:
            if not alone:
                connection.execute(f"ATTACH ':memory:' AS {name}; USE {name}")
            connection.execute("CREATE SCHEMA stored; CREATE SCHEMA latest")
            yield connection
        finally:
            try:
                connection.execute(f"USE memory; DETACH DATABASE IF EXISTS {name}")
            except duckdb.Error:  # after a fatal error DuckDB refuses everything, until restarted
                _engine.cache_clear()


def _needed_views(data: Path, words: set[str], *, everything: bool) -> dict[str, str]:
    """Binding a view reads its files, so only those that the query can reach are made."""
    views: dict[str, str] = {}
    for name, definition in reversed(view_definitions().items()):
        if everything or name in words:
            views = {name: definition} | views
            words = words | set(re.findall(r"(?<![.\w])\w+", definition))
    if everything or any(word.startswith("emc_") for word in words):
        views |= emc_views(data)
    return views


def _as_bad_input(data: Path, error: Exception, lists_catalogue: bool) -> BadInput:
    if lists_catalogue or not isinstance(error, duckdb.CatalogException):
        return BadInput(str(error))
    views = ", ".join(sorted(view_names(data)))
    hint = f"\nThe views are: {views}" if "Table with name" in str(error) else ""
    return BadInput(str(error).splitlines()[0] + hint)
