"""Health and Prometheus metrics. They tell of the service, and nothing of any participant."""

from collections.abc import Iterator
from dataclasses import dataclass
from time import monotonic

from fastapi import Response
from msgspec import Struct
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from openswem.market.outputs import Scheduled
from swem.console.http.callers import EVERYONE
from swem.console.http.paging import json_response
from swem.console.http.routes import Routes
from swem.console.reading.market import MaybeServed, ServedMarket
from swem.console.reading.outputs import latest_priced

STALE_AFTER_S = 120
routes = Routes("Monitoring", prefix="")


class Health(Struct):
    status: str
    lag_seconds: float
    clearing_lag_seconds: float
    pending_requests: int
    last_solve_seconds: float | None
    missed_deadlines: int


@routes.get("/healthz", EVERYONE, gives="application/json")
def health(served: MaybeServed) -> Response:
    """200 while the server keeps up with the journal, else 503; with lag, solve time and misses"""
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
        status="ok" if served.healthy and lag_s < STALE_AFTER_S else "behind",
        lag_seconds=lag_s,
        clearing_lag_seconds=(now - min(asked)).total_seconds() if now and asked else 0.0,
        pending_requests=len(asked),
        last_solve_seconds=solves[-1] if solves else None,
        missed_deadlines=sum(each.missed for each in served.tally.totals.values()),
    )


@dataclass
class _Collector:
    served: ServedMarket

    def collect(self) -> Iterator[Metric]:
        report = _health(self.served)
        with self.served.market.current() as state:
            clock = state.now.timestamp() if state.now else None
        for name, meaning, value in (
            ("lag_seconds", "Since the server caught up with the journal.", report.lag_seconds),
            ("clearing_lag_seconds", "The oldest request's wait.", report.clearing_lag_seconds),
            ("pending_requests", "Periods waiting to be cleared.", report.pending_requests),
            ("last_solve_seconds", "Of the latest real-time run.", report.last_solve_seconds),
            ("market_time_seconds", "The market's clock, as Unix time.", clock),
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
