"""Who sends a market its events, and the clock that steps it. Every kind of run shares these."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cached_property

from openswem.faults import CannotProceed
from openswem.market.events.operation import MarketOpened
from openswem.market.events.pso import LoadForecastIssued
from openswem.market.periods import Period, moment_of
from openswem.market.state import MarketState
from swem.simulating.bidders import CostBidder
from swem.simulating.bidding.history import History
from swem.simulating.bidding.strategic import StrategicBidder
from swem.simulating.bidding.users import Bidders, UserBidder
from swem.simulating.commitment.rolling import AHEAD
from swem.simulating.feed import Feed, closing_moment, moments_before
from swem.simulating.loop import Clients, Look, Timetabled

NO_FEED = Feed([], [])


class Traders:
    """A folder's feed, the built-in bidders and the users' own, ready for a `Loop`."""

    def __init__(self, feed: Feed, bidders: Bidders, *, works_ahead: bool = False) -> None:
        self.feed = feed
        self.history = history = History(bidders) if bidders else None
        users = [UserBidder(name, each, history) for name, each in bidders.items() if history]
        self.clients = Clients(
            [Timetabled(feed.timed), CostBidder(works_ahead=works_ahead)],
            [*users, StrategicBidder()],  # which goes last, as it answers the others' offers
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
        """The next to be traded. None once the market has closed, and is not to open again."""
        if state.waiting_period:
            return state.waiting_period
        passed = state.last_traded
        if state.now:
            current = Period.containing(state.now)
            passed = max(passed or current, current)
        return next((e.first for e in self._openings if not passed or e.first > passed), None)

    def last_period(self, state: MarketState) -> Period | None:
        ends = [each.last for each in (*self._openings[-1:], state.trading) if each]
        has_begun = self._openings and state.now and self._openings[-1].first.start <= state.now
        return state.trading.last if has_begun and state.trading else max(ends, default=None)

    def periods_left(self, state: MarketState) -> int:
        """Those that have a load forecast, or will have."""
        first = self.next_period(state)
        known = self._forecast | state.system.forecasts.keys()
        return sum(index >= first.index for index in known) if first else 0

    def forecast_end(self, state: MarketState, within: int) -> Period | None:
        """The first of the next periods that has no load forecast, and is not to get one."""
        if (first := state.waiting_period) is None:
            return None
        indices = range(first.index, first.index + within)
        known = state.system.forecasts
        gap = next((at for at in indices if at not in known and at not in self._forecast), None)
        return None if gap is None else Period.at(gap)

    def steps(self, look: Look, periods: int | None) -> Iterator[datetime]:
        """The clock that trades so many periods, or else all that are left.

        It stops wherever a simulation would, so the journal is the same. After the market's last
        period it runs on until the final statements have fallen due.
        """
        traded, last = 0, look().last_traded
        while moment := self._next_moment(look(), traded == periods):
            yield moment
            if (now := look().now) is None or now < moment:
                raise CannotProceed(f"the market refuses the time {moment}: see the receipts view")
            traded, last = traded + (look().last_traded != last), look().last_traded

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
            # It has been sent more days than its folder had, or it had no folder.
            if period.index not in state.system.forecasts:
                raise CannotProceed(
                    f"no load forecast covers {period}: send one with `swem send demand.csv`"
                )
            timetable = standing.parameters(period.trading_date).timetable
            coming += moments_before(timetable, period, state.now or period.start - AHEAD)
            coming += [period.start - AHEAD] * (state.now is None)
            coming.append(moment_of(period.trading_date + timedelta(days=1)) - AHEAD)
        return min((each for each in coming if not state.now or each > state.now), default=None)
