"""The audit of a whole data directory."""

from concurrent.futures import wait
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from openswem.faults import CannotProceed
from openswem.streams.audit import Audit, audit_journal
from openswem.streams.drivers import read_latest
from openswem.streams.journal import Journal, read_journal
from openswem.threads import in_background
from openswem.warehouse.verification import differences, not_settled_again
from swem.operating import Folder, Progress


def audit(
    data: Folder = "swem-data",
    *,
    includes: str | None = None,
    kafka: str | None = None,
    progress: Progress | None = None,
) -> Audit:
    """Rebuilds all state from the journal, clears every period again and compares everything.

    `includes` is the hash that an earlier audit gave. The journal must still hold that entry,
    which shows that nobody has since rewritten its history, hashes and all. With `kafka`, the
    clearing workers on that cluster do the solving.
    """
    with ExitStack() as stack:
        try:
            journal = _latest(Path(data), stack)
        except CannotProceed as error:
            return Audit(faults=[str(error)])
        pool = None
        if kafka:
            from openswem.streams.kafka.clients.pool import open_pool

            pool = stack.enter_context(open_pool(Path(data), kafka))
        warehouse = in_background(partial(differences, Path(data), journal))  # as solvers clear
        found = audit_journal(journal, progress, pool=pool)
        if journal.kafka and found.passed:
            _compare_topics(journal, found)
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


def _latest(data: Path, stack: ExitStack) -> Journal:
    with read_journal(data) as journal:
        if journal.kafka:
            from openswem.streams.kafka.clients import enquiries  # its libraries are slow to import

            enquiries.start_local_broker(journal, stack)
    return stack.enter_context(read_latest(data))


def _compare_topics(journal: Journal, found: Audit) -> None:
    from openswem.streams.kafka.clients.enquiries import topic_faults

    faults = topic_faults(journal)
    found.faults += faults or ()
    found.topics_compared = faults is not None
    if faults is None:
        found.notes.append(
            f"No broker answers at {journal.kafka}, so only the directory's copy was audited, "
            "and not the topics."
        )
