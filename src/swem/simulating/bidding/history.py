"""Keeps the market's published prices, and each bidding participant's schedules and earnings.

The history is an in-memory projection of the market's outputs, so that a bidder can see the past in
every period without a query. Its data frames follow the warehouse's views of the same names, but
leave out some of their columns.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import polars as pl

from openswem.engine.parameters import PERIOD_HOURS
from openswem.market import outputs as out
from openswem.market.events.base import Dated
from openswem.market.events.offers import service_name
from openswem.market.events.settlement import VestingContractSet
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.prices import Prices, to_cents
from openswem.market.records import Tagged
from openswem.market.state.fleet_state import Contract, FleetState
from openswem.market.state.standing_data import StandingData
from openswem.warehouse.tables import COUNT, MONEY
from swem.simulating.costs import CostCurve, cost_curves

Row = tuple[Any, ...]
Schema = Mapping[str, Any]
RUNNING_FROM_MWH = 0.0005  # a facility that supplies more than this in a period is running
MAX_CHUNKS = 32  # a growing frame with more chunks than this is copied into one
CONTRACTS_KEPT_DAYS = 100  # for as long as prices could still be revised
_WHEN = {"trading_date": pl.Date, "period": COUNT}
PRICES: Schema = {
    **_WHEN,
    "usep": MONEY,
    "rusep": MONEY,
    "demand_mw": pl.Float64,
    "tpc_active": pl.Boolean,
    "cusep": MONEY,
    "lcp": MONEY,
    "regulation_price": MONEY,
    "solar_mw": pl.Float64,
    "map": MONEY,
    "mapt": MONEY,
    "status": pl.String,
    "version": COUNT,
    "basis": pl.String,
    "run_id": pl.String,
    "loss_correction_halted": pl.Boolean,
    "notes": pl.String,
}
DISPATCH: Schema = {**_WHEN, "facility": pl.String, "service": pl.String, "mw": pl.Float64}
EARNINGS: Schema = {
    **_WHEN,
    "facility": pl.String,
    "energy_mwh": pl.Float64,
    **dict.fromkeys(("mep", "revenue", "cost", "profit"), MONEY),
}
_RUN = {"kind": pl.String, "scenario": pl.String, "run_id": pl.String}
FORECASTS: Schema = {
    **_WHEN,
    **_RUN,
    **dict.fromkeys(("demand_mw", "usep", "rusep", "regulation_price"), pl.Float64),
}
FORECAST_DISPATCH: Schema = {**DISPATCH, **_RUN}


def build_frame(rows: list[Row], schema: Schema) -> pl.DataFrame:
    return pl.DataFrame(rows, dict(schema), orient="row")


class Ledger:
    """An append-only log of rows by period, where a later entry replaces that period's earlier one.

    `frame(n)` returns the table as it was after the first `n` entries. When it is called with a
    growing `n`, it rebuilds only the rows from the earliest changed period onward.
    """

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self.entries: list[tuple[int, list[Row]]] = []
        self._count = 0
        self._rows: dict[int, list[Row]] = {}
        self._indices: list[int] = []  # the period of each row of the frame
        self._frame: pl.DataFrame | None = None

    def frame(self, count: int) -> pl.DataFrame:
        if count < self._count:  # a view that was kept from an earlier period
            then = dict(self.entries[:count])
            return build_frame([row for at in sorted(then) for row in then[at]], self._schema)
        if self._frame is None:
            self._frame = build_frame([], self._schema)
        if changed := dict(self.entries[self._count : count]):
            self._rows |= changed
            start = bisect_left(self._indices, min(changed))
            redone = sorted({*self._indices[start:], *changed})
            self._indices[start:] = [at for at in redone for _ in self._rows[at]]
            rows = [row for at in redone for row in self._rows[at]]
            frame = self._frame.head(start).vstack(build_frame(rows, self._schema))
            self._frame = frame.rechunk() if frame.n_chunks() > MAX_CHUNKS else frame
            self._count = count
        return self._frame.clone()


@dataclass(frozen=True, slots=True)
class ForecastRun:
    """The prices and schedules of one forecast run."""

    rows: list[Row] = field(default_factory=list)
    own_rows: dict[str, list[Row]] = field(default_factory=dict)  # by participant


@dataclass(frozen=True, slots=True)
class _Schedule:
    """One facility's real-time schedule in one period."""

    facility: str
    energy_mw: float
    # the reserve class or `regulation`, the provider group, and MW
    services: list[tuple[str, str | None, float]]
    cost: Decimal | None


class Account:
    """One participant's private history."""

    def __init__(self) -> None:
        self.dispatch, self.earnings = Ledger(DISPATCH), Ledger(EARNINGS)
        self.rejections: list[out.Receipt] = []
        # The period's index and the profit including contracts, appended each time its prices are
        # set.
        self.profits: list[tuple[int, float]] = []
        # its facilities' schedules by period index, kept until the period's prices are final
        self.sold: dict[int, list[_Schedule]] = {}


class History:
    """A `Watcher` that folds the market's outputs into the history that bidders may see."""

    types: tuple[type[Tagged], ...] = (
        *(out.FactAccepted, out.Receipt, out.Scheduled, out.RunEnded),
        *(out.PricesSet, out.PriceStatusSet, out.PriceCapAssessed),
    )

    def __init__(self, participants: Collection[str]) -> None:
        self.position = 0
        self.accounts = {name: Account() for name in participants}
        self.prices = Ledger(PRICES)
        self.last_usep: float | None = None
        self.forecasts: dict[tuple[str, str], ForecastRun] = {}  # the latest of each kind
        self._running: dict[str, ForecastRun] = {}
        self._published: dict[int, dict[str, Any]] = {}
        self._notes: dict[str, dict[str, Any]] = {}  # by run, until its prices are set
        self._last_priced = 0
        self._standing, self._contracts = StandingData(), FleetState()
        self._last_output: tuple[int, dict[str, float]] = 0, {}

    def take(self, output: out.Output) -> None:
        """Apply one output of the market."""
        match body := output.body:
            case out.Receipt(accepted=False) if body.sender in self.accounts:
                self.accounts[body.sender].rejections.append(body)
            case out.FactAccepted(fact=Dated() as dated):
                self._standing.record(dated)
            case out.FactAccepted(fact=contract) if isinstance(contract, Contract):
                self._contracts.record_contract(contract)
            case out.Scheduled() if body.run.is_forecast:
                self._take_forecast(body)
            case out.Scheduled():
                self._take_schedule(body)
            case out.RunEnded() if run := self._running.pop(body.run.id, None):
                self.forecasts[body.run.kind, body.run.scenario] = run
            case out.PricesSet():
                self._take_prices(body)
            case out.PriceCapAssessed():
                self._publish(body.period, {"map": body.moving_average, "mapt": body.threshold})
            case out.PriceStatusSet():
                self._publish(body.period, {"status": body.status})
                for account in self.accounts.values() if body.status == "final" else ():
                    account.sold.pop(body.period.index, None)

    def _publish(self, period: Period, columns: dict[str, Any]) -> None:
        row = self._published.setdefault(period.index, {"status": "open"})
        row |= columns
        if "usep" in row:
            self.prices.entries.append((period.index, [tuple(map(row.get, PRICES))]))

    def _take_prices(self, published: out.PricesSet) -> None:
        period, prices = published.period, published.prices
        notes = self._notes.pop(published.run_id or "", None)
        columns = {
            "trading_date": period.trading_date,
            "period": period.number,
            "usep": prices.usep,
            "rusep": prices.rusep,
            "cusep": prices.cusep,
            "lcp": prices.lcp,
            "regulation_price": prices.regulation,
            "demand_mw": published.demand_mw,
            "solar_mw": published.solar_mw,
            "tpc_active": published.tpc_active,
            "version": published.version,
            "basis": published.basis,
            "run_id": published.run_id,
            **(notes or {"loss_correction_halted": False, "notes": None}),
        }
        self._publish(period, columns)
        if period.index >= self._last_priced:
            self._last_priced, self.last_usep = period.index, float(prices.usep)
        for name, account in self.accounts.items():
            self._record_earnings(name, account, period, prices)
        if period.number == 1:
            self._contracts.forget_before(period - CONTRACTS_KEPT_DAYS * PERIODS_PER_DAY)

    def _take_schedule(self, scheduled: out.Scheduled) -> None:
        period, result = scheduled.period, scheduled.result
        solves = (each for each in (result, result.counterfactual) if each)
        is_halted = any(each.loss_correction.outcome == "halted" for each in solves)
        if is_halted or result.notes:
            notes = " ".join(result.notes) or None
            self._notes[scheduled.run.id] = {"loss_correction_halted": is_halted, "notes": notes}
        if scheduled.run.kind != "real_time":
            return
        output_mw = result.energy_mw | result.import_mw
        at, before = self._last_output
        self._last_output = period.index, output_mw
        before = before if at == period.index - 1 else {}
        curves = cost_curves(self._standing, period.trading_date)
        for participant, account in self.accounts.items():
            rows = list(self._own_schedule(participant, scheduled))
            account.dispatch.entries.append((period.index, rows))
            services: dict[str, list[tuple[str, str | None, float]]] = {}
            for *_, name, service, mw in rows:
                if service != "energy":
                    kind = service.removeprefix("reserve:")
                    group = self._reserve_group(name, kind, period)
                    services.setdefault(name, []).append((kind, group, mw))
            account.sold[period.index] = [
                _Schedule(
                    name,
                    mw := output_mw.get(name, 0.0),
                    services.get(name, []),
                    _period_cost(curves.get(name), mw, before.get(name)),
                )
                for name in self._own_facilities(participant, period)
                if name in output_mw or name in services
            ]

    def _take_forecast(self, scheduled: out.Scheduled) -> None:
        period, result, run = scheduled.period, scheduled.result, scheduled.run
        record = self._running.setdefault(run.id, ForecastRun())
        key = run.kind, run.scenario, run.id
        prices = result.usep, result.rusep, result.regulation.price
        record.rows.append((period.trading_date, period.number, *key, scheduled.demand_mw, *prices))
        for name in self.accounts:
            rows = ((*row, *key) for row in self._own_schedule(name, scheduled))
            record.own_rows.setdefault(name, []).extend(rows)

    def _own_facilities(self, participant: str, period: Period) -> list[str]:
        listings = self._standing.listings(period.trading_date)
        return [name for name, each in listings.items() if each.facility.participant == participant]

    def _own_schedule(self, participant: str, scheduled: out.Scheduled) -> Iterator[Row]:
        period, result = scheduled.period, scheduled.result
        services = [
            *(("energy", result.energy_mw), ("energy", result.import_mw)),
            ("regulation", result.regulation.scheduled_mw),
            *((service_name("reserve", n), e.scheduled_mw) for n, e in result.reserve.items()),
        ]
        for name in self._own_facilities(participant, period):
            for service, mw in services:
                if name in mw:
                    yield period.trading_date, period.number, name, service, mw[name]

    def _reserve_group(self, facility: str, reserve_class: str, period: Period) -> str | None:
        capability = self._standing.capability(facility, period.trading_date)
        approved = capability.reserve.get(reserve_class) if capability else None
        return approved.group if approved else None

    def _record_earnings(
        self, participant: str, account: Account, period: Period, prices: Prices
    ) -> None:
        """Record a participant's earnings and profit for a period, at these prices."""
        rows, profit = [], Decimal(0)
        sold = account.sold.get(period.index, [])
        settlement = self._standing.parameters(period.trading_date).settlement
        for each in sold:
            mep = prices.mep.get(each.facility)
            is_at_usep = each.energy_mw < 0 and settlement.storage_charges_at_usep
            revenue = _payment(each.energy_mw, prices.usep if is_at_usep else mep)
            for kind, group, mw in each.services:
                price = prices.reserve_groups.get(group or "", prices.reserve.get(kind))
                revenue += _payment(mw, prices.regulation if kind == "regulation" else price)
            margin = None if each.cost is None else revenue - each.cost
            amounts = each.energy_mw * PERIOD_HOURS, mep, revenue, each.cost, margin
            rows.append((period.trading_date, period.number, each.facility, *amounts))
            profit += revenue if margin is None else margin
        account.earnings.entries.append((period.index, rows))
        for contract, mw in self._contracts.sold(participant, period, self._standing.accounts):
            if isinstance(contract, VestingContractSet):
                profit += _payment(mw, contract.price - _vesting_reference(sold, prices))
            else:
                profit -= _payment(mw, prices.usep)
        account.profits.append((period.index, float(profit)))


def _payment(mw: float, price: Decimal | None) -> Decimal:
    """Return the dollars paid for these MW over a half hour, or 0 if there is no price."""
    return to_cents(Decimal(repr(mw)) / 2 * price) if mw and price else to_cents(0)


def _vesting_reference(sold: list[_Schedule], prices: Prices) -> Decimal:
    """Return the vesting reference price: the holder's injection-weighted MEP, as in settlement."""
    priced = [(Decimal(max(e.energy_mw, 0)), prices.mep.get(e.facility, prices.usep)) for e in sold]
    if total_mw := sum(mw for mw, _ in priced):
        return sum((mw * mep for mw, mep in priced), Decimal(0)) / total_mw
    return sum((mep for _, mep in priced), Decimal(0)) / len(priced) if priced else prices.usep


def _period_cost(curve: CostCurve | None, mw: float, mw_before: float | None) -> Decimal | None:
    """Return a period's cost in dollars, including no-load and start costs, or None if unknown."""
    if curve is None:
        return None
    cost = curve.cost_per_hour(mw) * PERIOD_HOURS
    if mw * PERIOD_HOURS > RUNNING_FROM_MWH:
        cost += curve.no_load_cost_per_hour * PERIOD_HOURS
        was_off = mw_before is not None and mw_before * PERIOD_HOURS <= RUNNING_FROM_MWH
        cost += curve.start_cost * (was_off and curve.listing.facility.kind == "generator")
    return to_cents(round(cost, 6))
