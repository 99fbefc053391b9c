"""The Faust app that runs the market: every input topic in, the journal and its outputs out."""

import asyncio
import time
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import faust

from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.faust_app import make_app, run_until_stopped
from openswem.streams.kafka.records import Input, arrival
from openswem.streams.kafka.sequencer import MAX_BATCH_INPUTS, Sequencer
from openswem.streams.kafka.topics import Topics
from openswem.streams.recorder import Recorder

SWEEP_EVERY_S = 1.0


async def run_market(data: Path, cluster: Cluster, topics: Topics, heartbeat: Path | None) -> None:
    # The fold and its transactions block, so they keep off the loop that sends heartbeats.
    thread, loop = ThreadPoolExecutor(1), asyncio.get_running_loop()
    sequencer = Sequencer(Recorder(data), cluster, topics)
    app = make_app(topics.named("market"), cluster, data, consumer_group_instance_id="market")
    inputs = app.topic(*sequencer.input_topics(), allow_empty=True)
    valid_offers = app.Table(
        "valid-offers",
        partitions=1,
        use_partitioner=True,
        key_type=bytes,
        value_type=bytes,
        changelog_topic=app.topic(topics.valid_offers, partitions=1, acks=False),
    )
    arrived: asyncio.Queue[Input] = asyncio.Queue(MAX_BATCH_INPUTS)

    @app.agent(inputs, name="receive")
    async def receive(stream: faust.StreamT[bytes]) -> None:
        async for event in stream.events():
            record = event.message
            where = record.topic, record.partition, record.offset
            when = arrival(record.timestamp, record.timestamp_type)
            await arrived.put(Input(*where, record.value, record.headers or (), when))

    async def sequence() -> None:
        async for batch in _batches(arrived):
            if batch is None:
                await loop.run_in_executor(thread, sequencer.sweep)
                if await _table_is_writable(app, topics.valid_offers):
                    # The journal is written first: a table that lags is mended at the next start.
                    books = await loop.run_in_executor(thread, sequencer.changed_offers)
                    valid_offers.update({name.encode(): book for name, book in books.items()})
            else:
                await loop.run_in_executor(thread, sequencer.take, batch)

    await run_until_stopped(app, heartbeat, sequence)


async def _table_is_writable(app: Any, changelog: str) -> bool:
    if app.rebalancing or not app.tables.recovery.completed.is_set():
        return False
    # Faust picks a changelog partition from metadata that it never fetches itself.
    await app.producer._ensure_producer().partitions_for(changelog)
    return True


async def _batches(arrived: asyncio.Queue[Input]) -> AsyncIterator[list[Input] | None]:
    """All that is waiting, as soon as anything is; and None when it is time for a sweep."""
    sweep_at = 0.0
    while True:
        if time.monotonic() >= sweep_at:
            yield None
            sweep_at = time.monotonic() + SWEEP_EVERY_S
        try:
            async with asyncio.timeout(sweep_at - time.monotonic()):
                first = await arrived.get()
        except TimeoutError:
            continue
        yield [first, *(arrived.get_nowait() for _ in range(arrived.qsize()))]
