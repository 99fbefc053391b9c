"""The result of a what-if: its frames, and the report that presents them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from openswem.engine.explain.words import dollars
from openswem.engine.parameters import PERIOD_HOURS
from swem.readers.tables.text import count_of
from swem.reports import Chart, Report, Table
from swem.studies.rerunning.comparing import PERIOD_COLUMNS, chart_by_period, summarise_increases

MAX_BARS, MAX_BATTERIES = 20, 4
SIDES = {"base": "As it was", "whatif": "What if"}
CHANGE = (pl.col("whatif") - pl.col("base")).alias("change")


@dataclass(frozen=True)
class WhatIf:
    """The result of a what-if. Each frame below has `base`, `whatif` and `change`.

    Attributes
    ----------
    prices
        By `trading_date`, `period` and `measure`: the prices in $/MWh, the requirements and
        shortfalls in MW, and the production cost in dollars.
    facility_prices
        By period and `facility`, each market energy price that changed, in $/MWh.
    dispatch
        By period, `facility` and `product`, each schedule that changed, in MW.
    money
        By `account` and `charge`, in dollars. A positive amount is paid to the account. Penalties
        are left out.
    notes
        What the reader should know, such as each part of a change that had no effect.
    state_of_charge
        By period and `facility`, the share of its capacity that storage holds at the period's end.
    inputs
        The periods and the changes that were studied, in words.
    caveat
        The market's own warning for all of its reports, if it has one.

    Examples
    --------
    In the second period, PINE-1 makes 50 MW at $50/MWh. It then serves 10 MW more.

    >>> done = swem.simulate("examples/markets/two-units", "small")
    >>> answer = swem.what_if({"demand_change_mw": 10}, data="small", period=2)
    >>> answer.facilities.rows()
    [('PINE-1', 'energy', 5.0)]
    """

    prices: pl.DataFrame
    facility_prices: pl.DataFrame
    dispatch: pl.DataFrame
    money: pl.DataFrame
    notes: tuple[str, ...] = ()
    state_of_charge: pl.DataFrame = field(default_factory=pl.DataFrame)
    inputs: tuple[str, ...] = ()
    caveat: str = ""

    @property
    def accounts(self) -> pl.DataFrame:
        """The money by `account`, in dollars, with the largest gain first."""
        totals = self.money.group_by("account").agg(pl.col("base", "whatif", "change").sum())
        return totals.sort("change", "account", descending=[True, False])

    @property
    def facilities(self) -> pl.DataFrame:
        """The `change_mwh` over all periods, by `facility` and `product`, largest first."""
        change_mwh = (pl.col("change").sum() * PERIOD_HOURS).alias("change_mwh")
        totals = self.dispatch.group_by("facility", "product").agg(change_mwh)
        return totals.sort(-pl.col("change_mwh").abs(), "facility", "product")

    def report(self) -> Report:
        """Return a report of the findings, with charts and every table.

        Returns
        -------
        Report
            It can be printed, or written as an HTML page or as CSV files.
        """
        energy = self.facilities.filter(product="energy").head(MAX_BARS)
        useps = self.prices.filter(measure="usep")
        charts = [
            chart_by_period("USEP", useps, SIDES, "$/MWh"),
            Chart("Energy", energy, "facility", {"change_mwh": "Change"}, "MWh", kind="bar"),
            Chart("Money", self.accounts, "account", {"change": "Change"}, "$", kind="bar"),
        ]
        if self.state_of_charge.height:
            by_facility = self.state_of_charge.partition_by("facility", as_dict=True)
            charts += [
                chart_by_period(f"State of charge: {name}", states, SIDES, "Share of capacity")
                for (name,), states in list(by_facility.items())[:MAX_BATTERIES]
            ]
        return Report(
            "What if",
            [*filter(None, [self.caveat]), *self._findings(), *self.notes, *self.inputs],
            [chart for chart in charts if chart.frame.height],
            [
                Table(
                    "averages",
                    "Averages",
                    summarise_increases(self.prices, "base", "whatif", "measure"),
                ),
                Table("facilities", "Change in schedules", self.facilities),
                Table("accounts", "Money by account", self.accounts),
                Table("money", "Money by account and charge", self.money),
                Table("prices", "Prices and totals by period", self.prices),
                Table("facility_prices", "Facilities' prices that changed", self.facility_prices),
                Table("dispatch", "Schedules that changed, in MW", self.dispatch),
                Table("state_of_charge", "States of charge", self.state_of_charge, decimals=4),
            ],
        )

    def _findings(self) -> Iterator[str]:
        useps = self.prices.filter(measure="usep")
        base, whatif = useps.select(pl.mean("base", "whatif")).row(0)
        yield (
            f"Over {count_of(useps.height, 'period')}, the USEP averages {dollars(whatif)}/MWh"
            f" against {dollars(base)}."
        )
        cost = float(self.prices.filter(measure="production_cost")["change"].sum())
        moved = self.dispatch.select(*PERIOD_COLUMNS).unique().height
        yield f"Schedules change in {count_of(moved, 'period')}."
        yield f"Production cost changes by {dollars(cost)}."
        shed = self.prices.filter(measure="energy_shortfall_mw")["change"].sum()
        if shed:
            yield f"Load shed changes by {float(shed) * PERIOD_HOURS:,.2f} MWh."
