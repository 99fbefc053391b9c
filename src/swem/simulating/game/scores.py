"""What each company has earned so far in a game, and the leaderboard.

Revenue, cost and profit are sums of rows of the warehouse's `earnings` view, so they agree with
SQL. The `profits` view is the part of it for facilities that have cost data. `StatementCheck`
reconciles the revenue with the settlement statements.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Literal, Self

import polars as pl
from msgspec import Struct

from openswem.warehouse.sql import query

_WHEN = ["trading_date", "period"]
_EARNINGS = """
    SELECT trading_date, period, facility, participant, 2 * energy_mwh AS mw, revenue, cost, profit
    FROM earnings ORDER BY trading_date, period, facility
"""
_PRICES = "SELECT trading_date, period, usep, demand_mw, tpc_active FROM prices ORDER BY ALL"
_STATEMENTS = """
    SELECT trading_date, account, sum(amount) AS amount FROM settlement_lines
    WHERE version > 0 GROUP BY ALL
"""


class PeriodResult(Struct):
    """A company's result in one period. Cost and profit cover its facilities with cost data."""

    trading_date: date
    period: int
    usep: Decimal
    demand_mw: float | None
    mw: float
    revenue: Decimal
    cost: Decimal | None
    profit: Decimal | None
    running_revenue: Decimal
    running_profit: Decimal | None


class UnitResult(Struct):
    """A facility's totals so far."""

    facility: str
    revenue: Decimal
    cost: Decimal | None
    profit: Decimal | None


class StatementCheck(Struct):
    """A company's revenue reconciled with its settlement statements, over the days that have
    one.
    """

    days: int
    revenue: Decimal
    other_charges: Decimal  # such as contracts, compensation, reserve charges, uplifts and fees
    net_amount: Decimal


class Score(Struct):
    """A company's totals so far. Its cost and profit cover its facilities that have cost data."""

    revenue: Decimal
    cost: Decimal | None
    profit: Decimal | None
    latest: PeriodResult | None
    units: list[UnitResult]
    statements: StatementCheck | None


class LeaderboardRow(Struct):
    """A company's place on the leaderboard. It has one amount only, so its costs stay private."""

    rank: int
    participant: str
    name: str
    measure: Literal["profit", "revenue"]  # companies without costs are ranked apart, by revenue
    amount: Decimal


@dataclass(frozen=True)
class Scores:
    """Every company's earnings, as a data directory's warehouse held them at one moment."""

    earnings: pl.DataFrame
    prices: pl.DataFrame
    statements: pl.DataFrame

    @classmethod
    def read(cls, data: Path) -> Self:
        return cls(*(query(data, text) for text in (_EARNINGS, _PRICES, _STATEMENTS)))

    def of_company(self, participant: str) -> pl.DataFrame:
        """Return a company's earnings, with a row for each facility and period."""
        return self.earnings.filter(participant=participant)

    def by_period(self, participant: str) -> pl.DataFrame:
        """Return a company's results in order of time, with the columns of `PeriodResult`."""
        totals = self.of_company(participant).group_by(_WHEN).agg(pl.sum("mw").round(3), *_SUMS)
        return (
            self.prices.join(totals, _WHEN)
            .sort(_WHEN)
            .with_columns(
                running_revenue=pl.col("revenue").cum_sum(),
                running_profit=pl.col("profit").cum_sum().forward_fill(),
            )
        )

    def score(self, participant: str, accounts: Collection[str]) -> Score:
        """Add up a company's earnings. `accounts` are its settlement accounts."""
        own = self.of_company(participant)
        last = self.by_period(participant).select(PeriodResult.__struct_fields__).tail(1).rows()
        units = own.group_by("facility").agg(_SUMS).sort("facility")
        return Score(
            **own.select(_SUMS).row(0, named=True),
            latest=PeriodResult(*last[0]) if last else None,
            units=[UnitResult(*row) for row in units.rows()],
            statements=self._check_statements(own, accounts),
        )

    def leaderboard(self, names: Mapping[str, str]) -> list[LeaderboardRow]:
        """Rank the companies, whose names are given by participant. Equal amounts share a rank."""
        totals = self.earnings.group_by("participant").agg(_SUMS)
        ranked = totals.select(
            "participant",
            measure=pl.when(pl.col("profit").is_null())
            .then(pl.lit("revenue"))
            .otherwise(pl.lit("profit")),
            amount=pl.coalesce("profit", "revenue"),
        ).with_columns(rank=pl.col("amount").rank("min", descending=True).over("measure"))
        return [
            LeaderboardRow(rank, participant, names.get(participant, participant), measure, amount)
            for participant, measure, amount, rank in ranked.sort(
                "measure", "rank", "participant"
            ).rows()
        ]

    def _check_statements(
        self, own: pl.DataFrame, accounts: Collection[str]
    ) -> StatementCheck | None:
        issued = self.statements.filter(pl.col("account").is_in(list(accounts)))
        if issued.is_empty():
            return None
        revenue = Decimal(own.join(issued, "trading_date", "semi")["revenue"].sum())
        net_amount = Decimal(issued["amount"].sum())
        days = issued["trading_date"].n_unique()
        return StatementCheck(days, revenue, net_amount - revenue, net_amount)


def _sum_if_known(column: str) -> pl.Expr:
    return pl.when(pl.col(column).count() > 0).then(pl.sum(column)).alias(column)


_SUMS = [pl.sum("revenue"), _sum_if_known("cost"), _sum_if_known("profit")]
