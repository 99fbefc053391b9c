"""Builds a day's settlement inputs as if some of its periods had cleared differently.

What-if studies use this to work out how each account's money would change.
"""

from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from openswem.engine.case import Case
from openswem.engine.result import Result
from openswem.market.outputs import PricesSet, Run, Scheduled
from openswem.market.periods import Period
from openswem.market.prices import Prices
from openswem.warehouse import tables
from openswem.warehouse.loading import ColumnBuffer
from openswem.warehouse.output_rows import price_rows, scheduled_rows
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.tables import Table


def with_results(inputs: DayInputs, cleared: Iterable[tuple[int, Case, Result]]) -> DayInputs:
    """Return the inputs as if each (period number, case, result) had been the real-time run.

    Meter readings are not changed.
    """
    added: dict[Table, ColumnBuffer] = {}
    numbers = []
    for number, case, result in cleared:
        numbers.append(number)
        scheduled, prices = _as_outputs(Period(inputs.day, number), case, result)
        for table, day, shared, rows in (*scheduled_rows(scheduled), *price_rows(prices, None)):
            if rows:
                added.setdefault(table, ColumnBuffer(table, day)).add(0, shared, rows)
    others = ~pl.col("period").is_in(numbers)

    def swapped(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
        new = added[table].frame() if table in added else table.empty
        return pl.concat([frame.filter(others), new])

    return replace(
        inputs,
        prices=swapped(tables.PRICES, inputs.prices),
        facility_prices=swapped(tables.FACILITY_PRICES, inputs.facility_prices),
        reserve_prices=swapped(tables.RESERVE_PRICES, inputs.reserve_prices),
        results=swapped(tables.RESULTS, inputs.results),
        dispatch=swapped(tables.DISPATCH, inputs.dispatch),
        loads=swapped(tables.LOADS, inputs.loads),
        storage=swapped(tables.STORAGE, inputs.storage.collect()).lazy(),
        offers=swapped(tables.OFFERS, inputs.offers.collect()).lazy(),
    )


def _as_outputs(period: Period, case: Case, result: Result) -> tuple[Scheduled, PricesSet]:
    run = Run(id=f"what-if-{period.number}", kind="real_time", first=period, last=period)
    demand_mw = sum(case.load_mw.values())
    scheduled = Scheduled(
        run=run,
        period=period,
        request_position=0,
        demand_mw=demand_mw,
        solar_mw=0.0,
        result=result,
        case=case,
        solver="",
        solve_seconds=0.0,
    )
    prices = PricesSet(
        period=period,
        version=1,
        basis="real_time",
        prices=Prices.of(result),
        tpc_active=case.price_cap is not None,
        demand_mw=demand_mw,
        solar_mw=None,
        run_id=run.id,
    )
    return scheduled, prices
