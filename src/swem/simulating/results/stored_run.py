"""Stores what a finished simulation found, so that its report can be made again later.

Prices, schedules and money are in the warehouse. The market's name, the warnings about its folder
and the problems of its runs are not, so they are kept in a small file in the data directory.
"""

from pathlib import Path

import msgspec

from openswem.streams.journal.journal_reader import has_market, read_journal
from openswem.warehouse.store import write_atomically
from swem.operating.data_directory import read_caveat
from swem.simulating.results.comparison import load_comparison
from swem.simulating.results.frames import Simulation
from swem.simulating.running.data_directory import read_marker
from swem.simulating.running.problems import Problem

RUN_FILE = "run.json"


class _StoredRun(msgspec.Struct, frozen=True):
    fingerprint: str
    name: str
    problems: list[Problem]
    warnings: list[str]
    notes: list[str]
    has_strategic_scenario: bool


def save_simulation(done: Simulation) -> None:
    """Store the parts of a simulation that its warehouse does not hold."""
    stored = _StoredRun(*(getattr(done, name) for name in _StoredRun.__struct_fields__))
    write_atomically(done.data / RUN_FILE, msgspec.json.encode(stored))


def load_simulation(data: Path) -> Simulation | None:
    """Return the simulation in a data directory, or None if it holds no finished one."""
    try:
        stored = msgspec.json.decode((data / RUN_FILE).read_bytes(), type=_StoredRun)
    except (OSError, msgspec.DecodeError):
        return None
    marker = read_marker(data)
    if marker is None or marker.fingerprint != stored.fingerprint or marker.ended_at is None:
        return None
    found = msgspec.structs.asdict(stored)
    return Simulation(
        data=data, caveat=read_caveat(data), comparison=load_comparison(data), **found
    )


def is_as_simulated(data: Path) -> bool:
    """Return whether a data directory holds a finished simulation that was sent nothing since."""
    if (marker := read_marker(data)) is None or not has_market(data):
        return False
    with read_journal(data) as journal:
        return journal.position == marker.ended_at
