"""Statement lines. Each is its quantity times its price, rounded half away from zero to the cent.

A positive amount is paid to the account, so what an account buys has a negative quantity.
"""

import polars as pl

from openswem.warehouse.tables import LINES, MONEY, QUANTITY, RATE

MARKET_OPERATOR, SYSTEM_OPERATOR = "@market_operator", "@system_operator"
UPLIFT_FUND, ROUNDING = "@uplift", "@rounding"
COLUMNS = {name: kind for name, kind in LINES.schema.items() if name != "trading_date"}
# Polars gives a product the larger scale of its factors, so both get room for an exact one.
WIDE = pl.Decimal(38, 16)


def rounded(value: pl.Expr, kind: pl.Decimal) -> pl.Expr:
    return value.round(kind.scale, mode="half_away_from_zero").cast(kind)


def times(quantity: pl.Expr, price: pl.Expr) -> pl.Expr:
    return rounded(quantity.cast(WIDE) * price.cast(WIDE), MONEY)


def rate(dollars: pl.Expr, mwh: pl.Expr) -> pl.Expr:
    """Zero where there is nothing to spread the dollars over."""
    divisor = pl.when(mwh != 0).then(mwh.cast(WIDE))
    return rounded((dollars.cast(WIDE) / divisor).fill_null(0), RATE)


def lines(
    rows: pl.DataFrame,
    charge: str | pl.Expr,
    quantity: pl.Expr,
    price: str | pl.Expr,
    subject: str | pl.Expr | None = None,
    unit: str = "MWh",
) -> pl.DataFrame:
    """`rows` has the period, the account and the run behind the figures."""
    priced = rows.select(
        "period",
        "account",
        "run_id",
        charge=pl.lit(charge) if isinstance(charge, str) else charge,
        subject=pl.lit("") if subject is None else subject,
        quantity=quantity.cast(QUANTITY),
        unit=pl.lit(unit),
        price=price,
    ).filter(pl.col("quantity") != 0)
    return _shaped(priced.with_columns(amount=times(pl.col("quantity"), pl.col("price"))))


def balancing(paid: pl.DataFrame, account: str, charge: str) -> pl.DataFrame:
    """An operator's account takes the other side of some lines, in one sum for each period."""
    sums = totals(paid).filter(pl.col("amount") != 0)
    return _shaped(
        sums.with_columns(
            amount=-pl.col("amount"),
            account=pl.lit(account),
            charge=pl.lit(charge),
            subject=pl.lit(""),
            **dict.fromkeys(("quantity", "unit", "price", "run_id"), pl.lit(None)),
        )
    )


def totals(some: pl.DataFrame, name: str = "amount") -> pl.DataFrame:
    return some.group_by("period").agg(pl.col("amount").sum().alias(name))


def _shaped(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.select(pl.col(name).cast(kind) for name, kind in COLUMNS.items())
