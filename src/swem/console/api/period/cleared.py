"""The period that a route's address names, and what the caller may see of it."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated

from fastapi import Depends, Path, Query

from openswem.engine.case import Case
from openswem.engine.result import Result
from openswem.market.cases.requests import run_id
from openswem.market.outputs import PricesSet, Scheduled
from openswem.market.periods import Period
from openswem.warehouse.publications.after_trading import offer_stack_release
from swem.console.api.parameters import DayInPath
from swem.console.http.callers import Caller, Refusal
from swem.console.http.guard import Who
from swem.console.reading.market import Served, ServedMarket

PERIOD = "/periods/{trading_date}/{period}"


@dataclass(frozen=True)
class Cleared:
    served: ServedMarket
    caller: Caller
    versions: list[PricesSet]
    prices: PricesSet  # the version asked for
    scheduled: Scheduled | None  # the run behind it; averaged and administered prices have none
    names_version: bool

    @property
    def period(self) -> Period:
        return self.prices.period

    @property
    def offers_published_on(self) -> date:
        return offer_stack_release(self.period.trading_date).date()

    @property
    def offers_published(self) -> bool:
        return self.served.has_reached(offer_stack_release(self.period.trading_date))

    def require_published_offers(self) -> None:
        if not self.offers_published:
            when = f"{self.offers_published_on.day} {self.offers_published_on:%B %Y}"
            raise Refusal(403, f"this day's offers are confidential until {when} (11.2.2)")

    def run(self) -> Scheduled:
        if self.scheduled is None:
            raise Refusal(404, "no run lies behind these prices, so they have no schedule")
        return self.scheduled

    def real_time(self) -> Scheduled:
        """What was dispatched. A re-run only sets prices."""
        run = run_id("real_time", self.period)
        if found := self.served.journal.find(Scheduled, period=self.period, run=run):
            return found[0]
        raise Refusal(
            404, "no real-time run scheduled this period, so nothing was dispatched by it"
        )

    def solved(self) -> tuple[Case, Result]:
        return self.served.journal.case_of(self.run()), self.run().result

    def own_facilities(self) -> set[str] | None:
        """Those whose offers the caller may see: its own on that day. None stands for all."""
        if self.caller.role == "operator":
            return None
        return self.served.facilities_of(self.caller.participant, self.period.trading_date)


def _cleared(
    served: Served,
    caller: Who,
    trading_date: DayInPath,
    period: Annotated[int, Path(ge=1, le=48, description="From 1 at 00:00 to 48.")],
    version: Annotated[
        int | None, Query(ge=1, description="Of the prices: 1 is the first. By default, the last.")
    ] = None,
) -> Cleared:
    at = Period(trading_date, period)
    versions = served.journal.find(PricesSet, period=at)
    chosen = [each for each in versions if version in (None, each.version)]
    if not chosen:
        raise Refusal(404, f"{at} has no prices{' of that version' if versions else ''}")
    prices = chosen[-1]
    runs = served.journal.find(Scheduled, period=at, run=prices.run_id) if prices.run_id else []
    return Cleared(
        served, caller, versions, prices, runs[-1] if runs else None, version is not None
    )


ThePeriod = Annotated[Cleared, Depends(_cleared)]
