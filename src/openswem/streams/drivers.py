"""Open a data directory with the right driver: embedded, or Kafka.

Callers use these functions instead of choosing a driver themselves. The Kafka libraries are slow to
import, so they are loaded only for a market that needs them.
"""

from pathlib import Path
from typing import TYPE_CHECKING, cast

from openswem.streams.embedded import EmbeddedMarket
from openswem.streams.journal.journal_reader import Journal, has_market, read_journal
from openswem.streams.market_driver import MarketDriver

if TYPE_CHECKING:
    from openswem.streams.kafka.clients.kafka_market import KafkaMarket
from openswem.streams.solver_pool import resolve_solver


def open_market(
    data: Path, kafka: str | None = None, *, workers: int | None = None, solver: str | None = None
) -> MarketDriver:
    """Open the market in `data`, or create an empty one there. Close it, or use `with`.

    `kafka` is `local` or HOST:PORT, and defaults to the address that the directory last used.
    `workers` is the number of solver processes for the embedded driver, where 0 solves in this
    process. `solver` is `fast`, `pulp` or `pulp:NAME`, and defaults to the SWEM_SOLVER setting. On
    Kafka it applies only to clearing workers that this client starts.
    """
    kafka = kafka or remembered_kafka(data)
    if kafka is None:
        return EmbeddedMarket(data, workers, solver=solver)
    from openswem.streams.kafka.clients.kafka_market import KafkaMarket

    return KafkaMarket(data, kafka, resolve_solver(solver))


def as_kafka(market: MarketDriver) -> "KafkaMarket | None":
    """Return the market if it is on Kafka, or else None, without importing the Kafka libraries."""
    return None if isinstance(market, EmbeddedMarket) else cast("KafkaMarket", market)


def seal_if_needed(data: Path) -> None:
    """Seal an embedded journal that an earlier release wrote.

    This does nothing on Kafka, where the market worker seals the journal.
    """
    with read_journal(data) as journal:
        is_due = journal.is_unsealed and not journal.kafka
    if is_due:
        with EmbeddedMarket(data, workers=0) as market:
            market.seal_if_needed()


def remembered_kafka(data: Path) -> str | None:
    """Return the Kafka address that a data directory last used, if any."""
    if not has_market(data):
        return None
    with read_journal(data) as journal:
        return journal.kafka


def read_latest(data: Path) -> Journal:
    """Open the journal for reading. On Kafka, first bring the directory's copy up to date."""
    journal = read_journal(data)
    if journal.kafka:
        with open_market(data) as market:
            market.refresh()
    return journal
