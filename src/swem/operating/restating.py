"""`swem.restate`: compare an earlier release's prices and statements with the current rules.

The comparison runs on a temporary copy of the data directory, where the restatement is tried and
settled to find its effect on each account. The real market changes only if a reason is given.
"""

import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from openswem.faults import BadInput, CannotProceed
from openswem.market import compose
from openswem.market.events.operation import DayRestated, RestatedPeriod
from openswem.market.outputs import PricesSet
from openswem.streams.audit.shadow_run import Repricing, ShadowRun, run_shadow
from openswem.streams.drivers import open_market, read_latest
from openswem.streams.journal.database import FILE_NAME
from openswem.streams.journal.recorder import Recorder
from openswem.streams.market_driver import MarketDriver, sets_prices
from openswem.warehouse.sql import query
from swem.operating import Folder, Progress
from swem.operating.dates import DayLike, as_day
from swem.operating.warehouse import blocked_days, settle_journal

NOT_TRADED = "not traded under earlier rules, so no order can restate it"
_MONEY = """
    SELECT trading_date, account, charge, sum(amount) AS amount FROM settlement_lines
    WHERE trading_date IN (SELECT trading_date FROM statements WHERE kind != 'draft') GROUP BY ALL
"""
_PRICES: dict[str, Any] = {
    "trading_date": pl.Date,
    "period": pl.Int32,
    "usep_in_force": pl.Decimal(18, 2),
    "usep_today": pl.Decimal(18, 2),
    "also": pl.String,
}
_RECEIPTS: dict[str, Any] = {
    "position": pl.Int64,
    "event_type": pl.String,
    "facility": pl.String,
    "accepted_today": pl.Boolean,
    "reasons": pl.String,
}


@dataclass(frozen=True)
class Restatement:
    """How the current rules would change an earlier release's results, from `swem.restate`.

    Attributes
    ----------
    days
        The trading days that an order would restate, or has restated.
    prices
        A row for each period whose prices differ. The columns are `trading_date`, `period`,
        `usep_in_force` and `usep_today` (in $/MWh), and `also`, which names the other prices that
        differ or says why the period cannot be restated.
    money
        A row for each charge that differs. The columns are `trading_date`, `account`, `charge`, and
        the amounts `issued`, `today` and `difference`, in dollars.
    blocked
        The reasons why the current rules would not settle a day.
    receipts
        A row for each event that would now be rejected instead of accepted, or the reverse. The
        columns are `position`, `event_type`, `facility`, `accepted_today` and `reasons`.
    ordered
        Whether the restatement was ordered, and not only listed.

    Examples
    --------
    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> swem.restate("small").money.columns
    ['trading_date', 'account', 'charge', 'issued', 'today', 'difference']
    """

    days: list[date]
    prices: pl.DataFrame
    money: pl.DataFrame
    blocked: list[str]
    receipts: pl.DataFrame
    ordered: bool


def restate(
    data: Folder = "swem-data",
    days: Iterable[DayLike] | DayLike | None = None,
    *,
    reason: str | None = None,
    progress: Progress | None = None,
) -> Restatement:
    """List how the current rules would change an earlier release's prices and statements.

    Nothing changes unless you give a `reason`. The differences are then ordered as new versions of
    the prices and of the statements, which show that reason.

    Parameters
    ----------
    data
        The market's data directory.
    days
        One trading day or several. The default is every day that an earlier release traded.
    reason
        Why the days are restated. Giving a reason orders the restatement.
    progress
        A function that is called with the number of journal entries done, and their total.

    Returns
    -------
    Restatement
        The differences in prices, money and receipts.

    Raises
    ------
    BadInput
        If the reason is blank, or an earlier release did not trade one of the days.
    CannotProceed
        If the market rejects the order.

    Examples
    --------
    This release traded the whole market below, so there is nothing to restate.

    >>> _ = swem.simulate("examples/markets/two-units", "small")
    >>> restatement = swem.restate("small")
    >>> restatement.days, restatement.ordered
    ([], False)
    """
    if reason is not None and not reason.strip():
        raise BadInput("give a reason, as the statements will show it")
    with TemporaryDirectory() as folder, _trial_copy(Path(data), Path(folder)) as trial:
        trial.drain(sets_prices)
        today = run_shadow(trial, progress)
        chosen = _chosen(today, days)
        revised = {day: today.days[day] for day in chosen if day in today.days}
        issued = _money(trial)
        _order(trial, revised, "a trial")
        money = _differences(issued, _money(trial))
        billed = set(issued["trading_date"])
        blocked = {day: blocked_days(trial.data, [day]) if day in billed else [] for day in revised}
    differing = [
        day for day in revised if revised[day] or blocked[day] or day in money["trading_date"]
    ]
    if reason and differing:
        with open_market(Path(data), workers=0) as market:
            market.drain(sets_prices)
            _order(market, {day: revised[day] for day in differing}, reason)
    untraded = [each for each in today.untraded if each.period.trading_date in chosen]
    return Restatement(
        differing,
        _price_table([pair for day in differing for pair in revised[day]], untraded),
        money,
        [line for lines in blocked.values() for line in lines],
        _receipt_table(today),
        ordered=bool(reason and differing),
    )


def _trial_copy(data: Path, folder: Path) -> MarketDriver:
    """Copy the journal and the warehouse into `folder`, and open them as an embedded market."""
    with read_latest(data) as journal:
        # Copy the warehouse first, so that it is not ahead of the journal.
        if (data / "warehouse").is_dir():
            transient = shutil.ignore_patterns("locks", ".*")
            shutil.copytree(data / "warehouse", folder / "warehouse", ignore=transient)
        journal.database.copy_to(folder / FILE_NAME)
    with Recorder(folder) as copy:
        copy.database.rows("DELETE FROM meta WHERE name = 'kafka'")
    return open_market(folder, workers=0)


def _chosen(today: ShadowRun, days: Iterable[DayLike] | DayLike | None) -> list[date]:
    known = today.days.keys() | {each.period.trading_date for each in today.untraded}
    if days is None:
        return sorted(known)
    wanted = {as_day(each) for each in ([days] if isinstance(days, str | date) else days)}
    if others := sorted(wanted - known):
        raise BadInput(f"{day} was not traded under earlier rules" for day in others)
    return sorted(wanted)


def _order(market: MarketDriver, revised: dict[date, list[Repricing]], reason: str) -> None:
    """Send a `day_restated` event for each day, and raise if the market rejects any."""
    orders = [
        DayRestated(trading_date=day, reason=reason, periods=tuple(_restated(*e) for e in pairs))
        for day, pairs in revised.items()
    ]
    receipts = market.send(map(compose.event, orders))
    refusals = [
        f"the market refuses to restate {order.trading_date}: {each}"
        for order, receipt in zip(orders, receipts, strict=True)
        for each in receipt.reasons
    ]
    if refusals:
        raise CannotProceed("\n".join(refusals))


def _restated(old: PricesSet | None, new: PricesSet) -> RestatedPeriod:
    return RestatedPeriod(
        number=new.period.number,
        replaces=old.version if old else 0,
        prices=new.prices,
        tpc_active=new.tpc_active,
        demand_mw=new.demand_mw,
        solar_mw=new.solar_mw,
    )


def _money(trial: MarketDriver) -> pl.DataFrame:
    settle_journal(trial)
    return query(trial.data, _MONEY)


def _differences(issued: pl.DataFrame, today: pl.DataFrame) -> pl.DataFrame:
    keys = ["trading_date", "account", "charge"]
    both = issued.rename({"amount": "issued"}).join(
        today.rename({"amount": "today"}), keys, how="full", coalesce=True
    )
    both = both.with_columns(pl.col("issued", "today").fill_null(0))
    changed = both.with_columns(difference=pl.col("today") - pl.col("issued"))
    return changed.filter(pl.col("difference") != 0).sort(keys)


def _price_table(revised: list[Repricing], untraded: list[PricesSet]) -> pl.DataFrame:
    rows = [
        (
            new.period.trading_date,
            new.period.number,
            old and old.prices.usep,
            new.prices.usep,
            _other_differences(old, new),
        )
        for old, new in revised
    ]
    rows += [
        (new.period.trading_date, new.period.number, None, new.prices.usep, NOT_TRADED)
        for new in untraded
    ]
    return pl.DataFrame(rows, _PRICES, orient="row").sort("trading_date", "period")


def _other_differences(old: PricesSet | None, new: PricesSet) -> str:
    """Name the prices other than USEP that differ, and the price cap's status if it does."""
    if old is None:
        return ""
    names = (name for name in new.prices.__struct_fields__ if name != "usep")
    changed = [name for name in names if getattr(old.prices, name) != getattr(new.prices, name)]
    return ", ".join(changed + ["tpc_active"] * (old.tpc_active != new.tpc_active))


def _receipt_table(today: ShadowRun) -> pl.DataFrame:
    rows = [
        (position, each.event_type, each.facility, each.accepted, "; ".join(map(str, each.reasons)))
        for position, each in today.changed_verdicts
    ]
    return pl.DataFrame(rows, _RECEIPTS, orient="row")
