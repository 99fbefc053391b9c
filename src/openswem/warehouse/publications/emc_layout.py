"""Price files with the columns of EMC's own, so that existing spreadsheets read them."""

import polars as pl

from openswem.warehouse.csv_text import csv_text

_DATE = 'strftime(trading_date, \'{}\') AS "DATE", period AS "PERIOD"'
_DASHED, _SPACED = _DATE.format("%d-%b-%Y"), _DATE.format("%d %b %Y")

USEP = f"""
    SELECT 'USEP' AS "INFORMATION TYPE", {_DASHED}, usep AS "USEP ($/MWh)",
           coalesce(p.lcp, 0) AS "LCP ($/MWh)", demand_mw::DECIMAL(18, 3) AS "DEMAND (MW)",
           solar_mw::DECIMAL(18, 3) AS "SOLAR(MW)",
           coalesce(curtailed_mw, 0)::DECIMAL(18, 3) AS "TCL (MW)", rusep AS "RUSEP ($/MWh)",
           map AS "MAP ($/MWh)", if(map IS NULL, NULL, mapt) AS "MAPT ($/MWh)",
           if(tpc_active, 'Yes', 'No') AS "TPC Applied"
    FROM prices AS p
    LEFT JOIN (SELECT run_id, curtailed_mw FROM schedules WHERE trading_date = $1) USING (run_id)
    WHERE trading_date = $1 ORDER BY period
"""
MRP = f"""
    SELECT 'MRP' AS "INFORMATION TYPE", coalesce(reserve_group, reserve_class) AS "RESERVE GROUP",
           {_SPACED}, price AS "PRICE ($/MWh)"
    FROM reserve_prices WHERE trading_date = $1
    QUALIFY reserve_group IS NOT NULL OR count(reserve_group) OVER () = 0
    ORDER BY 2, period
"""
MFP = f"""
    SELECT 'MFP' AS "INFORMATION TYPE", {_SPACED}, regulation_price AS "PRICE ($/MWh)"
    FROM prices WHERE trading_date = $1 ORDER BY period
"""
WEP = f"""
    SELECT 'WEP' AS "INFORMATION TYPE", {_SPACED}, wep::DECIMAL(18, 2) AS "WEP ($/MWh)",
           usep::DECIMAL(18, 2) AS "USEP ($/MWh)", afp::DECIMAL(18, 2) AS "AFP ($/MWh)",
           heur::DECIMAL(18, 2) AS "HEUR ($/MWh)", hlcu::DECIMAL(18, 2) AS "HLCU ($/MWh)",
           meuc::DECIMAL(18, 2) AS "MEUC ($/MWh)",
           market_operator_fee::DECIMAL(18, 4) AS "EMC Price Cap Fees ($/MWh)",
           0::DECIMAL(18, 4) AS "EMC Price Adj Fees ($/MWh)",
           system_operator_fee::DECIMAL(18, 4) AS "PSO Fees ($/MWh)"
    FROM settlement_rates WHERE trading_date = $1 ORDER BY period
"""


def emc_csv(table: pl.DataFrame) -> str:
    """Every cell quoted, and `-` for no value."""
    cells = table.select(pl.all().cast(pl.String).fill_null("-"))
    return csv_text(cells, quote_style="always", line_terminator="\r\n")
