"""Computes one day's statement lines from its inputs.

`settle` is a pure function that applies every charge in order. It does not write anything or decide
when a statement is due, which is the job of `issuing`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import polars as pl

from openswem.warehouse.settlement.charges.catalogue import ROUNDING, UPLIFT_FUND
from openswem.warehouse.settlement.charges.compensation import compensation_lines, entitlements
from openswem.warehouse.settlement.charges.energy import energy_lines, vesting_lines
from openswem.warehouse.settlement.charges.lines import (
    NO_LINES,
    balancing_lines,
    counterparty_lines,
)
from openswem.warehouse.settlement.charges.penalties import deviation_lines, under_consumption_lines
from openswem.warehouse.settlement.charges.reserve_shares import runway_shares
from openswem.warehouse.settlement.charges.services import (
    curtailment_lines,
    regulation_lines,
    reserve_lines,
)
from openswem.warehouse.settlement.charges.uplift import period_rates, uplift_lines
from openswem.warehouse.settlement.inputs import DayInputs, describe_periods
from openswem.warehouse.settlement.quantities import Quantities, measure_quantities
from openswem.warehouse.tables import IN_MEMORY

_ORDER = "period", "account", "charge", "subject", "quantity", "price"


@dataclass(frozen=True)
class Settlement:
    """One day's statement lines for all accounts, with the rates and shares behind them."""

    lines: pl.DataFrame
    rates: pl.DataFrame
    runway: pl.DataFrame
    compensation: pl.DataFrame
    metered_as_scheduled: bool
    notes: str | None

    @cached_property
    def uplift_fund(self) -> tuple[Decimal, Decimal]:
        """The dollars that the fund collected through MEUC, and paid out net of penalties."""
        fund = self.lines.filter(account=UPLIFT_FUND)["charge", "amount"].rows()
        collected = sum((amount for charge, amount in fund if charge == "meuc"), Decimal("0.00"))
        return collected, collected - sum(amount for _, amount in fund)


def settle(inputs: DayInputs, quantities: Quantities | None = None) -> Settlement:
    """Compute the day's lines from the inputs given. Call `find_blockers` first to check them."""
    quantities = quantities or measure_quantities(inputs)
    injected, withdrawn, scheduled = quantities.injected, quantities.withdrawn, quantities.scheduled
    runway = runway_shares(inputs, scheduled)
    products = set(scheduled["product"].unique())
    # Load pays the net sum of these lines, through HEUR and HLCU.
    spread = pl.concat(
        [
            energy_lines(inputs, injected, withdrawn),
            regulation_lines(inputs, scheduled, injected, withdrawn)
            if "regulation" in products
            else NO_LINES,
            reserve_lines(inputs, scheduled, runway) if "reserve" in products else NO_LINES,
            curtailment_lines(inputs, scheduled) if "curtailment" in products else NO_LINES,
        ]
    )
    rates = period_rates(inputs, withdrawn, spread)
    owed = entitlements(inputs, injected)
    charged = pl.concat(
        [
            spread,
            uplift_lines(inputs, injected, withdrawn, rates, spread),
            vesting_lines(inputs, injected),
            compensation_lines(owed),
            deviation_lines(inputs, quantities, rates),
            under_consumption_lines(inputs, quantities),
        ]
    )
    charged = pl.concat([charged, counterparty_lines(charged)])
    everything = pl.concat([charged, balancing_lines(charged, ROUNDING, "rounding")]).sort(_ORDER)
    dated = everything.select(pl.lit(inputs.day).alias("trading_date"), pl.all())
    notes = " ".join(_notes(inputs, quantities)) or None
    return Settlement(dated, rates, runway, owed, quantities.has_estimates, notes)


def _notes(inputs: DayInputs, quantities: Quantities) -> Iterator[str]:
    """Yield the notes on the whole statement.

    Every account reads them, so they must not name an account. The audit compares their text
    exactly.
    """
    if quantities.has_estimates:
        yield "Where no reading was sent, meters were taken as scheduled."
        estimated = quantities.readings.drop_nulls("note")["period"].unique()
        if unscheduled := set(estimated).difference(quantities.runs["period"]):
            yield (
                f"There was no schedule in {describe_periods(unscheduled)}, so a facility with no "
                "instruction or reading was taken as zero, and the load as what the others gave."
            )
    for reason in dict.fromkeys(inputs.untraded.values()):
        periods = describe_periods(
            number for number, why in inputs.untraded.items() if why == reason
        )
        yield f"Not traded, and left out: {periods} ({reason})."


def find_imbalances(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the periods that do not sum to zero, or whose rounding line is too large."""
    amount, is_spread = pl.col("amount"), pl.col("charge").is_in(["heur", "hlcu"])
    # Each HEUR and HLCU line can be out by half a cent, and by half of its rate's last place.
    slack = 0.005 + 5e-7 * pl.col("quantity").cast(pl.Float64).abs()
    sums = (
        lines.lazy()
        .group_by("period")
        .agg(
            total=amount.sum(),
            rounding=amount.filter(pl.col("account") == ROUNDING).sum(),
            allowed=slack.filter(is_spread).sum() + 0.01,
        )
    )
    too_large = pl.col("rounding").cast(pl.Float64).abs() > pl.col("allowed")
    return sums.filter((pl.col("total") != 0) | too_large).sort("period").collect(engine=IN_MEMORY)
