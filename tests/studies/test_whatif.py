"""The tiny market: CHEAP (ALDER) has 100 MW at $20, DEAR (BIRCH) 200 MW at $50; load is 150 MW."""

import json
from datetime import timedelta
from decimal import Decimal

import pytest
from pytest import approx

from openswem.faults import BadInput
from openswem.market.events.settlement import MeterSeries, MetersRead
from openswem.market.events.standing import PriceCapThresholdSet
from openswem.market.parameters import MarketParameters
from swem.studies.whatif.study import what_if
from tests.engine.build import bidder, blocks, unit
from tests.market.tiny import DAY, NO_FORECASTS, SINCE, Bench, at, offer
from tests.studies.markets import saved
from tests.warehouse.batteries import with_a_battery
from tests.warehouse.test_charges import full_market

READINGS = {
    ("injection", "CHEAP"): 49,
    ("injection", "DEAR"): 26,
    ("withdrawal", "FERN"): 60,
    ("withdrawal", "CEDAR"): 15,
}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    bench = Bench()
    bench.run_to(at(4))
    series = tuple(
        MeterSeries(quantity=quantity, subject=subject, mwh=(Decimal(mwh),) * 3)
        for (quantity, subject), mwh in READINGS.items()
    )
    bench.accept(MetersRead(trading_date=DAY, series=series))
    return saved(bench, tmp_path_factory.mktemp("market"))


def course(answer, measure):
    return answer.prices.filter(measure=measure)["whatif"].to_list()


def gains(answer):
    return {name: gain for name, gain in answer.accounts.select("account", "change").rows() if gain}


def test_no_change_changes_nothing(data):
    answer = what_if({}, data=data)
    assert course(answer, "usep") == [50] * 4
    assert (answer.dispatch.height, answer.facility_prices.height, gains(answer)) == (0, 0, {})


def test_a_unit_out(data):
    answer = what_if({"facilities_out": ["CHEAP"]}, data=data, period=2)
    assert answer.dispatch.select("facility", "base", "whatif").rows() == [
        ("CHEAP", 100, 0),
        ("DEAR", 50, 150),
    ]
    # CHEAP's 49 MWh go, and DEAR's 26 become 76. Loads pay for the extra MWh through the uplift.
    assert gains(answer) == {"BIRCH": 50 * 50, "ALDER": -49 * 50, "FERN": -40, "CEDAR": -10}


def test_other_offers_move_each_accounts_money(data):
    answer = what_if({"offers": {"DEAR": {"price_change": 10}}}, data=data, period=1, to_period=3)
    assert course(answer, "usep") == [60] * 3
    assert gains(answer) == {
        "ALDER": 3 * 490,
        "BIRCH": 3 * 260,
        "FERN": -3 * 600,
        "CEDAR": -3 * 150,
    }
    assert answer.money["base"].sum() == answer.money["whatif"].sum() == 0


def test_a_line_out_parts_the_prices(data):
    answer = what_if({"line_ratings_mw": {"LINK": 40}}, data=data, period=1)
    assert answer.facility_prices.select("facility", "base", "whatif").rows() == [("CHEAP", 50, 20)]
    assert what_if({"lines_out": ["LINK"]}, data=data, period=1).dispatch["whatif"].to_list() == [
        0,
        150,
    ]


def test_more_load_is_shared_among_consumers(data):
    answer = what_if({"demand_factor": 1.2}, data=data, period=1)
    assert gains(answer) == {"BIRCH": 15 * 50, "FERN": -12 * 50, "CEDAR": -3 * 50}


def test_more_demand_response(data):
    # MILL gives up 20 MW and KILN 30 of its 40. The LCP is (50 - 40) x 75 / 3 / 25 = 10.
    changes = {
        "offers": {"MILL": {"energy": blocks((30, 20))}},
        "new_loads": [bidder("KILN", 40, 40, node="CITY")],
    }
    money = what_if(changes, data=data, period=1).money
    paid = money.filter(charge="curtailment_credit").select("account", "whatif").rows()
    assert paid == [("CEDAR", 10 * 10), ("KILN", 15 * 10)]
    # CEDAR's 15 MWh fall by MILL's 10; then the 65 that are left fall by KILN's 15, pro rata.
    debit = money.filter(account="CEDAR", charge="energy_debit")["whatif"].item()
    assert float(debit) == approx(-5 * 50 / 65 * 40, abs=0.005)


def test_a_new_generator_is_its_own_account(data):
    answer = what_if({"new_generators": [unit("NEW", 30, 20, "CITY")]}, data=data, period=1)
    assert gains(answer) == {"NEW": 10 * 50, "BIRCH": -10 * 50}


def test_other_parameters(data):
    answer = what_if({"demand_mw": 400, "parameters": {"voll": 2000}}, data=data, period=1)
    assert (course(answer, "usep"), course(answer, "energy_shortfall_mw")) == ([1800], [100])
    assert "Load shed changes by 50.00 MWh." in answer.report().summary


def test_missing_readings_are_estimated_from_schedules(data):
    answer = what_if({"offers": {"DEAR": {"price_factor": 2}}}, data=data, period=4)
    assert gains(answer) == {"ALDER": 50 * 50, "BIRCH": 25 * 50, "@unmetered": -75 * 50}
    assert "missing in 1 period" in answer.notes[0]


def test_a_unit_ramps_back_after_its_outage_and_across_midnight(tmp_path):
    bench = Bench(days=2)
    assert bench.submit(offer("CHEAP", "energy", (20, 100), ramp_up_mw_per_min=1)).accepted
    bench.run_to(at(4, days=1))
    out = {"trading_date": str(DAY), "periods": [48], "facilities_out": ["CHEAP"]}
    answer = what_if(
        out, data=saved(bench, tmp_path), day=DAY, period=47, to_day=DAY + timedelta(1)
    )
    cheap = answer.dispatch.filter(facility="CHEAP").select("period", "whatif").rows()
    assert cheap == [(48, 0), (1, 30), (2, 60), (3, 90)]
    assert gains(answer)["ALDER"] == -(100 + 70 + 40 + 10) / 2 * 50


def test_other_prices_start_and_end_the_price_cap(tmp_path):
    parameters = MarketParameters(
        timetable=NO_FORECASTS, price_cap_window_periods=2, price_cap_minimum_periods=2
    )
    bench = Bench(parameters=parameters)
    bench.accept(PriceCapThresholdSet(effective_from=SINCE, price=Decimal(200)))
    bench.run_to(at(6))
    dear = {"periods": [2, 3], "offers": {"DEAR": {"price_change": 450}}}
    answer = what_if(dear, data=saved(bench, tmp_path), period=2, to_period=6)
    # The moving averages from period 2 on are 275, 500, 275 and 50.
    assert course(answer, "tpc_active") == [0, 1, 1, 1, 0]
    assert course(answer, "usep") == [500, 200, 50, 50, 50]


def test_cases_can_replace_a_market(cases):
    answer = what_if({"demand_mw": 90, "price_cap": 15}, cases=cases / "merit-order.json")
    assert (course(answer, "usep"), course(answer, "rusep"), answer.money.height) == ([15], [20], 0)


@pytest.mark.parametrize(
    ("changes", "span", "fault"),
    [
        ({"facilities_out": ["X"], "lines_out": ["Y"]}, {}, "facility 'X'\nlines_out: there is no"),
        ({"facility_out": []}, {}, "did you mean 'facilities_out'"),
        ({"parameters": {"vol": 1}}, {}, "period 1: parameters: .*did you mean 'voll'"),
        (
            {"new_generators": [unit("CHEAP", 1, 1, "CITY")]},
            {},
            "there is a facility 'CHEAP' already",
        ),
        ({"offers": {"MILL": {"regulation": []}}}, {}, "a load cannot give regulation"),
        ({"demand_change_mw": -200}, {}, "150 MW cannot be scaled to -50 MW"),
        ({"demand_mw": float("nan")}, {}, "demand_mw: nan"),
        ({"periods": [9]}, {}, "none of the periods studied"),
        ({}, {"period": 9}, "has them from 2025-03-03 period 1 to 2025-03-03 period 4"),
        ({}, {"day": "02/03/2025"}, "more than one way"),
        ({}, {"period": 3, "to_period": 2}, "the last period is before the first"),
        ({}, {"day": DAY, "to_day": DAY + timedelta(400)}, "at most 366 days"),
    ],
)
def test_bad_requests(data, changes, span, fault):
    with pytest.raises(BadInput, match=fault):
        what_if(changes, data=data, **span)


def test_command_leaves_the_journal_untouched(swem_command, data, tmp_path):
    file, page = tmp_path / "changes.json", tmp_path / "page.html"
    file.write_text(json.dumps([{"offers": {"DEAR": {"price_change": 10}}}]), "utf-16")
    journal = (data / "journal.sqlite").read_bytes()
    arguments = "whatif", file, "--data", data, "--date", DAY, "--period", 1
    found = swem_command(*arguments, "--json", "--csv", tmp_path, "--html", page).json
    assert found["accounts"][0] == {"account": "ALDER", "base": 2450, "whatif": 2940, "change": 490}
    assert "ALDER,2450.00,2940.00,490.00" in (tmp_path / "accounts.csv").read_text("utf-8")
    assert "Money by account" in page.read_text("utf-8")
    assert "averages $60.00/MWh against $50.00" in swem_command(*arguments).out
    assert (data / "journal.sqlite").read_bytes() == journal
    assert swem_command("whatif", file, "--data", tmp_path).status == 2


def test_a_report_states_its_inputs(data):
    summary = (
        what_if({"demand_factor": 1.2}, data=data, day="3 Mar 2025", period=2).report().summary
    )
    assert summary[-1] == 'Change 1: {"demand_factor": 1.2}'
    assert f"{data}, 2025-03-03 period 2," in summary[-2]


def test_a_new_risk_group_pays_for_reserve_as_a_group(tmp_path):
    bench = full_market()
    bench.run_to(at(1))
    pair = {"new_risk_groups": [{"id": "PAIR", "generators": ["CHEAP", "DEAR"]}]}
    money = what_if(pair, data=saved(bench, tmp_path)).money.filter(charge="reserve_debit")
    # Reserve costs 150 / 2 × 4. The blocks are 70, 45 and 20 MWh tall, and equally wide, so the
    # pair bears 25 + 25 / 2 + 20 / 3 of the 70, two thirds of it on CHEAP.
    pair_pays = 300 * (25 + 25 / 2 + 20 / 3) / 70
    assert money["whatif"].cast(float).to_list() == approx(
        [-(300 * (25 / 2 + 20 / 3) / 70 + pair_pays * 2 / 3), -(300 * 20 / 3 / 70 + pair_pays / 3)],
        abs=0.005,
    )


def test_a_battery_carries_its_changed_state_of_charge_on_and_is_metered_as_scheduled(tmp_path):
    bench = with_a_battery()
    bench.run_to(at(8))
    data = saved(bench, tmp_path)
    answer = what_if({"periods": [1], "offers": {"CELL": {"charge": []}}}, data=data)
    # Without the 9 MWh that it stored in period 1, it is empty one period sooner.
    assert answer.state_of_charge["whatif"].to_list() == approx([0.5, 0.4, 0.3, 0.2, 0.1, 0, 0, 0])
    assert gains(answer) == {"CEDAR": 10 * 20 - 9 * 50, "ALDER": -10 * 20, "BIRCH": 9 * 50}
    assert answer.notes == ("Where no reading was sent, meters were taken as scheduled.",)
    assert "State of charge: CELL" in [chart.title for chart in answer.report().charts]

    new = {"id": "NEW", "node": "CITY", "energy_mwh": 8, "state_of_charge": 1, "charge": []}
    added = what_if({"new_storage": [new | {"discharge": blocks((45, 10))}]}, data=data)
    assert added.state_of_charge.filter(facility="NEW")["whatif"][:3].to_list() == [1, 0.375, 0]
    assert gains(added)["NEW"] == 8 * 50
