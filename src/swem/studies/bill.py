"""Prices a consumer's half-hourly readings at the wholesale price, and compares that with a tariff.

Each period is priced at WEP, or at USEP where there is no WEP. Money is summed exactly in decimals
and rounded once. docs/bill.md describes the inputs and the result.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import polars as pl
from msgspec.structs import astuple

from openswem.engine.explain.words import dollars
from openswem.faults import BadInput
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.warehouse.emc_store import USEP, WEP, read_imported
from swem.readers.emc.merging import (
    MergedDownloads,
    Sources,
    list_files,
    read_downloads,
    unused_file_notes,
)
from swem.readers.meter_files import NO_NAME, Readings, read_readings
from swem.readers.tables import ReadOptions
from swem.readers.tables.clock import consecutive_runs
from swem.readers.tables.reader import span_of_days
from swem.readers.tables.text import count_of, did_you_mean, is_total_label
from swem.reports import Chart, Panels, Report, Table, period_start
from swem.studies.tariff import Price, Tariff

if TYPE_CHECKING:
    import plotly.graph_objects as go

Basis = Literal["wep", "usep"]
COMPONENTS = {
    "usep": "Energy (USEP)",
    "afp": "Regulation (AFP)",
    "heur": "Hourly energy uplift (HEUR)",
    "hlcu": "Load curtailment uplift (HLCU)",
    "meuc": "Monthly energy uplift (MEUC)",
    "emc_fees": "EMC's fees",
    "emc_price_cap_fees": "EMC's price cap fees",
    "emc_price_adj_fees": "EMC's price adjustment fees",
    "pso_fees": "The PSO's fees",
}

MONEY = pl.Decimal(38, 2)
MAX_STRETCHES_NAMED = 5

DEAREST_PERIODS = 10
WEP_ROUNDING = Decimal("0.05")  # $/MWh: its parts are each published to the cent
_Slot = tuple[date, int]
_Used = dict[str, dict[_Slot, Decimal]]  # MWh, by account
_ZERO = Decimal(0)
_FIRST, _LAST = ({f"{e}_date": pl.Date, f"{e}_period": pl.Int64} for e in ("first", "last"))
_STRETCHES = {"account": pl.String, **_FIRST, **_LAST, "periods": pl.Int64, "mwh": pl.Float64}


class PeriodPrice(NamedTuple):
    """One period's price to a buyer and its components, in $/MWh."""

    basis: Basis
    price: Decimal
    parts: dict[str, Decimal]


class Prices(NamedTuple):
    by_period: dict[tuple[date, int], PeriodPrice]
    read: list[str]
    notes: list[str]


def read_prices(
    sources: Sources | None, data: str | Path | None, basis: Basis | None, spelling: ReadOptions
) -> Prices:
    """Read each period's WEP, or its USEP where there is none, unless `basis` allows only one."""
    if basis not in (None, "wep", "usep"):
        raise BadInput(f"the basis must be wep or usep, got {basis!r}")
    found, kinds = _gather_price_files(sources, spelling), (WEP, USEP)
    wep, usep = (
        found.frames[kind.name] if sources or data is None else read_imported(Path(data), kind)
        for kind in kinds
    )
    prices: dict[tuple[date, int], PeriodPrice] = {}
    for frame in (wep, usep) if basis != "wep" else ():
        for day, period, price in frame.select(*USEP.key, "usep").drop_nulls().iter_rows():
            prices[day, period] = PeriodPrice("usep", price, {"usep": price})
    for row in wep.drop_nulls("wep").iter_rows(named=True) if basis != "usep" else ():
        parts = {name: row[name] for name in COMPONENTS if row[name] is not None}
        prices[row["trading_date"], row["period"]] = PeriodPrice("wep", row["wep"], parts)
    notes = [*found.notes(kinds), *unused_file_notes(found, kinds)]
    if not prices:
        wanted = basis.upper() if basis else "WEP or USEP"
        lack = f"the files hold no final {wanted}" if sources else f"give EMC's {wanted} files"
        raise BadInput([*notes, lack])
    return Prices(prices, list(found.summaries(kinds)), notes)


def _gather_price_files(sources: Sources, spelling: ReadOptions) -> MergedDownloads:
    """Read the price files, at first without the user's options for units and times.

    Those options are normally meant for the meter readings, so they apply only if the prices need
    them.
    """
    general = ReadOptions(spelling.date_order, spelling.decimal_mark, spelling.encoding)
    try:
        return read_downloads(sources, general)
    except BadInput:
        if general == spelling:
            raise
    return read_downloads(sources, spelling)


def cents(amount: Decimal) -> Decimal:
    return Decimal(f"{amount.scaleb(2).to_integral_value(ROUND_HALF_UP).scaleb(-2):.2f}")


@dataclass(frozen=True, repr=False)
class Bill:
    """The wholesale cost of a consumer's readings, as `bill` returns it.

    Money is in dollars, and is summed exactly and then rounded once to the cent.

    Attributes
    ----------
    total
        The cost of the periods that have both a reading and a price.
    mwh
        The energy consumed in those periods.
    tariff
        The tariff to compare with, or None.
    tariff_total
        The cost of the same periods on that tariff, or None.
    components
        The `component`, `description` and `amount` of each part of the total.
    months
        For each `month`, its `periods`, `mwh`, `mean_price` and `cost`. With a tariff, it also
        has `tariff_cost` and `saving`.
    accounts
        The same subtotals for each `account`. It is empty if the readings name no account.
    dearest
        The ten rows of `periods` that cost most.
    periods
        For each `trading_date` and `period`, its `mwh`, `price`, `basis` and `cost`, and any
        `tariff_price`.
    unpriced
        The stretches of periods that have readings but no price.
    unread
        The stretches of periods that have a price but no reading.
    read
        A description of how each file was interpreted.
    notes
        Warnings about the inputs.
    left_out
        The days on which some readings are not billed, because they cover only part of a half hour
        or only some of an account's meters.

    Examples
    --------
    >>> bill = swem.bill("examples/consumer.csv", "examples/emc/wep-synthetic.csv", tariff=200)
    >>> bill.basis, bill.total == bill.components["amount"].sum()
    ('WEP', True)
    >>> bill.tariff_total == round(200 * bill.mwh, 2)
    True
    """

    total: Decimal
    mwh: Decimal
    tariff: Tariff | None
    tariff_total: Decimal | None
    components: pl.DataFrame
    months: pl.DataFrame
    accounts: pl.DataFrame
    dearest: pl.DataFrame
    periods: pl.DataFrame
    unpriced: pl.DataFrame
    unread: pl.DataFrame
    read: tuple[str, ...]
    notes: tuple[str, ...]
    left_out: tuple[date, ...] = ()

    def __repr__(self) -> str:
        return "\n".join(self.summary())

    @property
    def basis(self) -> str:
        """The price used: `WEP`, `USEP`, or `WEP and USEP` if only some periods have a WEP."""
        return " and ".join(sorted(map(str.upper, self.periods["basis"].unique()), reverse=True))

    @property
    def mean_price(self) -> Decimal | None:
        """The mean price in $/MWh, which is also the flat tariff that would cost the same."""
        return cents(self.total / self.mwh) if self.mwh else None

    @property
    def complete(self) -> bool:
        """Whether every reading is billed, and every period of the days billed has a reading."""
        days = self.periods["trading_date"]
        within = self.unread.filter(
            pl.col("last_date") >= days[0], pl.col("first_date") <= days[-1]
        )
        span = (days[-1] - days[0]).days + 1
        whole = self.periods.height == span * PERIODS_PER_DAY
        return whole and self.unpriced.is_empty() and within.is_empty() and not self.left_out

    def summary(self) -> list[str]:
        """Describe the bill in words.

        Returns
        -------
        list of str
            Sentences on the total, anything left out, the comparison with the tariff, and the
            notes.
        """
        days = span_of_days(set(self.periods["trading_date"].unique()))
        mean = "" if self.mean_price is None else f", or {self.mean_price:,} $/MWh"
        total = (
            f"{dollars(float(self.total))} for {_format_energy(self.mwh)} at {self.basis}{mean}: "
            f"{count_of(self.periods.height, 'period')} of {days}."
        )
        return [total, *self._omissions(), *self._comparison(), *self.notes]

    def plot(self) -> "go.Figure":
        """Plot the cost by month, and the price and consumption by period.

        Returns
        -------
        plotly.graph_objects.Figure
            The report's charts.
        """
        return self.report().figure()

    def report(self) -> Report:
        """Build the bill's report.

        Returns
        -------
        Report
            The summary, charts, and a table for each of the bill's frames.
        """
        timed = self.periods.with_columns(start=period_start())
        prices, costs = {"price": self.basis}, {"cost": "Wholesale"}
        if self.tariff:
            prices["tariff_price"], costs["tariff_cost"] = "Tariff", "Tariff"
        by_period = [
            Chart("Price", timed, "start", prices, "$/MWh", kind="step"),
            Chart("Consumption", timed, "start", {"mwh": "Consumption"}, "MWh", kind="step"),
        ]
        return Report(
            "A buyer's bill at the wholesale price",
            [*self.summary(), *self.read],
            [
                Chart("Cost by month", self.months, "month", costs, "$", kind="bar"),
                Panels("Each period", by_period),
            ],
            [
                Table("components", "Components", self.components),
                Table("months", "By month", self.months, 3),
                Table("accounts", "By account", self.accounts, 3),
                Table("dearest", "The periods that cost most", self.dearest, 4),
                Table("unpriced", "Not billed: readings without a price", self.unpriced, 3),
                Table("unread", "Not billed: prices without a reading", self.unread.drop("mwh")),
                Table("periods", "Periods", self.periods, 3),
            ],
        )

    def as_json(self) -> dict[str, Any]:
        """Collect the fields that `swem bill --json` prints.

        Returns
        -------
        dict
            The totals, components, comparison, notes and every table except `periods`. Money is
            left as `Decimal`.
        """
        tables = {table.name: table.frame for table in self.report().tables}
        amounts = dict(tables.pop("components").select("component", "amount").iter_rows())
        tariff = None
        if self.tariff and self.tariff_total is not None:
            saving = self.tariff_total - self.total
            tariff = {"total": self.tariff_total, "saving": saving, "prices": self.tariff.prices}
        return {
            **{name: getattr(self, name) for name in ("total", "mwh", "mean_price", "basis")},
            "complete": self.complete,
            "components": amounts,
            "tariff": tariff,
            **{name: frame.to_dicts() for name, frame in tables.items() if name != "periods"},
            "read": self.read,
            "notes": [*self._omissions(), *self.notes],
        }

    def _omissions(self) -> Iterator[str]:
        if self.unpriced.height:
            count, mwh = self.unpriced["periods"].sum(), Decimal(str(self.unpriced["mwh"].sum()))
            yield (
                f"INCOMPLETE: the total leaves out {_format_energy(mwh)}, in "
                f"{count_of(int(count), 'reading')} with no price: "
                f"{_describe_stretches(self.unpriced)}."
            )
        if self.left_out:
            yield (
                "INCOMPLETE: the total leaves out readings that cover only part of a half hour, or "
                f"only some of the meters, on {span_of_days(set(self.left_out))}."
            )
        if self.unread.height:
            unread = count_of(int(self.unread["periods"].sum()), "period")
            where = _describe_stretches(self.unread)
            yield f"Not billed: {unread} with a price and no reading: {where}."
        days = self.periods["trading_date"]
        if not (self.complete or self.left_out or self.unpriced.height or self.unread.height):
            yield f"Some periods from {days[0]} to {days[-1]} have neither a reading nor a price."
        at_usep = self.periods.filter(basis="usep")
        if at_usep.height:
            which = (
                f"{count_of(at_usep.height, 'period')}, from {at_usep['trading_date'][0]} on, are"
            )
            yield (
                f"{'The readings are' if self.basis == 'USEP' else which} priced at USEP, the "
                "energy price alone. WEP, which a buyer pays, adds regulation, uplifts and fees."
            )

    def _comparison(self) -> Iterator[str]:
        if self.tariff_total is not None:
            saving = self.tariff_total - self.total
            yield (
                f"On {self.tariff}, the same periods cost {dollars(float(self.tariff_total))}: "
                f"${abs(saving):,.2f} {'less' if saving < 0 else 'more'}. The wholesale total "
                "has no network charges, support fees or GST, so give a tariff without them."
            )


def _format_energy(amount: Decimal) -> str:
    return f"{amount:,.3f} MWh" if abs(amount) >= 1 else f"{amount * 1000:,.3f} kWh"


def _describe_stretches(stretches: pl.DataFrame) -> str:
    named = []
    for account, day, first, last_day, last, *_ in stretches.head(MAX_STRETCHES_NAMED).iter_rows():
        end = f"{last_day} period {last}" if last_day != day else str(last)
        span = f"{day} period {first}" + f" to {end}" * ((day, first) != (last_day, last))
        named.append(f"{account}, {span}" if account else span)
    more = stretches.height - len(named)
    return "; ".join(named) + f"; and {more:,} more" * bool(more)


def bill(
    meters: Sources,
    prices: Sources | None = None,
    *,
    tariff: Tariff | Price | None = None,
    account: str | None = None,
    basis: Basis | None = None,
    data: str | Path | None = None,
    spelling: ReadOptions | None = None,
) -> Bill:
    """Price a consumer's readings at the wholesale price, and compare that with a tariff.

    Parameters
    ----------
    meters
        The readings, as paths, folders, zips or frames.
    prices
        EMC's WEP or USEP prices in the same forms, or the result of `read_emc`.
    tariff
        A `Tariff` to compare with, or a flat price in $/MWh or as text with its unit.
    account
        The one account to bill. By default, all accounts are summed.
    basis
        `"wep"` or `"usep"`, to allow only that price. By default, WEP is used wherever it exists.
    data
        A data directory whose imported files are used if no `prices` are given.
    spelling
        How to read a file whose units, dates or encoding are ambiguous.

    Returns
    -------
    Bill
        The cost of the periods that have both a reading and a price, and a list of the others.

    Raises
    ------
    BadInput
        If a table cannot be read, or no period has both a reading and a price.

    Examples
    --------
    One MWh in each of 48 periods, at $100/MWh:

    >>> day = pl.DataFrame({"period": range(1, 49)}).with_columns(date=pl.date(2024, 6, 3))
    >>> bill = swem.bill(day.with_columns(mwh=1), day.with_columns(usep=100), tariff=150)
    >>> bill.total, bill.tariff_total
    (Decimal('4800.00'), Decimal('7200.00'))
    """
    spelling = spelling or ReadOptions()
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
        notes=(*_warnings(readings, used, mwh, priced), *readings.named_notes(), *found.notes),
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
            f"{readings.source}: has no readings of account {account!r}"
            f"{did_you_mean(account, used)}"
        )
    if account is None and len(used) > 1 and (total := next(filter(is_total_label, used), None)):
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
    """Return each period's figures as floats, for display. No total is computed from them."""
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
    """Return one row for each run of consecutive periods, with its MWh if it has readings."""
    rows = []
    for account, own in lacking.items():
        mwh = {Period(*slot).index: amount for slot, amount in own.items()}
        for run in consecutive_runs(mwh):
            ends = (*astuple(Period.at(run[0])), *astuple(Period.at(run[-1])))
            read = [float(each) for each in map(mwh.get, run) if each is not None]
            rows.append((account or None, *ends, len(run), sum(read) if read else None))
    return pl.DataFrame(rows, schema=_STRETCHES, orient="row")


def _warnings(
    readings: Readings, used: _Used, mwh: Iterable[_Slot], priced: dict[_Slot, PeriodPrice]
) -> Iterator[str]:
    if not readings.unit_stated:
        yield "The readings state no unit and are taken as MWh. If they are in kWh, use --unit kWh."
    if others := sorted({quantity for _, quantity, _ in readings.days} - {"withdrawal"}):
        yield f"Readings of {' and '.join(others).replace('_', ' ')} are not part of this bill."
    if negative := sum(amount < 0 for own in used.values() for amount in own.values()):
        yield f"Readings below zero are credited at the same price: {negative:,}."
    uneven = [s for s in mwh if abs(priced[s].price - sum(priced[s].parts.values())) > WEP_ROUNDING]
    if uneven:
        yield (
            f"WEP is not the sum of the parts given in {count_of(len(uneven), 'period')}, "
            f"first {Period(*uneven[0])}. WEP is billed."
        )
