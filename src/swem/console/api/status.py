"""The routes that every page starts from: the market's time and phase, and who the caller is."""

from datetime import date, datetime

from msgspec import Struct

from openswem.market.periods import Period
from swem.console.http.access import EVERYONE, SIGNED_IN, Who
from swem.console.http.routing import Routes
from swem.console.lookups.market_state import Phase, gate_open_from, phase_of
from swem.console.reading.journal_queries import latest_priced
from swem.console.reading.revisions import revision_for
from swem.console.reading.served_market import DataDirectory, MaybeServed
from swem.operating.data_directory import read_caveat
from swem.simulating.game.session import Stage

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
    game: Stage | None = None
    market_id: str = ""
    is_simulation: bool = False


class Identity(Struct):
    role: str
    participant: str | None
    token_id: str | None
    channels: tuple[str, ...]


@routes.get("/status", EVERYONE)
def status(served: MaybeServed, data: DataDirectory, caller: Who) -> Status:
    """The market's time, its trading days and its latest priced period

    Poll `revision` to stay current. It changes with anything that the caller may be shown, such
    as a price, a meter reading or a statement, but not with other participants' submissions.
    """
    revision = revision_for(caller, served, data)
    if served is None:
        return Status(
            None, "not_open", None, None, None, None, revision, has_market=False, caveat=""
        )
    with served.market.current() as state:
        now, trading, phase, gate = state.now, state.trading, phase_of(state), gate_open_from(state)
    return Status(
        now=now,
        phase=phase,
        first_day=trading.first_day if trading else None,
        last_day=trading.last_day if trading else None,
        latest=_when(latest_priced(served.journal)),
        gate_open_from=_when(gate),
        revision=revision,
        has_market=True,
        caveat=read_caveat(served.data),
        game=served.game.stage,
        market_id=served.market_id,
        is_simulation=served.is_simulation,
    )


@routes.get("/me", SIGNED_IN)
def me(caller: Who) -> Identity:
    """Whose token this is"""
    return Identity(caller.role, caller.participant, caller.token_id, caller.channels)


def _when(period: Period | None) -> When | None:
    return When(period.trading_date, period.number) if period else None
