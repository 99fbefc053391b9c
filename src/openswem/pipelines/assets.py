"""The assets and their checks. Each calls one function of the warehouse."""

from collections.abc import Iterator
from datetime import date

import dagster as dg

from openswem.pipelines.market_data import MarketData
from openswem.warehouse import tables
from openswem.warehouse.publications.catalogue import from_schedules, from_settlement, publish
from openswem.warehouse.settlement.day import imbalances
from openswem.warehouse.settlement.documents import write_statements
from openswem.warehouse.settlement.statements import month_terms, settle_day
from openswem.warehouse.tables import Table

Outcome = dg.MaterializeResult[None]
MAX_BLOCKERS_SHOWN = 50


def build_assets(
    days: dg.PartitionsDefinition[str], months: dg.PartitionsDefinition[str]
) -> list[dg.AssetsDefinition]:
    loaded = ["schedules", "prices", "metering"]
    checks = [
        dg.AssetCheckSpec(name, asset="settlement", blocking=True, description=text)
        for name, text in {
            "inputs_are_complete": "No price or reading is missing or implausible.",
            "periods_sum_to_zero": "Every period sums to exactly zero across all accounts.",
        }.items()
    ]
    return [
        dg.asset(schedules, partitions_def=days, group_name="market"),
        dg.asset(prices, partitions_def=days, group_name="market"),
        dg.asset(metering, partitions_def=days, group_name="market"),
        dg.asset(monthly_uplift, partitions_def=months, group_name="settlement"),
        dg.asset(
            settlement,
            partitions_def=days,
            deps=[*loaded, "monthly_uplift"],
            check_specs=checks,
            group_name="settlement",
        ),
        dg.asset(statements, partitions_def=days, deps=["settlement"], group_name="settlement"),
        dg.asset(
            market_publications, partitions_def=days, deps=loaded[:2], group_name="publications"
        ),
        dg.asset(
            settlement_publications,
            partitions_def=days,
            deps=["settlement"],
            group_name="publications",
        ),
    ]


def schedules(context: dg.AssetExecutionContext, market: MarketData) -> Outcome:
    """The day's real-time and forecast schedules, loaded from the journal."""
    return _loaded(context, market, tables.RESULTS)


def prices(context: dg.AssetExecutionContext, market: MarketData) -> Outcome:
    """Every version of the day's prices, loaded from the journal."""
    return _loaded(context, market, tables.PRICES)


def metering(context: dg.AssetExecutionContext, market: MarketData) -> Outcome:
    """The day's meter readings and their corrections, loaded from the journal."""
    return _loaded(context, market, tables.METERS)


def monthly_uplift(context: dg.AssetExecutionContext, market: MarketData) -> Outcome:
    """MEUC with its true-up, and the failure probabilities, as fixed before the month."""
    terms = month_terms(market.load(), _day(context))
    return dg.MaterializeResult(metadata={"meuc": str(terms.meuc)})


def settlement(context: dg.AssetExecutionContext, market: MarketData) -> Iterator[Outcome]:
    """Each version of the day's statement lines that has fallen due."""
    day, store = _day(context), market.store
    versions = settle_day(market.facts(), day).versions
    blockers = store.read(tables.BLOCKERS, day)
    unbalanced = imbalances(store.read(tables.LINES, day, len(versions)))
    shown = [
        f"period {n}, {who}: {why}" for _, n, who, why in blockers.head(MAX_BLOCKERS_SHOWN).rows()
    ]
    yield dg.MaterializeResult(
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


def _loaded(context: dg.AssetExecutionContext, market: MarketData, table: Table) -> Outcome:
    """One pass over the journal's new entries serves every partition, so most find nothing new."""
    facts = market.load()
    rows = facts.store.read(table, _day(context), columns=["position"]).height
    return dg.MaterializeResult(
        metadata={"dagster/partition_row_count": rows, "journal_position": facts.loaded.position}
    )
