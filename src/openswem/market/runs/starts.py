"""Where each facility starts a period (7.5.1.5, 7.6.2). What is not known is never taken as 0."""

from datetime import datetime, timedelta

import msgspec

from openswem.market.periods import PERIOD_LENGTH, Period
from openswem.market.state import Loading, MarketState

_BY_PRECEDENCE = ("real_time", "short_term", "pre_dispatch")


class Start(msgspec.Struct, frozen=True):
    """What is known as the period begins. A facility that is not named has no ramp limit."""

    prior: Loading = Loading()
    measured_mw: dict[str, float] = {}  # in the last half hour
    unseen_min: dict[str, float] = {}  # how long ago `prior` held, where that was earlier


def start_of(state: MarketState, period: Period) -> Start:
    """From the period before: its instructions, else its best schedule; and fresh measurements."""
    system, before = state.system, period.index - 1
    loading = _schedule_of(state, before)
    start = _last_known(state, period) if loading is None else Start(loading)
    instructed = system.instructed_mw.get(before, {})
    measured: dict[str, float] = {}
    for each in system.measured_between(period.start - PERIOD_LENGTH, period.start):
        measured |= each.mw
    if not (instructed or measured):
        return start
    stale = start.unseen_min.keys() - instructed.keys()
    outdated = stale & measured.keys()
    energy_mw = {name: mw for name, mw in start.prior.energy_mw.items() if name not in outdated}
    return Start(
        msgspec.structs.replace(start.prior, energy_mw=energy_mw | instructed),
        measured,
        {name: start.unseen_min[name] for name in sorted(stale - outdated)},
    )


def _schedule_of(state: MarketState, index: int) -> Loading | None:
    for kind in _BY_PRECEDENCE:
        if loading := state.loadings.get(kind, {}).get(index):
            return loading
    return None


def _last_known(state: MarketState, period: Period) -> Start:
    """After a gap: the latest measurement, instruction or real-time schedule of each facility."""
    real_time = state.loadings.get("real_time", {})
    latest = max((index for index in real_time if index < period.index), default=None)
    loading = Loading() if latest is None else real_time[latest]
    sightings: list[tuple[datetime, dict[str, float]]] = []
    if latest is not None:
        sightings.append((Period.at(latest + 1).start, loading.withdrawal_mw | loading.energy_mw))
    sightings += [
        (Period.at(index + 1).start, mw)
        for index, mw in state.system.instructed_mw.items()
        if index < period.index
    ]
    sightings += [(each.at, each.mw) for each in state.system.measured_between(None, period.start)]
    known_mw: dict[str, float] = {}
    unseen_min: dict[str, float] = {}
    for at, mw in sorted(sightings, key=lambda sighting: sighting[0]):
        known_mw |= mw
        unseen_min |= dict.fromkeys(mw, (period.start - at) / timedelta(minutes=1))
    withdrawal_mw = {name: known_mw.pop(name) for name in loading.withdrawal_mw}
    return Start(Loading(known_mw, withdrawal_mw), unseen_min=unseen_min)
