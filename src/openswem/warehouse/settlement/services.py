"""Regulation, reserve and load curtailment: what providers earn, and who pays the first two."""

import polars as pl

from openswem.market.events.pso import RiskGroupSet
from openswem.market.periods import Period
from openswem.market.system import words_on
from openswem.warehouse import tables
from openswem.warehouse.settlement.inputs import DayInputs
from openswem.warehouse.settlement.lines import lines, rate, totals
from openswem.warehouse.settlement.runway import Group, allocate

MWH = pl.col("mwh")


def regulation_lines(
    inputs: DayInputs, scheduled: pl.DataFrame, injected: pl.DataFrame, withdrawn: pl.DataFrame
) -> pl.DataFrame:
    provided = _priced(inputs, scheduled, "regulation", "regulation_price")
    credits = lines(provided, "regulation_credit", MWH, "regulation_price", "facility")
    cap_mwh = inputs.parameters.regulation_injection_cap_mwh
    counted = MWH.clip(0, pl.lit(cap_mwh, tables.MWH))
    key = "period", "account", "run_id"
    feq = pl.concat([withdrawn.select(*key, MWH), injected.select(*key, counted)])
    feq = feq.group_by(key).agg(MWH.sum()).join(totals(credits), "period")
    afp = rate(pl.col("amount"), MWH.sum().over("period"))
    return pl.concat([credits, lines(feq, "regulation_debit", -MWH, afp)])


def curtailment_lines(inputs: DayInputs, scheduled: pl.DataFrame) -> pl.DataFrame:
    curtailed = _priced(inputs, scheduled, "curtailment", "lcp")
    return lines(curtailed, "curtailment_credit", MWH, pl.col("lcp").fill_null(0), "facility")


def reserve_lines(inputs: DayInputs, scheduled: pl.DataFrame, runway: pl.DataFrame) -> pl.DataFrame:
    prices = inputs.reserve_prices
    provided = (
        _priced(inputs, scheduled, "reserve")
        .with_columns(reserve_class=pl.col("service").str.strip_prefix("reserve:"))
        .join(
            prices.select("period", "reserve_group", mrp="price"),
            ["period", "reserve_group"],
            "left",
        )
        .join(
            prices.select("period", "reserve_class", "price"), ["period", "reserve_class"], "left"
        )
    )
    price = pl.coalesce("mrp", "price").fill_null(0)
    subject = pl.format("{} {}", "facility", "reserve_class")
    credits = lines(provided, "reserve_credit", MWH, price, subject)
    runs = scheduled.filter(product="energy").group_by("period").agg(pl.col("run_id").min())
    shares = (
        runway.group_by("period", "account", "party")
        .agg(pl.col("share").sum())
        .join(totals(credits), "period")
        .join(runs, "period")
    )
    debits = lines(shares, "reserve_debit", -pl.col("share"), "amount", "party", unit="share")
    return pl.concat([credits, debits])


def runway_shares(inputs: DayInputs, scheduled: pl.DataFrame) -> pl.DataFrame:
    """RRS, block by block."""
    parameters, probabilities = inputs.parameters, inputs.month.failure_probabilities
    least = float(parameters.minimum_failure_probability)
    running = scheduled.filter(pl.col("product") == "energy", MWH > 0).select(
        "period",
        "facility",
        size=MWH.cast(pl.Float64),
        width=pl.col("facility").replace_strict(
            probabilities, default=least, return_dtype=pl.Float64
        ),
    )
    groups = _risk_groups(inputs)
    frames = []
    for (number,), units in running.sort("period", "facility").group_by(
        "period", maintain_order=True
    ):
        runway = allocate(
            units["facility"].to_list(),
            units["size"].to_numpy(),
            units["width"].to_numpy(),
            _groups_in(groups, Period(inputs.day, number)),
            float(parameters.runway_free_mwh),
            least,
        )
        frames.append(pl.DataFrame(vars(runway)).with_columns(period=pl.lit(number, tables.COUNT)))
    if not frames:
        return tables.RUNWAY.schema.to_frame()
    owners = inputs.facilities.select("account", party="facility")
    return (
        pl.concat(frames)
        .join(owners, "party", "left", maintain_order="left")
        .with_columns(
            trading_date=pl.lit(inputs.day),
            account=pl.when("is_bearer").then("party").otherwise("account"),
            share=pl.col("share").round(10).cast(tables.QUANTITY),
        )
        .select(tables.RUNWAY.schema.names())
    )


def _priced(inputs: DayInputs, scheduled: pl.DataFrame, product: str, *names: str) -> pl.DataFrame:
    """A line names the run that set its price or, if none did, the source of its quantity."""
    prices = inputs.prices.select("period", *names, priced_by="run_id")
    provided = scheduled.filter(product=product).join(prices, "period")
    return provided.with_columns(run_id=pl.coalesce("priced_by", "run_id"))


def _risk_groups(inputs: DayInputs) -> dict[str, list[RiskGroupSet]]:
    words: dict[str, list[RiskGroupSet]] = {}
    if inputs.known.standing.parameters(inputs.day).multi_unit_risk:
        for word in inputs.known.of(RiskGroupSet):
            words.setdefault(word.group, []).append(word)
    return words


def _groups_in(words: dict[str, list[RiskGroupSet]], period: Period) -> list[Group]:
    return [
        Group(
            each.group,
            each.risk_type,
            each.members,
            float(each.failure_probability or 0),
            each.bearer,
        )
        for each in words_on(words, period)
        if each.active
    ]
