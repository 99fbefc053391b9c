"""Run a real Apache Kafka broker in KRaft mode on the loopback interface.

Maven downloads the jars that `pom.xml` names into the user's cache, once. The broker runs under
`supervisor`, so it never outlives the process that started it.
"""

import base64
import hashlib
import os
import re
import shutil
import socket
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self
from uuid import uuid4

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from openswem.disk import replace_atomically
from openswem.faults import CannotProceed
from openswem.streams import processes

HOST = "127.0.0.1"
START_TIMEOUT_S = 120
_JVM = "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"
_LOGGING = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
_SINGLE_NODE = {
    "node.id": 1,
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": 0,
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "log.flush.interval.messages": 1,  # with no replica, only the disk makes a record durable
    "log.cleaner.dedupe.buffer.size": 8_000_000,
    "log.index.size.max.bytes": 1_000_000,
    # These are short because a restart after a kill waits for the old registration to expire.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6_000,
}
JAVA_NEEDED = 17
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_INSTALL = (
    "Install Java 17 or later and Maven: `apt install default-jre-headless maven` or "
    "`brew install openjdk maven`. Without --kafka, neither is needed."
)


def free_ports(count: int) -> list[int]:
    """Find free ports, and reserve them for a broker that is about to start.

    Each port is left in TIME_WAIT for a minute, during which only a server that asks for that exact
    port can take it.
    """
    sockets = [socket.create_server((HOST, 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each, port in zip(sockets, ports, strict=True):
        with each, socket.create_connection((HOST, port)):
            each.accept()[0].close()
    return ports


def is_listening(address: str, timeout_s: float = 3) -> bool:
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout_s).close()
    except (OSError, UnicodeError):
        return False
    return True


def running_address(folder: Path) -> str | None:
    """Return the address of the broker that any process is running on this folder, or None."""
    if not (folder / "address").exists():
        return None
    try:
        with FileLock(folder / "owner.lock", timeout=0):
            return None
    except Timeout:
        return (folder / "address").read_text()


class Broker:
    """A broker that keeps its log in `folder`. `properties` override the single-node defaults."""

    def __init__(
        self,
        folder: Path,
        port: int | None = None,
        properties: Mapping[str, object] | None = None,
        cluster_id: str | None = None,
    ) -> None:
        spare, controller = free_ports(2)
        self.folder, self.address = folder.resolve(), f"{HOST}:{port or spare}"
        self._cluster_id = cluster_id or base64.urlsafe_b64encode(uuid4().bytes).decode()[:22]
        self._properties = _SINGLE_NODE | {
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{HOST}:{controller}",
            "controller.quorum.voters": f"1@{HOST}:{controller}",
            "log.dirs": "log",
            **(properties or {}),
        }
        self._owner = FileLock(self.folder / "owner.lock", thread_local=False)
        self._supervisor: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def is_running(self) -> bool:
        return self._supervisor is not None and self._supervisor.poll() is None

    def send_signal(self, number: int) -> None:
        """Send a signal to the process group of the broker and its supervisor."""
        if self._supervisor:
            os.killpg(self._supervisor.pid, number)

    def start(self, *, wait: bool = True) -> None:
        java = [find_java(), *_JVM, _LOGGING, "-cp", class_path()]
        if is_listening(self.address):
            raise CannotProceed(f"{self.address} is in use")
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            self._owner.acquire(timeout=1)
        except Timeout:
            raise CannotProceed(f"a broker is already running on {self.folder}") from None
        try:
            (self.folder / "address").write_text(self.address)
            lines = (f"{name}={value}\n" for name, value in self._properties.items())
            (self.folder / "server.properties").write_text("".join(lines))
            self._format(java)
            with (self.folder / "broker.log").open("wb") as log:
                self._supervisor = processes.start(
                    "openswem.streams.kafka.broker.supervisor",
                    *(*java, "kafka.Kafka", "server.properties"),
                    cwd=self.folder,
                    stdout=log,
                    stderr=log,
                )
            if wait:
                self.wait_until_listening()
        except BaseException:
            self.kill()
            raise

    def wait_until_listening(self) -> None:
        deadline = time.monotonic() + START_TIMEOUT_S
        while not is_listening(self.address):
            if not self.is_running or time.monotonic() > deadline:
                raise CannotProceed(f"Kafka did not start: see {self.folder / 'broker.log'}")
            time.sleep(0.1)

    def stop(self) -> None:
        """Shut the broker down cleanly, and kill it if that takes over 20 seconds."""
        if self._supervisor:
            self._supervisor.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._supervisor.wait(20)
        self.kill()

    def kill(self) -> None:
        """Kill the broker, by closing the pipe to its supervisor, which then sends SIGKILL."""
        if self._supervisor and self._supervisor.stdin:
            self._supervisor.stdin.close()
            self._supervisor.wait()
        self._supervisor = None
        self._owner.release(force=True)

    def _format(self, java: list[str | None]) -> None:
        """Format the log directory for KRaft, unless that has been done."""
        if (self.folder / "log" / "meta.properties").exists():
            return
        command = [*map(str, java), "kafka.tools.StorageTool", "format"]
        command += [f"--cluster-id={self._cluster_id}", "--config", "server.properties"]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        if done.returncode:
            raise CannotProceed(f"Kafka could not format {self.folder}: {done.stdout}{done.stderr}")


def find_java() -> str | None:
    home = os.environ.get("JAVA_HOME")
    return shutil.which("java") or (shutil.which("java", path=Path(home) / "bin") if home else None)


def missing_requirements() -> str | None:
    """Return a message that says what to install for a local broker, or None if nothing."""
    found = find_java()
    missing = [] if found else ["Java"]
    if not _jar_folder().is_dir() and not shutil.which("mvn"):
        missing.append("Maven")
    if found:
        output = subprocess.run([found, "-version"], capture_output=True, text=True).stderr
        version = re.search(r'version "(\d+)', output)
        if not version or int(version[1]) < JAVA_NEEDED:
            missing.insert(0, f"Java {JAVA_NEEDED}")
    return f"a local Kafka broker needs {' and '.join(missing)}. {_INSTALL}" if missing else None


def class_path() -> str:
    """Return the Java class path for Kafka, downloading the jars if they are not cached."""
    if problem := missing_requirements():
        raise CannotProceed(problem)
    folder = _jar_folder()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if not folder.is_dir():
            _fetch(folder)
    return str(folder / "*")


def _pom() -> bytes:
    return files(__package__).joinpath("pom.xml").read_bytes()


def _jar_folder() -> Path:
    cache = Path(os.environ.get("SWEM_CACHE") or user_cache_path("openswem")).resolve()
    return cache / f"kafka-{hashlib.sha256(_pom()).hexdigest()[:12]}"


def _fetch(folder: Path) -> None:
    with TemporaryDirectory(dir=folder.parent) as scratch:
        (Path(scratch) / "pom.xml").write_bytes(_pom())
        command = [shutil.which("mvn") or "mvn", "--batch-mode", "--quiet", "--strict-checksums"]
        command += [_COPY_JARS, "-DoutputDirectory=jars", "-DincludeScope=runtime"]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if done.returncode:
            output = "\n".join((done.stdout + done.stderr).strip().splitlines()[:5])
            raise CannotProceed(f"Maven could not fetch Apache Kafka:\n{output}")
        replace_atomically(Path(scratch) / "jars", folder)
