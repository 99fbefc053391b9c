"""A buyer's bill: half-hourly readings at the wholesale price, and against a tariff."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl
from msgspec.structs import astuple

from openswem.faults import BadInput
from openswem.market.periods import Period
from swem.readers.emc import Sources, list_files
from swem.readers.meters.readings import NO_NAME, Readings, read_readings
from swem.readers.tables import Spelling
from swem.readers.tables.clock import stretches
from swem.readers.tables.summary import span_of_days
from swem.readers.tables.text import counted, hint, says_total
from swem.studies.bill.findings import MONEY, Bill, cents
from swem.studies.bill.prices import COMPONENTS, Basis, PeriodPrice, read_prices
from swem.studies.bill.tariff import Price, Tariff

__all__ = ["Bill", "Tariff", "bill"]

DEAREST_PERIODS = 10
WEP_ROUNDING = Decimal("0.05")  # $/MWh: its parts are each published to the cent
_Slot = tuple[date, int]
_Used = dict[str, dict[_Slot, Decimal]]  # MWh, by account
_ZERO = Decimal(0)
_FIRST, _LAST = ({f"{e}_date": pl.Date, f"{e}_period": pl.Int64} for e in ("first", "last"))
_STRETCHES = {"account": pl.String, **_FIRST, **_LAST, "periods": pl.Int64, "mwh": pl.Float64}


def bill(
    meters: Sources,
    prices: Sources | None = None,
    *,
    tariff: Tariff | Price | None = None,
    account: str | None = None,
    basis: Basis | None = None,
    data: str | Path | None = None,
    spelling: Spelling | None = None,
) -> Bill:
    """Prices a consumer's readings at the wholesale price, and compares that with a tariff.

    Args:
        meters: The readings, as files, folders, zips or frames.
        prices: EMC's WEP or USEP prices, in the same forms, or what `read_emc` returned.
        tariff: A `Tariff`, or a flat price in $/MWh or with its unit, to compare with.
        account: The one account to bill. By default all are summed.
        basis: `"wep"` or `"usep"` allows only that price. By default, WEP wherever there is one.
        data: A data directory whose imported files are used if no `prices` are given.
        spelling: How to read a file whose units, dates or encoding are ambiguous.

    Returns:
        The bill for the periods that have both a reading and a price. It names all others.

    Raises:
        BadInput: If a table cannot be read, or no period has both a reading and a price.
    """
    spelling = spelling or Spelling()
    offered = tariff if tariff is None or isinstance(tariff, Tariff) else Tariff(tariff)
    readings = read_readings(list_files(meters, "meters frame"), spelling, consumer=True)
    used = _withdrawals(readings, account)
    found = read_prices(list_files(prices, "prices frame"), data, basis, spelling)
    priced = found.by_period
    mwh: dict[_Slot, Decimal] = defaultdict(Decimal)
    for own in used.values():
        for slot in own.keys() & priced.keys():
            mwh[slot] += own[slot]
    if not mwh:
        days = span_of_days({day for own in used.values() for day, _ in own})
        raise BadInput(
            f"no period has both a reading and a price: the readings are for {days}, "
            f"and the prices for {span_of_days({day for day, _ in priced})}"
        )
    mwh = dict(sorted(mwh.items()))
    periods = _periods(mwh, priced, offered)
    total = cents(_cost(mwh, priced))
    unpriced = {n: {slot: own[slot] for slot in own.keys() - priced} for n, own in used.items()}
    return Bill(
        total=total,
        mwh=sum(mwh.values(), _ZERO),
        tariff=offered,
        tariff_total=cents(_tariff_cost(mwh, offered)) if offered else None,
        components=_components(mwh, priced, total),
        months=_subtotals("month", _by_month(mwh), priced, offered),
        accounts=_subtotals("account", used if set(used) != {NO_NAME} else {}, priced, offered),
        dearest=periods.sort("cost", descending=True, maintain_order=True).head(DEAREST_PERIODS),
        periods=periods,
        unpriced=_stretches(unpriced),
        unread=_stretches({n: dict.fromkeys(priced.keys() - own) for n, own in used.items()}),
        read=(f"{readings.source}: {readings.summary}", *found.read),
        notes=(*_doubts(readings, used, mwh, priced), *readings.named_notes(), *found.notes),
        left_out=tuple(sorted({day for day, name in readings.left_out if account in (None, name)})),
    )


def _withdrawals(readings: Readings, account: str | None) -> _Used:
    used: _Used = defaultdict(dict)
    for (day, quantity, subject), values in readings.days.items():
        if quantity == "withdrawal":
            read = enumerate(values, 1)
            used[subject].update(((day, period), mwh) for period, mwh in read if mwh is not None)
    if not used:
        raise BadInput(
            f"{readings.source}: none of the readings is of consumption; "
            "those of a facility are what it injected, so head its column `account`"
        )
    if account is not None and account not in used:
        raise BadInput(
            f"{readings.source}: has no readings of account {account!r}{hint(account, used)}"
        )
    if account is None and len(used) > 1 and (total := next(filter(says_total, used), None)):
        raise BadInput(
            f"{readings.source}: account {total!r} looks like a total, but the others do not sum "
            "to it: remove its rows, or give --account"
        )
    return dict(sorted(used.items())) if account is None else {account: used[account]}


def _cost(mwh: dict[_Slot, Decimal], priced: dict[_Slot, PeriodPrice]) -> Decimal:
    return sum((amount * priced[slot].price for slot, amount in mwh.items()), _ZERO)


def _tariff_cost(mwh: dict[_Slot, Decimal], tariff: Tariff) -> Decimal:
    return sum((amount * tariff.prices[tariff.band(*slot)] for slot, amount in mwh.items()), _ZERO)


def _periods(
    mwh: dict[_Slot, Decimal], priced: dict[_Slot, PeriodPrice], tariff: Tariff | None
) -> pl.DataFrame:
    """Floats, for looking at. No total is summed from them."""
    columns: dict[str, list[Any]] = {
        "trading_date": [day for day, _ in mwh],
        "period": [period for _, period in mwh],
        "mwh": list(map(float, mwh.values())),
        "price": [float(priced[slot].price) for slot in mwh],
        "basis": [priced[slot].basis for slot in mwh],
        "cost": [float(amount * priced[slot].price) for slot, amount in mwh.items()],
    }
    if tariff:
        columns["tariff_price"] = [float(tariff.prices[tariff.band(*slot)]) for slot in mwh]
    return pl.DataFrame(columns)


def _components(
    mwh: dict[_Slot, Decimal], priced: dict[_Slot, PeriodPrice], total: Decimal
) -> pl.DataFrame:
    sums: dict[str, Decimal] = defaultdict(Decimal)
    for slot, amount in mwh.items():
        for name, price in priced[slot].parts.items():
            sums[name] += amount * price
    rows = [(name, words, cents(sums[name])) for name, words in COMPONENTS.items() if name in sums]
    if rest := total - sum(amount for _, _, amount in rows):
        rows.append(("other", "Rounding in WEP, and parts that the files lack", rest))
    schema: dict[str, Any] = {"component": pl.String, "description": pl.String, "amount": MONEY}
    return pl.DataFrame(rows, schema=schema, orient="row")


def _by_month(mwh: dict[_Slot, Decimal]) -> _Used:
    months: _Used = defaultdict(dict)
    for slot, amount in mwh.items():
        months[f"{slot[0].year}-{slot[0].month:02}"][slot] = amount
    return months


def _subtotals(
    by: str, groups: _Used, priced: dict[_Slot, PeriodPrice], tariff: Tariff | None
) -> pl.DataFrame:
    schema = {by: pl.String, "periods": pl.Int64, "mwh": pl.Float64, "mean_price": pl.Float64}
    money = ("cost", "tariff_cost", "saving") if tariff else ("cost",)
    rows = []
    for name, own in groups.items():
        mwh = {slot: amount for slot, amount in own.items() if slot in priced}
        energy, cost = sum(mwh.values(), _ZERO), _cost(mwh, priced)
        row: list[Any] = [name, len(mwh), float(energy), float(cost / energy) if energy else None]
        row.append(cents(cost) if mwh else None)
        if tariff:
            other = cents(_tariff_cost(mwh, tariff))
            row += [other, other - cents(cost)] if mwh else [None, None]
        rows.append(row)
    return pl.DataFrame(rows, schema=schema | dict.fromkeys(money, MONEY), orient="row")


def _stretches(lacking: Mapping[str, Mapping[_Slot, Decimal | None]]) -> pl.DataFrame:
    """Consecutive periods as one row, with their MWh if they have any."""
    rows = []
    for account, own in lacking.items():
        mwh = {Period(*slot).index: amount for slot, amount in own.items()}
        for run in stretches(mwh):
            ends = (*astuple(Period.at(run[0])), *astuple(Period.at(run[-1])))
            read = [float(each) for each in map(mwh.get, run) if each is not None]
            rows.append((account or None, *ends, len(run), sum(read) if read else None))
    return pl.DataFrame(rows, schema=_STRETCHES, orient="row")


def _doubts(
    readings: Readings, used: _Used, mwh: Iterable[_Slot], priced: dict[_Slot, PeriodPrice]
) -> Iterator[str]:
    if not readings.unit_stated:
        yield "The readings state no unit and are taken as MWh; --unit kWh says otherwise."
    if others := sorted({quantity for _, quantity, _ in readings.days} - {"withdrawal"}):
        yield f"Readings of {' and '.join(others).replace('_', ' ')} are not part of this bill."
    if negative := sum(amount < 0 for own in used.values() for amount in own.values()):
        yield f"Readings below zero are credited at the same price: {negative:,}."
    uneven = [s for s in mwh if abs(priced[s].price - sum(priced[s].parts.values())) > WEP_ROUNDING]
    if uneven:
        yield (
            f"WEP is not the sum of the parts given in {counted(len(uneven), 'period')}, "
            f"first {Period(*uneven[0])}. WEP is billed."
        )
