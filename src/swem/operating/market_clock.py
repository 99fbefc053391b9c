"""Operating a market: ticking its clock, having its runs cleared and keeping its warehouse."""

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
    """With neither `speed` nor `start`, the wall clock. Times without a zone are Singapore's."""

    speed: float | None = None  # market seconds a second; infinite waits only for the work
    start: datetime | None = None
    until: datetime | None = None
    catch_up: bool = False
    leave_wall_clock: bool = False  # lets simulated time take a live market past the present

    def __post_init__(self) -> None:
        if self.speed is not None and not self.speed > 0:
            raise BadInput(f"the speed is a number above 0, or inf, not {self.speed:g}")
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
    """Sends the market events of its own as the clock moves, as an opened folder does."""

    def stops(self, after: datetime | None, before: datetime) -> list[datetime]:
        """The moments in between that the clock must not jump over."""
        ...

    def send(self, market: MarketDriver, next_tick: datetime) -> None:
        """Sends all that is due, and all that must arrive before the next tick."""
        ...


class FeederFailed(CannotProceed):
    """Unlike an outage of the broker, it is not waited out."""


def operate(
    data: Path,
    kafka: str | None,
    config: ClockConfig,
    report: Callable[[str], None],
    heartbeat: Path | None = None,
    feeder: Feeder | None = None,
) -> None:
    """Runs until `pace.until`, or until interrupted. It is safe to kill at any point.

    A run that fails is reported at once and stops nothing. At the end it raises CannotProceed.
    """
    settles_locally()  # a mistyped setting is refused now, and not at the first statement
    if kafka is None:
        read_journal(data).close()  # a mistyped directory must not start a market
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
            report("Stopped. `swem run` goes on from here.")
    if clock.failures:
        raise CannotProceed("\n".join(describe_failures(clock.failures)))


class _TooEarly(BadInput):
    """A live market has refused a tick that is ahead of the real time."""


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
            # Where a clock that has never ticked must start, for no trading to be skipped.
            self._opening = state.trading and state.trading.first.start - PERIOD_LENGTH
        self.failures: list[RunEnded] = []

    def follow_wall_clock(self, config: ClockConfig) -> None:
        """It waits for no run, and outlasts a broker that is away."""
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
                    self._finish(everything=False)  # what was ordered while the clock stood still
                    due, has_begun = missed or max(minute, self._now or minute), True
                elif not due and self._now and minute > self._now:
                    due = minute
                if due:  # until it is taken, however far the market worker's clock lags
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
        """Every minute is ticked, and the clock slows rather than let a real-time run be late."""
        speed = config.speed or 1
        known = [_minute(each) for each in (config.start, self._now) if each]
        # A restart goes on from where it was.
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
        """The first tick of all skips the periods before it, so it must not skip a whole day."""
        if self._now or not self._opening:
            return None
        first_day = (self._opening + PERIOD_LENGTH).date()
        if first_day >= wall_time().date():
            return None
        if not catch_up:
            raise BadInput(
                f"the market's clock has not started, and its first day is {first_day}: go on "
                "from there with --speed, or trade every day up to now with --catch-up"
            )
        return self._opening

    def _simulate_tick(self, minute: datetime, leave_wall_clock: bool) -> None:
        leaves = leave_wall_clock and self._was_live
        try:
            self._tick(minute, leaves=leaves, timeout_s=math.inf)  # it can wait out any outage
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
        """Whatever must precede a minute's runs is sent before it."""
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
        if feeder and wall:  # at the next tick, a gate that closes then would already be shut
            self._work(0)
            feeder.send(market, minute + MINUTE)

    def _send_tick(self, minute: datetime, wall: bool, leaves: bool, timeout_s: float) -> None:
        tick = compose.tick(minute, wall=wall, leaves_wall_clock=leaves)
        receipts = self._market.send([tick], timeout_s=timeout_s)
        if refusals := [reason for each in receipts for reason in each.reasons]:
            kind = _TooEarly if "is in the future" in refusals[0].text else BadInput
            raise kind(f"the market refuses the time {minute}: {each}" for each in refusals)
        self._now = minute
        if minute.minute % LOAD_EVERY_MINUTES == 1:  # just after a real-time run starts
            self._start_loading()

    def _finish(self, everything: bool) -> None:
        self._market.seal_if_needed()
        self._work(0)
        while any(everything or sets_prices(request) for request in self._market.pending()):
            self._work(POLL_S)

    def _work(self, timeout_s: float) -> None:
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
        """Off the clock's thread, and never fatal: the journal has it all for the next attempt."""
        if self._loading and not self._loading.done():
            return
        if self._loading and (error := self._loading.exception()):
            self._report(f"The warehouse is behind, and will be tried again: {error}")
        self._loading = self._thread.submit(_update_warehouse, self._market.data)


def _update_warehouse(data: Path) -> None:
    with read_journal(data) as journal:
        facts = catch_up_warehouse(journal)
        if journal.kafka:
            from swem.operating.statement_topics import deliver_statements  # slow to import

            deliver_statements(journal, facts)


def _require_near_wall_clock(market_time: datetime | None, now: datetime, catch_up: bool) -> None:
    """Time cannot be taken back, so a simulated market must not be brought to today by a slip."""
    if market_time is None:
        return
    market_time_is = f"the market's time is {market_time:%Y-%m-%d %H:%M}"
    if market_time - now > MAX_CLOCK_SKEW:
        raise BadInput(f"{market_time_is}, ahead of the wall clock: go on from there with --speed")
    if now - market_time > MAX_AUTOMATIC_CATCH_UP and not catch_up:
        raise BadInput(
            f"{market_time_is}: continue from there with --speed, or trade every day up to now "
            "with --catch-up"
        )


def _minute(moment: datetime) -> datetime:
    zoned = moment.replace(tzinfo=moment.tzinfo or SINGAPORE)
    return zoned.astimezone(SINGAPORE).replace(second=0, microsecond=0)
