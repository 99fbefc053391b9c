"""What both kinds of Faust worker share: settings, a life cycle and a heartbeat."""

import asyncio
import signal
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import faust

from openswem.faults import CannotProceed
from openswem.streams.kafka.cluster import MAX_RECORD_BYTES, Cluster

SESSION_TIMEOUT_S = 10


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
        broker_session_timeout=SESSION_TIMEOUT_S,
        broker_heartbeat_interval=1,
        broker_rebalance_timeout=2 * SESSION_TIMEOUT_S,
        consumer_auto_offset_reset="earliest",
        datadir=data / "faust",
        key_serializer="raw",
        value_serializer="raw",
        producer_acks=-1,
        producer_max_request_size=MAX_RECORD_BYTES,
        store="memory://",
        stream_recovery_delay=0,
        stream_wait_empty=False,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        web_bind="127.0.0.1",
        **settings,
    )
    app.finalize()
    return app


async def run_until_stopped(
    app: faust.App, heartbeat: Path | None, work: Callable[[], Awaitable[None]] | None = None
) -> None:
    """Ends on SIGTERM or SIGINT, and raises if the app or the work fails."""
    stopping = asyncio.Event()
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(signal_number, stopping.set)

    async def serve() -> None:
        await app.start()
        while not (app.crashed or app.should_stop):
            if heartbeat:
                heartbeat.touch()
            await asyncio.sleep(1)
        raise CannotProceed(f"the Faust app stopped: {app.crash_reason!r}")

    jobs = [serve(), stopping.wait(), *([work()] if work else [])]
    done, _ = await asyncio.wait(map(asyncio.ensure_future, jobs), return_when="FIRST_COMPLETED")
    for job in done:
        job.result()
