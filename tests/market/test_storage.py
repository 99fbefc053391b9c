"""CELL (Fern, at CITY) holds 100 MWh between 10% and 90%, and moves 40 MW in or 50 MW out.

It stores 0.8 of what it draws, and delivers 0.9 of what it gives up. With 50 MW of load the price
is $20, and with 200 MW it is $50.
"""

import random
from datetime import timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from openswem.engine.case import RegulationRequirement, ReserveClass
from openswem.market.clearing import clear_request, failure_event
from openswem.market.events.operation import Corrections, MarketOpened, PriceRevisionOrdered
from openswem.market.events.pso import DispatchInstructed, OutputMeasured, UnitStatusChanged
from openswem.market.events.registration import (
    FacilityRegistered,
    RegulationCapability,
    ReserveCapability,
    StorageCapability,
)
from openswem.market.events.standing import RequirementsSet
from openswem.market.outputs import GateClosureReported, Scheduled
from openswem.market.parameters import MarketParameters
from tests.market.tiny import DAY, NO_FORECASTS, SINCE, Bench, at, capability, offer

STORE = StorageCapability(
    energy_mwh=100.0,
    max_charge_mw=Decimal(40),
    min_state_of_charge=0.1,
    max_state_of_charge=0.9,
    charge_efficiency=0.8,
    discharge_efficiency=0.9,
)
EMPTY = (0, 0)
SHORT_TERM = MarketParameters(
    timetable=replace(NO_FORECASTS, short_term_every_periods=1), load_sensitivity_mw=0.0
)


def cell_offer(*pairs, **fields):
    return offer("CELL", "energy", *pairs, **{"capacity_mw": 50} | fields)


def with_cell(share=None, store=STORE, **market):
    """It charges at $25 or less, and discharges at $40 or more."""
    bench = Bench(**market)
    services = {
        "reserve": {"contingency": ReserveCapability(max_mw=Decimal(50))},
        "regulation": RegulationCapability(max_mw=Decimal(20), range_min_mw=-40, range_max_mw=50),
    }
    bench.accept(
        FacilityRegistered(
            effective_from=SINCE, facility="CELL", participant="FERN", kind="storage", node="CITY"
        ),
        capability("CELL", 50, storage=store, **services),
    )
    assert bench.submit(cell_offer((25, -40), (40, 50)), "FERN").accepted
    if share is not None:
        bench.accept(OutputMeasured(state_of_charge={"CELL": share}))
    return bench


def schedules(bench, kind="real_time"):
    return [each for each in bench.of(Scheduled) if each.run.kind == kind]


def path(found):
    return [
        (round(each.result.energy_mw["CELL"], 3), round(each.result.state_of_charge["CELL"], 5))
        for each in found
    ]


def start(bench, kind="real_time"):
    return schedules(bench, kind)[-1].case.storage[0].state_of_charge


def test_with_nothing_known_it_starts_at_its_minimum_and_each_period_follows_on():
    bench = with_cell(load_mw=[200, 50, 50, 200, 200])
    bench.run_to(at(5))
    # 40 MW × 0.5 h × 0.8 = 16 MWh in; 50 MW takes 27.78 MWh, and the last 4.22 give 7.6 MW.
    assert path(schedules(bench)) == [(0, 0.1), (-40, 0.26), (-40, 0.42), (50, 0.14222), (7.6, 0.1)]


def test_a_measurement_is_moved_by_ten_minutes_of_the_last_schedule():
    bench = with_cell(0.5, load_mw=50)
    bench.run_to(at(1))
    bench.tick(at(2).start - timedelta(minutes=6))
    bench.accept(OutputMeasured(state_of_charge={"CELL": 0.3}))
    bench.run_to(at(2))
    assert start(bench) == pytest.approx(0.3 + 40 * 0.8 / 6 / 100)


def test_a_measurement_that_just_missed_a_run_counts_in_the_next():
    bench = with_cell(0.5, load_mw=50)
    bench.run_to(at(1))
    bench.accept(OutputMeasured(state_of_charge={"CELL": 0.3}))
    bench.run_to(at(2))
    assert start(bench) == pytest.approx(0.3 + 0.16)


@pytest.mark.parametrize(("measured", "held"), [(0.02, 0.1), (1.0, 0.9)])
def test_a_measurement_is_held_within_the_limits(measured, held):
    bench = with_cell(measured)
    bench.run_to(at(1))
    assert start(bench) == held


def test_it_keeps_its_charge_through_an_outage_and_a_gap():
    bench = with_cell(0.5, load_mw=[50, 50])
    bench.accept(
        UnitStatusChanged(facility="CELL", status="forced_outage", first=at(2), last=at(2))
    )
    bench.run_to(at(4))
    bench.accept(
        PriceRevisionOrdered(period=at(4), reason="x", corrections=Corrections(demand_mw=50))
    )
    assert path(schedules(bench)) == [(-40, 0.66), (0, 0.66)]
    assert start(bench, "rerun") == pytest.approx(0.66)


@pytest.mark.parametrize(("energy_mwh", "share"), [(200.0, 0.45), (50.0, 0.9)])
@pytest.mark.parametrize("kind", ["real_time", "short_term"])
def test_new_capability_makes_no_energy(energy_mwh, share, kind):
    """It holds 90 MWh at midnight, and the price stays between its offers."""
    tomorrow, parameters = at(1, days=1), SHORT_TERM if kind == "short_term" else None
    bench = with_cell(0.9, load_mw=50, days=2, parameters=parameters)
    bench.accept(MarketOpened(first_day=DAY, first_period=47, last_day=tomorrow.trading_date))
    resized = replace(STORE, energy_mwh=energy_mwh)
    bench.accept(capability("CELL", 50, storage=resized, effective_from=tomorrow.trading_date))
    assert bench.submit(cell_offer((1, -40), (40, 50)), "FERN").accepted
    bench.run_to(tomorrow)
    found = (each for each in schedules(bench, kind) if each.period == tomorrow)
    assert set(path(found)) == {(0, share)}


def test_an_instruction_moves_it_in_place_of_the_schedule():
    bench = with_cell(0.5, load_mw=50)
    bench.run_to(at(1))
    bench.accept(DispatchInstructed(period=at(1), facility="CELL", energy_mw=18.0))
    bench.run_to(at(2))
    assert start(bench) == pytest.approx(0.5 - 18 / 0.9 / 2 / 100)


def test_a_forecast_chains_its_own_periods_and_replaces_a_failed_run():
    def solve(request):
        fails = request.run.kind in ("real_time", "rerun") and request.period == at(1)
        return failure_event(request, "down") if fails else clear_request(request)

    bench = with_cell(0.5, load_mw=[50] * 4, parameters=SHORT_TERM, solve=solve)
    bench.tick(at(1).start - timedelta(minutes=34))
    normal = [
        each for each in schedules(bench, "short_term") if each.run.id.endswith("03-01-normal")
    ]
    assert path(normal[-4:]) == [(-40, 0.66), (-40, 0.82), (-20, 0.9), (0, 0.9)]
    bench.run_to(at(2))
    assert start(bench) == pytest.approx(0.66)


@pytest.mark.parametrize(
    ("corrections", "end"),
    [
        (None, (50, 0.22222)),
        (Corrections(state_of_charge={"CELL": 0.2}), (18, 0.1)),
        (Corrections(facilities_out=("CELL",)), (0, 0.5)),
    ],
)
def test_a_rerun_starts_where_its_period_did_and_moves_no_later_one(corrections, end):
    bench = with_cell(0.5, load_mw=200)
    bench.run_to(at(1))
    bench.accept(PriceRevisionOrdered(period=at(1), reason="check", corrections=corrections))
    bench.run_to(at(2))
    assert path(schedules(bench, "rerun")) == [end]
    assert start(bench) == pytest.approx(0.22222, abs=1e-5)


def test_its_ramp_runs_through_zero():
    bench = with_cell(0.5, load_mw=[50, 200, 200])
    bench.submit(cell_offer((25, -40), (40, 50), ramp_up_mw_per_min=1), "FERN")
    bench.run_to(at(3))
    assert [mw for mw, _ in path(schedules(bench))] == [-40, -10, 20]


def test_it_gives_reserve_and_regulation_while_charging():
    bench = with_cell(0.5, load_mw=50)
    bench.accept(
        RequirementsSet(
            effective_from=SINCE,
            reserve_classes={"contingency": ReserveClass(minimum_risk_mw=10, risk_adjustment=0.1)},
            regulation=RegulationRequirement(requirement_mw=5),
        )
    )
    bench.submit(offer("CELL", "reserve", (2, 50), reserve_class="contingency"), "FERN")
    bench.submit(offer("CELL", "regulation", (3, 20)), "FERN")
    bench.run_to(at(1))
    result = schedules(bench)[0].result
    assert result.energy_mw["CELL"] == -35  # 5 MW above the foot of its regulation range
    assert result.regulation.scheduled_mw["CELL"] == 5
    assert result.reserve["contingency"].scheduled_mw["CELL"] == 10


@pytest.mark.parametrize(
    ("pairs", "fields", "fault"),
    [
        ([(10, -20), (20, -20), *[EMPTY] * 3, (30, 50), *[EMPTY] * 4], {}, None),
        ([(30, 50)], {}, None),
        ([(30, 50), *[EMPTY] * 9], {}, "pair 1: pairs 1 to 5 charge"),
        ([*[EMPTY] * 9, (30, -5)], {}, "pair 10: pairs 6 to 10 discharge"),
        ([(20, 5), (30, -5)], {}, "charging pairs must come before"),
        ([(price, -1) for price in range(1, 7)], {}, "at most 5 pairs may charge"),
        ([(45, -40), (40, 50)], {}, "price 40 must be above pair 1's 45"),
        ([(25, -40.1)], {}, "above the standing charge capacity of 40 MW"),
        ([(25, 50.1)], {"capacity_mw": 60}, "above the standing discharge capacity of 50 MW"),
        ([(25, -40)], {"capacity_mw": 30}, "above capacity_mw of 30 MW"),
        ([(25, -4.05)], {}, "more than 1 decimal place"),
        ([(-4501, -4)], {}, "below the limit of -4500"),
        ([(25, 0), (30, 5)], {}, "must be 0.00"),
    ],
)
def test_the_form_of_its_offer(pairs, fields, fault):
    reasons = with_cell().submit(cell_offer(*pairs, **fields), "FERN").reasons
    assert [fault in each.text for each in reasons] == ([True] if fault else [])


def test_only_storage_charges_and_it_states_no_proportion():
    bench = with_cell()
    assert (
        "negative" in bench.submit(offer("DEAR", "energy", (9, -5), capacity_mw=9)).reasons[0].text
    )
    reserve = offer("CELL", "reserve", (2, 50), reserve_class="contingency", proportion=1)
    assert bench.submit(reserve, "FERN").reasons[0].clause == "5.3.2.6"


def test_a_late_move_from_charging_to_discharging_is_a_change_of_price():
    bench = with_cell()
    bench.tick(at(1).start - timedelta(minutes=20))
    bench.submit(cell_offer((25, 10), (40, 40), trading_date=DAY, periods=(1,)), "FERN")
    [report] = bench.of(GateClosureReported)
    assert (report.previous_mw, report.offered_mw, report.prices_kept) == (90, 50, False)


@pytest.mark.parametrize(
    ("fact", "fault"),
    [
        (capability("CELL", 50), "missing from a storage facility's capability"),
        (capability("DEAR", 50, storage=STORE), "not allowed for the kind generator"),
        (
            capability("CELL", 50, storage=replace(STORE, charge_efficiency=90.0)),
            "charge_efficiency",
        ),
        (capability("CELL", 50, storage=replace(STORE, min_state_of_charge=0.9)), "must be below"),
        (OutputMeasured(state_of_charge={"DEAR": 0.5}), "DEAR is not registered as storage"),
        (OutputMeasured(state_of_charge={"CELL": 50.0}), "state_of_charge"),
    ],
)
def test_unsound_data_is_refused(fact, fault):
    [receipt] = with_cell().send(fact)
    assert fault in receipt.reasons[0].text


@pytest.mark.parametrize("seed", range(8))
def test_energy_efficiencies_and_state_of_charge_agree_over_any_run_of_periods(seed):
    """With outages, failed runs, re-runs, negative prices, reserve and regulation."""
    draw, periods = random.Random(seed), 24
    store = StorageCapability(
        energy_mwh=draw.uniform(5, 150),
        max_charge_mw=Decimal(40),
        min_state_of_charge=draw.uniform(0, 0.3),
        max_state_of_charge=draw.uniform(0.6, 1),
        charge_efficiency=draw.uniform(0.5, 1),
        discharge_efficiency=draw.uniform(0.5, 1),
    )
    low, high = store.min_state_of_charge, store.max_state_of_charge
    share, failing = draw.uniform(low, high), draw.sample(range(1, periods + 1), 2)

    def solve(request):
        fails = request.urgent and request.period.number in failing
        return failure_event(request, "down") if fails else clear_request(request)

    loads = [draw.choice([30, 50, 200, 240]) for _ in range(periods)]
    bench = with_cell(share, store, load_mw=loads, solve=solve)
    out = at(draw.randint(1, periods))
    bench.accept(
        UnitStatusChanged(facility="CELL", status="forced_outage", first=out, last=out + 1)
    )
    if seed % 2:
        classes = {"contingency": ReserveClass(risk_adjustment=0.1)}
        regulation = RegulationRequirement(requirement_mw=5)
        bench.accept(
            RequirementsSet(effective_from=SINCE, reserve_classes=classes, regulation=regulation)
        )
        bench.submit(offer("CELL", "reserve", (2, 50), reserve_class="contingency"), "FERN")
        bench.submit(offer("CELL", "regulation", (3, 20)), "FERN")
    for number in range(1, periods + 1):
        prices = sorted(draw.sample(range(-30, 80), 4))
        quantities = [-draw.randint(1, 20), -draw.randint(1, 20), draw.randint(1, 25), 25]
        when = {"trading_date": DAY, "periods": (number,)}
        assert bench.submit(
            cell_offer(*zip(prices, quantities, strict=True), **when), "FERN"
        ).accepted
        bench.submit(offer("CHEAP", "energy", (draw.choice([-100, 20]), 100), **when))
    bench.run_to(at(periods))

    stored_mwh, directions = share * store.energy_mwh, set()
    for each in schedules(bench):
        mw = each.result.energy_mw["CELL"]
        directions.add(mw > 0)
        assert -40 <= mw <= 50
        assert each.case.storage[0].state_of_charge * store.energy_mwh == pytest.approx(
            stored_mwh, abs=0.005
        )
        stored_mwh += max(-mw, 0) / 2 * store.charge_efficiency
        stored_mwh -= max(mw, 0) / 2 / store.discharge_efficiency
        end = each.result.state_of_charge["CELL"]
        assert end * store.energy_mwh == pytest.approx(stored_mwh, abs=0.005)
        assert low - 1e-6 <= end <= high + 1e-6
    assert len(schedules(bench)) == periods - 2 and directions == {True, False}


@pytest.mark.parametrize(
    ("facility", "quantities", "words"),
    [
        ("CELL", {"energy_mw": -300.0}, "CELL cannot give -300 MW; its capability is -40 to 50 MW"),
        ("CELL", {"energy_mw": 50.1}, "its capability is -40 to 50 MW"),
        ("CELL", {"regulation_mw": 21.0}, "regulation_mw: CELL cannot give 21 MW"),
        ("DEAR", {"energy_mw": -1.0}, "its capability is 0 to 200 MW"),
        ("DEAR", {"regulation_mw": 11.0}, "its capability is 0 to 10 MW"),
        ("DEAR", {"reserve_mw": {"contingency": 101.0}}, "its capability is 0 to 100 MW"),
        ("DEAR", {"reserve_mw": {"primary": 1.0}}, "reserve_mw.primary"),
        ("DEAR", {"curtailed_mw": 1.0}, "its capability is 0 MW"),
        ("MILL", {"curtailed_mw": 21.0}, "its capability is 0 to 20 MW"),
        ("MILL", {"energy_mw": 5.0}, "its capability is 0 MW"),
    ],
)
def test_an_instruction_must_lie_within_the_capability(facility, quantities, words):
    bench = with_cell()
    (receipt,) = bench.send(DispatchInstructed(period=at(1), facility=facility, **quantities))
    assert not receipt.accepted and words in receipt.reasons[0].text
    bench.accept(DispatchInstructed(period=at(1), facility="CELL", energy_mw=-40, curtailed_mw=0))
