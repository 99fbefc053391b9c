"""Finds each facility's initial output (7.5.1.5, 7.6.2) and state of charge (D.12B) for a period.

They come from measurements, dispatch instructions and earlier schedules. An output that is not
known is never taken as 0 MW: the facility then has no ramp limit.
"""

from datetime import date, datetime, timedelta
from operator import itemgetter

import msgspec
from msgspec.structs import replace

from openswem.engine.case import Generator, Intertie, Load, Storage
from openswem.engine.preparation import highest_output_mw, lowest_output_mw
from openswem.market.events.registration import StorageCapability
from openswem.market.periods import PERIOD_LENGTH, Period
from openswem.market.state.market_state import Loading, MarketState

# A measured state of charge is taken to be at least this old when the period starts.
MEASUREMENT_AGE = timedelta(minutes=10)
_HOUR = timedelta(hours=1)
Ramping = Generator | Storage | Load | Intertie
MAX_MW_PER_MIN = 1e7  # the highest rate that a case can hold


def states_of_charge(state: MarketState, period: Period, scheduled: int | None) -> dict[str, float]:
    """Return the state of charge of each storage facility for which it is known.

    `scheduled` is the index of the latest period that has a schedule.
    """
    known = {}
    for name, store in _stores(state, period.trading_date).items():
        if (observation := _latest_known_state(state, name, store, period, scheduled)) is not None:
            known[name] = round(
                _advance_state_of_charge(state, name, store, *observation, period), 9
            )
    return known


def carry_state_of_charge(
    state: MarketState, name: str, share: float, since: date, day: date
) -> float:
    """Convert a state of charge from one day's energy capacity to another's.

    The stored MWh stay the same, so that new capability creates no energy.
    """
    found = (state.standing.capability(name, each) for each in (since, day))
    before, now = (each.storage if each else None for each in found)
    if before is None or now is None or before.energy_mwh == now.energy_mwh:
        return share
    return now.within_limits(share * before.energy_mwh / now.energy_mwh)


def _stores(state: MarketState, day: date) -> dict[str, StorageCapability]:
    return {
        name: each.capability.storage
        for name, each in state.standing.listings(day).items()
        if each.capability and each.capability.storage
    }


def _latest_known_state(
    state: MarketState, name: str, store: StorageCapability, period: Period, scheduled: int | None
) -> tuple[float, datetime] | None:
    """Return the latest known state of charge, and its time.

    That is a measurement too recent for the latest schedule to have used, or else that schedule's
    end.
    """
    loading = None if scheduled is None else state.schedule_of(scheduled)
    end = loading.state_of_charge.get(name) if loading else None
    since = None if scheduled is None or end is None else state.run_due(Period.at(scheduled))
    for each in reversed(state.system.measured_between(since, period.start)):
        if name in each.state_of_charge:
            seen = Period.containing(each.at).trading_date
            share = carry_state_of_charge(
                state, name, each.state_of_charge[name], seen, period.trading_date
            )
            return share, min(each.at, period.start - MEASUREMENT_AGE)
    if scheduled is None or loading is None or end is None:
        return None
    end = carry_state_of_charge(
        state, name, end, Period.at(scheduled).trading_date, period.trading_date
    )
    hours = PERIOD_LENGTH / _HOUR
    planned = store.state_change(loading.energy_mw.get(name, 0.0), hours)
    followed = store.state_change(_output_mw(state, name, scheduled), hours)
    return store.within_limits(end + followed - planned), Period.at(scheduled + 1).start


def _advance_state_of_charge(
    state: MarketState,
    name: str,
    store: StorageCapability,
    state_of_charge: float,
    since: datetime,
    period: Period,
) -> float:
    """Move a state of charge forward from `since` to the period's start, by the facility's
    output.
    """
    for index in range(Period.containing(since).index, period.index):
        if mw := _output_mw(state, name, index):
            hours = min(Period.at(index + 1).start - since, PERIOD_LENGTH) / _HOUR
            state_of_charge = store.within_limits(state_of_charge + store.state_change(mw, hours))
    return state_of_charge


def _output_mw(state: MarketState, name: str, index: int) -> float:
    """Return the instructed output, or else the scheduled output, or else 0 MW."""
    instructed = state.system.instructed_mw.get(index, {})
    if name in instructed:
        return instructed[name]
    loading = state.schedule_of(index)
    return loading.energy_mw.get(name, 0.0) if loading else 0.0


class InitialConditions(msgspec.Struct, frozen=True):
    """What is known as a period begins. A facility that is not named has no ramp limit."""

    prior: Loading  # where the previous schedule or instruction left each facility
    measured_mw: dict[str, float] = {}  # in the last half hour
    # After a gap, the age in minutes of each facility's value in `prior`.
    age_min: dict[str, float] = {}


def initial_conditions(state: MarketState, period: Period) -> InitialConditions:
    """Return the previous period's instructions or its best schedule, and recent measurements."""
    system, before = state.system, period.index - 1
    scheduled: int | None = before
    loading = state.schedule_of(before)
    age_min: dict[str, float] = {}
    if loading is None:
        scheduled = state.last_scheduled_before(period)
        loading, age_min = _last_known(state, period, scheduled)
    measured: dict[str, float] = {}
    for each in system.measured_between(period.start - PERIOD_LENGTH, period.start):
        measured |= each.mw
    instructed = system.instructed_mw.get(before, {})
    energy_mw = loading.energy_mw | instructed
    for name in age_min.keys() & (instructed.keys() | measured.keys()):
        if name not in loading.withdrawal_mw:
            del age_min[name]
            if name not in instructed:
                del energy_mw[name]  # the schedule is too old for the unit to be ramping toward it
    charge = states_of_charge(state, period, scheduled)
    return InitialConditions(Loading(energy_mw, loading.withdrawal_mw, charge), measured, age_min)


def initial_conditions_after(
    state: MarketState, period: Period, loading: Loading
) -> InitialConditions:
    """Return the conditions for a forecast's next period, which starts where `period` ended."""
    days = period.trading_date, (period + 1).trading_date
    ends = loading.state_of_charge.items()
    charge = {name: carry_state_of_charge(state, name, share, *days) for name, share in ends}
    return InitialConditions(replace(loading, state_of_charge=charge))


def _last_known(
    state: MarketState, period: Period, scheduled: int | None
) -> tuple[Loading, dict[str, float]]:
    """Return each facility's last measurement, instruction or schedule before a gap, and its
    age.
    """
    loading = Loading()
    observations: list[tuple[datetime, dict[str, float]]] = []
    if scheduled is not None:
        loading = state.loadings["real_time"][scheduled]
        observations.append((Period.at(scheduled + 1).start, loading.energy_mw))
    withdrawn_at = observations[0][0] if observations else period.start
    observations += [
        (Period.at(index + 1).start, mw)
        for index, mw in sorted(state.system.instructed_mw.items())
        if index < period.index
    ]
    observations += [
        (each.at, each.mw) for each in state.system.measured_between(None, period.start)
    ]
    energy_mw: dict[str, float] = {}
    seen_at: dict[str, datetime] = {}
    for at, mw in sorted(observations, key=itemgetter(0)):
        energy_mw |= mw
        seen_at |= dict.fromkeys(mw, at)
    seen_at |= dict.fromkeys(loading.withdrawal_mw, withdrawn_at)
    ages = {name: (period.start - at) / timedelta(minutes=1) for name, at in seen_at.items()}
    return Loading(energy_mw, loading.withdrawal_mw), ages


def with_initial_conditions(
    facility: Ramping, start: InitialConditions, ramp_minutes: float
) -> Ramping:
    """Return the facility with its initial output and state of charge.

    A facility without ramp rates has no energy offer or bid, and needs no initial output.
    """
    name = facility.id
    if isinstance(facility, Storage) and name in start.prior.state_of_charge:
        share = max(start.prior.state_of_charge[name], facility.min_state_of_charge)
        facility = replace(facility, state_of_charge=min(share, facility.max_state_of_charge))
    up, down = facility.ramp_up_mw_per_min, facility.ramp_down_mw_per_min
    if up is None or down is None:
        return facility
    if name in start.age_min:
        if isinstance(facility, Generator | Storage) and _could_be_anywhere(
            facility, start, up, down
        ):
            # Give it no initial output, so that an old one cannot bar it from regulation or
            # reserve.
            return facility
        # The engine allows one period's ramp, so the extra time of a gap is given as faster rates.
        room = 1 + start.age_min[name] / ramp_minutes
        up, down = (min(round(rate * room, 9), MAX_MW_PER_MIN) for rate in (up, down))
        facility = replace(facility, ramp_up_mw_per_min=up, ramp_down_mw_per_min=down)
    if isinstance(facility, Load):
        return replace(facility, start_mw=_output(facility, start.prior.withdrawal_mw.get(name)))
    prior = _output(facility, start.prior.energy_mw.get(name))
    if name not in start.measured_mw:
        return replace(facility, start_mw=prior)
    measured = _output(facility, start.measured_mw[name])
    return replace(facility, start_mw=measured, prior_schedule_mw=prior)


def _could_be_anywhere(
    facility: Generator | Storage, start: InitialConditions, up: float, down: float
) -> bool:
    """Return whether the facility has had time to reach any output since its output was known."""
    known_mw, minutes = start.prior.energy_mw[facility.id], start.age_min[facility.id]
    unit = facility.as_generator() if isinstance(facility, Storage) else facility
    low_mw, high_mw = lowest_output_mw(unit), highest_output_mw(unit)
    return known_mw - down * minutes <= low_mw and high_mw <= known_mw + up * minutes


def _output(facility: Ramping, mw: float | None) -> float | None:
    """Treat a negative output as 0 MW, except for storage.

    A stopped unit draws a little power, and an intertie may be exporting.
    """
    return mw if mw is None or mw >= 0 or isinstance(facility, Storage) else 0.0
