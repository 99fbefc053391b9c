"""The monthly energy uplift charge, and its true-up."""

from calendar import monthrange
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

import polars as pl

from openswem.market.events.settlement import MonthlyUpliftPlanned
from openswem.market.prices import to_cents
from openswem.warehouse import tables
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.store import Store


def monthly_uplift(
    facts: Facts, month: date, position: int, movements: list[tuple[Decimal, Decimal]]
) -> pl.DataFrame:
    """MEUC recovers the month's other payments, and all that the fund is out of pocket.

    `movements` are what the fund collected and paid on each earlier day.
    """
    collected, paid = (sum((day[side] for day in movements), Decimal(0)) for side in (0, 1))
    earlier = facts.store.read_all(tables.UPLIFT).filter(pl.col("trading_date") < month)
    counted = Decimal(earlier["compensation"].sum())
    compensation = paid - counted
    under_recovery = Decimal(earlier["other_payments"].sum()) + counted - collected
    plans = [each for each in facts.as_of(position).of(MonthlyUpliftPlanned) if each.month == month]
    meuc, forecast_mwh, other = Decimal(0), None, Decimal(0)
    if plans:
        forecast_mwh, other = plans[-1].forecast_withdrawal_mwh, plans[-1].other_payments
        meuc = (other + compensation + under_recovery) / forecast_mwh
    meuc = meuc.quantize(Decimal("0.000001"), ROUND_HALF_UP)
    row = month, position, meuc, forecast_mwh, other, compensation, under_recovery
    return tables.UPLIFT.frame([row])


def forecast_collection(store: Store, day: date) -> Decimal:
    """What MEUC was expected to bring in on a day."""
    terms = store.read(tables.UPLIFT, day.replace(day=1)).row(0, named=True)
    monthly = terms["meuc"] * (terms["forecast_withdrawal_mwh"] or 0)
    return to_cents(monthly / monthrange(day.year, day.month)[1])
