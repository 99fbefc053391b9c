"""The Faust table of valid offers: kept in step with the journal, and asked through Kafka."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any

import faust
import msgspec

from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.wire.asking import answer_key
from openswem.streams.kafka.workers.health import Health
from openswem.streams.kafka.workers.offer_table import Question, is_same, valid_offers

WRITE_EVERY_S = 1.0
_QUESTION = msgspec.json.Decoder(Question)
_log = logging.getLogger(__name__)


class CheckedTable(faust.Table[bytes, bytes]):
    """Faust's own drops the future of each record for its changelog."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.unconfirmed: list[Any] = []

    def partition_for_key(self, key: Any) -> int:
        """The only one. Faust would choose from metadata that it never fetches."""
        return 0

    def send_changelog(self, *arguments: Any, **options: Any) -> Any:
        self.unconfirmed.append(super().send_changelog(*arguments, **options))
        return self.unconfirmed[-1]


class OfferService:
    """The journal is written first. At a start, only the rows that came back stale are written."""

    def __init__(
        self,
        app: Any,
        topics: Topics,
        health: Health,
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

    async def keep_up(self) -> None:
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
        if time.time() - record.timestamp > self._health.patience_s:
            return  # nobody is waiting any more
        await self._write()
        try:
            found = valid_offers(dict(self._table), _QUESTION.decode(record.value or b"").period)
        except (msgspec.MsgspecError, ValueError, OverflowError, RecursionError) as error:
            _log.warning("passed over a question that cannot be answered: %s", error)
        else:
            key = answer_key(record.key, record.value)
            await self._health.send(self._answers, key, msgspec.json.encode(found))
