"""Checks and runs an uploaded workbook beside a data directory, and then moves the result in.

The console's Build page works this way so that the market which it is serving stays whole until a
new one is ready: a run that fails or is cancelled replaces nothing. The checking and the running
are those of `swem check`, `swem simulate` and `swem open`. An upload is only ever bytes in memory,
so nothing in it can name a file on the server.
"""

import shutil
import sqlite3
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path, PurePosixPath
from typing import Any

import msgspec

from openswem.faults import BadInput
from openswem.market.events.standing import NetworkDefined
from openswem.streams.journal.journal_reader import Journal, has_market, read_journal
from swem.operating import Progress
from swem.operating.warehouse import sql
from swem.readers.cell_references import CellMessage, locate_messages
from swem.readers.files import Upload
from swem.readers.tables import ReadOptions, Sheet, open_sheets
from swem.simulating.checking import CheckedMarket, check_market, load_market
from swem.simulating.results.stored_run import is_as_simulated
from swem.simulating.running.data_directory import (
    EARLIER,
    MARKER,
    REPORT,
    SCENARIOS,
    Marker,
    claim_directory,
    prepare_directory,
    read_marker,
)
from swem.simulating.running.opening import open_folder
from swem.simulating.scenarios.scenario_files import BASE
from swem.simulating.simulation import run_simulation

MAX_RUNS = 200
MAX_TOTAL_PERIODS = 200_000  # a year, with ten scenarios
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
# A change is kept as JSON, since decoding would lose which keys the user wrote.
ChangeJson = dict[str, Any]
_JOURNAL = "journal.sqlite"
_ADDED = "the added scenarios"
_NOT_MOVED = (MARKER, EARLIER, "clock.lock")
_MOVING_IN = Marker("a staged market is being moved in")


@dataclass(frozen=True)
class MarketUpload:
    """A workbook, the scenarios that were added to it, and how to read its tables."""

    workbook: Upload
    scenarios: Mapping[str, Sequence[ChangeJson]]
    options: ReadOptions

    def tables(self) -> dict[str, Upload]:
        """Return the files under fixed names, so that a workbook is not read as a table by its
        name.
        """
        tables = {"workbook.xlsx": self.workbook}
        if self.scenarios:
            tables["scenarios.json"] = Upload(_ADDED, msgspec.json.encode(self.scenarios))
        return tables

    def load(self, only: Sequence[str] = ()) -> CheckedMarket:
        """Read and check the market. Raises BadInput if it has errors or is too large to run."""
        checked = load_market(self.tables(), self.options, only=only)
        runs, periods = max(len(checked.variants), 1), len(checked.market.demand)
        if runs > MAX_RUNS or runs * periods > MAX_TOTAL_PERIODS:
            raise BadInput(
                f"the base case, scenarios and Monte Carlo samples make {runs:,} runs of"
                f" {periods:,} periods. The limits here are {MAX_RUNS:,} runs and"
                f" {MAX_TOTAL_PERIODS:,} periods in all; swem simulate can run more"
            )
        return replace(checked, name=self.workbook.name)


class WorkbookContents(msgspec.Struct, frozen=True):
    """The size of a workbook's market, and the names that a scenario can refer to."""

    first_day: date
    last_day: date
    periods: int
    runs: int
    scenarios: list[str]
    facilities: list[str]
    owners: list[str]
    fuels: list[str]
    nodes: list[str]
    lines: list[str]


class WorkbookCheck(msgspec.Struct, frozen=True):
    """What checking a workbook found. `contents` is null if there are errors."""

    errors: list[CellMessage]
    warnings: list[CellMessage]
    notes: list[str]
    contents: WorkbookContents | None


def require_workbook_name(name: str) -> None:
    """Raise BadInput unless the file is named as a workbook is."""
    if PurePosixPath(name).suffix.lower() not in WORKBOOK_SUFFIXES:
        raise BadInput(
            f"{name} is not a workbook: save the market as one .xlsx file, with a sheet for each"
            " table"
        )


def check_upload(upload: MarketUpload) -> WorkbookCheck:
    """Check an upload as `swem check` does, and give each error's sheet and cell."""
    name, contents = upload.workbook.name, None
    try:
        checked = upload.load()
        findings, contents = checked.findings, _contents(checked)
    except BadInput as error:
        findings = check_market(upload.tables(), upload.options)  # This finds the warnings too.
        findings.faults = list(error.faults)
    sheets: list[Sheet] = []
    try:
        if findings.faults or findings.warnings:
            sheets = open_sheets(upload.workbook, upload.options)
    except BadInput as error:  # The errors about missing tables follow from this one.
        findings.faults = list(error.faults)
    errors = (each.replace("the market: has", "the workbook has", 1) for each in findings.faults)
    return WorkbookCheck(
        locate_messages(errors, name, sheets),
        locate_messages(findings.warnings, name, sheets),
        [each.removeprefix(f"{name}: ") for each in (*findings.understood, *findings.notes)],
        contents,
    )


def _contents(checked: CheckedMarket) -> WorkbookContents:
    market = checked.market
    network = market.in_force(NetworkDefined, market.days[0])
    scenarios = dict.fromkeys(each.scenario for each in checked.variants if each.scenario != BASE)
    with_costs = (market.owner(each.facility, market.days[0]) for each in market.costs)
    return WorkbookContents(
        first_day=market.days[0],
        last_day=market.days[-1],
        periods=len(market.demand),
        runs=max(len(checked.variants), 1),
        scenarios=list(scenarios),
        facilities=sorted(market.facility_names),
        owners=sorted(set(filter(None, with_costs))),
        fuels=sorted({each.fuel for each in market.costs if each.fuel}),
        nodes=list(network.nodes) if network else [],
        lines=network.line_ids if network else [],
    )


def stage_simulation(
    upload: MarketUpload, staged: Path, reuse: Path | None, progress: Progress | None = None
) -> None:
    """Simulate an upload in `staged`, and write its report. A run that was cut short resumes.

    `reuse` is a data directory that holds an earlier run of the same workbook. Its results are
    copied, so that only the scenarios which have changed are run.
    """
    checked = upload.load()
    if reuse and not staged.exists():
        _copy_simulation(reuse, staged)
    done = run_simulation(checked, staged, progress=progress)
    done.report().write_html(staged / REPORT)


def stage_game(upload: MarketUpload, staged: Path) -> None:
    """Open an upload's base case in `staged`, and trade nothing yet."""
    checked = upload.load([BASE])
    shutil.rmtree(staged, ignore_errors=True)
    open_folder(checked, staged, None, today=False)


def _copy_simulation(data: Path, staged: Path) -> None:
    """Copy a simulation unless it has changed since its run. A copy appears whole or not at all."""
    draft = staged.with_name(f"{staged.name}.copy")
    shutil.rmtree(draft, ignore_errors=True)
    if not is_as_simulated(data):
        return
    with suppress(OSError, sqlite3.Error):  # The run then starts from the beginning.
        draft.mkdir()
        with (
            closing(sqlite3.connect(data / _JOURNAL)) as journal,
            closing(sqlite3.connect(draft / _JOURNAL)) as copy,
        ):
            journal.backup(copy)
        shutil.copymode(data / _JOURNAL, draft / _JOURNAL)
        for name in filter(lambda name: (data / name).is_dir(), ("warehouse", SCENARIOS)):
            shutil.copytree(data / name, draft / name)
        shutil.copy(data / MARKER, draft / MARKER)
        draft.rename(staged)


def why_not_replaceable(data: Path, journal: Journal | None = None) -> str | None:
    """Return why a directory's market must not be replaced, or None if it may be.

    `journal` is that market's journal, if the caller has it open.
    """
    if not has_market(data):
        return None
    with ExitStack() as stack:
        journal = journal or stack.enter_context(read_journal(data))
        with journal.current() as state:
            is_live = state.wall_clock
        if is_live:
            return "it is live"
        if journal.kafka:
            return "it is on Kafka"
        if journal.position and read_marker(data) is None:
            return "it was not simulated or opened from a market's tables"
    return None


def install_staged(staged: Path, data: Path, on_cleared: Callable[[], None]) -> None:
    """Move a staged market into a data directory, whose own market goes to `earlier/`.

    `on_cleared` is called once the old market has gone, and before the new one arrives.
    If this is interrupted, calling it again finishes the move, since the marker moves last.
    """
    if not (staged / MARKER).exists():
        return
    with claim_directory(data):
        if read_marker(data) != _MOVING_IN:
            if reason := why_not_replaceable(data):
                raise BadInput(f"the market that is here cannot be replaced, as {reason}")
            prepare_directory(data, _MOVING_IN)
        on_cleared()
        if has_market(staged) and has_market(data):  # An empty journal is not moved aside.
            for path in data.glob(f"{_JOURNAL}*"):
                path.unlink()
        # SQLite's write-ahead log moves before its database.
        for path in sorted(staged.iterdir(), reverse=True):
            if path.name not in _NOT_MOVED:
                if (data / path.name).is_dir():
                    shutil.rmtree(data / path.name)
                path.replace(data / path.name)
        (staged / MARKER).replace(data / MARKER)
    for each in (data, *data.glob(f"{SCENARIOS}/*")):
        if (each / "warehouse.duckdb").exists():
            sql("SELECT 1", each)  # A query points that file's views at their new place.
