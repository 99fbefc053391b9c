"""Each period's price to a buyer, and its parts."""

from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Literal, NamedTuple

from openswem.faults import BadInput
from openswem.warehouse.emc_kinds import USEP, WEP
from openswem.warehouse.emc_store import stored
from swem.readers.emc import Gathered, Sources, gather, passed_over
from swem.readers.tables import Spelling

Basis = Literal["wep", "usep"]
COMPONENTS = {
    "usep": "Energy (USEP)",
    "afp": "Regulation (AFP)",
    "heur": "Hourly energy uplift (HEUR)",
    "hlcu": "Load curtailment uplift (HLCU)",
    "meuc": "Monthly energy uplift (MEUC)",
    "emc_fees": "EMC's fees",
    "emc_price_cap_fees": "EMC's price cap fees",
    "emc_price_adj_fees": "EMC's price adjustment fees",
    "pso_fees": "The PSO's fees",
}


class PeriodPrice(NamedTuple):
    basis: Basis
    price: Decimal
    parts: dict[str, Decimal]


class Prices(NamedTuple):
    by_period: dict[tuple[date, int], PeriodPrice]
    read: list[str]
    notes: list[str]


def read_prices(
    sources: Sources | None, data: str | Path | None, basis: Basis | None, spelling: Spelling
) -> Prices:
    """WEP wherever there is one, and USEP elsewhere, unless `basis` allows only one of them."""
    if basis not in (None, "wep", "usep"):
        raise BadInput(f"the price is wep or usep, not {basis!r}")
    found, kinds = _gathered(sources, spelling), (WEP, USEP)
    wep, usep = (
        found.frames[kind.name] if sources or data is None else stored(Path(data), kind)
        for kind in kinds
    )
    prices: dict[tuple[date, int], PeriodPrice] = {}
    for frame in (wep, usep) if basis != "wep" else ():
        for day, period, price in frame.select(*USEP.key, "usep").drop_nulls().iter_rows():
            prices[day, period] = PeriodPrice("usep", price, {"usep": price})
    for row in wep.drop_nulls("wep").iter_rows(named=True) if basis != "usep" else ():
        parts = {name: row[name] for name in COMPONENTS if row[name] is not None}
        prices[row["trading_date"], row["period"]] = PeriodPrice("wep", row["wep"], parts)
    notes = [*found.notes(kinds), *passed_over(found, kinds)]
    if not prices:
        wanted = basis.upper() if basis else "WEP or USEP"
        lack = f"the files hold no final {wanted}" if sources else f"give EMC's {wanted} files"
        raise BadInput([*notes, lack])
    return Prices(prices, list(found.summaries(kinds)), notes)


def _gathered(sources: Sources, spelling: Spelling) -> Gathered:
    """What the user says of units and times is meant for the readings, unless prices need it."""
    general = Spelling(spelling.date_order, spelling.decimal_mark, spelling.encoding)
    try:
        return gather(sources, general)
    except BadInput:
        if general == spelling:
            raise
    return gather(sources, spelling)
