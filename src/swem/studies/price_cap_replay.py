"""Replays the temporary price cap (Appendix 6N) on EMC's published prices.

The rule itself is the live market's `openswem.market.price_cap`. This module fills the gaps in
EMC's files, and reports the episodes and savings. It implements `swem tpc`.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import polars as pl

from openswem.faults import BadInput
from openswem.market.price_cap import MINIMUM_PERIODS, WINDOW_PERIODS, CapState, observe
from openswem.market.prices import to_cents
from openswem.warehouse.emc_store import USEP
from swem.operating import Progress
from swem.readers.emc.gaps import period_index
from swem.readers.emc.merging import Sources, read_or_load_imported
from swem.readers.tables import ReadOptions
from swem.readers.tables.text import count_of
from swem.reports import Chart, Report, Table, period_start

CAP_INTRODUCED = date(2023, 7, 1)
MAX_WINDOW_PERIODS = 1_488  # 31 days
_MONEY = pl.Decimal(38, 2)
_REPLAYED: dict[str, Any] = {
    "map": _MONEY,
    "tpc_active": pl.Boolean,
    "capped_usep": _MONEY,
    "saving": _MONEY,
}
Amount = Decimal | float | str


@dataclass(frozen=True)
class CapReplay:
    """The result of `replay_price_cap`. Prices are in $/MWh, and savings are in dollars.

    Attributes
    ----------
    periods
        One row for each period, with `rusep`, its moving average `map`, the threshold `mapt`,
        `tpc_active`, `capped_usep`, `demand_mw` and consumers' `saving`. `emc_map` and
        `emc_active` are EMC's published values.
    episodes
        One row for each unbroken stretch of the cap, with its first and last date and period, its
        length in `periods`, the `periods_cut` (those in which it lowered the price), the
        `peak_rusep` and the `saving`.
    disagreements
        The rows of `periods` in which `tpc_active` differs from EMC's published flag.
    flags_compared
        The number of periods that had a published flag and threshold to compare with.
    notes
        Warnings about missing data and incomplete windows.
    read
        A description of how each file was interpreted.

    Examples
    --------
    No average can pass a threshold above the price limit:

    >>> replay = swem.replay_price_cap("examples/emc/usep-synthetic.csv", threshold=5000)
    >>> replay.episodes.height
    0
    """

    periods: pl.DataFrame
    episodes: pl.DataFrame
    disagreements: pl.DataFrame
    flags_compared: int
    notes: tuple[str, ...]
    read: tuple[str, ...] = ()

    def report(self) -> Report:
        """Build the replay's report.

        Returns
        -------
        Report
            A summary, charts, and the tables `episodes`, `disagreements` and `periods`.
        """
        plotted = self.periods.with_columns(start=period_start())
        prices = {"rusep": "RUSEP", "capped_usep": "USEP under the cap"}
        averages = {"map": "MAP", "mapt": "Threshold"}
        return Report(
            "Replay of the temporary price cap",
            [*self._summary(), *self.notes, *self.read],
            [
                Chart(
                    f"{title} (shaded: cap in effect)",
                    plotted,
                    "start",
                    series,
                    "$/MWh",
                    kind="step",
                    shade="tpc_active",
                )
                for title, series in (("Moving average price", averages), ("Prices", prices))
            ],
            [
                Table("episodes", "Episodes", self.episodes),
                Table("disagreements", "Where EMC's flag differs", self.disagreements),
                Table("periods", "Periods", self.periods),
            ],
        )

    def _summary(self) -> Iterator[str]:
        days, count = self.periods["trading_date"], self.episodes.height
        yield (
            f"From {days[0]} to {days[-1]}, the cap applies in "
            f"{self.periods['tpc_active'].sum():,} of "
            f"{self.periods.height:,} periods, in {count_of(count, 'episode')}."
        )
        if self.periods.filter("tpc_active")["saving"].count():
            yield (
                f"It saves consumers ${self.episodes['saving'].sum():,.2f}: RUSEP less the capped "
                "USEP, on the forecast demand, before contracts and compensation."
            )
        if self.flags_compared:
            agreeing = self.flags_compared - self.disagreements.height
            yield f"It agrees with {agreeing:,} of EMC's {self.flags_compared:,} published flags."


def replay_price_cap(
    sources: Sources | None = None,
    *,
    data: str | Path | None = None,
    threshold: Amount | None = None,
    cap: Amount | None = None,
    window: int = WINDOW_PERIODS,
    minimum: int = MINIMUM_PERIODS,
    spelling: ReadOptions | None = None,
    progress: Progress | None = None,
) -> CapReplay:
    """Replay the temporary price cap on published prices, optionally with different parameters.

    Parameters
    ----------
    sources
        EMC's USEP files, as paths, folders, zips or frames.
    data
        A data directory whose imported files are used if `sources` have no USEP.
    threshold
        The threshold in $/MWh for the moving average price, in place of the published MAPT.
    cap
        The highest price allowed while the cap applies, in $/MWh. The default is the threshold.
    window
        The number of periods in the moving average.
    minimum
        The minimum number of periods for which the cap lasts.
    spelling
        How to read a file whose dates, decimal marks or encoding are ambiguous.
    progress
        A function that is called with the number of periods done and their total.

    Returns
    -------
    CapReplay
        Each period's cap status, the episodes, and the savings.

    Raises
    ------
    BadInput
        If an argument is out of range, a file cannot be read, or there is no threshold.

    Examples
    --------
    The first period's $900 triggers a cap of $500, which applies from the next period. That saves
    $400 on each of 3,000 MWh.

    >>> prices = pl.DataFrame({"period": [1, 2], "usep": [900, 900], "demand_mw": [6000, 6000]})
    >>> prices = prices.with_columns(trading_date=pl.date(2022, 6, 3))
    >>> swem.replay_price_cap(prices, threshold=500).periods["saving"].to_list()
    [Decimal('0.00'), Decimal('1200000.00')]
    """
    if not (1 <= window <= MAX_WINDOW_PERIODS and minimum >= 1):
        raise BadInput(
            f"the window must be 1 to {MAX_WINDOW_PERIODS} periods and the minimum at least 1, "
            f"got {window} and {minimum}"
        )
    threshold, cap = _price("threshold", threshold), _price("cap", cap)
    (published,), notes = read_or_load_imported(sources, data, [USEP], spelling)
    if threshold is None and not published["mapt"].count():
        raise BadInput("the files have no MAPT, the cap's threshold: give one with --threshold")
    inputs = cap_inputs(published, threshold)
    replayed = pl.DataFrame(
        _replay(inputs, cap, window, minimum, progress), schema=_REPLAYED, orient="row"
    )
    periods = inputs.hstack(replayed)
    # EMC's flag is meaningful only in periods that it tested, which are those with a threshold.
    compared = periods.filter(pl.col("emc_active").is_not_null(), pl.col("emc_mapt").is_not_null())
    differing = compared.filter(pl.col("tpc_active") != pl.col("emc_active"))
    notes.extend(_caveats(periods, window))
    found = _public_columns(periods), _episodes(periods), _public_columns(differing)
    return CapReplay(*found, compared.height, tuple(notes), notes.read)


def _price(name: str, value: Amount | None) -> Decimal | None:
    if value is None:
        return None
    with suppress(InvalidOperation):
        if 0 < (price := Decimal(str(value))) <= 1_000_000:
            return price
    raise BadInput(f"the {name} must be above 0 and at most 1,000,000 $/MWh, got {value}")


def cap_inputs(published: pl.DataFrame, threshold: Decimal | None = None) -> pl.DataFrame:
    """Return the RUSEP and MAPT to which Appendix 6N applied in each period of a USEP file.

    A missing RUSEP was withheld by EMC or predates the cap, so the USEP is used in its place. A
    RUSEP with no MAPT marks a period with no schedule (N.2.2), unless the files give no MAPT for
    that time at all.
    """
    day, mapt, rusep = pl.col("trading_date"), pl.col("mapt"), pl.col("rusep")
    month = day.dt.month_start()
    tested = mapt.is_not_null().any().over(month) & (
        (day >= CAP_INTRODUCED) | (mapt.is_not_null().cum_sum() > 0)
    )
    unscheduled = tested & rusep.is_not_null() & mapt.is_null()
    # MAPT changes on the 1st and 16th, so a withheld one is that of its own half of the month.
    same_half = mapt.forward_fill().backward_fill().over(month, day.dt.day() > 15)
    in_force = pl.when(tested & rusep.is_null()).then(same_half).otherwise(mapt).forward_fill()
    return published.select(
        "trading_date",
        "period",
        "usep",
        "demand_mw",
        index=period_index(),
        rusep=pl.when(~unscheduled).then(pl.coalesce(rusep, "usep")),
        mapt=in_force if threshold is None else pl.lit(threshold),
        is_withheld=rusep.is_null() & (day >= CAP_INTRODUCED),
        emc_mapt=mapt,
        emc_map="map",
        emc_active="tpc_applied",
    )


def follow_cap(
    inputs: pl.DataFrame, window: int = WINDOW_PERIODS, minimum: int = MINIMUM_PERIODS
) -> Iterator[tuple[Decimal | None, bool]]:
    """Yield the MAP for each row of `cap_inputs`, and whether the cap applies in that period."""
    state = CapState()
    for index, rusep, mapt in inputs.select("index", "rusep", "mapt").iter_rows():
        if state.latest is not None and index - state.latest > max(window, minimum):
            state = CapState()  # nothing before such a long gap can affect what follows it
        active = state.applies_to(index)
        step = observe(state, index, rusep, mapt, window=window, minimum=minimum)
        state = step.state
        yield None if rusep is None else step.moving_average, active


def _replay(
    inputs: pl.DataFrame,
    cap: Decimal | None,
    window: int,
    minimum: int,
    progress: Progress | None,
) -> list[tuple[Any, ...]]:
    rows = []
    followed = zip(inputs.iter_rows(named=True), follow_cap(inputs, window, minimum), strict=True)
    for done, (row, (average, active)) in enumerate(followed, 1):
        price = _capped_usep(row, cap or row["mapt"]) if active else row["rusep"]
        saving = None
        if price is not None and row["demand_mw"] is not None:
            saving = (row["rusep"] - price) * row["demand_mw"] / 2
        rows.append((average, active, _cents(price), _cents(saving)))
        if progress and (done % 1_000 == 0 or done == inputs.height):
            progress(done, inputs.height)
    return rows


def _capped_usep(row: dict[str, Any], cap: Decimal | None) -> Decimal | None:
    """Return USEP under the cap, preferring the published USEP where EMC applied the same cap.

    The cap applies to each nodal price, so limiting RUSEP to the cap is only an approximation.
    """
    rusep: Decimal | None = row["rusep"]
    usep: Decimal | None = row["usep"]
    if rusep is None or cap is None:
        return None
    if cap == row["emc_mapt"] and usep is not None and usep <= min(rusep, cap):
        return usep
    return min(rusep, cap)


def _cents(amount: Decimal | None) -> Decimal | None:
    return None if amount is None else to_cents(amount)


def _public_columns(periods: pl.DataFrame) -> pl.DataFrame:
    return periods.select(
        "trading_date",
        "period",
        pl.col("rusep", "map", "mapt").cast(_MONEY),
        *("tpc_active", "capped_usep", "demand_mw", "saving"),
        pl.col("emc_map").cast(_MONEY),
        "emc_active",
    )


def _episodes(periods: pl.DataFrame) -> pl.DataFrame:
    return (
        periods.with_columns(run=pl.col("tpc_active").rle_id())
        .filter("tpc_active")
        .group_by("run", maintain_order=True)
        .agg(
            first_date=pl.col("trading_date").first(),
            first_period=pl.col("period").first(),
            last_date=pl.col("trading_date").last(),
            last_period=pl.col("period").last(),
            periods=pl.col("index").last() - pl.col("index").first() + 1,
            periods_cut=(pl.col("capped_usep") < pl.col("rusep")).sum(),
            peak_rusep=pl.col("rusep").max().cast(_MONEY),
            saving=pl.when(pl.col("saving").count() > 0).then(pl.col("saving").sum()),
        )
        .drop("run")
    )


def _caveats(periods: pl.DataFrame, window: int) -> Iterator[str]:
    indices = periods["index"]
    if absent := indices[-1] - indices[0] + 1 - periods.height:
        yield f"Periods that are not in the files, and so left out of MAP: {absent:,}."
    if unscheduled := periods["rusep"].null_count():
        yield f"Periods without a schedule, left out of MAP (N.2.2): {unscheduled:,}."
    withheld = periods.filter("is_withheld", pl.col("rusep").is_not_null())
    if withheld.height:
        yield f"Periods whose RUSEP is withheld, so that USEP is used instead: {withheld.height:,}."
    if capped := withheld["tpc_active"].sum():
        yield f"The cap applies in {capped:,} of those, so MAP and the saving may be understated."
    active, index = pl.col("tpc_active"), pl.col("index")
    on_part_window = active & ~active.shift() & (index - index.shift(window)).ne_missing(window)
    for day, period in periods.filter(on_part_window).select("trading_date", "period").iter_rows():
        yield f"The start on {day}, period {period}, uses only part of a window: add earlier days."
    if periods["tpc_active"][-1]:
        yield "The cap still applies in the last period."
