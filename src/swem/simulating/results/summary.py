"""A simulation's costs, profit and emissions, in frames and sentences."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import polars as pl

from swem.readers.tables.text import count_of
from swem.reports import Table, period_start
from swem.reports.words import hours_in_words, join_names

KEYS = {
    "facility": ("facility", "participant", "technology"),
    "owner": ("participant",),
    "technology": ("technology",),
    "system": (),
}
HAS_FLEET_DATA = """
    SELECT EXISTS (FROM facts WHERE type = 'costs_declared')
        OR EXISTS (FROM stored.availability WHERE mw IS NOT NULL)
"""
_RENT = "SELECT coalesce(sum(rent), 0) FROM congestion_rent"


def results_at_level(results: pl.DataFrame, level: str) -> pl.DataFrame:
    """The rows of `fleet_results` for facilities, owners, technologies or the system."""
    unused = (key for key in KEYS["facility"] if key not in KEYS[level])
    return results.filter(level=level).drop("level", *unused)


class FleetSummary:
    def __init__(self, sql: Callable[[str], pl.DataFrame]) -> None:
        self._sql = sql

    @cached_property
    def exists(self) -> bool:
        """Whether the market has costs or availability, and so anything to say here."""
        return bool(self._sql(HAS_FLEET_DATA).item())

    @cached_property
    def results(self) -> pl.DataFrame:
        return self._sql("FROM fleet_results")

    @cached_property
    def plans(self) -> pl.DataFrame:
        return self._sql("SELECT * EXCLUDE (position) FROM commitment_plans")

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
        if rent := self._sql(_RENT).item():
            yield f"The lines earned ${rent:,.0f} of congestion and loss rent."
        yield from self._about_plans()

    def _about_plans(self) -> Iterator[str]:
        if not (plans := self.plans).height:
            return
        revised = plans.filter(cause="revision").height
        again = f", {revised:,} of them after a trip or another change" if revised else ""
        yield (
            f"Offers followed {count_of(plans.height, 'commitment plan')}{again}. A plan knows every"
            " owner's costs, as no real bidder could. Where all offer at cost, the result is a"
            " competitive benchmark, and not a forecast of real offers."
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
            "technology": ("technologies", "By technology"),
            "facility": ("facility_results", "By facility"),
        }
        return [
            Table(*title, results_at_level(self.results, level)) for level, title in titles.items()
        ]


# MERGED: A simulation in a few frames and sentences.


MAX_STACKED = 10
_ACCOUNTS = """
    SELECT coalesce(name, account) AS account,
           sum(amount) FILTER (charge IN ('energy_credit', 'energy_debit', 'bilateral', 'vesting'))
               AS energy,
           sum(amount) FILTER (charge SIMILAR TO '(reserve|regulation|curtailment)_.*') AS services,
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
_CONGESTION = """
    SELECT line, from_node, to_node, count(*) / 2 AS hours_full FROM flows
    SEMI JOIN (SELECT trading_date, period, about AS line FROM binding_constraints
               WHERE clause LIKE 'D.16%') USING (trading_date, period, line)
    GROUP BY ALL ORDER BY hours_full DESC, line
"""


class Summary:
    def __init__(self, sql: Callable[[str], pl.DataFrame]) -> None:
        self._sql = sql
        self.fleet = FleetSummary(sql)

    @cached_property
    def prices(self) -> pl.DataFrame:
        return self._sql("FROM prices")

    @cached_property
    def accounts(self) -> pl.DataFrame:
        return self._sql(_ACCOUNTS)

    @cached_property
    def facilities(self) -> pl.DataFrame:
        return self._sql(_FACILITIES)

    @cached_property
    def congestion(self) -> pl.DataFrame:
        return self._sql(_CONGESTION)

    @cached_property
    def periods(self) -> pl.DataFrame:
        """The prices, with the range of nodal prices and the state of charge of all storage."""
        found, when = self.prices.with_columns(start=period_start()), ["trading_date", "period"]
        for more in (_NODAL_RANGE, _CHARGE):
            found = found.join(self._sql(more), on=when, how="left", maintain_order="left")
        return found

    @cached_property
    def counts(self) -> dict[str, Any]:
        runs = self._sql("SELECT kind, count(*) FROM runs GROUP BY 1 ORDER BY 1").rows()
        return {"runs": dict(runs), **self._sql(_COUNTS).row(0, named=True)}

    @cached_property
    def output(self) -> tuple[pl.DataFrame, dict[str, str]]:
        """MW by period, in a column for each unit, technology or owner, and the columns' names."""
        facilities = self.facilities
        few = facilities.height <= MAX_STACKED
        label = "facility" if few and facilities["technology"].null_count() else "generation_type"
        long = self._sql(_OUTPUT.format(label=label))
        sizes = (
            long.group_by("label")
            .agg(pl.col("mw").abs().sum())
            .sort("mw", "label", descending=[True, False])
        )
        names = sizes["label"].to_list()[:MAX_STACKED]
        series = {f"_{number}": name for number, name in enumerate(names)}
        keys = pl.col("label").replace_strict(
            names, list(series), default="_rest", return_dtype=pl.String
        )
        wide = long.with_columns(keys).pivot(
            "label", index=["trading_date", "period"], values="mw", aggregate_function="sum"
        )
        series |= {"_rest": "Others"} if sizes.height > MAX_STACKED else {}
        return wide.sort("trading_date", "period").with_columns(start=period_start()), series

    def sentences(self) -> Iterator[str]:
        prices, counts = self.prices, self.counts
        if not prices.height:
            yield "No period has prices."
            return
        days = prices["trading_date"]
        low, peak = (
            prices.sort("usep", descending=down, maintain_order=True).row(0, named=True)
            for down in (False, True)
        )
        mean = prices.select(pl.col("usep").cast(pl.Float64).mean()).item()
        span = " to ".join(map(str, dict.fromkeys((days[0], days[-1]))))
        yield (
            f"{count_of(prices.height, 'period')}, {span}. The USEP averaged ${mean:,.2f}/MWh, from"
            f" ${low['usep']:,} to ${peak['usep']:,} in {peak['trading_date']} period"
            f" {peak['period']}."
        )
        runs = ", ".join(f"{n:,} {kind.replace('_', '-')}" for kind, n in counts["runs"].items())
        yield (
            f"Runs: {runs}. Offers and bids: {counts['offers_accepted']:,} accepted,"
            f" {counts['offers_rejected']:,} rejected; {counts['changes_inside_the_gate']:,}"
            f" changes inside the gate. Advisories: {counts['advisories']:,}."
        )
        yield from self._happenings()
        yield from self.fleet.sentences()
        yield from self._money()

    def _happenings(self) -> Iterator[str]:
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
            yield f"So were those of {revised.height - 3:,} more periods."

    def _money(self) -> Iterator[str]:
        if not self.accounts.height:
            return
        days, scheduled = self._sql(
            "SELECT count(DISTINCT trading_date),"
            " count(DISTINCT trading_date) FILTER (metered_as_scheduled) FROM statements"
        ).row(0)
        which = "" if scheduled == days else f" on {scheduled:,} of them"
        taken = f" Meters with no reading were taken as scheduled{which}." if scheduled else ""
        yield (
            f"Statements for {count_of(days, 'day')}. All accounts sum to"
            f" {self.accounts['net'].sum():z.2f}.{taken}"
        )
