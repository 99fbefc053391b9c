"""The broker and workers that a client needs, started only if nobody else is running them."""

import subprocess
import time
from pathlib import Path

from filelock import FileLock

from openswem.faults import BadInput, CannotProceed
from openswem.streams import subprocesses
from openswem.streams.kafka.broker import Broker, running_in
from openswem.streams.kafka.catalogue import Catalogue
from openswem.streams.kafka.cluster import Cluster, Security, Unavailable, setting
from openswem.streams.kafka.journal.membership import LOCAL
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.workers.post import WORKER_MODULE, Post, Role
from openswem.streams.solving.solvers import default_workers

RETURN_WITHIN_S = 20.0
MAX_STARTS_IN_A_ROW = 5


class Services:
    def __init__(self, data: Path, kafka: str, topics: Topics, solver: str | None = None) -> None:
        self._solver = solver
        self._data, self._kafka, self._topics = data.resolve(), kafka, topics
        self._broker: Broker | None = None
        self._workers: dict[str, subprocess.Popen[bytes]] = {}
        self._gone_since: dict[str, float | None] = {}  # of each role that others have filled
        self._starts = 0
        if (choice := setting("OWN_WORKERS", "true").lower()) not in ("true", "false"):
            raise BadInput("SWEM_KAFKA_OWN_WORKERS must be true or false")
        self.is_local = kafka == LOCAL
        self.may_start = choice == "true"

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
        raise Unavailable(f"no Kafka broker answers at {self._kafka}: `swem broker` starts one")

    def ensure(self, role: Role, cluster: Cluster, catalogue: Catalogue) -> None:
        """Starts a worker if its consumer group is empty."""
        own = self._workers.get(role)
        if not self.may_start or (own and own.poll() is None):
            return
        if catalogue.members(self._topics.named(role)):
            self._gone_since[role] = None
            return
        if role in self._gone_since:
            since = self._gone_since[role] = self._gone_since[role] or time.monotonic()
            if time.monotonic() < since + RETURN_WITHIN_S:
                return  # somebody runs one, and ours would take the journal from it as it restarts
        log_path = self._data / "faust" / f"{role}.log"
        if own:
            subprocesses.stop(own)
            self._starts += 1
            if self._starts >= MAX_STARTS_IN_A_ROW:
                said = log_path.read_text(errors="replace").strip().splitlines()[-1:]
                raise CannotProceed(
                    f"the {role} worker keeps stopping ({log_path}): {''.join(said)}"
                )
        log_path.parent.mkdir(exist_ok=True)
        where = str(self._data), cluster.address, self._topics.market, self.is_local
        post = Post(role, *where, solvers=default_workers(), has_parent=True, solver=self._solver)
        with log_path.open("ab") as log:
            self._workers[role] = subprocesses.start(
                WORKER_MODULE, post.argument(), stdout=log, stderr=log
            )

    def note_progress(self) -> None:
        self._starts = 0

    def close(self) -> None:
        while self._workers:
            subprocesses.stop(self._workers.popitem()[1], grace_s=5)
        if self._broker:
            self._broker.stop()
            self._broker = None
