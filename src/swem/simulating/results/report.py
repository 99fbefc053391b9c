"""A simulation's charts and tables."""

import polars as pl

from openswem.market.periods import PERIOD_LENGTH
from swem.reports import Chart, Panels, Report, Table
from swem.simulating.results.comparison import Comparison
from swem.simulating.results.summary import Summary


def timeline(summary: Summary, title: str = "") -> Panels:
    prices = summary.periods
    series = {"usep": "USEP"}
    if prices["tpc_active"].any():
        series["rusep"] = "RUSEP, before the cap"
    output, names = summary.output
    output = output.join(prices.select("start", "demand_mw"), on="start", how="left").sort("start")
    charts = [
        Chart(
            "USEP",
            prices,
            "start",
            series,
            "$/MWh",
            kind="step",
            shade="tpc_active",
            dashed=["rusep"],
            band=("low", "high") if (prices["high"] > prices["low"]).any() else None,
            band_label="Nodal prices",
        ),
        Chart(
            "Dispatch",
            output,
            "start",
            names | {"demand_mw": "Demand"},
            "MW",
            kind="area",
            kinds={"demand_mw": "step"},
            colours={"demand_mw": "#444444"},
        ),
    ]
    if prices["percent"].count():
        at_end = prices.with_columns(pl.col("start") + PERIOD_LENGTH)
        charts.append(Chart("State of charge", at_end, "start", {"percent": "All storage"}, "%"))
    return Panels(title or "Prices and dispatch", charts)


def report_of(
    summary: Summary, lead: list[str], comparison: Comparison | None, name: str
) -> Report:
    accounts = summary.accounts
    daily = summary.prices.group_by("trading_date", maintain_order=True).agg(
        mean_usep=pl.col("usep").cast(pl.Float64).mean(),
        min_usep=pl.col("usep").min(),
        max_usep=pl.col("usep").max(),
        peak_demand_mw=pl.col("demand_mw").max(),
    )
    charts: list[Chart | Panels] = []
    if summary.prices.height:
        usep = {"usep": "USEP"}
        duration = Chart("Price duration", summary.prices, "period", usep, "$/MWh", kind="duration")
        charts += [timeline(summary), duration]
    if accounts.height:
        traders = accounts.filter(~pl.col("account").str.starts_with("@"))
        charts.append(
            Chart("Paid to each account", traders, "account", {"net": "Net"}, "$", kind="bar")
        )
    tables = [
        Table("accounts", "Dollars paid to each account; other has uplifts and fees", accounts),
        Table("facilities", "Facilities", summary.facilities),
        *summary.fleet.tables(),
    ]
    if summary.congestion.height:
        tables.append(Table("congestion", "Lines that were full", summary.congestion))
    tables.append(Table("days", "Days", daily))
    words = [*lead, *summary.sentences()]
    if comparison:
        words += comparison.sentences()
        charts += comparison.charts()
        tables = [*comparison.tables(), *tables]
    return Report(f"Simulation of {name}", words, charts, tables, family="simulate")
