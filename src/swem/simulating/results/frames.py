"""The results of a simulation or an open market: data frames, explanations, plots and a report.

`MarketResults` queries them from the market's data directory, and is the base of both `Simulation`
and `Market`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import polars as pl

from openswem.faults import CannotProceed
from openswem.warehouse.sql import query
from swem.operating.dates import DayLike, as_day
from swem.reports import Report
from swem.reports.words import join_names
from swem.simulating.results.comparison import Comparison
from swem.simulating.results.report import report_of, timeline
from swem.simulating.results.summary import Summary, results_at_level
from swem.simulating.running.data_directory import read_marker
from swem.simulating.running.problems import Problem

if TYPE_CHECKING:
    import plotly.graph_objects as go

    from openswem.engine.explain.explanation import Explanation
    from openswem.warehouse.settlement.documents import Statement
    from swem.simulating.changes import ChangesSource
    from swem.studies.whatif.whatif_result import WhatIf

T = TypeVar("T")
STRATEGIC_CAVEAT = (
    "Strategic owners see their rivals' offers, which no real bidder could. These results are a"
    " screen for market power, not a forecast of real offers."
)
_IN_ORDER = "ORDER BY trading_date, period"
_BID_FOR = "SELECT DISTINCT sender FROM receipts WHERE event_id LIKE 'bidder-%' ORDER BY 1"
HAS_STRATEGIC = """
    SELECT count(*) > 0 FROM facts
    WHERE type = 'strategy_chosen' AND (body ->> 'strategy') = 'strategic'
"""


class cached_result(property, Generic[T]):
    """A property that is computed on first use, and again whenever the market has moved on."""

    def __init__(self, read: Callable[[Any], T]) -> None:
        @wraps(read)
        def cached(market: "MarketResults") -> T:
            version, key = market._version(), f"_cached_{read.__name__}"
            if key not in vars(market) or vars(market)[key][0] != version:
                vars(market)[key] = version, read(market)
            value: T = vars(market)[key][1]
            return value

        super().__init__(cached)
        self.__doc__ = read.__doc__

    if TYPE_CHECKING:

        def __get__(self, market: Any, owner: type | None = None, /) -> T: ...  # type: ignore[override]


class MarketResults:
    """The results in a market's data directory. Each data frame is read when it is first used."""

    name: str
    data: Path
    warnings: list[str]
    notes: list[str]
    caveat: str
    comparison: Comparison | None = None
    has_strategic_scenario: bool = False

    if TYPE_CHECKING:

        @property
        def problems(self) -> list[Problem]: ...

    @property
    def failed(self) -> bool:
        """Whether a run failed, a day has no settlement statement, or an event was rejected.

        A rejected offer does not count.
        """
        return any(each.is_failure for each in self.problems)

    @cached_result
    def prices(self) -> pl.DataFrame:
        """The `prices` view, with the USEP, the other system prices and demand in each period."""
        return self.summary.prices

    @cached_result
    def nodal_prices(self) -> pl.DataFrame:
        """The `price` at each `node` in each period, in $/MWh."""
        return self.sql(f"SELECT * EXCLUDE (run_id) FROM nodal_prices {_IN_ORDER}, node")

    @cached_result
    def dispatch(self) -> pl.DataFrame:
        """The scheduled `mw` of each `facility` and `service` in each period."""
        return self.sql(f"SELECT * EXCLUDE (run_id) FROM dispatch {_IN_ORDER}, facility, service")

    @cached_result
    def flows(self) -> pl.DataFrame:
        """The flow on each `line` in each period."""
        return self.sql(f"SELECT * EXCLUDE (run_id) FROM flows {_IN_ORDER}, line")

    @cached_result
    def money(self) -> pl.DataFrame:
        """The `amount` in dollars paid to each `account` by `charge`, over all settled days.

        A negative amount is paid by the account. The amounts sum to zero.
        """
        return self.sql(
            "SELECT account, charge, sum(amount)::DECIMAL(18, 2) AS amount FROM settlement_lines"
            " GROUP BY ALL ORDER BY ALL"
        )

    @cached_result
    def profits(self) -> pl.DataFrame:
        """The revenue, cost, profit and emissions by period of each facility that has cost data."""
        return self.sql(f"FROM profits {_IN_ORDER}, facility")

    @cached_result
    def facility_results(self) -> pl.DataFrame:
        """Each facility's total profit, starts, capacity factor, capture price and curtailment."""
        return results_at_level(self.summary.fleet.results, "facility")

    @cached_result
    def owner_results(self) -> pl.DataFrame:
        """The totals of `facility_results` for each owner."""
        return results_at_level(self.summary.fleet.results, "owner")

    @cached_result
    def technology_results(self) -> pl.DataFrame:
        """The totals of `facility_results` for each technology."""
        return results_at_level(self.summary.fleet.results, "technology")

    @cached_result
    def congestion_rent(self) -> pl.DataFrame:
        """The congestion and loss `rent` of each line in each period, in dollars."""
        return self.sql(f"FROM congestion_rent {_IN_ORDER}, line")

    @cached_result
    def commitment(self) -> pl.DataFrame:
        """The commitment plan: `is_on` and `planned_mw` for each planned facility and period."""
        return self.sql(f"FROM commitment {_IN_ORDER}, facility")

    @cached_result
    def market_power(self) -> pl.DataFrame:
        """Each owner's residual supply index by period, whether it is pivotal, and the HHI."""
        return self.sql(f"FROM market_power {_IN_ORDER}, participant")

    @cached_result
    def markups(self) -> pl.DataFrame:
        """Each period's USEP beside the competitive benchmark, which is found by clearing it
        again.
        """
        from swem.studies.market_power import market_power

        return market_power(self._own_data()).periods

    def sql(self, text: str, parameters: Sequence[object] = ()) -> pl.DataFrame:
        """Run a SQL query on the views of the market's warehouse.

        Parameters
        ----------
        text
            The query, in DuckDB's dialect.
        parameters
            The values of the query's `?` placeholders.

        Returns
        -------
        polars.DataFrame
            The rows and columns that the query selects.
        """
        return query(self._own_data(), text, parameters)

    def explain(
        self, date: DayLike, period: int, *, node: str | None = None, facilities: Sequence[str] = ()
    ) -> "Explanation":
        """Explain why a period's USEP, or a node's price, was what it was.

        Parameters
        ----------
        date
            The trading day, as a date or as text such as `2026-03-02`.
        period
            The number of the period, from 1 to 48.
        node
            A node whose price to explain, instead of the USEP.
        facilities
            The facilities whose schedules to explain as well.

        Returns
        -------
        Explanation
            The causes of the price. Print it to read them as sentences.
        """
        from swem.operating.explaining import explain_period

        day = as_day(date, "date")
        return explain_period(self._own_data(), day, period, node=node, facilities=facilities)

    def what_if(
        self,
        changes: "ChangesSource",
        date: DayLike | None = None,
        period: int | None = None,
        *,
        to_date: DayLike | None = None,
        to_period: int | None = None,
    ) -> "WhatIf":
        """Clear traded periods again with changes, as `swem.what_if` does. Nothing is stored.

        Parameters
        ----------
        changes
            A mapping such as `{"demand_change_mw": 100}`, a list of such mappings, or a file.
        date
            The first trading day. By default it is the latest day that was traded.
        period
            The first period. Without an end, only this period is cleared. By default the whole day
            is cleared.
        to_date
            The last trading day.
        to_period
            The last period.

        Returns
        -------
        WhatIf
            The results with and without the changes.
        """
        from swem.studies.whatif.study import what_if

        data = self._own_data()
        return what_if(
            changes, data=data, day=date, period=period, to_day=to_date, to_period=to_period
        )

    def statement(self, account: str, date: DayLike) -> "Statement":
        """Return an account's settlement statement for one trading day.

        Parameters
        ----------
        account
            The name of the settlement account.
        date
            The trading day, as a date or as text such as `2026-03-02`.

        Returns
        -------
        Statement
            The latest statement for that day.
        """
        from swem.operating.warehouse import statement

        return statement(account, as_day(date, "date"), self._own_data())

    def plot(self) -> "go.Figure":
        """Plot the prices and the dispatch over time. For scenarios, use `comparison.plot()`.

        Returns
        -------
        plotly.graph_objects.Figure
            An interactive figure.
        """
        return timeline(self.summary, self.caveat).figure()

    def report(self) -> Report:
        """Build the report of the results, as `swem simulate` writes it.

        Returns
        -------
        Report
            The summary, charts and tables, which can be saved as HTML or CSV.
        """
        return report_of(
            self.summary, self.lead(), self.comparison, self.name, self.problems, self.warnings
        )

    @cached_result
    def bid_for(self) -> list[str]:
        """The participants for which a user's own bidder has made offers."""
        return self.sql(_BID_FOR)["sender"].to_list()

    def lead(self) -> list[str]:
        """Return the caveats, problems and warnings to read before relying on any figure.

        Returns
        -------
        list of str
            The caveats, then the problems, and then the warnings.
        """
        warnings = [f"Warning: {each}" for each in self.warnings]
        is_screen = self.has_strategic_scenario or self.sql(HAS_STRATEGIC).item()
        caveats = [self.caveat] * bool(self.caveat) + [STRATEGIC_CAVEAT] * is_screen
        if self.bid_for:
            caveats.append(f"Users' own bidders made offers for {join_names(self.bid_for)}.")
        return [*caveats, *map(str, self.problems), *warnings]

    @cached_result
    def summary(self) -> Summary:
        """The data frames and sentences from which the report is built."""
        return Summary(self.sql)

    def __repr__(self) -> str:
        compared = self.comparison.sentences() if self.comparison else ()
        return "\n".join([*self.lead(), *self.summary.sentences(), *compared])

    def _version(self) -> int:
        """Return a number that changes whenever the results may have changed."""
        return 0

    def _own_data(self) -> Path:
        """Return the data directory, ready to be queried."""
        raise NotImplementedError


@dataclass(repr=False, eq=False)
class Simulation(MarketResults):
    """The results of a simulated market, as returned by `simulate`.

    Each result is a Polars data frame, which is read when it is first used. Printing the object
    gives a summary.

    Attributes
    ----------
    name
        The name of the market folder.
    data
        The path of the data directory, on which any `swem` command can be run.
    problems
        What went wrong, such as a shortage or a failed run. `Problem.kind` lists the kinds.
    warnings
        Warnings about the folder, as `check_market` gives them.
    notes
        What the readers skipped or assumed.
    caveat
        A statement to show with the results, such as that the data is synthetic. It may be empty.
    comparison
        The `Comparison` of the scenarios, sensitivities and Monte Carlo samples, or None if the
        folder has none.
    moved_to
        Where the directory's previous simulation was moved to, or None.
    fingerprint
        A hash of the inputs, which shows whether `data` still holds this simulation.
    has_strategic_scenario
        Whether the base case or any scenario has a strategic owner.

    Examples
    --------
    TEAK's 100 MW unit is the cheaper one, and the demands are 80, 150 and 250 MW.

    >>> market = swem.simulate("examples/markets/two-units")
    >>> market.dispatch.filter(facility="TEAK-1")["mw"].to_list()
    [80.0, 100.0, 100.0]
    >>> market.failed
    False
    """

    name: str
    data: Path
    problems: list[Problem]
    warnings: list[str]
    notes: list[str]
    caveat: str = ""
    comparison: Comparison | None = None
    moved_to: Path | None = None
    fingerprint: str = field(default="", repr=False)
    has_strategic_scenario: bool = field(default=False, repr=False)

    def _own_data(self) -> Path:
        marker = read_marker(self.data)
        if marker is None or marker.fingerprint != self.fingerprint:
            raise CannotProceed(f"{self.data} no longer holds this simulation: run it again")
        return self.data
