"""Scheduled generation over any span. It tells of schedules, so it is never published (9.2.3)."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

import polars as pl
from fastapi import Depends, Query
from msgspec import Struct

from swem.console.api.parameters import AnyDays, Whose
from swem.console.http.callers import OPERATOR, PARTICIPANT, PSO
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.console.reading import mirrors
from swem.console.reading.market import Served
from swem.studies.lookups.history import SOLAR, as_registered, output_totals, registrations

routes = Routes("History")
Grouping = Literal["technology", "participant", "facility"]


class GenerationRow(Struct):
    """What one technology, participant or facility was scheduled to give in real time."""

    name: str
    mwh: float
    share: float | None
    peak_mw: float
    charged_mwh: float


class StorageRow(Struct):
    """A storage facility over one period. Its schedule is negative while it charges."""

    trading_date: date
    period: int
    facility: str
    mw: float
    start_state_of_charge: float
    state_of_charge: float
    stored_mwh: float


@dataclass(frozen=True)
class Fleet:
    """The facilities that the caller may see, on the days on which they were its own."""

    served: Served
    days: AnyDays
    participant: Whose

    def rows(self, mirrored: mirrors.Mirrored) -> pl.DataFrame:
        with self.served.market.current() as state:
            registered = registrations(state.standing)
        rows = self.served.mirror(mirrored, self.days)
        if self.participant is None:
            return as_registered(rows, registered)
        ever_own = registered.filter(participant=self.participant)["facility"].to_list()
        rows = rows.filter(pl.col("facility").is_in(ever_own))
        return as_registered(rows, registered).filter(participant=self.participant)

    def periods(self) -> pl.DataFrame:
        return self.served.mirror(mirrors.PRICES, self.days)

    def energy(self, by: Grouping) -> pl.DataFrame:
        """Solar is not scheduled, but taken off the load, so the whole market's is the forecast."""
        energy = self.rows(mirrors.ENERGY).select("trading_date", "period", "mw", name=by)
        if self.participant is not None or by != "technology":
            return energy
        sunny = self.periods().filter(pl.col("solar_mw") > 0)
        solar = sunny.select("trading_date", "period", mw="solar_mw", name=pl.lit(SOLAR))
        return pl.concat([energy, solar])


Visible = Annotated[Fleet, Depends()]
By = Annotated[Grouping, Query(description="What to add facilities up by.")]


@routes.get("/generation", PARTICIPANT | PSO | OPERATOR)
def generation(fleet: Visible, by: By = "technology") -> Rows[GenerationRow]:
    """Scheduled energy over any span of days, the largest first"""
    return Rows.of_frame(GenerationRow, output_totals(fleet.energy(by)))


@routes.get("/state-of-charge", PARTICIPANT | PSO | OPERATOR)
def state_of_charge(fleet: Visible) -> Rows[StorageRow]:
    """What each storage facility held before and after each real-time schedule"""
    held = fleet.rows(mirrors.STORAGE).sort("trading_date", "period", "facility")
    return Rows.of_frame(StorageRow, held)
