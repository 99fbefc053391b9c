"""Issuing across an upgrade, between processes, and on days that were traded only in part."""

from contextlib import nullcontext
from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace

import polars as pl

from openswem.market.events.operation import MarketOpened
from openswem.market.events.registration import ParticipantRegistered
from openswem.warehouse import tables
from openswem.warehouse.loading import load
from openswem.warehouse.sealed import SealNote
from openswem.warehouse.settlement import inputs, issuing, settling
from openswem.warehouse.settlement.documents import StatementSet
from openswem.warehouse.settlement.facts import Facts, KnownFacts
from openswem.warehouse.settlement.issuing import Issued, Progress, progress_of
from openswem.warehouse.store import Store
from tests.market.tiny import DAY, at
from tests.warehouse.books import Books, business_day, meters
from tests.warehouse.books import settling as rules
from tests.warehouse.test_estimated_readings import NEXT_DAY, market, traded

FEE = rules(market_operator_fee_per_mwh=Decimal(1))
NEWER = "newer rules of settlement apply"


def loaded(books):
    load(Store(books.data), books)
    return Facts(Store(books.data))


def issue(books):
    """Settle the first day, and return each version's row."""
    facts = loaded(books)
    numbers = range(1, len(settling.settle_day(facts, DAY).versions) + 1)
    return [facts.store.read(tables.STATEMENTS, DAY, n).row(0, named=True) for n in numbers]


def seal(books):
    Store(books.data).write_note("sealed", SealNote(books.position))


def correct(books, mwh):
    books.bench.accept(meters(periods=46, DEAR=mwh, FERN=50 + mwh))


def opened(**fields):
    known = KnownFacts()
    known.record(MarketOpened(first_day=DAY, last_day=DAY, **fields))
    return known


def test_only_a_change_to_the_last_sealed_version_brings_in_the_newer_rules(tmp_path):
    books = traded(market(parameters=FEE), tmp_path)
    books.bench.tick(business_day(6))
    correct(books, 24)
    correct(books, 23)
    books.bench.tick(business_day(10))
    books.bench.tick(business_day(11))
    seal(books)
    correct(books, 23)
    assert [row["kind"] for row in issue(books)] == ["preliminary", "revised", "revised", "final"]
    correct(books, 22)
    correct(books, 21)
    assert [NEWER in row["reason"] for row in issue(books)[4:]] == [True, False]


def test_a_final_statement_due_from_the_seal_on_follows_the_newer_rules(tmp_path):
    """CHEAP injects 50 MWh in period 46, at a fee of $1."""
    books = traded(market(parameters=FEE), tmp_path)
    books.bench.tick(business_day(6))
    books.bench.tick(business_day(10))
    seal(books)
    first, final = (row["reason"] for row in issue(books))
    assert "rebuilt" in first and "rebuilt" not in final and NEWER in final
    assert books.amounts(46)["ALDER", "market_operator_fee"] == "-50.00"
    correct(books, 24)
    assert NEWER not in issue(books)[2]["reason"]


def test_a_sealed_day_that_newer_rules_would_block_is_blocked_only_by_a_new_error(tmp_path):
    books = traded(market(), tmp_path)
    books.bench.accept(meters(periods=46, FERN=-1))
    books.bench.tick(business_day(11))
    final = Issued("final", books.position, Decimal(0), Decimal(0))
    store = Store(tmp_path)
    store.write_note(f"settled-{DAY}", Progress(books.position, [final]))
    for periods, blocked in (46, []), (47, [46, 47]):
        books.bench.accept(meters(periods=periods, FERN=-1))
        settling.settle_day(loaded(books), DAY)
        assert store.read(tables.BLOCKERS, DAY)["period"].to_list() == blocked


def test_a_draft_is_made_once_the_day_is_traded_and_is_not_reused_after_a_change(tmp_path):
    books = Books(market(), tmp_path)
    books.bench.run_to(at(47))
    facts = loaded(books)
    assert not settling.has_work(facts, DAY)
    assert settling._issuer(facts, DAY).catch_up().through == 0
    books.bench.run_to(at(48))
    assert issue(books) == [] and issuing.read_version(facts.store, DAY, 0)
    books.bench.tick(business_day(1))
    assert not settling.has_work(loaded(books), DAY)
    correct(books, 20)
    books.bench.tick(business_day(6))
    assert books.amounts(46)["BIRCH", "energy_credit"] == "1000.00"  # 20 MWh at $50
    books.bench.tick(business_day(7))
    assert len(settling._issuer(loaded(books), DAY).catch_up().versions) == 1

    row = facts.store.read(tables.STATEMENTS, DAY, 1).with_columns(reason=pl.lit(None, pl.String))
    facts.store.write(tables.STATEMENTS, DAY, row, 1)
    assert issuing.read_version(facts.store, DAY, 1) is None


def test_a_revision_does_not_postpone_the_final_statement(tmp_path):
    books = traded(market(), tmp_path)
    books.bench.tick(business_day(6))
    books.bench.tick(business_day(9))
    correct(books, 20)
    books.bench.tick(business_day(10))
    assert [row["kind"] for row in issue(books)] == ["preliminary", "revised", "final"]


def test_no_statement_is_due_before_its_day_is_traded(tmp_path, monkeypatch):
    monkeypatch.setattr(issuing, "_statement_time", lambda *_: datetime(2025, 3, 3, 17))
    books = Books(market(), tmp_path)
    books.bench.run_to(at(48))
    first = issue(books)[0]
    assert first["position"] == books.position
    assert first["reason"] == "The preliminary statement fell due."


def test_a_slower_process_keeps_what_a_faster_one_issued(tmp_path, monkeypatch):
    books = traded(market(), tmp_path)
    books.bench.tick(business_day(6))
    slower = loaded(books)
    correct(books, 20)

    def overtaken(name):
        issue(books)
        return nullcontext()

    store = SimpleNamespace(**{name: getattr(slower.store, name) for name in dir(slower.store)})
    store.lock = overtaken
    monkeypatch.setattr(slower, "store", store)
    settling.settle_day(slower, DAY)
    assert [each.kind for each in progress_of(store, DAY).versions] == ["preliminary", "revised"]


def test_a_new_record_follows_the_current_rules(tmp_path):
    assert not progress_of(Store(tmp_path), DAY).is_earlier


def test_a_months_terms_are_fixed_just_before_its_first_prices(tmp_path):
    books = Books(market(), tmp_path)
    books.bench.run_to(at(46))
    facts, month = loaded(books), DAY.replace(day=1)
    settling.month_terms(facts, month)
    assert facts.store.read(tables.UPLIFT, month)["position"].item() == books.position - 1


def test_the_fund_counts_a_later_statement_only_if_nothing_changed_before_it(monkeypatch):
    versions = [Issued("preliminary", 10, 1, 2), Issued("final", 20, 3, 4)]
    monkeypatch.setattr(settling, "settle_day", lambda *_: Progress(20, versions))
    monkeypatch.setattr(settling, "_attempt", lambda *_: SimpleNamespace(uplift_fund=(5, 6)))
    for position, changed, fund in (5, 15, (1, 2)), (5, 10, (5, 6)), (20, 30, (3, 4)):
        monkeypatch.setattr(settling, "input_changes", lambda *_, changed=changed: [changed])
        assert settling._fund_movements(None, DAY, position) == fund


def test_a_day_skipped_between_two_traded_days_is_blocked(tmp_path):
    store = Store(tmp_path)
    store.write(tables.METERS, DAY, tables.METERS.empty)
    days = [date(2025, 3, 2), NEXT_DAY]
    facts = SimpleNamespace(store=store, traded_days=lambda: days, latest=opened(last_period=2))
    settling.flag_skipped_days(facts)
    assert store.read(tables.BLOCKERS, DAY)["period"].to_list() == [1, 2]


def partly_traded(days):
    """Periods 2 and 4 were traded. Before the last run, the opening was extended to period 5."""
    return SimpleNamespace(
        rows=lambda *_: pl.DataFrame({"position": [10, 15, 20], "period": [2, 2, 4]}),
        as_of=lambda position: opened(last_period=5 if position == 20 else 4),
        traded_days=lambda: days,
    )


def test_a_day_with_open_periods_left_is_over_once_a_later_day_is_traded():
    assert issuing.traded_at(partly_traded([DAY]), DAY) is None
    assert issuing.traded_at(partly_traded([DAY, NEXT_DAY]), DAY) == 20


def test_periods_are_due_from_the_markets_first_run_to_the_latest_opening():
    for first_day, due in (DAY, [2, 3, 4, 5]), (date(2025, 3, 2), [1, 2, 3, 4, 5]):
        facts = partly_traded([first_day, DAY])
        assert inputs._periods_due(facts, DAY, 20, tables.METERS.empty) == due


def test_only_a_withdrawal_reading_makes_an_account_a_consumer():
    holder = SimpleNamespace(role="generator")
    day = SimpleNamespace(
        day=DAY,
        known=KnownFacts(),
        accounts={"ALDER": holder, "BIRCH": holder},
        embedded_groups=[],
        facilities=pl.DataFrame({"account": [], "kind": []}),
        meters=pl.DataFrame(
            {"subject": ["ALDER", "BIRCH"], "quantity": ["injection", "withdrawal"]}
        ),
    )
    assert inputs.DayInputs.consumers.func(day) == ["BIRCH"]


def test_only_a_rerun_holds_a_statement_and_only_its_end_is_a_change():
    runs = pl.DataFrame(
        [
            (1, "a", "real_time", "running", 5),
            (2, "b", "rerun", "running", 6),
            (3, "b", "rerun", "done", 6),
            (4, "c", "rerun", "running", 7),
        ],
        schema=["position", "run_id", "kind", "status", "first_period"],
        orient="row",
    )
    facts = SimpleNamespace(
        rows=lambda table, *_: runs if table is tables.RUNS else table.empty,
        latest=KnownFacts(),
        causes_about=lambda *_: [],
        loaded=SimpleNamespace(changed={DAY: 4}),
    )
    assert issuing.periods_being_rerun(facts, DAY, 4) == [7]
    assert issuing.input_changes(facts, DAY, 0) == {3: "a re-run ended"}


def test_a_loads_last_total_adds_only_curtailment_to_its_real_time_schedule():
    """MILL withdraws 20 MW, curtails 10 and offers 7 of reserve. KILN has no bid."""
    loads = pl.DataFrame(
        [
            ("a", "real_time", 47, "MILL", 20.0),
            ("a", "real_time", 47, "KILN", 5.0),
            ("b", "rerun", 48, "MILL", 99.0),
        ],
        schema=["run_id", "kind", "period", "facility", "withdrawal_mw"],
        orient="row",
    )
    dispatch = pl.DataFrame(
        {"run_id": "a", "facility": "MILL", "service": ["curtailment", "reserve"], "mw": [10, 7]}
    )
    store = SimpleNamespace(read=lambda table, day: loads if table is tables.LOADS else dispatch)
    facts = SimpleNamespace(store=store, _total_loads={})
    assert Facts.last_total_load_mw(facts, DAY) == {"MILL": 30, "KILN": 5}


def test_a_statement_bears_the_name_that_its_holder_had_on_the_day(tmp_path):
    name = {"participant": "FERN", "name": "Fern Retail", "role": "retailer"}
    books = traded(market(ParticipantRegistered(effective_from=DAY, **name)), tmp_path)
    assert StatementSet(books.update(), DAY).of("FERN").holder == "Fern Retail"


def test_a_reading_with_a_slipped_decimal_point_is_named(tmp_path):
    books = traded(market(loads_mw=[300] * 5), tmp_path)
    books.bench.accept(meters(periods=46, CHEAP=50, DEAR=100, FERN=15))
    assert any("ten times too small" in problem for _, problem, _ in books.blockers())
