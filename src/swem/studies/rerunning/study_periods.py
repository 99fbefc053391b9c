"""The periods that a study works on, each with its case, its result and the state of the price cap.

`History` adds what a market's journal knows about a period beyond its recorded case.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from openswem.engine.case import Case, Generator, Load, Storage
from openswem.engine.clearing import clear
from openswem.engine.result import Result
from openswem.faults import BadInput, CannotProceed
from openswem.market import price_cap
from openswem.market.cases.case_facilities import FacilityInPeriod, as_case_facility
from openswem.market.changes import Conditions
from openswem.market.events.base import Dated
from openswem.market.events.changes import Changes
from openswem.market.events.offers import Submission
from openswem.market.events.pso import RiskGroupSet, UnitStatusChanged
from openswem.market.offers.submissions import record_offer
from openswem.market.outputs import FactAccepted, Output, Receipt, Scheduled
from openswem.market.parameters import MarketParameters
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.market.state.offer_book import OfferQuery
from openswem.market.state.standing_data import StandingData
from openswem.market.state.system_state import SystemState
from openswem.market.upgrading.replay import decode_event
from openswem.streams.journal.journal_reader import Journal, read_journal
from swem.operating import Progress
from swem.simulating.changes import Names

Provider = TypeVar("Provider", Generator, Storage, Load)
MAX_JSON_CHARACTERS = 2_000


@dataclass
class History:
    """A market's standing data and outage notices, gathered from its journal."""

    data: Path
    standing: StandingData = field(default_factory=StandingData)
    notices: list[tuple[int, UnitStatusChanged]] = field(default_factory=list)  # by position

    @classmethod
    def of(cls, journal: Journal) -> "History":
        history = cls(journal.data)
        for output in journal.outputs(types=(FactAccepted,)):
            history.record(output)
        return history

    def record(self, output: Output) -> None:
        match output.body:
            case FactAccepted(fact=Dated() as dated):
                self.standing.record(dated)
            case FactAccepted(fact=UnitStatusChanged() as notice):
                self.notices.append((output.position, notice))

    def conditions(self, scheduled: Scheduled) -> Conditions:
        """Return a period's conditions as they were known when its run began."""
        system, period = SystemState(), scheduled.period
        for position, notice in self.notices:
            if position <= scheduled.request_position and notice.covers(period):
                system.record_span(notice)
        statuses = {name: system.status(name, period) for name in system.units}
        return Conditions.of(
            self.standing, period, scheduled.solar_mw, scheduled.available_mw, statuses
        )

    def with_reserve(self, case: Case, conditions: Conditions, classes: Collection[str]) -> Case:
        """Return the case with the facilities' offers for these classes of reserve added.

        The recorded case lacks them, because the classes were not required at the time.
        """
        assert conditions.day
        state, period = self._state_with_offers, Period(conditions.day, conditions.number)
        listings = self.standing.listings(conditions.day)
        slot = OfferQuery.of(period, Decimal(0), state.run_due(period))

        def offering(facility: Provider) -> Provider:
            name, available = facility.id, conditions.available_mw
            if name not in state.offers or available.get(name, 0.0) is None:
                return facility
            listing = listings[name]
            offers = state.offers[name].valid(listing, slot)
            position = FacilityInPeriod(
                listing.facility, listing.capability, offers, sorted(classes)
            )
            built = as_case_facility(replace(position, available_mw=available.get(name)))
            return replace(facility, reserve=getattr(built, "reserve", {}) | facility.reserve)

        return replace(
            case,
            generators=tuple(map(offering, case.generators)),
            storage=tuple(map(offering, case.storage)),
            loads=tuple(map(offering, case.loads)),
        )

    @cached_property
    def _state_with_offers(self) -> MarketState:
        """A state that holds only the standing data and every offer that was accepted."""
        state = MarketState(standing=self.standing)
        with read_journal(self.data) as journal:
            receipts = list(journal.outputs(types=(Receipt,)))
            for position, outputs in groupby(receipts, lambda each: each.position):
                accepted = [
                    (body.item, each.at)
                    for each in outputs
                    if isinstance(body := each.body, Receipt) and body.accepted
                    if body.item is not None and each.at
                ]
                for entry in journal.entries(position - 1, position) if accepted else ():
                    event = decode_event(entry)
                    assert isinstance(event.body, Submission)
                    for item, at in accepted:
                        received_at = max(at, entry.received_at or at)
                        record_offer(state, event.body.offers[item], event.sender, received_at)
        return state


@dataclass(frozen=True)
class CapTerms:
    """The state and parameters of the temporary price cap (Appendix 6N) when a period was run."""

    index: int
    before: price_cap.CapState
    threshold: Decimal | None
    parameters: MarketParameters
    # An order or a scenario set the cap, or forbade it, whatever the prices were.
    is_ordered: bool = False
    gap: tuple["CapTerms", ...] = ()  # the periods just before it that had no schedule

    def across_gap(self, state: price_cap.CapState) -> price_cap.CapState:
        """Advance the cap's state over the periods with no schedule just before this one."""
        for each in self.gap:
            state = each.after(state, None)
        return state

    def after(self, state: price_cap.CapState, rusep: Decimal | None) -> price_cap.CapState:
        """Return the cap's state once this period has had the given RUSEP."""
        return price_cap.observe(
            state,
            self.index,
            rusep,
            self.threshold,
            window=self.parameters.price_cap_window_periods,
            minimum=self.parameters.price_cap_minimum_periods,
        ).state


@dataclass(frozen=True)
class StudyPeriod:
    """One period as it was cleared, with what a study needs to clear it again."""

    when: tuple[date | None, int]  # cases have no date, and are numbered from 1
    label: str
    case: Case
    result: Result
    conditions: Conditions
    cap: CapTerms | None = None
    declared_groups: tuple[RiskGroupSet, ...] = ()
    history: History | None = None

    def follows(self, other: "StudyPeriod") -> bool:
        """Return whether this period comes directly after the other. Case files always do."""
        return not (self.cap and other.cap) or self.cap.index == other.cap.index + 1


Loaders = dict[tuple[date | None, int], Callable[[], StudyPeriod]]


@dataclass
class StudyPeriods:
    """The periods of a study.

    A market's periods are loaded one at a time, so that a long range fits in memory.
    """

    source: str  # where they come from, in words
    loaders: Loaders = field(default_factory=dict)
    caveat: str = ""  # what any report on them must say first

    def inputs(self, changes: Sequence[Changes] = ()) -> tuple[str, ...]:
        """Return the lines in which a report states its periods and changes."""
        listed = (f"Change {n}: {as_json_text(each)}" for n, each in enumerate(changes, start=1))
        return f"Periods: {self.source}.", *listed

    def __iter__(self) -> Iterator[StudyPeriod]:
        return (load() for load in self.loaders.values())

    def with_progress(self, progress: Progress | None) -> Iterator[StudyPeriod]:
        for done, period in enumerate(self, start=1):
            yield period
            if progress:
                progress(done, len(self.loaders))

    def require_names(self, unknown_names: Callable[[Case], Iterable[str]]) -> None:
        """Raise BadInput with the errors that `unknown_names` gives in every one of the periods."""
        unknown: set[str] | None = None
        for period in self:
            found = set(unknown_names(period.case))
            if not (unknown := found if unknown is None else unknown & found):
                return
        raise BadInput(sorted(unknown or ()))

    def require_changes(self, changes: Sequence[Changes]) -> None:
        """Raise BadInput if a change applies to none of the periods, or names something unknown."""
        for number, each in enumerate(changes, start=1):
            if not any(each.applies_to(*when) for when in self.loaders):
                raise BadInput(f"change {number}: it applies to none of the periods studied")
        names, errors = Names(), list[str]()
        for period in self:
            names.add_case(period.case)
            if (standing := period.conditions.standing) and (day := period.conditions.day):
                names.add_day(standing, day)
            elif any(each.price_cap_threshold is not msgspec.UNSET for each in changes):
                raise BadInput("price_cap_threshold: it needs a market; for cases, give price_cap")
            errors = [error for each in changes for error in names.errors(each, changes)]
            if not errors and not any(each.new_facilities for each in changes):
                return
            if not errors and standing:  # the standing data covers the other days too
                errors = [
                    f"there is a facility {new.id!r} already"
                    for each in changes
                    for new in each.new_facilities
                    if new.id in standing.facilities
                ]
                break
        if errors:
            raise BadInput(list(dict.fromkeys(errors)))


def as_json_text(given: msgspec.Struct) -> str:
    """Return a record as JSON without its default values, cut short if it is long."""
    text = msgspec.json.format(msgspec.json.encode(given), indent=0).decode()
    return (
        text if len(text) <= MAX_JSON_CHARACTERS else f"{text[:MAX_JSON_CHARACTERS]}... (cut short)"
    )


def cleared(case: Case, label: str) -> Result:
    """Clear a case, and raise CannotProceed unless the result is optimal, as a study requires."""
    try:
        result = clear(case)
    except BadInput as error:
        raise error.within(label) from None
    if result.status != "optimal":
        raise CannotProceed(
            "; ".join([f"{label}: the solve ended {result.status}", *result.faults[:3]])
        )
    return result
