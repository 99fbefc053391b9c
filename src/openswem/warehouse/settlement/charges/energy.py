"""Computes the charges for energy at spot prices, and for bilateral and vesting contracts."""

import polars as pl

from openswem.warehouse.settlement.charges.lines import (
    NO_LINES,
    WIDE,
    make_lines,
    rate_per_mwh,
    round_half_away,
)
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.tables import RATE, TEXT

_MWH = pl.col("mwh")


def energy_lines(
    inputs: DayInputs, injected: pl.DataFrame, withdrawn: pl.DataFrame
) -> pl.DataFrame:
    """Return the lines for injection, withdrawal and bilateral contracts.

    IEQ is signed, so an export or a charging battery pays its MEP. With the parameter
    `storage_charges_at_usep`, charging is in `withdrawn` instead, and pays the USEP.
    """
    found = [
        make_lines(injected, "energy_credit", _MWH, "mep", "facility"),
        make_lines(withdrawn, "energy_debit", -_MWH, "usep", "subject"),
    ]
    if inputs.contracts.height:
        bilateral = _contracts(inputs, "bilateral")
        found += _both_sides(bilateral, "bilateral", "usep", paid="buyer", paying="seller")
    return pl.concat(found)


def vesting_lines(inputs: DayInputs, injected: pl.DataFrame) -> pl.DataFrame:
    """Return the lines that pay each holder its contract price, less its reference price.

    The reference price is its facilities' MEP, weighted by injection. It is their simple mean if
    none injected, and the USEP if the holder has no facility.
    """
    if "vesting" not in set(inputs.contracts["kind"]):
        return NO_LINES
    contracts = _contracts(inputs, "vesting")
    weight = _MWH.clip(lower_bound=0).cast(WIDE)
    reference = (
        injected.join(_holders_accounts(inputs, set(contracts["seller"])), "account")
        .group_by("period", "seller")
        .agg(
            earned=(weight * pl.col("mep").cast(WIDE)).sum(),
            injected=weight.sum(),
            prices=pl.col("mep").sum(),
            count=pl.len(),
        )
        .select(
            "period",
            "seller",
            reference=pl.when(pl.col("injected") > 0)
            .then(rate_per_mwh(pl.col("earned"), pl.col("injected")))
            .otherwise(rate_per_mwh(pl.col("prices"), pl.col("count"))),
        )
    )
    spot = pl.coalesce("reference", pl.col("usep").cast(RATE))
    priced = contracts.join(reference, ["period", "seller"], "left").with_columns(
        difference=round_half_away(pl.col("price").cast(RATE) - spot, RATE)
    )
    return pl.concat(_both_sides(priced, "vesting", "difference", paid="seller", paying="buyer"))


def _holders_accounts(inputs: DayInputs, holders: set[str]) -> pl.DataFrame:
    """Return the accounts whose facilities set each holder's reference price.

    Those are all the accounts of the holder's participant. The exception is an additional account
    that has facilities of its own, which uses only those.
    """
    owners = {account: each.participant for account, each in inputs.accounts.items()}
    injecting = set(inputs.facilities.filter(pl.col("kind") != "load")["account"])
    rows = [
        (holder, account)
        for holder in holders
        for account in injecting
        if account == holder
        or (
            owners.get(account, account) == owners.get(holder)
            and (holder == owners[holder] or holder not in injecting)
        )
    ]
    return pl.DataFrame(rows, {"seller": TEXT, "account": TEXT}, orient="row")


def _contracts(inputs: DayInputs, kind: str) -> pl.DataFrame:
    prices = inputs.prices.select("period", "usep", "run_id")
    return inputs.contracts.filter(kind=kind).join(prices, "period")


def _both_sides(
    contracts: pl.DataFrame, charge: str, price: str, paid: str, paying: str
) -> list[pl.DataFrame]:
    return [
        make_lines(contracts.with_columns(account=paid), charge, _MWH, price, "contract"),
        make_lines(contracts.with_columns(account=paying), charge, -_MWH, price, "contract"),
    ]
