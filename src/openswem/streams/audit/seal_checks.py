"""What the audit can check of decisions that it cannot make again."""

from collections.abc import Iterator
from decimal import Decimal

from openswem.market.events import Event
from openswem.market.events.operation import PeriodCleared
from openswem.market.events.restatement import DayRestated
from openswem.market.outputs import FactAccepted, OutputBody, PricesSet, Scheduled
from openswem.market.prices import to_cents
from openswem.market.upgrading.replay import event_in
from openswem.market.upgrading.seals import RULES, Seal, seal_record
from openswem.streams.journal.draft import Folded
from openswem.streams.journal.rows import OutputRow
from openswem.streams.journal.sealing import OutputsHash


class SealChecks:
    """Give it every entry in order."""

    def __init__(self) -> None:
        self.entries = 0
        self._outputs = OutputsHash()
        self._rules = 0  # of the latest entry
        self._unsealed: tuple[int, str] | None = None  # the end and the hash that await a seal
        self._sealed_at = 0  # where today's rules took over

    def faults(self, folded: Folded) -> Iterator[str]:
        """A journal that was upgraded more than once has a seal for each change of rules."""
        entry, rules = folded.link.entry, folded.link.rules
        if rules < self._rules:
            yield f"entry {entry.position} claims earlier rules than the one before it"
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
            yield f"entry {entry.position} follows earlier rules with no seal between"
        if rules < RULES:
            self.entries += 1
            self._outputs.add(folded.rows)
            if not _outputs_fit(folded):
                yield f"the stored outputs of entry {entry.position} do not fit it"

    def notes(self) -> list[str]:
        if not self.entries:
            return []
        checked = (
            f"they agree with the seal in entry {self._sealed_at:,}"
            if self._sealed_at
            else "they fit their entries, and the next write will seal them"
        )
        return [
            f"Entries 1 to {self.entries:,} were decided by an earlier release's rules. Their "
            f"outputs were not recomputed: {checked}."
        ]


def _outputs_fit(folded: Folded) -> bool:
    """What holds under any rules. Until the seal is made, it is all that guards the outputs."""
    pairs = list(zip(folded.outputs, folded.rows, strict=True))
    if any(OutputRow.of(output, row.json) != row for output, row in pairs):
        return False
    if [row.number for row in folded.rows] != list(range(len(pairs))):
        return False
    bodies = [output.body for output in folded.outputs]
    echoes = [each for each in bodies if isinstance(each, FactAccepted | Scheduled | PricesSet)]
    entry = folded.link.entry
    event = event_in(entry) if echoes and entry.channel != "seal" else None
    return event is None or all(_echoes(event, each) for each in echoes)


def _echoes(event: Event, output: OutputBody) -> bool:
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
