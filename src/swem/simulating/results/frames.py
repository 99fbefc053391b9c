"""What a simulation and an open market have in common: frames, explanations and reports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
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

    from openswem.engine.explain.explainer import Explanation
    from openswem.warehouse.settlement.documents import Statement
    from swem.simulating.changes import ChangesSource
    from swem.studies.whatif.study import WhatIf

T = TypeVar("T")
STRATEGIC_CAVEAT = (
    "Strategic owners see their rivals' offers, as no real bidder could. These results are a screen"
    " for market power, and not a forecast of real offers."
)
_IN_ORDER = "ORDER BY trading_date, period"
_BID_FOR = "SELECT DISTINCT sender FROM receipts WHERE event_id LIKE 'bidder-%' ORDER BY 1"
HAS_STRATEGIC = """
    SELECT count(*) > 0 FROM facts
    WHERE type = 'strategy_chosen' AND (body ->> 'strategy') = 'strategic'
"""


class cached_result(property, Generic[T]):
    """A property that is worked out when first used, and again once the market has moved on."""

    def __init__(self, read: Callable[[Any], T]) -> None:
        def kept(market: "MarketResults") -> T:
            version, key = market._version(), f"_kept_{read.__name__}"
            if key not in vars(market) or vars(market)[key][0] != version:
                vars(market)[key] = version, read(market)
            value: T = vars(market)[key][1]
            return value

        super().__init__(kept)
        self.__doc__ = read.__doc__

    if TYPE_CHECKING:

        def __get__(self, market: Any, owner: type | None = None, /) -> T: ...  # type: ignore[override]


class MarketResults:
    """Each frame is Polars, and is read when first used. `data` is an ordinary data directory."""

    name: str
    data: Path
    warnings: list[str]  # what `check` doubted
    notes: list[str]  # what the readers passed over or assumed
    caveat: str
    comparison: Comparison | None = None  # if a simulated folder has scenarios or draws
    has_strategic_scenario: bool = False

    if TYPE_CHECKING:

        @property
        def problems(self) -> list[Problem]: ...

    @property
    def failed(self) -> bool:
        """A run failed, a day has no statement, or the market rejected one of the events."""
        return any(each.is_failure for each in self.problems)

    @cached_result
    def prices(self) -> pl.DataFrame:
        """The USEP and the rest of the `prices` view, a row a period."""
        return self.summary.prices

    @cached_result
    def nodal_prices(self) -> pl.DataFrame:
        return self.sql(f"SELECT * EXCLUDE (run_id) FROM nodal_prices {_IN_ORDER}, node")

    @cached_result
    def dispatch(self) -> pl.DataFrame:
        """MW of each service, by period and facility."""
        return self.sql(f"SELECT * EXCLUDE (run_id) FROM dispatch {_IN_ORDER}, facility, service")

    @cached_result
    def flows(self) -> pl.DataFrame:
        return self.sql(f"SELECT * EXCLUDE (run_id) FROM flows {_IN_ORDER}, line")

    @cached_result
    def money(self) -> pl.DataFrame:
        """Dollars paid to each account over the whole run, by charge. They sum to zero."""
        return self.sql(
            "SELECT account, charge, sum(amount)::DECIMAL(18, 2) AS amount FROM settlement_lines"
            " GROUP BY ALL ORDER BY ALL"
        )

    @cached_result
    def profits(self) -> pl.DataFrame:
        """Revenue, cost, profit and emissions in each period, for each facility that has costs."""
        return self.sql(f"FROM profits {_IN_ORDER}, facility")

    @cached_result
    def facility_results(self) -> pl.DataFrame:
        """Each facility's totals: starts, capacity factor, capture price, curtailment and more."""
        return results_at_level(self.summary.fleet.results, "facility")

    @cached_result
    def owner_results(self) -> pl.DataFrame:
        """The same totals for each owner."""
        return results_at_level(self.summary.fleet.results, "owner")

    @cached_result
    def technology_results(self) -> pl.DataFrame:
        """The same totals for each technology."""
        return results_at_level(self.summary.fleet.results, "technology")

    @cached_result
    def congestion_rent(self) -> pl.DataFrame:
        """The dollars that each line earns in each period, from the difference in nodal prices."""
        return self.sql(f"FROM congestion_rent {_IN_ORDER}, line")

    @cached_result
    def commitment(self) -> pl.DataFrame:
        """Whether each planned facility was to be on in each period, and its planned MW."""
        return self.sql(f"FROM commitment {_IN_ORDER}, facility")

    @cached_result
    def market_power(self) -> pl.DataFrame:
        """Each owner's residual supply index in each period, whether it is pivotal, and the HHI."""
        return self.sql(f"FROM market_power {_IN_ORDER}, participant")

    @cached_result
    def markups(self) -> pl.DataFrame:
        """Each period's USEP beside the competitive benchmark, for which it is cleared again."""
        from swem.studies.market_power import market_power

        return market_power(self._own_data()).periods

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

    def what_if(
        self,
        changes: "ChangesSource",
        date: DayLike | None = None,
        period: int | None = None,
        *,
        to_date: DayLike | None = None,
        to_period: int | None = None,
    ) -> "WhatIf":
        """Clears traded periods again with changes, as `swem.what_if` does. Nothing is stored.

        Args:
            changes: A mapping such as `{"demand_change_mw": 100}`, a list of them, or a file.
            date: The first day. By default it is the latest that was traded.
            period: The first period. With no end, it is the only one; with none, the day is whole.
            to_date: The last day.
            to_period: The last period.
        """
        from swem.studies.whatif.study import what_if

        data = self._own_data()
        return what_if(
            changes, data=data, day=date, period=period, to_day=to_date, to_period=to_period
        )

    def statement(self, account: str, date: DayLike) -> "Statement":
        from swem.operating.warehouse import statement

        return statement(account, as_day(date, "date"), self._own_data())

    def plot(self) -> "go.Figure":
        """Prices and dispatch over time, as a Plotly figure. `comparison.plot()` has scenarios."""
        return timeline(self.summary, self.caveat).figure()

    def report(self) -> Report:
        return report_of(self.summary, self.lead(), self.comparison, self.name)

    @cached_result
    def bid_for(self) -> list[str]:
        """The participants for which a user's own bidder has made offers."""
        return self.sql(_BID_FOR)["sender"].to_list()

    def lead(self) -> list[str]:
        """What must be read before any figure."""
        doubts = [f"Warning: {each}" for each in self.warnings]
        is_screen = self.has_strategic_scenario or self.sql(HAS_STRATEGIC).item()
        caveats = [self.caveat] * bool(self.caveat) + [STRATEGIC_CAVEAT] * is_screen
        if self.bid_for:
            caveats.append(f"Users' own bidders made offers for {join_names(self.bid_for)}.")
        return [*caveats, *map(str, self.problems), *doubts]

    @cached_result
    def summary(self) -> Summary:
        """The frames and sentences that the report is made of."""
        return Summary(self.sql)

    def __repr__(self) -> str:
        compared = self.comparison.sentences() if self.comparison else ()
        return "\n".join([*self.lead(), *self.summary.sentences(), *compared])

    def _version(self) -> int:
        """A number that changes whenever the frames may have."""
        return 0

    def _own_data(self) -> Path:
        """The data directory, ready to be queried."""
        raise NotImplementedError


# MERGED: What a simulation returns: frames, explanations, plots and a report, from its data
# directory.


@dataclass(repr=False, eq=False)
class Simulation(MarketResults):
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
    has_strategic_scenario: bool = field(default=False, repr=False)

    def _own_data(self) -> Path:
        marker = read_marker(self.data)
        if marker is None or marker.fingerprint != self.fingerprint:
            raise CannotProceed(f"{self.data} no longer holds this simulation: run it again")
        return self.data
