"""Runs a folder's scenarios, sensitivities and draws side by side, a process for each core.

Given a `solve`, such as that of the clearing workers on Kafka, the processes only fold and settle.
"""

import os
import pickle
import shutil
import subprocess
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

import msgspec

from openswem.faults import BadInput, CannotProceed
from openswem.market.outputs import ClearingRequest
from openswem.streams import processes as subprocesses
from openswem.streams.embedded import Solve
from openswem.streams.solver_pool import pipes, read_frame, write_frame
from swem.readers.folder.model import MarketFolder
from swem.simulating.bidding.user_bidder import BidderError, Bidders, copy_bidders
from swem.simulating.feed import build_feed
from swem.simulating.running.data_directory import fingerprint
from swem.simulating.running.market_run import Outcome, ShareProgress, run_market
from swem.simulating.scenarios.monte_carlo import sample_market

_REPORT_EVERY = 0.02  # of a run


@dataclass(frozen=True)
class Job:
    market: MarketFolder
    draw: int | None
    solver: str
    outcomes: Path  # the folder in which each run's outcome is kept, by its fingerprint
    data: Path | None = None  # None: its market is not kept
    bidders: Bidders = field(default_factory=dict)  # as they were before any run
    label: str = ""

    def run(self, progress: ShareProgress, solve: Solve | None = None) -> Path:
        market = sample_market(self.market, self.draw) if self.draw else self.market
        name = fingerprint(build_feed(market), self.solver, *self.bidders)[:32]
        outcome, data = self.outcomes / f"{name}.outcome", self.data
        if data or self.bidders or not outcome.exists():
            data = data or self.outcomes / f"{name}.{os.getpid()}.running"
            if not self.data:
                shutil.rmtree(data, ignore_errors=True)  # a bidder may have stopped it before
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
    """Each job's outcome. `progress` is told a job's number, and how much of it is done.

    Jobs with users' bidders run here, one after another, as a function cannot always be pickled.
    """
    if min(workers, len(jobs)) <= 1 or any(job.bidders for job in jobs):
        return [job.run(partial(progress, at), solve) for at, job in enumerate(jobs)]
    waiting: SimpleQueue[int] = SimpleQueue()
    for number in range(len(jobs)):
        waiting.put(number)
    outcomes: dict[int, Path] = {}

    def serve(process: "subprocess.Popen[bytes]") -> None:
        try:
            while True:
                number = waiting.get_nowait()
                outcomes[number] = _ask(process, jobs[number], partial(progress, number), solve)
        except Empty:
            return

    processes = [
        subprocesses.start(__name__, stdout=subprocess.PIPE) for _ in range(min(workers, len(jobs)))
    ]
    with ThreadPoolExecutor(len(processes)) as threads:
        try:
            for served in as_completed([threads.submit(serve, each) for each in processes]):
                served.result()
        finally:
            for process in processes:
                subprocesses.stop(process)
    return [outcomes[number] for number in range(len(jobs))]


def _ask(
    process: "subprocess.Popen[bytes]", job: Job, progress: ShareProgress, solve: Solve | None
) -> Path:
    """Until it ends, the process sends its progress, and any requests that it is not to solve."""
    assert process.stdin and process.stdout
    try:
        write_frame(process.stdin, pickle.dumps((job, solve is not None)))
        while isinstance(answer := pickle.loads(read_frame(process.stdout)), float | int | bytes):
            if not isinstance(answer, bytes):
                progress(answer)
            elif solve:
                write_frame(process.stdin, solve(msgspec.json.decode(answer, type=ClearingRequest)))
    except (EOFError, OSError, ValueError):
        raise CannotProceed("a scenario's process died; run again to go on from here") from None
    if isinstance(answer, Exception):
        raise answer
    return Path(answer)


def _serve() -> None:
    jobs, answers = pipes()
    told = 0.0

    def tell(done: float) -> None:
        nonlocal told
        if abs(done - told) >= _REPORT_EVERY or done == 1:
            write_frame(answers, pickle.dumps(told := done))

    def solve(request: ClearingRequest) -> bytes:
        write_frame(answers, pickle.dumps(msgspec.json.encode(request)))
        return jobs.get()

    while True:
        try:
            job, is_solved_elsewhere = pickle.loads(jobs.get())
            answer: object = job.run(tell, solve if is_solved_elsewhere else None)
        except (BadInput, CannotProceed, OSError) as error:
            answer = error
        write_frame(answers, pickle.dumps(answer))


if __name__ == "__main__":
    _serve()
