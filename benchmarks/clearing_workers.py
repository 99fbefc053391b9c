"""How many independent periods a second the clearing workers get through, by their number.

    python -m benchmarks.clearing_workers solves [--periods 144]
    python -m benchmarks.clearing_workers delay [--workers 16] [--seconds 1]

`solves` clears 900-node cases with one worker and with two, and then times a real-time run with
and without a study's backlog. It needs two idle cores. `delay` REPLACES THE SOLVE WITH A SLEEP, to
show what Kafka and the workers add on a machine with too few cores to show more.
"""

import argparse
import asyncio
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import msgspec

from benchmarks.engine.cases import period_of_day
from openswem.market.clearing import failure_event
from openswem.market.outputs import ClearingRequest, Run
from openswem.market.periods import Period
from openswem.streams.kafka.broker.local_broker import Broker
from openswem.streams.kafka.clients.study_pool import KafkaSolverPool
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.topics import LANES, Topics
from openswem.streams.kafka.transport import PartitionReader, RequestProducer, answer_key
from openswem.streams.kafka.workers.clearing_worker import run_clearing
from tests.market.tiny import DAY

TOPICS = Topics("benchmark")


def requests(count, kind="pre_dispatch"):
    cases = [period_of_day(number, None) for number in range(1, min(count, 48) + 1)]
    period = Period(DAY, 1)
    return [
        ClearingRequest(
            id=str(number),
            run=Run(id="run", kind=kind, first=period, last=period),
            period=period,
            position=1,
            requested_at=period.start,
            case=cases[number % len(cases)],
            demand_mw=0,
            solar_mw=0,
        )
        for number in range(count)
    ]


class Rig:
    def __init__(self, folder, stack, delay_s):
        os.environ.update(SWEM_KAFKA_MARKET=TOPICS.market, SWEM_KAFKA_OWN_WORKERS="false")
        self.folder, self.stack, self.delay_s, self.beats = folder, stack, delay_s, []
        self.processes = []
        self.cluster = Cluster(stack.enter_context(Broker(folder / "broker")).address)
        self.pool = stack.enter_context(
            closing(KafkaSolverPool(folder, self.cluster.address, TOPICS))
        )

    def grow_to(self, count):
        for number in range(len(self.beats), count):
            data, address = self.folder / str(number), self.cluster.address
            data.mkdir()
            self.beats.append(beat := self.folder / f"beat-{number}")
            command = ["swem", "worker", "clearing", "--kafka", address, "--data", data]
            command += ["--heartbeat", beat]
            if self.delay_s:
                command = [__spec__.name, "delay", "--seconds", self.delay_s]
                command += ["--worker", address, data, beat]
            self.processes.append(subprocess.Popen([sys.executable, "-m", *map(str, command)]))
            self.stack.callback(self.processes[-1].kill)
        while not all(each.exists() for each in self.beats):
            assert all(each.poll() is None for each in self.processes), "a worker has stopped"
            time.sleep(0.1)
        time.sleep(2)  # for the last rebalance

    def rate(self, work, warm_up):
        wait([self.pool.submit(each) for each in work[:warm_up]])
        started = time.perf_counter()
        answers = [each.result() for each in [self.pool.submit(each) for each in work]]
        took_s = time.perf_counter() - started
        assert self.delay_s or all(b'"period_cleared"' in each[:200] for each in answers)
        print(f"{len(self.beats)} workers: {len(work)} periods in {took_s:.1f} s", flush=True)
        return len(work) / took_s

    def real_time_s(self, request, name):
        """The median time from a request to its answer, over five."""
        topic, results, times = TOPICS.requests("real-time"), TOPICS.named("results"), []
        payload = msgspec.json.encode(request)
        with (
            closing(RequestProducer(self.cluster, {topic: 1})) as requester,
            closing(PartitionReader(self.cluster)) as at,
        ):
            at.seek(results, at.end(results))
            for key in (f"{name}-{number}" for number in range(6)):
                started = time.perf_counter()
                requester.send(topic, key, payload)
                while answer_key(key.encode(), payload) not in [e.key for e in at.poll(0.01)]:
                    requester.resend_overdue()
                times.append(time.perf_counter() - started)
        return median(times[1:])  # the first starts the solver's process


def with_solves(rig, periods):
    work, [urgent] = requests(periods), requests(1, "real_time")
    rig.grow_to(1)
    one = rig.rate(work, warm_up=2)
    rig.grow_to(2)
    print(f"Two workers are {rig.rate(work, warm_up=4) / one:.2f} times as fast as one.")
    alone_s = rig.real_time_s(urgent, "alone")
    backlog = [rig.pool.submit(each) for each in 3 * work]
    busy_s = rig.real_time_s(urgent, "busy")
    waiting = sum(not each.done() for each in backlog)
    print(f"A real-time run takes {alone_s:.2f} s, and {busy_s:.2f} s with {waiting} waiting.")


def with_a_delay(rig, workers):
    rig.grow_to(1)
    one = rig.rate(requests(8), warm_up=1)
    rig.grow_to(workers)
    many = rig.rate(requests(12 * workers), warm_up=workers)
    print(f"With a sleep of {rig.delay_s} s for a solve, {workers} are {many / one:.1f} times one.")


def sleeping_worker(delay_s, address, data, beat):
    thread = ThreadPoolExecutor(1)

    def sleep(request):
        time.sleep(delay_s)
        return failure_event(request, "the solve was a sleep").encode()

    lanes = dict.fromkeys(LANES, lambda request: thread.submit(sleep, request))
    asyncio.run(run_clearing(Path(data), Cluster(address), TOPICS, Path(beat), lanes=lanes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["solves", "delay"])
    parser.add_argument("--periods", type=int, default=144)
    parser.add_argument("--workers", type=int, default=16)
    parser.add_argument("--seconds", type=float, default=1.0)
    parser.add_argument("--worker", nargs=3, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.worker:
        sleeping_worker(given.seconds, *given.worker)
    with TemporaryDirectory() as scratch, ExitStack() as stack:
        if given.kind == "solves":
            with_solves(Rig(Path(scratch), stack, 0), given.periods)
        else:
            with_a_delay(Rig(Path(scratch), stack, given.seconds), given.workers)
