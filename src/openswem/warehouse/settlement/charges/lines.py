"""Builds statement lines, with the rounding that every charge shares.

A line's amount is its quantity times its price, rounded half away from zero to the cent. A positive
amount is paid to the account, so whatever an account buys has a negative quantity.
"""

from collections import defaultdict

import polars as pl

from openswem.warehouse.settlement.charges.catalogue import (
    CHARGES,
    MARKET_OPERATOR,
    ROUNDING,
    SYSTEM_OPERATOR,
    UPLIFT_FUND,
)
from openswem.warehouse.settlement.quantities import AS_SCHEDULED
from openswem.warehouse.tables import IN_MEMORY, LINES, MONEY, QUANTITY, RATE, TEXT

OPERATORS_ACCOUNTS = MARKET_OPERATOR, SYSTEM_OPERATOR, UPLIFT_FUND, ROUNDING
COLUMNS = {name: kind for name, kind in LINES.schema.items() if name != "trading_date"}
NO_LINES = pl.Schema(COLUMNS).to_frame()
# Polars gives a product only the larger scale of its factors, so both are widened to keep it exact.
WIDE = pl.Decimal(38, 16)
_NO_TEXT = pl.lit(None, TEXT)
_IS_SHOWN = (pl.col("quantity") != 0) | (pl.col("note") != AS_SCHEDULED)


def round_half_away(value: pl.Expr, kind: pl.Decimal) -> pl.Expr:
    return value.round(kind.scale, mode="half_away_from_zero").cast(kind)


def line_amount(quantity: pl.Expr, price: pl.Expr) -> pl.Expr:
    return round_half_away(quantity.cast(WIDE) * price.cast(WIDE), MONEY)


def rate_per_mwh(dollars: pl.Expr, mwh: pl.Expr) -> pl.Expr:
    """Return dollars divided by MWh, to six places, or zero where there are no MWh."""
    divisor = pl.when(mwh != 0).then(mwh.cast(WIDE))
    return round_half_away((dollars.cast(WIDE) / divisor).fill_null(0), RATE)


def make_lines(
    rows: pl.DataFrame,
    charge: str | pl.Expr,
    quantity: pl.Expr,
    price: str | pl.Expr,
    subject: str | pl.Expr | None = None,
    unit: str = "MWh",
) -> pl.DataFrame:
    """Return a statement line for each row.

    `rows` must have `period`, `account` and `run_id`, and may have a `note`. A row whose quantity
    is zero gets a line only if its note says why it is zero.
    """
    if rows.is_empty():
        return NO_LINES
    quantity, price = quantity.cast(QUANTITY), pl.col(price) if isinstance(price, str) else price
    priced = rows.lazy().select(
        "period",
        "account",
        charge=pl.lit(charge) if isinstance(charge, str) else charge,
        subject=pl.lit("") if subject is None else subject,
        quantity=quantity,
        unit=pl.lit(unit),
        price=price.cast(RATE),
        amount=line_amount(quantity, price),
        run_id="run_id",
        note="note" if "note" in rows else _NO_TEXT,
    )
    return priced.filter(_IS_SHOWN).collect(engine=IN_MEMORY)


def counterparty_lines(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the lines in which each charge's declared counterparty takes its other side.

    Raises KeyError if a line has a charge that the catalogue does not declare.
    """
    taken: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name in sorted(lines["charge"].unique()):
        charge = CHARGES[name]
        if charge.counterparty:
            taken[charge.counterparty, charge.counterparty_charge or name].append(name)
    sides = (
        balancing_lines(lines.filter(pl.col("charge").is_in(names)), account, charge)
        for (account, charge), names in taken.items()
    )
    return pl.concat([NO_LINES, *sides])


def balancing_lines(paid: pl.DataFrame, account: str, charge: str) -> pl.DataFrame:
    """Return a line for each period, in which `account` takes the other side of `paid`."""
    if paid.is_empty() or (sums := period_totals(paid).filter(pl.col("amount") != 0)).is_empty():
        return NO_LINES
    given = {
        "period": pl.col("period"),
        "amount": -pl.col("amount"),
        "account": pl.lit(account),
        "charge": pl.lit(charge),
        "subject": pl.lit(""),
    }
    return sums.select(
        given.get(name, pl.lit(None)).cast(kind).alias(name) for name, kind in COLUMNS.items()
    )


def period_totals(some: pl.DataFrame, name: str = "amount") -> pl.DataFrame:
    return some.group_by("period").agg(pl.col("amount").sum().alias(name))
