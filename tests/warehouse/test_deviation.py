"""DEAR is scheduled for 50 MW. Its offer, and so the price, is $2,000, and HEUC is zero."""

from datetime import timedelta

import pytest

from openswem.market.events.operation import Corrections, PriceRevisionOrdered
from openswem.market.events.pso import DispatchInstructed, OutputMeasured, UnitStatusChanged
from openswem.market.events.settlement import DeviationExcused, MeteredAsScheduled
from tests.market.tiny import SINCE, Bench, at, offer
from tests.warehouse.books import Books, end_of, meters, settling

PENALTIES = """
    SELECT period, amount FROM settlement_lines WHERE charge = 'deviation_penalty' AND account = ?
"""


def measured(folder, ends_mw, load_mw=150, minutes_early=0, **rules):
    bench = Bench(load_mw=load_mw, parameters=settling(**rules))
    bench.submit(offer("DEAR", "energy", (2000, 200)))
    bench.accept(MeteredAsScheduled(effective_from=SINCE, load_shares={"FERN": 1}))
    for number, mw in enumerate(ends_mw, 1):
        bench.run_to(at(number))
        bench.tick(at(number + 1).start - timedelta(minutes=minutes_early))
        bench.accept(OutputMeasured(mw={"DEAR": mw}))
    bench.tick(end_of())
    return Books(bench, folder)


def test_it_is_off_by_default(tmp_path):
    assert measured(tmp_path, [0]).rows(PENALTIES, "BIRCH") == []


def test_the_penalty_and_its_excuses(tmp_path):
    books = measured(tmp_path, [60, 61, 20, 80, 0], deviation_penalty=True)
    # 30 MW off: 2 × 2,000 × (30 / 4 - 2.5). 11 MW off would be 1,000, so the least applies.
    owed = [(2, -5_000), (3, -20_000), (4, -20_000), (5, -40_000)]
    assert books.rows(PENALTIES, "BIRCH") == owed
    assert books.rows(PENALTIES, "@uplift") == [(number, -amount) for number, amount in owed]
    books.bench.accept(
        DeviationExcused(facility="DEAR", first=at(3), last=at(3), reason="a test"),
        DispatchInstructed(period=at(4), facility="DEAR", energy_mw=80),
        UnitStatusChanged(facility="DEAR", status="forced_outage", first=at(6), last=at(6)),
    )
    assert books.rows(PENALTIES, "BIRCH") == owed[:1]


def test_a_unit_on_its_ramp_is_not_off_its_schedule(tmp_path):
    # From 50 MW to 140, so 110 with ten minutes to go. Period 3 is flat.
    load_mw = [150] + [240] * 47
    books = measured(tmp_path, [50, 110, 110], load_mw, 10, deviation_penalty=True)
    assert books.rows(PENALTIES, "BIRCH") == [(3, -20_000)]


def test_with_no_measurement_the_meter_tells(tmp_path):
    books = measured(tmp_path, [], deviation_penalty=True)
    books.bench.accept(meters(periods=1, DEAR=10))
    assert books.rows(PENALTIES, "BIRCH") == [(1, -20_000)]


@pytest.mark.parametrize(
    ("load_mw", "ends_mw", "off_mw"),
    [([150, 240], [50, 155], 15), ([150, 240], [50, 95], 15), ([240, 150], [140, 95], 15)],
)
def test_the_rest_of_the_ramp_is_all_that_is_allowed(load_mw, ends_mw, off_mw, tmp_path):
    """With ten minutes to go, a ramp from 50 to 140 MW is at 110, and one back to 50 is at 80."""
    books = measured(tmp_path, ends_mw, load_mw + [150] * 46, 10, deviation_penalty=True)
    notes = "SELECT period, note FROM settlement_lines WHERE note LIKE '%MW off%'"
    assert books.rows(notes) == [(2, f"{off_mw} MW off, by the PSO's measurement")]


def test_a_rerun_does_not_move_the_schedule_that_a_unit_was_to_follow(tmp_path):
    books = measured(tmp_path, [50], deviation_penalty=True)
    higher = Corrections(demand_mw=250.0)
    books.bench.accept(PriceRevisionOrdered(period=at(1), reason="x", corrections=higher))
    assert books.rows(PENALTIES, "BIRCH") == []
