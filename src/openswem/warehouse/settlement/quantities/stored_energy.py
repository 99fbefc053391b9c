"""Holds a battery's stand-in readings to the energy that it has.

Real-time schedules follow on from each other, so they need no check. A re-run, an instruction or
a real reading can come after the next period has been cleared from the old state of charge. Paying
for both would sell the same MWh twice. So the stored energy is followed here through the readings
themselves, and a stand-in is cut where the battery would be empty or full.
"""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from openswem.engine.parameters import PERIOD_HOURS
from openswem.market.events.registration import StorageCapability
from openswem.warehouse.settlement.inputs import StorageDay

TOLERANCE_MWH = 1e-3  # above the rounding of a schedule and of a state of charge
Key = tuple[int, str]  # the period and the facility


class _Schedule(NamedTuple):
    is_real_time: bool
    mw: float
    start_mwh: float
    end_mwh: float


@dataclass
class _Battery:
    stored_mwh: float | None = None  # by its readings
    is_known: bool = False  # whether a schedule has given its state of charge yet
    offset_mwh: float = 0.0  # that, less what the real-time schedules take it to hold
    is_off_schedule: bool = False  # since the last real-time schedule began

    def follow(self, store: StorageCapability, schedule: _Schedule | None, mw: float) -> float:
        """Moves through one period at `mw`, and returns the MW that it could have kept up."""
        real_time = schedule if schedule and schedule.is_real_time else None
        if schedule and not self.is_known:
            self.stored_mwh, self.is_known = schedule.start_mwh, True
        elif self.stored_mwh is None:  # it gets the benefit of the doubt
            if not mw:
                return mw
            self.stored_mwh = store.energy_mwh if mw > 0 else 0.0
        if real_time:
            if self.is_off_schedule:
                self.offset_mwh = self.stored_mwh - real_time.start_mwh
            if abs(self.offset_mwh) < TOLERANCE_MWH:
                self.offset_mwh = 0.0
            # Between real-time schedules, any other jump in the state is the PSO's measurement.
            self.stored_mwh = real_time.start_mwh + self.offset_mwh
        self.is_off_schedule = real_time is None or mw != real_time.mw
        if real_time and not (self.is_off_schedule or self.offset_mwh):
            self.stored_mwh = real_time.end_mwh
            return mw
        start = store.within_limits(self.stored_mwh / store.energy_mwh)
        wanted = store.state_change(mw, PERIOD_HOURS)
        possible = store.within_limits(start + wanted) - start
        self.stored_mwh = (start + possible) * store.energy_mwh
        if real_time:
            self.offset_mwh = self.stored_mwh - real_time.end_mwh
        is_cut = abs(wanted - possible) * store.energy_mwh > TOLERANCE_MWH
        return mw * possible / wanted if is_cut else mw


def limited_mw(days: list[StorageDay]) -> dict[Key, float]:
    """The stand-ins of the last day that must be cut, and the MW that each is cut to.

    Args:
        days: Consecutive trading days, from before the first that left its schedules.
    """
    batteries: dict[str, _Battery] = {}
    cut: dict[Key, float] = {}
    for day in days:
        cut, schedules = {}, _schedules(day.schedules)
        told = day.instructions.filter(service="energy")["period", "facility", "mw"].rows()
        read = day.meters.filter(quantity="injection")["period", "subject", "mwh"].rows()
        instructed = {(number, name): mw for number, name, mw in told}
        metered = {(number, name): float(mwh) / PERIOD_HOURS for number, name, mwh in read}
        for name, store in day.batteries.items():
            battery = batteries.setdefault(name, _Battery())
            for key in ((number, name) for number in day.periods):
                schedule = schedules.get(key)
                mw = metered.get(key, instructed.get(key, schedule.mw if schedule else 0.0))
                if (possible := battery.follow(store, schedule, mw)) != mw and key not in metered:
                    cut[key] = possible
    return cut


def _schedules(rows: pl.DataFrame) -> dict[Key, _Schedule]:
    """10.3.3: the real-time schedule, else the latest re-run."""
    ran = rows.filter(pl.col("kind").is_in(["real_time", "rerun"]))
    ordered = ran.sort(pl.col("kind") == "real_time", "position")
    columns = "period", "facility", "kind", "mw", "start_state", "state", "energy_mwh"
    return {
        (number, name): _Schedule(kind == "real_time", mw or 0.0, start * size, end * size)
        for number, name, kind, mw, start, end, size in ordered[columns].rows()
    }
