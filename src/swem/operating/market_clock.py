"""The market's clock, which `swem run` starts.

The clock sends a tick for each market minute, gets the resulting runs cleared, reports their prices
and failures, and keeps the warehouse up to date on another thread. It follows either the wall clock
or simulated time. A `Feeder` can send an opened market folder's events as they fall due.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Protocol

from openswem.faults import BadInput, CannotProceed
from openswem.market import compose
from openswem.market.clock import MAX_LIVE_LAG
from openswem.market.outputs import PricesSet, RunEnded
from openswem.market.periods import PERIOD_LENGTH, SINGAPORE, Period
from openswem.streams.drivers import open_market
from openswem.streams.journal.journal_reader import read_journal
from openswem.streams.journal.working_state import wall_time
from openswem.streams.market_driver import SEND_TIMEOUT_S, MarketDriver, sets_prices
from swem.operating.data_directory import lock_clock
from swem.operating.feedback import describe_failures, failed_runs
from swem.operating.warehouse import catch_up_warehouse, settles_locally

MINUTE = timedelta(minutes=1)
MAX_CLOCK_SKEW = timedelta(minutes=2)
MAX_AUTOMATIC_CATCH_UP = timedelta(days=1)
LOAD_EVERY_MINUTES = 5
POLL_S = 0.5


@dataclass(frozen=True)
class ClockConfig:
    """How the clock runs. With neither `speed` nor `start`, it follows the wall clock.

    Times without a zone are Singapore time.
    """

    # Market seconds per real second. If infinite, the clock waits only for runs.
    speed: float | None = None
    start: datetime | None = None
    until: datetime | None = None
    catch_up: bool = False  # Allows a market that is over a day behind to reach the wall clock.
    leave_wall_clock: bool = False  # Allows simulated time to take a live market past the present.

    def __post_init__(self) -> None:
        if self.speed is not None and not self.speed > 0:
            raise BadInput(f"the speed must be above 0, or inf, got {self.speed:g}")
        for moment in filter(None, (self.start, self.until)):
            if not 2001 <= moment.year <= 2198:
                raise BadInput(f"{moment} is outside the years 2001 to 2198")
        if self.start and self.until and _minute(self.until) < _minute(self.start):
            raise BadInput("--until is before --from")
        if self.leave_wall_clock and self.is_wall_clock:
            raise BadInput("--leave-wall-clock needs --speed or --from")

    @property
    def is_wall_clock(self) -> bool:
        return self.speed is None and self.start is None


class Feeder(Protocol):
    """A source of events that are sent as the clock advances, such as an opened market folder."""

    def stops(self, after: datetime | None, before: datetime) -> list[datetime]:
        """Return the times between the two at which the clock must also tick."""
        ...

    def send(self, market: MarketDriver, next_tick: datetime) -> None:
        """Send every event that is due, or that must arrive before the next tick."""
        ...


class FeederFailed(CannotProceed):
    """A feeder has failed. Unlike a broker outage, this stops the clock."""


def operate(
    data: Path,
    kafka: str | None,
    config: ClockConfig,
    report: Callable[[str], None],
    heartbeat: Path | None = None,
    feeder: Feeder | None = None,
) -> None:
    """Run the clock until `config.until`, or until interrupted. It is safe to kill at any point.

    `report` is called with each line to show the user. A failed real-time run or re-run is reported
    at once and does not stop the clock, but makes this function raise `CannotProceed` at the end.
    """
    settles_locally()  # Refuse a mistyped setting now, and not at the first statement.
    if kafka is None:
        read_journal(data).close()  # A mistyped directory must not create a market.
    with lock_clock(data), open_market(data, kafka) as market, ThreadPoolExecutor(1) as thread:
        market.refresh()
        clock = _Clock(market, thread, report, heartbeat, feeder)
        try:
            if config.is_wall_clock:
                clock.follow_wall_clock(config)
            else:
                clock.simulate(config)
            thread.submit(_update_warehouse, data).result()
        except KeyboardInterrupt:
            report("Stopped. `swem run` resumes from here.")
    if clock.failures:
        raise CannotProceed("\n".join(describe_failures(clock.failures)))


class _TooEarly(BadInput):
    """A live market has rejected a tick that is ahead of the real time."""


class _Clock:
    def __init__(
        self,
        market: MarketDriver,
        thread: ThreadPoolExecutor,
        report: Callable[[str], None],
        heartbeat: Path | None,
        feeder: Feeder | None = None,
    ) -> None:
        self._feeder = feeder
        self._market, self._thread, self._report, self._heartbeat = (
            market,
            thread,
            report,
            heartbeat,
        )
        self._reported_up_to = market.position
        self._loads_each_price = False
        self._loading: Future[None] | None = None
        with market.current() as state:
            self._now, self._was_live = state.now, state.wall_clock
            self._has_traded = state.last_traded is not None
            # Where a clock that has never ticked must start, so that no period is skipped.
            self._opening = state.trading and state.trading.first.start - PERIOD_LENGTH
        self.failures: list[RunEnded] = []

    def follow_wall_clock(self, config: ClockConfig) -> None:
        """Tick each real minute, without waiting for runs, and keep trying during an outage."""
        missed = self._missed_opening(config.catch_up)
        _require_near_wall_clock(self._now, wall_time(), config.catch_up or self._opens_today())
        last = _minute(config.until) if config.until else None
        # A market that is run only up to a day long past is not a live one.
        is_live = last is None or wall_time() - last <= MAX_LIVE_LAG
        self._report("Running on the wall clock. Ctrl-C stops it.")
        self._loads_each_price = is_live
        has_begun, due = False, None
        while not (last and self._now and self._now >= last):
            minute = min(_minute(wall_time()), last) if last else _minute(wall_time())
            try:
                if not has_begun:
                    # First finish the runs that were ordered while the clock was stopped.
                    self._finish(everything=False)
                    due, has_begun = missed or max(minute, self._now or minute), True
                elif not due and self._now and minute > self._now:
                    due = minute
                if due:  # Retry until it is accepted, however far the market worker's clock lags.
                    self._tick(due, wall=is_live)
                    due = None
                self._work(POLL_S)
            except (CannotProceed, _TooEarly) as error:
                is_temporary = self._market.kafka or isinstance(error, _TooEarly)
                if isinstance(error, FeederFailed) or not is_temporary:
                    raise
                self._report(f"Will try again: {error}")
                time.sleep(10 * POLL_S)
        self._finish(everything=False)

    def simulate(self, config: ClockConfig) -> None:
        """Tick every minute of simulated time, slowing down so that no real-time run is late."""
        speed = config.speed or 1
        known = [_minute(each) for each in (config.start, self._now) if each]
        # A restart continues from the market's own time.
        minute = max(known) if known else _minute(min(wall_time(), self._opening or wall_time()))
        if self._now is None and self._opening and minute >= self._opening + 2 * PERIOD_LENGTH:
            self._report(f"The periods before {Period.containing(minute)} will not be traded.")
        self._finish(everything=False)
        self._report(f"Running from {minute:%Y-%m-%d %H:%M} at speed {speed:g}. Ctrl-C stops it.")
        while config.until is None or minute <= _minute(config.until):
            next_due = time.monotonic() + MINUTE.total_seconds() / speed
            if self._now is None or minute > self._now:
                self._simulate_tick(minute, config.leave_wall_clock)
            self._finish(everything=math.isinf(speed))
            minute += MINUTE
            while (left_s := next_due - time.monotonic()) > 0:
                self._work(min(left_s, POLL_S))

    def _opens_today(self) -> bool:
        first_day = self._opening and (self._opening + PERIOD_LENGTH).date()
        return not self._has_traded and first_day == wall_time().date()

    def _missed_opening(self, catch_up: bool) -> datetime | None:
        """Return where to start if the first day has passed and the clock has never ticked.

        The first tick skips all earlier periods, so it must not be allowed to skip whole days.
        """
        if self._now or not self._opening:
            return None
        first_day = (self._opening + PERIOD_LENGTH).date()
        if first_day >= wall_time().date():
            return None
        if not catch_up:
            raise BadInput(
                f"the market's clock has not started, and its first day is {first_day}: continue "
                "from there with --speed, or trade every day up to now with --catch-up"
            )
        return self._opening

    def _simulate_tick(self, minute: datetime, leave_wall_clock: bool) -> None:
        leaves = leave_wall_clock and self._was_live
        try:
            # Simulated time can wait through any outage.
            self._tick(minute, leaves=leaves, timeout_s=math.inf)
        except _TooEarly as error:
            advice = "to simulate past the present, which cannot be undone, give --leave-wall-clock"
            raise BadInput([*error.faults, advice]) from None
        self._was_live = False

    def _tick(
        self,
        minute: datetime,
        *,
        wall: bool = False,
        leaves: bool = False,
        timeout_s: float = SEND_TIMEOUT_S,
    ) -> None:
        """Advance the market to `minute`, first sending the feeder's events that are due."""
        feeder, market = self._feeder, self._market
        for stop in feeder.stops(self._now, minute) if feeder else ():
            assert feeder
            feeder.send(market, stop)
            # A market that has yet to follow the wall clock catches up in simulated time.
            self._send_tick(stop, wall and self._was_live, leaves, timeout_s)
            self._finish(everything=not self._was_live)
        if feeder:
            feeder.send(market, minute)
        self._send_tick(minute, wall, leaves, timeout_s)
        self._was_live |= wall
        # Send the next minute's events now. If a gate closes at the next tick, they would be too
        # late by then.
        if feeder and wall:
            self._work(0)
            feeder.send(market, minute + MINUTE)

    def _send_tick(self, minute: datetime, wall: bool, leaves: bool, timeout_s: float) -> None:
        tick = compose.tick(minute, wall=wall, leaves_wall_clock=leaves)
        receipts = self._market.send([tick], timeout_s=timeout_s)
        if refusals := [reason for each in receipts for reason in each.reasons]:
            kind = _TooEarly if "is in the future" in refusals[0].text else BadInput
            raise kind(f"the market rejected the time {minute}: {each}" for each in refusals)
        self._now = minute
        if minute.minute % LOAD_EVERY_MINUTES == 1:  # just after a real-time run starts
            self._start_loading()

    def _finish(self, everything: bool) -> None:
        """Wait for the pending runs that set prices or, with `everything`, for all pending runs."""
        self._market.seal_if_needed()
        self._work(0)
        while any(everything or sets_prices(request) for request in self._market.pending()):
            self._work(POLL_S)

    def _work(self, timeout_s: float) -> None:
        """Work on pending runs, report new prices and failures, and touch the heartbeat file."""
        self._market.work(timeout_s)
        position = self._market.position
        for output in self._market.outputs(self._reported_up_to, [PricesSet], until=position):
            if isinstance(found := output.body, PricesSet):
                remarks = ", capped" * found.tpc_active + ", revised" * (found.version > 1)
                self._report(f"{found.period}: USEP {found.prices.usep:,.2f} $/MWh{remarks}")
                if self._loads_each_price:  # so that analysts see it within seconds
                    self._start_loading()
        failures = failed_runs(self._market, self._reported_up_to, position)
        for line in describe_failures(failures):
            self._report(f"FAILED: {line}")
        self.failures += failures
        self._reported_up_to = position
        if self._heartbeat and not self._market.trouble:
            self._heartbeat.touch()

    def _start_loading(self) -> None:
        """Start updating the warehouse on the other thread, unless an update is running.

        If the previous update failed, its error is reported and this one retries it.
        """
        if self._loading and not self._loading.done():
            return
        if self._loading and (error := self._loading.exception()):
            self._report(f"The warehouse could not be updated, and will be retried: {error}")
        self._loading = self._thread.submit(_update_warehouse, self._market.data)


def _update_warehouse(data: Path) -> None:
    with read_journal(data) as journal:
        facts = catch_up_warehouse(journal)
        if journal.kafka:
            from swem.operating.statement_topics import deliver_statements  # slow to import

            deliver_statements(journal, facts)


def _require_near_wall_clock(market_time: datetime | None, now: datetime, catch_up: bool) -> None:
    """Keep a simulated market from jumping to today by mistake, since time cannot go back."""
    if market_time is None:
        return
    market_time_is = f"the market's time is {market_time:%Y-%m-%d %H:%M}"
    if market_time - now > MAX_CLOCK_SKEW:
        raise BadInput(
            f"{market_time_is}, ahead of the wall clock: continue from there with --speed"
        )
    if now - market_time > MAX_AUTOMATIC_CATCH_UP and not catch_up:
        raise BadInput(
            f"{market_time_is}: continue from there with --speed, or trade every day up to now "
            "with --catch-up"
        )


def _minute(moment: datetime) -> datetime:
    zoned = moment.replace(tzinfo=moment.tzinfo or SINGAPORE)
    return zoned.astimezone(SINGAPORE).replace(second=0, microsecond=0)
