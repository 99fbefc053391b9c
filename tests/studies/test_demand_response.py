from decimal import Decimal

from pytest import approx

from swem.studies.demand_response import demand_response_study
from tests.engine.build import bidder, blocks, make_case, unit
from tests.market.tiny import Bench, at, offer
from tests.studies.markets import saved


def test_the_papers_worked_figures():
    units = unit("G1", 124.1, 1100), unit("G2", 140, 200)
    loads = [bidder("D1", 100, 41.58), bidder("D2", 110, 30)]
    study = demand_response_study(
        cases=make_case(1150, *units, loads=loads, regulated_contracts_mwh=300)
    )
    row = study.periods.row(0, named=True)
    assert (row["usep_without"], row["cusep"], row["usep_with"]) == (140, 140, 124.1)
    assert (row["consumer_surplus"], row["lcp"]) == (Decimal("4372.50"), 40.72)
    assert row["curtailed_mwh"] == approx(35.79)
    # 20.79 MWh and 15 MWh, at 40.72.
    assert study.providers["payment"].to_list() == [Decimal("846.57"), Decimal("610.80")]
    # 50 MW at 140 and 21.58 at 124.10 are not made; 41.58 at 100 and 30 at 110 are given up.
    assert row["cost_saving"] == Decimal("1110.04")


def test_under_the_cap_the_surplus_is_measured_from_the_rusep():
    units = unit("G1", 100, 970), unit("G2", 900, 200)
    case = make_case(1000, *units, loads=[bidder("D", 500, 50)], price_cap=300)
    row = demand_response_study(cases=case).periods.row(0, named=True)
    assert (row["consumer_surplus"], row["price_saving"]) == ((900 - 500) * 500, 0)


def test_a_market_with_its_own_bids_and_more(tmp_path):
    bench = Bench(load_mw=[90, 110, 150])
    assert bench.submit(offer("MILL", "bid", (40, 20))).accepted
    bench.run_to(at(3))
    data, steps = saved(bench, tmp_path), []
    periods = demand_response_study(data=data, progress=lambda *step: steps.append(step)).periods
    assert periods["curtailed_mw"].to_list() == approx([0, 10, 20])
    assert periods["consumer_surplus"].to_list() == [0, (50 - 40) * 55, 0]
    assert steps == [(1, 3), (2, 3), (3, 3)]

    more = {"new_loads": [bidder("KILN", 30, 40, node="CITY")]}
    study = demand_response_study(more, data=data, period=3)
    assert study.periods.select("usep_without", "usep_with").row(0) == (50, 40)
    assert study.payments["curtailed_mw"].to_list() == approx([10, 40])


def test_command(swem_command, cases, tmp_path):
    page = tmp_path / "study.html"
    ran = swem_command("demand-response", "--case", cases / "demand-response.json", "--html", page)
    assert "$200,000.00, and providers are paid $66,666.60" in ran.out  # 400 x 500; 15 x 4,444.44
    assert "D1" in page.read_text("utf-8")
    assert "No load bid" in swem_command("demand-response", "--case", cases / "losses.json").out


def test_reserve_shortfall_that_curtailment_relieves_is_counted():
    # G1 has 100 MW for energy and reserve together, and 20 MW of reserve is wanted.
    reserve = {"contingency": {"blocks": blocks((0, 20))}}
    plant = unit("G1", 50, 100, capacity_mw=100, reserve=reserve, risk="none")
    classes = {"contingency": {"minimum_risk_mw": 20}}
    case = make_case(85, plant, loads=[bidder("D", 100, 10)], reserve_classes=classes)
    study = demand_response_study(cases=case)
    row = study.periods.row(0, named=True)
    # 5 MW short at $3,500 are relieved by giving up 5 MW worth $100, which would have cost $50.
    assert (row["reserve_shortfall_relieved_mw"], row["penalty_saving"]) == (5, Decimal("8750.00"))
    assert row["cost_saving"] == Decimal("8625.00")
    assert "2.50 MWh of reserve shortfall" in " ".join(study.report().summary)
