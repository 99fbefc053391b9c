"""All that one day's settlement depends on, as it stood at a journal position."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal

import polars as pl

from openswem.engine.case import Case
from openswem.engine.result import Result
from openswem.market.events.offers import service_name
from openswem.market.outputs import PricesSet
from openswem.market.parameters import SettlementParameters
from openswem.market.periods import Period
from openswem.market.prices import Prices
from openswem.market.standing import Standing, in_force
from openswem.warehouse import tables
from openswem.warehouse.rows import price_rows
from openswem.warehouse.schedule_rows import Cells, dispatch_cells, offer_cells
from openswem.warehouse.settlement.facts import Facts, Known
from openswem.warehouse.tables import NUMBER, TEXT, Table

DAY_TABLES = (
    tables.PRICE_CAP,
    tables.PRICES,
    tables.FACILITY_PRICES,
    tables.RESERVE_PRICES,
    tables.DISPATCH,
    tables.METERS,
    tables.CONTRACTS,
    tables.INSTRUCTIONS,
    tables.NON_PROVISION,
)
_FACILITIES = pl.Schema(
    dict.fromkeys(("facility", "account", "kind", "generation_type"), TEXT)
    | {"embedded": pl.Boolean, "capacity_mw": NUMBER}
)


@dataclass(frozen=True)
class MonthTerms:
    """What is fixed before the month."""

    meuc: Decimal = Decimal(0)
    failure_probabilities: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class DayInputs:
    """Each frame has its stored table's columns, and only the rows in force."""

    day: date
    known: Known
    month: MonthTerms
    periods: list[int]  # those traded
    facilities: pl.DataFrame
    prices: pl.DataFrame
    facility_prices: pl.DataFrame
    reserve_prices: pl.DataFrame
    dispatch: pl.DataFrame  # real-time runs and re-runs
    offers: pl.LazyFrame  # large, and only compensation reads it
    meters: pl.DataFrame
    contracts: pl.DataFrame
    instructions: pl.DataFrame
    non_provision: pl.DataFrame

    @property
    def parameters(self) -> SettlementParameters:
        return self.known.standing.parameters(self.day).settlement

    def reserve_groups(self) -> pl.DataFrame:
        rows = [
            (name, service_name("reserve", reserve_class), reserve.group)
            for name in self.facilities["facility"]
            if (capability := self.known.standing.capability(name, self.day))
            for reserve_class, reserve in capability.reserve.items()
        ]
        schema = dict.fromkeys(("facility", "service", "reserve_group"), TEXT)
        return pl.DataFrame(rows, schema=schema, orient="row")

    def consumers(self) -> list[str]:
        """The accounts that must have a withdrawal reading in every period."""
        standing = self.known.standing
        suppliers = {
            name
            for name, history in standing.participants.items()
            if (participant := in_force(history, self.day))
            and participant.role in ("retailer", "market_support")
        }
        with_load = self.facilities.filter((pl.col("kind") == "load") | pl.col("embedded"))
        metered = self.meters.filter(quantity="withdrawal")["subject"]
        return sorted(suppliers | set(with_load["account"]) | set(metered.unique()))


def day_inputs(facts: Facts, day: date, position: int, month: MonthTerms) -> DayInputs:
    store, known = facts.store, facts.as_of(position)

    def read(table: Table, *key: str) -> pl.DataFrame:
        frame = store.read(table, day).filter(pl.col("position") <= position)
        if key and frame["position"].n_unique() > 1:
            return frame.filter(pl.col("position") == pl.col("position").max().over(*key))
        return frame

    prices = read(tables.PRICES, "period")
    versions = prices.select("period", "version")
    return DayInputs(
        day=day,
        known=known,
        month=month,
        periods=read(tables.PRICE_CAP)["period"].to_list(),
        facilities=_facilities(known.standing, day),
        prices=prices,
        facility_prices=read(tables.FACILITY_PRICES).join(versions, versions.columns, "semi"),
        reserve_prices=read(tables.RESERVE_PRICES).join(versions, versions.columns, "semi"),
        dispatch=read(tables.DISPATCH),
        offers=pl.defer(lambda: read(tables.OFFERS), schema=tables.OFFERS.schema),
        meters=read(tables.METERS, "period", "quantity", "subject"),
        contracts=read(tables.CONTRACTS, "kind", "contract"),
        instructions=read(tables.INSTRUCTIONS, "period", "facility", "service"),
        non_provision=read(tables.NON_PROVISION),
    )


def with_results(inputs: DayInputs, cleared: Iterable[tuple[int, Case, Result]]) -> DayInputs:
    """The day as if these periods, by number, had cleared so in real time. Meters are untouched."""
    rows: dict[Table, list[Cells]] = defaultdict(list)
    numbers = []
    for number, case, result in cleared:
        numbers.append(number)
        run = inputs.day, 0, number, "what-if", "real_time"
        rows[tables.DISPATCH] += [(*run, *cells) for cells in dispatch_cells(result, case)]
        rows[tables.OFFERS] += [(*run, *cells) for cells in offer_cells(case)]
        prices = PricesSet(
            period=Period(inputs.day, number),
            version=1,
            basis="real_time",
            prices=Prices.of(result),
            tpc_active=case.price_cap is not None,
            demand_mw=sum(case.load_mw.values()),
            solar_mw=None,
            run_id="what-if",
        )
        for table, day, cells in price_rows(prices, None):
            rows[table].append((day, 0, *cells))
    others = ~pl.col("period").is_in(numbers)

    def swapped(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
        return pl.concat([frame.filter(others), table.frame(rows[table])])

    return replace(
        inputs,
        prices=swapped(tables.PRICES, inputs.prices),
        facility_prices=swapped(tables.FACILITY_PRICES, inputs.facility_prices),
        reserve_prices=swapped(tables.RESERVE_PRICES, inputs.reserve_prices),
        dispatch=swapped(tables.DISPATCH, inputs.dispatch),
        offers=swapped(tables.OFFERS, inputs.offers.collect()).lazy(),
    )


def _facilities(standing: Standing, day: date) -> pl.DataFrame:
    rows = []
    for each in standing.facilities_on(day):
        capability = standing.capability(each.facility, day)
        about = each.facility, each.settlement_account, each.kind, each.generation_type
        rows.append((*about, each.embedded, float(capability.max_mw) if capability else None))
    return pl.DataFrame(rows, schema=_FACILITIES, orient="row")
