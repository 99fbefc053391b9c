"""The audit of a whole data directory."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from os import PathLike
from pathlib import Path
from threading import Thread

from openswem.faults import CannotProceed
from openswem.streams.audit import Audit, audit_journal
from openswem.streams.drivers import read_latest
from openswem.warehouse.verification import differences, not_settled_again


def audit(
    data: str | PathLike[str] = "swem-data",
    *,
    includes: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Audit:
    """Rebuilds all state from the journal, clears every period again and compares everything.

    `includes` is the hash that an earlier audit gave. The journal must still hold that entry,
    which shows that nobody has since rewritten its history, hashes and all.
    """
    try:
        journal = read_latest(Path(data))
    except CannotProceed as error:
        return Audit(faults=[str(error)])
    with journal:
        warehouse = _meanwhile(partial(differences, Path(data), journal))
        found = audit_journal(journal, progress)
        if includes and not journal.database.value(
            "SELECT 1 FROM entries WHERE hash = ?", includes
        ):
            found.faults.append(f"no entry has the hash {includes}")
        wait([warehouse])
        if found.passed:
            found.faults += warehouse.result()
        if found.passed:
            found.notes += not_settled_again(Path(data), journal)
    return found


def _meanwhile(work: Callable[[], list[str]]) -> Future[list[str]]:
    """On a thread that Ctrl-C need not wait for, while the solvers' processes clear."""
    outcome: Future[list[str]] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=run, daemon=True).start()
    return outcome
