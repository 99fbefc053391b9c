"""What a simulation returns: frames, explanations, plots and a report, from its data directory."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from openswem.faults import CannotProceed
from openswem.warehouse.sql import query
from swem.operating.dates import DayLike, as_day
from swem.reports import Report
from swem.simulating.results.comparison import Comparison
from swem.simulating.results.fleet import at_level
from swem.simulating.results.report import report_of, timeline
from swem.simulating.results.summary import Summary
from swem.simulating.running.directory import read_marker
from swem.simulating.running.problems import Problem

if TYPE_CHECKING:
    import plotly.graph_objects as go

    from openswem.engine.explain import Explanation
    from openswem.warehouse.settlement.documents import Statement

_IN_ORDER = "ORDER BY trading_date, period"


@dataclass(repr=False, eq=False)
class Simulation:
    """Each frame is Polars, and is read when first used. `data` is an ordinary data directory."""

    name: str
    data: Path
    problems: list[Problem]  # shortages, rejections, failed runs and blocked days
    warnings: list[str]  # what `check` doubted
    notes: list[str]  # what the readers passed over or assumed
    caveat: str = ""
    comparison: Comparison | None = None  # if the folder has scenarios or draws
    moved_to: Path | None = None  # where the directory's last simulation now is
    fingerprint: str = field(default="", repr=False)

    @property
    def failed(self) -> bool:
        """A run failed, a day has no statement, or the market rejected one of the events."""
        return any(each.is_failure for each in self.problems)

    @cached_property
    def prices(self) -> pl.DataFrame:
        """The USEP and the rest of the `prices` view, a row a period."""
        return self.summary.prices

    @cached_property
    def nodal_prices(self) -> pl.DataFrame:
        return self.sql(f"SELECT * EXCLUDE (run_id) FROM nodal_prices {_IN_ORDER}, node")

    @cached_property
    def dispatch(self) -> pl.DataFrame:
        """MW of each service, by period and facility."""
        return self.sql(f"SELECT * EXCLUDE (run_id) FROM dispatch {_IN_ORDER}, facility, service")

    @cached_property
    def flows(self) -> pl.DataFrame:
        return self.sql(f"SELECT * EXCLUDE (run_id) FROM flows {_IN_ORDER}, line")

    @cached_property
    def money(self) -> pl.DataFrame:
        """Dollars paid to each account over the whole run, by charge. They sum to zero."""
        return self.sql(
            "SELECT account, charge, sum(amount)::DECIMAL(18, 2) AS amount FROM settlement_lines"
            " GROUP BY ALL ORDER BY ALL"
        )

    @cached_property
    def profits(self) -> pl.DataFrame:
        """Revenue, cost, profit and emissions in each period, for each facility that has costs."""
        return self.sql(f"FROM profits {_IN_ORDER}, facility")

    @cached_property
    def facility_results(self) -> pl.DataFrame:
        """Each facility's totals, with its starts, capacity factor, capture price and curtailment."""
        return at_level(self.summary.fleet.results, "facility")

    @cached_property
    def owner_results(self) -> pl.DataFrame:
        """The same totals for each owner."""
        return at_level(self.summary.fleet.results, "owner")

    @cached_property
    def technology_results(self) -> pl.DataFrame:
        """The same totals for each technology."""
        return at_level(self.summary.fleet.results, "technology")

    @cached_property
    def congestion_rent(self) -> pl.DataFrame:
        """The dollars that each line earns in each period, from the difference in nodal prices."""
        return self.sql(f"FROM congestion_rent {_IN_ORDER}, line")

    @cached_property
    def commitment(self) -> pl.DataFrame:
        """Whether each planned facility was to be on in each period, and its planned MW."""
        return self.sql(f"FROM commitment {_IN_ORDER}, facility")

    def sql(self, text: str, parameters: Sequence[object] = ()) -> pl.DataFrame:
        """Queries any view of the warehouse."""
        return query(self._own_data(), text, parameters)

    def explain(
        self, date: DayLike, period: int, *, node: str | None = None, facilities: Sequence[str] = ()
    ) -> "Explanation":
        """Why the period's USEP, or a node's price, was what it was. Print it."""
        from swem.operating.explaining import explain_period

        day = as_day(date, "date")
        return explain_period(self._own_data(), day, period, node=node, facilities=facilities)

    def statement(self, account: str, date: DayLike) -> "Statement":
        from swem.operating.warehouse import statement

        return statement(account, as_day(date, "date"), self._own_data())

    def plot(self) -> "go.Figure":
        """Prices and dispatch over time, as a Plotly figure. `comparison.plot()` has scenarios."""
        return timeline(self.summary, self.caveat).figure()

    def report(self) -> Report:
        return report_of(self.summary, self.lead(), self.comparison, self.name)

    def lead(self) -> list[str]:
        """What must be read before any figure."""
        doubts = [f"Warning: {each}" for each in self.warnings]
        return [self.caveat] * bool(self.caveat) + [*map(str, self.problems), *doubts]

    @cached_property
    def summary(self) -> Summary:
        """The frames and sentences that the report is made of."""
        return Summary(self.sql)

    def __repr__(self) -> str:
        compared = self.comparison.sentences() if self.comparison else ()
        return "\n".join([*self.lead(), *self.summary.sentences(), *compared])

    def _own_data(self) -> Path:
        marker = read_marker(self.data)
        if marker is None or marker.fingerprint != self.fingerprint:
            raise CannotProceed(f"{self.data} no longer holds this simulation: run it again")
        return self.data
