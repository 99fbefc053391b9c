"""Audit a journal: replay its entries, and compare the results with what the journal stores.

The replay verifies the hash chain, the outputs, the lookup columns and the snapshots, while
`reclearing` solves the periods again. Entries that an earlier release's rules decided cannot be
recomputed, so they are checked against their seal instead.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from decimal import Decimal

from msgspec.structs import replace

from openswem.engine.clearing import FAST
from openswem.faults import CannotProceed
from openswem.market.events.envelope import Event
from openswem.market.events.operation import DayRestated, PeriodCleared
from openswem.market.outputs import (
    FactAccepted,
    Output,
    OutputBody,
    PricesSet,
    Reason,
    Receipt,
    Scheduled,
)
from openswem.market.prices import to_cents
from openswem.market.state.market_state import MarketState
from openswem.market.upgrading.replay import decode_event
from openswem.market.upgrading.seals import RULES, Seal, seal_record
from openswem.streams.audit.reclearing import PulpSample, Reclearing
from openswem.streams.journal import database
from openswem.streams.journal.entries import Head, Link, OutputRow, lookup_columns
from openswem.streams.journal.journal_reader import Journal
from openswem.streams.journal.sealing import OutputsHash
from openswem.streams.journal.working_state import FoldedEntry, WorkingState
from openswem.streams.processes import cores
from openswem.streams.solver_pool import ClearingPool, SolverPool

MAX_ERRORS = 100


@dataclass
class Audit:
    """The result of `swem.audit`: what was compared, and any errors that were found.

    Attributes
    ----------
    entries
        The number of journal entries that were replayed.
    outputs
        The number of outputs of those entries.
    cleared_again
        The number of periods that were cleared again.
    head_hash
        The hash of the last entry replayed. Keep it, and pass it to a later audit as `includes`.
    faults
        A message for each error. The replay stops after 100.
    sealed_entries
        The number of entries that an earlier release decided, which were not recomputed.
    notes
        Sentences that say what was not recomputed or compared, and why.
    topics_compared
        Whether the output topics of a market on Kafka were compared with the journal.
    cleared_through_pulp
        The number of periods that were cleared through PuLP with HiGHS, the reference path.
    solvers
        The solvers, with their versions, that cleared the periods again.
    equal_optima
        The number of periods in which another solver found a different solution at the same cost.
    fallbacks
        The number of periods that PuLP had originally cleared because the fast path failed.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> audit = swem.audit("small", pulp_periods=0)
    >>> audit.passed, audit.faults, len(audit.head_hash)
    (True, [], 64)
    """

    entries: int = 0
    outputs: int = 0
    cleared_again: int = 0
    head_hash: str = ""
    faults: list[str] = field(default_factory=list)
    sealed_entries: int = 0
    notes: list[str] = field(default_factory=list)
    topics_compared: bool = False
    cleared_through_pulp: int = 0
    solvers: list[str] = field(default_factory=list)
    equal_optima: int = 0
    fallbacks: int = 0

    @property
    def passed(self) -> bool:
        """Whether the audit found no errors."""
        return not self.faults


def audit_journal(
    journal: Journal,
    progress: Callable[[int, int], None] | None = None,
    workers: int | None = None,
    pool: ClearingPool | None = None,
    solver: str | None = None,
    sample: PulpSample | None = None,
) -> Audit:
    """Replay a journal, clear its periods again, and return what was found.

    The periods are cleared by `pool`, or else by `workers` local processes, by default one for each
    core. Local processes use `solver`, or else the solver that the journal records for each period.
    A random `sample` of periods, seeded by the journal's last hash, is then also cleared through
    PuLP.
    """
    audit = Audit()
    with closing(SolverPool(cores() if workers is None else workers, solver=FAST)) as solvers:
        reclearing = Reclearing(pool or solvers, solver, sample or PulpSample())
        try:
            for message in _replay(journal, audit, reclearing, progress):
                audit.faults.append(message)
                if len(audit.faults) >= MAX_ERRORS:
                    break
        except CannotProceed as error:
            audit.faults.append(str(error))
        audit.faults += reclearing.finish()
        audit.cleared_again = reclearing.count
        audit.cleared_through_pulp = reclearing.through_pulp
        audit.solvers = sorted(reclearing.solvers_used)
        audit.equal_optima, audit.fallbacks = reclearing.equal_optima, reclearing.fallbacks
        audit.notes += (
            f"{name} is not installed here, so its periods were cleared by the fast path."
            for name in sorted(reclearing.missing_solvers)
            if not solver
        )
    return audit


def _replay(
    journal: Journal,
    audit: Audit,
    reclearing: Reclearing,
    progress: Callable[[int, int], None] | None,
) -> Iterator[str]:
    """Fold every entry, count it in `audit`, and yield a message for each error."""
    with journal.database.transaction(write=False):  # Other processes may be appending.
        end, saved = journal.head, set(database.snapshot_heads(journal.database))
        last = max(
            journal.database.value(f"SELECT max(position) FROM {table}") or 0
            for table in ("entries", "outputs")
        )
    if last > end.position:
        yield f"there are rows up to entry {last}, past the recorded end at {end.position}"
    working, seal = WorkingState(MarketState(), Head(), journal.entries_with_id), SealChecks()
    for link, stored in journal.links_with_outputs(0, end.position):
        if not link.follows(working.head):
            yield _broken_chain(link, working.head)
            return
        if link.rules == RULES:
            reclearing.add(working.state, link.entry, end.hash)
        folded = working.add_link(link, stored)
        working.mark_stored()
        yield from seal.errors(folded)
        yield from _derived_data_errors(journal, folded, stored)
        if link.head in saved and database.load_snapshot(journal.database, link.head) not in (
            None,
            working.state,
        ):
            yield f"the snapshot at entry {link.entry.position} differs from the replayed state"
        audit.entries, audit.head_hash = link.head
        audit.outputs += len(folded.outputs)
        if progress:
            progress(audit.entries, end.position)
    audit.sealed_entries, audit.notes = seal.entries, seal.notes()
    if working.head != end:
        yield (
            f"the journal stops at entry {working.head.position}, but its end was recorded at "
            f"{end.position} with the hash {end.hash[:12]}"
        )


def _derived_data_errors(
    journal: Journal, folded: FoldedEntry, outputs: list[OutputRow]
) -> Iterator[str]:
    """Compare an entry's stored outputs and lookup columns with those that the replay gave."""
    position = folded.link.entry.position
    if not _same_outputs(folded, outputs):
        yield f"the stored outputs of entry {position} differ from the replayed outputs"
    query = "SELECT fingerprint, market_time FROM entries WHERE position = ?"
    if journal.database.rows(query, position) != [lookup_columns(folded.link.entry, folded.now)]:
        yield f"entry {position} is indexed under the wrong time or fingerprint"


def _broken_chain(link: Link, head: Head) -> str:
    cause = "has been altered" if link.entry.position == head.position + 1 else "is missing"
    return f"entry {head.position + 1} {cause}, so nothing after it can be trusted"


def _same_outputs(folded: FoldedEntry, stored: list[OutputRow]) -> bool:
    if list(folded.rows) == stored:
        return True
    return [row[:-1] for row in folded.rows] == [row[:-1] for row in stored] and all(
        _without_wording(output) == _without_wording(row.decode())
        for output, row in zip(folded.outputs, stored, strict=True)
    )


def _without_wording(output: Output) -> Output:
    """Blank a rejection's reasons, which a later release may reword or add to."""
    if isinstance(output.body, Receipt) and not output.body.accepted:
        return replace(output, body=replace(output.body, reasons=(Reason(""),)))
    return output


class SealChecks:
    """Checks the entries that earlier rules decided, and their seals. Pass it every entry in
    order.
    """

    def __init__(self) -> None:
        self.entries = 0
        self._outputs = OutputsHash()
        self._rules = 0  # The rules version of the latest entry.
        # The position and the hash that the next seal must state.
        self._unsealed: tuple[int, str] | None = None
        self._sealed_at = 0  # The position at which the current rules took over.

    def errors(self, folded: FoldedEntry) -> Iterator[str]:
        """Yield the errors in one entry. A journal has a seal for each change of rules."""
        entry, rules = folded.link.entry, folded.link.rules
        if rules < self._rules:
            yield f"entry {entry.position} has an older rules version than the entry before it"
        elif rules > self._rules > 0:
            self._unsealed = self.entries, str(self._outputs)
        self._rules = rules
        if entry.channel == "seal":
            if isinstance(seal := seal_record(entry), Seal):
                if (seal.through, seal.outputs_hash) != self._unsealed:
                    yield (
                        f"the outputs of entries 1 to {seal.through} are not those that entry "
                        f"{entry.position} sealed"
                    )
                self._unsealed, self._sealed_at = None, entry.position if rules == RULES else 0
        elif self._unsealed:
            self._unsealed = None
            yield f"entry {entry.position} follows a change of rules without a seal"
        if rules < RULES:
            self.entries += 1
            self._outputs.add(folded.rows)
            if not _outputs_fit(folded):
                yield f"the stored outputs of entry {entry.position} do not fit its event"

    def notes(self) -> list[str]:
        if not self.entries:
            return []
        checked = (
            f"they agree with the seal in entry {self._sealed_at:,}"
            if self._sealed_at
            else "they are consistent with their entries, and the next write will seal them"
        )
        return [
            f"Entries 1 to {self.entries:,} were decided by an earlier release's rules. Their "
            f"outputs were not recomputed: {checked}."
        ]


def _outputs_fit(folded: FoldedEntry) -> bool:
    """Return whether an entry's outputs pass the checks that apply under any version of the rules.

    Until the journal is sealed, this is the only check on an earlier release's outputs.
    """
    pairs = list(zip(folded.outputs, folded.rows, strict=True))
    if any(OutputRow.of(output, row.json) != row for output, row in pairs):
        return False
    if [row.number for row in folded.rows] != list(range(len(pairs))):
        return False
    bodies = [output.body for output in folded.outputs]
    copies = [each for each in bodies if isinstance(each, FactAccepted | Scheduled | PricesSet)]
    entry = folded.link.entry
    event = decode_event(entry) if copies and entry.channel != "seal" else None
    return event is None or all(_matches_event(event, each) for each in copies)


def _matches_event(event: Event, output: OutputBody) -> bool:
    """Check that an output which repeats part of its event agrees with that event."""
    sent = event.body
    if isinstance(output, FactAccepted):
        return output.fact == sent or isinstance(sent, DayRestated)
    if isinstance(output, Scheduled):
        return isinstance(sent, PeriodCleared) and output.result == sent.result
    if isinstance(output, PricesSet) and output.run_id and isinstance(sent, PeriodCleared):
        solved: dict[str, Decimal] = {
            name: to_cents(price) for name, price in sent.result.mep.items() if price is not None
        }
        return (output.prices.usep, output.prices.mep) == (to_cents(sent.result.usep), solved)
    return True
