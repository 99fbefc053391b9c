"""Whether a market can trade, and if not, why. Anyone may read this, so it names no participant."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from openswem.market.periods import PERIOD_LENGTH
from openswem.market.state import MarketState
from openswem.streams.journal.draft import wall_time
from swem.console.reading.market import ServedMarket
from swem.studies.tasks.pso import pso_tasks

CLOCK_STOPPED_AFTER = timedelta(seconds=90)  # it ticks each minute
RUN_STUCK_AFTER = timedelta(seconds=100)


def reasons_not_ready(served: ServedMarket) -> list[str]:
    """The likeliest cause comes first. A simulated market needs no clock and no worker."""
    with served.market.current() as state:
        is_live = state.wall_clock
        stopped = list(_why_not_trading(state, wall_time())) if is_live else []
    reasons = []
    if watch := served.workers:
        is_deployed = is_live or not served.may_start_workers
        if watch.is_silent and (is_live or watch.obstacle()):
            reasons.append("The Kafka broker does not answer.")
        if is_deployed and watch.is_absent("market"):
            reasons.append("No market worker is running.")
        if is_deployed and watch.is_absent("clearing"):
            reasons.append("No clearing worker is running.")
    if not served.is_following:
        reasons.append("This server cannot follow the journal. Its log says why.")
    return reasons + stopped


def _why_not_trading(state: MarketState, now: datetime) -> Iterator[str]:
    if state.now is None:
        return
    if now - state.now > CLOCK_STOPPED_AFTER:
        yield f"The market's clock stopped at {state.now:%Y-%m-%d %H:%M}."
        return
    for request in state.pending.values():
        if request.urgent and now - request.requested_at > RUN_STUCK_AFTER:
            since = f"{request.requested_at:%H:%M}"
            yield f"The real-time run for {request.period} has had no result since {since}."
    if (period := state.waiting_period) and period.start < state.now:
        yield f"The market is catching up, and has yet to clear {period}."
    for task in pso_tasks(state):
        if task.state == "failing" and task.due_at and task.due_at - now <= PERIOD_LENGTH:
            yield f"Missing: {task.text[0].lower()}{task.text[1:]}"
