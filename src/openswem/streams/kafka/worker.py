"""Runs a market or clearing worker in this process."""

import asyncio
import gc
import logging
import os
import sys
from pathlib import Path
from typing import Literal, NoReturn

from openswem.faults import BadInput, CannotProceed
from openswem.streams.children import die_with_parent
from openswem.streams.kafka.clearing_worker import run_clearing
from openswem.streams.kafka.cluster import Cluster, Security
from openswem.streams.kafka.market_worker import run_market
from openswem.streams.kafka.topics import Topics

Role = Literal["market", "clearing"]
QUIET_FOR_S = 30


class _WithoutRepeats(logging.Filter):
    """While a broker is down, its clients say so a hundred times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._last_said: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = record.pathname, record.lineno
        if record.created - self._last_said.get(place, 0) < QUIET_FOR_S and not record.exc_info:
            return False
        self._last_said[place] = record.created
        return True


def run_worker(
    role: Role, data: Path, cluster: Cluster, topics: Topics, heartbeat: Path | None = None
) -> NoReturn:
    """Ends the process. A worker is safe to kill at any point, so it does not wind down."""
    handler = logging.StreamHandler()
    handler.addFilter(_WithoutRepeats())
    logging.basicConfig(format="%(asctime)s %(name)s: %(message)s", handlers=[handler])
    gc.freeze()  # else each batch's garbage has the collector walk every imported library
    gc.set_threshold(50_000)
    run = run_market if role == "market" else run_clearing
    loop, status = asyncio.new_event_loop(), 1
    asyncio.set_event_loop(loop)
    try:
        with cluster.explained():
            loop.run_until_complete(run(data, cluster, topics, heartbeat))
        status = 0
    except (BadInput, CannotProceed) as error:
        print(f"swem: {error}", file=sys.stderr)
    except Exception:
        logging.exception("the %s worker failed", role)
    sys.stderr.flush()
    os._exit(status)  # the clients' threads would hold the process open


if __name__ == "__main__":
    die_with_parent()
    role, folder, address, market, is_local = sys.argv[1:]
    security = Security() if is_local == "True" else Security.from_environment()
    kind: Role = "market" if role == "market" else "clearing"
    run_worker(kind, Path(folder), Cluster(address, security), Topics(market))
