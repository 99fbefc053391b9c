"""The settings of a Faust app."""

import asyncio
import logging
import os
import socket
import time
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import Any

import faust
from faust.transport.drivers import aiokafka as driver

from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.cluster import MAX_RECORD_BYTES, Cluster, Unavailable

HEARTBEAT_EVERY_S = 1.0
START_WITHIN_S = 60  # on top of the usual patience
_log = logging.getLogger(__name__)


class _CommittedThread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        """Faust reads only committed records when it has transactions of its own."""
        self.consumer.in_transaction = True
        try:
            return super()._create_worker_consumer(transport)
        finally:
            self.consumer.in_transaction = False


class _CommittedConsumer(driver.Consumer):
    """Faust has no setting for `read_committed`, and an aborted offer must never be traded.

    This overrides two private methods. pyproject.toml bounds Faust's version, and a test holds it.
    """

    def _new_consumer_thread(self) -> driver.AIOKafkaConsumerThread:
        return _CommittedThread(self, loop=self.loop, beacon=self.beacon)


def client_id() -> str:
    """How this process is known in its consumer group. It outlasts a worker's fresh start."""
    return f"{socket.gethostname()}-{os.getpid()}"


def session_timeout_s(cluster: Cluster) -> int:
    """After which a silent worker loses its partitions. Brokers refuse less than 6."""
    return min(max(cluster.timeout_s // 2, 6), 10)


def make_app(group: str, cluster: Cluster, data: Path, **settings: Any) -> faust.App:
    security = cluster.security
    credentials: Any = None
    if security.uses_sasl:
        credentials = faust.SASLCredentials(
            username=security.username,
            password=security.password,
            mechanism=security.mechanism,
            ssl_context=security.tls(),
        )
    elif context := security.tls():
        credentials = faust.SSLCredentials(context)
    app = faust.App(
        group,
        broker=[f"kafka://{server}" for server in cluster.servers],
        broker_credentials=credentials,
        broker_client_id=client_id(),
        broker_request_timeout=max(cluster.timeout_s, session_timeout_s(cluster) + 2),
        broker_session_timeout=session_timeout_s(cluster),
        broker_heartbeat_interval=1,
        broker_rebalance_timeout=session_timeout_s(cluster),
        consumer_auto_offset_reset="earliest",
        datadir=data / "faust",
        key_serializer="raw",
        value_serializer="raw",
        producer_acks=-1,
        producer_max_request_size=MAX_RECORD_BYTES,
        producer_request_timeout=cluster.timeout_s,  # Faust's own is 20 minutes
        store="memory://",
        stream_recovery_delay=0,
        stream_wait_empty=False,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        web_bind="127.0.0.1",
        **settings,
    )
    app.transport.Consumer = _CommittedConsumer  # type: ignore[misc]
    app.finalize()
    return app


class HealthMonitor:
    """`ids` are those of the topics in use: Faust would pass over a new one's first records."""

    def __init__(
        self, app: Any, cluster: Cluster, ids: Mapping[str, str], heartbeat: Path | None
    ) -> None:
        self._app, self._cluster, self._ids, self._heartbeat = app, cluster, ids, heartbeat
        self._admin: ClusterAdmin | None = None
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.max_stall_s = max(cluster.timeout_s, 2 * session_timeout_s(cluster))

    async def run(
        self, *work: Awaitable[None], is_working: Callable[[], bool] = lambda: True
    ) -> None:
        """Starts the app, and ends only by raising. `is_working` is asked before each beat."""
        jobs = self._start(), self._watch(is_working), self._failure, *work
        await asyncio.gather(*jobs)

    def fail(self, error: Exception) -> None:
        """For an agent. Faust would only log its error, and drop its event."""
        if not self._failure.done():
            self._failure.set_exception(error)

    async def send(self, topic: Any, key: bytes, value: bytes) -> None:
        await self.delivered(await self.delivered(topic.send(key=key, value=value)))

    async def delivered(self, sending: Awaitable[Any]) -> Any:
        try:
            async with asyncio.timeout(self._cluster.timeout_s):
                return await sending
        except Exception as error:  # Faust and aiokafka share no class of error
            raise Unavailable(f"Kafka did not take a record: {error!r}") from error

    async def _start(self) -> None:
        try:
            await self._app.start()
        except Exception as error:
            raise Unavailable(f"the Faust app did not start: {error!r}") from error

    async def _watch(self, is_working: Callable[[], bool]) -> None:
        app, deadline = self._app, time.monotonic() + self.max_stall_s + START_WITHIN_S
        has_begun = False
        while not (app.crashed or app.should_stop):
            problem = await asyncio.to_thread(self._kafka_problem)
            if not problem and (app.rebalancing or not app.consumer.flow_active):
                problem = "Faust is still waiting for its partitions"
            if not problem:
                deadline = time.monotonic() + self.max_stall_s
                if not has_begun:
                    _log.warning("ready, in the group %s", app.conf.id)  # the level that is shown
                has_begun = True
                if is_working() and self._heartbeat:
                    self._heartbeat.touch()
            elif time.monotonic() > deadline:
                raise Unavailable(problem)
            await asyncio.sleep(HEARTBEAT_EVERY_S / 4 if problem else HEARTBEAT_EVERY_S)
        raise Unavailable(f"the Faust app stopped: {app.crash_reason!r}")

    def _kafka_problem(self) -> str | None:
        try:
            self._admin = self._admin or ClusterAdmin(self._cluster)
            members = self._admin.members(self._app.conf.id)
            present = self._admin.ids(self._ids)
        except Unavailable as error:
            _log.warning("no progress: %s", error)
            if self._admin:
                self._admin.close()
            self._admin = None
            return str(error)
        if present != self._ids:
            self._admin.require_unchanged(self._ids)
        # The broker may keep a static member under the client id of the process that it replaced.
        is_in = members if self._app.conf.consumer_group_instance_id else client_id() in members
        return None if is_in else f"it is not in the group {self._app.conf.id}"
