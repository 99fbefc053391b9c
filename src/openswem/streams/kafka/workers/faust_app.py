"""The settings of a Faust app."""

import os
import socket
from pathlib import Path
from typing import Any

import faust
from faust.transport.drivers import aiokafka as driver

from openswem.streams.kafka.cluster import MAX_RECORD_BYTES, Cluster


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
