"""One day's settlement, as a pure function of its inputs."""

from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from openswem.warehouse import tables
from openswem.warehouse.settlement import quantities
from openswem.warehouse.settlement.compensation import compensation_lines, entitlements
from openswem.warehouse.settlement.energy import energy_lines, vesting_lines
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.lines import ROUNDING, UPLIFT_FUND, balancing
from openswem.warehouse.settlement.services import (
    curtailment_lines,
    regulation_lines,
    reserve_lines,
    runway_shares,
)
from openswem.warehouse.settlement.uplift import period_rates, uplift_lines

_ORDER = "period", "account", "charge", "subject", "quantity", "price"


@dataclass(frozen=True)
class Settlement:
    lines: pl.DataFrame
    rates: pl.DataFrame
    runway: pl.DataFrame
    compensation: pl.DataFrame

    def uplift_fund(self) -> tuple[Decimal, Decimal]:
        """What the fund collected through MEUC, and what it paid out."""
        fund = self.lines.filter(account=UPLIFT_FUND)
        collected = Decimal(fund.filter(charge="meuc")["amount"].sum())
        return collected, collected - Decimal(fund["amount"].sum())


def settle(inputs: DayInputs) -> Settlement:
    """Settles what is there: ask `blockers` first whether that is everything."""
    injected, withdrawn = quantities.injections(inputs), quantities.withdrawals(inputs)
    scheduled = quantities.schedule(inputs)
    runway = runway_shares(inputs, scheduled)
    traded = pl.concat(
        [
            energy_lines(inputs, injected, withdrawn),
            regulation_lines(inputs, scheduled, injected, withdrawn),
            reserve_lines(inputs, scheduled, runway),
        ]
    )
    curtailed = curtailment_lines(inputs, scheduled)
    rates = period_rates(inputs, withdrawn, traded, curtailed)
    spread = pl.concat([traded, curtailed])
    owed = entitlements(inputs, injected).sort("period", "facility", "cause", "claim", "price")
    charged = pl.concat(
        [
            spread,
            uplift_lines(withdrawn, rates, spread),
            vesting_lines(inputs, injected),
            compensation_lines(owed),
        ]
    )
    everything = pl.concat([charged, balancing(charged, ROUNDING, "rounding")]).sort(_ORDER)
    dated = everything.with_columns(trading_date=pl.lit(inputs.day))
    return Settlement(dated.select(tables.LINES.schema.names()), rates, runway, owed)


def imbalances(lines: pl.DataFrame) -> pl.DataFrame:
    """The periods that do not sum to zero, or whose rounding account holds more than rounding."""
    amount, is_spread = pl.col("amount"), pl.col("charge").is_in(["heur", "hlcu"])
    # Each HEUR and HLCU line can be out by half a cent, and by half of its rate's last place.
    slack = 0.005 + 5e-7 * pl.col("quantity").cast(pl.Float64).abs()
    sums = lines.group_by("period").agg(
        total=amount.sum(),
        rounding=amount.filter(pl.col("account") == ROUNDING).sum(),
        allowed=slack.filter(is_spread).sum() + 0.01,
    )
    too_large = pl.col("rounding").cast(pl.Float64).abs() > pl.col("allowed")
    return sums.filter((pl.col("total") != 0) | too_large).sort("period")
