"""How full each storage facility is as a period starts (D.12B)."""

from datetime import date, datetime, timedelta

from openswem.market.events.registration import StorageCapability
from openswem.market.periods import PERIOD_LENGTH, Period
from openswem.market.state import MarketState

MEASUREMENT_AGE = timedelta(minutes=10)
_HOUR = timedelta(hours=1)


def states_of_charge(state: MarketState, period: Period, scheduled: int | None) -> dict[str, float]:
    """Of those that are known. `scheduled` is the period of the latest schedule."""
    known = {}
    for name, store in _stores(state, period.trading_date).items():
        if (sighting := _latest_sighting(state, name, store, period, scheduled)) is not None:
            known[name] = round(_moved(state, name, store, *sighting, period), 9)
    return known


def carried(state: MarketState, name: str, share: float, since: date, day: date) -> float:
    """The same MWh as a share of the day's capacity, so that new capability makes no energy."""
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


def _latest_sighting(
    state: MarketState, name: str, store: StorageCapability, period: Period, scheduled: int | None
) -> tuple[float, datetime] | None:
    """A measurement that the latest schedule could not have used, else that schedule's end."""
    loading = None if scheduled is None else state.schedule_of(scheduled)
    end = loading.state_of_charge.get(name) if loading else None
    since = None if scheduled is None or end is None else state.run_due(Period.at(scheduled))
    for each in reversed(state.system.measured_between(since, period.start)):
        if name in each.state_of_charge:
            seen = Period.containing(each.at).trading_date
            share = carried(state, name, each.state_of_charge[name], seen, period.trading_date)
            return share, min(each.at, period.start - MEASUREMENT_AGE)
    if scheduled is None or loading is None or end is None:
        return None
    end = carried(state, name, end, Period.at(scheduled).trading_date, period.trading_date)
    hours = PERIOD_LENGTH / _HOUR
    planned = store.state_change(loading.energy_mw.get(name, 0.0), hours)
    followed = store.state_change(_output_mw(state, name, scheduled), hours)
    return store.within_limits(end + followed - planned), Period.at(scheduled + 1).start


def _moved(
    state: MarketState,
    name: str,
    store: StorageCapability,
    state_of_charge: float,
    since: datetime,
    period: Period,
) -> float:
    for index in range(Period.containing(since).index, period.index):
        if mw := _output_mw(state, name, index):
            hours = min(Period.at(index + 1).start - since, PERIOD_LENGTH) / _HOUR
            state_of_charge = store.within_limits(state_of_charge + store.state_change(mw, hours))
    return state_of_charge


def _output_mw(state: MarketState, name: str, index: int) -> float:
    """As instructed, else as scheduled. With neither, it is taken to have stood idle."""
    instructed = state.system.instructed_mw.get(index, {})
    if name in instructed:
        return instructed[name]
    loading = state.schedule_of(index)
    return loading.energy_mw.get(name, 0.0) if loading else 0.0
