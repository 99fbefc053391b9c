"""The results of one run that a comparison needs, so that a sample's market need not be kept."""

import io
from dataclasses import dataclass
from pathlib import Path

import msgspec
import polars as pl

from openswem.warehouse.files import write_atomically
from openswem.warehouse.sql import query
from swem.simulating.rehearsal import Rejection
from swem.simulating.running.problems import Problem, problems

_PERIODS = """
    SELECT trading_date, period, prices.usep::DOUBLE AS usep, prices.rusep::DOUBLE AS rusep,
           prices.demand_mw, tpc_active, coalesce(energy_shortfall_mw, 0) AS shortfall_mw,
           round(wep * withdrawal_mwh, 2)::DECIMAL(18, 2) AS paid_by_load,
           coalesce(rent, 0)::DECIMAL(18, 2) AS congestion_rent
    FROM prices
    LEFT JOIN (FROM schedules WHERE kind = 'real_time') AS ran USING (trading_date, period)
    LEFT JOIN settlement_rates USING (trading_date, period)
    LEFT JOIN (SELECT trading_date, period, sum(rent) AS rent FROM congestion_rent GROUP BY ALL)
        USING (trading_date, period)
    ORDER BY ALL
"""
_MONEY = """
    SELECT account, sum(amount)::DECIMAL(18, 2) AS amount FROM settlement_lines
    GROUP BY ALL ORDER BY ALL
"""


class _Stored(msgspec.Struct):
    periods: bytes
    money: bytes
    fleet: bytes
    problems: list[Problem]


@dataclass(frozen=True)
class Outcome:
    periods: pl.DataFrame
    money: pl.DataFrame
    fleet: pl.DataFrame
    problems: list[Problem]

    @classmethod
    def of(cls, data: Path, rejections: list[Rejection]) -> "Outcome":
        periods, money, fleet = (query(data, e) for e in (_PERIODS, _MONEY, "FROM fleet_results"))
        return cls(periods, money, fleet, problems(data, rejections))

    @classmethod
    def load(cls, path: Path) -> "Outcome":
        stored = msgspec.msgpack.decode(path.read_bytes(), type=_Stored)
        periods, money, fleet = map(pl.read_parquet, (stored.periods, stored.money, stored.fleet))
        return cls(periods, money, fleet, stored.problems)

    def save(self, path: Path) -> None:
        stored = _Stored(
            parquet(self.periods), parquet(self.money), parquet(self.fleet), self.problems
        )
        write_atomically(path, msgspec.msgpack.encode(stored))


def parquet(frame: pl.DataFrame) -> bytes:
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()
