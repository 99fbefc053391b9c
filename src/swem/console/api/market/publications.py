"""A trading day's published files. Price files have the columns of EMC's."""

from datetime import date, datetime
from typing import Annotated

from fastapi import Path, Response
from msgspec import Struct

from openswem.market.periods import SINGAPORE
from openswem.warehouse.publications.catalogue import (
    AT_ONCE,
    Publication,
    from_schedules,
    from_settlement,
)
from swem.console.api.parameters import DayInPath
from swem.console.http.callers import EVERYONE, Caller, Refusal
from swem.console.http.guard import Who
from swem.console.http.paging import Rows, attachment
from swem.console.http.routes import Routes
from swem.console.reading.market import Served, ServedMarket

routes = Routes("The market")


class PublicationRow(Struct):
    name: str
    public: bool
    release_at: datetime | None
    released: bool


@routes.get("/publications/{trading_date}", EVERYONE)
def publications(served: Served, caller: Who, trading_date: DayInPath) -> Rows[PublicationRow]:
    """A day's files, and when each is released

    One with no `release_at` grows as the day's schedules are made.
    """
    return Rows.of(_row(served, each) for each in _catalogue(served, caller, trading_date))


@routes.get("/publications/{trading_date}/{name}", EVERYONE, cost="heavy")
def publication(
    served: Served,
    caller: Who,
    trading_date: DayInPath,
    name: Annotated[str, Path(description="As the day's list gives it.")],
) -> Response:
    """One released file, as CSV"""
    for each in _catalogue(served, caller, trading_date):
        if each.name == name:
            if not _row(served, each).released:
                raise Refusal(403, f"it is not released until {each.released_at:%Y-%m-%d %H:%M}")
            file_name = f"{name}_{trading_date:%d-%b-%Y}.csv"
            return attachment(each.as_csv(each.table()), file_name, "text/csv")
    raise Refusal(404, "that day has no such publication")


def _catalogue(served: ServedMarket, caller: Caller, day: date) -> list[Publication]:
    facts = served.warehouse()
    every = (*from_schedules(facts, day), *from_settlement(facts, day))
    return [each for each in every if each.public or caller.role == "operator"]


def _row(served: ServedMarket, each: Publication) -> PublicationRow:
    release_at = None if each.released_at == AT_ONCE else each.released_at.replace(tzinfo=SINGAPORE)
    released = release_at is None or served.has_reached(each.released_at)
    return PublicationRow(each.name, each.public, release_at, released)
