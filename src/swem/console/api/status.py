"""Where the market stands, and who the caller is."""

from datetime import date, datetime
from hashlib import blake2b

from msgspec import Struct

from openswem.market import outputs
from openswem.market.periods import Period
from swem.console.http.access import EVERYONE, SIGNED_IN, Who
from swem.console.http.routing import Routes
from swem.console.lookups.market_state import Phase, gate_open_from, phase_of
from swem.console.reading.journal_queries import last_position, latest_priced
from swem.console.reading.served_market import MaybeServed
from swem.operating.data_directory import read_caveat

_PUBLISHED = (
    outputs.PricesSet,
    outputs.PriceStatusSet,
    outputs.RunEnded,
    outputs.Advisory,
    outputs.AdvisoryWithdrawn,
)
routes = Routes("The market")


class When(Struct):
    trading_date: date
    period: int


class Status(Struct):
    now: datetime | None
    phase: Phase
    first_day: date | None
    last_day: date | None
    latest: When | None
    gate_open_from: When | None
    revision: str
    has_market: bool
    caveat: str


class Identity(Struct):
    role: str
    participant: str | None
    token_id: str | None
    channels: tuple[str, ...]


@routes.get("/status", EVERYONE)
def status(served: MaybeServed, caller: Who) -> Status:
    """The market's time, its trading days and its latest priced period

    `revision` changes with each publication and each minute of market time; poll it to stay
    current. It also changes with the caller's own submissions, and the operator's with anyone's.
    """
    if served is None:
        return Status(None, "not_open", None, None, None, None, "", has_market=False, caveat="")
    with served.market.current() as state:
        now, trading, phase, gate = state.now, state.trading, phase_of(state), gate_open_from(state)
    marks = [str(now)[:16], *(last_position(served.journal, kind) for kind in _PUBLISHED)]
    if caller.role == "operator":
        marks.append(served.journal.position)
    elif caller.role != "public":
        marks.append(served.tally.last_news.get((caller.role, caller.participant)))
    return Status(
        now=now,
        phase=phase,
        first_day=trading.first_day if trading else None,
        last_day=trading.last_day if trading else None,
        latest=_when(latest_priced(served.journal)),
        gate_open_from=_when(gate),
        revision=blake2b(repr(marks).encode(), digest_size=8).hexdigest(),
        has_market=True,
        caveat=read_caveat(served.data),
    )


@routes.get("/me", SIGNED_IN)
def me(caller: Who) -> Identity:
    """Whose token this is"""
    return Identity(caller.role, caller.participant, caller.token_id, caller.channels)


def _when(period: Period | None) -> When | None:
    return When(period.trading_date, period.number) if period else None
