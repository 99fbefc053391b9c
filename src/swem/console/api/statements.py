"""The routes of settlement: statements down to a single line, their totals, and the runway.

The runway is the method that shares the cost of reserve among the facilities whose trips it covers.
A participant sees its own accounts' statements once they are issued. The operator sees every
account's, and drafts too. Totals over a span of days use each day's latest statement.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated

import polars as pl
from fastapi import Depends, Query, Response
from msgspec import Struct

from openswem.market.periods import DaySpan
from openswem.warehouse.settlement.documents import StatementSet
from swem.console.api.parameters import AnyDays, Day, LongDays, Number, Whose
from swem.console.http.access import OPERATOR, PARTICIPANT, Refusal, Who
from swem.console.http.responses import Rows, attachment
from swem.console.http.routing import Routes
from swem.console.lookups import span_totals as costs
from swem.console.reading import mirrors
from swem.console.reading.served_market import Served, ServedMarket, fetch_all, select

routes = Routes("Statements")
TradingDate = Annotated[Day, Query(description="The statement's trading date.")]


class StatementRow(Struct):
    trading_date: date
    account: str
    version: int
    kind: str
    issued_at: datetime | None
    amount: Decimal
    change: Decimal | None
    reason: str
    metered_as_scheduled: bool
    notes: str | None


class ChargeRow(Struct):
    account: str
    charge: str
    lines: int
    amount: Decimal
    mwh: Decimal | None


class StatementLine(Struct):
    trading_date: date
    period: int
    account: str
    charge: str
    subject: str | None
    quantity: Decimal | None
    unit: str | None
    price: Decimal | None
    amount: Decimal
    run_id: str | None
    note: str | None


class RunwayRow(Struct):
    block: str
    party: str
    account: str
    size_mwh: float | None
    failure_probability: float
    share: Decimal
    reserve_cost: Decimal


@dataclass(frozen=True)
class Scope:
    """The accounts and the versions of statements that a request may see."""

    served: ServedMarket
    accounts: list[str] | None  # None is every account
    first_version: int  # 0 is a draft, which is not yet issued to anyone

    def of(self, mirrored: mirrors.Mirrored, days: DaySpan) -> pl.DataFrame:
        """Return the rows of a mirrored query that the request may see."""
        rows = self.served.mirror(mirrored, days).filter(pl.col("version") >= self.first_version)
        if self.accounts is None or "account" not in rows.columns:
            return rows
        return rows.filter(pl.col("account").is_in(self.accounts))

    def latest(self, days: DaySpan) -> pl.DataFrame:
        """Return the `statements` row of each day's latest statement."""
        is_last = pl.col("version") == pl.col("version").max().over("trading_date")
        return self.of(mirrors.STATEMENTS, days).filter(is_last)


@dataclass(frozen=True)
class Selection:
    """One statement that a request may see, as a SQL condition and its values."""

    served: ServedMarket
    condition: str
    values: Sequence[object]
    days: DaySpan


def _scope_of_request(
    served: Served,
    caller: Who,
    participant: Whose,
    account: Annotated[str | None, Query(description="Only this account.")] = None,
) -> Scope:
    accounts = None if account is None else [account]
    if participant is not None:
        own = served.accounts_of(participant)
        if account is not None and account not in own:
            raise Refusal(403, "that is not one of the participant's accounts")
        accounts = accounts or own
    return Scope(served, accounts, 0 if caller.role == "operator" else 1)


Visible = Annotated[Scope, Depends(_scope_of_request)]


def _one_statement(
    scope: Visible,
    trading_date: TradingDate,
    version: Annotated[
        int | None, Query(ge=0, le=10**6, description="The version. By default, the latest.")
    ] = None,
) -> Selection:
    condition = """
        version >= ? AND (?::VARCHAR[] IS NULL OR list_contains(?::VARCHAR[], account))
        AND version = coalesce(?, (SELECT max(version) FROM statements))
    """
    values = scope.first_version, scope.accounts, scope.accounts, version
    return Selection(scope.served, condition, values, (trading_date, trading_date))


OneStatement = Annotated[Selection, Depends(_one_statement)]


@routes.get("/statements", PARTICIPANT | OPERATOR)
def statements(scope: Visible, days: LongDays) -> Rows[StatementRow]:
    """Each account's statements, the latest first

    A positive amount is paid to the account. `change` is the difference from the version before.
    """
    amount, key = pl.col("amount"), ["trading_date", "version"]
    totals = scope.of(mirrors.CHARGES, days).group_by(*key, "account").agg(amount.sum())
    change = amount - amount.shift().over("trading_date", "account", order_by="version")
    rows = totals.join(scope.of(mirrors.STATEMENTS, days), key).with_columns(change=change)
    latest_first = rows.sort("trading_date", "account", "version", descending=[True, False, True])
    return Rows.of_frame(StatementRow, latest_first)


@routes.get("/statement-charges", PARTICIPANT | OPERATOR)
def statement_charges(scope: OneStatement) -> Rows[ChargeRow]:
    """One statement's total of each charge"""
    text = f"""
        SELECT account, charge, count(*), sum(amount),
            (sum(quantity) FILTER (unit = 'MWh'))::DECIMAL(38, 6)
        FROM statement_lines WHERE {scope.condition}
        GROUP BY account, charge ORDER BY account, charge
    """
    return select(scope.served, ChargeRow, text, scope.values, scope.days)


@routes.get("/statement-lines", PARTICIPANT | OPERATOR)
def statement_lines(
    scope: OneStatement,
    charge: Annotated[str | None, Query(description="Only this charge's lines.")] = None,
    period: Annotated[
        int | None, Query(ge=1, le=48, description="Only this period's lines.")
    ] = None,
) -> Rows[StatementLine]:
    """One statement's lines, each with its quantity, its price and the run behind it"""
    text = f"""
        SELECT {", ".join(StatementLine.__struct_fields__)} FROM statement_lines
        WHERE {scope.condition} AND coalesce(charge = ?, true) AND coalesce(period = ?, true)
        ORDER BY account, period, charge, subject, amount
    """
    return select(scope.served, StatementLine, text, (*scope.values, charge, period), scope.days)


@routes.get("/statement", PARTICIPANT | OPERATOR, cost="heavy", gives="text/html")
def printable_statement(
    scope: OneStatement,
    trading_date: TradingDate,
    account: Annotated[str, Query(description="The account whose statement to give.")],
) -> Response:
    """One account's statement, as an HTML file to print"""
    text = f"SELECT DISTINCT version FROM statement_lines WHERE {scope.condition}"
    for (version,) in fetch_all(scope.served, text, scope.values, scope.days):
        page = StatementSet(scope.served.warehouse(), trading_date, version).of(account).html()
        return attachment(page, f"statement-{trading_date}-v{version}.html", "text/html")
    raise Refusal(404, "there is no such statement")


@routes.get("/runway", PARTICIPANT | OPERATOR)
def runway(scope: OneStatement, caller: Who, period: Number) -> Rows[RunwayRow]:
    """The shares of a period's reserve cost, the smallest risk first

    A risk's size reveals a schedule, so a participant gets only its own rows. A size that exceeds
    its own unit's schedule is withheld too, as it includes other units that would trip with it.
    """
    text = f"""
        SELECT block, party, account, if(? OR size_mwh <= mw / 2 + 0.001, size_mwh, NULL) AS shown,
            failure_probability, share, reserve_cost
        FROM stored.runway JOIN stored.rates USING (trading_date, version, period)
        LEFT JOIN (
            SELECT trading_date, period, facility AS party, mw
            FROM dispatch WHERE service = 'energy'
        ) USING (trading_date, period, party)
        WHERE {scope.condition} AND period = ? ORDER BY shown, block, party
    """
    values = caller.role == "operator", *scope.values, period
    return select(scope.served, RunwayRow, text, values, scope.days)


class TotalRow(Struct):
    """One charge's total over some days. A positive amount is paid to the account."""

    account: str
    charge: str
    days: int
    mwh: Decimal | None
    price: float | None
    amount: Decimal


class Money(Struct):
    """The net amount of some days' latest statements, and how much of it is the cost of load."""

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
    """The net amount over any span of days, and the cost of load with its parts

    It counts only the days that have a statement. `traded_days` is the number that will have one.
    """
    charges, prices = latest_charges(scope, days), scope.served.mirror(mirrors.PRICES, days)
    issued = scope.latest(days)
    load_days = costs.load_charges(charges).select("trading_date")
    load = costs.load_cost(charges, prices.join(load_days, "trading_date", "semi")["usep"])
    return Money(
        traded_days=prices["trading_date"].n_unique(),
        stated_days=issued.height,
        final_days=issued.filter(pl.col("kind").is_in(["final", "resettlement"])).height,
        days_metered_as_scheduled=issued.filter("metered_as_scheduled").height,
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
    """Return each account's total of each charge, from each day's latest statement."""
    return scope.of(mirrors.CHARGES, days).join(
        scope.latest(days), ["trading_date", "version"], "semi"
    )
