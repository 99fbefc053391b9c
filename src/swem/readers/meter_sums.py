"""The meters of one account or facility, summed."""

from datetime import date
from decimal import Decimal
from itertools import pairwise

from openswem.market.periods import PERIODS_PER_DAY
from swem.readers.tables.text import counted

Day = list[Decimal | None]  # MWh by period; None is no reading
Days = dict[date, Day]
Part = tuple[str, bool]  # a meter's name, and whether it is a battery's charging
_REGISTER_READINGS = 2 * PERIODS_PER_DAY


def summed(subject: str, parts: dict[Part, Days], notes: list[str]) -> Days:
    """Meters that run side by side must all be read. One that replaces another need not."""
    meters = list(parts.values())
    for days in meters:
        if _only_rises(days):
            notes.append(f"the readings of {subject} only rise: are they a meter's running total?")
    if len(meters) == 1:
        return meters[0]
    if names := {name for name, _ in parts if name}:
        notes.append(f"summed {counted(len(names), 'meter')} of {subject}")
    spans = [(min(days), max(days)) for days in meters]
    total: Days = {}
    lacking: list[tuple[date, int]] = []
    for day in sorted(set().union(*meters)):
        due = [
            days for days, (first, last) in zip(meters, spans, strict=True) if first <= day <= last
        ]
        periods = zip(*(days.get(day) or [None] * PERIODS_PER_DAY for days in due), strict=True)
        held = [[mwh for mwh in period if mwh is not None] for period in periods]
        in_turn = all(day in days for days in due) and max(map(len, held)) == 1
        needed = 1 if in_turn else len(due)
        total[day] = [sum(each, Decimal(0)) if len(each) == needed else None for each in held]
        lacking += [(day, at) for at, each in enumerate(held, 1) if 0 < len(each) < needed]
    if lacking:
        notes.append(
            f"left out {counted(len(lacking), 'period')} in which a meter of {subject} has no "
            f"reading; the first is {lacking[0][0]} period {lacking[0][1]}"
        )
    if len(set(spans)) > 1:
        notes += [
            f"meter {name} of {subject} is read only from {first} to {last}"
            for (name, _), (first, last) in zip(parts, spans, strict=True)
            if name and (first, last) != (min(total), max(total))
        ]
    return total


def _only_rises(days: Days) -> bool:
    if len(days) * PERIODS_PER_DAY < _REGISTER_READINGS:
        return False
    mwh = [each for day in sorted(days) for each in days[day] if each is not None]
    rises = sum(earlier < later for earlier, later in pairwise(mwh))
    return rises * 2 >= _REGISTER_READINGS and mwh == sorted(mwh)
