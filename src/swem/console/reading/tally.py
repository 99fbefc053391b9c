"""Running totals of the market's runs, and who has had news, for the console and Prometheus."""

from typing import get_args

from msgspec import Struct
from prometheus_client import Histogram

from openswem.market.outputs import (
    BidInvalidated,
    BidReinstated,
    CapabilityDecided,
    Output,
    Receipt,
    RunEnded,
    RunKind,
    Scheduled,
    ScheduleKind,
)
from openswem.streams.journal import Journal

RUN_KINDS: tuple[RunKind, ...] = (*get_args(ScheduleKind), "rerun")
_NEWS = Receipt, BidInvalidated, BidReinstated, CapabilityDecided
SOLVE_BUCKETS_S = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)


class RunTotals(Struct):
    kind: str
    runs: int = 0
    late: int = 0
    failed: int = 0  # in whole or in part
    missed: int = 0  # late or failed


class RunTally:
    """Totals cover the whole journal, and so outlast a restart. Solve times start afresh."""

    def __init__(self, journal: Journal) -> None:
        self.totals = {kind: RunTotals(kind) for kind in RUN_KINDS}
        self.solve_seconds = Histogram(
            "swem_solve_seconds",
            "Time to clear one period, since the server started.",
            ["kind"],
            buckets=SOLVE_BUCKETS_S,
            registry=None,
        )
        for kind in RUN_KINDS:
            self.solve_seconds.labels(kind)
        # By role and participant: the last position that concerned them alone.
        self.last_news: dict[tuple[str, str | None], int] = {}
        self._journal = journal
        self._position: int | None = None

    def catch_up(self) -> None:
        end = self._journal.position
        types = (RunEnded,) if self._position is None else (RunEnded, Scheduled, *_NEWS)
        for output in self._journal.outputs(self._position or 0, types, until=end):
            body = output.body
            if isinstance(body, RunEnded):
                totals, failed = self.totals[body.run.kind], body.status != "complete"
                totals.runs += 1
                totals.late += body.late
                totals.failed += failed
                totals.missed += body.late or failed
            elif isinstance(body, Scheduled):
                self.solve_seconds.labels(body.run.kind).observe(body.solve_seconds)
            else:
                self.last_news[self._audience(output)] = output.position
        self._position = end

    def _audience(self, output: Output) -> tuple[str, str | None]:
        if not isinstance(output.body, Receipt):
            return "participant", getattr(output.body, "participant", None)
        query = "SELECT channel FROM entries WHERE position = ?"
        channel = self._journal.database.value(query, output.position)
        return (
            ("participant", output.body.sender)
            if channel in ("offers", "bids")
            else (channel, None)
        )
