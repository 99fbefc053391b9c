"""Conditions within the charges that an ordinary day does not reach."""

from decimal import Decimal

from openswem.engine.case import Line, RegulationRequirement, ReserveClass
from openswem.market import compose
from openswem.market.events.operation import Corrections, MarketSuspended, PriceRevisionOrdered
from openswem.market.events.pso import (
    DispatchInstructed,
    RiskGroupSet,
    ShortfallForecast,
    UnitStatusChanged,
)
from openswem.market.events.registration import RegulationCapability
from openswem.market.events.settlement import CompensationClaimed
from openswem.market.events.standing import NetworkDefined, RequirementsSet
from openswem.market.outputs import Advisory
from tests.market.tiny import SINCE, at, capability, offer
from tests.warehouse.books import meters, settling
from tests.warehouse.test_estimated_readings import (
    BID,
    NEXT_DAY,
    battery,
    bidding,
    market,
    series,
    traded,
)

PENALISED = "SELECT period, note FROM settlement_lines WHERE note LIKE '%MW off%'"
WITH_PENALTY = settling(deviation_penalty=True)
REGULATES = RegulationCapability(max_mw=Decimal(10), range_min_mw=0, range_max_mw=200)


def regulating(name, sender):
    required = RequirementsSet(
        effective_from=SINCE, regulation=RegulationRequirement(requirement_mw=8)
    )
    return required, *compose.submissions(sender, [offer(name, "regulation", (7, 10))])


def test_a_deviation_allows_for_regulation_and_for_the_ramp_from_the_day_before(tmp_path):
    """DEAR gives 8 MW of regulation, and ramps from 50 to 140 MW at midnight."""
    loads_mw = [150, 150, 150, 240, 240]
    bench = market(*regulating("DEAR", "BIRCH"), loads_mw=loads_mw, parameters=WITH_PENALTY)
    bench.accept(meters(DEAR=34), meters(NEXT_DAY, periods=2, DEAR=45))
    assert traded(bench, tmp_path).rows(PENALISED) == [(2, "42 MW off, by its meter")]


def test_a_trip_excuses_its_own_period_and_not_the_one_after(tmp_path):
    books = traded(market(parameters=WITH_PENALTY), tmp_path)
    trip = UnitStatusChanged(facility="DEAR", status="forced_outage", first=at(47), last=at(47))
    books.bench.accept(trip, meters(DEAR=0))
    assert books.rows(PENALISED) == [(48, "50 MW off, by its meter")]


def test_an_estimate_is_never_a_deviation(tmp_path):
    """The battery is empty, so its estimate is 20 MW short of its instruction."""
    told = DispatchInstructed(period=at(47), facility="CELL", energy_mw=20)
    books = traded(market(*battery(10, 0.0), parameters=WITH_PENALTY), tmp_path)
    books.bench.accept(told, DispatchInstructed(period=at(48), facility="CELL", energy_mw=20))
    assert books.rows(PENALISED) == []


def test_only_a_period_with_no_load_leaves_its_cost_to_the_uplift_fund(tmp_path):
    """In period 46, CHEAP is metered at 1 MWh with nothing withdrawn."""
    books = traded(market(), tmp_path)
    books.bench.accept(meters(FERN=73))
    books.bench.accept(meters(periods=46, verified=True, CHEAP=1, DEAR=0, FERN=0, CEDAR=0))
    text = "SELECT period, amount FROM settlement_lines WHERE charge = 'unrecovered'"
    assert books.rows(text) == [(46, -50)]


def test_the_least_charging_is_a_withdrawal_where_charging_is(tmp_path):
    rules = settling(storage_charges_at_usep=True)
    books = traded(market(*battery(0.5, 0.0), loads_mw=[60] * 5, parameters=rules), tmp_path)
    assert series(books, "energy_debit")[0] == Decimal("0.5")


def test_an_instruction_to_regulate_leaves_a_unit_held_at_its_minimum(tmp_path):
    """DEAR runs its minimum of 40 MW, at an offer $30 above the price."""
    able = capability("DEAR", 200, min_stable_load_mw=40.0, regulation=REGULATES)
    books = traded(market(able, loads_mw=[110] * 5), tmp_path)
    books.bench.accept(DispatchInstructed(period=at(46), facility="DEAR", regulation_mw=5))
    assert books.amounts(46, "compensation_min%") == {
        ("BIRCH", "compensation_minimum_stable_load"): "600.00"
    }


def test_load_shedding_compensates_each_block_as_far_as_the_rerun_cleared_it(tmp_path):
    """DEAR ran 100 MW, and 170 in the re-run, at $80: 20 MW at $50 and 0.1 MW at $60 earn more."""
    steps = offer("DEAR", "energy", (50, 120), (60, 0.1), (80, 79.9))
    shed = ShortfallForecast(period=at(46), shed_mw={"CITY": 70})
    bench = market(*compose.submissions("BIRCH", [steps]), loads_mw=[270] + [150] * 4)
    bench.tick(at(44).start)
    bench.accept(shed)
    bench.tick(at(46).start)
    books = traded(bench, tmp_path)
    bench.accept(PriceRevisionOrdered(period=at(46), reason="load was shed"))
    owed = books.rows("SELECT mwh, price FROM compensation WHERE cause = 'load_shedding'")
    assert sorted(owed) == [(Decimal("0.05"), 20), (10, 30)]


def test_a_risk_group_counts_only_while_the_parameter_is_on(tmp_path):
    bench = market(
        RequirementsSet(effective_from=SINCE, reserve_classes={"contingency": ReserveClass()}),
        *bidding(offer("MILL", "reserve", (4, 200), reserve_class="contingency")),
        RiskGroupSet(group="G", risk_type=1, members=("DEAR", "CHEAP"), first=at(46)),
    )
    sizes = "SELECT size_mwh FROM runway WHERE period = 46 ORDER BY party"
    assert traded(bench, tmp_path).rows(sizes) == [(50,), (25,)]


def test_an_unclaimed_revision_leaves_the_compensation_for_a_minimum_load(tmp_path):
    """DEAR runs its minimum of 40 MW at $50, while CHEAP sets the price at $20."""
    able = capability("DEAR", 200, min_stable_load_mw=40.0)
    books = traded(market(able, loads_mw=[110] * 5), tmp_path)
    lower = Corrections(demand_mw=90.0)
    books.bench.accept(PriceRevisionOrdered(period=at(46), reason="x", corrections=lower))
    owed = "SELECT cause, amount, paid FROM compensation WHERE period = 46"
    assert books.rows(owed) == [("minimum_stable_load", 600, True), ("price_revision", 600, False)]


def test_a_revision_upwards_owes_nothing_for_energy_or_for_a_reserve_offer(tmp_path):
    """The re-run takes CHEAP from 60 MW to 100 at $50, but no load was shed."""
    classes = {"contingency": ReserveClass()}
    dear_reserve = offer("CHEAP", "reserve", (900, 10), reserve_class="contingency", proportion=5)
    bench = market(
        RequirementsSet(effective_from=SINCE, reserve_classes=classes),
        *bidding(offer("MILL", "reserve", (4, 200), reserve_class="contingency")),
        *compose.submissions("ALDER", [dear_reserve]),
        loads_mw=[60] * 5,
    )
    books, higher = traded(bench, tmp_path), Corrections(demand_mw=150.0)
    bench.accept(PriceRevisionOrdered(period=at(46), reason="x", corrections=higher))
    assert books.rows("FROM compensation") == []


def test_curtailment_earns_nothing_where_a_rerun_leaves_no_lcp(tmp_path):
    books = traded(market(*bidding(BID), loads_mw=[310] * 5), tmp_path)
    without = Corrections(facilities_out=("MILL",))
    books.bench.accept(PriceRevisionOrdered(period=at(46), reason="x", corrections=without))
    assert books.amounts(46, "curtail%") == {("CEDAR", "curtailment_credit"): "0.00"}


def test_a_correction_of_the_authoritys_prices_names_all_its_periods():
    bench = market(MarketSuspended(first=at(46), reason="fire", energy_price=Decimal(70)))
    bench.run_to(at(48))
    bench.accept(MarketSuspended(first=at(47), reason="a slip", energy_price=Decimal(7)))
    suspended, revised = bench.of(Advisory)[-2:]
    assert suspended.text.endswith("a slip") and (revised.first, revised.last) == (at(47), at(48))


def test_a_revised_price_is_made_good_block_by_block_and_not_to_a_battery(tmp_path):
    """The battery gave 20 MW at $40, and DEAR 20 at $45 and 10 at $50. The price is now $20."""
    steps = compose.submissions("BIRCH", [offer("DEAR", "energy", (45, 20), (50, 180))])
    books = traded(market(*steps, *battery(100)), tmp_path)
    lower = Corrections(demand_mw=50.0)
    books.bench.accept(PriceRevisionOrdered(period=at(46), reason="x", corrections=lower))
    span = {"first": at(46), "last": at(46)}
    books.bench.accept(
        CompensationClaimed(claim="K", facility="DEAR", cause="price_revision", **span)
    )
    owed = books.rows("SELECT facility, cause, mwh, price FROM compensation")
    assert owed == [("DEAR", "price_revision", 10, 25), ("DEAR", "price_revision", 5, 30)]


def test_neither_a_rerun_nor_an_instruction_to_regulate_moves_an_estimate(tmp_path):
    books = traded(market(), tmp_path)
    books.bench.accept(
        PriceRevisionOrdered(period=at(46), reason="x", corrections=Corrections(demand_mw=250.0)),
        DispatchInstructed(period=at(47), facility="DEAR", regulation_mw=5),
    )
    assert series(books, "energy_credit", "BIRCH") == [25] * 5
    assert series(books, "energy_debit", "FERN") == [75] * 5


def test_estimated_load_excludes_the_losses(tmp_path):
    line = Line(id="LINK", from_node="PORT", to_node="CITY", reactance_pu=0.1, fixed_loss_mw=2)
    lossy = NetworkDefined(effective_from=SINCE, nodes=("PORT", "CITY"), lines=(line,))
    books = traded(market(lossy), tmp_path)
    assert series(books, "energy_credit", "BIRCH") == [26] * 5
    assert series(books, "energy_debit", "FERN") == [75] * 5
