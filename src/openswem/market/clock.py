"""Handles the ticks of the clock: checks them, moves the market's time, and starts what is due.

As time passes, this module also prunes the state of what no run, revision or claim can still need,
which keeps snapshots small.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from openswem.market import advisories
from openswem.market.events.operation import ClockTicked
from openswem.market.offers.submissions import review_bids
from openswem.market.outputs import PeriodBegan, Reason
from openswem.market.periods import PERIOD_LENGTH, PERIODS_PER_DAY, SINGAPORE, Period, moment_of
from openswem.market.pricing.fallbacks import AVERAGE_DAYS
from openswem.market.pricing.price_status import finalise_due_prices
from openswem.market.records import FIRST_DAY, LAST_DAY
from openswem.market.runs.coordination import fail_overdue_requests, start_due_runs
from openswem.market.state.market_state import MarketState, SeenEvent, Step
from openswem.market.state.system_state import still_relevant

MAX_CATCH_UP_DAYS = 31
REPEATS_KNOWN_FOR = timedelta(days=35)
CLAIM_PERIODS = 8 * 7 * PERIODS_PER_DAY  # 3.11B.1: eight weeks
UNPRICED_KEPT_FOR = timedelta(days=90)
MAX_CLOCK_SKEW = timedelta(seconds=5)  # between the clock's machine and the broker's
MAX_LIVE_LAG = timedelta(days=1)  # A market that is further behind the real time is not live.


def follows_wall_clock(state: MarketState, tick: ClockTicked, received_at: datetime | None) -> bool:
    """Return whether the market follows the wall clock after this tick.

    A stray tick without `wall` does not switch a live market to simulated time.
    """
    if tick.wall or tick.leaves_wall_clock or not (state.wall_clock and received_at):
        return tick.wall
    moves_time = state.now is None or tick.now > state.now
    return not moves_time or received_at - tick.now <= MAX_LIVE_LAG


def wall_clock_errors(now: datetime, received_at: datetime | None) -> Iterator[Reason]:
    """Reject a tick that is ahead of the real time.

    It would price periods for which offers may still arrive (5.8.3).
    """
    if received_at and now > received_at + MAX_CLOCK_SKEW:
        yield Reason(
            f"now: {now:%Y-%m-%d %H:%M:%S%z} is in the future. This market follows the wall "
            f"clock, which read {received_at:%Y-%m-%d %H:%M:%S%z} when the tick arrived"
        )


def tick_errors(state: MarketState, now: datetime) -> Iterator[Reason]:
    """Reject a tick that is out of range, or that would trade too many days at once.

    Time cannot go back, so a mistyped year must not trade all of the years in between.
    """
    if not moment_of(FIRST_DAY).astimezone(UTC) <= now <= moment_of(LAST_DAY):
        yield Reason(f"now: is outside the years {FIRST_DAY.year} to {LAST_DAY.year}")
    elif state.now and state.trading and state.next_period:
        today = Period.containing(now).trading_date
        last = min(today, state.trading.last_day or today)
        if (last - state.next_period.trading_date).days > MAX_CATCH_UP_DAYS:
            yield Reason(
                f"now: this would run more than {MAX_CATCH_UP_DAYS} trading days at once, from "
                f"{state.next_period}; tick in smaller steps, or set the market's last day"
            )


def advance(step: Step, now: datetime, wall: bool = False) -> None:
    """Move the clock to `now`, and start the runs and finalise the prices that are due."""
    state, earlier = step.state, step.state.now
    state.wall_clock = wall
    if earlier is not None and now <= earlier:
        return
    record_time(state, now)
    before, current = earlier and Period.containing(earlier), step.current_period
    if current != before:
        step.emit(PeriodBegan(period=current))
    fail_overdue_requests(step, now - (earlier or now))
    start_due_runs(step)
    if current != before:
        finalise_due_prices(step)
    if before and before.trading_date != current.trading_date:
        review_bids(step, state.standing, before.trading_date)


def record_time(state: MarketState, now: datetime) -> None:
    """Move the clock and prune what has lapsed from the state, without deciding anything."""
    if state.now is not None and now <= state.now:
        return
    before = Period.containing(state.now) if state.now else None
    state.now = now.astimezone(SINGAPORE)
    current = Period.containing(now)
    if before is None and state.next_period:
        state.next_period = max(state.next_period, current)
    if current != before:
        _forget_closed_episodes(state, current)
        advisories.expire(state, _earliest_to_run(state, current))
    if before is None or current.trading_date != before.trading_date:
        _forget_old_days(state, current)


def _earliest_to_run(state: MarketState, current: Period) -> Period:
    """Return the clock's period, or an earlier one while the market is catching up."""
    running = [request.period for request in state.pending.values() if request.urgent]
    running += [run.first for run in state.unfinished.values() if run.kind == "real_time"]
    return min([current, state.waiting_period or current, *running])


def _forget_superseded_outputs(state: MarketState, revisable: Period) -> None:
    """Prune old schedules and measurements, but keep the last real-time schedule before a gap."""
    scheduled = state.last_scheduled_before(revisable)
    if scheduled is not None:
        state.system.forget_outputs_before(Period.at(scheduled - 1))
    for kind, loadings in state.loadings.items():
        first = scheduled if scheduled and kind == "real_time" else revisable.index - 1
        state.loadings[kind] = {at: each for at, each in loadings.items() if at >= first}


def _forget_old_days(state: MarketState, current: Period) -> None:
    """Prune old days, so that the state is as small after a year as after a month."""
    today = current.trading_date
    given_up = {
        at
        for at, traded in state.periods.items()
        if traded.prices is None and today - traded.period.trading_date >= UNPRICED_KEPT_FOR
    }
    # The periods whose prices are not final yet. This has nothing to do with settlement.
    unsettled = [
        traded.period
        for at, traded in state.periods.items()
        if traded.status != "final" and at not in given_up
    ]
    revisable = Period(min([_earliest_to_run(state, current) - 1, *unsettled]).trading_date, 1)
    state.revisable_from = revisable.index
    in_pending = {request.period.index for request in state.pending.values()}
    averaged_from = revisable.index - AVERAGE_DAYS * PERIODS_PER_DAY
    state.periods = {
        at: each
        for at, each in state.periods.items()
        if (at >= averaged_from and at not in given_up) or at in in_pending
    }
    state.standing.forget_before(revisable.trading_date)
    state.system.forget_before(revisable - PERIODS_PER_DAY)
    state.fleet.forget_before(current - PERIODS_PER_DAY)
    for book in state.offers.values():
        book.forget_before(revisable.trading_date, revisable.start - PERIOD_LENGTH)
    _forget_superseded_outputs(state, revisable)
    state.cap_orders = still_relevant(state.cap_orders, revisable)
    state.late_openings = {
        at: due for at, due in state.late_openings.items() if at + 1 >= revisable.index
    }
    state.vested_mwh = {
        day: each for day, each in state.vested_mwh.items() if day >= revisable.trading_date
    }
    state.suspensions = [
        each for each in state.suspensions if each.resumes is None or each.resumes > revisable
    ]
    for sender, seen in list(state.seen.items()):
        state.seen[sender] = {
            name: SeenEvent(each.digest, each.day or today)
            for name, each in seen.items()
            if each.day is None or today - each.day <= REPEATS_KNOWN_FOR
        }
        if not state.seen[sender]:
            del state.seen[sender]


def _forget_closed_episodes(state: MarketState, now: Period) -> None:
    """Forget capped periods eight weeks after the cap lifted, when the time to claim has ended."""
    capped = state.capped_periods
    for place in reversed(range(len(capped))):
        lifted = capped[place] + 1
        if capped[place + 1 : place + 2] != [lifted] and now.index > lifted + CLAIM_PERIODS:
            del capped[: place + 1]
            return
