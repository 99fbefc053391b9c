"""The Kafka driver's client, which implements `MarketDriver`.

The client produces events to the input topics, and then copies the journal topic into its data
directory until those events appear in it. It reconnects after an outage, and starts a local broker
or workers if they are needed and allowed.
"""

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from itertools import groupby
from pathlib import Path
from threading import RLock
from typing import Any

from openswem.faults import CannotProceed
from openswem.market.events.envelope import Event
from openswem.market.outputs import Receipt
from openswem.streams.journal.entries import Message, fingerprint
from openswem.streams.journal.recorder import Recorder
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.clients.services import Services, WorkerWatch
from openswem.streams.kafka.cluster import Cluster, Unavailable, kafka_setting
from openswem.streams.kafka.replica import (
    LOCAL,
    JournalCopier,
    join_market,
    record_journal_topic_id,
)
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.transport import MAX_PRINCIPAL_LENGTH, close_producer, input_record
from openswem.streams.kafka.workers.worker_config import Role
from openswem.streams.market_driver import SEND_TIMEOUT_S, MarketDriver

POLL_S = 0.2
CHECK_EVERY_S = 2.0
SEAL_TIMEOUT_S = 300
WORKER_WITHIN_S = 10
_log = logging.getLogger(__name__)


class _Connection:
    """The Kafka clients that are opened together, and discarded together after an error."""

    def __init__(self, recorder: Recorder, cluster: Cluster, topics: Topics) -> None:
        self.cluster, self._topics = cluster, topics
        self.check_at: dict[object, float] = {}
        with ExitStack() as stack:
            self.admin = stack.enter_context(closing(ClusterAdmin(cluster)))
            self.ids = topics.create_missing(self.admin)
            record_journal_topic_id(recorder, topics, self.ids)
            self.copier = stack.enter_context(closing(JournalCopier(recorder, cluster, topics)))
            self.copier.catch_up()
            self._open = stack.pop_all()

    @cached_property
    def producer(self) -> Any:
        """The producer. Topics are checked only here, so unsafe ones can be read and backed up."""
        self._topics.check(self.admin)
        self._open.callback(close_producer, producer := self.cluster.producer())
        return producer

    def close(self) -> None:
        self._open.close()


class KafkaMarket(MarketDriver):
    """A market on Kafka. No broker or worker is started until there is something to wait for."""

    def __init__(self, data: Path, kafka: str, solver: str | None = None) -> None:
        super().__init__(data)
        try:
            self.topics = join_market(self, kafka)
            self._services = Services(data, kafka, self.topics, solver)
        except BaseException:
            super().close()
            raise
        self._connection: _Connection | None = None
        self._has_connected = False
        self._lock = RLock()  # kafka-python's consumer is not thread-safe

    def play(self, events: Iterable[Event]) -> list[Receipt]:
        """Play the events, starting workers if they are needed and allowed.

        If SWEM_KAFKA_MARKET is unset, they are allowed even when SWEM_KAFKA_OWN_WORKERS is false,
        because no deployed worker can serve a simulation whose name was generated.
        """
        self._services.may_start |= not kafka_setting("MARKET")
        return super().play(events)

    def refresh(self) -> None:
        """Copy the journal's new entries. If the broker is down or silent, leave the copy as it
        is.
        """
        with self._lock:
            running = self._services.running_cluster()
            if self._connection and self._connection.cluster != running:
                self._disconnect()
            if running:
                with self._tolerating_outage("reading the copy"), self._connected() as connection:
                    connection.copier.catch_up()
            elif self.kafka == LOCAL:
                self.trouble = ""  # While a local broker is stopped, the copy is complete.

    def seal_if_needed(self) -> None:
        """Wait for a market worker to seal the journal, which it does when it starts."""
        deadline = time.monotonic() + SEAL_TIMEOUT_S
        while self.is_unsealed:
            if time.monotonic() > deadline:
                raise CannotProceed(
                    "the journal is still under the earlier release's rules: stop that release's "
                    "market worker, and start this one's"
                )
            self._wait(("market",), POLL_S)

    def work(self, timeout_s: float) -> None:
        with self.current() as state:
            # A live market must keep its workers running, even when nothing is pending.
            is_idle = not (state.pending or state.wall_clock)
        if is_idle:
            time.sleep(timeout_s)
            return
        deadline, position = time.monotonic() + timeout_s, self.position
        while True:
            self._wait(("market", "clearing"), min(deadline - time.monotonic(), POLL_S))
            if self.position > position or time.monotonic() >= deadline:
                return

    @property
    def may_start_workers(self) -> bool:
        return self._services.may_start

    def watch(self) -> WorkerWatch:
        """Start monitoring the broker and the workers. The caller must close the result."""
        return WorkerWatch(self._services, self.topics)

    def require_worker(self) -> None:
        """Raise `CannotProceed` if this client may not start a market worker and none appears
        soon.
        """
        deadline = time.monotonic() + WORKER_WITHIN_S
        while not self._services.may_start:
            with self._connected() as connection:
                if connection.admin.members(self.topics.named("market")):
                    return
            if time.monotonic() > deadline:
                raise CannotProceed(
                    "no market worker is running, and SWEM_KAFKA_OWN_WORKERS is false: nothing "
                    "was sent. `swem worker market` starts one"
                )
            time.sleep(POLL_S)

    def close(self) -> None:
        with self._lock:
            self._disconnect()
            self._services.close()
        super().close()

    def _deliver(self, messages: Sequence[Message], timeout_s: float) -> None:
        """Deliver one channel's messages at a time, because Kafka keeps no order between topics."""
        for channel, run in groupby(messages, key=lambda message: message.channel):
            self._deliver_on(self.topics.named(channel), list(run), timeout_s)

    def _deliver_on(self, topic: str, waiting: list[Message], timeout_s: float) -> None:
        """Produce messages to one topic, and wait until they are in the journal.

        A topic can be deleted after it has accepted them, so they are sent again if its id changes.
        """
        # `held_by` is the id of the topic that has accepted them.
        after, held_by = self.position, None
        limit_s = SEND_TIMEOUT_S if math.isinf(timeout_s) else timeout_s
        deadline = time.monotonic() + limit_s
        while waiting:
            if time.monotonic() > deadline:
                why = "" if self._services.may_start else ", and SWEM_KAFKA_OWN_WORKERS is false"
                cause = self.trouble or f"no market worker has taken it{why}"
                late = f"an event has not been journalled in {limit_s:.0f} s: {cause}"
                if not math.isinf(timeout_s):
                    raise CannotProceed(
                        f"{late}. It {'is' if held_by else 'may be'} on {topic}, and sending it "
                        "again does no harm"
                    )
                _log.warning("swem: %s; still waiting", late)
                deadline = time.monotonic() + limit_s
            with self._tolerating_outage(), self._connected() as connection:
                if held_by != connection.ids[topic]:
                    sent = [
                        connection.producer.send(topic, value, headers=headers, partition=0)
                        for value, headers in map(input_record, waiting)
                    ]
                    for each in sent:
                        each.get(min(timeout_s, connection.cluster.timeout_s))
                    held_by, deadline = connection.ids[topic], time.monotonic() + limit_s
            self._wait(("market",), POLL_S)
            if self._is_journalled_after(after, waiting[-1]):
                waiting = [each for each in waiting if not self._is_journalled_after(after, each)]

    def _is_journalled_after(self, position: int, message: Message) -> bool:
        principal = (message.principal or "")[:MAX_PRINCIPAL_LENGTH] or None
        query = "SELECT 1 FROM entries WHERE fingerprint = ? AND principal IS ? AND +position > ?"
        return bool(self.database.value(query, fingerprint(message.entry(0)), principal, position))

    def _wait(self, roles: Sequence[Role], timeout_s: float) -> None:
        """Copy new entries. If none comes, check the topics, and start any missing worker."""
        with self._tolerating_outage(), self._connected() as connection:
            if connection.copier.poll(max(timeout_s, 0.001)):
                self._services.note_progress()
            elif time.monotonic() >= connection.check_at.get(roles, 0):
                connection.check_at[roles] = time.monotonic() + CHECK_EVERY_S
                if self.kafka == LOCAL and not connection.cluster.is_reachable():
                    # The broker's owner has exited, so the next connection starts a new broker.
                    self._disconnect()
                    return
                connection.admin.require_unchanged(connection.ids)
                for role in roles:
                    self._services.ensure(role, connection.cluster, connection.admin)

    @contextmanager
    def _tolerating_outage(self, fallback: str = "") -> Iterator[None]:
        """Log an outage instead of raising it. `fallback` says what is done instead of retrying.

        Without a fallback, the error is raised if the broker has never answered, because the
        address is then probably wrong.
        """
        try:
            yield
        except Unavailable as error:
            if not (fallback or self._has_connected):
                raise
            if str(error) != self.trouble:
                _log.warning("swem: %s; %s", error, fallback or "trying again")
            self.trouble = str(error)
            time.sleep(POLL_S)

    @contextmanager
    def _connected(self) -> Iterator[_Connection]:
        with self._lock:
            cluster = self._connection.cluster if self._connection else self._services.cluster()
            try:
                with cluster.translate_errors():
                    if not self._connection:
                        self._connection = _Connection(self, cluster, self.topics)
                        self._has_connected, self.trouble = True, ""
                    yield self._connection
            except CannotProceed:
                self._disconnect()
                raise

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
