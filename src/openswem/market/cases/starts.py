"""Where each facility starts a period (7.5.1.5, 7.6.2). What is not known is never taken as 0."""

from datetime import datetime, timedelta
from operator import itemgetter

import msgspec
from msgspec.structs import replace

from openswem.engine.case import Generator, Intertie, Load, Storage
from openswem.engine.preparation import highest_output_mw, lowest_output_mw
from openswem.market.cases.state_of_charge import carried, states_of_charge
from openswem.market.periods import PERIOD_LENGTH, Period
from openswem.market.state import Loading, MarketState

Ramping = Generator | Storage | Load | Intertie
MOST_MW_PER_MIN = 1e7  # that a case can hold


class Start(msgspec.Struct, frozen=True):
    """What is known as the period begins. A facility that is not named has no ramp limit."""

    prior: Loading
    measured_mw: dict[str, float] = {}  # in the last half hour
    unseen_min: dict[str, float] = {}  # how long ago `prior` held, where that was earlier


def start_of(state: MarketState, period: Period) -> Start:
    """From the period before: its instructions, else its best schedule; and fresh measurements."""
    system, before = state.system, period.index - 1
    scheduled: int | None = before
    loading = state.schedule_of(before)
    unseen_min: dict[str, float] = {}
    if loading is None:
        scheduled = state.last_scheduled_before(period)
        loading, unseen_min = _last_known(state, period, scheduled)
    measured: dict[str, float] = {}
    for each in system.measured_between(period.start - PERIOD_LENGTH, period.start):
        measured |= each.mw
    instructed = system.instructed_mw.get(before, {})
    energy_mw = loading.energy_mw | instructed
    for name in unseen_min.keys() & (instructed.keys() | measured.keys()):
        if name not in loading.withdrawal_mw:
            del unseen_min[name]
            if name not in instructed:
                del energy_mw[name]  # too old for the measured unit to be moving toward it
    charge = states_of_charge(state, period, scheduled)
    return Start(Loading(energy_mw, loading.withdrawal_mw, charge), measured, unseen_min)


def start_after(state: MarketState, period: Period, loading: Loading) -> Start:
    """Within a forecast, the next period starts where this one ended."""
    days = period.trading_date, (period + 1).trading_date
    ends = loading.state_of_charge.items()
    charge = {name: carried(state, name, share, *days) for name, share in ends}
    return Start(replace(loading, state_of_charge=charge))


def _last_known(
    state: MarketState, period: Period, scheduled: int | None
) -> tuple[Loading, dict[str, float]]:
    """After a gap: each facility's latest measurement, instruction or schedule, and its age."""
    loading = Loading()
    sightings: list[tuple[datetime, dict[str, float]]] = []
    if scheduled is not None:
        loading = state.loadings["real_time"][scheduled]
        sightings.append((Period.at(scheduled + 1).start, loading.energy_mw))
    withdrawn_at = sightings[0][0] if sightings else period.start
    sightings += [
        (Period.at(index + 1).start, mw)
        for index, mw in sorted(state.system.instructed_mw.items())
        if index < period.index
    ]
    sightings += [(each.at, each.mw) for each in state.system.measured_between(None, period.start)]
    energy_mw: dict[str, float] = {}
    seen_at: dict[str, datetime] = {}
    for at, mw in sorted(sightings, key=itemgetter(0)):
        energy_mw |= mw
        seen_at |= dict.fromkeys(mw, at)
    seen_at |= dict.fromkeys(loading.withdrawal_mw, withdrawn_at)
    ages = {name: (period.start - at) / timedelta(minutes=1) for name, at in seen_at.items()}
    return Loading(energy_mw, loading.withdrawal_mw), ages


def started(facility: Ramping, start: Start, ramp_minutes: float) -> Ramping:
    """The facility with its start. One that offers no ramp rate is not running, and needs none."""
    name = facility.id
    if isinstance(facility, Storage) and name in start.prior.state_of_charge:
        share = max(start.prior.state_of_charge[name], facility.min_state_of_charge)
        facility = replace(facility, state_of_charge=min(share, facility.max_state_of_charge))
    up, down = facility.ramp_up_mw_per_min, facility.ramp_down_mw_per_min
    if up is None or down is None:
        return facility
    if name in start.unseen_min:
        if isinstance(facility, Generator | Storage) and _could_be_anywhere(
            facility, start, up, down
        ):
            return facility  # so an old start does not keep it from regulation or reserve either
        # The engine allows one period's ramp, so the room for a gap is given as faster rates.
        room = 1 + start.unseen_min[name] / ramp_minutes
        up, down = (min(round(rate * room, 9), MOST_MW_PER_MIN) for rate in (up, down))
        facility = replace(facility, ramp_up_mw_per_min=up, ramp_down_mw_per_min=down)
    if isinstance(facility, Load):
        return replace(facility, start_mw=_output(facility, start.prior.withdrawal_mw.get(name)))
    prior = _output(facility, start.prior.energy_mw.get(name))
    if name not in start.measured_mw:
        return replace(facility, start_mw=prior)
    measured = _output(facility, start.measured_mw[name])
    return replace(facility, start_mw=measured, prior_schedule_mw=prior)


def _could_be_anywhere(facility: Generator | Storage, start: Start, up: float, down: float) -> bool:
    known_mw, minutes = start.prior.energy_mw[facility.id], start.unseen_min[facility.id]
    unit = facility.as_generator() if isinstance(facility, Storage) else facility
    low_mw, high_mw = lowest_output_mw(unit), highest_output_mw(unit)
    return known_mw - down * minutes <= low_mw and high_mw <= known_mw + up * minutes


def _output(facility: Ramping, mw: float | None) -> float | None:
    """A stopped unit draws a little, and an intertie may be exporting: both start from nothing."""
    return mw if mw is None or mw >= 0 or isinstance(facility, Storage) else 0.0
