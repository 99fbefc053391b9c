"""Which stored rows count as a day's inputs, and what a statement's versions then show."""

import csv
from datetime import timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from openswem.engine.case import ReserveClass
from openswem.faults import BadInput
from openswem.market import compose
from openswem.market.events.operation import Corrections, PriceRevisionOrdered
from openswem.market.events.pso import DispatchInstructed
from openswem.market.events.settlement import NoLoadDeclared
from openswem.market.events.standing import RequirementsSet
from openswem.market.parameters import MarketParameters
from openswem.warehouse import tables
from openswem.warehouse.settlement.documents import (
    StatementSet,
    has_unwritten,
    statement_range,
    write_statements,
)
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.settling import inputs_at
from tests.market.tiny import DAY, NO_FORECASTS, SINCE, Bench, at, capability, offer, opening
from tests.warehouse.books import Books, business_day, meters, settling
from tests.warehouse.test_estimated_readings import BID, NEXT_DAY, battery, bidding, market, traded
from tests.warehouse.test_limits_of_charges import unit


def latest(facts, day=DAY):
    return inputs_at(facts, day, facts.loaded.position)


def test_what_later_days_take_from_a_day(tmp_path):
    """DEAR is off in period 46. In period 48, MILL curtails 10 MW of its 30."""
    facts = traded(market(*bidding(BID), loads_mw=[90, 100.5, 310, 150, 150]), tmp_path).update()
    assert facts.running_periods(DAY) == {"CHEAP": 3, "DEAR": 2}
    assert facts.last_total_load_mw(DAY) == {"MILL": 30}
    tomorrow = latest(facts, NEXT_DAY)
    for rows in tomorrow.eve.collect(), tomorrow.eve_loads.collect():
        assert set(rows["trading_date", "period"].rows()) == {(DAY, 48)}


def test_forecasts_are_no_input_and_only_an_import_may_export_its_capacity(tmp_path):
    timetable = replace(NO_FORECASTS, short_term_every_periods=1)
    tie = unit("TIE", "CITY", kind="import"), capability("TIE", 30)
    classes = {"contingency": ReserveClass()}
    required = RequirementsSet(effective_from=SINCE, reserve_classes=classes)
    reserve = bidding(offer("MILL", "reserve", (4, 200), reserve_class="contingency"))
    bench = market(
        *tie, required, *bidding(BID), *reserve, parameters=MarketParameters(timetable=timetable)
    )
    bench.run_to(at(48))
    facts = Books(bench, tmp_path).update()
    assert "short_term" in facts.rows(tables.RESULTS, DAY)["kind"].to_list()
    assert set(latest(facts).results["kind"]) == {"real_time"}
    assert latest(facts).facilities["facility", "intake_mw"].drop_nulls().rows() == [("TIE", 30)]
    assert facts.last_total_load_mw(DAY) == {"MILL": 30}


def test_rows_beyond_the_checkpoint_do_not_count(tmp_path):
    """A loader writes its rows before its checkpoint, so a reader can find them early."""
    books = traded(market(), tmp_path)
    books.bench.accept(meters(FERN=75), meters(FERN=74), meters(FERN=73))
    books.bench.accept(NoLoadDeclared(effective_from=SINCE, account="CEDAR"))
    declared_at = books.position
    books.bench.tick(business_day(1))
    store = books.update().store
    for behind, declarations, readings in (0, 1, 3), (1, 0, 3), (2, 0, 2):
        store.write_note("loaded", replace(store.loaded(), position=declared_at - behind))
        facts = Facts(store)
        assert len(facts.as_of(books.position).of(NoLoadDeclared)) == declarations
        assert facts.rows(tables.METERS, DAY).height == 48 * readings
        assert facts.time_at(books.position).hour == 0


def test_a_period_before_the_first_run_is_due_only_if_energy_was_metered_in_it(tmp_path):
    late = compose.tick(at(47).start - timedelta(minutes=20))
    bench = Bench([late, *opening(days=2)[1:]])
    bench.run_to(at(1, days=1))
    bench.accept(meters(periods=3, FERN=0), meters(periods=2, FERN=1))
    untraded = latest(Books(bench, tmp_path).update()).untraded
    assert [number for number, reason in untraded.items() if reason is None] == [1, 2]


def test_only_instructions_sent_since_the_last_withdrawal_are_in_force(tmp_path):
    books, sent_at = traded(market(*battery(100)), tmp_path), []
    withdrawal = {"withdrawn": True}
    for fields in withdrawal, {"energy_mw": 5}, withdrawal, {"regulation_mw": 2}, {"energy_mw": 3}:
        books.bench.accept(DispatchInstructed(period=at(46), facility="DEAR", **fields))
        sent_at.append(books.position)
    books.bench.accept(DispatchInstructed(period=at(47), facility="DEAR", energy_mw=7))
    facts = books.update()
    in_force = latest(facts).instructions["period", "service", "mw"].rows()
    assert in_force == [(46, "regulation", 2), (46, "energy", 3), (47, "energy", 7)]
    assert (facts.batteries, facts.left_schedule_at(DAY)) == (["CELL"], sent_at[0])


def test_a_version_shows_the_lines_that_came_and_went_and_says_why_it_was_issued(tmp_path):
    """In period 46, DEAR's 25 MWh become 0, and CEDAR turns out to have withdrawn 5."""
    books = traded(market(), tmp_path)
    assert books.versions() == [("draft", "A draft, until the preliminary statement is due.")]
    books.bench.accept(meters(periods=46, FERN=-1))
    assert books.versions() == [] and len(books.blockers()) == 1
    assert statement_range(books.update(), "FERN", DAY, NEXT_DAY).unsettled == [DAY]
    books.bench.tick(business_day(7))
    books.bench.accept(meters(periods=46, FERN=75))
    assert books.blockers() == []
    books.bench.accept(meters(periods=46, DEAR=0, FERN=45, CEDAR=5))
    books.update()
    books.bench.accept(DispatchInstructed(period=at(47), facility="DEAR", energy_mw=52))
    books.bench.tick(business_day(11))
    cause = "meter readings came in or were corrected"
    assert books.versions() == [
        (
            "preliminary",
            f"The preliminary statement fell due on 2025-03-11, and was held until {cause}.",
        ),
        ("revised", f"Since version 1, {cause}."),
        ("revised", "Since version 2, the PSO reported or withdrew an instruction."),
        ("final", "The final statement fell due."),
    ]
    first, second = (StatementSet(books.update(), DAY, version) for version in (1, 2))
    assert first.of("BIRCH").changes.is_empty()
    assert second.of("CEDAR").changes_by_charge().rows() == [("energy_debit", -250)]
    assert second.of("BIRCH").totals().rows() == [("energy_credit", 50, 50, 2_500)]
    rows = csv.DictReader(second.of("BIRCH").csv().splitlines())
    [gone] = [row for row in rows if row["period"] == "46"]
    assert (Decimal(gone["amount"]), Decimal(gone["change"])) == (0, -1_250)
    books.bench.accept(meters(periods=46, DEAR=1, FERN=46))
    returned = StatementSet(books.update(), DAY).of("BIRCH").changes_by_charge()
    assert returned.rows() == [("energy_credit", 50)]


def test_each_account_that_exists_has_a_statement_and_its_files_are_written_once(tmp_path):
    books = traded(market(parameters=settling(system_operator_fee_per_mwh=Decimal(1))), tmp_path)
    books.bench.accept(meters(NEXT_DAY, periods=1, FERN=-1))
    books.bench.tick(business_day(7))
    facts = books.update()
    assert statement_range(facts, "FERN", DAY, NEXT_DAY).unsettled == [NEXT_DAY]
    issued = StatementSet(facts, DAY)
    assert (issued.of("FERN").holder, issued.of("@system_operator").total) == ("FERN", 450)
    assert issued.of("FERN").reason == "The preliminary statement fell due."
    assert issued.of("@uplift", is_known=True).total == 0
    with pytest.raises(BadInput, match="there is no account @uplift"):
        issued.of("@uplift")
    assert has_unwritten(facts, DAY) and write_statements(facts, DAY)
    assert not has_unwritten(facts, DAY)
    assert (tmp_path / "statements").stat().st_mode & 0o777 == 0o700


def test_only_the_latest_prices_count_and_a_draft_is_not_reused_after_a_change(tmp_path):
    """Period 46 is revised from $50 to $20 after its draft, and before the statement is due."""
    books, lower = traded(market(), tmp_path), Corrections(demand_mw=50.0)
    books.update()
    books.bench.accept(PriceRevisionOrdered(period=at(46), reason="x", corrections=lower))
    books.bench.tick(business_day(6))
    assert books.amounts(46, "energy_credit")["ALDER", "energy_credit"] == "1000.00"
    assert [kind for kind, _ in books.versions()] == ["preliminary"]
