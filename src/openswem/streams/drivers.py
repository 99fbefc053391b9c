"""Opens a market on the driver that it uses."""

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
    """Opens the market in `data`, or starts an empty one there. Close it, or use `with`.

    `kafka` is `local` or HOST:PORT. A directory that has been on Kafka remembers where.
    `workers` is how many solver processes the embedded driver runs; 0 solves in this one.
    `solver` is `fast`, `pulp` or `pulp:NAME`, and defaults to the SWEM_SOLVER setting. On Kafka it
    goes to the clearing workers that this client starts; deployed workers keep their own.
    """
    kafka = kafka or remembered_kafka(data)
    if kafka is None:
        return EmbeddedMarket(data, workers, solver=solver)
    # Its libraries are slow to import.
    from openswem.streams.kafka.clients.kafka_market import KafkaMarket

    return KafkaMarket(data, kafka, resolve_solver(solver))


def as_kafka(market: MarketDriver) -> "KafkaMarket | None":
    """The market if it is on Kafka. An embedded one does not pay for importing its libraries."""
    return None if isinstance(market, EmbeddedMarket) else cast("KafkaMarket", market)


def seal_if_needed(data: Path) -> None:
    """Seals a directory that an earlier release wrote. On Kafka, that is left to its worker."""
    with read_journal(data) as journal:
        is_due = journal.is_unsealed and not journal.kafka
    if is_due:
        with EmbeddedMarket(data, workers=0) as market:
            market.seal_if_needed()


def remembered_kafka(data: Path) -> str | None:
    if not has_market(data):
        return None
    with read_journal(data) as journal:
        return journal.kafka


def read_latest(data: Path) -> Journal:
    """The journal to read, with whatever Kafka has that the directory's copy lacks."""
    journal = read_journal(data)
    if journal.kafka:
        with open_market(data) as market:
            market.refresh()
    return journal
