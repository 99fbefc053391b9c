"""The routes of advisory notices (9.3), and of each trading day's published files.

A file is released when the market's clock reaches its release time. The price files have the same
columns as EMC's. The files for market surveillance are listed only for the operator.
"""

from datetime import date, datetime
from typing import Annotated

from fastapi import Path, Response
from msgspec import Struct

from openswem.market.outputs import Advisory, AdvisoryWithdrawn, Output
from openswem.market.periods import SINGAPORE
from openswem.warehouse.publications import AT_ONCE, Publication, from_schedules, from_settlement
from swem.console.api.parameters import DayInPath, Days
from swem.console.http.access import EVERYONE, Caller, Refusal, Who
from swem.console.http.responses import Rows, attachment
from swem.console.http.routing import Routes
from swem.console.reading.journal_queries import body_field
from swem.console.reading.served_market import Served, ServedMarket

routes = Routes("The market")


class AdvisoryRow(Struct):
    id: str
    kind: str
    first_date: date
    first_period: int
    last_date: date | None
    last_period: int | None
    text: str
    issued_at: datetime | None
    withdrawn_at: datetime | None


@routes.get("/advisories", EVERYONE)
def advisories(served: Served, days: Days) -> Rows[AdvisoryRow]:
    """The advisories that cover any day of a span, the latest first"""
    withdrawn = {
        output.body.id: output.at
        for output in served.journal.outputs(0, [AdvisoryWithdrawn])
        if isinstance(output.body, AdvisoryWithdrawn)
    }

    def row(output: Output, advisory: Advisory) -> AdvisoryRow:
        first, last = advisory.first, advisory.last
        return AdvisoryRow(
            id=advisory.id,
            kind=advisory.kind,
            first_date=first.trading_date,
            first_period=first.number,
            last_date=last.trading_date if last else None,
            last_period=last.number if last else None,
            text=advisory.text,
            issued_at=output.at,
            withdrawn_at=withdrawn.get(advisory.id),
        )

    starts, ends = body_field("first.trading_date"), body_field("last.trading_date")
    overlaps = f"{starts} <= ? AND coalesce({ends} >= ?, true)"
    found = served.listings.newest_first(Advisory, row, overlaps, (str(days[1]), str(days[0])))
    # An advisory with no last period lasted until it was withdrawn.
    return Rows.of(
        each
        for each in found.all()
        if each.last_date or not each.withdrawn_at or each.withdrawn_at.date() >= days[0]
    )


class PublicationRow(Struct):
    name: str
    public: bool
    release_at: datetime | None
    released: bool


@routes.get("/publications/{trading_date}", EVERYONE)
def publications(served: Served, caller: Who, trading_date: DayInPath) -> Rows[PublicationRow]:
    """A day's files, and when each is released

    A file with no `release_at` is available at once, and grows as the day's periods are cleared.
    """
    return Rows.of(
        _publication_row(served, each)
        for each in _visible_publications(served, caller, trading_date)
    )


@routes.get("/publications/{trading_date}/{name}", EVERYONE, cost="heavy")
def publication(
    served: Served,
    caller: Who,
    trading_date: DayInPath,
    name: Annotated[str, Path(description="The file's name in the day's list.")],
) -> Response:
    """One released file, as CSV"""
    for each in _visible_publications(served, caller, trading_date):
        if each.name == name:
            if not _publication_row(served, each).released:
                raise Refusal(
                    403, f"this file is not released until {each.released_at:%Y-%m-%d %H:%M}"
                )
            file_name = f"{name}_{trading_date:%d-%b-%Y}.csv"
            return attachment(each.as_csv(each.table()), file_name, "text/csv")
    raise Refusal(404, "that day has no such publication")


def _visible_publications(served: ServedMarket, caller: Caller, day: date) -> list[Publication]:
    facts = served.warehouse()
    every = (*from_schedules(facts, day), *from_settlement(facts, day))
    return [each for each in every if each.public or caller.role == "operator"]


def _publication_row(served: ServedMarket, each: Publication) -> PublicationRow:
    release_at = None if each.released_at == AT_ONCE else each.released_at.replace(tzinfo=SINGAPORE)
    released = release_at is None or served.has_reached(each.released_at)
    return PublicationRow(each.name, each.public, release_at, released)
