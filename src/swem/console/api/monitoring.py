"""The routes for monitoring: health, readiness and Prometheus metrics.

They need no token, so they reveal nothing about any participant. docs/monitoring.md describes each.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from time import monotonic
from typing import Any

from fastapi import Response
from msgspec import Struct
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from openswem.market.outputs import Scheduled
from openswem.market.periods import PERIOD_LENGTH
from openswem.market.pricing.price_status import time_before_statement
from openswem.market.state.market_state import MarketState
from openswem.streams.journal.working_state import wall_time
from swem.console.http.access import EVERYONE
from swem.console.http.responses import json_response
from swem.console.http.routing import Routes
from swem.console.lookups.tasks import coming_periods, pso_tasks
from swem.console.reading.journal_queries import latest_priced
from swem.console.reading.served_market import MaybeServed, ServedMarket

CLOCK_STOPPED_AFTER = timedelta(seconds=90)  # The clock ticks each minute.
RUN_STUCK_AFTER = timedelta(seconds=100)


def reasons_not_ready(served: ServedMarket) -> list[str]:
    """Return why the market cannot trade, with the likeliest cause first.

    A simulated market needs no clock and no worker.
    """
    with served.market.current() as state:
        is_live = state.wall_clock
        stopped = list(_why_not_trading(state, wall_time())) if is_live else []
    reasons = []
    if watch := served.workers:
        is_deployed = is_live or not served.may_start_workers
        if watch.is_silent and (is_live or watch.unavailable_reason()):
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


# The number of periods in the next two hours, in a pre-dispatch schedule (7.1.2) and in the outlook
# (7.1.1).
FORECAST_HORIZONS = {"2h": 4, "36h": 72, "6d": 288}
routes = Routes("Monitoring", prefix="")


class Health(Struct):
    status: str
    lag_seconds: float
    clearing_lag_seconds: float
    pending_requests: int
    last_solve_seconds: float | None
    missed_deadlines: int


class Readiness(Struct):
    status: str
    reasons: list[str]


@routes.get("/readyz", EVERYONE, gives="application/json")
def readiness(served: MaybeServed) -> Response:
    """200, or 503 and the reasons when the market cannot trade or the server cannot follow it"""
    reasons = reasons_not_ready(served) if served else []
    report = Readiness("not_ready" if reasons else "ready", reasons)
    return json_response(report, 503 if reasons else 200)


@routes.get("/healthz", EVERYONE, gives="application/json")
def health(served: MaybeServed) -> Response:
    """200 while the server keeps up with the journal, else 503

    The answer also has the lag, the latest solve time and the number of missed deadlines.
    """
    report = _health(served) if served else Health("ok", 0.0, 0.0, 0, None, 0)
    return json_response(report, 200 if report.status == "ok" else 503)


@routes.get("/metrics", EVERYONE, gives="text/plain")
def metrics(served: MaybeServed) -> Response:
    """Prometheus metrics"""
    lines = generate_latest(_Collector(served)) if served else b""
    return Response(lines, media_type=CONTENT_TYPE_PLAIN_0_0_4)


def _health(served: ServedMarket) -> Health:
    with served.market.current() as state:
        now, asked = state.now, [request.requested_at for request in state.pending.values()]
    latest = latest_priced(served.journal)
    schedules = served.journal.find(Scheduled, period=latest) if latest else []
    solves = [each.solve_seconds for each in schedules if each.run.kind == "real_time"]
    lag_s = round(monotonic() - served.caught_up_at, 3)
    return Health(
        status="ok" if served.is_following else "behind",
        lag_seconds=lag_s,
        clearing_lag_seconds=(now - min(asked)).total_seconds() if now and asked else 0.0,
        pending_requests=len(asked),
        last_solve_seconds=solves[-1] if solves else None,
        missed_deadlines=sum(each.missed for each in served.tally.totals.values()),
    )


@dataclass
class _Collector:
    """Gives Prometheus the market's metrics as they are at each scrape."""

    served: ServedMarket

    def collect(self) -> Iterator[Metric]:
        report = _health(self.served)
        with self.served.market.current() as state:
            clock = state.now.timestamp() if state.now else None
            is_live = state.wall_clock
        for name, meaning, value in (
            ("lag_seconds", "Time since the server last read the journal.", report.lag_seconds),
            ("clearing_lag_seconds", "The oldest request's wait.", report.clearing_lag_seconds),
            ("pending_requests", "Periods waiting to be cleared.", report.pending_requests),
            (
                "last_solve_seconds",
                "The latest real-time run's solve time.",
                report.last_solve_seconds,
            ),
            ("market_time_seconds", "The market's clock, as Unix time.", clock),
            ("wall_clock", "1 if the market follows the wall clock.", is_live),
            ("ready", "1 if /readyz gives 200.", not reasons_not_ready(self.served)),
        ):
            yield GaugeMetricFamily(f"swem_{name}", meaning, value)
        for name, meaning, field in (
            ("runs", "Runs that have ended.", "runs"),
            ("failed_runs", "Runs that failed, in whole or in part.", "failed"),
            ("missed_deadlines", "Runs that ended late, or failed.", "missed"),
        ):
            counter = CounterMetricFamily(f"swem_{name}", meaning, labels=["kind"])
            for kind, totals in self.served.tally.totals.items():
                counter.add_metric([kind], getattr(totals, field))
            yield counter
        yield from self.served.tally.solve_seconds.collect()
        yield from self._workers()
        yield self._missing_forecasts()
        yield from self._statements()

    def _workers(self) -> Iterator[Metric]:
        if watch := self.served.workers:
            yield GaugeMetricFamily("swem_broker_up", "1 if Kafka answers.", not watch.is_silent)
            yield _gauges("workers", "Members of each consumer group.", "role", watch.counts)

    def _missing_forecasts(self) -> Metric:
        with self.served.market.current() as state:
            known = state.system.forecasts
            missing = {
                name: sum(each.index not in known for each in coming_periods(state, count))
                for name, count in FORECAST_HORIZONS.items()
            }
        meaning = "Coming periods that have no load forecast."
        return _gauges("missing_forecast_periods", meaning, "within", missing)

    def _statements(self) -> Iterator[Metric]:
        """Yield the metrics of settlement, which are left out if the warehouse is slow or
        damaged.
        """
        backlog = self.served.backlog()
        meaning = "1 if the warehouse could be brought up to date."
        yield GaugeMetricFamily("swem_warehouse_up", meaning, backlog is not None)
        if backlog:
            with self.served.market.current() as state:
                now = state.now
                due = sum(
                    bool(now and now >= time_before_statement(state, d, 0)) for d in backlog.blocked
                )
            counts = {"true": due, "false": len(backlog.blocked) - due}
            meaning = "Trading days that cannot be settled, by whether their statement is due."
            yield _gauges("blocked_statements", meaning, "due", counts)
            meaning = "Trading days that are waiting for a settlement run."
            yield GaugeMetricFamily("swem_unsettled_days", meaning, len(backlog.unsettled))


def _gauges(name: str, meaning: str, label: str, values: Mapping[Any, int]) -> Metric:
    family = GaugeMetricFamily(f"swem_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
