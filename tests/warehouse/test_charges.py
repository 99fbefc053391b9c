from dataclasses import replace
from datetime import date
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from openswem.engine.case import RegulationRequirement, ReserveClass
from openswem.market.clearing import clear_request, failure_event
from openswem.market.events.operation import MarketSuspended
from openswem.market.events.pso import DispatchInstructed, NonProvisionReported, RiskGroupSet
from openswem.market.events.settlement import (
    BilateralContractSet,
    MonthlyUpliftPlanned,
    TripHistoryDeclared,
    VestingContractSet,
)
from openswem.market.events.standing import RequirementsSet
from openswem.market.parameters import MarketParameters, SettlementParameters
from openswem.warehouse.settlement.day import find_imbalances, settle
from openswem.warehouse.settlement.settling import inputs_at
from tests.market.tiny import DAY, NO_FORECASTS, SINCE, Bench, at, offer
from tests.warehouse.books import BALANCED, Books, end_of, meters

FEES = SettlementParameters(
    market_operator_fee_per_mwh=Decimal("0.35"), system_operator_fee_per_mwh=Decimal("0.20")
)


def full_market(**parameters):
    """CHEAP runs 100 MW and DEAR 50 at a USEP of $50.

    MILL covers the 100 MW risk at $4, and DEAR gives 8 MW of regulation at $7.
    """
    bench = Bench(parameters=MarketParameters(timetable=NO_FORECASTS, **parameters))
    bench.accept(
        RequirementsSet(
            effective_from=SINCE,
            reserve_classes={"contingency": ReserveClass()},
            regulation=RegulationRequirement(requirement_mw=8),
        )
    )
    bench.submit(offer("MILL", "reserve", (4, 200), reserve_class="contingency"))
    bench.submit(offer("DEAR", "regulation", (7, 10)))
    return bench


def traded(bench, tmp_path, **readings):
    bench.tick(end_of())
    bench.accept(meters(**readings or BALANCED))
    return Books(bench, tmp_path)


@pytest.fixture(scope="module")
def worked_day(tmp_path_factory):
    bench = full_market(settlement=FEES)
    common = {"trading_date": DAY}
    bench.accept(
        MonthlyUpliftPlanned(
            month=date(2025, 3, 1),
            forecast_withdrawal_mwh=Decimal(10_000),
            other_payments=Decimal(1_000),
        ),
        BilateralContractSet(
            contract="B1", seller="ALDER", buyer="FERN", mwh=(Decimal(20),) * 48, **common
        ),
        VestingContractSet(
            contract="V1",
            holder="BIRCH",
            counterparty="FERN",
            price=Decimal(80),
            mwh=(Decimal(10),) * 48,
            **common,
        ),
    )
    folder = tmp_path_factory.mktemp("worked")
    return traded(bench, folder, CHEAP=50.2, DEAR=24.9, FERN=65, CEDAR=10)


@pytest.mark.parametrize("period", [1, 48])
def test_a_day_worked_by_hand(worked_day, period):
    assert worked_day.amounts(period) == {
        ("ALDER", "energy_credit"): "2510.00",  # 50.2 × 50
        ("BIRCH", "energy_credit"): "1245.00",
        ("FERN", "energy_debit"): "-3250.00",
        ("CEDAR", "energy_debit"): "-500.00",
        ("ALDER", "bilateral"): "-1000.00",  # 20 × 50
        ("FERN", "bilateral"): "1000.00",
        ("BIRCH", "vesting"): "300.00",  # (80 - 50) × 10
        ("FERN", "vesting"): "-300.00",
        ("BIRCH", "regulation_credit"): "28.00",  # 8 / 2 × 7
        # FEQ = 65 + 10 + 5 + 5 = 85, so AFP = 28 / 85 = 0.329412.
        ("FERN", "regulation_debit"): "-21.41",
        ("CEDAR", "regulation_debit"): "-3.29",
        ("ALDER", "regulation_debit"): "-1.65",
        ("BIRCH", "regulation_debit"): "-1.65",
        ("CEDAR", "reserve_credit"): "200.00",  # 100 / 2 × 4
        # Sizes 50 and 25, less 5: ALDER bears 25/45 alone and half of 20/45, which is 7/9.
        ("ALDER", "reserve_debit"): "-155.56",
        ("BIRCH", "reserve_debit"): "-44.44",
        # Generators were paid $5 more than load paid, so HEUR = 5 / 75 = 0.066667.
        ("FERN", "heur"): "-4.33",
        ("CEDAR", "heur"): "-0.67",
        ("FERN", "meuc"): "-6.50",  # 1,000 / 10,000 = 0.10
        ("CEDAR", "meuc"): "-1.00",
        ("@uplift", "meuc"): "7.50",
        ("FERN", "market_operator_fee"): "-22.75",
        ("CEDAR", "market_operator_fee"): "-3.50",
        ("ALDER", "market_operator_fee"): "-17.57",  # 50.2 × 0.35
        ("BIRCH", "market_operator_fee"): "-8.72",  # 24.9 × 0.35 = 8.715
        ("@market_operator", "market_operator_fee"): "52.54",
        ("FERN", "system_operator_fee"): "-13.00",
        ("CEDAR", "system_operator_fee"): "-2.00",
        ("ALDER", "system_operator_fee"): "-10.04",
        ("BIRCH", "system_operator_fee"): "-4.98",
        ("@system_operator", "system_operator_fee"): "30.02",
    }


def test_wep_is_the_sum_of_its_parts(worked_day):
    wep = worked_day.rows("SELECT DISTINCT wep FROM settlement_rates")
    assert wep == [(Decimal("51.046079"),)]  # 50 + 0.329412 + 0.066667 + 0.10 + 0.35 + 0.20


def test_every_participants_line_leads_to_its_quantity_price_and_run(worked_day):
    assert worked_day.rows("""
        SELECT count(*) FILTER (round(quantity * price, 2) = amount) = count(*),
               count(runs.run_id) = count(*)
        FROM settlement_lines LEFT JOIN runs USING (run_id) WHERE account NOT LIKE '@%'
    """) == [(True, True)]


@settings(max_examples=25)
@given(st.lists(st.decimals(0, 900, places=6), min_size=4, max_size=4))
def test_any_readings_balance_to_the_cent(worked_day, readings):
    facts = worked_day.update()
    inputs = inputs_at(facts, DAY, facts.loaded.position)
    by_subject = dict(zip(BALANCED, readings, strict=True))
    mwh = pl.col("subject").replace_strict(by_subject, return_dtype=pl.Decimal(24, 6))
    lines = settle(replace(inputs, meters=inputs.meters.with_columns(mwh=mwh))).lines
    assert set(lines.group_by("period").agg(pl.col("amount").sum())["amount"]) == {0}
    assert find_imbalances(lines).is_empty()


def test_the_balance_check_catches_a_cent_and_a_sum_hidden_in_rounding(worked_day):
    facts = worked_day.update()
    lines = settle(inputs_at(facts, DAY, facts.loaded.position)).lines
    assert find_imbalances(lines[1:])["period"].to_list() == [1]
    hidden = lines.with_columns(pl.col("account").replace("@uplift", "@rounding"))
    assert find_imbalances(hidden).height == 48


def test_a_service_not_provided_is_not_paid(tmp_path):
    books = traded(full_market(), tmp_path)
    books.bench.accept(
        NonProvisionReported(period=at(1), facility="MILL", service="reserve"),
        NonProvisionReported(period=at(2), facility="DEAR", service="regulation"),
    )
    assert books.amounts(1, "re%credit") == {
        ("BIRCH", "regulation_credit"): "28.00",
        ("CEDAR", "reserve_credit"): "0.00",
    }
    assert books.amounts(2, "re%credit") == {
        ("BIRCH", "regulation_credit"): "0.00",
        ("CEDAR", "reserve_credit"): "200.00",
    }


def test_trip_history_widens_a_units_block(tmp_path):
    bench = full_market()
    bench.accept(
        TripHistoryDeclared(facility="CHEAP", until=DAY, trips=1, running_periods=1_000),
        TripHistoryDeclared(facility="DEAR", until=DAY, trips=3, running_periods=1_000),
    )
    # BIRCH bears 3/4 of the shared 20/45, which is 1/3 of $200.
    assert traded(bench, tmp_path).amounts(1, "reserve_debit") == {
        ("ALDER", "reserve_debit"): "-133.33",
        ("BIRCH", "reserve_debit"): "-66.67",
    }


def test_the_bearer_of_a_shared_connection_pays_for_its_block(tmp_path):
    bench = full_market(multi_unit_risk=True)
    members = ("CHEAP", "DEAR")
    bench.accept(
        RiskGroupSet(group="bay", risk_type=2, members=members, bearer="FERN", first=at(1))
    )
    # The risk is 150 MW, costing $300. Tiers of 25, 25 and 20 MWh are shared by 1, 2 and 3 blocks.
    assert traded(bench, tmp_path).amounts(1, "reserve_debit") == {
        ("FERN", "reserve_debit"): "-189.29",  # 300 × (25 + 12.5 + 6.667) / 70
        ("ALDER", "reserve_debit"): "-82.14",
        ("BIRCH", "reserve_debit"): "-28.57",
    }


def test_without_a_schedule_quantities_come_from_the_rerun(tmp_path):
    bench = full_market()
    bench.solve = lambda request: (
        failure_event(request, "down") if request.urgent else clear_request(request)
    )
    books = traded(bench, tmp_path)
    assert books.amounts(1, "reserve_credit") == {("CEDAR", "reserve_credit"): "200.00"}
    runs = books.rows(
        "SELECT DISTINCT run_id FROM settlement_lines WHERE period = 1 AND run_id > ''"
    )
    assert runs == [("rerun-2025-03-03-01-1",)]


def test_without_any_run_quantities_come_from_the_psos_instructions(tmp_path):
    bench = full_market()
    prices = {"energy_price": Decimal(60), "reserve_prices": {"contingency": Decimal(10)}}
    bench.accept(
        MarketSuspended(first=at(1), reason="emergency", **prices),
        DispatchInstructed(period=at(1), facility="MILL", reserve_mw={"contingency": 30.0}),
        DispatchInstructed(period=at(1), facility="DEAR", energy_mw=50.0),
    )
    books = traded(bench, tmp_path)
    assert books.amounts(1, "reserve%") == {
        ("CEDAR", "reserve_credit"): "150.00",
        ("BIRCH", "reserve_debit"): "-150.00",
    }
    assert books.amounts(1, "energy_credit")["ALDER", "energy_credit"] == "3000.00"


def test_curtailment_is_paid_at_the_lcp_and_recovered_through_hlcu(tmp_path):
    bench = Bench(load_mw=110)
    bench.submit(offer("MILL", "bid", (35, 20)))
    books = traded(bench, tmp_path, CHEAP=50, DEAR=0, FERN=45, CEDAR=5)
    # 10 MW is curtailed at a USEP of 35 against a CUSEP of 50: LCP = 15 × 55 / 3 / 5 MWh = 55.
    assert books.amounts(1, "curtail%") | books.amounts(1, "hlcu") == {
        ("CEDAR", "curtailment_credit"): "275.00",
        ("FERN", "hlcu"): "-247.50",
        ("CEDAR", "hlcu"): "-27.50",
    }
    bench.accept(DispatchInstructed(period=at(1), facility="MILL", curtailed_mw=4.0))
    assert books.amounts(1, "curtail%") == {("CEDAR", "curtailment_credit"): "110.00"}
    bench.accept(NonProvisionReported(period=at(1), facility="MILL", service="curtailment"))
    assert books.amounts(1, "curtail%") == {("CEDAR", "curtailment_credit"): "0.00"}
