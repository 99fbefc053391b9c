"""Compares a scenario's run with the base case, and warns of two things that are easy to miss.

They are a change that appears to have had no effect on prices or schedules, and a constraint that
the scenario violates by more than the base case does.
"""

from collections.abc import Collection
from pathlib import Path

from openswem.market.changes import Conditions
from openswem.market.outputs import Scheduled
from openswem.market.periods import Period
from openswem.market.state.standing_data import StandingData
from openswem.streams.journal.journal_reader import Journal, read_journal
from swem.readers.folder.model import MarketFolder
from swem.simulating.change_effects import Cleared, NewViolations, ResultCheck
from swem.simulating.scenarios.scenario_market import standing_data_of
from swem.simulating.scenarios.trial import Listed


def idle_change_warnings(
    listed: Listed,
    base: tuple[MarketFolder, Path],
    scenario: tuple[MarketFolder, Path],
    earlier_warnings: Collection[str],
) -> list[str]:
    """Return a warning for each part of a scenario's changes that appears to have had no effect.

    `base` and `scenario` are each a market and the data directory in which it was run. A part that
    `earlier_warnings` already names is left out. Warnings of new violations follow.
    """
    check = ResultCheck([each.value for each in listed])
    if not check.waiting:
        return []
    usual, standing = standing_data_of(base[0]), standing_data_of(scenario[0])
    with read_journal(base[1]) as base_journal, read_journal(scenario[1]) as journal:
        for period in scenario[0].demand:
            if check.is_due(conditions := Conditions.of(standing, period)):
                before = _cleared(base_journal, usual, period)
                after = _cleared(journal, standing, period)
                if before and after:
                    check.examine(before, after)
                elif before or after:
                    check.assume_effect(conditions)
        violations = _new_violations(base_journal, journal)
    samples = " (the Monte Carlo samples were not examined)" * bool(base[0].settings.draws)
    warned = {text.partition(" has no effect")[0] for text in earlier_warnings}
    return [
        f"{listed[part.number].place}: {text}{samples}"
        for part, text in check.warnings().items()
        if f"{listed[part.number].place}: {part}" not in warned
    ] + [f"{listed[0].place.partition(', change ')[0]}: {text}" for text in violations]


def _new_violations(base: Journal, scenario: Journal) -> list[str]:
    violations = NewViolations()
    for row in scenario.output_rows(types=(Scheduled,)):
        if b'"violations":[{' not in row.json:  # decoding every schedule would be slow
            continue
        body = row.decode().body
        if isinstance(body, Scheduled) and body.run.kind == "real_time":
            usual = base.find(Scheduled, run=body.run.id)
            violations.examine(str(body.period), usual[0].result if usual else None, body.result)
    return violations.warnings()


def _cleared(journal: Journal, standing: StandingData, period: Period) -> Cleared | None:
    """Return the period's real-time run, or None if it gave no schedule."""
    for each in journal.find(Scheduled, period=period):
        if each.run.kind == "real_time":
            return Cleared(journal.case_of(each), each.result, Conditions.of(standing, period))
    return None
