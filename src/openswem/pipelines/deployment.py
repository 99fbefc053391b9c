"""Run and supervise Dagster's daemon, its web server, and the code server that they share.

`swem dagster` replaces itself with this supervisor, which restarts the code server when the sensor
asks for a reload. This module does not import Dagster, so that the supervisor uses little memory.
"""

import json
import os
import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import entry_points
from pathlib import Path
from subprocess import Popen
from tempfile import TemporaryDirectory
from typing import NoReturn

from filelock import FileLock, Timeout

from openswem.streams import processes

DEFINITIONS = "openswem.pipelines.definitions"
RELOAD = "reload"  # Creating this file in Dagster's home asks for the definitions to be rebuilt.
STOP_WITHIN_S = 8  # Docker Compose waits for 10 s before it kills.
POLL_S = 0.2
_MODULE = "openswem.pipelines.deployment"


def become_supervisor(data: Path, host: str, port: int) -> NoReturn:
    """Replace this process with the supervisor, which frees the memory of all its imports."""
    folder = data.resolve()
    environment = os.environ | {"DAGSTER_HOME": str(folder / "dagster"), "SWEM_DATA": str(folder)}
    command = [sys.executable, "-P", "-m", _MODULE, "supervise", host, str(port)]
    sys.stdout.flush()
    sys.stderr.flush()
    os.execve(sys.executable, command, environment)


def _supervise(home: Path, host: str, port: str) -> str:
    """Run the three services until one stops, and return a message that names it."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="swem-")))
        address = _private_address(scratch)
        location = {"grpc_server": {**address, "location_name": DEFINITIONS}}
        (workspace := scratch / "workspace.yaml").write_text(json.dumps({"load_from": [location]}))
        code = ["dagster", "api", "grpc", "--module-name", DEFINITIONS]
        code += [f"--{name}={value}" for name, value in address.items()]
        running = stack.enter_context(_children())
        while True:
            (home / RELOAD).unlink(missing_ok=True)
            running["code server"] = processes.start(_MODULE, *code, cwd=home)
            while not _is_listening(address) and running["code server"].poll() is None:
                time.sleep(POLL_S)
            for name, command in {
                "daemon": ["dagster-daemon", "run"],
                "web server": ["dagster-webserver", "--host", host, "--port", port],
            }.items():
                if name not in running:
                    running[name] = processes.start(_MODULE, *command, "-w", workspace, cwd=home)
            while not (home / RELOAD).exists():
                if ended := [name for name, each in running.items() if each.poll() is not None]:
                    return f"Dagster's {ended[0]} has stopped"
                time.sleep(POLL_S)
            processes.stop(running.pop("code server"), STOP_WITHIN_S)


@contextmanager
def _children() -> Iterator[dict[str, "Popen[bytes]"]]:
    """Yield a dictionary for child processes, and stop them all on exit."""
    running: dict[str, Popen[bytes]] = {}
    try:
        yield running
    finally:
        deadline = time.monotonic() + STOP_WITHIN_S
        for each in running.values():
            each.terminate()
        while time.monotonic() < deadline and any(e.poll() is None for e in running.values()):
            time.sleep(POLL_S)
        for each in running.values():
            processes.stop(each)


def _private_address(folder: Path) -> dict[str, str | int]:
    """Choose a Unix socket if possible, because the code server runs whatever it is asked to."""
    if os.name == "posix":
        return {"socket": str(folder / "code")}
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return {"host": "127.0.0.1", "port": spare.getsockname()[1]}


def _is_listening(address: dict[str, str | int]) -> bool:
    if path := address.get("socket"):
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(path)) == 0
    with socket.socket() as probe:
        return probe.connect_ex((address["host"], address["port"])) == 0


def _main(command: str, *arguments: str) -> str | None:
    # Run one of Dagster's own programs, which must not outlive the supervisor.
    if command != "supervise":
        processes.die_with_parent()
        sys.argv = [command, *arguments]
        entry_points(group="console_scripts")[command].load()()
        return None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    home = Path(os.environ["DAGSTER_HOME"])
    try:
        with FileLock(home / "services.lock", timeout=0):
            return f"swem: {_supervise(home, *arguments)}"
    except Timeout:
        return f"swem: another `swem dagster` is already running on {home.parent}"
    except KeyboardInterrupt:
        return None


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
