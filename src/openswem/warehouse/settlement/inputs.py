"""Reads everything that one day's settlement depends on, as it was at a journal position.

`day_inputs` returns a `DayInputs`, which holds only the latest version of each price, reading,
contract and instruction. It also works out which periods the statement must cover, and gives access
to the earlier days that estimated readings depend on.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import polars as pl

from openswem.market.events.offers import service_name
from openswem.market.events.operation import MarketOpened
from openswem.market.events.registration import ParticipantRegistered, StorageCapability
from openswem.market.events.settlement import (
    MeteredAsScheduled,
    NoLoadDeclared,
    UntradedPeriodsExcluded,
)
from openswem.market.parameters import SettlementParameters
from openswem.market.periods import ALL_PERIODS, PERIODS_PER_DAY, Period, periods_of
from openswem.market.state.standing_data import StandingData
from openswem.market.state.system_state import notice_in_force
from openswem.warehouse import tables
from openswem.warehouse.settlement.facts import Facts, KnownFacts
from openswem.warehouse.settlement.runway import Group
from openswem.warehouse.tables import NUMBER, TEXT, Table

NOT_OPEN = "the market was not open"

LOOK_BACK = timedelta(days=35)  # as long as the market itself remembers a period
_STORAGE_INPUTS = tables.STORAGE, tables.INSTRUCTIONS, tables.METERS

_FACILITIES = pl.Schema(
    dict.fromkeys(("facility", "account", "kind", "generation_type", "risk"), TEXT)
    | {"embedded": pl.Boolean}
    | dict.fromkeys(("capacity_mw", "intake_mw", "total_load_mw"), NUMBER)
)


def open_periods(known: KnownFacts, day: date) -> list[int]:
    """Return the day's periods that any order to open the market has covered."""
    orders = known.of(MarketOpened)
    return [each.number for each in periods_of(day) if any(one.covers(each) for one in orders)]


def untraded_periods(
    known: KnownFacts, day: date, traded: list[int], due: list[int]
) -> dict[int, str | None]:
    """Return the reason why each untraded period is left out of the statement.

    `due` lists the periods that should have been traded. The reason is None for such a period
    unless the operator has excluded it, and the day is then blocked.
    """
    orders = known.of(UntradedPeriodsExcluded)

    def reason(number: int) -> str | None:
        if (order := notice_in_force(orders, Period(day, number))) and order.active:
            return order.reason
        return None if number in due else NOT_OPEN

    return {number: reason(number) for number in ALL_PERIODS if number not in traded}


def describe_periods(periods: Iterable[int]) -> str:
    """Return text such as "period 3" or "periods 1-4, 9"."""
    numbers = sorted(set(periods))
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda each: each[1] - each[0])
    ]
    listed = ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
    return f"period{'s' if numbers[1:] else ''} {listed}"


@dataclass(frozen=True)
class EarlierDays:
    """The traded days before `day`, as they were at a journal position. They are read on demand."""

    facts: Facts
    day: date
    position: int

    @cached_property
    def days(self) -> list[date]:
        first = self.day - LOOK_BACK
        return [each for each in self.facts.traded_days() if first <= each < self.day]

    @cached_property
    def last_total_load_mw(self) -> dict[str, float]:
        """Each load facility's total MW in its latest real-time schedule on those days."""
        totals: dict[str, float] = {}
        for day in self.days:
            totals |= self.facts.last_total_load_mw(day)
        return totals

    def has_left_schedule(self) -> bool:
        return any(map(self.facts.left_schedule_at, self.days))

    def storage_days(self) -> list[date]:
        """Return the days through which stored energy must be tracked to reach `day`.

        They begin one day before the first on which a battery may have left its real-time
        schedules, because that day gives the starting state of charge.
        """
        left = (at for at, each in enumerate(self.days) if self.facts.left_schedule_at(each))
        return self.days[max(next(left, len(self.days)) - 1, 0) :]

    def storage_changes(self) -> set[int]:
        """Return the positions at which earlier days changed a battery's starting energy."""
        orders = self.facts.latest.of(MeteredAsScheduled)
        if not (orders and self.facts.batteries):
            return set()
        found: set[int] = set()
        since = None
        for day in self.days:
            since = min(filter(None, (since, self.facts.left_schedule_at(day))), default=None)
            if since and self.facts.loaded.changed[day] > self.position:
                for table in _STORAGE_INPUTS:
                    name = "subject" if table is tables.METERS else "facility"
                    rows = self.facts.rows(table, day)
                    positions = rows.filter(rows[name].is_in(self.facts.batteries))["position"]
                    found.update(positions.filter(positions >= since).unique())
        return found


class StorageDay(NamedTuple):
    """One day's inputs for tracking stored energy. Each frame has its stored table's columns."""

    batteries: dict[str, StorageCapability]
    periods: list[int]
    schedules: pl.DataFrame
    instructions: pl.DataFrame
    meters: pl.DataFrame


@dataclass(frozen=True)
class MonthTerms:
    """The MEUC in $/MWh and the failure probabilities, which are fixed before each month begins."""

    meuc: Decimal = Decimal(0)
    failure_probabilities: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class DayInputs:
    """The inputs of one day's settlement.

    Each frame has its stored table's columns, and only the rows that are in force. The lazy frames
    are read only if a charge needs them.
    """

    day: date
    known: KnownFacts
    month: MonthTerms
    periods: list[int]  # the periods that were traded
    untraded: dict[int, str | None]  # the other periods, with the reason for leaving each out
    facilities: pl.DataFrame
    prices: pl.DataFrame
    facility_prices: pl.DataFrame
    reserve_prices: pl.DataFrame
    results: pl.DataFrame  # `results`, `dispatch` and `loads` cover real-time runs and re-runs
    dispatch: pl.DataFrame
    loads: pl.DataFrame
    storage: pl.LazyFrame
    earlier: EarlierDays
    offers: pl.LazyFrame  # large, and only compensation reads it
    eve: pl.LazyFrame  # the dispatch in the previous day's last period
    eve_loads: pl.LazyFrame
    end_outputs: pl.LazyFrame
    meters: pl.DataFrame
    contracts: pl.DataFrame
    instructions: pl.DataFrame
    non_provision: pl.DataFrame
    # The risk groups that a what-if adds, by period.
    added_groups: dict[int, list[Group]] = field(default_factory=dict)
    fees_on_injection: bool = True  # the first release charged fees on withdrawal only

    @property
    def parameters(self) -> SettlementParameters:
        return self.known.standing.parameters(self.day).settlement

    def reserve_groups(self) -> pl.DataFrame:
        rows = [
            (name, service_name("reserve", reserve_class), reserve.group)
            for name in self.facilities["facility"]
            if (capability := self.known.standing.capability(name, self.day))
            for reserve_class, reserve in capability.reserve.items()
        ]
        schema = dict.fromkeys(("facility", "service", "reserve_group"), TEXT)
        return pl.DataFrame(rows, schema=schema, orient="row")

    def storage_days(self) -> list[StorageDay]:
        """Return the earlier days that affect stored energy, followed by this day."""
        facts, position, standing = self.earlier.facts, self.earlier.position, self.known.standing
        earlier = [
            StorageDay(
                _batteries(standing, day),
                facts.rows(tables.PRICE_CAP, day, position)["period"].to_list(),
                facts.rows(tables.STORAGE, day, position),
                _instructions(facts, day, position),
                _meters(facts, day, position),
            )
            for day in self.earlier.storage_days()
        ]
        rows = self.periods, self.storage.collect(), self.instructions, self.meters
        return [*earlier, StorageDay(_batteries(standing, self.day), *rows)]

    @cached_property
    def accounts(self) -> dict[str, ParticipantRegistered]:
        return self.known.standing.accounts_on(self.day)

    @cached_property
    def load_shares(self) -> dict[str, float]:
        """Each account's share of the load. It is empty unless the day is metered as scheduled."""
        orders = self.known.in_force(MeteredAsScheduled, self.day)
        return orders[-1].load_shares if orders else {}

    @cached_property
    def embedded_groups(self) -> list[str]:
        rows = self.facilities["account", "embedded"].rows()
        return sorted({account for account, embedded in rows if embedded})

    @cached_property
    def consumers(self) -> list[str]:
        """The accounts that must have a withdrawal reading in every period."""
        due = {
            account
            for account, holder in self.accounts.items()
            if holder.role in ("retailer", "market_support")
            and account in (holder.participant, *holder.accounts)
        }
        due |= {name for name, kind in self.facilities["account", "kind"].rows() if kind == "load"}
        declarations = {
            each.account: each for each in self.known.in_force(NoLoadDeclared, self.day)
        }
        due = {*due, *self.embedded_groups} - {
            name for name, each in declarations.items() if each.active
        }
        if self.meters.height:
            read = self.meters.filter(quantity="withdrawal")["subject"].unique()
            due |= self.accounts.keys() & set(read)
        return sorted(due)


def day_inputs(facts: Facts, day: date, position: int, month: MonthTerms) -> DayInputs:
    """Read a day's inputs as they were at a journal position."""
    known = facts.as_of(position)

    def read(table: Table, *key: str, on: date = day) -> pl.DataFrame:
        return _latest(facts.rows(table, on, position), *key)

    def read_lazily(table: Table, on: date = day) -> pl.LazyFrame:
        return pl.defer(lambda: read(table, on=on), schema=table.schema)

    prices = read(tables.PRICES, "period")
    versions, is_revised = prices["period", "version"], prices["version"].max() != 1

    def in_force(table: Table) -> pl.DataFrame:
        return read(table).join(versions, versions.columns, "semi") if is_revised else read(table)

    periods = read(tables.PRICE_CAP)["period"].to_list()
    meters = _meters(facts, day, position)
    due = periods if len(periods) == PERIODS_PER_DAY else _periods_due(facts, day, position, meters)
    eve = day - timedelta(days=1)
    return DayInputs(
        day=day,
        known=known,
        month=month,
        periods=periods,
        untraded=untraded_periods(known, day, periods, due),
        facilities=_facilities(known.standing, day),
        prices=prices,
        facility_prices=in_force(tables.FACILITY_PRICES),
        reserve_prices=in_force(tables.RESERVE_PRICES),
        results=read(tables.RESULTS).filter(pl.col("kind").is_in(["real_time", "rerun"])),
        dispatch=read(tables.DISPATCH),
        loads=read(tables.LOADS),
        storage=read_lazily(tables.STORAGE),
        earlier=EarlierDays(facts, day, position),
        offers=read_lazily(tables.OFFERS),
        eve=read_lazily(tables.DISPATCH, eve).filter(period=PERIODS_PER_DAY),
        eve_loads=read_lazily(tables.LOADS, eve).filter(period=PERIODS_PER_DAY),
        end_outputs=read_lazily(tables.END_OUTPUTS),
        meters=meters,
        contracts=read(tables.CONTRACTS, "kind", "contract"),
        instructions=_instructions(facts, day, position),
        non_provision=_reports_in_force(
            read(tables.NON_PROVISION), read(tables.NON_PROVISION_WITHDRAWN)
        ),
    )


def _periods_due(facts: Facts, day: date, position: int, meters: pl.DataFrame) -> list[int]:
    """Return the periods that should have been traded.

    Those are the open periods, except any before the market's first run in which no energy was
    metered.
    """
    traded = facts.rows(tables.PRICE_CAP, day, position)
    if traded.is_empty():
        return []
    opened = open_periods(facts.as_of(traded["position"][-1]), day)
    first = traded["period"][0] if day == facts.traded_days()[0] else 1
    metered = set(meters.filter(pl.col("mwh") != 0)["period"])
    return [number for number in opened if number >= first or number in metered]


def _latest(rows: pl.DataFrame, *key: str) -> pl.DataFrame:
    if key and rows.height > 1 and rows["position"].n_unique() > 1:
        return rows.filter(pl.col("position") == pl.col("position").max().over(*key))
    return rows


def _meters(facts: Facts, day: date, position: int) -> pl.DataFrame:
    return _latest(facts.rows(tables.METERS, day, position), "period", "quantity", "subject")


def _instructions(facts: Facts, day: date, position: int) -> pl.DataFrame:
    """Return the latest instruction for each period, facility and service, unless withdrawn."""
    rows = facts.rows(tables.INSTRUCTIONS, day, position)
    instructions = _latest(rows, "period", "facility", "service")
    if not instructions["service"].null_count():
        return instructions
    sent_at, is_withdrawal = pl.col("position"), pl.col("service").is_null()
    withdrawn_at = sent_at.filter(is_withdrawal).max().over("period", "facility").fill_null(0)
    return instructions.filter(~is_withdrawal, sent_at >= withdrawn_at)


def _reports_in_force(made: pl.DataFrame, withdrawn: pl.DataFrame) -> pl.DataFrame:
    """Return the reports of non-provision that have not since been withdrawn."""
    if made.is_empty():
        return made
    reports = pl.concat(
        [made.with_columns(is_in_force=True), withdrawn.with_columns(is_in_force=False)]
    )
    latest = reports.sort("position").unique(["period", "facility", "service"], keep="last")
    return latest.filter("is_in_force").drop("is_in_force")


def _facilities(standing: StandingData, day: date) -> pl.DataFrame:
    rows = []
    for listing in standing.listings(day).values():
        each, capability = listing.facility, listing.capability
        about = each.facility, each.settlement_account, each.kind, each.generation_type
        max_mw = float(capability.max_mw) if capability else None
        intake_mw = max_mw if each.kind == "import" else None
        if capability and capability.storage:
            intake_mw = float(capability.storage.max_charge_mw)
        risk = capability.risk if capability else None
        total_mw = capability.total_load_mw if capability else None
        rows.append((*about, risk, each.embedded, max_mw, intake_mw, total_mw))
    return pl.DataFrame(rows, schema=_FACILITIES, orient="row")


def _batteries(standing: StandingData, day: date) -> dict[str, StorageCapability]:
    return {
        name: each.capability.storage
        for name, each in standing.listings(day).items()
        if each.capability and each.capability.storage
    }
