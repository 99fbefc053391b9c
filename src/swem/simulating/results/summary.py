"""A simulation's results as a few frames and sentences.

The printed summary, the report and the plots are all made from a `Summary`. It queries the
warehouse's views, and keeps each answer so that no view is computed twice.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import polars as pl

from openswem.warehouse.settlement.charges.catalogue import charges_in
from swem.readers.tables.text import count_of
from swem.reports import Table, period_start
from swem.reports.plotting import COLOURS
from swem.reports.technologies import baseload_first, is_known_technology, technology_colour
from swem.reports.words import hours_in_words, join_names

Query = Callable[..., pl.DataFrame]  # takes SQL and, optionally, its parameters

MAX_STACKED_NAMES = 10
MAX_STACKED_TECHNOLOGIES = 20
LEVEL_KEYS = {
    "facility": ("facility", "participant", "technology"),
    "owner": ("participant",),
    "technology": ("technology",),
    "system": (),
}
_WHEN = ["trading_date", "period"]
_HAS_FLEET_DATA = """
    SELECT EXISTS (FROM facts WHERE type = 'costs_declared')
        OR EXISTS (FROM stored.availability WHERE mw IS NOT NULL)
"""
_RENT = "SELECT coalesce(sum(rent), 0) FROM congestion_rent"
_ACCOUNTS = f"""
    SELECT coalesce(name, account) AS account,
           sum(amount) FILTER (charge IN {charges_in("energy")}) AS energy,
           sum(amount) FILTER (charge IN {charges_in("services")}) AS services,
           nullif(sum(amount) - coalesce(energy, 0) - coalesce(services, 0), 0) AS other,
           sum(amount) AS net
    FROM settlement_lines LEFT JOIN participants ON participant = account
    GROUP BY settlement_lines.account, name ORDER BY net DESC, 1
"""
_COUNTS = """
    SELECT count(*) FILTER (accepted) AS offers_accepted,
           count(*) FILTER (NOT accepted) AS offers_rejected,
           (SELECT count(*) FROM gate_closure) AS changes_inside_the_gate,
           (SELECT count(*) FROM advisories) AS advisories,
           (SELECT sum(curtailed_mwh) FROM dispatch) AS curtailed_mwh
    FROM receipts WHERE service IS NOT NULL
"""
_FACILITIES = """
    SELECT facility, participant, generation_type AS technology, kind,
           round(coalesce(sum(mw), 0) / 2, 3) AS energy_mwh, max(mw) AS peak_mw,
           count(*) FILTER (abs(mw) > 0.001) / 2 AS hours_running
    FROM facilities LEFT JOIN (FROM dispatch WHERE service = 'energy') USING (facility)
    WHERE kind IN ('generator', 'import', 'storage')
    GROUP BY ALL ORDER BY energy_mwh DESC, facility
"""
_OUTPUT = """
    SELECT trading_date, period, sum(mw) AS mw,
           if(mw < 0, 'Charging', coalesce({label}, participant)) AS label
    FROM dispatch JOIN facilities USING (facility)
    WHERE service = 'energy' AND kind <> 'load' GROUP BY ALL
"""
_CHARGE = """
    SELECT trading_date, period, 100 * sum(stored_mwh) / sum(energy_mwh) AS percent
    FROM state_of_charge GROUP BY ALL
"""
_NODAL_RANGE = """
    SELECT trading_date, period, min(price) AS low, max(price) AS high FROM nodal_prices
    GROUP BY ALL
"""
_SHED_LOAD = """
    SELECT trading_date, period, max(energy_shortfall_mw) AS shed_mw FROM stored.results
    WHERE kind = 'real_time' AND energy_shortfall_mw > 0.001 GROUP BY ALL
"""
_CONGESTED = """
    SELECT trading_date, period, line, from_node, to_node FROM flows
    SEMI JOIN (SELECT trading_date, period, about AS line FROM binding_constraints
               WHERE clause IN ('D.16.2.1', 'D.16.2.2', 'D.16.3.1'))
        USING (trading_date, period, line)
"""
# The first period of each outage, taken from what the schedules were given. An outage that was
# declared and then withdrawn is therefore not listed.
_OUTAGES = """
    WITH periods AS (
        SELECT trading_date, period, row_number() OVER (ORDER BY trading_date, period) AS n
        FROM (SELECT DISTINCT trading_date, period FROM stored.results WHERE kind = 'real_time')
    ), units_out AS (
        SELECT facility, n FROM stored.availability JOIN periods USING (trading_date, period)
        WHERE kind = 'real_time' AND mw IS NULL
    ), forced AS (
        SELECT DISTINCT body ->> 'facility' AS facility,
               (body ->> '$.first.trading_date')::DATE AS trading_date,
               (body ->> '$.first.number')::INTEGER AS period, true AS is_trip
        FROM facts WHERE type = 'unit_status_changed' AND (body ->> 'status') = 'forced_outage'
    ), lines_in AS (
        SELECT line, n FROM flows JOIN periods USING (trading_date, period)
        WHERE line IN (SELECT body ->> 'line' FROM facts WHERE type = 'line_status_changed')
    )
    SELECT trading_date, period, facility AS name, coalesce(is_trip, false) AS is_trip
    FROM (FROM units_out EXCEPT SELECT facility, n + 1 FROM units_out)
    JOIN periods USING (n) LEFT JOIN forced USING (facility, trading_date, period)
    WHERE n > 1 OR is_trip
    UNION ALL
    SELECT trading_date, period, 'line ' || line, false
    FROM (SELECT line, n + 1 AS n FROM lines_in EXCEPT FROM lines_in) JOIN periods USING (n)
    ORDER BY ALL
"""


def results_at_level(results: pl.DataFrame, level: str) -> pl.DataFrame:
    """Select the rows of `fleet_results` for facilities, owners, technologies or the system."""
    unused = (key for key in LEVEL_KEYS["facility"] if key not in LEVEL_KEYS[level])
    return results.filter(level=level).drop("level", *unused)


class FleetSummary:
    """The costs, profit and emissions of a market's facilities, and its commitment plans."""

    def __init__(self, query: Query) -> None:
        self._query = query

    @cached_property
    def exists(self) -> bool:
        """Whether the market has costs or availability, without which there is nothing to say."""
        return bool(self._query(_HAS_FLEET_DATA).item())

    @cached_property
    def results(self) -> pl.DataFrame:
        return self._query("FROM fleet_results")

    @cached_property
    def plans(self) -> pl.DataFrame:
        return self._query("SELECT * EXCLUDE (position) FROM commitment_plans")

    def sentences(self) -> Iterator[str]:
        if not self.exists or not (facilities := results_at_level(self.results, "facility")).height:
            return
        system = results_at_level(self.results, "system").row(0, named=True)
        if system["cost"] is not None:
            starts = f", with {count_of(system['starts'], 'start')}" if self.plans.height else ""
            yield (
                f"The fleet cost ${system['cost']:,.0f} to run, earned ${system['revenue']:,.0f}"
                f" and emitted {system['co2_t']:,.0f} t of CO2{starts}."
            )
        elif (known := facilities.filter(pl.col("cost").is_not_null())).height:
            yield (
                f"{join_names(known['facility'].to_list())} made a profit of"
                f" ${known['profit'].sum():,.0f}. The other facilities have no costs, so their"
                " profit and the total cost are not known."
            )
        if system["curtailed_mwh"]:
            yield f"{system['curtailed_mwh']:,.1f} MWh of available output was curtailed."
        if rent := self._query(_RENT).item():
            yield (
                f"The lines earned ${rent:,.0f} of congestion and loss rent. Settlement returns it"
                " to load through the hourly energy uplift rebate."
            )
        yield from self._describe_plans()

    def _describe_plans(self) -> Iterator[str]:
        if not (plans := self.plans).height:
            return
        revised = plans.filter(cause="revision").height
        again = f", {revised:,} of them after a trip or another change" if revised else ""
        yield (
            f"Offers followed {count_of(plans.height, 'commitment plan')}{again}. A plan knows"
            " every owner's costs, as no real bidder could. Where all offer at cost, the result is"
            " a competitive benchmark, and not a forecast of real offers."
        )
        if (limited := plans.filter("reached_limit")).height:
            worst = limited.sort("gap", descending=True).row(0, named=True)
            yield (
                f"{count_of(limited.height, 'plan')} reached the limit of work, and used the best"
                f" commitment found. The widest gap to the optimum is at most {worst['gap']:.1%}"
                f" of the cost, on {worst['last_date']}."
            )

    def tables(self) -> list[Table]:
        if not self.exists:
            return []
        titles = {
            "owner": ("owners", "Revenue, cost, profit and emissions by owner"),
            "technology": ("technologies", "Results by technology"),
            "facility": ("facility_results", "Results by facility"),
        }
        return [
            Table(*title, results_at_level(self.results, level)) for level, title in titles.items()
        ]


class Summary:
    """The frames and sentences from which a market's report is made."""

    def __init__(self, sql: Query) -> None:
        self.query = sql
        self.fleet = FleetSummary(sql)

    @cached_property
    def prices(self) -> pl.DataFrame:
        return self.query("FROM prices")

    @cached_property
    def accounts(self) -> pl.DataFrame:
        """The dollars paid to each account, for energy, for services and for everything else."""
        return self.query(_ACCOUNTS)

    @cached_property
    def facilities(self) -> pl.DataFrame:
        """Each facility's energy, peak output and hours of running."""
        return self.query(_FACILITIES)

    @cached_property
    def congested_periods(self) -> pl.DataFrame:
        """A row for each period and each line that was at a binding limit in it."""
        return self.query(_CONGESTED)

    @cached_property
    def congestion(self) -> pl.DataFrame:
        """The hours for which each line was congested, with the worst line first."""
        by_line = self.congested_periods.group_by("line", "from_node", "to_node")
        return by_line.agg(hours_full=pl.len() / 2).sort(-pl.col("hours_full"), "line")

    @cached_property
    def periods(self) -> pl.DataFrame:
        """The prices, with the range of nodal prices, the state of charge and the shed load."""
        found = self.prices.with_columns(start=period_start())
        for more in (_NODAL_RANGE, _CHARGE, _SHED_LOAD):
            found = found.join(self.query(more), on=_WHEN, how="left", maintain_order="left")
        return found.with_columns(pl.col("shed_mw").fill_null(0))

    @cached_property
    def shed_mwh(self) -> float:
        """The demand that real-time dispatch left unserved."""
        return float(self.periods["shed_mw"].sum()) / 2

    @cached_property
    def outages(self) -> pl.DataFrame:
        """The first period of each outage, with its facility or line, and whether it was a trip."""
        return self.query(_OUTAGES)

    @cached_property
    def counts(self) -> dict[str, Any]:
        runs = self.query("SELECT kind, count(*) FROM runs GROUP BY 1 ORDER BY 1").rows()
        return {"runs": dict(runs), **self.query(_COUNTS).row(0, named=True)}

    @cached_property
    def output(self) -> tuple[pl.DataFrame, dict[str, str]]:
        """The MW in each period, and the name of each column, in stacking order.

        There is a column for each technology. A facility with no technology counts under its owner
        or, in a small market, every facility has a column of its own.
        """
        untyped = self.facilities["technology"].null_count()
        is_small = self.facilities.height <= MAX_STACKED_NAMES
        label = "facility" if is_small and untyped else "generation_type"
        rows = self.query(_OUTPUT.format(label=label))
        size = pl.col("mw").abs()
        groups = rows.group_by("label").agg(mwh=size.sum(), steadiness=size.sum() / size.max())
        largest = groups.sort("mwh", "label", descending=[True, False]).head(
            MAX_STACKED_NAMES if untyped else MAX_STACKED_TECHNOLOGIES
        )
        # Without technologies to go by, whatever runs most steadily is the baseload.
        steadiest = largest.fill_nan(0).sort("steadiness", "label", descending=[True, False])
        names = steadiest["label"].to_list() if untyped else baseload_first(largest["label"])
        series = {f"_{number}": name for number, name in enumerate(names)}
        keys = pl.col("label").replace_strict(
            names, list(series), default="_rest", return_dtype=pl.String
        )
        wide = rows.with_columns(keys).pivot(
            "label", index=_WHEN, values="mw", aggregate_function="sum"
        )
        series |= {"_rest": "Others"} if groups.height > len(names) else {}
        return wide.sort(_WHEN).with_columns(start=period_start()), series

    @cached_property
    def output_colours(self) -> dict[str, str]:
        """The colour of each column of `output`."""
        series, technologies = self.output[1], set(self.facilities["technology"])
        others = sorted({*series.values()} - technologies)
        return {
            column: technology_colour(name)
            if name in technologies or is_known_technology(name)
            else COLOURS[others.index(name) % len(COLOURS)]
            for column, name in series.items()
        }

    def sentences(self) -> Iterator[str]:
        """Describe the results, and then the run that gave them."""
        prices = self.prices
        if not prices.height:
            yield "No period has prices."
            return
        days = prices["trading_date"]
        low, peak = (
            prices.sort("usep", descending=down, maintain_order=True).row(0, named=True)
            for down in (False, True)
        )
        mean = prices.select(pl.col("usep").cast(pl.Float64).mean()).item()
        span = f"on {days[0]}" if days[0] == days[-1] else f"from {days[0]} to {days[-1]}"
        yield (
            f"The market traded {count_of(prices.height, 'period')} {span}. The USEP averaged"
            f" ${mean:,.2f}/MWh, from ${low['usep']:,} to ${peak['usep']:,} in"
            f" {peak['trading_date']} period {peak['period']}."
        )
        yield from self._describe_events()
        yield from self.fleet.sentences()
        yield from self.run_details()

    def run_details(self) -> Iterator[str]:
        """Count the runs, offers, advisories and statements."""
        if not self.prices.height:
            return
        counts = self.counts
        runs = ", ".join(f"{n:,} {kind.replace('_', '-')}" for kind, n in counts["runs"].items())
        yield (
            f"Runs: {runs}. Offers and bids: {counts['offers_accepted']:,} accepted,"
            f" {counts['offers_rejected']:,} rejected; {counts['changes_inside_the_gate']:,}"
            f" changes inside the gate. Advisories: {counts['advisories']:,}."
        )
        if self.accounts.height:
            yield self._settlement_sentence

    def _describe_events(self) -> Iterator[str]:
        if (trips := self.outages.filter("is_trip")).height:
            first = trips.row(0, named=True)
            names = join_names(trips["name"].unique(maintain_order=True).to_list())
            at_once = trips.select(_WHEN).n_unique() == 1
            when = f"{first['trading_date']} period {first['period']}"
            yield f"{names} tripped{' just' if at_once else ', first'} before {when}."
        if (capped := self.prices.filter("tpc_active")).height:
            first = capped.row(0, named=True)
            yield (
                f"The temporary price cap held for {capped.height:,} periods, from"
                f" {first['trading_date']} period {first['period']}. Without it the price would"
                f" have reached ${max(capped['rusep']):,}."
            )
        for line, *_, hours in self.congestion.head(1).rows():
            if (count := self.congestion.height) > 1:
                worst = f"Line {line} was the worst, at {hours_in_words(hours)}"
                yield f"{count:,} lines were congested. {worst}."
            else:
                yield f"Line {line} was congested for {hours_in_words(hours)}."
        if curtailed_mwh := self.counts["curtailed_mwh"]:
            yield f"Demand response curtailed {curtailed_mwh:,.1f} MWh."
        revised = self.prices.filter(pl.col("version") > 1)
        for row in revised.head(3).to_dicts():
            yield "The USEP of {trading_date} period {period} was revised to ${usep}.".format(**row)
        if revised.height > 3:
            yield f"The prices of {count_of(revised.height - 3, 'more period')} were revised too."

    @cached_property
    def _settlement_sentence(self) -> str:
        days, scheduled = self.query(
            "SELECT count(DISTINCT trading_date),"
            " count(DISTINCT trading_date) FILTER (metered_as_scheduled) FROM statements"
        ).row(0)
        which = "" if scheduled == days else f" on {scheduled:,} of them"
        taken = f" Meters with no reading were taken as scheduled{which}." if scheduled else ""
        return (
            f"Statements were issued for {count_of(days, 'day')}. All accounts sum to"
            f" {self.accounts['net'].sum():z.2f}.{taken}"
        )
