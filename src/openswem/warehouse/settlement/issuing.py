"""Decides which versions of a day's statement are due, and stores each with its reason.

A version is issued when the preliminary or final statement falls due, and whenever a later input
changes the amounts. `Issuer` steps through those journal positions in order, so the versions depend
only on the journal. The reasons are stored in statements, and the audit compares their text
exactly.
"""

from collections.abc import Callable, Iterator
from datetime import date, datetime, time
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import polars as pl

from openswem.market.events.settlement import DaysReopened, reopening_order
from openswem.market.periods import PERIODS_PER_DAY
from openswem.market.state.standing_data import StandingData
from openswem.market.upgrading.seals import RULES
from openswem.warehouse import tables
from openswem.warehouse.sealed import RulesStamp, read_seal_note
from openswem.warehouse.settlement.day import Settlement
from openswem.warehouse.settlement.facts import (
    DAY_TABLES,
    REOPENED,
    RERUN_ENDED,
    STORED_ENERGY,
    Facts,
)
from openswem.warehouse.settlement.inputs import EarlierDays, open_periods
from openswem.warehouse.store import Part, Store

DRAFT = 0
PARTS = tables.LINES, tables.RATES, tables.RUNWAY, tables.COMPENSATION
SEALED_REASON = "Issued under earlier rules, which recorded no reason."

Outcome = Settlement | pl.DataFrame  # the settlement, or the frame of blockers
DRAFT_REASON = "A draft, until the preliminary statement is due."
NOT_ON_RECORD = (
    "It was rebuilt, as no statement of the earlier rules was on record: "
    "with their fees, and otherwise under newer rules."
)
BEING_RERUN = "a re-run that was ordered has not been cleared yet"


class Due(NamedTuple):
    """The journal position and market time at which a statement fell due."""

    position: int
    at: datetime  # the deadline itself, even if one tick took the clock far past it


def traded_at(facts: Facts, day: date) -> int | None:
    """Return the position at which the day's last period was traded, or None if it has not been."""
    rows = facts.rows(tables.PRICE_CAP, day)
    if rows.is_empty():
        return None
    position: int = rows["position"][-1]
    number = rows["period"][-1]
    if number == PERIODS_PER_DAY or day < facts.traded_days()[-1]:
        return position
    return position if number >= max(open_periods(facts.as_of(position), day), default=0) else None


def preliminary_due(facts: Facts, day: date, traded: int) -> Due | None:
    """Return when the preliminary statement fell due, or None if it has not yet."""

    def deadline(standing: StandingData) -> datetime:
        wait = standing.parameters(day).settlement.preliminary_business_days
        return _statement_time(standing, day, day, wait)

    found = facts.falls_due(deadline, traded)
    return found and Due(found[0], max(found[1], facts.time_at(traded)))


def final_due(facts: Facts, day: date, preliminary: Due) -> Due | None:
    """Return when the final statement fell due, or None if it has not yet.

    It follows the preliminary statement by at least the usual number of business days, however late
    that was issued.
    """

    def deadline(standing: StandingData) -> datetime:
        rule = standing.parameters(day).settlement
        between = rule.final_business_days - rule.preliminary_business_days
        return max(
            _statement_time(standing, day, day, rule.final_business_days),
            _statement_time(standing, day, preliminary.at.date(), between),
        )

    found = facts.falls_due(deadline, preliminary.position)
    return found and Due(*found)


def earlier_final_due(facts: Facts, day: date, preliminary: Due) -> Due | None:
    """Return when the final statement fell due under the first release's rules.

    Those rules did not postpone it after a late preliminary statement.
    """

    def deadline(standing: StandingData) -> datetime:
        wait = standing.parameters(day).settlement.final_business_days
        return _statement_time(standing, day, day, wait)

    found = facts.falls_due(deadline, preliminary.position)
    return found and Due(found[0], max(found[1], preliminary.at))


def input_changes(facts: Facts, day: date, after: int) -> dict[int, str]:
    """Return the later positions at which the day's inputs changed, in order, with reasons."""
    found = dict.fromkeys(EarlierDays(facts, day, after).storage_changes(), STORED_ENERGY)
    found |= {cause.position: cause.words for cause in facts.causes_about(day, after)}
    if facts.loaded.changed.get(day, 0) > after:
        ended = facts.rows(tables.RUNS, day).filter(pl.col("status") != "running", kind="rerun")
        found |= dict.fromkeys(ended["position"], RERUN_ENDED)
        for table, words in DAY_TABLES.items():
            found |= dict.fromkeys(facts.rows(table, day)["position"].unique(), words)
    return {position: found[position] for position in sorted(found) if position > after}


def periods_being_rerun(facts: Facts, day: date, position: int) -> list[int]:
    """Return the periods that have a re-run which was started but had not ended by `position`."""
    runs = facts.rows(tables.RUNS, day, position)
    if "rerun" not in runs["kind"].to_list():
        return []
    latest = runs.filter(kind="rerun").unique("run_id", keep="last")
    return sorted(set(latest.filter(status="running")["first_period"]))


def _statement_time(standing: StandingData, day: date, since: date, business_days: int) -> datetime:
    hour = standing.parameters(day).settlement.statement_hour
    return datetime.combine(standing.calendar.after(since, business_days), time(hour))


class Issued(RulesStamp):
    """The record of one issued version, with what the uplift fund collected and paid in it."""

    kind: str
    position: int
    fund_collected: Decimal
    fund_paid: Decimal


class Progress(RulesStamp):
    """The record of a day's issued versions. Drafts are not listed."""

    through: int = 0  # the journal position up to which the day has been processed
    versions: list[Issued] = []

    @property
    def is_final(self) -> bool:
        return any(version.kind == "final" for version in self.versions)


def progress_of(store: Store, day: date) -> Progress:
    """Return a day's record. If earlier rules issued nothing for the day, it starts afresh."""
    progress = store.note(f"settled-{day}", Progress)
    is_void = progress.is_earlier and not progress.versions
    return Progress(sealed=False, rules=RULES) if is_void else progress


def files_of(
    day: date, version: int, kind: str, when: Due, reason: str, settled: Settlement
) -> Iterator[Part]:
    """Yield the files of one version.

    The row in the statements table comes last, so a reader that finds it will find all the others.
    """
    frames = settled.lines, settled.rates, settled.runway, settled.compensation
    for table, frame in zip(PARTS, frames, strict=True):
        yield table, day, frame if frame.height else table.empty, version
    row = day, kind, when.at, when.position, reason, settled.metered_as_scheduled, settled.notes
    yield tables.STATEMENTS, day, tables.STATEMENTS.frame([row]), version


def read_version(store: Store, day: date, version: int) -> tuple[int, Settlement] | None:
    """Return a stored version and its position, or None if it is missing or records no reason.

    Only the first release's statements record no reason.
    """
    for row in store.read(tables.STATEMENTS, day, version).drop_nulls("reason").rows(named=True):
        lines, rates, runway, owed = (store.read(table, day, version) for table in PARTS)
        remarks = row["metered_as_scheduled"], row["notes"]
        return row["position"], Settlement(lines, rates, runway, owed, *remarks)
    return None


def same_money(one: pl.DataFrame, other: pl.DataFrame) -> bool:
    """Return whether two sets of lines are equal, ignoring notes and lines with zero quantity."""
    first, second = (
        lines.filter(pl.col("quantity").ne_missing(0)).drop("note") for lines in (one, other)
    )
    return first.equals(second)


class Issuer:
    """Steps through the positions at which a day's inputs changed or a statement fell due.

    `attempt` settles the day as of a position. Its second argument says whether fees apply to
    injection.
    """

    def __init__(
        self, facts: Facts, day: date, progress: Progress, attempt: Callable[[int, bool], Outcome]
    ) -> None:
        self.progress = progress
        self._facts, self._day, self._settle = facts, day, attempt
        self._files: list[Part] = []
        self._latest_lines: pl.DataFrame | None = None

    def has_work(self) -> bool:
        """Return whether anything has changed or fallen due since the day was last processed."""
        through = self.progress.through
        if self.progress.is_final:
            return bool(input_changes(self._facts, self._day, through))
        if self._traded is None or through >= self._facts.loaded.position:
            return False
        if self._preliminary is None:
            return not through or bool(input_changes(self._facts, self._day, through))
        return self._next_moment(through) is not None

    def catch_up(self) -> Progress:
        """Issue every version that is due, or else a draft. The caller must hold the day's lock."""
        if self._traded is None or self.progress.through >= self._facts.loaded.position:
            return self.progress
        is_issuing = self._preliminary or self.progress.versions
        blocking = self._issue_all() if is_issuing else self._draft()
        store, day = self._facts.store, self._day
        if blocking is not None and (blocking.height or store.path(tables.BLOCKERS, day).exists()):
            self._files.append((tables.BLOCKERS, day, blocking, None))
        store.write_all(self._files)
        if self.progress.versions or (blocking is not None and blocking.height):
            for table in (tables.STATEMENTS, *PARTS):
                store.path(table, day, DRAFT).unlink(missing_ok=True)
        self.progress.through = self._facts.loaded.position
        store.write_note(f"settled-{day}", self.progress)
        return self.progress

    def _attempt(self, position: int, rules_at: int | None = None) -> Outcome:
        """Settle the day as of `position`, with the fee rules of `rules_at` if that is given."""
        return self._settle(position, (rules_at or position) >= self._first_rules_end)

    @cached_property
    def _seal(self) -> int:
        """The position at which the current rules took over."""
        return read_seal_note(self._facts.store).position

    @cached_property
    def _first_rules_end(self) -> int:
        """Versions due before this position keep the first release's fees and calendar."""
        return read_seal_note(self._facts.store).first_rules_end

    @cached_property
    def _traded(self) -> int | None:
        return traded_at(self._facts, self._day)

    @cached_property
    def _preliminary(self) -> Due | None:
        return preliminary_due(self._facts, self._day, self._traded or 0)

    @cached_property
    def _changes(self) -> dict[int, str]:
        """The changes to the day's inputs that could still cause a new version, by position."""
        versions, due = self.progress.versions, self._preliminary
        since = versions[-1].position if versions else due.position - 1 if due else 0
        return input_changes(self._facts, self._day, since)

    def _due(self) -> Due | None:
        """Return when the next of the preliminary and final statements fell due, if it has."""
        if not self.progress.versions:
            return self._preliminary
        if self.progress.is_final:
            return None
        first = self._when(self.progress.versions[0].position, self._preliminary)
        if first.position < self._first_rules_end:
            earlier = earlier_final_due(self._facts, self._day, first)
            if earlier and earlier.position < self._first_rules_end:
                return earlier
        return final_due(self._facts, self._day, first)

    def _when(self, position: int, due: Due | None) -> Due:
        on_time = due if due and due.position == position else None
        return on_time or Due(position, self._facts.time_at(position))

    def _next_moment(self, after: int) -> int | None:
        moments = [*self._changes, due.position] if (due := self._due()) else list(self._changes)
        return min((position for position in moments if position > after), default=None)

    def _draft(self) -> pl.DataFrame:
        when = self._when(self._facts.loaded.position, None)
        if not isinstance(outcome := self._attempt(when.position), Settlement):
            return outcome
        self._files += files_of(self._day, DRAFT, "draft", when, DRAFT_REASON, outcome)
        return tables.BLOCKERS.empty

    def _issue_all(self) -> pl.DataFrame | None:
        """Issue each version in turn, and return the day's blockers at the end.

        Returns None if there was no position to process.
        """
        outcome: Outcome | None = None
        blocking, earlier = None, self.progress.through
        while position := self._next_moment(earlier):
            turns = *self._changes, self._first_rules_end, self._seal
            if outcome is None or any(earlier < each <= position for each in turns):
                outcome = self._settle_unless_rerunning(position)
            earlier, blocking = position, tables.BLOCKERS.empty
            if self._is_left_sealed(position, outcome):
                continue
            if isinstance(outcome, Settlement):
                self._issue(position, outcome)
            else:
                blocking = outcome
        return blocking

    def _settle_unless_rerunning(self, position: int) -> Outcome:
        if waiting := periods_being_rerun(self._facts, self._day, position):
            return tables.BLOCKERS.frame([(self._day, n, "prices", BEING_RERUN) for n in waiting])
        return self._unchanged(position) or self._attempt(position)

    def _unchanged(self, position: int) -> Settlement | None:
        """Return the stored draft or latest version, if no input or rule has changed since."""
        version, through = len(self.progress.versions), self.progress.through
        if self._files or not through or position in self._changes:
            return None
        if found := read_version(self._facts.store, self._day, version):
            since, settled = found
            later = input_changes(self._facts, self._day, since)
            seals = self._first_rules_end, self._seal
            has_same_rules = not any(since < each <= position for each in seals)
            if has_same_rules and since <= through and all(each > position for each in later):
                self._latest_lines = settled.lines if version else None
                return settled
        return None

    def _is_left_sealed(self, position: int, outcome: Outcome) -> bool:
        """Return whether a version issued under earlier rules must remain in force at `position`.

        New rules alone never cause a new version. That takes new inputs, the final statement's
        date, or an order to reopen the day.
        """
        versions, due = self.progress.versions, self._due()
        if not self._follows_earlier_rules(position) or (due and due.position <= position):
            return False
        if self._order_at(position):
            return False
        before = self._attempt(versions[-1].position, rules_at=position)
        if isinstance(before, Settlement):
            return isinstance(outcome, Settlement) and same_money(before.lines, outcome.lines)
        return not isinstance(outcome, Settlement) and before.equals(outcome)

    def _follows_earlier_rules(self, position: int) -> bool:
        """Return whether the last version used earlier rules, or was rebuilt with their fees."""
        return any(
            each.is_earlier or each.position < self._first_rules_end <= position
            for each in self.progress.versions[-1:]
        )

    def _issue(self, position: int, settled: Settlement) -> None:
        versions, count = self.progress.versions, len(self.progress.versions)
        while (due := self._due()) and due.position <= position:
            kind = "final" if versions else "preliminary"
            self._add(
                kind, self._when(position, due), self._describe_due(position, due, settled), settled
            )
        if len(versions) == count and self._differs(settled):
            kind = "resettlement" if self.progress.is_final else "revised"
            self._add(kind, self._when(position, None), self._describe_changes(position), settled)

    def _add(self, kind: str, when: Due, reason: str, settled: Settlement) -> None:
        versions = self.progress.versions
        if when.position < self._seal:
            reason = f"{reason} {NOT_ON_RECORD}"
        funds = settled.uplift_fund
        versions.append(Issued(kind, when.position, *funds, sealed=False, rules=RULES))
        self._files += files_of(self._day, len(versions), kind, when, reason, settled)
        self._latest_lines = settled.lines

    def _differs(self, settled: Settlement) -> bool:
        if self._latest_lines is None:
            version = len(self.progress.versions)
            self._latest_lines = self._facts.store.read(tables.LINES, self._day, version)
        latest = self._latest_lines
        return latest is not settled.lines and not same_money(latest, settled.lines)

    def _describe_due(self, position: int, due: Due, settled: Settlement) -> str:
        is_final = bool(self.progress.versions)
        why = f"The {'final' if is_final else 'preliminary'} statement fell due."
        if position > due.position:
            why = f"{why[:-1]} on {due.at:%Y-%m-%d}, and was held until {self._changes[position]}."
        if is_final and self._differs(settled):
            return f"{why} {self._describe_changes(position)}"
        return why

    def _describe_changes(self, position: int) -> str:
        last, number = self.progress.versions[-1], len(self.progress.versions)
        since = (words for at, words in self._changes.items() if last.position < at <= position)
        causes = [words for words in dict.fromkeys(since) if words != REOPENED]
        if self._follows_earlier_rules(position):
            causes.append("newer rules of settlement apply")
        sentences = [f"Since version {number}, {'; '.join(causes)}."] if causes else []
        if order := self._order_at(position):
            sentences.append(f"The operator reopened the day: {order.reason}")
        return " ".join(sentences)

    def _order_at(self, position: int) -> DaysReopened | None:
        orders = self._facts.as_of(position).of(DaysReopened)
        return reopening_order(orders, self._day, self._facts.time_at(position).date())
