"""One game on an opened market: what its operator and its players can do.

The console holds one `Game` and only passes requests on to it. Questions are answered from a
journal that is open for reading, and periods are traded through a `Market` of the game's own, so
no question waits for a step. A player's offer is saved beside the journal (see `players`), so
saving one does not wait either.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from threading import Lock
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from openswem.faults import BadInput, CannotProceed
from openswem.market import compose
from openswem.market.events.envelope import EventBody
from openswem.market.events.offers import Pair
from openswem.market.events.operation import AdvisoryCancelled
from openswem.market.events.pso import SystemStatusDeclared, UnitStatusChanged
from openswem.market.events.standing import ParametersSet
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.streams.backup import FEED_FILE
from openswem.streams.journal.journal_reader import Journal
from swem.operating.data_directory import lock_clock
from swem.operating.feedback import preview_events
from swem.simulating.feed import load_feed
from swem.simulating.game.companies import (
    Company,
    DemandAhead,
    Desk,
    build_desk,
    company_name,
    demand_ahead,
    list_companies,
    offer_errors,
    playable_units,
)
from swem.simulating.game.game_clock import MAX_ROUND_PERIODS, ClockState, GameClock, GameConflict
from swem.simulating.game.scores import LeaderboardRow, Scores
from swem.simulating.loop import first_open_period
from swem.simulating.players import GameFile, PlayerOffer, SavedGame
from swem.simulating.running.data_directory import read_marker
from swem.simulating.running.traders import NO_FEED, Traders
from swem.simulating.stepping import Market

Stage = Literal["ready", "started"]
MAX_GATE_CLOSURE_MIN = 240
MAX_WAIT_FOR_STEP_S = 20


class GameState(Struct):
    """How far a game has got, and what its clock is doing. Nothing in it is confidential."""

    last_traded: Period | None
    next_period: Period | None  # None once the market has ended
    first_open: Period | None  # the first period whose gate is open, if any is
    periods_left: int
    gate_closure_min: int
    has_leaderboard: bool
    follows_wall_clock: bool
    clock: ClockState


class Game:
    """The game on the market that `journal` reads. Creating it changes and opens nothing."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._data = journal, journal.data
        self._file, self._marker = GameFile(self._data), read_marker(self._data)
        self._clock = GameClock(self._trade_period)
        self._market: Market | None = None
        self._turnstile, self._writing, self._scoring = Lock(), Lock(), Lock()
        self._scores: tuple[object, Scores] | None = None

    def close(self) -> None:
        self._clock.close()
        if self._market:
            self._market.close()

    # Questions

    @property
    def stage(self) -> Stage | None:
        """How far the game has been set up. None if the market is not one to play on."""
        if not (self._data / FEED_FILE).exists():
            return None
        if self._file.exists():
            return "started"
        with self._journal.current() as state:
            return None if state.wall_clock or state.now is None else "ready"

    def revision(self, participant: str | None) -> object:
        """Return a value that changes with the game. For a player it ignores rivals' offers."""
        saved = self._file.read()
        offers = {
            name: own
            for name, each in saved.offers.items()
            if (own := [offer for offer in each if participant in (None, offer.participant)])
        }
        return self._clock.revision, saved.has_leaderboard, offers

    def state(self) -> GameState:
        clock, saved = self._clock.state(), self._file.read()
        with self._current() as state:
            day = self._coming(state).trading_date
            return GameState(
                last_traded=state.last_traded,
                next_period=self._traders.next_period(state),
                first_open=self._first_open(state, saved),
                periods_left=self._traders.periods_left(state),
                gate_closure_min=state.standing.parameters(day).gate_closure_min,
                has_leaderboard=saved.has_leaderboard,
                follows_wall_clock=state.wall_clock,
                clock=clock,
            )

    def companies(self) -> list[Company]:
        saved = self._file.read()
        with self._current() as state:
            coming = self._coming(state)
            return list_companies(state, saved, coming, self._first_open(state, saved) or coming)

    def desk(self, participant: str) -> Desk:
        saved = self._file.read()
        with self._current() as state:
            first_open = self._first_open(state, saved)
            return build_desk(state, saved, participant, self._coming(state), first_open)

    def demand_ahead(self) -> list[DemandAhead]:
        """Return the load forecasts issued so far for the next 48 periods to be traded."""
        with self._current() as state:
            coming = self._traders.next_period(state)
            return demand_ahead(state, coming) if coming else []

    def scores(self, warehouse_version: object) -> Scores:
        """Return all earnings so far. They are read once for each version of the warehouse."""
        with self._scoring:
            if self._scores is None or self._scores[0] != warehouse_version:
                self._scores = warehouse_version, Scores.read(self._data)
            return self._scores[1]

    def leaderboard(self, scores: Scores) -> list[LeaderboardRow] | None:
        """Rank the companies, or return None unless the operator has turned the leaderboard on."""
        if not self._file.read().has_leaderboard:
            return None
        with self._current() as state:
            names = {each: company_name(state, each) for each in state.standing.participants}
        return scores.leaderboard(names)

    # What a player does

    def choose_offer(self, participant: str, facility: str, pairs: Sequence[Pair] | None) -> Period:
        """Save a facility's energy offer, and return the first period to which it applies.

        With None for `pairs`, the facility follows its strategy again. If the market would reject
        the offer, this raises `BadInput` and the earlier offer remains.
        """
        if self.stage != "started":
            raise GameConflict("the operator has not started a game on this market")
        with self._file.editing() as saved, self._current() as state:
            if (first := self._first_open(state, saved)) is None:
                raise GameConflict("the gate has closed for every period that is left")
            listing = playable_units(state, first).get(facility)
            if listing is None or listing.facility.participant != participant:
                # The same words whether or not it exists, and whoever owns it.
                raise BadInput(f"{participant} has no facility {facility} that offers energy")
            errors = pairs is not None and offer_errors(state, participant, facility, pairs, first)
            if errors:
                raise BadInput(errors)
            offer = PlayerOffer(participant, first, None if pairs is None else tuple(pairs))
            saved.choose(facility, offer, self._coming(state))
        return first

    # What the operator does

    def start(self) -> None:
        """Let players make offers. Starting a game again changes nothing."""
        with self._current() as state:
            if state.wall_clock:
                raise GameConflict("this market follows the wall clock, and `swem run` trades it")
        if not self._file.exists():
            with self._file.editing():
                pass

    def admit(self, participant: str) -> None:
        """Check that a company can be given to a player, and start the game if need be."""
        if participant not in [each.participant for each in self.companies()]:
            raise BadInput(f"participant: {participant} owns no facility that offers energy")
        self.start()

    def hand_back(self, participant: str) -> None:
        """Return all of a company's facilities to their strategy, from the first open gate."""
        if self.stage != "started":
            return
        with self._file.editing() as saved, self._current() as state:
            if first := self._first_open(state, saved):
                for name in [e for e in saved.offers if saved.offer_in(e, participant, first)]:
                    saved.choose(name, PlayerOffer(participant, first, None), self._coming(state))

    def show_leaderboard(self, is_shown: bool) -> None:
        with self._file.editing() as saved:
            saved.has_leaderboard = is_shown

    def step(self, first: Period, periods: int) -> None:
        """Start trading a round. It must begin at `first`, so a repeated request trades nothing."""

        def check() -> None:
            if (coming := self._require_clock()) != first:
                raise GameConflict(
                    f"the next period is {coming}, not {first}, so nothing was traded"
                )

        self._clock.step(periods, check)

    def run(self, interval_s: int, periods: int) -> None:
        """Trade a round of `periods` after each interval, until paused or the market ends."""
        self._require_clock(may_be_ours=True)
        self._clock.run(interval_s, periods)

    def pause(self) -> None:
        self._clock.pause()

    def set_gate_closure(self, minutes: int) -> None:
        """Change the market's gate closure for all of its days, before the first is traded."""
        if not 0 <= minutes <= MAX_GATE_CLOSURE_MIN:
            raise BadInput(
                f"gate_closure_min must be from 0 to {MAX_GATE_CLOSURE_MIN}, got {minutes:,}"
            )
        with self._own_market() as market:
            with self._current() as state:
                if state.last_traded:
                    raise GameConflict("the gate closure cannot change once trading has begun")
                standing = state.standing
                days = {state.today, *(each.effective_from for each in standing.parameter_sets)}
                changes = [
                    ParametersSet(
                        effective_from=day,
                        parameters=replace(standing.parameters(day), gate_closure_min=minutes),
                    )
                    for day in sorted(days)
                    if day >= state.today
                ]
            self._send(market, changes)

    def trip(self, facility: str, periods: int, *, is_announced: bool) -> tuple[Period, Period]:
        """Put a facility on forced outage from the next period, and return its first and last."""
        if not 1 <= periods <= MAX_ROUND_PERIODS:
            raise BadInput(f"periods must be from 1 to {MAX_ROUND_PERIODS:,}, got {periods:,}")
        with self._own_market() as market:
            first, is_out = self._outage_status(facility)
            if is_out:
                raise GameConflict(f"{facility} is out of service already")
            last = first + (periods - 1)
            bodies: list[EventBody] = [
                UnitStatusChanged(facility=facility, status="forced_outage", first=first, last=last)
            ]
            if is_announced:  # 9.3.2.1
                bodies.append(SystemStatusDeclared(first=first, last=last, text=_notice(facility)))
            self._send(market, bodies)
        return first, last

    def restore(self, facility: str) -> Period:
        """End a facility's outage and any notice of it, and return its first period in service."""
        with self._own_market() as market:
            first, is_out = self._outage_status(facility)
            if not is_out:
                raise GameConflict(f"{facility} is in service already")
            bodies: list[EventBody] = [
                UnitStatusChanged(facility=facility, status="in_service", first=first)
            ]
            with self._current() as state:
                bodies += [
                    AdvisoryCancelled(advisory=each.id)
                    for each in state.advisories.values()
                    if each.text.removeprefix("Normal state: ") == _notice(facility)
                ]
            self._send(market, bodies)
        return first

    # The market behind it

    @cached_property
    def _traders(self) -> Traders:
        """The folder's feed, which knows the market's remaining periods. It never trades here."""
        stored = load_feed(self._data)
        return Traders(stored.feed if stored else NO_FEED, {})

    @contextmanager
    def _current(self) -> Iterator[MarketState]:
        _ = self._traders  # the feed is read first, so that no other reader waits for that
        with self._journal.current() as state:
            yield state

    def _coming(self, state: MarketState) -> Period:
        """Return the next period to be traded or, once the market has ended, its last."""
        return self._traders.next_period(state) or state.last_traded or first_open_period(state)

    def _first_open(self, state: MarketState, saved: SavedGame) -> Period | None:
        coming, last = self._traders.next_period(state), self._traders.last_period(state)
        if coming is None or last is None:
            return None
        first = max(first_open_period(state), coming)
        if saved.last_closed:
            first = max(first, saved.last_closed + 1)
        return first if first <= last else None

    def _require_clock(self, *, may_be_ours: bool = False) -> Period:
        """Check that the game's clock can trade the market, and return the next period."""
        self.start()
        coming = self._require_period()
        if not (may_be_ours and self._clock.state().is_trading):
            with self._writing, self._as_conflict(), lock_clock(self._data):
                pass
        return coming

    def _require_period(self) -> Period:
        with self._current() as state:
            if (coming := self._traders.next_period(state)) is None:
                raise GameConflict("the market has no more periods to trade")
        return coming

    def _outage_status(self, facility: str) -> tuple[Period, bool]:
        """Return the next period to be traded, and whether a facility is out of service in it."""
        coming = self._require_period()
        with self._current() as state:
            if facility not in playable_units(state, coming):
                raise BadInput(f"facility: there is no facility {facility} that offers energy")
            return coming, state.system.status(facility, coming).endswith("outage")

    def _trade_period(self) -> bool:
        with self._own_market(wait_s=-1) as market:
            market.step()
            return not market.is_finished

    def _send(self, market: Market, bodies: Sequence[EventBody]) -> None:
        """Send all of some events or, if the market would reject any, none."""
        events = [compose.event(body) for body in bodies]
        receipts, _ = preview_events(self._journal.state(), events)
        if all(receipt.accepted for receipt in receipts):
            receipts = market.send(events)
        if reasons := [reason.text for receipt in receipts for reason in receipt.reasons]:
            raise BadInput(reasons)

    @contextmanager
    def _own_market(self, wait_s: float = MAX_WAIT_FOR_STEP_S) -> Iterator[Market]:
        """Yield the game's market to one writer at a time."""
        # A waiting writer holds `_turnstile`, so the clock cannot take the market again before it.
        # This lets the operator trip a unit between two periods of a long round.
        with self._turnstile:
            if not self._writing.acquire(timeout=wait_s):
                raise GameConflict("a period is still being traded; try again when it has cleared")
        try:
            with self._as_conflict():
                if read_marker(self._data) != self._marker:
                    raise GameConflict("another market has replaced this one: restart the server")
                self._market = self._market or Market(self._data)
                yield self._market
        finally:
            self._writing.release()

    @contextmanager
    def _as_conflict(self) -> Iterator[None]:
        """Turn `CannotProceed` into `GameConflict`, leaving the data directory's path out of it."""
        try:
            yield
        except CannotProceed as error:
            raise GameConflict(str(error).replace(str(self._data), "this market")) from error


def _notice(facility: str) -> str:
    return f"{facility} has tripped."
