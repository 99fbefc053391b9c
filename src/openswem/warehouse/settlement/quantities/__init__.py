"""Settlement quantities (Chapter 6, 10.3): energy from meters, the rest from schedules."""

from dataclasses import dataclass

import polars as pl

from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.quantities.schedule import chosen_runs, net_injections, schedule
from openswem.warehouse.settlement.quantities.stand_ins import READINGS, completed
from openswem.warehouse.tables import SMALL, TEXT

_MWH = pl.col("mwh")


@dataclass(frozen=True)
class Quantities:
    runs: pl.DataFrame  # the totals of each period's schedule
    scheduled: pl.DataFrame  # by facility and service
    net_injections: pl.DataFrame  # as scheduled
    readings: pl.DataFrame  # one that the schedule stands in for has a `note`
    injected: pl.DataFrame  # IEQ, with its facility and price
    withdrawn: pl.DataFrame  # WEQ, with its account and price

    @property
    def has_stand_ins(self) -> bool:
        return self.readings["note"].null_count() < self.readings.height


def measure(inputs: DayInputs) -> Quantities:
    runs = chosen_runs(inputs)
    scheduled = schedule(inputs, runs)
    net = net_injections(scheduled)
    readings = READINGS.to_frame()
    if inputs.meters.height:
        readings = inputs.meters.select(*READINGS.names()[:-1], note=pl.lit(None, TEXT))
    if inputs.load_shares:
        readings = completed(inputs, readings, runs, net)
    injected, withdrawn = _injections(inputs, readings), _withdrawals(inputs, readings)
    if inputs.parameters.storage_charges_at_usep:
        charging = (pl.col("kind") == "storage") & (_MWH < 0)
        bought = injected.filter(charging).with_columns(-_MWH, subject="facility")
        withdrawn = pl.concat([withdrawn, bought.select(withdrawn.columns)])
        injected = injected.filter(~charging)
    return Quantities(runs, scheduled, net, readings, injected, withdrawn)


def _injections(inputs: DayInputs, readings: pl.DataFrame) -> pl.DataFrame:
    """A facility at a dead node has no MEP, and gets the USEP."""
    meps = inputs.facility_prices.lazy().select("period", "facility", "mep")
    return (
        readings.lazy()
        .filter(quantity="injection")
        .select("period", "mwh", "note", facility="subject")
        .join(inputs.facilities.lazy().select("facility", "account", "kind"), "facility")
        .join(inputs.prices.lazy().select("period", "usep", "run_id"), "period")
        .join(meps, ["period", "facility"], "left")
        .with_columns(mep=pl.coalesce("mep", "usep"))
        .collect(engine=SMALL)
    )


def _withdrawals(inputs: DayInputs, readings: pl.DataFrame) -> pl.DataFrame:
    return (
        readings.lazy()
        .filter(quantity="withdrawal")
        .select("period", "mwh", "note", account="subject", subject=pl.lit(""))
        .join(inputs.prices.lazy().select("period", "usep", "run_id"), "period")
        .collect(engine=SMALL)
    )
