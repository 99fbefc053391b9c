"""The same loop under `swem run`, whose clock ticks every minute and may be the wall clock."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import chain
from pathlib import Path

from openswem.market.events import Event
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.state import MarketState
from openswem.streams.backup import FEED
from openswem.streams.market import Market, show
from swem.simulating.bidding.users import Bidders
from swem.simulating.rehearsal import Rejection
from swem.simulating.running.stored_feed import load_feed
from swem.simulating.running.trading import NO_FEED, Traders

# The operator is warned once as the end of the load forecast comes within each of these.
WARNINGS_AHEAD = (timedelta(hours=1), timedelta(hours=4), timedelta(days=1))
MOST_REJECTIONS_SAID = 10  # of one batch


class LiveFeeder:
    """The `Feeder` for `operate`: an opened folder's feed, and the bidders."""

    def __init__(
        self, data: Path, say: Callable[[str], None], bidders: Bidders | None = None
    ) -> None:
        self._data, self._say, self._bidders = data, say, bidders or {}
        self._traders: Traders | None = None
        self._state = MarketState()
        self._warned: set[tuple[Period, timedelta]] = set()

    def stops(self, after: datetime | None, before: datetime) -> list[datetime]:
        moments = self._current().feed.moments
        first = bisect_right(moments, after) if after else 0
        return moments[first : bisect_left(moments, before)]

    def send(self, market: Market, next_tick: datetime) -> None:
        traders, self._traders = self._current(), None  # after a failure, all are asked again
        clients = traders.clients
        batches: Iterator[Sequence[Event]] = chain(
            clients.due(lambda: self._state), clients.before(lambda: self._state, next_tick)
        )
        while True:
            with market.current() as self._state:
                show(market, traders.history, self._state)
                if not (batch := next(batches, None) if self._state.now else None):
                    self._warn(traders, self._state)
                    break
            rejected = [each for each in market.send(batch) if not each.accepted]
            for receipt in rejected[:MOST_REJECTIONS_SAID]:
                self._say(f"REJECTED: {Rejection.of(receipt.event_id or '', receipt)}")
        self._traders = traders

    def _current(self) -> Traders:
        """A folder may be opened while the clock runs."""
        traders = self._traders
        if traders is None or (traders.feed is NO_FEED and (self._data / FEED).exists()):
            stored = load_feed(self._data)
            traders = self._traders = Traders(stored.feed if stored else NO_FEED, self._bidders)
        return traders

    def _warn(self, traders: Traders, state: MarketState) -> None:
        end = traders.forecast_end(state, PERIODS_PER_DAY + 1)
        if end is None or state.now is None:
            return
        closes = not state.is_trading(end)
        if closes and traders.feed is NO_FEED:
            return  # its operator chose that last day
        within = next((each for each in WARNINGS_AHEAD if end.start - state.now <= each), None)
        if within and (end, within) not in self._warned:
            self._warned.add((end, within))
            self._say(
                f"WARNING: the load forecast runs out at {end.start:%Y-%m-%d %H:%M}, and then"
                f" {'the market closes' if closes else 'every run fails'}. Send more with"
                " `swem send demand.csv`."
            )
