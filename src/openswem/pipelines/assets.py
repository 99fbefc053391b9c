"""The Dagster assets and their checks, and the resource that gives them a data directory.

Each asset calls the warehouse to load, settle or publish one day or one month, and reports a few
figures as metadata. No settlement rule lives here. Dagster's UI shows the assets' docstrings as
their descriptions.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import date
from pathlib import Path
from typing import Any

import dagster as dg
import polars as pl

from openswem.pipelines.run_history import LOCKED_FROM_THE_START, run_lock
from openswem.streams.drivers import read_latest, seal_if_needed
from openswem.warehouse import tables
from openswem.warehouse.database import refresh_database
from openswem.warehouse.loading import load
from openswem.warehouse.publications import from_schedules, from_settlement, is_unpublished, publish
from openswem.warehouse.settlement.day import find_imbalances
from openswem.warehouse.settlement.documents import has_unwritten, write_statements
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.settling import (
    flag_skipped_days,
    has_work,
    month_terms,
    settle_day,
)
from openswem.warehouse.store import Store
from openswem.warehouse.tables import Table

Outcome = dg.MaterializeResult[None]
MAX_BLOCKERS_SHOWN = 50
# Each asset's description and upstream assets. The monthly assets also read earlier months'
# schedules and statements, which an acyclic graph cannot show.
_MONTHLY: dict[str, tuple[str, list[str]]] = {
    "monthly_uplift": ("MEUC, with the true-up of earlier months' uplift fund.", []),
    "failure_probabilities": ("Each unit's probability of failure, from its earlier trips.", []),
}
_DAILY = {
    "settlement_quantities": (
        "Each account's injections, withdrawals, reserve and regulation, as settled.",
        ["schedules", "metering"],
    ),
    "runway_allocation": (
        "Each unit's share of the cost of reserve, by the modified runway.",
        ["settlement_quantities", "failure_probabilities"],
    ),
    "settlement": (
        "Each version of the day's statement lines that has fallen due.",
        ["settlement_quantities", "runway_allocation", "prices", "contracts", "monthly_uplift"],
    ),
}
_ONLY_IF_SETTLED = "settlement_quantities", "runway_allocation"


class MarketData(dg.ConfigurableResource[None]):
    """The Dagster resource for one data directory. It holds a run's lock while the run executes."""

    data: str

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Any]:
        run = context.run
        is_unlocked = run and LOCKED_FROM_THE_START not in run.tags
        with run_lock(self.store, run.run_id) if run and is_unlocked else nullcontext():
            yield self

    @property
    def store(self) -> Store:
        return Store(Path(self.data))

    def facts(self) -> Facts:
        return Facts(self.store)

    def load(self) -> Facts:
        """Load the journal's new entries into the warehouse, and return its settlement inputs."""
        seal_if_needed(Path(self.data))
        with read_latest(Path(self.data)) as journal:
            load(self.store, journal)
        refresh_database(self.store)
        flag_skipped_days(facts := self.facts())
        return facts


def days_with_work(facts: Facts) -> list[date]:
    """List the days that have new or corrected data, or a statement or publication that is due."""
    traded = facts.traded_days()
    return [
        day
        for day in facts.scheduled_days()
        if (day in traded and (has_work(facts, day) or has_unwritten(facts, day)))
        or is_unpublished(facts, day, from_schedules)
        or is_unpublished(facts, day, from_settlement)
    ]


def build_assets(
    days: dg.PartitionsDefinition[str], months: dg.PartitionsDefinition[str]
) -> list[dg.AssetsDefinition]:
    checks = [
        dg.AssetCheckSpec(name, asset="settlement", blocking=True, description=text)
        for name, text in {
            "inputs_are_complete": "No price or reading is missing or implausible.",
            "periods_sum_to_zero": "Every period sums to exactly zero across all accounts.",
        }.items()
    ]

    def specs(
        partitions: dg.PartitionsDefinition[str], lineage: dict[str, tuple[str, list[str]]]
    ) -> list[dg.AssetSpec]:
        return [
            dg.AssetSpec(
                name,
                description=text,
                deps=sources,
                partitions_def=partitions,
                group_name="settlement",
                skippable=name in _ONLY_IF_SETTLED,
            )
            for name, (text, sources) in lineage.items()
        ]

    def daily(step: Callable[..., Outcome], group: str, *sources: str) -> dg.AssetsDefinition:
        return dg.asset(step, partitions_def=days, deps=sources, group_name=group)

    return [
        *(daily(each, "market") for each in (schedules, prices, metering, contracts)),
        dg.multi_asset(specs=specs(months, _MONTHLY))(monthly_terms),
        dg.multi_asset(specs=specs(days, _DAILY), check_specs=checks)(settlement),
        daily(statements, "settlement", "settlement"),
        daily(market_publications, "publications", "schedules", "prices"),
        daily(settlement_publications, "publications", "settlement", "settlement_quantities"),
    ]


def schedules(context: dg.AssetExecutionContext, market: MarketData) -> Outcome:
    """The day's real-time and forecast schedules, loaded from the journal."""
    return _load_table(context, market, tables.RESULTS)


def prices(context: dg.AssetExecutionContext, market: MarketData) -> Outcome:
    """Every version of the day's prices, loaded from the journal."""
    return _load_table(context, market, tables.PRICES)


def metering(context: dg.AssetExecutionContext, market: MarketData) -> Outcome:
    """The day's meter readings and their corrections, loaded from the journal."""
    return _load_table(context, market, tables.METERS)


def contracts(context: dg.AssetExecutionContext, market: MarketData) -> Outcome:
    """The day's bilateral and vesting contract quantities, loaded from the journal."""
    return _load_table(context, market, tables.CONTRACTS)


def monthly_terms(context: dg.AssetExecutionContext, market: MarketData) -> Iterator[Outcome]:
    """Compute MEUC and the failure probabilities, which are fixed before the month's prices."""
    terms = month_terms(market.load(), _day(context))
    count = market.store.read(tables.FAILURE_PROBABILITIES, _day(context)).height
    yield dg.MaterializeResult(asset_key="failure_probabilities", metadata={"facilities": count})
    yield dg.MaterializeResult(asset_key="monthly_uplift", metadata={"meuc": str(terms.meuc)})


def settlement(context: dg.AssetExecutionContext, market: MarketData) -> Iterator[Outcome]:
    """Settle a day. One step makes all three assets, so that they share one journal position."""
    day, store = _day(context), market.store
    versions = settle_day(market.facts(), day).versions
    lines = store.read(tables.LINES, day, len(versions))
    blockers = store.read(tables.BLOCKERS, day)
    unbalanced = find_imbalances(lines)
    shown = [
        f"period {n}, {who}: {why}" for _, n, who, why in blockers.head(MAX_BLOCKERS_SHOWN).rows()
    ]
    if lines.height and blockers.is_empty():
        energy = dict(lines.group_by("charge").agg(pl.col("quantity").sum()).rows())
        yield dg.MaterializeResult(
            asset_key="settlement_quantities",
            metadata={
                "injection_mwh": float(energy.get("energy_credit", 0)),
                "withdrawal_mwh": -float(energy.get("energy_debit", 0)),
            },
        )
        runway = store.read(tables.RUNWAY, day, len(versions))
        yield dg.MaterializeResult(
            asset_key="runway_allocation", metadata={"dagster/partition_row_count": runway.height}
        )
    yield dg.MaterializeResult(
        asset_key="settlement",
        metadata={"versions": [version.kind for version in versions]},
        check_results=[
            dg.AssetCheckResult(
                check_name="inputs_are_complete",
                passed=blockers.is_empty(),
                metadata={"count": blockers.height, "first": shown},
            ),
            dg.AssetCheckResult(
                check_name="periods_sum_to_zero",
                passed=unbalanced.is_empty(),
                metadata={"periods": unbalanced["period"].to_list()},
            ),
        ],
    )


def statements(context: dg.AssetExecutionContext, market: MarketData) -> Outcome:
    """Each account's statement as CSV and HTML."""
    written = write_statements(market.facts(), _day(context))
    return dg.MaterializeResult(metadata={"written": len(written)})


def market_publications(context: dg.AssetExecutionContext, market: MarketData) -> Outcome:
    """Prices, real-time and forecast data, offer stacks and the gate-closure report."""
    written = publish(market.facts(), _day(context), from_schedules)
    return dg.MaterializeResult(metadata={"files": [path.name for path in written]})


def settlement_publications(context: dg.AssetExecutionContext, market: MarketData) -> Outcome:
    """WEP, generation by type and the report on declared quantities."""
    written = publish(market.facts(), _day(context), from_settlement)
    return dg.MaterializeResult(metadata={"files": [path.name for path in written]})


def _day(context: dg.AssetExecutionContext) -> date:
    return date.fromisoformat(context.partition_key)


def _load_table(context: dg.AssetExecutionContext, market: MarketData, table: Table) -> Outcome:
    """Load all new journal entries, and report how many rows the day has in one table.

    One load serves every partition, so most calls find nothing new.
    """
    facts = market.load()
    rows = facts.store.read(table, _day(context), columns=["position"]).height
    return dg.MaterializeResult(
        metadata={"dagster/partition_row_count": rows, "journal_position": facts.loaded.position}
    )
