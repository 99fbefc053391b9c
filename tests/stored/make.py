"""Writes a small data directory in today's formats: python -m tests.stored.make FOLDER"""

import shutil
import sys
from decimal import Decimal
from pathlib import Path

import swem
from openswem.market import compose
from openswem.market.events.operation import Corrections, PriceRevisionOrdered
from openswem.streams.drivers import open_market
from openswem.streams.journal.entries import Message
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.settling import settle_all
from swem.console.tokens import TokenStore
from swem.operating.warehouse import load_warehouse
from tests.market.tiny import at, offer, opening
from tests.warehouse.books import BALANCED, business_day, end_of, meters


def make(data):
    """A day at $50 whose first period is revised to $20, up to its preliminary statement."""
    revision = PriceRevisionOrdered(
        period=at(1), reason="x", corrections=Corrections(demand_mw=80.0)
    )
    with open_market(data, workers=0) as market:
        for events in (
            [
                *opening(),
                *compose.submissions("BIRCH", [offer("DEAR", "energy", (Decimal(9999), 1))]),
            ],
            [compose.tick(end_of())],
            [compose.event(revision), compose.event(meters(**BALANCED))],
            [compose.tick(business_day(6))],
        ):
            market.send(events)
            market.drain()
        market.send_bytes(Message("pso", b"not an event"))
        market.database.rows("VACUUM")
    settle_all(Facts(load_warehouse(data)))
    swem.import_emc([Path("examples/emc/usep-synthetic.csv")], data)
    TokenStore(data).issue("metering", label="stored")
    shutil.rmtree(data / "warehouse" / "locks")
    # These hold the directory's absolute path, and the next load makes them again.
    (data / "warehouse.duckdb").unlink(missing_ok=True)
    (data / "warehouse" / "progress" / "database.json").unlink(missing_ok=True)
    for lock in (*data.glob("*.lock"), *data.glob("*/.lock")):
        lock.unlink()


if __name__ == "__main__":
    make(Path(sys.argv[1]))
