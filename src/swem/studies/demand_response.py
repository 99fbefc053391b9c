"""Studies what load bids save consumers, and what their providers are paid.

Each period is cleared with its load bids and without them. The study follows equations 24 to 29 of
the demand response paper, and Appendix 6L.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import polars as pl
from msgspec.structs import replace

from openswem.engine.case import Case, total_mw
from openswem.engine.explain.words import dollars
from openswem.engine.parameters import PERIOD_HOURS
from openswem.engine.result import Result
from openswem.market.prices import to_cents
from swem.operating import DEFAULT_DATA, Progress
from swem.operating.dates import DayLike
from swem.readers.tables.text import count_of
from swem.reports import Chart, Report, Table
from swem.simulating.changes import ChangesSource, read_changes
from swem.studies.rerunning.chaining import RerunChain
from swem.studies.rerunning.comparing import (
    MONEY,
    Row,
    chart_by_period,
    pair_values,
    period_frame,
    production_cost,
    result_measures,
    summarise_increases,
)
from swem.studies.rerunning.selecting import Cases, select_periods
from swem.studies.rerunning.study_periods import StudyPeriod

_PERIOD_COLUMNS = {
    "usep_without": pl.Float64,
    "usep_with": pl.Float64,
    "cusep": pl.Float64,
    "lcp": pl.Float64,
    "curtailed_mw": pl.Float64,
    "curtailed_mwh": pl.Float64,
    "uncontracted_mwh": pl.Float64,
    "consumer_surplus": MONEY,
    "price_saving": MONEY,
    "payments": MONEY,
    "cost_saving": MONEY,
    "reserve_shortfall_relieved_mw": pl.Float64,
    "penalty_saving": MONEY,
}


@dataclass(frozen=True)
class DemandResponseStudy:
    """The effects of load bids, as `demand_response_study` returns them. Money is in dollars.

    Attributes
    ----------
    periods
        One row for each period, with `usep_without` and `usep_with` the bids, the `cusep`, the
        `lcp`, the curtailment, the `consumer_surplus`, the `payments` and the savings.
    providers
        For each load `facility`, its `periods_curtailed`, `curtailed_mwh` and `payment` in total.
    payments
        For each period and `facility`, its `bid_mw`, `curtailed_mw`, `curtailed_mwh`, `lcp` and
        `payment`.
    prices
        The average prices and quantities without the bids and with them.
    inputs
        Sentences that state the periods and changes that were used.
    caveat
        The market's own caveat, or an empty string.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", data="two-units-data")
    >>> bid = {"new_loads": [{"id": "MILL", "bid": [{"price": 40, "mw": 60}]}]}
    >>> study = swem.demand_response_study(bid, data="two-units-data", period=2)
    >>> study.providers.select("facility", "periods_curtailed").rows()
    [('MILL', 1)]
    """

    periods: pl.DataFrame
    providers: pl.DataFrame
    payments: pl.DataFrame
    prices: pl.DataFrame
    inputs: tuple[str, ...] = ()
    caveat: str = ""

    def report(self) -> Report:
        """Build the study's report.

        Returns
        -------
        Report
            The findings, charts, and the tables `providers`, `prices`, `periods` and `payments`.
        """
        useps = {"usep_without": "Without bids", "usep_with": "With bids"}
        money = {"consumer_surplus": "Consumer surplus", "payments": "Paid to providers"}
        return Report(
            "Demand response study",
            [*filter(None, [self.caveat]), *self._findings(), *self.inputs],
            [
                chart_by_period("USEP", self.periods, useps, "$/MWh"),
                chart_by_period("Surplus and payments", self.periods, money, "$"),
                Chart(
                    "Providers", self.providers, "facility", {"payment": "Paid"}, "$", kind="bar"
                ),
            ],
            [
                Table("providers", "Providers", self.providers),
                Table("prices", "Prices, without the bids and with them", self.prices),
                Table("periods", "Periods", self.periods),
                Table("payments", "Payments", self.payments),
            ],
        )

    def _findings(self) -> Iterator[str]:
        periods = self.periods
        if self.providers.is_empty():
            yield "No load bid in these periods. Add bids with a changes file's `new_loads`."
            return
        total = periods.select(pl.exclude("trading_date").sum()).row(0, named=True)
        curtailed = periods.filter(pl.col("curtailed_mw") > 0).height
        yield (
            f"Bids were curtailed in {curtailed:,} of {count_of(periods.height, 'period')}, by"
            f" {total['curtailed_mwh']:,.2f} MWh in all."
        )
        yield (
            f"The consumer surplus (equation 27) is {dollars(total['consumer_surplus'])},"
            f" and providers are paid {dollars(total['payments'])}."
        )
        yield (
            f"Against a market with no bids, and with any price cap, load outside regulated"
            f" contracts saves {dollars(total['price_saving'])} before those payments."
        )
        yield (
            f"The cost of production falls by {dollars(total['cost_saving'])}, counting curtailed"
            " load at its bid, load shed at VoLL, and any other shortfall at its penalty."
        )
        if relieved_mw := total["reserve_shortfall_relieved_mw"]:
            yield (
                f"Curtailment relieves {PERIOD_HOURS * relieved_mw:,.2f} MWh of reserve shortfall."
                f" Penalties account for {dollars(total['penalty_saving'])} of that fall."
            )


def demand_response_study(
    changes: ChangesSource = (),
    *,
    cases: Cases | None = None,
    data: str | Path = DEFAULT_DATA,
    day: DayLike | None = None,
    period: int | None = None,
    to_day: DayLike | None = None,
    to_period: int | None = None,
    progress: Progress | None = None,
) -> DemandResponseStudy:
    """Clear each period with its load bids and without them, and compare the results.

    Parameters
    ----------
    changes
        What-if changes to apply first, in any form that `what_if` accepts. Use `new_loads` to add
        bids.
    cases
        Cases or case files to study, in order, in place of the market in `data`.
    data
        The market's data directory.
    day
        The first trading day. The default is the latest day that was traded.
    period
        The first period, or the only one.
    to_day
        The last trading day.
    to_period
        The last period.
    progress
        A function that is called with the number of periods done and their total.

    Returns
    -------
    DemandResponseStudy
        The prices, consumer surplus and payments to providers.

    Raises
    ------
    BadInput
        If the changes or cases are invalid, or the market did not trade those periods.

    Examples
    --------
    Demand is 150 MW, and 100 MW is offered at $20 and the rest at $50. A load that bids $40
    curtails 50 MW, and sets the price.

    >>> _ = swem.simulate("examples/markets/two-units", data="two-units-data")
    >>> bid = {"new_loads": [{"id": "MILL", "bid": [{"price": 40, "mw": 60}]}]}
    >>> study = swem.demand_response_study(bid, data="two-units-data", period=2)
    >>> study.periods.select("usep_without", "usep_with", "curtailed_mw").rows()
    [(50.0, 40.0, 50.0)]
    """
    wanted = read_changes(changes)
    periods = select_periods(cases, data, day, period, to_day, to_period)
    periods.require_changes(wanted)
    bidding, inflexible = RerunChain(), RerunChain()
    rows: list[Row] = []
    paid: list[Row] = []
    prices: list[Row] = []
    for each in periods.with_progress(progress):
        case = bidding.changed_case(each, wanted)
        result = bidding.clear(each, case)
        fixed = _without_bids(inflexible.changed_case(each, wanted))
        without = inflexible.clear(each, fixed)
        payments = _payments(result)
        saving = _cost(fixed, without) - _cost(case, result)
        total = sum(payments.values(), Decimal(0))
        relieved = round(_reserve_shortfall_mw(without) - _reserve_shortfall_mw(result), 6)
        savings = to_cents(saving), relieved, to_cents(_penalties(without) - _penalties(result))
        rows.append((*each.when, *_surplus(case, result, without), total, *savings))
        paid += _provider_rows(each, case, result, payments)
        prices += [
            (*each.when, *row)
            for row in pair_values(result_measures(without), result_measures(result))
        ]
    quantities = dict.fromkeys(("bid_mw", "curtailed_mw", "curtailed_mwh", "lcp"), pl.Float64)
    by_provider = period_frame(paid, facility=pl.String, **quantities, payment=MONEY)
    paired = period_frame(prices, measure=pl.String, without=pl.Float64, bids=pl.Float64)
    return DemandResponseStudy(
        periods=period_frame(rows, **_PERIOD_COLUMNS),
        providers=by_provider.group_by("facility")
        .agg(
            (pl.col("curtailed_mw") > 0).sum().alias("periods_curtailed"),
            pl.col("curtailed_mwh", "payment").sum(),
        )
        .sort("facility"),
        payments=by_provider,
        prices=summarise_increases(paired.rename({"bids": "with"}), "without", "with", "measure"),
        inputs=periods.inputs(wanted),
        caveat=periods.caveat,
    )


def _without_bids(case: Case) -> Case:
    """Remove the bids, so that those loads become fixed demand. They can still offer reserve."""
    return replace(case, loads=tuple(replace(load, bid=()) for load in case.loads))


def _cost(case: Case, result: Result) -> float:
    shed_mwh = PERIOD_HOURS * result.energy_shortfall_mw
    return production_cost(case, result) + shed_mwh * case.parameters.voll + _penalties(result)


def _penalties(result: Result) -> float:
    """Return the period's violation penalties in dollars.

    A shortfall of reserve or regulation has no offer cost, but must not count as free.
    """
    return PERIOD_HOURS * sum(violation.cost for violation in result.violations)


def _reserve_shortfall_mw(result: Result) -> float:
    return sum(reserve.shortfall_mw for reserve in result.reserve.values())


def _payments(result: Result) -> dict[str, Decimal]:
    """Return each provider's payment in dollars (equation 29)."""
    price = to_cents(result.lcp or 0)
    return {name: to_cents(price * Decimal(str(mwh))) for name, mwh in result.curtailed_mwh.items()}


def _surplus(case: Case, result: Result, without: Result) -> Row:
    """Return a period's prices, curtailment, consumer surplus (equation 27) and price saving.

    Under the price cap, the surplus is measured from the RUSEP (L.4.1A).
    """
    mwh = max(PERIOD_HOURS * sum(case.load_mw.values()) - case.regulated_contracts_mwh, 0.0)
    fall = to_cents(0 if result.cusep is None else max(result.cusep - result.rusep, 0))
    uncontracted = Decimal(f"{mwh:.6f}")
    return (
        without.usep,
        result.usep,
        result.cusep,
        result.lcp,
        result.total_curtailed_mw,
        sum(result.curtailed_mwh.values()),
        mwh,
        to_cents(fall * uncontracted),
        to_cents((to_cents(without.usep) - to_cents(result.usep)) * uncontracted),
    )


def _provider_rows(
    period: StudyPeriod, case: Case, result: Result, payments: dict[str, Decimal]
) -> Iterator[Row]:
    for load in case.loads:
        if (name := load.id) in payments:
            curtailed = result.curtailed_mw[name], result.curtailed_mwh[name]
            yield *period.when, name, total_mw(load.bid), *curtailed, result.lcp, payments[name]
