"""A class of reserve that a folder or an event defines, from its offers to its audit."""

import json

import pytest

import swem
from tests.simulating.folders import DAY, demand, market, paid, schedule, useps

DEFINED = "product,requirement_mw,response_s,price_max_voll,deficit_voll\ntertiary,0,1800,0.2,0.25"
PROVIDERS = "facility,product,max_mw,price,proportion\nPINE-1,tertiary,150,4,1000"
# Only TEAK's and ELM's losses must be covered.
UNITS = """facility,participant,capacity_mw,price,risk
TEAK-1,TEAK,100,20,primary
ELM-1,ELM,40,10,primary
PINE-1,PINE,200,50,none
"""


def reserve_prices(done):
    found = done.sql("FROM reserve_prices WHERE reserve_class = 'tertiary' ORDER BY period")
    return [float(each) for each in found["price"]]


def test_a_third_class_is_cleared_priced_settled_and_audited(tmp_path):
    offers = "facility,product,date,periods,price,mw\nPINE-1,Tertiary Reserve,2026-03-02,2,6,150"
    tables = market(
        units=UNITS, demand=demand(150, 150), requirements=DEFINED, reserve=PROVIDERS, offers=offers
    )
    done = swem.simulate(tables, tmp_path, workers=1)
    # TEAK at 100 MW is the largest risk. PINE makes the last 10 MW, and holds 100 MW of reserve.
    assert useps(done) == [50, 50] and reserve_prices(done) == [4, 6]
    assert schedule(done, "PINE-1", "reserve:tertiary") == [100, 100]
    assert paid(done, "PINE", "reserve_credit") == 50 * 4 + 50 * 6
    # The runway is 45 MWh long above the free 5. TEAK bears the top 30 alone, and half of the rest.
    assert float(paid(done, "TEAK", "reserve_debit")) == pytest.approx(-500 * 37.5 / 45, abs=0.01)
    assert float(paid(done, "ELM", "reserve_debit")) == pytest.approx(-500 * 7.5 / 45, abs=0.01)
    assert not done.problems and swem.audit(tmp_path).passed


def test_its_deficit_is_priced_by_its_own_penalty_and_limit():
    required = (
        "product,requirement_mw,risk_adjustment,response_s,price_max_voll,deficit_voll\n"
        "tertiary,200,0,1800,0.2,0.25"
    )
    done = swem.simulate(
        market(units=UNITS, demand=demand(150), requirements=required, reserve=PROVIDERS)
    )
    # 50 MW are short, at a penalty of $1,250, and the price stops at 0.2 x $5,000.
    assert reserve_prices(done) == [1000]
    assert done.sql("FROM reserve_schedules")["shortfall_mw"].to_list() == [50]


def test_the_commitment_plan_starts_a_unit_for_it():
    units = (
        "facility,participant,capacity_mw,variable_cost,start_cost,min_stable_load_mw,risk\n"
        "TEAK-1,TEAK,100,20,,,none\nPINE-1,PINE,200,50,100,30,none"
    )
    required = f"{DEFINED},,\ntertiary,40,,,,{DAY},2".replace("_voll\n", "_voll,date,periods\n")
    done = swem.simulate(
        market(units=units, demand=demand(80, 80), requirements=required, reserve=PROVIDERS)
    )
    # A start and 30 MW at $30 more cost $550 for the half hour, and a deficit of 40 MW $25,000.
    assert schedule(done, "PINE-1") == [0, 30] and not done.problems
    assert schedule(done, "PINE-1", "reserve:tertiary")[-1] == 40


def test_the_plan_covers_a_risk_group_only_with_the_classes_that_it_names(tmp_path):
    units = (
        "facility,participant,capacity_mw,variable_cost,start_cost,min_stable_load_mw,risk\n"
        "TEAK-1,TEAK,100,20,,,none\nPINE-1,PINE,200,50,100,30,none"
    )
    required = f"{DEFINED},\ncontingency,0,,,,0".replace("_voll\n", "_voll,risk_adjustment\n")
    tables = market(units=units, demand=demand(80), requirements=required, reserve=PROVIDERS)
    scenarios = {
        name: {
            "new_risk_groups": [{"id": "G", "generators": ["TEAK-1"], "reserve_classes": [name]}]
        }
        for name in ("contingency", "tertiary")
    }
    done = swem.simulate(tables, tmp_path, scenarios=scenarios, workers=1)
    # PINE offers only tertiary reserve, so it runs at its 30 MW only if the group needs that class.
    pine = done.comparison.facility_results.filter(facility="PINE-1")
    assert pine["energy_mwh"].to_list() == [0, 0, 15]


def test_an_event_can_define_it():
    rules = {"response_s": 1800, "price_max_voll": 0.2, "deficit_voll": [0.25] * 3}
    event = {"type": "requirements_set", "effective_from": DAY}
    events = json.dumps(event | {"reserve_classes": {"tertiary": rules}})
    done = swem.simulate(
        market(units=UNITS, demand=demand(150), reserve=PROVIDERS, events__jsonl=events)
    )
    assert reserve_prices(done) == [4] and paid(done, "PINE", "reserve_credit") == 50 * 4


CELL = "facility,capacity_mw,energy_mwh,charge_price,discharge_price\nCELL,10,10,5,90"


@pytest.mark.parametrize(
    ("tables", "error"),
    [
        ({"requirements": None}, "its row in requirements needs response_s"),
        ({"requirements": "product,requirement_mw\nprimry,5"}, "did you mean primary"),
        ({"reserve": PROVIDERS.replace("tertiary", "tertairy")}, "did you mean tertiary"),
        ({"offers": "facility,product,price,mw\nPINE-1,fast reserve,1,1"}, "is not one of"),
        ({"requirements": "product,response_s\ntertiary,60"}, "price_max_voll, deficit_voll too"),
        ({"requirements": DEFINED.replace("tertiary", "energy")}, "'energy' is not one of"),
        ({"requirements": "product,first_deficit_voll\nprimary,0.1"}, "needs a deficit_voll"),
        (
            {"requirements": "product,first_deficit_voll,deficit_voll\nprimary,0.5,0.4"},
            "penalties must not fall",
        ),
        ({"storage": CELL, "reserve": "facility,product,max_mw\nCELL,tertiary,5"}, "is storage"),
    ],
)
def test_an_unknown_or_half_defined_class_is_refused(tables, error):
    folder = market(**{"units": UNITS, "requirements": DEFINED, "reserve": PROVIDERS} | tables)
    assert error in "\n".join(swem.check_market(folder).faults)


def test_its_price_is_published_beside_the_groups_of_another_class(tmp_path):
    required = f"{DEFINED}\ncontingency,0,,,"
    providers = PROVIDERS.replace("proportion", "proportion,group")
    providers += ",\nPINE-1,contingency,150,3,1000,CONRESA"
    groups = "group,class,effectiveness,mw\nCONRESA,contingency,1,1000"
    tables = {"requirements": required, "reserve": providers, "reserve_groups": groups}
    swem.simulate(market(units=UNITS, demand=demand(150), **tables), tmp_path, workers=1)
    swem.settle(tmp_path)
    [published] = (tmp_path / "publications").rglob("MRP*.csv")
    names = [line.split(",")[1] for line in published.read_text().splitlines()[1:]]
    assert names == ['"CONRESA"', '"tertiary"']
