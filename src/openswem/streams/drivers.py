"""Opens a market on the driver that it uses."""

from pathlib import Path

from openswem.streams.embedded import EmbeddedMarket
from openswem.streams.market import Market


def open_market(data: Path, kafka: str | None = None, *, workers: int | None = None) -> Market:
    """Opens the market in `data`, or starts an empty one there. Close it, or use `with`."""
    return EmbeddedMarket(data, workers)
