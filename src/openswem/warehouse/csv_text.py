"""Writes frames as CSV that is safe to open in a spreadsheet.

Users choose names and reasons, and a spreadsheet would run any that looks like a formula.
"""

from typing import Literal

import polars as pl

_FORMULA = r"^(\s*[=+@]|\s*-.|[\t\r\n])"
_PLAIN_NUMBER = r"^-\d+(\.\d+)?(e[-+]?\d+)?$"


def csv_text(
    frame: pl.DataFrame,
    *,
    quote_style: Literal["necessary", "always"] = "necessary",
    line_terminator: str = "\n",
) -> str:
    """Return the frame as CSV, with an apostrophe before any text that could start a formula.

    This applies to column headings as well as cells.
    """
    headings = pl.select(_as_text(pl.lit(pl.Series(frame.columns, dtype=pl.String)))).to_series()
    safe = frame.select(
        _as_text(pl.nth(place).cast(pl.String)).alias(heading)
        if kind in (pl.String, pl.Categorical, pl.Enum)
        else pl.nth(place).alias(heading)
        for place, (heading, kind) in enumerate(zip(headings, frame.dtypes, strict=True))
    )
    return safe.write_csv(quote_style=quote_style, line_terminator=line_terminator)


def _as_text(text: pl.Expr) -> pl.Expr:
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_PLAIN_NUMBER)
    return pl.when(risky).then("'" + text).otherwise(text)
