"""The periods that a study works on."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

import msgspec

from openswem.engine.case import Case
from openswem.engine.clearing import clear
from openswem.engine.result import Result
from openswem.faults import BadInput, CannotProceed
from openswem.market import price_cap
from openswem.market.changes import Conditions
from openswem.market.events.changes import Changes
from openswem.market.events.pso import RiskGroupSet
from openswem.market.parameters import MarketParameters
from swem.operating import Progress
from swem.simulating.changes import Names
from swem.studies.rerunning.history import History

MOST_STATED = 2_000  # characters


@dataclass(frozen=True)
class CapTerms:
    """Appendix 6N as it stood when a period was run."""

    index: int
    before: price_cap.CapState
    threshold: Decimal | None
    parameters: MarketParameters
    is_ordered: bool = False  # the operator's order set the cap, or forbade it, whatever the prices
    gap: tuple["CapTerms", ...] = ()  # the periods just before it that had no schedule

    def across_gap(self, state: price_cap.CapState) -> price_cap.CapState:
        for each in self.gap:
            state = each.after(state, None)
        return state

    def after(self, state: price_cap.CapState, rusep: Decimal | None) -> price_cap.CapState:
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
    when: tuple[date | None, int]  # cases have no date, and are numbered from 1
    label: str
    case: Case
    result: Result
    conditions: Conditions
    cap: CapTerms | None = None
    declared_groups: tuple[RiskGroupSet, ...] = ()
    history: History | None = None

    def follows(self, other: "StudyPeriod") -> bool:
        return not (self.cap and other.cap) or self.cap.index == other.cap.index + 1


Loaders = dict[tuple[date | None, int], Callable[[], StudyPeriod]]


@dataclass
class Periods:
    """A recorded period is loaded only while it is in use, so that a long range fits in memory."""

    source: str  # where they come from, in words
    loaders: Loaders = field(default_factory=dict)
    caveat: str = ""  # what any report on them must say first

    def inputs(self, changes: Sequence[Changes] = ()) -> tuple[str, ...]:
        """What a report says that it rests on."""
        listed = (f"Change {n}: {stated(each)}" for n, each in enumerate(changes, start=1))
        return f"Periods: {self.source}.", *listed

    def __iter__(self) -> Iterator[StudyPeriod]:
        return (load() for load in self.loaders.values())

    def with_progress(self, progress: Progress | None) -> Iterator[StudyPeriod]:
        for done, period in enumerate(self, start=1):
            yield period
            if progress:
                progress(done, len(self.loaders))

    def require_names(self, unknown_names: Callable[[Case], Iterable[str]]) -> None:
        """Refuses the names that no period has."""
        unknown: set[str] | None = None
        for period in self:
            found = set(unknown_names(period.case))
            if not (unknown := found if unknown is None else unknown & found):
                return
        raise BadInput(sorted(unknown or ()))

    def require_changes(self, changes: Sequence[Changes]) -> None:
        for number, each in enumerate(changes, start=1):
            if not any(each.applies_to(*when) for when in self.loaders):
                raise BadInput(f"change {number}: none of the periods studied is among its own")
        names, faults = Names(), list[str]()
        for period in self:
            names.add_case(period.case)
            if (standing := period.conditions.standing) and (day := period.conditions.day):
                names.add_day(standing, day)
            elif any(each.price_cap_threshold is not msgspec.UNSET for each in changes):
                raise BadInput("price_cap_threshold: it needs a market; for cases, give price_cap")
            faults = [fault for each in changes for fault in names.faults(each, changes)]
            if not faults and not any(each.new_facilities for each in changes):
                return
            if not faults and standing:  # it knows the facilities of the other days too
                faults = [
                    f"there is a facility {new.id!r} already"
                    for each in changes
                    for new in each.new_facilities
                    if new.id in standing.facilities
                ]
                break
        if faults:
            raise BadInput(list(dict.fromkeys(faults)))


def stated(given: msgspec.Struct) -> str:
    """As JSON, with what was left at its default left out."""
    text = msgspec.json.format(msgspec.json.encode(given), indent=0).decode()
    return text if len(text) <= MOST_STATED else f"{text[:MOST_STATED]}... (cut short)"


def cleared(case: Case, label: str) -> Result:
    """A study rests on no result that is short of optimal."""
    try:
        result = clear(case)
    except BadInput as error:
        raise error.within(label) from None
    if result.status != "optimal":
        raise CannotProceed(
            "; ".join([f"{label}: the solve ended {result.status}", *result.faults[:3]])
        )
    return result
