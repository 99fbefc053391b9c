"""Sums the meters of one account or facility, and checks that they can be summed.

The checks look for a duplicate, check or export meter, for outliers, and for a register: a meter's
cumulative total given in place of each interval's energy.
"""

import re
from datetime import date
from decimal import Decimal
from itertools import pairwise
from statistics import median

from openswem.market.periods import PERIODS_PER_DAY
from swem.readers.tables.text import count_of, normalise

Day = list[Decimal | None]  # MWh by period, with None where there is no reading
Days = dict[date, Day]
Part = tuple[str, bool]  # a meter's name, and whether it is a battery's charging
# Made-up test data that rises evenly has fewer distinct steps than this. A real register has more.
_UNEVEN_STEPS = 10
_RISES_PER_FALL = 15
_SHORT_RISE, _LONG_RISE = 5, 24  # periods
# A series is taken for a register if its median rise is below this share of its median reading. The
# four values are for 1, 2, 3, and 4 or more distinct sizes of rise.
_CREEP = tuple(map(Decimal, ("0.001", "0.005", "0.005", "0.02")))
_OUTLIER = 100  # an outlier exceeds this multiple of the 95th percentile
_CHECK = re.compile(r"(?:.* )?check(?: meter)?")
_EXPORT = re.compile(r"(?:.* )?export(?: meter)?")


def find_summing_error(name: str, names: set[str], days: Days) -> str | None:
    """Return why the meter `name` must not be added to its subject's other meters, or None."""
    others = sorted(names - {name})
    if twin := next((each for each in others if normalise(each) == normalise(name)), None):
        return (
            f"meters {name!r} and {twin!r} differ only in how they are written: if they are one"
            " meter, use one spelling"
        )
    if _name_matches(_CHECK, name) and not all(_name_matches(_CHECK, each) for each in others):
        return f"meter {name!r} may measure the same energy as another: remove it, or rename it"
    if _name_matches(_EXPORT, name) and not all(_name_matches(_EXPORT, each) for each in others):
        return f"meter {name!r} would be added to the others: rename its column to `direction`"
    steps = _steps_up(days)
    if len(steps) >= PERIODS_PER_DAY - 1 and len(set(steps)) >= _UNEVEN_STEPS:
        return (
            "the readings from here on never fall, so they are a meter's running total: give each"
            " interval's energy, which is its reading minus the previous one"
        )
    return None


def looks_like_register(days: Days) -> bool:
    """Return whether a series, however short, creeps up from a high level like a running total.

    Consumption falls about as often as it rises, whereas a register falls only when its meter is
    replaced.
    """
    mwh = [each for day in sorted(days) for each in days[day] if each is not None]
    steps = [later - earlier for earlier, later in pairwise(mwh)]
    rises, falls = [each for each in steps if each > 0], sum(each < 0 for each in steps)
    if len(rises) <= falls * _RISES_PER_FALL or (level := median(mwh)) <= 0:
        return False
    sizes = min(len(set(rises)), len(_CREEP))
    if sizes == len(_CREEP) and not falls and len(rises) >= _LONG_RISE:
        return True
    if (falls and sizes < len(_CREEP)) or (sizes == 1 and 2 * len(rises) < len(steps)):
        return False
    return median(rises) < level * _CREEP[sizes - 1]


def _only_rises(days: Days) -> bool:
    """Return whether a series never falls, and rises for longer than a load would.

    A morning's load rises for a few periods, and made-up test data may rise evenly for longer.
    """
    rises = list(filter(None, _steps_up(days)))
    return len(rises) >= (_SHORT_RISE if len(set(rises)) >= len(_CREEP) else _LONG_RISE)


def _name_matches(kind: re.Pattern[str], name: str) -> bool:
    return bool(kind.fullmatch(" ".join(re.findall("[a-z]+", normalise(name)))))


def sum_meters(subject: str, parts: dict[Part, Days], notes: list[str]) -> Days:
    """Return the sum of a subject's meters by day, and append any warnings to `notes`.

    A period is left out unless all the meters then in service have a reading. A meter that replaces
    another does not need readings for the other's periods.
    """
    meters = list(parts.values())
    for days in meters:
        if _only_rises(days) or looks_like_register(days):
            notes.append(
                f"the readings of {subject} only rise: check that they are not a meter's running"
                " total"
            )
        if outlier := _outlier(days):
            notes.append(
                f"{subject} reads {outlier}, over {_OUTLIER} times its usual highest reading"
            )
    if len(meters) == 1:
        return meters[0]
    if names := {name for name, _ in parts if name}:
        notes.append(f"summed {count_of(len(names), 'meter')} of {subject}")
    spans = [(min(days), max(days)) for days in meters]
    total: Days = {}
    lacking: list[tuple[date, int]] = []
    for day in sorted(set().union(*meters)):
        due = [
            days for days, (first, last) in zip(meters, spans, strict=True) if first <= day <= last
        ]
        periods = zip(*(days.get(day) or [None] * PERIODS_PER_DAY for days in due), strict=True)
        present = [[mwh for mwh in period if mwh is not None] for period in periods]
        in_turn = all(day in days for days in due) and max(map(len, present)) == 1
        needed = 1 if in_turn else len(due)
        total[day] = [sum(each, Decimal(0)) if len(each) == needed else None for each in present]
        lacking += [(day, at) for at, each in enumerate(present, 1) if 0 < len(each) < needed]
    if lacking:
        notes.append(
            f"left out {count_of(len(lacking), 'period')} in which a meter of {subject} has no"
            f" reading; the first is {lacking[0][0]} period {lacking[0][1]}"
        )
    if len(set(spans)) > 1:
        notes += [
            f"meter {name} of {subject} has readings only from {first} to {last}"
            for (name, _), (first, last) in zip(parts, spans, strict=True)
            if name and (first, last) != (min(total), max(total))
        ]
    return total


def _steps_up(days: Days) -> list[Decimal]:
    """Return the steps between successive readings, or an empty list if any reading falls."""
    mwh = [each for day in sorted(days) for each in days[day] if each is not None]
    if any(later < earlier for earlier, later in pairwise(mwh)):
        return []
    return [later - earlier for earlier, later in pairwise(mwh)]


def _outlier(days: Days) -> str | None:
    """Describe an extreme reading, such as the 99999999 that some meters write for a gap."""
    sizes = sorted(abs(each) for day in days.values() for each in day if each)
    if not sizes or sizes[-1] <= _OUTLIER * sizes[len(sizes) * 95 // 100]:
        return None
    return next(
        f"{mwh:,f} MWh on {day} period {period}"
        for day, own in days.items()
        for period, mwh in enumerate(own, 1)
        if mwh and abs(mwh) == sizes[-1]
    )
