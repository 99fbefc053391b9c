"""Studies the costs and benefits of holding reserve for units that can trip together.

It follows section 7 and Annexes 4 and 8 of the multi-unit contingency paper. Each period is cleared
once for each method in `contingency_methods`, and the results are compared with the base.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl
from msgspec.structs import replace

from openswem.engine.case import Case
from openswem.engine.explain.words import dollars
from openswem.faults import BadInput
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.settling import month_terms
from swem.operating import DEFAULT_DATA, Progress
from swem.operating.dates import DayLike
from swem.operating.warehouse import load_warehouse
from swem.readers.files import read_json
from swem.readers.tables.text import count_of
from swem.reports import Chart, Report, Table
from swem.studies.contingency_methods import (
    BASE,
    METHODS,
    MULTI_UNIT,
    MULTI_UNIT_PRIMARY,
    NEITHER,
    PRIMARY,
    RAISED_FACTOR,
    ContingencySettings,
    method_case,
    reliability,
)
from swem.studies.rerunning.chaining import RerunChain
from swem.studies.rerunning.comparing import (
    MONEY,
    PERIOD_COLUMNS,
    Row,
    chart_by_period,
    period_frame,
    production_cost,
    result_measures,
    summarise_increases,
)
from swem.studies.rerunning.selecting import Cases, select_periods
from swem.studies.rerunning.study_periods import StudyPeriods, as_json_text

NAMES = {
    BASE: "Base",
    MULTI_UNIT: "Multi-unit method",
    RAISED_FACTOR: "Raised adjustment factor",
    MULTI_UNIT_PRIMARY: "Multi-unit method, primary reserve only",
    NEITHER: "No group cover and no raised factor",
}

MIN_SAVED_MWH = 1e-12  # a smaller saving is only rounding error


@dataclass(frozen=True)
class ContingencyStudy:
    """The costs and benefits of each reserve method, as `contingency_study` returns them.

    Attributes
    ----------
    summary
        One row for each `method`, compared with the base, as in the paper's tables 4, 6 and A8.1.
        It has `eens_reduction_mwh`, `periods_short_of_reserve`, and in dollars `cost_increase`,
        `benefit`, `cost_per_mwh_saved`, `implementation_cost` and `net_benefit`.
    prices
        The same comparison for prices, requirements and schedules, as in tables 7.1 to 7.6.
    periods
        One row for each period and method, with its `usep`, `risk_adjustment`, `covered_mw`,
        `reserve_shortfall_mw`, `production_cost`, and the expected energy not served (`eens_mwh`)
        with its `eens_cost`.
    inputs
        Sentences that state the periods, settings and defaults that were used.
    caveat
        The market's own caveat, or an empty string.

    Examples
    --------
    >>> settings = "examples/studies/contingency.json"
    >>> study = swem.contingency_study(settings, data="swem-data", period=27)
    >>> study.periods["method"].to_list()
    ['base', 'multi_unit', 'raised_factor', 'multi_unit_primary', 'neither']
    """

    summary: pl.DataFrame
    prices: pl.DataFrame
    periods: pl.DataFrame
    inputs: tuple[str, ...] = ()
    caveat: str = ""

    def report(self) -> Report:
        """Build the study's report.

        Returns
        -------
        Report
            The findings, charts, and the tables `summary`, `prices` and `periods`.
        """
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
            f"Over {count_of(base.height, 'period')}, the base case leaves an expected"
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
                    f"That leaves reserve short in {count_of(short, 'period')}. The paper's method"
                    " takes the risk as covered all the same, and so overstates the benefit."
                )
        yield "Offers are the same under every method; real ones would respond."

    def _chart(self, title: str, column: str, unit: str) -> Chart:
        wide = self.periods.pivot("method", index=list(PERIOD_COLUMNS), values=column)
        return chart_by_period(title, wide, NAMES, unit)


def contingency_study(
    settings: ContingencySettings | Mapping[str, Any] | str | Path | None = None,
    *,
    cases: Cases | None = None,
    data: str | Path = DEFAULT_DATA,
    day: DayLike | None = None,
    period: int | None = None,
    to_day: DayLike | None = None,
    to_period: int | None = None,
    voll: float | None = None,
    progress: Progress | None = None,
) -> ContingencyStudy:
    """Weigh the cost of reserve for units that can trip together against the load that it saves.

    Each period is cleared five ways: as it was, with the multi-unit method, with a raised risk
    adjustment factor, with the multi-unit method for primary reserve only, and with neither.

    Parameters
    ----------
    settings
        The groups, probabilities and factors, as a mapping or the path of a JSON file.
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
    voll
        The value of lost load in $/MWh, which overrides the one in the settings.
    progress
        A function that is called with the number of periods done and their total.

    Returns
    -------
    ContingencyStudy
        Each method's costs, benefits and prices, compared with the base.

    Raises
    ------
    BadInput
        If the settings name an unknown unit or class, or no period has a group of units.

    Examples
    --------
    >>> settings = "examples/studies/contingency.json"
    >>> study = swem.contingency_study(settings, data="swem-data", period=27)
    >>> study.summary["method"].to_list()
    ['multi_unit', 'raised_factor', 'multi_unit_primary', 'neither']
    """
    chosen = read_json(settings or {}, ContingencySettings)
    if voll is not None:
        chosen = read_json(replace(chosen, voll=voll), ContingencySettings)
    periods = select_periods(cases, data, day, period, to_day, to_period)
    periods.require_names(chosen.unknown_names)
    if not any(chosen.groups_in(each) for each in periods):
        raise BadInput("no period has units that can trip together: name some under `groups`")
    outcomes, measured = _clear(periods, _settings_by_day(chosen, Path(data)), progress)
    paired = measured.filter(pl.col("method") != BASE).join(
        measured.filter(method=BASE).select(*PERIOD_COLUMNS, "measure", base="value"),
        on=[*PERIOD_COLUMNS, "measure"],
        nulls_equal=True,
        maintain_order="left",
    )
    prices = summarise_increases(
        paired.rename({"value": "changed"}), "base", "changed", "method", "measure"
    )
    return ContingencyStudy(
        summary=_summary(outcomes, chosen.implementation_cost),
        prices=prices.sort(pl.col("method").cast(pl.Enum(METHODS)), maintain_order=True),
        periods=outcomes,
        inputs=(*periods.inputs(), *_inputs(chosen, periods)),
        caveat=periods.caveat,
    )


def _inputs(chosen: ContingencySettings, periods: StudyPeriods) -> Iterator[str]:
    """Yield the settings in words, with the defaults as in the first period that has a group."""
    period = next(each for each in periods if chosen.groups_in(each))
    case, groups = period.case, chosen.groups_in(period)
    yield f"Settings: {as_json_text(chosen)}"
    listed = (f"{each.id} (type {each.type}: {', '.join(each.generators)})" for each in groups)
    raised = chosen.raised_factors(case, groups)
    factors = (
        f"{name} from {normal:g} to {raised[name]:.4g}"
        for name, normal in chosen.normal_factors(case).items()
    )
    yield (
        f"In {period.label}, the groups are {'; '.join(listed)}, and the raised factor takes"
        f" {', '.join(factors)}. A unit is lost with its {chosen.studied_class(case)} reserve."
    )
    if PRIMARY not in case.reserve_classes:
        yield "There is no primary reserve, so `multi_unit_primary` equals `neither`."
    if all(_has_normal_factors(chosen, each.case) for each in periods):
        yield "No period had a raised risk adjustment factor, so `neither` equals the base."
    else:
        yield (
            "Some periods had a risk adjustment factor other than the normal one. Only the base "
            "keeps it; set `normal_risk_adjustment` if it is normal for this market."
        )
    rest = "the market's for the month, else 0.001%"
    if chosen.default_failure_probability is not None:
        rest = f"{chosen.default_failure_probability:g}"
    yield (
        f"Lost load is worth {dollars(chosen.voll or case.parameters.voll)}/MWh and stays off for"
        f" {chosen.outage_hours:g} hours. A unit's failure probability, unless set, is {rest}."
    )


def _has_normal_factors(chosen: ContingencySettings, case: Case) -> bool:
    normal = chosen.normal_factors(case)
    return all(
        rules.risk_adjustment == normal[name] for name, rules in case.reserve_classes.items()
    )


def _settings_by_day(
    chosen: ContingencySettings, data: Path
) -> Callable[[date | None], ContingencySettings]:
    """Return a function that gives each day's settings.

    A unit that has no failure probability in the settings gets the market's for that month.
    """

    @cache
    def on(day: date | None) -> ContingencySettings:
        if day is None or chosen.default_failure_probability is not None:
            return chosen
        standing = month_terms(
            Facts(load_warehouse(data)), day.replace(day=1)
        ).failure_probabilities
        return replace(chosen, failure_probability=standing | chosen.failure_probability)

    return on


def _clear(
    periods: StudyPeriods,
    settings_on: Callable[[date | None], ContingencySettings],
    progress: Progress | None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Clear every period under each method (Annex 4, 2.4, steps 2 to 4).

    Each method's period starts from that method's own previous result (note 13).
    """
    chains = {method: RerunChain() for method in METHODS}
    outcomes: list[Row] = []
    measured: list[Row] = []
    for period in periods.with_progress(progress):
        if not period.case.reserve_classes:
            raise BadInput(f"{period.label}: there is no class of reserve to study")
        settings = settings_on(period.when[0])
        groups = settings.groups_in(period)
        members = sorted({name for group in groups for name in group.generators})
        voll = settings.voll or period.case.parameters.voll
        for method, chain in chains.items():
            case = method_case(method, chain.changed_case(period), groups, settings)
            result = chain.clear(period, case)
            covered_mw, eens_mwh = reliability(method, period.case, result, groups, settings)
            short_mw = sum(reserve.shortfall_mw for reserve in result.reserve.values())
            factor = case.reserve_classes[settings.studied_class(case)].risk_adjustment
            figures = result.usep, factor, covered_mw, short_mw, production_cost(case, result)
            outcomes.append((*period.when, method, *figures, eens_mwh, eens_mwh * voll))
            grouped = {"group_energy_mw": sum(result.energy_mw[name] for name in members)}
            measured += [
                (*period.when, method, *each)
                for each in (result_measures(result) | grouped).items()
            ]
    numbers = "usep", "risk_adjustment", "covered_mw", "reserve_shortfall_mw", "production_cost"
    columns = dict.fromkeys((*numbers, "eens_mwh", "eens_cost"), pl.Float64)
    return (
        period_frame(outcomes, method=pl.String, **columns),
        period_frame(measured, method=pl.String, measure=pl.String, value=pl.Float64),
    )


def _money(amount: pl.Expr) -> pl.Expr:
    return amount.round(2).cast(MONEY)


def _summary(outcomes: pl.DataFrame, implementation_cost: float) -> pl.DataFrame:
    """Compare each method's cost and reliability with the base (Annex 4, 2.4, steps 5 and 6)."""
    totals = outcomes.group_by("method", maintain_order=True).agg(
        pl.col("production_cost", "eens_mwh", "eens_cost").sum(),
        periods_short_of_reserve=(pl.col("reserve_shortfall_mw") > 0).sum(),
    )
    cost, eens, worth = (pl.col(name) for name in ("production_cost", "eens_mwh", "eens_cost"))
    increase, saved = _money(cost - cost.first()), eens.first() - eens
    benefit = _money(worth.first() - worth)
    # As in table A8.1, a method that costs less and serves less has a cost per MWh too.
    is_trade_off = (saved > MIN_SAVED_MWH) | ((saved < -MIN_SAVED_MWH) & (cost < cost.first()))
    needs_new_engine = pl.col("method").is_in([MULTI_UNIT, MULTI_UNIT_PRIMARY])
    one_off = _money(pl.when(needs_new_engine).then(float(implementation_cost)).otherwise(0.0))
    return totals.select(
        "method",
        cost_increase=increase,
        eens_reduction_mwh=saved,
        benefit=benefit,
        cost_per_mwh_saved=_money(pl.when(is_trade_off).then((cost - cost.first()) / saved)),
        implementation_cost=one_off,
        net_benefit=(benefit - increase - one_off).cast(MONEY),
        periods_short_of_reserve="periods_short_of_reserve",
    ).filter(pl.col("method") != BASE)
