"""Who qualifies for each charge, and which inputs count towards it.

CHEAP offers 100 MW at $20 and DEAR 200 MW at $50, in five periods across midnight.
"""

from dataclasses import replace
from decimal import Decimal

import polars as pl
import pytest

from openswem.engine.case import ReserveClass
from openswem.market import compose
from openswem.market.events.operation import Corrections, PriceRevisionOrdered
from openswem.market.events.pso import (
    DispatchInstructed,
    OutputMeasured,
)
from openswem.market.events.registration import ParticipantRegistered
from openswem.market.events.settlement import (
    BilateralContractSet,
    CompensationClaimed,
    MeteredAsScheduled,
)
from openswem.market.events.standing import RequirementsSet
from openswem.warehouse import tables
from openswem.warehouse.settlement.day import settle
from openswem.warehouse.settlement.settling import inputs_at
from tests.market.tiny import DAY, SINCE, at, capability, offer
from tests.warehouse.books import meters, settling
from tests.warehouse.test_edges_of_charges import PENALISED, WITH_PENALTY, regulating
from tests.warehouse.test_estimated_readings import BID, battery, bidding, market, series, traded
from tests.warehouse.test_limits_of_charges import unit, vesting


def inputs_of(books):
    facts = books.update()
    return inputs_at(facts, DAY, facts.loaded.position)


def amounts(inputs, charge):
    """Period 46's amounts of a charge, by account."""
    rows = settle(inputs).lines.filter(period=46, charge=charge)
    return dict(rows.group_by("account").agg(pl.sum("amount")).rows())


def test_only_the_first_block_of_a_unit_at_its_minimum_is_compensated(tmp_path):
    """DEAR runs its minimum of 40 MW in period 46, more in period 47, and is off in period 48."""
    steps = compose.submissions("BIRCH", [offer("DEAR", "energy", (50, 100), (60, 100))])
    able = capability("DEAR", 200, min_stable_load_mw=40.0)
    books = traded(market(able, *steps, loads_mw=[110, 150, 90, 90, 90]), tmp_path)
    books.bench.accept(meters(verified=True, DEAR=20))
    text = "SELECT period, subject, amount FROM settlement_lines WHERE charge LIKE '%stable_load'"
    assert books.rows(text) == [(46, "DEAR", 600)]  # 20 MWh × ($50 - $20)


def test_a_claim_under_the_price_cap_does_not_claim_for_a_revised_price(tmp_path):
    books, lower = traded(market(), tmp_path), Corrections(demand_mw=50.0)
    books.bench.accept(PriceRevisionOrdered(period=at(46), reason="x", corrections=lower))
    inputs, span = inputs_of(books), {"first": at(46), "last": at(46)}
    claim = {"claim": "K", "facility": "DEAR", "cause": "price_cap", "amount": Decimal(1)}
    inputs.known.record(CompensationClaimed(**claim, **span))
    owed = settle(inputs).compensation.filter(cause="price_revision")
    assert owed["amount", "paid"].rows() == [(750, False)]  # 25 MWh × ($50 - $20)


def test_only_the_last_measurement_counts_and_an_import_never_deviates(tmp_path):
    """TIE gives 30 MW and DEAR 20."""
    tie = unit("TIE", "CITY", kind="import"), capability("TIE", 30)
    offered = compose.submissions("ALDER", [offer("TIE", "energy", (5, 30))])
    bench = market(*tie, *offered, parameters=WITH_PENALTY)
    bench.tick(at(47).start)
    bench.accept(OutputMeasured(mw={"DEAR": 90}), OutputMeasured(mw={"DEAR": 60, "TIE": 0}))
    assert traded(bench, tmp_path).rows(PENALISED) == [(46, "40 MW off, by the PSO's measurement")]


def test_a_unit_that_draws_power_bears_no_regulation_and_wep_includes_the_afp(tmp_path):
    """Regulation costs 4 MWh × $7. FEQ is 73 MWh of load, and 5 MWh for each unit that injects."""
    site = unit("SITE", "CITY", kind="settlement_only")
    books = traded(market(site, *regulating("DEAR", "BIRCH")), tmp_path)
    books.bench.accept(meters(SITE=-2))
    settled = settle(inputs_of(books))
    assert settled.rates["afp"][0] == Decimal("0.337349")  # 28 / 83


def test_a_reading_of_zero_gets_no_line(tmp_path):
    books = traded(market(loads_mw=[90] * 5), tmp_path)
    books.bench.accept(meters(CEDAR=0))
    assert books.amounts(46) == {
        ("ALDER", "energy_credit"): "900.00",
        ("FERN", "energy_debit"): "-900.00",
    }


def test_a_runway_share_keeps_ten_places(tmp_path):
    """CHEAP's block is 45 MWh above the free size, and DEAR's 20: DEAR pays half of 20 in 45."""
    required = RequirementsSet(
        effective_from=SINCE, reserve_classes={"contingency": ReserveClass()}
    )
    reserve = bidding(offer("MILL", "reserve", (4, 200), reserve_class="contingency"))
    books = traded(market(required, *reserve), tmp_path)
    text = "SELECT share FROM runway WHERE period = 46 ORDER BY party"
    assert books.rows(text) == [(Decimal("0.7777777778"),), (Decimal("0.2222222222"),)]


def test_a_holders_account_with_only_a_load_takes_its_participants_price(tmp_path):
    """The line is full, so CHEAP's price is $20 and the USEP is $50."""
    alder = {"participant": "ALDER", "name": "Alder", "role": "generator", "accounts": ("A2",)}
    events = (
        ParticipantRegistered(effective_from=SINCE, **alder),
        unit("OVEN", "CITY", "A2", "load"),
    )
    books = traded(market(*events, vesting("A2"), rating_mw=60.0), tmp_path)
    assert books.amounts(46, "vesting")["A2", "vesting"] == "1600.00"  # 20 × (100 - 20)


@pytest.fixture(scope="module")
def curtailing(tmp_path_factory):
    """At 110 MW, MILL curtails 10 MW. The LCP is (50 - 35) × 55 / 3 / 5 = $55."""
    bid = offer("MILL", "bid", (35, 20), total_load_mw=30)
    sale = BilateralContractSet(
        contract="B", seller="ALDER", buyer="FERN", trading_date=DAY, mwh=(Decimal(30),) * 48
    )
    bench = market(*bidding(bid), sale, loads_mw=[110] * 5)
    return inputs_of(traded(bench, tmp_path_factory.mktemp("curtailing")))


def instructed(inputs, service, mw):
    row = DAY, 0, 46, "MILL", service, mw
    return replace(inputs, instructions=tables.INSTRUCTIONS.frame([row]))


def vested(inputs, mwh):
    terms = {"kind": pl.lit("vesting"), "mwh": pl.lit(mwh, tables.MWH)}
    return replace(inputs, contracts=inputs.contracts.with_columns(**terms))


def test_the_limit_on_curtailment_payments_counts_only_vesting_contracts(curtailing):
    twice = instructed(curtailing, "curtailment", 20)
    assert amounts(twice, "curtailment_credit") == {"CEDAR": 275}
    assert amounts(vested(twice, 30), "curtailment_credit") == {"CEDAR": 125}  # 15 × 25 / 3
    assert amounts(vested(twice, 60), "curtailment_credit") == {"CEDAR": 0}


def test_the_lcp_is_paid_in_full_on_the_scheduled_mwh_and_whenever_it_is_an_average(curtailing):
    assert amounts(vested(curtailing, 30), "curtailment_credit") == {"CEDAR": 275}
    averaged = replace(curtailing, prices=curtailing.prices.with_columns(basis=pl.lit("average")))
    assert amounts(instructed(averaged, "curtailment", 20), "curtailment_credit") == {"CEDAR": 550}


def test_a_loads_estimate_follows_only_curtailment_and_never_falls_below_zero(curtailing):
    """Its total is 30 MW, and the USEP is $35."""
    no_reserve = tables.NON_PROVISION.frame([(DAY, 0, 46, "MILL", "reserve")])
    other = replace(instructed(curtailing, "regulation", 3), non_provision=no_reserve)
    assert amounts(other, "energy_debit")["CEDAR"] == -350
    assert "CEDAR" not in amounts(instructed(curtailing, "curtailment", 40), "energy_debit")


def test_a_rerun_does_not_move_the_estimate_of_a_load_that_had_a_schedule(tmp_path):
    books = traded(market(*bidding(BID), loads_mw=[310] * 5), tmp_path)
    lower = Corrections(demand_mw=301.0)
    books.bench.accept(PriceRevisionOrdered(period=at(46), reason="x", corrections=lower))
    assert series(books, "energy_debit")[0] == 10  # 30 MW, less the 10 curtailed in real time
    books.bench.accept(DispatchInstructed(period=at(46), facility="MILL", curtailed_mw=4))
    assert series(books, "energy_debit")[0] == 13


def test_a_load_with_no_bid_takes_the_latest_total_or_else_the_first(tmp_path):
    def bid(number, total_mw):
        when = {"trading_date": DAY, "periods": (number,)}
        return offer("MILL", "bid", (400, 20), total_load_mw=total_mw, **when)

    latest = traded(market(*bidding(bid(46, 30), bid(47, 40))), tmp_path / "latest")
    first = traded(market(*bidding(bid(47, 30), bid(48, 40))), tmp_path / "first")
    assert series(latest, "energy_debit")[:3] == [15, 20, 20]
    assert series(first, "energy_debit")[:3] == [15, 15, 20]


def test_an_account_with_a_share_does_not_also_take_its_load(tmp_path):
    shares = MeteredAsScheduled(effective_from=DAY, load_shares={"FERN": 0.6, "CEDAR": 0.4})
    books = traded(market(*bidding(BID), shares), tmp_path)
    assert series(books, "energy_debit", "FERN")[0] == 45  # 0.6 × 75


def test_an_estimate_is_never_penalised_for_under_consumption(tmp_path):
    """Only 24 MW is served in period 47, so MILL's estimate is below its total of 30 MW."""
    books = traded(market(*bidding(BID), loads_mw=[150, 24, 150, 150, 150]), tmp_path)
    books.bench.accept(meters(periods=46, CHEAP=50))
    assert books.rows("FROM under_consumption") == []


def test_under_consumption_allows_for_the_ramp_from_real_time_and_not_from_a_rerun(tmp_path):
    """Period 48 ended at 20 MW in real time, and at 30 MW in its re-run."""
    books = traded(market(*bidding(BID), loads_mw=[150, 150, 310, 150, 150]), tmp_path)
    lower = Corrections(demand_mw=150.0)
    books.bench.accept(PriceRevisionOrdered(period=at(48), reason="x", corrections=lower))
    books.bench.accept(meters(at(1, days=1).trading_date, periods=1, CEDAR=10))
    assert books.rows("FROM under_consumption") == []


def test_a_fee_falls_on_injection_too(tmp_path):
    fee = settling(system_operator_fee_per_mwh=Decimal(2))
    paid = amounts(inputs_of(traded(market(parameters=fee), tmp_path)), "system_operator_fee")
    assert paid == {"ALDER": -100, "BIRCH": -50, "FERN": -150, "@system_operator": 300}


def test_an_instruction_to_curtail_where_none_was_scheduled_counts_for_half_an_hour(tmp_path):
    books = traded(market(*bidding(BID)), tmp_path)
    books.bench.accept(DispatchInstructed(period=at(46), facility="MILL", curtailed_mw=10))
    assert series(books, "curtailment_credit")[0] == 5


def test_a_real_reading_limits_a_batterys_estimates_on_the_same_day(tmp_path):
    """It holds 10 MWh."""
    books = traded(market(*battery(10), loads_mw=[100, 100, 150, 100, 100]), tmp_path)
    books.bench.accept(meters(periods=46, CELL=3))
    assert series(books, "energy_credit")[:3] == [3, 0, 7]
