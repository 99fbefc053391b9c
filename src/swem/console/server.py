"""Serves a data directory over HTTP, for `swem serve`.

The directory may hold a market, imported EMC data, or nothing yet. In the last case its operator
can build a market in the browser.
"""

import ipaddress
import mimetypes
import socket
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import uvicorn

from openswem.faults import BadInput, CannotProceed
from openswem.streams.journal.journal_reader import has_market
from swem.console.app import Services, create_app
from swem.console.reading.served_directory import ServedDirectory
from swem.console.study_desk import StudyDesk
from swem.console.workshop import BUILD_FOLDER, Workshop
from swem.simulating.staging import why_not_replaceable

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
    """Serve until interrupted. `on_ready` is called with the server's address once it listens."""
    _require_servable(data, kafka)
    if kafka == "local" and not has_market(data):
        kafka = None  # The directory holds only imported EMC data.
    # Windows may map .js to text/plain, which a browser refuses to run as a module.
    mimetypes.add_type("text/javascript", ".js")
    with listen(host, port) as listener, open_directory(data, kafka) as services:
        bound, port = listener.getsockname()[:2]
        names = {*LOCAL_NAMES, host.lower(), *(name.lower() for name in allowed_hosts)}
        checked = allowed_hosts or ipaddress.ip_address(bound).is_loopback
        config = uvicorn.Config(
            create_app(services, names if checked else None),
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


@contextmanager
def open_directory(data: Path, kafka: str | None = None) -> Iterator[Services]:
    """Open a data directory for serving. On leaving, end its jobs and close its market."""
    directory = ServedDirectory(data)
    services = Services(data, directory, Workshop(directory), StudyDesk(data))
    with ExitStack() as stack:
        services.workshop.recover()
        stack.callback(directory.stop)
        directory.start(kafka)
        stack.callback(services.workshop.stop)
        stack.callback(services.studies.stop)
        yield services


def is_for_building(data: Path) -> bool:
    """Return whether a directory is empty, or has been used by the Build page and still can be."""
    if (data / BUILD_FOLDER).is_dir():
        return why_not_replaceable(data) is None
    return data.is_dir() and all(_is_negligible(each.name) for each in data.iterdir())


def _is_negligible(name: str) -> bool:
    """Return whether a file or folder leaves a directory as good as empty.

    `console` does, as it only holds the directory's tokens.
    """
    return name.startswith(".") or name in ("console", "lost+found", "Thumbs.db", "desktop.ini")


def _require_servable(data: Path, kafka: str | None) -> None:
    """Refuse a directory that was probably named by mistake, as opening it would start a market."""
    if has_market(data):
        return
    if kafka not in (None, "local"):
        from openswem.streams.kafka.cluster import kafka_setting  # It is slow to import.

        if kafka_setting("MARKET"):
            return
        raise BadInput(f"{data} holds no market yet: set SWEM_KAFKA_MARKET to the one to follow")
    if (data / "emc").is_dir() or (is_for_building(data) and not kafka):
        return
    found = "holds no market" if data.is_dir() else "is not a directory"
    raise BadInput(
        f"{data} {found}: start one with `swem demo` or `swem run`, or name another directory with"
        " --data. To build a market in the browser, make an empty directory and serve that"
    )


def listen(host: str, port: int) -> socket.socket:
    """Return a socket that listens on an address. Raises CannotProceed if it cannot be bound."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise CannotProceed(f"cannot listen on {host} port {port}: {cause}") from None
    # Without this, each answer waits 40 ms for a delayed acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
