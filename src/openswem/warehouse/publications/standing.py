"""The standing data that is published for each day (2.2, 2.3.4, 3.1.3.3)."""

from collections.abc import Callable, Sequence
from datetime import date

import msgspec
import polars as pl

from openswem.market import published
from openswem.market.records import Record
from openswem.market.state.standing import Standing

RECORDS: dict[str, Callable[[Standing, date], Sequence[Record]]] = {
    "IntertieLimits": lambda standing, day: [published.intertie_limits(standing, day)],
    "ViolationCosts": published.violation_costs,
    "MarketNetworkNodes": published.market_network_nodes,
}


def standing_table(name: str, standing: Standing, day: date) -> pl.DataFrame:
    records = map(msgspec.structs.asdict, RECORDS[name](standing, day))
    rows = [{"trading_date": day} | record for record in records]
    return pl.DataFrame(rows, infer_schema_length=None)
