"""Single steps of settlement, on inputs small enough to work by hand."""

from datetime import timedelta
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from openswem.market.events.registration import StorageCapability
from openswem.warehouse import tables
from openswem.warehouse.settlement.charges.lines import rate_per_mwh
from openswem.warehouse.settlement.day import Settlement, find_imbalances
from openswem.warehouse.settlement.inputs import EarlierDays, StorageDay, describe_periods
from openswem.warehouse.settlement.issuing import same_money
from openswem.warehouse.settlement.quantities import stored_energy_limits
from openswem.warehouse.settlement.runway import block_shares
from openswem.warehouse.settlement.scheduled import to_decimal
from tests.market.tiny import DAY


def frame(table, *rows):
    return pl.DataFrame(list(rows), schema=table.schema)


def lines(*rows):
    """Each row is an account, a charge, a quantity and an amount, in period 1."""
    return frame(
        tables.LINES,
        *(
            {"period": 1, "account": account, "charge": charge}
            | {"quantity": Decimal(quantity), "amount": Decimal(amount)}
            for account, charge, quantity, amount in rows
        ),
    )


def test_periods_are_described_as_runs():
    described = [describe_periods(each) for each in ([3], [4, 3], [9, 1, 2, 3, 4])]
    assert described == ["period 3", "periods 3-4", "periods 1-4, 9"]


def test_a_rate_is_zero_only_where_there_is_no_energy():
    rows = pl.DataFrame({"dollars": [6, 6, 6], "mwh": [0, -1, 4]})
    rates = rows.select(rate_per_mwh(pl.col("dollars"), pl.col("mwh"))).to_series()
    assert rates.to_list() == [0, -6, Decimal("1.5")]


def test_a_scheduled_quantity_keeps_six_places():
    assert pl.select(to_decimal(pl.lit(1 / 3))).item() == Decimal("0.333333")


def test_the_fund_pays_compensation_less_penalties():
    fund = lines(
        ("@uplift", "meuc", 0, 30),
        ("@uplift", "compensation_paid", 0, -100),
        ("@uplift", "deviation_penalty", 0, 8),
        ("FERN", "meuc", -30, -30),
    )
    assert Settlement(fund, None, None, None, False, None).uplift_fund == (30, 92)


@pytest.mark.parametrize(
    ("cents", "is_refused"), [(2, False), (-2, False), (3, True), (-3, True), (0, False)]
)
def test_rounding_may_hold_a_cent_and_the_error_of_each_spread_line(cents, is_refused):
    """One HEUR line on 20,000 MWh allows 1 + 0.5 + 1 cents. The energy lines allow nothing."""
    odd = Decimal(cents) / 100
    period = lines(
        ("ALDER", "energy_credit", 20_000, 700),
        ("FERN", "energy_debit", -20_000, -600),
        ("FERN", "heur", -20_000, -100 - odd),
        ("@rounding", "rounding", 0, odd),
    )
    assert find_imbalances(period).height == is_refused


def test_a_line_of_zero_quantity_changes_no_money():
    paid = ("ALDER", "energy_credit", 1, 20)
    assert same_money(lines(paid), lines(paid, ("BIRCH", "reserve_credit", 0, 0)))
    assert not same_money(lines(paid), lines(paid, ("BIRCH", "deviation_penalty", -1, -5_000)))


def days_ago(*counts):
    return [DAY - timedelta(days=count) for count in counts]


def earlier_days(left_at, changed=None, position=0):
    """Five days were traded. `left_at` says where a battery left its schedule, by days ago."""
    traded = days_ago(36, 35, 2, 1, 0)
    instructed = [{"position": n, "facility": "CELL"} for n in (5, 10, 15)]
    facts = SimpleNamespace(
        traded_days=lambda: traded,
        left_schedule_at=lambda day: left_at.get((DAY - day).days),
        latest=SimpleNamespace(of=lambda kind: ["an order to meter as scheduled"]),
        batteries=["CELL"],
        loaded=SimpleNamespace(changed=dict.fromkeys(traded, 0) | (changed or {})),
        rows=lambda table, day: frame(table, *instructed * (table is tables.INSTRUCTIONS)),
    )
    return EarlierDays(facts, DAY, position)


@pytest.mark.parametrize(("left", "tracked"), [(1, (2, 1)), (2, (35, 2, 1)), (35, (35, 2, 1))])
def test_stored_energy_is_tracked_from_the_day_before_it_left_schedule_for_35_days(left, tracked):
    assert earlier_days({left: 10}).storage_days() == days_ago(*tracked)


def test_only_what_followed_a_batterys_first_departure_can_change_a_later_day():
    changed = dict.fromkeys(days_ago(1), 15)
    assert earlier_days({2: 10, 1: 15}, changed).storage_changes() == {10, 15}
    assert earlier_days({}, changed).storage_changes() == set()


def limits(schedules=(), instructed=(), metered=(), service="energy"):
    """A lossless battery of 10 MWh, in periods 1 to 3. `instructed` is MW and `metered` is MWh."""
    columns = "period", "kind", "mw", "start_state", "state"
    cell = {"facility": "CELL", "energy_mwh": 10.0}
    rows = (
        cell | {"position": n} | dict(zip(columns, e, strict=True)) for n, e in enumerate(schedules)
    )
    day = StorageDay(
        {"CELL": StorageCapability(energy_mwh=10, max_charge_mw=Decimal(20))},
        [1, 2, 3],
        frame(tables.STORAGE, *rows),
        frame(
            tables.INSTRUCTIONS,
            *(cell | {"period": n, "service": service, "mw": mw} for n, mw in instructed),
        ),
        frame(
            tables.METERS,
            *(
                {"period": n, "quantity": quantity, "subject": "CELL", "mwh": Decimal(mwh)}
                for n, quantity, mwh in metered
            ),
        ),
    )
    return {number: round(mw, 6) for (number, _), mw in stored_energy_limits([day]).items()}


def test_a_battery_with_no_schedule_is_assumed_able_to_follow_its_first_instruction():
    assert limits(instructed=[(2, 12), (3, 12)]) == {3: 8}  # it was full: 6 MWh, and then 4
    assert limits(instructed=[(2, -12), (3, -12)]) == {3: -8}  # it was empty
    assert limits(instructed=[(1, -0.5), (2, -20)]) == {2: -19.5}


def test_a_rerun_gives_the_starting_energy_and_a_forecast_does_not():
    rerun, forecast = (1, "rerun", 0, 0.3, 0.3), (1, "short_term", 0, 0.9, 0.9)
    assert limits([rerun, forecast], instructed=[(2, 20)]) == {2: 6}


def test_the_real_time_schedule_counts_and_not_a_later_rerun():
    real_time, rerun = (1, "real_time", 4, 0.5, 0.3), (1, "rerun", 10, 0.5, 0.0)
    assert limits([real_time, rerun], instructed=[(2, 20)]) == {2: 6}


def test_a_measured_jump_between_real_time_schedules_is_believed():
    before, after = (1, "real_time", 0, 0.1, 0.1), (2, "real_time", 0, 0.8, 0.8)
    assert limits([before, after], instructed=[(3, 20)]) == {3: 16}


def test_only_an_estimate_is_cut_and_only_an_injection_reading_moves_the_energy():
    idle = [(1, "real_time", 0, 0.3, 0.3)]
    assert limits(idle, metered=[(2, "injection", 9)]) == {}
    assert limits(idle, [(3, 20)], [(2, "withdrawal", 2)]) == {3: 6}
    assert limits(idle, [(2, 20)], service="regulation") == {}
    assert limits(idle, [(2, 6.02)]) == {2: 6}  # 0.01 MWh too much
    assert limits(idle, [(2, 6.001)]) == {}  # 0.0005 MWh is only rounding


def test_each_period_of_a_runway_keeps_each_units_own_probability():
    """The lower half of the tall block is shared 1 to 3, and its upper half is its own."""
    sizes, widths = np.array([[25.0, 45.0], [45.0, 25.0]]), np.array([[0.1, 0.3], [0.3, 0.1]])
    assert block_shares(sizes, widths, 5).round(9).tolist() == [[0.125, 0.875], [0.875, 0.125]]
