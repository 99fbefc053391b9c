"""A simulation's costs, profit and emissions, in frames and sentences."""

from collections.abc import Callable, Iterator
from functools import cached_property

import polars as pl

from swem.readers.tables.text import counted
from swem.reports import Table
from swem.reports.words import listed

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


def at_level(results: pl.DataFrame, level: str) -> pl.DataFrame:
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
        if not self.exists or not (facilities := at_level(self.results, "facility")).height:
            return
        system = at_level(self.results, "system").row(0, named=True)
        if system["cost"] is not None:
            starts = f", with {counted(system['starts'], 'start')}" if self.plans.height else ""
            yield (
                f"The fleet cost ${system['cost']:,.0f} to run, earned ${system['revenue']:,.0f}"
                f" and emitted {system['co2_t']:,.0f} t of CO2{starts}."
            )
        elif (known := facilities.filter(pl.col("cost").is_not_null())).height:
            yield (
                f"{listed(known['facility'].to_list())} made a profit of"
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
            f"Offers followed {counted(plans.height, 'commitment plan')}{again}. A plan knows every"
            " owner's costs, as no real bidder could. Where all offer at cost, the result is a"
            " competitive benchmark, and not a forecast of real offers."
        )
        if (limited := plans.filter("reached_limit")).height:
            worst = limited.sort("gap", descending=True).row(0, named=True)
            yield (
                f"{counted(limited.height, 'plan')} reached the limit of work, and used the best"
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
        return [Table(*title, at_level(self.results, level)) for level, title in titles.items()]
