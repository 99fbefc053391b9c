"""Clears changed periods in turn, each starting from where the changed one before it ended."""

from collections.abc import Sequence

from msgspec.structs import replace

from openswem.engine.case import Case, Generator, Load
from openswem.engine.result import Result
from openswem.faults import BadInput
from openswem.market.price_cap import CapState
from openswem.market.prices import to_cents
from swem.simulating.changes import Changes, apply
from swem.studies.periods import StudyPeriod, cleared


class Chain:
    """One course of events beside the recorded one.

    A facility starts where it was recorded to, moved by the difference between its two previous
    schedules. So with nothing changed every result is the recorded one, and needs no solve.
    """

    def __init__(self) -> None:
        self._last: tuple[StudyPeriod, Result] | None = None
        self._cap: CapState | None = None

    def starting(self, period: StudyPeriod, changes: Sequence[Changes] = ()) -> Case:
        """The period's case, changed, under the price cap that this course of events has led to."""
        case = replace(period.case, price_cap=self._cap_in(period))
        try:
            for each in changes:
                if each.applies_to(*period.when):
                    case = apply(case, each)
        except BadInput as error:
            raise error.within(period.label) from None
        return case

    def clear(self, period: StudyPeriod, case: Case) -> Result:
        if self._last and period.follows(self._last[0]):
            case = _continued(case, period.case, self._last[0].result, self._last[1])
        result = period.result if case == period.case else cleared(case, period.label)
        self._last = period, result
        if period.cap:
            self._cap = period.cap.after(self._cap or period.cap.before, to_cents(result.rusep))
        return result

    def _cap_in(self, period: StudyPeriod) -> float | None:
        """The recorded cap, until other prices have started it or ended it at another time."""
        if period.cap is None or self._cap is None:
            return period.case.price_cap
        applies = self._cap.applies_to(period.cap.index)
        if applies == period.cap.before.applies_to(period.cap.index):
            return period.case.price_cap
        return float(period.cap.threshold) if applies and period.cap.threshold else None


def _continued(case: Case, recorded: Case, before: Result, changed: Result) -> Case:
    offered = {each.id for each in recorded.generators if each.energy}
    return replace(
        case,
        generators=tuple(
            _generator(each, before.energy_mw, changed.energy_mw, each.id in offered)
            for each in case.generators
        ),
        loads=tuple(
            _load(each, before.reference_withdrawal_mw, changed.reference_withdrawal_mw)
            for each in case.loads
        ),
    )


def _generator(
    generator: Generator, before: dict[str, float], changed: dict[str, float], recorded: bool
) -> Generator:
    if generator.id not in changed or not generator.energy:
        return generator
    if not recorded:  # it offers only in this course of events
        return replace(generator, start_mw=changed[generator.id], prior_schedule_mw=None)
    if not (shift := changed[generator.id] - before.get(generator.id, 0.0)):
        return generator
    floor = min(generator.min_output_mw, 0.0)
    start, prior = (
        None if mw is None else round(max(mw + shift, floor), 6)
        for mw in (generator.start_mw, generator.prior_schedule_mw)
    )
    return replace(generator, start_mw=start, prior_schedule_mw=prior)


def _load(load: Load, before: dict[str, float], changed: dict[str, float]) -> Load:
    """A load is not measured: it starts at its previous reference withdrawal (D.23.5)."""
    if not load.bid or changed.get(load.id) == before.get(load.id):
        return load
    return replace(load, start_mw=changed.get(load.id))
