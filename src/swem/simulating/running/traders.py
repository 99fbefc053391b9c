"""Assembles everything that sends events to a market, and the clocks that drive it.

`Traders` combines a folder's feed, the built-in bidders and the users' bidders for the trading
loop, and supplies the clock for stepping. `LiveFeeder` drives the same traders under `swem run`,
whose clock ticks every minute and may be the wall clock.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import cached_property
from itertools import chain
from pathlib import Path

from openswem.faults import CannotProceed
from openswem.market.events.envelope import Event
from openswem.market.events.operation import MarketOpened
from openswem.market.events.pso import LoadForecastIssued
from openswem.market.periods import PERIODS_PER_DAY, Period, moment_of
from openswem.market.state.market_state import MarketState
from openswem.streams.backup import FEED_FILE
from openswem.streams.market_driver import MarketDriver, update_projection
from swem.simulating.bidding.cost_bidder import CostBidder
from swem.simulating.bidding.history import History
from swem.simulating.bidding.strategic_bidder import StrategicBidder
from swem.simulating.bidding.user_bidder import Bidders, UserBidder
from swem.simulating.checking import Rejection
from swem.simulating.commitment.rolling import OFFER_LEAD
from swem.simulating.feed import Feed, clock_stops_for, closing_moment, load_feed
from swem.simulating.loop import Clients, GetState, TimetabledSource
from swem.simulating.players import PlayerBidder

NO_FEED = Feed([], [])


class Traders:
    """A folder's feed, the built-in bidders and the users' bidders, ready for a `Loop`."""

    def __init__(
        self, feed: Feed, bidders: Bidders, data: Path | None = None, *, works_ahead: bool = False
    ) -> None:
        """With `data`, the players of any game in that directory trade too."""
        self.feed = feed
        self.history = history = History(bidders) if bidders else None
        users = [UserBidder(name, each, history) for name, each in bidders.items() if history]
        players = [PlayerBidder(data)] if data else []
        self.clients = Clients(
            [TimetabledSource(feed.timed), CostBidder(works_ahead=works_ahead)],
            [*users, *players, StrategicBidder()],  # the last responds to the others' offers
        )

    @cached_property
    def _openings(self) -> list[MarketOpened]:
        bodies = (each.event.body for each in self.feed.timed)
        return [each for each in bodies if isinstance(each, MarketOpened)]

    @cached_property
    def _forecast(self) -> set[int]:
        """The indices of the periods for which the feed has a load forecast."""
        return {
            Period(body.trading_date, body.first_period).index + place
            for each in self.feed.timed
            if isinstance(body := each.event.body, LoadForecastIssued)
            for place in range(len(body.load_mw))
        }

    def next_period(self, state: MarketState) -> Period | None:
        """Return the next period to trade, or None if the market has closed and will not reopen."""
        if state.waiting_period:
            return state.waiting_period
        passed = state.last_traded
        if state.now:
            current = Period.containing(state.now)
            passed = max(passed or current, current)
        return next((e.first for e in self._openings if not passed or e.first > passed), None)

    def last_period(self, state: MarketState) -> Period | None:
        """Return the last period that the market is due to trade, if that is known."""
        ends = [each.last for each in (*self._openings[-1:], state.trading) if each]
        has_begun = self._openings and state.now and self._openings[-1].first.start <= state.now
        return state.trading.last if has_begun and state.trading else max(ends, default=None)

    def periods_left(self, state: MarketState) -> int:
        """Count the remaining periods that have a load forecast, or will get one from the feed."""
        first = self.next_period(state)
        known = self._forecast | state.system.forecasts.keys()
        return sum(index >= first.index for index in known) if first else 0

    def forecast_end(self, state: MarketState, count: int) -> Period | None:
        """Return the first of the next `count` periods that will have no load forecast, if any."""
        if (first := state.waiting_period) is None:
            return None
        indices = range(first.index, first.index + count)
        known = state.system.forecasts
        gap = next((at for at in indices if at not in known and at not in self._forecast), None)
        return None if gap is None else Period.at(gap)

    def steps(self, get_state: GetState, periods: int | None) -> Iterator[datetime]:
        """Yield the clock's stops that trade this many periods, or all that remain if None.

        A stop is a time to which the clock is advanced. They are those of a simulation, so the
        journal is the same. After the market's last period the clock runs on until the final
        statements have fallen due.
        """
        traded, last = 0, get_state().last_traded
        while moment := self._next_moment(get_state(), traded == periods):
            yield moment
            if (now := get_state().now) is None or now < moment:
                raise CannotProceed(f"the market rejected the time {moment}: see the receipts view")
            traded, last = traded + (get_state().last_traded != last), get_state().last_traded

    def _next_moment(self, state: MarketState, has_enough: bool) -> datetime | None:
        period, moments = self.next_period(state), self.feed.moments
        if period and has_enough:
            return None
        place = bisect_right(moments, state.now) if state.now else 0
        coming = moments[place : place + 1]
        standing = state.standing
        if period is None:
            if not coming and state.last_traded:
                day = state.last_traded.trading_date
                coming = [closing_moment(standing.calendar, standing.parameters(day), day)]
        elif state.waiting_period and not any(each.covers(period) for each in self._openings):
            # The period is beyond the folder's days, or the market had no folder.
            if period.index not in state.system.forecasts:
                raise CannotProceed(
                    f"no load forecast covers {period}: send one with `swem send demand.csv`"
                )
            timetable = standing.parameters(period.trading_date).timetable
            coming += clock_stops_for(timetable, period, state.now or period.start - OFFER_LEAD)
            coming += [period.start - OFFER_LEAD] * (state.now is None)
            coming.append(moment_of(period.trading_date + timedelta(days=1)) - OFFER_LEAD)
        return min((each for each in coming if not state.now or each > state.now), default=None)


# The operator is warned once as the end of the load forecast comes within each of these.
WARNINGS_AHEAD = (timedelta(hours=1), timedelta(hours=4), timedelta(days=1))
MAX_REJECTIONS_SHOWN = 10  # for each batch of events


class LiveFeeder:
    """The `Feeder` that `operate` uses to send an opened folder's feed and the bidders' offers."""

    def __init__(
        self, data: Path, say: Callable[[str], None], bidders: Bidders | None = None
    ) -> None:
        self._data, self._say, self._bidders = data, say, bidders or {}
        self._traders: Traders | None = None
        self._state = MarketState()
        self._warned: set[tuple[Period, timedelta]] = set()

    def stops(self, after: datetime | None, before: datetime) -> list[datetime]:
        """Return the feed's clock stops that lie strictly between two times."""
        moments = self._current().feed.moments
        first = bisect_right(moments, after) if after else 0
        return moments[first : bisect_left(moments, before)]

    def send(self, market: MarketDriver, next_tick: datetime) -> None:
        """Send the events that are due, and the offers for gates that close by the next tick."""
        traders, self._traders = self._current(), None  # a failure makes them start again
        clients = traders.clients
        batches: Iterator[Sequence[Event]] = chain(
            clients.due_events(lambda: self._state),
            clients.offers_before(lambda: self._state, next_tick),
        )
        while True:
            with market.current() as self._state:
                update_projection(market, traders.history, self._state)
                if not (batch := next(batches, None) if self._state.now else None):
                    self._warn(traders, self._state)
                    break
            rejected = [each for each in market.send(batch) if not each.accepted]
            for receipt in rejected[:MAX_REJECTIONS_SHOWN]:
                self._say(f"REJECTED: {Rejection.of(receipt.event_id or '', receipt)}")
        self._traders = traders

    def _current(self) -> Traders:
        """Return the traders, loading the feed if a folder was opened since the clock started."""
        traders = self._traders
        if traders is None or (traders.feed is NO_FEED and (self._data / FEED_FILE).exists()):
            stored = load_feed(self._data)
            feed = stored.feed if stored else NO_FEED
            traders = self._traders = Traders(feed, self._bidders, self._data)
        return traders

    def _warn(self, traders: Traders, state: MarketState) -> None:
        """Warn the operator as the end of the load forecast approaches."""
        end = traders.forecast_end(state, PERIODS_PER_DAY + 1)
        if end is None or state.now is None:
            return
        closes = not state.is_trading(end)
        if closes and traders.feed is NO_FEED:
            return  # the operator chose that last day
        lead_time = next((each for each in WARNINGS_AHEAD if end.start - state.now <= each), None)
        if lead_time and (end, lead_time) not in self._warned:
            self._warned.add((end, lead_time))
            self._say(
                f"WARNING: the load forecast runs out at {end.start:%Y-%m-%d %H:%M}, and then"
                f" {'the market closes' if closes else 'every run fails'}. Send more with"
                " `swem send demand.csv`."
            )
