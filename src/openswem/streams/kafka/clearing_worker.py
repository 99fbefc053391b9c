"""The Faust app that clears periods. Workers share the partitions of the request topics."""

import asyncio
import logging
from pathlib import Path

import faust
import msgspec

from openswem.market.outputs import ClearingRequest
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.faust_app import make_app, run_until_stopped
from openswem.streams.kafka.topics import Topics
from openswem.streams.solvers import Solvers

_REQUEST = msgspec.json.Decoder(ClearingRequest)
_log = logging.getLogger(__name__)


async def run_clearing(
    data: Path, cluster: Cluster, topics: Topics, heartbeat: Path | None
) -> None:
    app = make_app(topics.named("clearing"), cluster, data)
    results, solvers = app.topic(topics.named("results")), Solvers()
    solving: set[str] = set()

    async def clear(stream: faust.StreamT[bytes]) -> None:
        async for payload in stream:
            try:
                request = _REQUEST.decode(payload or b"")
            except (msgspec.MsgspecError, UnicodeError) as error:
                _log.warning("passed over a request that cannot be read: %s", error)
                continue
            if request.id in solving:  # the market asks again while a long solve runs
                continue
            solving.add(request.id)
            try:
                answer = await asyncio.wrap_future(solvers.submit(request))
                await (await results.send(value=answer))
            finally:
                solving.discard(request.id)

    # An agent for each topic, so that a real-time request never queues behind a forecast.
    for urgent, width in ((True, 1), (False, solvers.workers)):
        requests = app.topic(topics.requests(urgent), allow_empty=True)
        app.agent(requests, name=topics.requests(urgent), concurrency=width + 1)(clear)
    try:
        await run_until_stopped(app, heartbeat)
    finally:
        solvers.close()
