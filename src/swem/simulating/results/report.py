"""The report of a simulation: its headline figures, charts and tables.

Each chart appears only if the market has something to show in it. `Summary` supplies the frames
and sentences, and `swem.reports` draws them.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime

import polars as pl

from openswem.market.periods import PERIOD_LENGTH
from swem.reports import Chart, Headline, Panels, Report, Table, ordinary_range
from swem.reports.network_map import NetworkMap, NetworkState
from swem.reports.technologies import SHED_LOAD_COLOUR, baseload_first, technology_colour
from swem.reports.words import dollars_in_words, hours_in_words, join_names
from swem.simulating.results.comparison import Comparison
from swem.simulating.results.summary import Summary, results_at_level
from swem.simulating.running.problems import Problem

AnyChart = Chart | Panels | NetworkMap

_MAX_BARS = 40
_MAX_CONGESTED_LINES = 15
_MAX_PIVOTAL_OWNERS = 5
_MAX_SLIDER_STEPS = 100
# The spans that the network's slider can step by, each with the format of its label.
_SLIDER_SPANS = {
    "30m": "%d %b %H:%M",
    "2h": "2 h from %d %b %H:%M",
    "1d": "%d %b",
    "1w": "Week of %d %b",
}
_WHEN = ["trading_date", "period"]
_CURTAILMENT = """
    SELECT trading_date, period, coalesce(technology, 'Other') AS technology,
           2 * sum(curtailed_mwh) AS mw
    FROM earnings WHERE curtailed_mwh > 0 GROUP BY ALL
"""
_PIVOTAL_OWNERS = """
    SELECT trading_date, period, participant, rsi,
           count(*) FILTER (is_pivotal) OVER (PARTITION BY participant) / 2 AS hours_pivotal,
           min(rsi) OVER (PARTITION BY participant) AS lowest_rsi
    FROM market_power QUALIFY hours_pivotal > 0
"""
_MEAN_NODAL_PRICES = """
    SELECT span, node, avg(price) AS price
    FROM nodal_prices JOIN (
        SELECT unnest(?::DATE[]) AS trading_date, unnest(?::INTEGER[]) AS period,
               unnest(?::INTEGER[]) AS span
    ) USING (trading_date, period)
    GROUP BY GROUPING SETS ((span, node), (node))
"""


def report_of(
    summary: Summary,
    lead: Sequence[str],
    comparison: Comparison | None,
    name: str,
    problems: Sequence[Problem] = (),
    warnings: Sequence[str] = (),
) -> Report:
    """Build the report.

    `lead` is what must be read before any figure: the caveats, and then a paragraph for each of
    the `problems` and `warnings`.
    """
    failures = [str(each) for each in problems if each.is_failure]
    caveat_count = len(lead) - len(problems) - len(warnings)
    words = [*lead, *summary.sentences()]
    charts: list[AnyChart] = list(_market_charts(summary))
    tables = list(_tables(summary))
    if comparison:
        words += comparison.sentences()
        charts += comparison.charts()
        tables = [*comparison.tables(), *tables]
    return Report(
        f"Simulation of {name}",
        words,
        charts,
        tables,
        family="simulate",
        headlines=list(_headlines(summary)),
        alerts=[*_shed_load_alerts(summary, comparison), *failures],
        notices=lead[:caveat_count],
        warnings=[each for each in lead[caveat_count:] if each not in failures],
        details=list(summary.run_details()),
    )


def timeline(summary: Summary, title: str = "") -> Panels:
    """Chart the prices and the dispatch over time, with any shed load, curtailment and storage."""
    periods = summary.periods
    charts = [*_price_charts(summary), _dispatch_chart(summary)]
    if summary.shed_mwh:
        series, red = {"shed_mw": "Shed load"}, {"shed_mw": SHED_LOAD_COLOUR}
        charts.append(Chart("Shed load", periods, "start", series, "MW", kind="area", colours=red))
    if _system_totals(summary).get("curtailed_mwh"):
        charts.append(_curtailment_chart(summary))
    if periods["percent"].count():
        at_end = periods.with_columns(pl.col("start") + PERIOD_LENGTH)
        series, green = {"percent": "All storage"}, {"percent": technology_colour("storage")}
        charts.append(Chart("State of charge", at_end, "start", series, "%", colours=green))
    return Panels(title or "Prices and dispatch", charts)


def _system_totals(summary: Summary) -> dict[str, float | None]:
    """Return the whole fleet's results, or nothing if it has neither costs nor availability."""
    rows = results_at_level(summary.fleet.results, "system") if summary.fleet.exists else None
    return rows.row(0, named=True) if rows is not None and rows.height else {}


def _headlines(summary: Summary) -> Iterator[Headline]:
    periods, totals = summary.periods, _system_totals(summary)
    if not periods.height:
        return
    mean = periods.select(pl.col("usep").cast(pl.Float64).mean()).item()
    yield Headline("Average price", _price(mean), "Uniform Singapore Energy Price (USEP)")
    peak = periods.sort("usep", descending=True, maintain_order=True).row(0, named=True)
    yield Headline("Highest price", _price(peak["usep"]), f"USEP on {_moment(peak['start'])}")
    if summary.shed_mwh:
        hours = hours_in_words(periods.filter(pl.col("shed_mw") > 0).height / 2)
        yield Headline("Shed load", f"{_mwh(summary.shed_mwh)} MWh", f"In {hours}", is_alarm=True)
    else:
        yield Headline("Shed load", "None", f"Peak demand {max(periods['demand_mw']):,.0f} MW")
    if (cost := totals.get("cost")) is not None:
        earned = f"On revenue of {dollars_in_words(float(totals['revenue'] or 0))}"
        yield Headline("Cost of generation", dollars_in_words(float(cost)), earned)
    if totals.get("co2_t"):
        yield Headline("Emissions", f"{totals['co2_t']:,.0f} t", "Carbon dioxide")
    if capped := periods.filter("tpc_active").height:
        yield Headline("Price cap", hours_in_words(capped / 2), "Temporary price cap in force")
    elif totals.get("curtailed_mwh"):
        curtailed = f"{_mwh(totals['curtailed_mwh'] or 0)} MWh"
        yield Headline("Curtailment", curtailed, "Available output that was not used")


def _shed_load_alerts(summary: Summary, comparison: Comparison | None) -> Iterator[str]:
    if summary.shed_mwh:
        shed = summary.periods.filter(pl.col("shed_mw") > 0)
        worst = shed.sort("shed_mw", descending=True, maintain_order=True).row(0, named=True)
        yield (
            f"Load was shed: {_mwh(summary.shed_mwh)} MWh of demand went unserved in"
            f" {hours_in_words(shed.height / 2)}."
        )
        trips = summary.outages.filter("is_trip").join(shed, on=_WHEN, how="semi")
        names = join_names(trips["name"].unique(maintain_order=True).to_list())
        yield (
            f"The worst shortfall was {_mwh(worst['shed_mw'])} MW, on {_moment(worst['start'])}"
            f" (period {worst['period']})."
            + (names and f" Load was short just after {names} tripped.")
        )
    if comparison:
        for row in comparison.summary.slice(1).filter(pl.col("shortage_hours") > 0).to_dicts()[:5]:
            yield (
                f'Load was shed in the scenario "{row["scenario"]}": {_mwh(row["unserved_mwh"])}'
                f" MWh in {hours_in_words(row['shortage_hours'])}."
            )


def _price(dollars_per_mwh: float) -> str:
    return f"{'-' * (round(dollars_per_mwh, 2) < 0)}${abs(dollars_per_mwh):,.2f}/MWh"


def _mwh(quantity: float) -> str:
    """Round a quantity for reading, without rounding a small one to zero."""
    return f"{quantity:,.0f}" if quantity >= 100 else f"{quantity:.3g}"


def _moment(start: datetime) -> str:
    return f"{start.day} {start:%b %Y} at {start:%H:%M}"


def _market_charts(summary: Summary) -> Iterator[AnyChart]:
    if summary.prices.height:
        yield timeline(summary)
        useps = summary.prices["usep"].cast(pl.Float64)
        yield Chart(
            "Price duration curve",
            summary.prices,
            "period",
            {"usep": "USEP"},
            "$/MWh",
            kind="duration",
            log_y=bool(ordinary_range(useps) and (useps > 0).all()),
            note="The share of the time for which the USEP was at or above each price.",
        )
        yield from _profit_charts(summary)
        yield from _emissions_chart(summary)
        yield from _market_power_chart(summary)
        yield from _network_charts(summary)
    traders = summary.accounts.filter(~pl.col("account").str.starts_with("@"))
    if traders.height:
        note = "The net amount of all statements. A negative amount is paid by the account."
        series = {"net": "Net"}
        yield Chart("Paid to each account", traders, "account", series, "$", kind="bar", note=note)


def _price_charts(summary: Summary) -> Iterator[Chart]:
    """Chart the USEP, and again on a shorter axis if a spike would flatten the ordinary prices."""
    names, is_trip = pl.col("name"), pl.col("is_trip")
    outages = summary.outages.group_by(_WHEN).agg(
        tripped=names.filter(is_trip).str.join(", "),
        taken_out=names.filter(~is_trip).str.join(", "),
    )
    periods = summary.periods.join(outages, on=_WHEN, how="left", maintain_order="left")
    series = {"usep": "USEP"}
    if periods["tpc_active"].any():
        series["rusep"] = "RUSEP, before the cap"
        periods = periods.with_columns(pl.when(pl.col("rusep") != pl.col("usep")).then("rusep"))
    has_nodal_spread = (periods["high"] > periods["low"]).any()
    drawn = [*series, *(("low", "high") if has_nodal_spread else ())]
    extremes = [value for column in drawn for value in periods[column].drop_nulls()]
    axes: dict[str, tuple[float, float] | None] = {"Price": None}
    if ordinary := ordinary_range(periods["usep"], extremes):
        axes["Ordinary prices, with the spikes cut off"] = ordinary
    for title, y_range in axes.items():
        yield Chart(
            title,
            periods,
            "start",
            series,
            "$/MWh",
            kind="step",
            shade="tpc_active",
            shade_label="Price cap in force",
            dashed=["rusep"],
            band=("low", "high") if has_nodal_spread else None,
            band_label="Nodal prices",
            markers={} if y_range else {"tripped": "Trip", "taken_out": "Outage begins"},
            y_range=y_range,
        )


def _dispatch_chart(summary: Summary) -> Chart:
    output, series = summary.output
    totals = summary.periods.select("start", "demand_mw", "shed_mw")
    return Chart(
        "Dispatch",
        output.join(totals, on="start", how="left").sort("start"),
        "start",
        series | ({"shed_mw": "Shed load"} if summary.shed_mwh else {}) | {"demand_mw": "Demand"},
        "MW",
        kind="area",
        kinds={"demand_mw": "step"},
        colours=summary.output_colours | {"demand_mw": "#111111", "shed_mw": SHED_LOAD_COLOUR},
    )


def _over_time(
    summary: Summary, rows: pl.DataFrame, key: str, value: str, names: Sequence[str]
) -> tuple[pl.DataFrame, dict[str, str]]:
    """Pivot `rows` to a column for each name and a row for each period, and name the columns.

    The columns are numbered, because a user's name could be that of another column.
    """
    series = {f"_{number}": name for number, name in enumerate(names)}
    chosen = rows.filter(pl.col(key).is_in(names))
    keyed = chosen.with_columns(pl.col(key).replace(list(names), list(series)))
    wide = keyed.pivot(key, index=_WHEN, values=value)
    periods = summary.periods.select(*_WHEN, "start")
    return periods.join(wide, on=_WHEN, how="left", maintain_order="left"), series


def _curtailment_chart(summary: Summary) -> Chart:
    rows = summary.query(_CURTAILMENT)
    names = baseload_first(set(rows["technology"]))
    frame, series = _over_time(summary, rows, "technology", "mw", names)
    colours = {column: technology_colour(name) for column, name in series.items()}
    title = "Curtailment: available output that was not used"
    return Chart(title, frame.fill_null(0), "start", series, "MW", kind="area", colours=colours)


def _bars_by_technology(
    title: str, rows: pl.DataFrame, x: str, value: str, unit: str, note: str = ""
) -> Chart:
    """Chart a bar for each row, in the colour of its technology."""
    technology = pl.col("technology").fill_null("Other")
    names = baseload_first(set(rows.select(technology).to_series()))
    series = {f"_{number}": name for number, name in enumerate(names)}
    frame = rows.with_columns(
        **{column: pl.when(technology == name).then(value) for column, name in series.items()}
    )
    colours = {column: technology_colour(name) for column, name in series.items()}
    return Chart(title, frame, x, series, unit, kind="stacked_bar", colours=colours, note=note)


def _best_and_worst(rows: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """Sort rows by profit and keep as many as a chart can show, with a note if any are left out."""
    rows, half = rows.sort("profit", descending=True, maintain_order=True), _MAX_BARS // 2
    if rows.height <= _MAX_BARS:
        return rows, ""
    note = f"The {half} highest and the {half} lowest of {rows.height:,}. The tables have them all."
    return pl.concat([rows.head(half), rows.tail(half)]), note


def _profit_charts(summary: Summary) -> Iterator[Chart]:
    if not summary.fleet.exists:
        return
    owners = results_at_level(summary.fleet.results, "owner").drop_nulls("profit")
    if owners.height:
        owners, note = _best_and_worst(owners)
        yield Chart(
            "Profit by owner",
            owners,
            "participant",
            {"revenue": "Revenue", "cost": "Cost", "profit": "Profit"},
            "$",
            kind="bar",
            colours={"revenue": "#9db8d9", "cost": "#c9ccd1", "profit": "#1b7f5c"},
            note=f"Profit is revenue less the costs of running, before any fixed cost. {note}",
        )
    units = results_at_level(summary.fleet.results, "facility").drop_nulls("profit")
    if units.height:
        # A facility that changed hands has a row for each owner.
        units = units.group_by("facility", maintain_order=True).agg(
            pl.last("technology"), pl.sum("profit")
        )
        units, note = _best_and_worst(units)
        yield _bars_by_technology("Profit by unit", units, "facility", "profit", "$", note)


def _emissions_chart(summary: Summary) -> Iterator[Chart]:
    if not summary.fleet.exists:
        return
    units = results_at_level(summary.fleet.results, "facility")
    emitted = (
        units.filter(pl.col("co2_t") > 0)
        .group_by(pl.col("technology").fill_null("Other"))
        .agg(pl.sum("co2_t"))
        .sort("co2_t", "technology", descending=[True, False])
    )
    if emitted.height:
        note = "Facilities with no costs are not counted." * units["co2_t"].has_nulls()
        title = "Emissions by technology"
        yield _bars_by_technology(title, emitted, "technology", "co2_t", "Tonnes of CO2", note)


def _market_power_chart(summary: Summary) -> Iterator[Chart]:
    if summary.facilities["participant"].n_unique() < 2:
        return
    rows = summary.query(_PIVOTAL_OWNERS)
    ranked = rows.unique("participant").sort(-pl.col("hours_pivotal"), "lowest_rsi", "participant")
    if not ranked.height:
        return
    names = ranked["participant"].head(_MAX_PIVOTAL_OWNERS).to_list()
    frame, series = _over_time(summary, rows, "participant", "rsi", names)
    pivotal = ", ".join(
        f"{name} for {hours_in_words(hours)}"
        for name, hours in zip(names, ranked["hours_pivotal"], strict=False)
    )
    shown = f" The chart shows {len(names)} of the {ranked.height} owners that were ever pivotal."
    yield Chart(
        "Market power",
        frame.with_columns(threshold=1.0),
        "start",
        series | {"threshold": "Pivotal below this"},
        "Residual supply index",
        kind="step",
        colours={"threshold": "#111111"},
        dashed=["threshold"],
        note="The residual supply index is the other owners' available capacity divided by demand."
        f" Below 1, demand cannot be met without that owner, which is then pivotal: {pivotal}."
        + shown
        * (ranked.height > len(names)),
    )


def _network_charts(summary: Summary) -> Iterator[AnyChart]:
    lines = summary.query("SELECT DISTINCT line, from_node, to_node FROM flows ORDER BY ALL")
    if not lines.height:
        return
    congested = summary.congested_periods.with_columns(at_limit=1)
    note = "An orange node was dearer than most, and a blue one cheaper. The layout is a diagram. "
    if congested.height:
        note += "A red line was congested: the thicker, the longer. The slider moves through time."
    else:
        note += "No line was congested."
    yield NetworkMap(
        "The network",
        {line: (start, end) for line, start, end in lines.rows()},
        list(_network_states(summary, congested)),
        note,
    )
    if congested.height:
        names = summary.congestion["line"].head(_MAX_CONGESTED_LINES).to_list()
        frame, series = _over_time(summary, congested, "line", "at_limit", names)
        total = summary.congestion.height
        note = "A bar shows when a line was at its limit."
        note += f" These are the worst {len(names)} of {total} lines." * (total > len(names))
        yield Chart("Congestion over time", frame, "start", series, kind="intervals", note=note)


def _network_states(summary: Summary, congested: pl.DataFrame) -> Iterator[NetworkState]:
    """Yield the network's averages over the whole run and, if it was congested, over each span."""
    starts = summary.periods["start"]
    length, label = next(
        (
            each
            for each in _SLIDER_SPANS.items()
            if starts.dt.truncate(each[0]).n_unique() <= _MAX_SLIDER_STEPS
        ),
        ("1mo", "%b %Y"),
    )
    begins = pl.col("start").dt.truncate(length)
    periods = summary.periods.select(*_WHEN, span=begins.rank("dense"), begins=begins)
    columns = [periods[name].to_list() for name in (*_WHEN, "span")]
    prices = summary.query(_MEAN_NODAL_PRICES, columns).partition_by("span", as_dict=True)
    congested = congested.join(periods, on=_WHEN)

    def state(title: str, span: int | None, at_limit: pl.DataFrame, count: int) -> NetworkState:
        means = prices[span,].select("node", "price").rows() if (span,) in prices else []
        shares = at_limit.group_by("line").agg(pl.len() / count).rows()
        return NetworkState(title, dict(means), dict(shares))

    yield state("Whole run", None, congested, periods.height)
    if congested.height:
        for span, start, count in periods.group_by("span", "begins").len().sort("span").rows():
            yield state(f"{start:{label}}", span, congested.filter(span=span), count)


def _tables(summary: Summary) -> Iterator[Table]:
    title = "Dollars paid to each account (uplifts and fees are under other)"
    yield Table("accounts", title, summary.accounts)
    yield Table("facilities", "Facilities", summary.facilities)
    yield from summary.fleet.tables()
    if summary.congestion.height:
        yield Table("congestion", "Congested lines", summary.congestion)
    daily = summary.prices.group_by("trading_date", maintain_order=True).agg(
        mean_usep=pl.col("usep").cast(pl.Float64).mean(),
        min_usep=pl.col("usep").min(),
        max_usep=pl.col("usep").max(),
        peak_demand_mw=pl.col("demand_mw").max(),
    )
    yield Table("days", "Prices and demand by day", daily)
