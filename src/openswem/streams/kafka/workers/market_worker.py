"""The market worker: a Faust app that turns the input topics into the journal and its outputs.

A Faust agent receives the inputs, and passes them in batches to the `Sequencer`, which runs on its
own thread. The worker also keeps the Faust table of valid offers, and answers queries from it. Only
one market worker can write at a time.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

import faust
import msgspec
from faust.exceptions import ConsumerNotStarted

from openswem.streams.journal.recorder import Recorder
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.cluster import Cluster, Unavailable
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.transport import InputRecord, answer_key, broker_timestamp
from openswem.streams.kafka.workers.faust_app import HealthMonitor, make_app, session_timeout_s
from openswem.streams.kafka.workers.offer_table import Question, is_same, valid_offers
from openswem.streams.kafka.workers.sequencer import MAX_BATCH_INPUTS, Sequencer

T = TypeVar("T")

SWEEP_EVERY_S = 1.0
_log = logging.getLogger(__name__)
WRITE_EVERY_S = 1.0
_QUESTION = msgspec.json.Decoder(Question)


async def run_market(data: Path, cluster: Cluster, topics: Topics, heartbeat: Path | None) -> None:
    """Run the market worker until it fails."""
    recorder = Recorder(data)
    sequencer = Sequencer(recorder, cluster, topics)
    # Journal the backlog first. Faust could deliver a tick ahead of offers that arrived before it.
    sequencer.sweep()
    app = make_app(
        topics.named("market"),
        cluster,
        data,
        consumer_group_instance_id="market",
        Table=CheckedTable,
    )
    health = HealthMonitor(app, cluster, sequencer.ids, heartbeat)
    arrived: asyncio.Queue[InputRecord] = asyncio.Queue(MAX_BATCH_INPUTS)
    thread, has_moved = ThreadPoolExecutor(1), False
    unsafe: list[str] = []

    async def on_fold_thread(call: Callable[..., T], *arguments: Any) -> T:
        """Run a call off Faust's event loop, because folding and committing block."""
        return await asyncio.get_running_loop().run_in_executor(thread, call, *arguments)

    def changed_rows() -> dict[bytes, bytes]:
        with recorder.current() as state:
            return sequencer.changes.take(state)

    inputs = sequencer.input_topics()

    @app.agent(app.topic(*inputs, allow_empty=True), name="receive")
    async def receive(stream: faust.StreamT[bytes]) -> None:
        async for event in stream.events():
            record = event.message
            where = record.topic, record.partition, record.offset
            when = broker_timestamp(record.timestamp, record.timestamp_type)
            await arrived.put(InputRecord(*where, record.value, record.headers or (), when))

    async def sequence() -> None:
        nonlocal has_moved
        async for batch in _batches(arrived):
            if batch:
                await on_fold_thread(sequencer.take, batch)
            has_moved = bool(batch) or await on_fold_thread(sequencer.sweep)

    def is_working() -> bool:
        nonlocal has_moved
        had_moved, has_moved = has_moved, False
        return had_moved and not unsafe

    offers = OfferService(app, topics, health, lambda: on_fold_thread(changed_rows))
    watching = _watch_settings(cluster, topics, unsafe)
    claiming = _claim_partitions(app, cluster, {*inputs, topics.questions})
    await health.run(sequence(), offers.keep_updated(), watching, claiming, is_working=is_working)


async def _claim_partitions(app: Any, cluster: Cluster, wanted: set[str]) -> None:
    """Rejoin the consumer group until this worker is assigned every topic in `wanted`.

    Kafka gives a static member its old partitions back, without those of any new topic.
    """

    def leave() -> None:
        with suppress(Unavailable), closing(ClusterAdmin(cluster)) as admin:
            admin.remove_members(app.conf.id)  # Faust then joins as a new member.

    while True:
        await asyncio.sleep(SWEEP_EVERY_S)
        held: set[str] = set()
        with suppress(ConsumerNotStarted):
            held = {each.topic for each in app.consumer.assignment()}
        if wanted <= held:
            return
        if held and not app.rebalancing:
            await asyncio.to_thread(leave)
            await asyncio.sleep(session_timeout_s(cluster))


async def _watch_settings(cluster: Cluster, topics: Topics, unsafe: list[str]) -> None:
    """Keep `unsafe` up to date with the topics' unsafe settings, and log them.

    Stopping would not keep Kafka from deleting records, so the worker trades on and reports itself
    unhealthy.
    """

    def look() -> None:
        with suppress(Unavailable), closing(ClusterAdmin(cluster)) as admin:
            admin.configure_defaulted(topics.specs(admin.ids()))
            unsafe[:] = topics.config_errors(admin)

    while True:
        await asyncio.sleep(cluster.timeout_s)
        await asyncio.to_thread(look)
        if unsafe:
            _log.error("%s", "\n".join(unsafe))


async def _batches(arrived: asyncio.Queue[InputRecord]) -> AsyncIterator[list[InputRecord] | None]:
    """Yield all waiting inputs as soon as there are any, and None when a sweep is due."""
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


class CheckedTable(faust.Table[bytes, bytes]):
    """A Faust table that keeps the futures of its changelog records, which Faust's own discards."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.unconfirmed: list[Any] = []

    def partition_for_key(self, key: Any) -> int:
        """Return the only partition. Faust would choose from metadata that it never fetches."""
        return 0

    def send_changelog(self, *arguments: Any, **options: Any) -> Any:
        self.unconfirmed.append(super().send_changelog(*arguments, **options))
        return self.unconfirmed[-1]


class OfferService:
    """Keeps the table of valid offers in step with the journal, and answers queries from it.

    The journal is always written first. After a restart, only the rows that were recovered stale
    are written again.
    """

    def __init__(
        self,
        app: Any,
        topics: Topics,
        health: HealthMonitor,
        changed_rows: Callable[[], Awaitable[dict[bytes, bytes]]],
    ) -> None:
        self._app, self._health, self._changed_rows = app, health, changed_rows
        self._answers = app.topic(topics.answers)
        self._writing = asyncio.Lock()
        self._table = app.Table(
            "valid-offers",
            partitions=1,
            use_partitioner=True,
            key_type=bytes,
            value_type=bytes,
            changelog_topic=app.topic(topics.valid_offers, partitions=1, acks=False),
        )
        app.agent(app.topic(topics.questions, allow_empty=True), name="answer")(self._answer)

    async def keep_updated(self) -> None:
        while True:
            await self._write()
            await asyncio.sleep(WRITE_EVERY_S)

    async def _write(self) -> None:
        app, table = self._app, self._table
        async with self._writing:
            rows = await self._changed_rows()
            while app.rebalancing or not app.tables.recovery.completed.is_set():
                await asyncio.sleep(0.1)
            if not (rows := {k: v for k, v in rows.items() if not is_same(v, table.get(k))}):
                return
            table.update(rows)
            sent, table.unconfirmed = table.unconfirmed, []
            await self._health.delivered(asyncio.gather(*sent))

    async def _answer(self, stream: faust.StreamT[bytes]) -> None:
        async for event in stream.events():
            try:
                await self._reply_to(event.message)
            except Exception as error:
                self._health.fail(error)

    async def _reply_to(self, record: Any) -> None:
        if time.time() - record.timestamp > self._health.max_stall_s:
            return  # nobody is waiting any more
        await self._write()
        try:
            found = valid_offers(dict(self._table), _QUESTION.decode(record.value or b"").period)
        except (msgspec.MsgspecError, ValueError, OverflowError, RecursionError) as error:
            _log.warning("skipped a query that cannot be answered: %s", error)
        else:
            key = answer_key(record.key, record.value)
            await self._health.send(self._answers, key, msgspec.json.encode(found))
