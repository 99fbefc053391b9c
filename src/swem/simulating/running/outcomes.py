"""The little of a run that a comparison needs, so that a draw's market need not be kept."""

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
           round(wep * withdrawal_mwh, 2)::DECIMAL(18, 2) AS paid_by_load
    FROM prices
    LEFT JOIN (FROM schedules WHERE kind = 'real_time') AS ran USING (trading_date, period)
    LEFT JOIN settlement_rates USING (trading_date, period)
    ORDER BY ALL
"""
_MONEY = """
    SELECT account, sum(amount)::DECIMAL(18, 2) AS amount FROM settlement_lines
    GROUP BY ALL ORDER BY ALL
"""


class _Stored(msgspec.Struct):
    periods: bytes
    money: bytes
    problems: list[Problem]


@dataclass(frozen=True)
class Outcome:
    periods: pl.DataFrame
    money: pl.DataFrame
    problems: list[Problem]

    @classmethod
    def of(cls, data: Path, rejections: list[Rejection]) -> "Outcome":
        return cls(query(data, _PERIODS), query(data, _MONEY), problems(data, rejections))

    @classmethod
    def load(cls, path: Path) -> "Outcome":
        stored = msgspec.msgpack.decode(path.read_bytes(), type=_Stored)
        return cls(pl.read_parquet(stored.periods), pl.read_parquet(stored.money), stored.problems)

    def save(self, path: Path) -> None:
        stored = _Stored(parquet(self.periods), parquet(self.money), self.problems)
        write_atomically(path, msgspec.msgpack.encode(stored))


def parquet(frame: pl.DataFrame) -> bytes:
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()
