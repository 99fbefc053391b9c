"""Runs read-only SQL over the warehouse's Parquet files.

Each query gets its own in-memory DuckDB database, with only the views that it needs, so it never
blocks a writer. If a writer replaces a file during the query, the query runs again on private links
to the files. A statement that would change anything is refused before it runs.
"""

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

_QUERY_STARTS = {"pivot", "unpivot", "select", "from", "with"}
_EFFECTS = re.compile(
    r"(en|dis)able_\w+|(force_)?checkpoint|\w+_external_resource\w*|\w+_grammar_extension"
    r"|json_execute_serialized_sql"
)
# The word `query` may be followed by a quoted statement, or by the columns of an alias.
_QUERY_TAKES = re.compile(rb"\(\s*(?:'((?:[^']|'')*)'|[\w\s,]+)\s*\)")
_WORD = re.compile(rb'"?(\w+|.)', re.DOTALL)

T = TypeVar("T")
Connection = duckdb.DuckDBPyConnection
ALL_DAYS: DaySpan = date.min, date.max
MAX_TRIES = 5
_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    # This cache identifies a file by name and time, which a quick replacement can leave unchanged.
    "enable_external_file_cache": False,
    "python_enable_replacements": False,  # otherwise Python variables could be queried as tables
    # By default a large query spills to the current folder, which may be read-only or shared.
    "temp_directory": str(Path(gettempdir()) / f"swem-{uuid4().hex}"),
}
# These views group and sort a row for each facility and period. Over a long span, a query that uses
# one is first tried with a bound on memory, so that DuckDB spills to disk instead of using
# gigabytes.
_LARGE_VIEWS = frozenset({"earnings"})
_MEMORY_BOUND: dict[str, Any] = {"memory_limit": "500MB", "threads": 2}
_BOUNDED_FROM_FILES = 60  # a table has one file for each day
_SPILL_PREFIX = "swem-spill-"
_CATALOGUE = re.compile(r"show|information_schema|duckdb_\w+|sqlite_\w+|pg_\w+|pragma\w*")
_FAILURES = duckdb.Error, pl.exceptions.ComputeError


def query(
    data: Path, text: str, parameters: Sequence[object] = (), days: DaySpan = ALL_DAYS
) -> pl.DataFrame:
    """Run one read-only statement, and return its result as a frame.

    Each `?` in the text takes the next of `parameters`. The query sees only the rows filed under
    `days`, so that a query about one day does not slow down as the market ages.
    """

    def as_frame(answer: duckdb.DuckDBPyRelation) -> pl.DataFrame:
        if len(set(answer.columns)) < len(answer.columns):
            answer = answer.project("*")  # this renames a repeated column, as in `line_1`
        return pl.DataFrame(answer)

    return _run(data, text, parameters, days, as_frame)


def query_rows(
    data: Path, text: str, parameters: Sequence[object] = (), days: DaySpan = ALL_DAYS
) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Run a query like `query`, but return column names and rows, which suit any DuckDB type."""
    return _run(data, text, parameters, days, lambda answer: (answer.columns, answer.fetchall()))


@cache
def view_definitions() -> dict[str, str]:
    """Return the query of each view in views.sql, by name."""
    text = files(__package__).joinpath("views.sql").read_text()
    return dict(re.findall(r"CREATE VIEW (\w+) AS\s(.*?);", text, re.DOTALL))


def view_names(data: Path) -> list[str]:
    return [*view_definitions(), *emc_views(data)]


def with_views(data: Path, text: str, days: DaySpan, use: Callable[[Connection], T]) -> T:
    """Call `use` with a connection that has the views that `text` names, and return its result.

    `use` is called again if a writer replaced one of its files, or if it could not keep within the
    memory bound of a large view, so it must be safe to repeat.
    """
    try:
        return _with_stable_files(data, text, days, use, may_bound=True)
    except _OverMemoryBound:
        return _with_stable_files(data, text, days, use, may_bound=False)


class _OverMemoryBound(Exception):
    """A query could neither fit within the memory bound, nor spill the rest to disk."""


def _with_stable_files(
    data: Path, text: str, days: DaySpan, use: Callable[[Connection], T], *, may_bound: bool
) -> T:
    """Call `use`, and retry up to `MAX_TRIES` times in all if a file changes while it runs.

    DuckDB opens a file several times in one query, so it could read parts of two versions.
    """
    store = Store(data)
    words = set(re.findall(r"\w+", text.lower()))
    lists_catalogue = any(_CATALOGUE.fullmatch(word) for word in words)
    for attempt in range(1, MAX_TRIES + 1):
        views = _needed_views(data, words, everything=lists_catalogue)
        used = " ".join([text.lower(), *views.values()])
        read = find_table_files(store, set(re.findall(r"(?:stored|latest)\.\w+", used)), days)
        is_bounded = (
            may_bound
            and not _LARGE_VIEWS.isdisjoint(views)
            and any(len(each.paths) > _BOUNDED_FROM_FILES for each in read.values())
        )
        with ExitStack() as stack:
            folder = store.data
            if attempt > 1:
                folder = Path(stack.enter_context(TemporaryDirectory()))
                with suppress(FileNotFoundError):  # a draft was just removed; the query will retry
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
                if is_bounded and _is_out_of_memory(error):
                    raise _OverMemoryBound from error
                in_files = any(str(each) in str(error) for each in (store.data, folder))
                if not in_files and file_stamps(read.values()) == before:
                    raise _as_bad_input(data, error, lists_catalogue) from None
                if attempt == MAX_TRIES:
                    raise store.damaged(store.root, error) from None
            else:
                if file_stamps(read.values()) == before:
                    return answer
    raise CannotProceed(f"{store.root} kept changing while the query ran: try again")


def _is_out_of_memory(error: Exception) -> bool:
    """Return whether DuckDB ran out of memory, or could not write to its spill folder.

    This tests the message, because Polars wraps DuckDB's errors in a type of its own.
    """
    return "Out of Memory Error" in str(error) or _SPILL_PREFIX in str(error)


def _run(
    data: Path, text: str, parameters: Sequence[object], days: DaySpan, fetch: Callable[[Any], T]
) -> T:
    def answer(connection: Connection) -> T:
        check_reads_only(connection, text)
        return fetch(connection.sql(text, params=list(parameters) or None))

    return with_views(data, text, days, partial(_interruptible, answer))


def _interruptible(use: Callable[[Connection], T], connection: Connection) -> T:
    """Call `use` in another thread, so that this thread can interrupt DuckDB on Ctrl-C.

    DuckDB can otherwise keep running indefinitely.
    """
    outcome = run_in_background(partial(use, connection))
    try:
        return outcome.result()
    finally:
        while not outcome.done():
            connection.interrupt()
            wait([outcome], 0.1)


@cache
def _engine(_process: int) -> Connection:
    """Return this process's DuckDB instance. Starting one costs more than most queries do."""
    return duckdb.connect(config=_SETTINGS)


def cursor() -> Connection:
    """Return a new connection to this process's DuckDB instance. Close it after use."""
    return _engine(os.getpid()).cursor()


@contextmanager
def _database(alone: bool, is_bounded: bool) -> Iterator[Connection]:
    """Yield a connection to a new, empty database.

    With `alone`, it is in a DuckDB instance of its own, so that listing the catalogue shows no
    other query's views. A memory bound applies to a whole instance, so it needs its own too.
    """
    name = f"query_{uuid4().hex}"
    alone, settings = alone or is_bounded, _SETTINGS
    if is_bounded:
        spill = Path(gettempdir(), f"{_SPILL_PREFIX}{name}")
        settings = settings | _MEMORY_BOUND | {"temp_directory": str(spill)}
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
    """Return the views that a query with these words can reach.

    The others are not created, because creating a view reads its files.
    """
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


class TableFiles(NamedTuple):
    """The Parquet files from which a query reads one table."""

    table: Table
    paths: list[Path]

    def select(self) -> str:
        """Return the SQL that reads these files."""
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
        """Link the files into `folder`, where no writer will replace them, and return the links."""
        (folder := folder / self.table.name).mkdir(exist_ok=True)
        for path in self.paths:
            if not (folder / path.name).exists():
                try:
                    os.link(path, folder / path.name)
                except OSError:  # another file system, or one without links
                    shutil.copyfile(path, folder / path.name)
        return TableFiles(self.table, [folder / path.name for path in self.paths])


def find_table_files(store: Store, names: set[str], days: DaySpan) -> dict[str, TableFiles]:
    """Return the files behind each of the named tables.

    `stored.TABLE` is the whole of a table, and `latest.TABLE` is each day's latest version of it.
    """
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
    """Return values that change when any of the files is replaced or removed."""
    return [_stamp(path) for source in read for path in source.paths]


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mtime_ns


def check_reads_only(connection: duckdb.DuckDBPyConnection, text: str) -> None:
    """Raise BadInput unless `text` is one statement that changes nothing, even in a nested part."""
    kinds = [statement.type.name for statement in connection.extract_statements(text)]
    if len(kinds) != 1:
        raise BadInput(f"give exactly one SQL statement, got {len(kinds)}")
    words = _tokenize(text)
    first = next((word for _, word in words if word != "("), "")
    if first == "explain":  # EXPLAIN ANALYZE runs the statement that it explains
        check_reads_only(connection, text.encode()[_explained_from(words) :].decode())
        return
    # DuckDB parses a PIVOT as several statements, because it first creates its column headings.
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
    """Return each token's byte offset and first word, in lower case, leaving out comments."""
    encoded = text.encode()
    return [
        (start, match[1].decode(errors="replace").lower())
        for start, kind in duckdb.tokenize(text)
        if kind.name != "comment" and (match := _WORD.match(encoded, start))
    ]


def _explained_from(words: list[tuple[int, str]]) -> int:
    """Return the byte offset at which the statement inside an EXPLAIN starts."""
    rest = [word for _, word in words]
    place = 2 if rest[1] in ("analyze", "analyse") else 1
    if rest[place] == "(" and rest[place + 1] in ("analyze", "analyse", "format"):
        place = rest.index(")") + 1
    return words[place][0]


def _refusal(what: str) -> BadInput:
    return BadInput(f"the warehouse is read-only, so {what} is not allowed")
