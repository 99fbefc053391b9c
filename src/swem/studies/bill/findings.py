"""A bill, and how it is told."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from typing import TYPE_CHECKING, Any

import polars as pl

from openswem.engine.explain.words import dollars
from openswem.market.periods import PERIODS_PER_DAY
from swem.readers.tables.summary import span_of_days
from swem.readers.tables.text import counted
from swem.reports import Chart, Panels, Report, Table, period_start
from swem.studies.bill.tariff import Tariff

if TYPE_CHECKING:
    import plotly.graph_objects as go

MONEY = pl.Decimal(38, 2)
MAX_STRETCHES_NAMED = 5


def cents(amount: Decimal) -> Decimal:
    return Decimal(f"{amount.scaleb(2).to_integral_value(ROUND_HALF_UP).scaleb(-2):.2f}")


@dataclass(frozen=True, repr=False)
class Bill:
    """Money is in dollars, summed exactly and rounded once."""

    total: Decimal
    mwh: Decimal
    tariff: Tariff | None
    tariff_total: Decimal | None  # of the same periods
    components: pl.DataFrame
    months: pl.DataFrame
    accounts: pl.DataFrame  # empty if the readings name none
    dearest: pl.DataFrame
    periods: pl.DataFrame
    unpriced: pl.DataFrame  # stretches with readings and no price
    unread: pl.DataFrame  # stretches with prices and no reading
    read: tuple[str, ...]  # what was understood of the files
    notes: tuple[str, ...]
    left_out: tuple[date, ...] = ()  # days with readings that make no whole half hour

    def __repr__(self) -> str:
        return "\n".join(self.summary())

    @property
    def basis(self) -> str:
        """`WEP`, `USEP` or, if only some periods have a WEP, `WEP and USEP`."""
        return " and ".join(sorted(map(str.upper, self.periods["basis"].unique()), reverse=True))

    @property
    def mean_price(self) -> Decimal | None:
        """$/MWh, which is also the flat tariff that would have cost the same."""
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
        days = span_of_days(set(self.periods["trading_date"].unique()))
        mean = "" if self.mean_price is None else f", or {self.mean_price:,} $/MWh"
        total = (
            f"{dollars(float(self.total))} for {_mwh(self.mwh)} at {self.basis}{mean}: "
            f"{counted(self.periods.height, 'period')} of {days}."
        )
        return [total, *self._omissions(), *self._comparison(), *self.notes]

    def plot(self) -> "go.Figure":
        return self.report().figure()

    def report(self) -> Report:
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
                f"INCOMPLETE: the total leaves out {_mwh(mwh)}, in "
                f"{counted(int(count), 'reading')} with no price: {_named(self.unpriced)}."
            )
        if self.left_out:
            yield (
                "INCOMPLETE: the total leaves out readings that cover only part of a half hour, or "
                f"only some of the meters, on {span_of_days(set(self.left_out))}."
            )
        if self.unread.height:
            unread = counted(int(self.unread["periods"].sum()), "period")
            yield f"Not billed: {unread} with a price and no reading: {_named(self.unread)}."
        days = self.periods["trading_date"]
        if not (self.complete or self.left_out or self.unpriced.height or self.unread.height):
            yield f"Some periods from {days[0]} to {days[-1]} have neither a reading nor a price."
        at_usep = self.periods.filter(basis="usep")
        if at_usep.height:
            which = (
                f"{counted(at_usep.height, 'period')}, from {at_usep['trading_date'][0]} on, are"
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


def _mwh(amount: Decimal) -> str:
    return f"{amount:,.3f} MWh" if abs(amount) >= 1 else f"{amount * 1000:,.3f} kWh"


def _named(stretches: pl.DataFrame) -> str:
    named = []
    for account, day, first, last_day, last, *_ in stretches.head(MAX_STRETCHES_NAMED).iter_rows():
        end = f"{last_day} period {last}" if last_day != day else str(last)
        span = f"{day} period {first}" + f" to {end}" * ((day, first) != (last_day, last))
        named.append(f"{account}, {span}" if account else span)
    more = stretches.height - len(named)
    return "; ".join(named) + f"; and {more:,} more" * bool(more)
