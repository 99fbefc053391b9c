"""Run a market worker or a clearing worker as this process, and restart it when Kafka fails.

`swem worker` calls `run_worker`, and a client that starts its own worker runs this module. After an
outage the process replaces itself, keeping its process id. It exits on errors that waiting cannot
fix.
"""

import asyncio
import gc
import logging
import os
import signal
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from threading import Thread
from typing import NoReturn

import msgspec

from openswem.faults import BadInput, CannotProceed
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.cluster import Cluster, Unavailable
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.transport import Fenced
from openswem.streams.kafka.workers.clearing_worker import run_clearing
from openswem.streams.kafka.workers.faust_app import client_id, session_timeout_s
from openswem.streams.kafka.workers.market_worker import run_market
from openswem.streams.kafka.workers.worker_config import WORKER_MODULE, Role, WorkerConfig
from openswem.streams.processes import die_with_parent
from openswem.threads import GC_THRESHOLD

QUIET_FOR_S = 30
LEAVE_WITHIN_S = 2
_log = logging.getLogger("swem")


class _RepeatFilter(logging.Filter):
    """Limits repeated log messages, which clients emit 100 times a second during an outage."""

    def __init__(self) -> None:
        super().__init__()
        self._last_logged: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = record.pathname, record.lineno
        if record.created - self._last_logged.get(place, 0) < QUIET_FOR_S and not record.exc_info:
            return False
        self._last_logged[place] = record.created
        return True


def run_worker(config: WorkerConfig) -> NoReturn:
    """Run a worker until the process ends. It is safe to kill, so it has no graceful shutdown."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: _stop(config))
    handler = logging.StreamHandler()
    handler.addFilter(_RepeatFilter())
    logging.basicConfig(format="%(asctime)s %(name)s: %(message)s", handlers=[handler])
    # These warn needlessly about Faust's group metadata, and about a busy thread.
    for name in "kafka.admin", "kafka.net.selector":
        logging.getLogger(name).setLevel(logging.ERROR)
    gc.freeze()  # Otherwise the collector would scan every imported library after each batch.
    gc.set_threshold(GC_THRESHOLD)
    try:
        _work(config)
    except Unavailable as error:
        _log.warning("restarting: %s", error)
        _restart(config)
    except (BadInput, CannotProceed) as error:
        print(f"swem: {error}", file=sys.stderr)
    except Exception:
        _log.exception("the %s worker failed", config.role)
    sys.stderr.flush()
    os._exit(1)  # the clients' threads would hold the process open


def _work(config: WorkerConfig) -> None:
    data, cluster, topics = Path(config.data), config.cluster(), Topics(config.market)
    heartbeat = Path(config.heartbeat) if config.heartbeat else None
    if config.is_restart:
        _wait_for_turn(config.role, cluster, topics)
        _leave_group(config)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass  # Reap the solver processes from before the restart.
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    with cluster.translate_errors():
        loop.run_until_complete(
            run_market(data, cluster, topics, heartbeat)
            if config.role == "market"
            else run_clearing(
                data, cluster, topics, heartbeat, config.solvers, solver=config.solver
            )
        )


def _wait_for_turn(role: Role, cluster: Cluster, topics: Topics) -> None:
    """Wait until the broker is back and, for a market worker, until no other is in the group.

    Another market worker that stays for two session time-outs is alive, so this one gives way to
    it.
    """
    rival_since = None
    while True:
        try:
            with closing(ClusterAdmin(cluster)) as admin:
                members = set(admin.members(topics.named(role)))
            if role == "clearing" or members <= {client_id()}:
                return
            rival_since = rival_since or time.monotonic()
            if time.monotonic() > rival_since + 2 * session_timeout_s(cluster):
                raise Fenced
        except Unavailable as error:
            _log.warning("waiting: %s", error)
            rival_since = None
        time.sleep(1)


def _leave_group(config: WorkerConfig) -> None:
    """Leave the consumer group, so that it rebalances at once.

    A deployed market worker stays in its group, so that no client starts another while it restarts.
    """
    if config.role == "clearing" or config.has_parent:
        with suppress(CannotProceed), closing(ClusterAdmin(config.cluster())) as admin:
            admin.remove_members(Topics(config.market).named(config.role), client_id())


def _stop(config: WorkerConfig) -> NoReturn:
    leaving = Thread(target=_leave_group, args=[config])
    leaving.start()
    leaving.join(LEAVE_WITHIN_S)
    os._exit(0)


def _restart(config: WorkerConfig) -> None:
    """Replace this process with a new worker. Nothing else can end a client's stuck thread."""
    sys.stderr.flush()
    again = msgspec.structs.replace(config, is_restart=True)
    os.execv(sys.executable, [sys.executable, "-P", "-m", WORKER_MODULE, again.to_argument()])


if __name__ == "__main__":
    given = msgspec.json.decode(sys.argv[1], type=WorkerConfig)
    if given.has_parent:
        die_with_parent()
    run_worker(given)
