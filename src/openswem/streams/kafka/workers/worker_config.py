"""A worker's orders, in a form that can be handed to a new process."""

from typing import Literal

import msgspec

from openswem.streams.kafka.cluster import Cluster, Security

Role = Literal["market", "clearing"]

WORKER_MODULE = "openswem.streams.kafka.workers.worker_process"


class WorkerConfig(msgspec.Struct, frozen=True):
    """What a worker is to do."""

    role: Role
    data: str
    address: str
    market: str
    is_local: bool
    solvers: int = 1
    heartbeat: str | None = None
    has_parent: bool = False
    is_restart: bool = False
    solver: str | None = None  # the engine's, such as `pulp`; None leaves it to SWEM_SOLVER

    def cluster(self) -> Cluster:
        return Cluster(self.address, Security()) if self.is_local else Cluster(self.address)

    def to_argument(self) -> str:
        return msgspec.json.encode(self).decode()
