"""Clears changed periods in turn, each starting from where the previous changed period ended."""

import math
from collections.abc import Sequence
from dataclasses import replace as with_fields
from decimal import Decimal
from typing import TypeVar

from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from openswem.engine.case import Case, Generator, Intertie, Load, Storage
from openswem.engine.result import Result
from openswem.faults import BadInput
from openswem.market.changes import apply
from openswem.market.changes.applying import dispatched_facilities
from openswem.market.changes.offer_changes import has_offer
from openswem.market.events.changes import Changes
from openswem.market.price_cap import CapState
from openswem.market.prices import to_cents
from swem.simulating.change_effects import InputCheck
from swem.studies.rerunning.study_periods import CapTerms, StudyPeriod, cleared

Ramping = TypeVar("Ramping", Generator, Storage, Intertie)


class RerunChain:
    """A sequence of changed periods, cleared alongside the recorded ones.

    A facility starts at its recorded initial output, plus the difference between its changed and
    its recorded schedule in the previous period. So with no changes, every result is the recorded
    one and needs no solve. A state of charge is adjusted in the same way, and keeps its difference
    across a gap.
    """

    def __init__(self, check: InputCheck | None = None) -> None:
        self._check = check  # examines each case before and after its changes
        self._threshold: Decimal | UnsetType | None = UNSET  # set once a change replaces the MAPT
        self._last: tuple[StudyPeriod, Result] | None = None
        self._cap: CapState | None = None
        # Each storage facility's last state of charge: as recorded, if it was, and in this chain.
        self._charge: dict[str, tuple[float | None, float]] = {}

    def changed_case(self, period: StudyPeriod, changes: Sequence[Changes] = ()) -> Case:
        """Return the period's case with the changes applied.

        Its price cap follows from this chain's own earlier prices.
        """
        for each in changes:
            if (price := each.price_cap_threshold) is not UNSET:
                self._threshold = None if price is None else to_cents(price)
        case = replace(period.case, price_cap=self._cap_in(period))
        due = (each for _, each in period.conditions.due(changes))
        added = {
            name for each in due for name in each.reserve_classes
        } - case.reserve_classes.keys()
        if added and period.history:
            case = period.history.with_reserve(case, period.conditions, added)
        try:
            changed = apply(case, changes, period.conditions)
        except BadInput as error:
            raise error.within(period.label) from None
        if self._check:
            self._check.examine(case, changed, period.conditions)
        return changed

    def clear(self, period: StudyPeriod, case: Case) -> Result:
        """Clear the period's changed case, starting from this chain's previous result."""
        if self._last and period.follows(self._last[0]):
            case = _with_chained_starts(case, period.case, self._last[0].result, self._last[1])
        case = replace(case, storage=tuple(map(self._with_state_of_charge, case.storage)))
        result = period.result if case == period.case else cleared(case, period.label)
        self._last = period, result
        for name, state in result.state_of_charge.items():
            self._charge[name] = period.result.state_of_charge.get(name), state
        if period.cap:
            terms = self._terms(period.cap)
            self._cap = terms.after(self._cap_before(terms), to_cents(result.rusep))
        return result

    def _with_state_of_charge(self, storage: Storage) -> Storage:
        if storage.id not in self._charge:
            return storage
        recorded, state = self._charge[storage.id]
        if recorded == state:
            return storage
        if recorded is not None:
            state += storage.state_of_charge - recorded
        state = min(max(state, storage.min_state_of_charge), storage.max_state_of_charge)
        return replace(storage, state_of_charge=state)

    def _terms(self, recorded: CapTerms) -> CapTerms:
        if self._threshold is UNSET:
            return recorded
        gap = tuple(with_fields(each, threshold=self._threshold) for each in recorded.gap)
        return with_fields(recorded, threshold=self._threshold, gap=gap)

    def _cap_before(self, terms: CapTerms) -> CapState:
        return terms.before if self._cap is None else terms.across_gap(self._cap)

    def _cap_in(self, period: StudyPeriod) -> float | None:
        """Return the period's price cap, or None if there is none.

        It is the recorded one, unless this chain's prices or a changed threshold give another.
        """
        if period.cap is None or period.cap.is_ordered:
            return period.case.price_cap
        terms = self._terms(period.cap)
        applies = self._cap_before(terms).applies_to(terms.index)
        is_as_recorded = applies == terms.before.applies_to(terms.index)
        if is_as_recorded and terms.threshold == period.cap.threshold:
            return period.case.price_cap
        return float(terms.threshold) if applies and terms.threshold else None


def _with_chained_starts(case: Case, recorded: Case, before: Result, changed: Result) -> Case:
    """Shift each facility's initial output by the change in its previous schedule."""
    offered = {name for name, each in dispatched_facilities(recorded).items() if has_offer(each)}
    was, now = before.energy_mw | before.import_mw, changed.energy_mw | changed.import_mw

    def started(facility: Ramping, floor_mw: float) -> Ramping:
        if facility.id not in now:
            return facility
        if facility.id not in offered:  # it offers only because of the changes
            return replace(facility, start_mw=now[facility.id], prior_schedule_mw=None)
        if not (shift := now[facility.id] - was.get(facility.id, 0.0)):
            return facility
        start, prior = (
            None if mw is None else round(max(mw + shift, floor_mw), 6)
            for mw in (facility.start_mw, facility.prior_schedule_mw)
        )
        return replace(facility, start_mw=start, prior_schedule_mw=prior)

    return replace(
        case,
        generators=tuple(
            started(each, min(each.min_output_mw, 0.0)) if each.energy else each
            for each in case.generators
        ),
        storage=tuple(
            started(each, -math.inf) if each.charge or each.discharge else each
            for each in case.storage
        ),
        interties=tuple(
            started(each, 0.0) if each.import_offer else each for each in case.interties
        ),
        loads=tuple(
            _load(each, before.reference_withdrawal_mw, changed.reference_withdrawal_mw)
            for each in case.loads
        ),
    )


def _load(load: Load, before: dict[str, float], changed: dict[str, float]) -> Load:
    """Start a load at its previous reference withdrawal (D.23.5), since loads are not measured."""
    if not load.bid or changed.get(load.id) == before.get(load.id):
        return load
    return replace(load, start_mw=changed.get(load.id))
