"""Run a market folder's scenarios, sensitivities and Monte Carlo samples in parallel processes.

Each job runs a whole market and saves its outcome in a file. If a `solve` function is given, such
as one that uses the clearing workers on Kafka, the processes only fold events and settle.
"""

import os
import shutil
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from openswem.faults import CannotProceed
from openswem.streams.embedded import Solve
from openswem.streams.processes import Callback, ProcessPool, Worker, WorkerDied
from swem.readers.folder.model import MarketFolder
from swem.simulating.bidding.user_bidder import BidderError, Bidders, copy_bidders
from swem.simulating.feed import build_feed
from swem.simulating.running.data_directory import fingerprint
from swem.simulating.running.market_run import Outcome, ShareProgress, run_market
from swem.simulating.scenarios.monte_carlo import sample_market

_PROGRESS_STEP = 0.02  # A worker reports its progress after each such share of a job.


@dataclass(frozen=True)
class Job:
    """One run of a market: a scenario, a sensitivity or a Monte Carlo sample."""

    market: MarketFolder
    draw: int | None  # The number of the Monte Carlo sample, if the job is one.
    solver: str
    outcomes: Path  # The folder of saved outcomes, which are named by fingerprint.
    data: Path | None = None  # The data directory, or None if only the outcome is kept.
    bidders: Bidders = field(default_factory=dict)  # In their state before any run.
    label: str = ""

    def run(self, progress: ShareProgress, solve: Solve | None = None) -> Path:
        """Run the market, unless its saved outcome can be reused, and return the outcome's path."""
        market = sample_market(self.market, self.draw) if self.draw else self.market
        name = fingerprint(build_feed(market), self.solver, *self.bidders)[:32]
        outcome, data = self.outcomes / f"{name}.outcome", self.data
        if data or self.bidders or not outcome.exists():
            data = data or self.outcomes / f"{name}.{os.getpid()}.running"
            if not self.data:
                shutil.rmtree(data, ignore_errors=True)  # A bidder's error may have left it.
            try:
                ran = run_market(
                    market,
                    data,
                    progress=progress,
                    solve=solve,
                    solver=self.solver,
                    is_temporary=not self.data,
                    bidders=copy_bidders(self.bidders),
                )
            except BidderError as error:
                error.args = (f"in {self.label}, {error}",)
                raise
            Outcome.of(data, ran.rejections).save(outcome)
            if not self.data:
                shutil.rmtree(data)
        progress(1)
        return outcome


def run_all(
    jobs: Sequence[Job],
    workers: int,
    progress: Callable[[int, float], None],
    solve: Solve | None = None,
) -> list[Path]:
    """Run the jobs, and return the path of each one's outcome.

    `progress` is called with a job's index and the share of it that is done. Jobs with users'
    bidders run one after another in this process, because a function cannot always be pickled.
    """
    if min(workers, len(jobs)) <= 1 or any(job.bidders for job in jobs):
        return [job.run(partial(progress, index), solve) for index, job in enumerate(jobs)]

    def run(index: int, worker: Worker) -> Path:
        report = Callback(partial(progress, index))
        return worker.call(_run_in_worker, jobs[index], report, solve and Callback(solve))

    with ProcessPool(min(workers, len(jobs))) as pool:
        outcomes = [pool.submit(partial(run, index)) for index in range(len(jobs))]
        try:
            for outcome in as_completed(outcomes):
                outcome.result()  # The first failure stops the other jobs.
        except WorkerDied:
            raise CannotProceed("a scenario's process died; run it again to resume") from None
    return [outcome.result() for outcome in outcomes]


def _run_in_worker(job: Job, progress: ShareProgress, solve: Solve | None) -> Path:
    reported = 0.0

    def report_now_and_then(share: float) -> None:
        nonlocal reported
        if abs(share - reported) >= _PROGRESS_STEP or share == 1:
            progress(reported := share)

    return job.run(report_now_and_then, solve)
