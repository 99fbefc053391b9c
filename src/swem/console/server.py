"""Serves a data directory's market over HTTP."""

import ipaddress
import mimetypes
import socket
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

import uvicorn

from openswem.faults import BadInput, CannotProceed
from openswem.streams.drivers import open_market
from openswem.streams.journal.journal_reader import has_market
from swem.console.app import create_app
from swem.console.reading.served_market import ServedMarket

LOCAL_NAMES = ("localhost", "127.0.0.1", "::1")
MAX_CONNECTIONS = 500


def serve(
    data: Path,
    host: str,
    port: int,
    *,
    kafka: str | None = None,
    allowed_hosts: Collection[str] = (),
    on_ready: Callable[[str], None] | None = None,
) -> None:
    """Runs until it is interrupted. `on_ready` is given the address."""
    source = opened(data, kafka)
    mimetypes.add_type("text/javascript", ".js")  # Windows may say text/plain, which won't run
    with listening(host, port) as listener, source as served:
        bound, port = listener.getsockname()[:2]
        names = {*LOCAL_NAMES, host.lower(), *(name.lower() for name in allowed_hosts)}
        checked = allowed_hosts or ipaddress.ip_address(bound).is_loopback
        config = uvicorn.Config(
            create_app(served, names if checked else None),
            lifespan="off",
            ws="none",
            log_level="warning",
            server_header=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=10,
        )
        if on_ready:
            on_ready(f"http://{f'[{host}]' if ':' in host else host}:{port}")
        uvicorn.Server(config).run([listener])


def opened(data: Path, kafka: str | None = None) -> AbstractContextManager[ServedMarket | Path]:
    """The market, or the directory itself if it holds only EMC's data."""
    return _following(data, kafka) if _holds_market(data, kafka) else nullcontext(data)


@contextmanager
def _following(data: Path, kafka: str | None = None) -> Iterator[ServedMarket]:
    with open_market(data, kafka, workers=0) as market:
        served = ServedMarket(market)
        served.start()
        try:
            yield served
        finally:
            served.stop()


def _holds_market(data: Path, kafka: str | None) -> bool:
    """False if it holds only EMC's data. Opening a market that is not there would start one."""
    if has_market(data):
        return True
    if kafka not in (None, "local"):
        from openswem.streams.kafka.cluster import kafka_setting  # slow to import

        if kafka_setting("MARKET"):
            return True
        raise BadInput(f"{data} holds no market yet: set SWEM_KAFKA_MARKET to the one to follow")
    if (data / "emc").is_dir():
        return False
    start = "start one with `swem demo` or `swem run`, or name another directory with --data"
    raise BadInput(f"{data} holds no market: {start}")


def listening(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise CannotProceed(f"cannot listen on {host} port {port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms
    return listener
