"""Build a Faust app for a worker, and monitor its health.

`make_app` applies the cluster's settings, and makes the app read only committed records.
`HealthMonitor` runs the app for as long as it makes progress, touches the heartbeat file meanwhile,
and raises when the worker must restart.
"""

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
START_WITHIN_S = 60  # Extra time that is allowed for the first rebalance.
_log = logging.getLogger(__name__)


class _CommittedThread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        """Pretend to be in a transaction, as only then does Faust choose `read_committed`."""
        self.consumer.in_transaction = True
        try:
            return super()._create_worker_consumer(transport)
        finally:
            self.consumer.in_transaction = False


class _CommittedConsumer(driver.Consumer):
    """A consumer that reads only committed records, so that an aborted offer is never traded.

    Faust has no setting for this, so two private methods are overridden. pyproject.toml bounds
    Faust's version, and a test covers the override.
    """

    def _new_consumer_thread(self) -> driver.AIOKafkaConsumerThread:
        return _CommittedThread(self, loop=self.loop, beacon=self.beacon)


def client_id() -> str:
    """Return this process's id in its consumer group.

    The id survives a restart after an outage, because the process then replaces itself.
    """
    return f"{socket.gethostname()}-{os.getpid()}"


def session_timeout_s(cluster: Cluster) -> int:
    """Return how long a silent worker keeps its partitions. Brokers refuse less than 6 s."""
    return min(max(cluster.timeout_s // 2, 6), 10)


def make_app(group: str, cluster: Cluster, data: Path, **settings: Any) -> faust.App:
    """Build a Faust app for a consumer group. `settings` are further options for `faust.App`."""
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
        producer_request_timeout=cluster.timeout_s,  # Faust's default is 20 minutes.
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
    """Runs a Faust app, and raises if it crashes, stalls or loses a topic.

    `ids` holds the ids of the topics in use. They must not change, because Faust would skip the
    first records of a recreated topic.
    """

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
        """Run the app together with `work`, until something raises.

        The heartbeat file is touched only when `is_working` returns true.
        """
        jobs = self._start(), self._watch(is_working), self._failure, *work
        await asyncio.gather(*jobs)

    def fail(self, error: Exception) -> None:
        """Stop the worker with an agent's error. Faust would only log it and drop the event."""
        if not self._failure.done():
            self._failure.set_exception(error)

    async def send(self, topic: Any, key: bytes, value: bytes) -> None:
        """Produce a record, and wait until the broker has acknowledged it."""
        await self.delivered(await self.delivered(topic.send(key=key, value=value)))

    async def delivered(self, sending: Awaitable[Any]) -> Any:
        """Await a send, and raise `Unavailable` if it fails or times out."""
        try:
            async with asyncio.timeout(self._cluster.timeout_s):
                return await sending
        except Exception as error:  # Faust and aiokafka have no common exception class.
            raise Unavailable(f"Kafka did not accept a record: {error!r}") from error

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
                    # This is a warning only because the worker does not log lower levels.
                    _log.warning("ready, in the group %s", app.conf.id)
                has_begun = True
                if is_working() and self._heartbeat:
                    self._heartbeat.touch()
            elif time.monotonic() > deadline:
                raise Unavailable(problem)
            await asyncio.sleep(HEARTBEAT_EVERY_S / 4 if problem else HEARTBEAT_EVERY_S)
        raise Unavailable(f"the Faust app stopped: {app.crash_reason!r}")

    def _kafka_problem(self) -> str | None:
        """Return why the broker does not confirm this worker's group membership, or None."""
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
