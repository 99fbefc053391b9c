"""The inputs in `faults/`, each with its right value. TEAK asks $20 and PINE $50."""

import json
from datetime import date
from functools import cache
from pathlib import Path

import msgspec
import pytest

from openswem.market import compose
from openswem.market.clearing import clear_request
from openswem.market.events.envelope import EventBody
from openswem.market.events.operation import ClockTicked, MarketResumed, MarketSuspended
from openswem.market.outputs import PriceCapAssessed, PricesSet, Receipt, RunEnded, Scheduled
from openswem.market.periods import Period
from tests.market.tiny import Bench

_answers = {}


def solve_once(request):
    """Most periods of these files are alike."""
    key = msgspec.json.encode(request.case), request.urgent
    if key not in _answers:
        _answers[key] = clear_request(request)
    known = _answers[key]
    body = msgspec.structs.replace(known.body, request=request.id)
    return msgspec.structs.replace(known, id=request.id, body=body)


@cache
def events_of(name):
    lines = (Path(__file__).parent / "faults" / f"{name}.jsonl").read_text().splitlines()
    return [
        compose.event(msgspec.convert(each.get("body", each), EventBody), sender=each.get("sender"))
        for each in map(json.loads, lines)
    ]


def play(name, *, clear_at_once=True):
    bench = Bench([], solve=solve_once)
    for event in events_of(name):
        bench.send(event)
        if clear_at_once or isinstance(event.body, ClockTicked):
            bench.drain()
    bench.drain()
    return bench


def march(day, number):
    return Period(date(2026, 3, day), number)


def usep(bench, day, number):
    return bench.prices(march(day, number)).prices.usep


def refusals(bench):
    return [str(reason) for each in bench.of(Receipt) for reason in each.reasons]


def real_time(bench):
    return [each.result for each in bench.of(Scheduled) if each.run.kind == "real_time"]


def test_start_after_a_gap():
    bench = play("start-after-a-gap")
    assert [usep(bench, 2, number) for number in range(1, 11)] == [50] * 10
    assert not any(each.tpc_active for each in bench.of(PriceCapAssessed))


def test_suspension():
    bench = Bench([], solve=solve_once)
    events = events_of("suspension")
    resumed = next(at for at, each in enumerate(events) if isinstance(each.body, MarketResumed))
    for event in events[:resumed]:
        bench.send(event)
        bench.drain()
    assert (usep(bench, 2, 7), usep(bench, 2, 8)) == (2500, 250)
    bench.accept(
        MarketSuspended(first=march(2, 3), reason="typo", energy_price=250),
        MarketResumed(first=march(3, 7)),
    )
    for event in events[resumed:]:  # these bring the resumption forward to period 5
        bench.accept(event)
    assert [usep(bench, 2, number) for number in (2, 3, 7)] == [50, 250, 250]
    assert [usep(bench, 3, number) for number in (4, 5, 6)] == [250, 50, 50]


def test_offer_with_hindsight():
    assert usep(play("offer-with-hindsight"), 2, 5) == 50


def test_change_of_owner():
    bench = play("change-of-owner")
    assert refusals(bench) == []
    assert [usep(bench, 2, 48), usep(bench, 3, 1), usep(bench, 3, 10)] == [50, 60, 60]


@pytest.mark.parametrize(
    ("clear_at_once", "versions"), [(True, [20, 50, 20, 20]), (False, [20, 20])]
)
def test_second_correction(clear_at_once, versions):
    bench = play("second-correction", clear_at_once=clear_at_once)
    assert refusals(bench) == []
    assert [
        each.prices.usep for each in bench.of(PricesSet) if each.period == march(2, 1)
    ] == versions


@pytest.mark.parametrize("clear_at_once", [True, False])
def test_flows_then_correction(clear_at_once):
    bench = play("flows-then-correction", clear_at_once=clear_at_once)
    revised = bench.prices(march(2, 1))
    assert refusals(bench) == []
    assert (revised.prices.usep, revised.basis, revised.demand_mw) == (50, "actual_line_flows", 93)


def test_network_drops_a_node():
    bench = play("network-drops-a-node")
    assert refusals(bench) == ["node PARK is in use, but not in the network of 2026-03-04"]
    assert {each.status for each in bench.of(RunEnded)} == {"complete"}


def test_group_named_as_a_unit():
    bench = play("group-named-as-a-unit")
    assert refusals(bench) == ["group: TEAK is the name of a facility"]
    assert {each.status for each in bench.of(RunEnded)} == {"complete"}


def test_outage_wiped():
    output = [each.energy_mw["TEAK"] for each in real_time(play("outage-wiped"))]
    assert output[:23] == [100, 100, 0, 0] + [100] * 15 + [0] * 4


def test_import_ramp():
    assert [each.import_mw["CABLE"] for each in real_time(play("import-ramp"))] == [0, 3, 0]
