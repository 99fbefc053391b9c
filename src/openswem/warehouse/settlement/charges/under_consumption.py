"""The penalty for a load that consumes less than its bid declared (demand response paper, III.A).

A load that overstates its total is paid for curtailing what it would never have used. The paper
gives no rate, so ours is assumed and is zero by default. The line still lists the period.
"""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import polars as pl

from openswem.warehouse import tables
from openswem.warehouse.settlement.charges.lines import NO_LINES, UPLIFT_FUND, balancing, lines
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.quantities import Quantities
from openswem.warehouse.settlement.quantities.loads import half_hour_mwh, load_schedules

UNDER_CONSUMPTION = "under_consumption_penalty"
_SCHEMA: dict[str, Any] = {
    "period": tables.COUNT,
    **dict.fromkeys(("account", "facilities", "run_id", "note"), tables.TEXT),
    "mwh": tables.MWH,
}


def under_consumption_lines(inputs: DayInputs, quantities: Quantities) -> pl.DataFrame:
    """The uplift fund takes the money, so it goes back to load through a later MEUC."""
    if inputs.meters.is_empty() or inputs.loads.is_empty():
        return NO_LINES
    rows = pl.DataFrame(list(_shortfalls(inputs, quantities)), _SCHEMA, orient="row")
    price = pl.lit(inputs.parameters.under_consumption_penalty_per_mwh, tables.RATE)
    charged = lines(rows, UNDER_CONSUMPTION, -pl.col("mwh"), price, "facilities")
    return pl.concat([charged, balancing(charged, UPLIFT_FUND, UNDER_CONSUMPTION)])


def _shortfalls(inputs: DayInputs, quantities: Quantities) -> Iterator[tuple[object, ...]]:
    """Withdrawal is metered by account, so an account's loads with a bid are taken together.

    A load that is ramping up may be anywhere above where the period before left it.
    """
    schedules = load_schedules(inputs, quantities.runs)
    ends = {(number, each.facility): each.mw for number in schedules for each in schedules[number]}
    eve = inputs.eve_loads.filter(kind="real_time").select("facility", "withdrawal_mw").collect()
    ends |= {(0, name): mw for name, mw in eve.rows()}
    due: dict[tuple[int, str], dict[str, Decimal]] = defaultdict(dict)
    for number, loads in schedules.items():
        for name, account, mw, _, has_bid in loads:
            if has_bid:
                least_mw = min(mw, ends.get((number - 1, name), mw))
                due[number, account][name] = half_hour_mwh(least_mw)
    runs = dict(quantities.runs["period", "run_id"].rows())
    priced = set(inputs.prices["period"])
    read = quantities.readings.filter(pl.col("note").is_null(), quantity="withdrawal")
    for number, account, mwh in read["period", "subject", "mwh"].rows():
        loads_mwh = due.get((number, account), {})
        if loads_mwh and number in priced and mwh < (least := sum(loads_mwh.values())):
            note = (
                f"{float(mwh):g} MWh metered, against {float(least):g} declared and not curtailed"
            )
            yield number, account, " ".join(loads_mwh), runs[number], note, least - mwh
