"""The price of a vesting contract, who is on the runway, and the most that curtailing earns."""

from decimal import Decimal

import pytest

from openswem.engine.case import ReserveClass
from openswem.market import compose
from openswem.market.events.operation import Corrections, PriceRevisionOrdered
from openswem.market.events.pso import DispatchInstructed, RiskGroupSet
from openswem.market.events.registration import FacilityRegistered, ParticipantRegistered
from openswem.market.events.settlement import VestingContractSet
from openswem.market.events.standing import RequirementsSet
from openswem.market.parameters import MarketParameters
from tests.market.tiny import DAY, NO_FORECASTS, SINCE, at, capability, offer
from tests.warehouse.books import meters
from tests.warehouse.test_estimated_readings import BID, bidding, market, traded


def unit(name, node, account=None, kind="generator"):
    return FacilityRegistered(
        effective_from=SINCE,
        facility=name,
        participant="ALDER",
        kind=kind,
        node=node,
        account=account,
    )


def vesting(holder, mwh=20):
    parties = {"contract": "V", "holder": holder, "counterparty": "FERN"}
    return VestingContractSet(
        **parties, trading_date=DAY, price=Decimal(100), mwh=(Decimal(mwh),) * 48
    )


ACCOUNTS = ParticipantRegistered(
    effective_from=SINCE, participant="ALDER", name="Alder", role="generator", accounts=("A2", "A3")
)


@pytest.mark.parametrize(
    ("holder", "site_mwh", "paid"),
    [
        ("ALDER", 0, "1600.00"),
        ("ALDER", 10, "1450.00"),  # (30 × 20 + 10 × 50) / 40 = 27.5
        ("A3", 10, "1450.00"),
        ("A2", 10, "1600.00"),
        ("ALDER", -1, "1600.00"),  # what a unit draws has no weight
    ],
)
def test_vesting_takes_the_price_of_the_holders_units_in_any_account(
    holder, site_mwh, paid, tmp_path
):
    """The line is full, so CHEAP injects 30 MWh at $20. SITE's price is the USEP, $50."""
    units = unit("CHEAP", "PORT", "A2"), unit("SITE", "CITY", kind="settlement_only")
    books = traded(market(ACCOUNTS, *units, vesting(holder), rating_mw=60.0), tmp_path)
    books.bench.accept(meters(SITE=site_mwh))
    assert books.amounts(46, "vesting")[holder, "vesting"] == paid


def test_a_holder_that_injects_nothing_takes_its_units_mean_price_and_with_none_the_usep(tmp_path):
    site = unit("SITE", "CITY", kind="settlement_only")
    books = traded(market(site, vesting("ALDER"), rating_mw=60.0), tmp_path)
    books.bench.accept(DispatchInstructed(period=at(46), facility="CHEAP", energy_mw=0))
    assert books.amounts(46, "vesting")["ALDER", "vesting"] == "1300.00"  # 20 × (100 - 35)
    books.bench.accept(vesting("CEDAR"))
    assert books.amounts(46, "vesting")["CEDAR", "vesting"] == "1000.00"


@pytest.mark.parametrize(("kind", "risk"), [("import", "primary"), ("generator", "none")])
def test_what_sets_no_risk_is_not_on_the_runway(kind, risk, tmp_path):
    """TIE gives 120 MW and CHEAP 30. From period 48, a group with CHEAP makes a unit a risk."""
    bench = market(
        RequirementsSet(effective_from=SINCE, reserve_classes={"contingency": ReserveClass()}),
        unit("TIE", "CITY", kind=kind),
        capability("TIE", 120, risk=risk),
        *compose.submissions("ALDER", [offer("TIE", "energy", (5, 120))]),
        *bidding(offer("MILL", "reserve", (4, 200), reserve_class="contingency")),
        *[RiskGroupSet(group="G", risk_type=1, members=("TIE", "CHEAP"), first=at(48))]
        * (kind == "generator"),
        parameters=MarketParameters(timetable=NO_FORECASTS, multi_unit_risk=True),
    )
    text = "SELECT period, party, share FROM runway WHERE period > 46 ORDER BY ALL"
    grouped = [(48, "CHEAP", 1)] if kind == "import" else [(48, "CHEAP", 0.5), (48, "TIE", 0.5)]
    assert traded(bench, tmp_path).rows(text) == [(47, "CHEAP", 1), *grouped]


def test_a_fixed_requirement_is_shared_by_the_units_that_run(tmp_path):
    """CHEAP's block is 45 MWh above the free size, and DEAR's 20: DEAR pays half of 20 in 45."""
    fixed = {"contingency": ReserveClass(minimum_risk_mw=10)}
    bench = market(
        RequirementsSet(effective_from=SINCE, reserve_classes=fixed),
        capability("CHEAP", 100, risk="none"),
        capability("DEAR", 200, risk="none"),
        *bidding(offer("MILL", "reserve", (9, 200), reserve_class="contingency")),
    )
    assert traded(bench, tmp_path).amounts(46, "reserve_debit") == {
        ("ALDER", "reserve_debit"): "-35.00",
        ("BIRCH", "reserve_debit"): "-10.00",
    }


@pytest.mark.parametrize(("vested_mwh", "paid"), [(0, "2257.50"), (60.5, "1350.00")])
def test_a_reruns_lcp_pays_no_more_than_a_third_of_its_surplus(vested_mwh, paid, tmp_path):
    """10 MW was curtailed, and in the re-run 1 MW: (4,500 - 4,455) × (150.5 - vested MWh) / 3."""
    bid = offer("MILL", "bid", (4455, 20), total_load_mw=30)
    books = traded(
        market(*bidding(bid), vesting("ALDER", vested_mwh), loads_mw=[310] * 5), tmp_path
    )
    lower = Corrections(demand_mw=301.0)
    books.bench.accept(PriceRevisionOrdered(period=at(46), reason="x", corrections=lower))
    assert books.amounts(46, "curtail%") == {("CEDAR", "curtailment_credit"): paid}


def test_an_instruction_to_curtail_more_shares_the_same_surplus(tmp_path):
    """At 110 MW, MILL curtails 10: (50 - 35) × 55 / 3."""
    bid = offer("MILL", "bid", (35, 20), total_load_mw=BID.total_load_mw)
    books = traded(market(*bidding(bid), loads_mw=[110] * 5), tmp_path)
    books.bench.accept(DispatchInstructed(period=at(46), facility="MILL", curtailed_mw=20))
    assert books.amounts(46, "curtail%") == {("CEDAR", "curtailment_credit"): "275.00"}
