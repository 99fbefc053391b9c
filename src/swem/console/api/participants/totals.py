"""Statements added up over any span of days, and what a participant's load cost."""

from datetime import date
from decimal import Decimal

import polars as pl
from msgspec import Struct

from openswem.market.periods import DaySpan
from swem.console.api.parameters import AnyDays
from swem.console.api.participants.statements import Scope, Visible
from swem.console.http.callers import OPERATOR, PARTICIPANT
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes
from swem.console.reading import mirrors
from swem.studies.lookups import load_cost as costs

routes = Routes("Statements")


class TotalRow(Struct):
    """One charge's total over some days. A positive amount is paid to the account."""

    account: str
    charge: str
    days: int
    mwh: Decimal | None
    price: float | None
    amount: Decimal


class Money(Struct):
    """What the latest statements of some days come to, and what of that is the cost of load."""

    traded_days: int
    stated_days: int
    final_days: int
    days_metered_as_scheduled: int
    amount: Decimal
    mwh: Decimal
    cost: Decimal
    per_mwh: Decimal | None
    parts: list[costs.CostPart]


class LoadRow(Struct):
    """One account's load in one period, at the USEP."""

    trading_date: date
    period: int
    account: str
    mwh: Decimal
    usep: Decimal
    cost: Decimal


@routes.get("/statement-totals", PARTICIPANT | OPERATOR)
def statement_totals(scope: Visible, days: AnyDays) -> Rows[TotalRow]:
    """Each account's total of each charge over any span, from each day's latest statement"""
    return Rows.of_frame(TotalRow, costs.charge_totals(latest_charges(scope, days)))


@routes.get("/statement-summary", PARTICIPANT | OPERATOR)
def statement_summary(scope: Visible, days: AnyDays) -> Money:
    """The net amount over any span, and what load cost, in parts that say why

    It counts only the days that have a statement; `traded_days` says how many will.
    """
    charges, prices = latest_charges(scope, days), scope.served.mirror(mirrors.PRICES, days)
    stated = scope.latest(days)
    load_days = costs.of_load(charges).select("trading_date")
    load = costs.load_cost(charges, prices.join(load_days, "trading_date", "semi")["usep"])
    return Money(
        traded_days=prices["trading_date"].n_unique(),
        stated_days=stated.height,
        final_days=stated.filter(pl.col("kind").is_in(["final", "resettlement"])).height,
        days_metered_as_scheduled=stated.filter("metered_as_scheduled").height,
        amount=Decimal(charges["amount"].sum()),
        mwh=load.mwh,
        cost=load.cost,
        per_mwh=load.per_mwh,
        parts=load.parts,
    )


@routes.get("/load-costs", PARTICIPANT | OPERATOR)
def load_costs(scope: Visible, days: AnyDays) -> Rows[LoadRow]:
    """Each period's load at the USEP, the costliest first"""
    load = scope.of(mirrors.LOAD, days)
    return Rows.of_frame(LoadRow, load.sort(-pl.col("cost"), "trading_date", "period", "account"))


def latest_charges(scope: Scope, days: DaySpan) -> pl.DataFrame:
    return scope.of(mirrors.CHARGES, days).join(
        scope.latest(days), ["trading_date", "version"], "semi"
    )
