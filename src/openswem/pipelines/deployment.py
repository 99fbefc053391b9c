"""Runs Dagster as it is deployed: its daemon and its web server, over one code server.

This module imports no Dagster itself, so that the process that watches the three stays small.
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
RELOAD = "reload"  # a file in Dagster's home, which asks for the definitions to be built again
STOP_WITHIN_S = 8  # Compose waits for 10
POLL_S = 0.2
_MODULE = "openswem.pipelines.deployment"


def become_supervisor(data: Path, host: str, port: int) -> NoReturn:
    """Replaces this process, to give back the memory of all that it has imported."""
    folder = data.resolve()
    environment = os.environ | {"DAGSTER_HOME": str(folder / "dagster"), "SWEM_DATA": str(folder)}
    command = [sys.executable, "-P", "-m", _MODULE, "supervise", host, str(port)]
    sys.stdout.flush()
    sys.stderr.flush()
    os.execve(sys.executable, command, environment)


def _supervise(home: Path, host: str, port: str) -> str:
    """Returns when one of the three ends, and says which. Whatever runs this starts it again."""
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
    """The code server runs whatever it is asked to, so where it can, it listens on no port."""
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
    if command != "supervise":  # one of Dagster's own programs, which must not outlive a kill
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
