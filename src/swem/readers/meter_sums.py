"""The meters of one account or facility, summed."""

import re
from datetime import date
from decimal import Decimal
from itertools import pairwise
from statistics import median

from openswem.market.periods import PERIODS_PER_DAY
from swem.readers.tables.text import count_of, normalise

Day = list[Decimal | None]  # MWh by period; None is no reading
Days = dict[date, Day]
Part = tuple[str, bool]  # a meter's name, and whether it is a battery's charging
_UNEVEN_STEPS = 10  # a made-up series rises by fewer different amounts than a meter's register
_RISES_PER_FALL = 15
_SHORT_RISE, _LONG_RISE = 5, 24  # periods
# The largest usual step, as a share of the level, by how many sizes of step there are.
_CREEP = tuple(map(Decimal, ("0.001", "0.005", "0.005", "0.02")))
_OUTLIER = 100  # times the reading that 95% of the others do not pass
_CHECK = re.compile(r"(?:.* )?check(?: meter)?")
_EXPORT = re.compile(r"(?:.* )?export(?: meter)?")


def why_not_summed(name: str, names: set[str], days: Days) -> str | None:
    """Of the meter `name`, one of its subject's `names`."""
    others = sorted(names - {name})
    if twin := next((each for each in others if normalise(each) == normalise(name)), None):
        return f"meters {name!r} and {twin!r} differ only in how they are written: are they one?"
    if _is(_CHECK, name) and not all(_is(_CHECK, each) for each in others):
        return f"meter {name!r} may measure the same energy as another: remove it, or rename it"
    if _is(_EXPORT, name) and not all(_is(_EXPORT, each) for each in others):
        return f"meter {name!r} would be added to the others: head its column `direction`"
    steps = _steps_up(days)
    if len(steps) >= PERIODS_PER_DAY - 1 and len(set(steps)) >= _UNEVEN_STEPS:
        return (
            "the readings from here on never fall, so they are a meter's running total: "
            "give each interval's energy, which is its reading less the one before"
        )
    return None


def looks_like_register(days: Days) -> bool:
    """Whether a series, however short, creeps up from a high level as a running total does.

    Consumption falls about as often as it rises. A register falls only when its meter is changed.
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
    """For longer than a made-up series, or a morning's load, is likely to."""
    rises = list(filter(None, _steps_up(days)))
    return len(rises) >= (_SHORT_RISE if len(set(rises)) >= len(_CREEP) else _LONG_RISE)


def _is(kind: re.Pattern[str], name: str) -> bool:
    return bool(kind.fullmatch(" ".join(re.findall("[a-z]+", normalise(name)))))


def summed(subject: str, parts: dict[Part, Days], notes: list[str]) -> Days:
    """Meters that run side by side must all be read. One that replaces another need not."""
    meters = list(parts.values())
    for days in meters:
        if _only_rises(days) or looks_like_register(days):
            notes.append(f"the readings of {subject} only rise: are they a meter's running total?")
        if outlier := _outlier(days):
            notes.append(f"{subject} reads {outlier}, over {_OUTLIER} times its usual highest")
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
        held = [[mwh for mwh in period if mwh is not None] for period in periods]
        in_turn = all(day in days for days in due) and max(map(len, held)) == 1
        needed = 1 if in_turn else len(due)
        total[day] = [sum(each, Decimal(0)) if len(each) == needed else None for each in held]
        lacking += [(day, at) for at, each in enumerate(held, 1) if 0 < len(each) < needed]
    if lacking:
        notes.append(
            f"left out {count_of(len(lacking), 'period')} in which a meter of {subject} has no "
            f"reading; the first is {lacking[0][0]} period {lacking[0][1]}"
        )
    if len(set(spans)) > 1:
        notes += [
            f"meter {name} of {subject} is read only from {first} to {last}"
            for (name, _), (first, last) in zip(parts, spans, strict=True)
            if name and (first, last) != (min(total), max(total))
        ]
    return total


def _steps_up(days: Days) -> list[Decimal]:
    """From each reading to the next, or none if any is down."""
    mwh = [each for day in sorted(days) for each in days[day] if each is not None]
    if any(later < earlier for earlier, later in pairwise(mwh)):
        return []
    return [later - earlier for earlier, later in pairwise(mwh)]


def _outlier(days: Days) -> str | None:
    """As is the 99999999 that some meters write for no reading."""
    sizes = sorted(abs(each) for day in days.values() for each in day if each)
    if not sizes or sizes[-1] <= _OUTLIER * sizes[len(sizes) * 95 // 100]:
        return None
    return next(
        f"{mwh:,f} MWh on {day} period {period}"
        for day, own in days.items()
        for period, mwh in enumerate(own, 1)
        if mwh and abs(mwh) == sizes[-1]
    )
