"""Advisory notices (9.3)."""

from datetime import date, datetime

from msgspec import Struct

from openswem.market.outputs import Advisory, AdvisoryWithdrawn, Output
from swem.console.api.parameters import Days
from swem.console.http.callers import EVERYONE
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.console.reading.market import Served
from swem.console.reading.outputs import field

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
    """The advisories about some trading days, the latest first"""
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

    starts, ends = field("first.trading_date"), field("last.trading_date")
    overlaps = f"{starts} <= ? AND coalesce({ends} >= ?, true)"
    found = served.listings.newest_first(Advisory, row, overlaps, (str(days[1]), str(days[0])))
    # One with no last period ran until it was withdrawn.
    return Rows.of(
        each
        for each in found.all()
        if each.last_date or not each.withdrawn_at or each.withdrawn_at.date() >= days[0]
    )
