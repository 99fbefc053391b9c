"""The broker and workers that a client needs, started only if nobody else is running them."""

import subprocess
import time
from pathlib import Path

from filelock import FileLock

from openswem.faults import CannotProceed
from openswem.streams import children
from openswem.streams.kafka.broker import Broker, running_in
from openswem.streams.kafka.cluster import Cluster, Security
from openswem.streams.kafka.membership import LOCAL
from openswem.streams.kafka.topics import Topics

CHECK_EVERY_S = 2.0
RETURN_WITHIN_S = 10.0
MAX_STARTS_IN_A_ROW = 5


class Services:
    def __init__(self, data: Path, kafka: str, topics: Topics) -> None:
        self._data, self._kafka, self._topics = data.resolve(), kafka, topics
        self._broker: Broker | None = None
        self._workers: dict[str, subprocess.Popen[bytes]] = {}
        self._checked: dict[str, float] = {}
        self._last_seen: dict[str, float] = {}
        self._starts = 0

    def running_cluster(self) -> Cluster | None:
        if self._kafka == LOCAL:
            address = running_in(self._data / "kafka")
            cluster = Cluster(address, Security()) if address else None
        else:
            cluster = Cluster(self._kafka)
        return cluster if cluster and cluster.is_reachable() else None

    def cluster(self) -> Cluster:
        if self._kafka == LOCAL:
            with FileLock(self._data / "kafka.lock"):
                if not self.running_cluster():
                    self.close()
                    self._broker = Broker(self._data / "kafka")
                    self._broker.start()
        if cluster := self.running_cluster():
            return cluster
        raise CannotProceed(f"no Kafka broker answers at {self._kafka}: `swem broker` starts one")

    def ensure(self, role: str, cluster: Cluster) -> None:
        """Starts a worker if its consumer group is empty."""
        own = self._workers.get(role)
        if (own and own.poll() is None) or time.monotonic() < self._checked.get(role, 0):
            return
        self._checked[role] = time.monotonic() + CHECK_EVERY_S
        if _has_members(cluster, self._topics.named(role)):
            self._last_seen[role] = time.monotonic()
            return
        if role in self._last_seen and time.monotonic() < self._last_seen[role] + RETURN_WITHIN_S:
            return  # somebody runs one, and ours would take the journal from it as it restarts
        log_path = self._data / "faust" / f"{role}.log"
        if own:
            children.stop(own)
            self._starts += 1
            if self._starts >= MAX_STARTS_IN_A_ROW:
                said = log_path.read_text(errors="replace").strip().splitlines()[-1:]
                raise CannotProceed(
                    f"the {role} worker keeps stopping ({log_path}): {''.join(said)}"
                )
        log_path.parent.mkdir(exist_ok=True)
        arguments = role, self._data, cluster.address, self._topics.market, self._kafka == LOCAL
        with log_path.open("ab") as log:
            self._workers[role] = children.start(
                "openswem.streams.kafka.worker", *arguments, stdout=log, stderr=log
            )

    def note_progress(self) -> None:
        self._starts = 0

    def close(self) -> None:
        while self._workers:
            children.stop(self._workers.popitem()[1], grace_s=5)
        if self._broker:
            self._broker.stop()
            self._broker = None


def _has_members(cluster: Cluster, group: str) -> bool:
    admin = cluster.admin()
    try:
        return bool(admin.describe_groups([group])[group].get("members"))
    finally:
        admin.close()
