from decimal import Decimal

from pytest import approx

from openswem.engine.case import RegulationRequirement, ReserveClass
from openswem.market.events.standing import RequirementsSet
from tests.market.tiny import SINCE, offer
from tests.warehouse.batteries import with_a_battery
from tests.warehouse.books import Books, end_of, meters, settling


def traded(bench, folder):
    bench.tick(end_of())
    return Books(bench, folder)


def test_a_battery_is_metered_signed_and_its_state_of_charge_is_kept(tmp_path):
    bench = with_a_battery(parameters=settling(market_operator_fee_per_mwh=Decimal(1)))
    bench.accept(
        RequirementsSet(
            effective_from=SINCE,
            reserve_classes={"contingency": ReserveClass()},
            regulation=RegulationRequirement(requirement_mw=8),
        )
    )
    bench.submit(offer("MILL", "reserve", (4, 200), reserve_class="contingency"))
    bench.submit(offer("CHEAP", "regulation", (9, 10)))
    books = traded(bench, tmp_path)
    # The price is $24, as each MW more from CHEAP takes a MW more of reserve.
    charging = {what: paid for (who, what), paid in books.amounts(1).items() if who == "CEDAR"}
    assert (charging["energy_credit"], charging["market_operator_fee"]) == ("-240.00", "-10.00")
    # FEQ is 30 withdrawn, and 5 each for CHEAP and the battery: 8 / 2 × 9 × 5 / 40.
    assert charging["regulation_debit"] == "-4.50"
    assert books.amounts(2)["CEDAR", "energy_credit"] == "500.00"
    runway = "SELECT period, size_mwh FROM runway WHERE party = 'CELL' AND period < 3"
    assert books.rows(runway) == [(2, 10)]
    states = (
        "SELECT start_state_of_charge, state_of_charge, stored_mwh FROM state_of_charge LIMIT 2"
    )
    assert books.rows(states) == [approx((0.5, 0.59, 59)), approx((0.59, 0.49, 49))]

    bench.accept(meters(periods=1, CELL=-14))
    assert [row[:2] for row in books.blockers()] == [
        ("CELL", "injection of -14.0 MWh is far below zero")
    ]


def test_a_parameter_makes_charging_a_withdrawal_at_the_usep(tmp_path):
    books = traded(with_a_battery(parameters=settling(storage_charges_at_usep=True)), tmp_path)
    lines = (
        "SELECT period, charge, amount FROM settlement_lines WHERE subject = 'CELL' AND period < 3"
    )
    assert books.rows(lines) == [(1, "energy_debit", -200), (2, "energy_credit", 500)]
    assert books.rows("SELECT withdrawal_mwh FROM settlement_rates LIMIT 1") == [(40,)]
