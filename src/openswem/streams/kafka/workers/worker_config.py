"""A worker's configuration, in a form that can be passed to a new process.

This module does not import Faust, so that a client can start a worker without loading it.
"""

from typing import Literal

import msgspec

from openswem.streams.kafka.cluster import Cluster, Security

Role = Literal["market", "clearing"]

WORKER_MODULE = "openswem.streams.kafka.workers.worker_process"


class WorkerConfig(msgspec.Struct, frozen=True):
    """Which worker to run, on which data directory, cluster and market."""

    role: Role
    data: str
    address: str
    market: str
    is_local: bool  # A local broker ignores the security settings.
    solvers: int = 1  # The number of periods that a clearing worker solves at once.
    heartbeat: str | None = None  # A file to touch while the worker is healthy.
    has_parent: bool = False  # A client started the worker, which must exit with that client.
    is_restart: bool = False
    solver: str | None = None  # The engine's solver, such as `pulp`. None leaves it to SWEM_SOLVER.

    def cluster(self) -> Cluster:
        return Cluster(self.address, Security()) if self.is_local else Cluster(self.address)

    def to_argument(self) -> str:
        return msgspec.json.encode(self).decode()
