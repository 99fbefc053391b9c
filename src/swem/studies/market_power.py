"""Screens a market for market power: pivotal owners, concentration, and the mark-up over cost.

The structural measures come from the `market_power` view. The mark-up is measured against a
competitive benchmark, which clears each period again with energy offered at cost.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl
from msgspec.structs import replace

from openswem.engine.case import Block, Case, Generator, Intertie, total_mw
from openswem.faults import BadInput
from openswem.market.events.base import Dated
from openswem.market.events.fleet import CommitmentPlanned
from openswem.market.events.offers import Offer
from openswem.market.outputs import FactAccepted, Scheduled
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.prices import floor_to_tenth
from openswem.market.state.fleet_state import FleetState
from openswem.market.state.standing_data import StandingData
from openswem.streams.journal.journal_reader import read_journal
from swem.operating import DEFAULT_DATA, Progress
from swem.operating.data_directory import read_caveat
from swem.operating.dates import DayLike, as_day
from swem.operating.warehouse import sql
from swem.readers.tables.text import count_of
from swem.reports import Chart, Report, Table, period_start
from swem.reports.words import join_names
from swem.simulating.bidding.cost_bidder import PlannedOffers
from swem.simulating.costs import cost_curves
from swem.simulating.results.frames import HAS_STRATEGIC, STRATEGIC_CAVEAT
from swem.studies.rerunning.chaining import RerunChain
from swem.studies.rerunning.selecting import select_periods

RSI_SCREEN = 1.1  # a usual threshold, which leaves a margin for reserve and losses
_DAYS = "trading_date BETWEEN $1::DATE AND $2::DATE"
_OWNERS = f"""
    SELECT participant, round(avg(available_mw), 3) AS available_mw,
           round(avg(capacity_share), 4) AS capacity_share, min(rsi) AS min_rsi,
           round(avg(rsi), 4) AS mean_rsi, count(*) FILTER (is_pivotal) AS pivotal_periods,
           count(*) FILTER (rsi < {RSI_SCREEN} AND available_mw > 0) AS tight_periods
    FROM market_power WHERE {_DAYS} GROUP BY participant ORDER BY 2 DESC, participant
"""
_PERIODS = f"""
    SELECT trading_date, period, prices.demand_mw, usep::DOUBLE AS usep, max(hhi) AS hhi,
           min(rsi) AS min_rsi, count(*) FILTER (is_pivotal) AS pivotal_owners
    FROM prices LEFT JOIN market_power USING (trading_date, period)
    WHERE {_DAYS} GROUP BY ALL ORDER BY trading_date, period
"""
_WITHOUT_COSTS = f"""
    SELECT facility, bool_or(has_costs) FROM facility_days WHERE {_DAYS} GROUP BY ALL ORDER BY ALL
"""
_CHANGES_OFFERS = """
    SELECT count(*) > 0 FROM facts
    WHERE type = 'scenario_set' AND len(body -> '$.changes[*].offers') > 0
"""


@dataclass(frozen=True, repr=False)
class MarketPower:
    """The measures of market power that `market_power` returns.

    Attributes
    ----------
    owners
        One row for each `participant`, with its mean `available_mw` and `capacity_share`, and its
        residual supply index (`min_rsi`, `mean_rsi`). `pivotal_periods` and `tight_periods` count
        the periods in which that index was below 1 and below 1.1.
    periods
        One row for each period, with `demand_mw`, `hhi`, `min_rsi`, `pivotal_owners`, `usep`,
        `benchmark_usep`, and the `markup`, which is their difference in $/MWh. The last two are
        null if no facility has cost data.
    without_costs
        The facilities that have no declared costs, and so keep their offers in the benchmark.
    caveats
        The warnings to read before using any figure.

    Examples
    --------
    Two owners have 100 MW and 200 MW, so the HHI is 33.3² + 66.7².

    >>> _ = swem.simulate("examples/markets/two-units", data="two-units-data")
    >>> round(swem.market_power("two-units-data").hhi)
    5556
    """

    owners: pl.DataFrame
    periods: pl.DataFrame
    without_costs: list[str]
    caveats: list[str]

    @property
    def hhi(self) -> float:
        """The mean Herfindahl-Hirschman index of available capacity, from 0 to 10,000."""
        return float(self.periods.select(pl.col("hhi").mean().fill_null(0)).item())

    @property
    def markup(self) -> float | None:
        """The demand-weighted USEP divided by the benchmark's, minus one.

        It is None if no facility has cost data, or if the benchmark's price is not positive.
        """
        paid, benchmark = self._weighted_prices()
        return paid / benchmark - 1 if benchmark > 0 else None

    def sentences(self) -> Iterator[str]:
        """Describe the findings in words.

        Yields
        ------
        str
            A sentence on concentration, on each pivotal owner, or on the mark-up.
        """
        count = self.periods.height
        span = count_of(count, "period")
        yield f"Over {span}, the HHI of available capacity averaged {self.hhi:,.0f}."
        pivotal = self.owners.filter(pl.col("pivotal_periods") > 0)
        if not pivotal.height:
            yield "No owner was pivotal: the others could always have met demand without it."
        for name, periods, least in pivotal["participant", "pivotal_periods", "min_rsi"].rows():
            yield (
                f"{name} was pivotal in {count_of(periods, 'period')} ({periods / count:.0%}). Its"
                f" residual supply index fell to {least:.2f}."
            )
        if not self.periods["benchmark_usep"].count():
            yield "No facility has costs, so there is no benchmark to measure a mark-up against."
            return
        paid, benchmark = self._weighted_prices()
        share = "" if self.markup is None else f": a mark-up of {self.markup:z.1%}"
        yield (
            f"Weighted by demand, the USEP averaged ${paid:,.2f}/MWh, against ${benchmark:,.2f}"
            f" with energy offered at cost{share}."
        )
        if self.without_costs:
            names = join_names(self.without_costs)
            yield f"The benchmark keeps the offers of {names}, for which no costs are declared."

    def report(self) -> Report:
        """Build the study's report.

        Returns
        -------
        Report
            The caveats and findings, charts, and the tables `owners` and `periods`.
        """
        periods = self.periods.with_columns(start=period_start())
        prices = {"usep": "USEP"}
        if periods["benchmark_usep"].count():
            prices["benchmark_usep"] = "Competitive benchmark"
        charts = [
            Chart("Prices", periods, "start", prices, "$/MWh", kind="step"),
            Chart(
                "Residual supply index",
                periods,
                "start",
                {"min_rsi": "Lowest of any owner"},
                kind="step",
            ),
        ]
        tables = [Table("owners", "Owners", self.owners), Table("periods", "Periods", self.periods)]
        return Report("Market power", [*self.caveats, *self.sentences()], charts, tables)

    def __repr__(self) -> str:
        return "\n".join([*self.caveats, *self.sentences()])

    def _weighted_prices(self) -> tuple[float, float]:
        both = self.periods.drop_nulls(["benchmark_usep", "demand_mw"])
        total_mw = float(both["demand_mw"].sum()) or 1.0
        paid, benchmark = (
            float((both[e] * both["demand_mw"]).sum()) for e in ("usep", "benchmark_usep")
        )
        return paid / total_mw, benchmark / total_mw


def market_power(
    data: str | Path = DEFAULT_DATA,
    *,
    day: DayLike | None = None,
    to_day: DayLike | None = None,
    progress: Progress | None = None,
) -> MarketPower:
    """Measure the market power in a market that has traded, without changing the market.

    The competitive benchmark clears each real-time period again. Each generator or import that has
    cost data offers its energy at cost, following the commitment plan if there is one. Storage
    keeps its offers. The benchmark's ramping and price cap follow from its own results.

    Parameters
    ----------
    data
        The market's data directory.
    day
        The first trading day. By default, every day that was traded is covered.
    to_day
        The last trading day. The default is `day`.
    progress
        A function that is called with the number of periods cleared again and their total.

    Returns
    -------
    MarketPower
        The concentration, the pivotal owners and the mark-up.

    Raises
    ------
    BadInput
        If nothing was traded on those days, or the benchmark would span more than 366 days.

    Examples
    --------
    Demand is 80, 150 and 250 MW. It cannot be met without PINE (200 MW) in two periods, or without
    TEAK (100 MW) in one.

    >>> _ = swem.simulate("examples/markets/two-units", data="two-units-data")
    >>> swem.market_power("two-units-data").owners.select("participant", "pivotal_periods").rows()
    [('PINE', 2), ('TEAK', 1)]
    """
    first, last = as_day(day), as_day(to_day, "to_day")
    days = [first or date.min, last or first or date.max]
    periods = sql(_PERIODS, data, days)
    if not periods.height:
        raise BadInput(f"{data}: the market has no prices{' on those days' * bool(first or last)}")
    has_costs = dict(sql(_WITHOUT_COSTS, data, days).rows())
    span = periods["trading_date"][0], periods["trading_date"][-1]
    rows = list(_benchmark(Path(data), *span, progress)) if any(has_costs.values()) else []
    schema = {**periods.select("trading_date", "period").schema, "benchmark_usep": pl.Float64()}
    periods = periods.join(
        pl.DataFrame(rows, schema, orient="row"),
        on=["trading_date", "period"],
        how="left",
        maintain_order="left",
    ).with_columns(markup=(pl.col("usep") - pl.col("benchmark_usep")).round(2))
    caveats = [read_caveat(data), STRATEGIC_CAVEAT * sql(HAS_STRATEGIC, data).item()]
    if rows and sql(_CHANGES_OFFERS, data).item():
        caveats.append(
            "This scenario changes offers. The benchmark uses the registered costs and capacities,"
            " so those changes count as mark-up."
        )
    return MarketPower(
        sql(_OWNERS, data, days),
        periods,
        [name for name, has in has_costs.items() if not has],
        list(filter(None, caveats)),
    )


def _benchmark(
    data: Path, first: date, last: date, progress: Progress | None
) -> Iterator[tuple[date, int, float]]:
    chain, offers = RerunChain(), _offers_at_cost(data)
    for each in select_periods(None, data, first, None, last, None).with_progress(progress):
        day, number = each.when
        assert day
        at_cost = next(found for period, found in offers if period == Period(day, number))
        yield day, number, chain.clear(each, _with_blocks(chain.changed_case(each), at_cost)).usep


def _offers_at_cost(data: Path) -> Iterator[tuple[Period, dict[str, tuple[Offer, float | None]]]]:
    """Yield each real-time period, with each facility's offer at cost and its available MW."""
    standing, fleet = StandingData(), FleetState()
    with read_journal(data) as journal:
        for output in journal.outputs(types=(FactAccepted, Scheduled)):
            match output.body:
                case FactAccepted(fact=Dated() as dated):
                    standing.record(dated)
                case FactAccepted(fact=CommitmentPlanned() as plan):
                    fleet.forget_before(plan.first - 2 * PERIODS_PER_DAY)
                    fleet.record_plan(plan)
                case Scheduled(period=period, available_mw=mw) if (
                    output.body.run.kind == "real_time"
                ):
                    planned = standing.for_day(_planned_offers, period.trading_date)
                    covering = fleet.plan_for(period.index)
                    yield (
                        period,
                        {
                            name: (each.offer_for(covering, period.index), mw.get(name))
                            for name, each in planned.items()
                            if mw.get(name, 0.0) is not None  # None means that it is on outage
                        },
                    )


def _planned_offers(standing: StandingData, day: date) -> dict[str, PlannedOffers]:
    """Return each facility's offers at cost, except storage, whose cost is an opportunity cost."""
    must_run_price = standing.parameters(day).commitment.must_run_price
    return {
        name: PlannedOffers(dataclasses.replace(curve, markup=0.0), must_run_price)
        for name, curve in cost_curves(standing, day).items()
        if not curve.is_storage
    }


def _with_blocks(case: Case, at_cost: dict[str, tuple[Offer, float | None]]) -> Case:
    def blocks(name: str) -> tuple[Block, ...]:
        offer, available_mw = at_cost[name]
        left_mw = offer.total_mw if available_mw is None else floor_to_tenth(available_mw)
        found = []
        for pair in offer.pairs:
            if (mw := min(pair.mw, left_mw)) > 0:
                found.append(Block(price=float(pair.price), mw=float(mw)))
                left_mw -= mw
        return tuple(found)

    def generator(unit: Generator) -> Generator:
        if unit.id not in at_cost or unit.energy == (energy := blocks(unit.id)):
            return unit
        capacity_mw = unit.capacity_mw and max(unit.capacity_mw, total_mw(energy))
        return replace(unit, energy=energy, capacity_mw=capacity_mw or None)

    def intertie(tie: Intertie) -> Intertie:
        return replace(tie, import_offer=blocks(tie.id)) if tie.id in at_cost else tie

    return replace(
        case,
        generators=tuple(map(generator, case.generators)),
        interties=tuple(map(intertie, case.interties)),
    )
