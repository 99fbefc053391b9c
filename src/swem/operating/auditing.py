"""`swem.audit`: verify a whole data directory.

This combines three checks: the journal's replay and re-clearing, the warehouse's comparison with a
rebuilt one, and, on Kafka, the output topics' comparison with the journal.
"""

import os
from concurrent.futures import wait
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from openswem.faults import BadInput, CannotProceed
from openswem.streams.audit.journal_audit import Audit, audit_journal
from openswem.streams.audit.reclearing import PulpSample
from openswem.streams.drivers import read_latest
from openswem.streams.journal.journal_reader import Journal, read_journal
from openswem.streams.solver_pool import resolve_solver
from openswem.threads import run_in_background
from openswem.warehouse.verification import describe_unverified, find_differences
from swem.operating import Folder, Progress


def audit(
    data: Folder = "swem-data",
    *,
    includes: str | None = None,
    kafka: str | None = None,
    progress: Progress | None = None,
    solver: str | None = None,
    pulp_periods: int = PulpSample().periods,
    pulp_seconds: float | None = None,
) -> Audit:
    """Rebuild a market from its journal, clear every period again, and compare all results.

    Parameters
    ----------
    data
        The market's data directory.
    includes
        The `head_hash` of an earlier audit. The journal must still hold that entry, which proves
        that nobody has since rewritten the history up to it.
    kafka
        A cluster, as `HOST:PORT` or `local`, whose clearing workers do the solving with their own
        solver.
    progress
        A function that is called with the number of entries done, and their total.
    solver
        `fast`, `pulp` or `pulp:NAME`, for every period. The default is the SWEM_SOLVER setting or,
        without that, the solver that the journal records for each period.
    pulp_periods
        The number of randomly chosen periods to clear through PuLP as well.
    pulp_seconds
        The time limit for those periods together, in seconds. The default is the
        SWEM_AUDIT_PULP_SECONDS setting, or 10.

    Returns
    -------
    Audit
        What was compared, and any errors. A failed audit is returned, not raised.

    Raises
    ------
    BadInput
        If the directory holds no market, an argument is invalid, or both `kafka` and `solver` are
        given.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> audit = swem.audit("small", pulp_periods=0)
    >>> audit.passed, audit.cleared_again
    (True, 3)
    """
    if kafka and solver:
        raise BadInput("give either kafka or solver: each clearing worker has a solver of its own")
    if solver is not None or os.environ.get("SWEM_SOLVER"):
        solver = resolve_solver(solver)
    sample = _sample(pulp_periods, pulp_seconds)
    with ExitStack() as stack:
        try:
            journal = _latest(Path(data), stack)
        except CannotProceed as error:
            return Audit(faults=[str(error)])
        pool = None
        if kafka:
            from openswem.streams.kafka.clients.study_pool import open_pool

            pool = stack.enter_context(open_pool(Path(data), kafka))
        warehouse = run_in_background(
            partial(find_differences, Path(data), journal)
        )  # The warehouse is compared while the solvers run.
        found = audit_journal(journal, progress, pool=pool, solver=solver, sample=sample)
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
            found.notes += describe_unverified(Path(data), journal)
    return found


def _sample(periods: int, seconds: float | None) -> PulpSample:
    if seconds is None:
        setting = os.environ.get("SWEM_AUDIT_PULP_SECONDS") or PulpSample().seconds
        try:
            seconds = float(setting)
        except ValueError:
            raise BadInput(f"SWEM_AUDIT_PULP_SECONDS must be a number, got {setting!r}") from None
    if not (periods >= 0 and seconds >= 0):
        raise BadInput(
            f"the PuLP sample's periods and seconds must be at least 0, got {periods} and {seconds}"
        )
    return PulpSample(periods, seconds)


def _latest(data: Path, stack: ExitStack) -> Journal:
    """Open the up-to-date journal, and keep its local broker, if any, running on `stack`."""
    with read_journal(data) as journal:
        if journal.kafka:
            from openswem.streams.kafka.clients import (
                cluster_queries,  # The Kafka libraries are slow to import.
            )

            cluster_queries.start_local_broker(journal, stack)
    return stack.enter_context(read_latest(data))


def _compare_topics(journal: Journal, found: Audit) -> None:
    from openswem.streams.kafka.clients.cluster_queries import topic_errors

    errors = topic_errors(journal)
    found.faults += errors or ()
    found.topics_compared = errors is not None
    if errors is None:
        found.notes.append(
            f"No broker answers at {journal.kafka}, so only the directory's copy was audited, "
            "and not the topics."
        )
