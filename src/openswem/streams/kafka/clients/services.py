"""Start and monitor the broker and the workers that a client needs.

`Services` starts a local broker or a worker only if nobody else is running one, and stops what it
started when it closes. `WorkerWatch` tracks whether the broker answers and which workers are
running, for the console's readiness checks.
"""

import subprocess
import time
from contextlib import suppress
from pathlib import Path
from threading import Event, Thread
from typing import get_args

from filelock import FileLock

from openswem.faults import BadInput, CannotProceed
from openswem.streams import processes
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.broker.local_broker import Broker, running_address
from openswem.streams.kafka.cluster import Cluster, Security, Unavailable, kafka_setting
from openswem.streams.kafka.replica import LOCAL
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.workers.worker_config import WORKER_MODULE, Role, WorkerConfig
from openswem.streams.solver_pool import default_workers

RETURN_WITHIN_S = 20.0
MAX_STARTS_IN_A_ROW = 5
POLL_EVERY_S = 1.0
SILENT_AFTER_S = 8.0
ABSENT_AFTER_S = 3.0  # A worker briefly leaves its group when its topics change.


class Services:
    """The broker and workers of one market. Workers are started only if `may_start` is true."""

    def __init__(self, data: Path, kafka: str, topics: Topics, solver: str | None = None) -> None:
        self._solver = solver
        self._data, self._kafka, self._topics = data.resolve(), kafka, topics
        self._broker: Broker | None = None
        self._workers: dict[str, subprocess.Popen[bytes]] = {}
        # For each role that another process has filled: when its group was first seen empty.
        self._gone_since: dict[str, float | None] = {}
        self._starts = 0
        if (choice := kafka_setting("OWN_WORKERS", "true").lower()) not in ("true", "false"):
            raise BadInput("SWEM_KAFKA_OWN_WORKERS must be true or false")
        self.is_local = kafka == LOCAL
        self.may_start = choice == "true"

    def running_cluster(self) -> Cluster | None:
        """Return the cluster if a broker is listening, without starting one."""
        if self._kafka == LOCAL:
            address = running_address(self._data / "kafka")
            cluster = Cluster(address, Security()) if address else None
        else:
            cluster = Cluster(self._kafka)
        return cluster if cluster and cluster.is_reachable() else None

    def cluster(self) -> Cluster:
        """Return the cluster, and first start a local broker if one is needed."""
        if self._kafka == LOCAL:
            with FileLock(self._data / "kafka.lock"):
                if not self.running_cluster():
                    self.close()
                    self._broker = Broker(self._data / "kafka")
                    self._broker.start()
        if cluster := self.running_cluster():
            return cluster
        raise Unavailable(f"no Kafka broker answers at {self._kafka}: `swem broker` starts one")

    def ensure(self, role: Role, cluster: Cluster, admin: ClusterAdmin) -> None:
        """Start a worker for a role if its consumer group is empty."""
        own = self._workers.get(role)
        if not self.may_start or (own and own.poll() is None):
            return
        if admin.members(self._topics.named(role)):
            self._gone_since[role] = None
            return
        if role in self._gone_since:
            since = self._gone_since[role] = self._gone_since[role] or time.monotonic()
            if time.monotonic() < since + RETURN_WITHIN_S:
                return  # Someone else's worker may be restarting, and ours would fence it.
        log_path = self._data / "faust" / f"{role}.log"
        if own:
            processes.stop(own)
            self._starts += 1
            if self._starts >= MAX_STARTS_IN_A_ROW:
                output = log_path.read_text(errors="replace").strip().splitlines()[-1:]
                raise CannotProceed(
                    f"the {role} worker keeps stopping ({log_path}): {''.join(output)}"
                )
        log_path.parent.mkdir(exist_ok=True)
        where = str(self._data), cluster.address, self._topics.market, self.is_local
        config = WorkerConfig(
            role, *where, solvers=default_workers(), has_parent=True, solver=self._solver
        )
        with log_path.open("ab") as log:
            self._workers[role] = processes.start(
                WORKER_MODULE, config.to_argument(), stdout=log, stderr=log
            )

    def note_progress(self) -> None:
        """Record that the workers are making progress, which resets the count of failed starts."""
        self._starts = 0

    def close(self) -> None:
        while self._workers:
            processes.stop(self._workers.popitem()[1], grace_s=5)
        if self._broker:
            self._broker.stop()
            self._broker = None


class WorkerWatch:
    """Polls the broker on a separate thread, so that a silent broker never blocks a caller."""

    def __init__(self, services: Services, topics: Topics) -> None:
        self._services, self._topics = services, topics
        self._heard_at = time.monotonic()
        self._counts: dict[Role, int] = {}
        self._seen_at = dict.fromkeys(get_args(Role), self._heard_at)
        self._closing = Event()
        Thread(target=self._watch, name="worker-watch", daemon=True).start()

    @property
    def is_silent(self) -> bool:
        return time.monotonic() > self._heard_at + SILENT_AFTER_S

    @property
    def counts(self) -> dict[Role, int]:
        """The size of each role's consumer group. It is empty while the broker is silent."""
        return {} if self.is_silent else self._counts

    def is_absent(self, role: Role) -> bool:
        return not self.is_silent and self._heard_at > self._seen_at[role] + ABSENT_AFTER_S

    def unavailable_reason(self) -> str | None:
        """Explain why no event could be journalled now, or return None.

        A missing broker or worker does not count if the sender would start it.
        """
        if self.is_silent and not self._services.is_local:
            return "the Kafka broker does not answer"
        if self.is_absent("market") and not self._services.may_start:
            return "no market worker is running"
        return None

    def close(self) -> None:
        self._closing.set()

    def _watch(self) -> None:
        while not self._closing.is_set():
            with suppress(CannotProceed, OSError):
                self._follow()
            self._closing.wait(POLL_EVERY_S)

    def _follow(self) -> None:
        if not (cluster := self._services.running_cluster()):
            raise Unavailable("no broker is listening")
        admin = ClusterAdmin(cluster)
        try:
            while not self._closing.is_set():
                counts = {
                    role: len(admin.members(self._topics.named(role))) for role in self._seen_at
                }
                now = time.monotonic()
                self._seen_at |= {role: now for role, count in counts.items() if count}
                self._counts, self._heard_at = counts, now
                self._closing.wait(POLL_EVERY_S)
        finally:
            admin.close()
