"""The clearing worker: a Faust app that solves the periods on the request topics.

Workers share the partitions of those topics. A market's answers go to its results topic, and a
study's go to the answers topic. Requests are delivered at least once, so a worker skips any that it
is solving or that has recently been answered.
"""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import faust
import msgspec

from openswem.market.outputs import ClearingRequest
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.topics import LANES, Lane, Topics
from openswem.streams.kafka.transport import PartitionReader, answer_key
from openswem.streams.kafka.workers.faust_app import HealthMonitor, make_app
from openswem.streams.solver_pool import SolverPool

Submit = Callable[[ClearingRequest], Future[bytes]]

# The number of past answers to read, far more than Faust redelivers after a kill.
RECALLED_AT_START = 200
MAX_REMEMBERED = 100_000
LISTEN_EVERY_S = 0.25
_REQUEST = msgspec.json.Decoder(ClearingRequest)
_log = logging.getLogger(__name__)


class _Answered:
    """The keys of the most recent answers, from this worker or any other."""

    def __init__(self, cluster: Cluster, topics: list[str]) -> None:
        self._keys: OrderedDict[bytes, None] = OrderedDict()
        self._readers = [PartitionReader(cluster) for _ in topics]
        for reader, topic in zip(self._readers, topics, strict=True):
            end = reader.end(topic)
            for record in reader.records(topic, max(end - RECALLED_AT_START, 0), end):
                self.add(record.key)
            reader.seek(topic, end)

    def __contains__(self, key: bytes) -> bool:
        return key in self._keys

    def add(self, key: bytes) -> None:
        self._keys[key] = None
        if len(self._keys) > MAX_REMEMBERED:
            self._keys.popitem(last=False)

    async def listen(self) -> None:
        while True:
            await asyncio.sleep(LISTEN_EVERY_S)
            for reader in self._readers:
                for record in await asyncio.to_thread(reader.poll, 0):
                    self.add(record.key)


def build_lanes(solvers: int, solver: str | None = None) -> dict[Lane, Submit]:
    """Give each lane, or request topic, its own solver processes.

    Real-time runs have the highest priority, then the market's other runs, and then studies.
    """
    market, studies = SolverPool(solvers, solver=solver), SolverPool(solvers, 19, solver)
    return {
        "real-time": partial(market.submit, urgent=True),
        "other": partial(market.submit, urgent=False),
        "study": partial(studies.submit, urgent=False),
    }


async def run_clearing(
    data: Path,
    cluster: Cluster,
    topics: Topics,
    heartbeat: Path | None,
    solvers: int = 1,
    lanes: dict[Lane, Submit] | None = None,
    solver: str | None = None,
) -> None:
    """Run a clearing worker until it fails. `lanes` replaces the usual solver processes."""
    with closing(ClusterAdmin(cluster)) as admin:
        ids = admin.create_missing(topics.clearing_specs())
    # Without standby tables, Faust assigns partitions to the workers in turn.
    app = make_app(topics.named("clearing"), cluster, data, table_standby_replicas=0)
    health, submit = (
        HealthMonitor(app, cluster, ids, heartbeat),
        lanes or build_lanes(solvers, solver),
    )
    answered = _Answered(cluster, [topics.named("results"), topics.answers])
    solving: set[bytes] = set()

    async def clear(lane: Lane, replies: Any, key: bytes, payload: bytes) -> None:
        try:
            request = _REQUEST.decode(payload)
        except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
            _log.warning("skipped a request that cannot be read: %s", error)
            return
        solving.add(key)
        try:
            await health.send(replies, key, await asyncio.wrap_future(submit[lane](request)))
            answered.add(key)
        except Exception as error:
            health.fail(error)
        finally:
            solving.discard(key)

    def serve(lane: Lane) -> None:
        replies = app.topic(topics.answers if lane == "study" else topics.named("results"))
        requests = app.topic(topics.requests(lane), allow_empty=True)

        # One more task than there are solvers, so that no solver is idle while an answer is sent.
        @app.agent(requests, name=lane, concurrency=solvers + 1)
        async def take(stream: faust.StreamT[bytes]) -> None:
            async for event in stream.events():
                key = answer_key(event.message.key, event.message.value)
                if key not in solving and key not in answered:
                    await clear(lane, replies, key, event.message.value or b"")

    for lane in LANES:  # Each lane has its own agent, so that it never queues behind another lane.
        serve(lane)
    await health.run(answered.listen())
