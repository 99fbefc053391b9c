"""A change of rules. What earlier rules decided is sealed, and is never decided again."""

import msgspec
from msgspec.structs import replace

from openswem.market.cases.requests import end_run
from openswem.market.events import Entry
from openswem.market.outputs import Output, OutputBody, RulesAdopted, RunStarted
from openswem.market.records import Tagged
from openswem.market.runs.answers import restart_run, start_due_runs
from openswem.market.state import MarketState, Step

RULES = 3  # raise it in any release that would decide, price or settle something differently


class FileSealed(Tagged, frozen=True, kw_only=True):
    """Part of a warehouse file that earlier rules issued, and that today's could not make again."""

    name: str  # from the warehouse's folder
    offset: int
    content: bytes


class Seal(Tagged, frozen=True, kw_only=True):
    """Follows the sealed files. The entries after it are decided by `rules`."""

    rules: int
    through: int  # the last position that earlier rules decided
    outputs_hash: str  # of every output up to there


_RECORD = msgspec.json.Decoder(FileSealed | Seal)


def seal_record(entry: Entry) -> FileSealed | Seal:
    """Only the journal's writer makes these entries, so their content is not in doubt."""
    record: FileSealed | Seal = _RECORD.decode(entry.payload)
    return record


class _Resuming(Step):
    """A run that goes on under its old id is not announced twice."""

    def emit(self, body: OutputBody) -> None:
        if not (isinstance(body, RunStarted) and body.run.id in self.state.unfinished):
            super().emit(body)


def adopt(state: MarketState, seal: Seal) -> list[Output]:
    """Runs that were waiting for an answer ask again, as their cases were the old rules' own."""
    step = _Resuming(state)
    state.rules, state.last_sealed = seal.rules, state.last_traded
    step.emit(RulesAdopted(rules=seal.rules, sealed_through=seal.through))
    for run in state.unfinished.values():
        traded = state.periods.get(run.first.index)
        is_wanted = run.kind == "real_time" or (traded and traded.awaited == run.id)
        if run.kind != "real_time":
            end_run(step, run, "partial", "the market changed to newer rules")
        if is_wanted:
            restart_run(step, run)
    # An answer to the old request may still be on its way, and must not pass for the new one's.
    renamed = [replace(each, id=f"{each.id}/rules-{seal.rules}") for each in state.pending.values()]
    state.pending, state.unfinished = {each.id: each for each in renamed}, {}
    if state.now:
        start_due_runs(step)
    return step.outputs
