"""The study's tables, and its report."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from openswem.engine.explain.words import dollars
from swem.readers.tables.text import counted
from swem.reports import Chart, Report, Table
from swem.studies.contingency.methods import (
    BASE,
    MULTI_UNIT,
    MULTI_UNIT_PRIMARY,
    NEITHER,
    RAISED_FACTOR,
)
from swem.studies.rerunning.frames import WHEN, by_period

NAMES = {
    BASE: "Base",
    MULTI_UNIT: "Multi-unit method",
    RAISED_FACTOR: "Raised adjustment factor",
    MULTI_UNIT_PRIMARY: "Multi-unit method, primary reserve only",
    NEITHER: "No group cover and no raised factor",
}


@dataclass(frozen=True)
class ContingencyStudy:
    summary: pl.DataFrame  # each method against the base: the paper's tables 4, 6 and A8.1
    prices: pl.DataFrame  # the same for prices, requirements and schedules: tables 7.1 to 7.6
    periods: pl.DataFrame  # by period and method
    inputs: tuple[str, ...] = ()
    caveat: str = ""

    def report(self) -> Report:
        named = self.summary.with_columns(pl.col("method").replace(NAMES))
        money = {"cost_increase": "Increase in production cost", "benefit": "Benefit"}
        return Report(
            "Multi-unit contingency study",
            [*filter(None, [self.caveat]), *self._findings(), *self.inputs],
            [
                Chart("Costs and benefits", named, "method", money, "$", kind="bar"),
                self._chart("USEP", "usep", "$/MWh"),
                self._chart("Expected energy not served", "eens_mwh", "MWh"),
            ],
            [
                Table("summary", "Costs and benefits, against the base", self.summary, decimals=4),
                Table("prices", "Prices and schedules, against the base", self.prices),
                Table("periods", "Periods", self.periods, decimals=4),
            ],
        )

    def _findings(self) -> Iterator[str]:
        base = self.periods.filter(method=BASE)
        yield (
            f"Over {counted(base.height, 'period')}, the base case leaves an expected"
            f" {base['eens_mwh'].sum():,.4f} MWh not served."
        )
        for row in self.summary.iter_rows(named=True):
            yield (
                f"{NAMES[row['method']]}: production costs {dollars(row['cost_increase'])}"
                f" more, and {row['eens_reduction_mwh']:z,.4f} MWh is saved, which is worth"
                f" {dollars(row['benefit'])}. The net benefit is {dollars(row['net_benefit'])}."
            )
            if short := row["periods_short_of_reserve"]:
                yield (
                    f"That leaves reserve short in {counted(short, 'period')}. The paper's method"
                    " takes the risk as covered all the same, and so overstates the benefit."
                )
        yield "Offers are the same under every method; real ones would respond."

    def _chart(self, title: str, column: str, unit: str) -> Chart:
        wide = self.periods.pivot("method", index=list(WHEN), values=column)
        return by_period(title, wide, NAMES, unit)
