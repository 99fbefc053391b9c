"""The clock of a game, which trades in a thread of its own so that no caller waits for a step.

The clock trades in rounds of one period or more. The operator either asks for each round, or has a
round traded at a fixed interval. The clock's state is kept in memory only, so a server that is
restarted comes back paused.
"""

import logging
from collections.abc import Callable
from threading import Condition, Thread
from time import monotonic

from msgspec import Struct

from openswem.faults import BadInput, CannotProceed

MAX_ROUND_PERIODS = 17_568  # a leap year
MIN_INTERVAL_S, MAX_INTERVAL_S = 1, 3_600
log = logging.getLogger(__name__)


class GameConflict(CannotProceed):
    """The game is not in the state that a request assumes. The message is safe to show."""


class ClockState(Struct, frozen=True):
    """What a game's clock is doing."""

    is_trading: bool  # a round is under way
    interval_s: int | None  # between rounds, or None while the clock is paused
    round_periods: int
    next_round_in_s: float | None
    error: str | None  # why the clock last paused itself


class GameClock:
    """Calls `trade_period` as rounds fall due. That returns whether any period is left."""

    def __init__(self, trade_period: Callable[[], bool]) -> None:
        self._trade_period = trade_period
        self._changed = Condition()
        self._thread: Thread | None = None
        self._periods_due = 0  # of the present round, not counting the one being traded
        self._is_trading = self._is_closed = False
        self._interval_s: int | None = None
        self._round_periods = 1
        self._next_round_at = 0.0
        self._error: str | None = None
        self.revision = 0  # rises with every change of state

    def state(self) -> ClockState:
        with self._changed:
            is_trading = self._is_busy
            is_waiting = self._interval_s is not None and not is_trading
            wait_s = round(max(self._next_round_at - monotonic(), 0), 1) if is_waiting else None
            return ClockState(
                is_trading, self._interval_s, self._round_periods, wait_s, self._error
            )

    def step(self, periods: int, check: Callable[[], None]) -> None:
        """Start one round now, unless one is under way or `check` raises."""
        _require_round(periods)
        with self._changed:
            if self._is_busy:
                raise GameConflict("a round is being traded already, so no other was started")
            check()
            self._periods_due, self._error = periods, None
            if self._interval_s is None:
                self._round_periods = periods
            self._announce_change()

    def run(self, interval_s: int, periods: int) -> None:
        """Trade a round after each interval, counted from the end of the round before."""
        _require_round(periods)
        if not MIN_INTERVAL_S <= interval_s <= MAX_INTERVAL_S:
            raise BadInput(
                f"interval_s must be from {MIN_INTERVAL_S} to {MAX_INTERVAL_S:,} seconds,"
                f" got {interval_s:,}"
            )
        with self._changed:
            if interval_s != self._interval_s:  # a repeated request does not restart the wait
                self._next_round_at = monotonic() + interval_s
            self._interval_s, self._round_periods, self._error = interval_s, periods, None
            self._announce_change()

    def pause(self) -> None:
        """Stop once the period that is being traded, if any, has been cleared."""
        with self._changed:
            self._interval_s, self._periods_due = None, 0
            self._announce_change()

    def close(self) -> None:
        """Pause for good, and wait for the period that is being traded."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        if self._thread:
            self._thread.join()

    @property
    def _is_busy(self) -> bool:
        return self._is_trading or self._periods_due > 0

    def _announce_change(self) -> None:
        self.revision += 1
        if self._thread is None and not self._is_closed:
            self._thread = Thread(target=self._keep_time, name="game clock", daemon=True)
            self._thread.start()
        self._changed.notify_all()

    def _keep_time(self) -> None:
        while self._wait_for_period():
            goes_on, error = False, None
            try:
                goes_on = self._trade_period()
            except GameConflict as conflict:
                error = str(conflict)
            except Exception:
                log.exception("the game's clock failed to trade a period")
                error = "the period could not be traded; the server's log says why"
            with self._changed:
                self._is_trading, self._error = False, error
                if not goes_on:
                    self._interval_s, self._periods_due = None, 0
                self._next_round_at = monotonic() + (self._interval_s or 0)
                self._announce_change()

    def _wait_for_period(self) -> bool:
        """Wait until a period is due, and take it on. Return False once the clock is closed."""
        with self._changed:
            while not (self._is_closed or self._periods_due):
                if self._interval_s is None:
                    self._changed.wait()
                elif (wait_s := self._next_round_at - monotonic()) > 0:
                    self._changed.wait(wait_s)
                else:
                    self._periods_due = self._round_periods
            if self._is_closed:
                return False
            self._periods_due, self._is_trading = self._periods_due - 1, True
            self._announce_change()
            return True


def _require_round(periods: int) -> None:
    if not 1 <= periods <= MAX_ROUND_PERIODS:
        raise BadInput(f"periods must be from 1 to {MAX_ROUND_PERIODS:,}, got {periods:,}")
