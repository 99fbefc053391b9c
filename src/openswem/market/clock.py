"""What the passing of time sets off."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from openswem.market import advisories
from openswem.market.claims import forget_closed_episodes
from openswem.market.offers.submissions import invalidate_bids
from openswem.market.outputs import PeriodBegan, Reason
from openswem.market.periods import PERIODS_PER_DAY, SINGAPORE, Period, moment_of
from openswem.market.pricing.fallbacks import AVERAGE_DAYS
from openswem.market.pricing.status import finalise_due_prices
from openswem.market.records import FIRST_DAY, LAST_DAY
from openswem.market.runs.answers import fail_overdue_requests, start_due_runs
from openswem.market.state import MarketState, SeenEvent, Step

MAX_CATCH_UP_DAYS = 31
REPEATS_KNOWN_FOR = timedelta(days=35)
UNPRICED_KEPT_FOR = timedelta(days=90)


def tick_faults(state: MarketState, now: datetime) -> Iterator[Reason]:
    """Time cannot be taken back, so a mistyped year must not trade the years between."""
    if not moment_of(FIRST_DAY).astimezone(UTC) <= now <= moment_of(LAST_DAY):
        yield Reason(f"now: outside {FIRST_DAY.year} to {LAST_DAY.year}")
    elif state.now and state.trading and state.next_period:
        today = Period.containing(now).trading_date
        last = min(today, state.trading.last_day or today)
        if (last - state.next_period.trading_date).days > MAX_CATCH_UP_DAYS:
            yield Reason(
                f"now: would run more than {MAX_CATCH_UP_DAYS} trading days at once, from "
                f"{state.next_period}; tick in smaller steps, or set the market's last day"
            )


def advance(step: Step, now: datetime) -> None:
    state = step.state
    if state.now is not None and now <= state.now:
        return
    before = Period.containing(state.now) if state.now else None
    state.now = now.astimezone(SINGAPORE)
    current = step.current_period
    if before is None and state.next_period:
        state.next_period = max(state.next_period, current)
    if current != before:
        step.emit(PeriodBegan(period=current))
    fail_overdue_requests(step)
    start_due_runs(step)
    if current != before:
        finalise_due_prices(step)
        forget_closed_episodes(state, current)
        advisories.expire(state, _earliest_to_run(state, current))
    if before is None or current.trading_date != before.trading_date:
        invalidate_bids(step)
        _forget_old_days(state, current)


def _earliest_to_run(state: MarketState, current: Period) -> Period:
    """The clock's period, or an earlier one while the market is catching up."""
    waiting = [request.period for request in state.pending.values() if request.urgent]
    return min([current, *waiting])


def _forget_superseded_outputs(state: MarketState, revisable: Period) -> None:
    """The last real-time schedule before a gap is kept for as long as the gap lasts."""
    earlier = [at for at in state.loadings.get("real_time", {}) if at < revisable.index]
    if earlier:
        state.system.forget_outputs_before(Period.at(max(earlier)))
    for kind, loadings in state.loadings.items():
        first = max(earlier) if earlier and kind == "real_time" else revisable.index - 1
        state.loadings[kind] = {at: each for at, each in loadings.items() if at >= first}


def _forget_old_days(state: MarketState, current: Period) -> None:
    """Keeps the state, and so a restart, as small after a year as after a month."""
    today = current.trading_date
    unsettled = [
        traded.period
        for traded in state.periods.values()
        if traded.status != "final" and today - traded.period.trading_date < UNPRICED_KEPT_FOR
    ]
    revisable = Period(min([current - 1, *unsettled]).trading_date, 1)
    in_pending = {request.period.index for request in state.pending.values()}
    averaged_from = revisable.index - AVERAGE_DAYS * PERIODS_PER_DAY
    state.periods = {
        at: each for at, each in state.periods.items() if at >= averaged_from or at in in_pending
    }
    state.standing.forget_before(revisable.trading_date)
    state.system.forget_before(revisable - PERIODS_PER_DAY)
    for book in state.offers.values():
        book.forget_before(revisable.trading_date)
    _forget_superseded_outputs(state, revisable)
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
