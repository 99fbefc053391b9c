"""However often settlement runs, and whatever comes late, the statements are the same."""

import time
from datetime import timedelta
from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st

from openswem.market import compose
from openswem.market.events.operation import Corrections, MarketOpened, PriceRevisionOrdered
from openswem.market.events.pso import DispatchInstructed, NonProvisionReported
from openswem.market.events.settlement import (
    BilateralContractSet,
    DaysReopened,
    MeteredAsScheduled,
    NoLoadDeclared,
)
from openswem.warehouse import tables
from openswem.warehouse.store import Store
from openswem.warehouse.verification import find_differences
from swem.operating.background import settle_in_background
from tests.market.tiny import DAY, SINCE, Bench, at, opening
from tests.studies.markets import saved
from tests.warehouse.books import BALANCED, Books, business_day, end_of, meters

AS_SCHEDULED = MeteredAsScheduled(effective_from=SINCE, load_shares={"FERN": 1})
EVENTS = [
    meters(**BALANCED),
    meters(CHEAP=49, FERN=64),
    meters(FERN=130),
    AS_SCHEDULED,
    MeteredAsScheduled(effective_from=SINCE, active=False),
    NoLoadDeclared(account="CEDAR", effective_from=SINCE),
    BilateralContractSet(
        contract="B", seller="ALDER", buyer="FERN", trading_date=DAY, mwh=(Decimal(5),) * 48
    ),
    DaysReopened(first_day=DAY, reason="ordered"),
    DispatchInstructed(period=at(1), facility="DEAR", energy_mw=40),
    NonProvisionReported(period=at(1), facility="DEAR", service="reserve"),
    PriceRevisionOrdered(period=at(1), reason="x", corrections=Corrections(demand_mw=80.0)),
    PriceRevisionOrdered(period=at(1), reason="x", withdrawn=True),
]
STEPS = st.lists(st.sampled_from(EVENTS) | st.sampled_from([1, 4, 9]), min_size=5, max_size=10)


@settings(max_examples=8)
@given(STEPS)
def test_settling_at_each_step_gives_what_settling_once_does(tmp_path_factory, steps):
    two_periods = MarketOpened(first_day=DAY, last_day=DAY, last_period=2)
    bench = Bench([*opening()[:-1], compose.event(two_periods), compose.tick(at(2).start)])
    books = Books(bench, tmp_path_factory.mktemp("stepwise"))
    for step in (*steps, meters(**BALANCED), 9, 9):
        is_wait = isinstance(step, int)
        bench.send(compose.tick(bench.state.now + timedelta(days=step)) if is_wait else step)
        books.update()  # with any re-run still to be cleared
        bench.drain()
    versions = books.rows("SELECT kind, issued_at, reason FROM statements")
    assert find_differences(books.data, books) == []
    issued = {kind: moment for kind, moment, _ in versions}
    assert issued["final"].date() - issued["preliminary"].date() >= timedelta(days=4)
    assert all("Since" in why or "reopened" in why for k, _, why in versions if k.startswith("re"))


def test_a_statement_waits_for_a_rerun_that_was_ordered_in_time(tmp_path):
    bench = Bench()
    bench.accept(AS_SCHEDULED, compose.tick(end_of()))
    bench.send(EVENTS[-2], compose.tick(business_day(6)))
    books = Books(bench, tmp_path)
    assert [row[0] for row in books.blockers()] == ["prices"]
    bench.drain()
    assert [kind for kind, _ in books.versions()] == ["preliminary"]
    assert books.amounts(1)["FERN", "energy_debit"] == "-1500.00"


def test_another_process_can_settle_meanwhile(tmp_path):
    bench = Bench(days=4)
    bench.accept(AS_SCHEDULED, compose.tick(end_of(DAY + timedelta(days=3))))
    store = Store(saved(bench, tmp_path))
    with settle_in_background(tmp_path):
        for _ in range(1_200):
            if store.files(tables.STATEMENTS):
                break
            time.sleep(0.1)
    assert len(store.days(tables.STATEMENTS)) == 4
