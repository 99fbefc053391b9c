"""All that one day's settlement depends on, as it stood at a journal position."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from functools import cached_property

import polars as pl

from openswem.market.events.offers import service_name
from openswem.market.events.registration import ParticipantRegistered
from openswem.market.events.settlement import MeteredAsScheduled, NoLoadDeclared
from openswem.market.parameters import SettlementParameters
from openswem.market.periods import PERIODS_PER_DAY
from openswem.market.state.standing import Standing
from openswem.warehouse import tables
from openswem.warehouse.settlement.coverage import open_periods, untraded
from openswem.warehouse.settlement.facts import Facts, Known
from openswem.warehouse.settlement.runway import Group
from openswem.warehouse.tables import NUMBER, TEXT, Table

_FACILITIES = pl.Schema(
    dict.fromkeys(("facility", "account", "kind", "generation_type"), TEXT)
    | {"embedded": pl.Boolean, "capacity_mw": NUMBER, "intake_mw": NUMBER}
)


@dataclass(frozen=True)
class MonthTerms:
    """What is fixed before the month."""

    meuc: Decimal = Decimal(0)
    failure_probabilities: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class DayInputs:
    """Each frame has its stored table's columns, and only the rows in force."""

    day: date
    known: Known
    month: MonthTerms
    periods: list[int]  # those traded
    untraded: dict[int, str | None]  # the others, and why each may be left out
    facilities: pl.DataFrame
    prices: pl.DataFrame
    facility_prices: pl.DataFrame
    reserve_prices: pl.DataFrame
    results: pl.DataFrame  # this and the next two: of real-time runs and re-runs
    dispatch: pl.DataFrame
    loads: pl.DataFrame
    offers: pl.LazyFrame  # large, and only compensation reads it
    eve: pl.LazyFrame  # the dispatch of the period before the day; for the deviation penalty
    end_outputs: pl.LazyFrame
    meters: pl.DataFrame
    contracts: pl.DataFrame
    instructions: pl.DataFrame
    non_provision: pl.DataFrame
    added_groups: dict[int, list[Group]] = field(default_factory=dict)  # a what-if's, by period
    fees_on_injection: bool = True  # the first release's rules charged them on withdrawal alone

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

    @cached_property
    def accounts(self) -> dict[str, ParticipantRegistered]:
        return self.known.standing.accounts_on(self.day)

    @cached_property
    def load_shares(self) -> dict[str, float]:
        """Empty unless the day is metered as scheduled."""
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
        words = {each.account: each for each in self.known.in_force(NoLoadDeclared, self.day)}
        due = {*due, *self.embedded_groups} - {name for name, each in words.items() if each.active}
        if self.meters.height:
            read = self.meters.filter(quantity="withdrawal")["subject"].unique()
            due |= self.accounts.keys() & set(read)
        return sorted(due)


def day_inputs(facts: Facts, day: date, position: int, month: MonthTerms) -> DayInputs:
    known = facts.as_of(position)

    def read(table: Table, *key: str, on: date = day) -> pl.DataFrame:
        frame = facts.rows(table, on, position)
        if key and frame.height > 1 and frame["position"].n_unique() > 1:
            return frame.filter(pl.col("position") == pl.col("position").max().over(*key))
        return frame

    def later(table: Table, on: date = day) -> pl.LazyFrame:
        return pl.defer(lambda: read(table, on=on), schema=table.schema)

    prices = read(tables.PRICES, "period")
    versions, is_revised = prices["period", "version"], prices["version"].max() != 1

    def in_force(table: Table) -> pl.DataFrame:
        return read(table).join(versions, versions.columns, "semi") if is_revised else read(table)

    periods = read(tables.PRICE_CAP)["period"].to_list()
    meters = read(tables.METERS, "period", "quantity", "subject")
    due = periods if len(periods) == PERIODS_PER_DAY else _due(facts, day, position, meters)
    eve = later(tables.DISPATCH, day - timedelta(days=1)).filter(period=PERIODS_PER_DAY)
    return DayInputs(
        day=day,
        known=known,
        month=month,
        periods=periods,
        untraded=untraded(known, day, periods, due),
        facilities=_facilities(known.standing, day),
        prices=prices,
        facility_prices=in_force(tables.FACILITY_PRICES),
        reserve_prices=in_force(tables.RESERVE_PRICES),
        results=read(tables.RESULTS).filter(pl.col("kind").is_in(["real_time", "rerun"])),
        dispatch=read(tables.DISPATCH),
        loads=read(tables.LOADS),
        offers=later(tables.OFFERS),
        eve=eve,
        end_outputs=later(tables.END_OUTPUTS),
        meters=meters,
        contracts=read(tables.CONTRACTS, "kind", "contract"),
        instructions=_not_withdrawn(read(tables.INSTRUCTIONS, "period", "facility", "service")),
        non_provision=_standing_reports(
            read(tables.NON_PROVISION), read(tables.NON_PROVISION_WITHDRAWN)
        ),
    )


def _due(facts: Facts, day: date, position: int, meters: pl.DataFrame) -> list[int]:
    """The open periods, less any before the market's first run that have no energy metered."""
    traded = facts.rows(tables.PRICE_CAP, day, position)
    if traded.is_empty():
        return []
    opened = open_periods(facts.as_of(traded["position"][-1]), day)
    first = traded["period"][0] if day == facts.traded_days()[0] else 1
    metered = set(meters.filter(pl.col("mwh") != 0)["period"])
    return [number for number in opened if number >= first or number in metered]


def _not_withdrawn(instructions: pl.DataFrame) -> pl.DataFrame:
    if not instructions["service"].null_count():
        return instructions
    position, is_withdrawal = pl.col("position"), pl.col("service").is_null()
    withdrawn_at = position.filter(is_withdrawal).max().over("period", "facility").fill_null(0)
    return instructions.filter(~is_withdrawal, position >= withdrawn_at)


def _standing_reports(made: pl.DataFrame, withdrawn: pl.DataFrame) -> pl.DataFrame:
    if made.is_empty():
        return made
    words = pl.concat([made.with_columns(stands=True), withdrawn.with_columns(stands=False)])
    latest = words.sort("position").unique(["period", "facility", "service"], keep="last")
    return latest.filter("stands").drop("stands")


def _facilities(standing: Standing, day: date) -> pl.DataFrame:
    rows = []
    for listing in standing.listings(day).values():
        each, capability = listing.facility, listing.capability
        about = each.facility, each.settlement_account, each.kind, each.generation_type
        most_mw = float(capability.max_mw) if capability else None
        intake_mw = most_mw if each.kind == "import" else None
        if capability and capability.storage:
            intake_mw = float(capability.storage.max_charge_mw)
        rows.append((*about, each.embedded, most_mw, intake_mw))
    return pl.DataFrame(rows, schema=_FACILITIES, orient="row")
