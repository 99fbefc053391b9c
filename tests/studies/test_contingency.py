"""G1 and G2 (60 MW each, at $20 and $25) can trip together. G3 has 100 MW at $50.

Load is 120 MW, and there is 80 MW of reserve at $5.

Base: G1 60, G2 60, reserve 60, at 1,200 + 1,500 + 300 = $3,000 an hour.
Multi-unit: G1 60, G2 20, G3 40, reserve 80, at 1,200 + 500 + 2,000 + 400 = $4,100.
A factor of 1.6: no unit above 50, so 50, 50, 20 and reserve 80, at 1,000 + 1,250 + 1,000 + 400.
"""

import pytest
from pytest import approx

from openswem.engine.case import ReserveClass
from openswem.faults import BadInput
from openswem.market.events.pso import RiskGroupSet
from openswem.market.events.standing import RequirementsSet
from swem.studies.contingency import contingency_study
from tests.engine.build import interruptible, make_case, unit
from tests.market.tiny import SINCE, Bench, at, offer
from tests.studies.markets import saved

SETTINGS = {
    "groups": [{"id": "pipe", "generators": ["G1", "G2"], "probability": 0.01}],
    "default_failure_probability": 0.1,
    "risk_adjustment": {"contingency": 1.6},
    "voll": 6000,
    "implementation_cost": 100,
}


@pytest.fixture
def case_file(cases):
    return cases / "multi-unit-risk.json"


def by_method(frame, column):
    return dict(frame.select("method", column).iter_rows())


def test_costs_and_benefits_by_hand(case_file):
    study = contingency_study(SETTINGS, cases=case_file)
    # Base, 60 covered: both units 0.01 x 60, and the group 0.01 x 60.
    # Multi-unit, 80 covered: G1 and G3 0.01 x 20, and all three 0.001 x 40.
    # Raised, 50 x 1.6 covered: G1 and G2 0.01 x 20, all three 0.001 x 40, the group 0.01 x 20.
    assert by_method(study.periods, "eens_mwh") == approx(
        {"base": 1.2 / 2, "multi_unit": 0.24 / 2, "raised_factor": 0.44 / 2}
        | {"multi_unit_primary": 1.2 / 2, "neither": 1.2 / 2}  # as the base, with no primary class
    )
    columns = "cost_increase", "eens_reduction_mwh", "benefit", "cost_per_mwh_saved", "net_benefit"
    assert study.summary.head(2).select(columns).cast(float).rows() == [
        approx((550, 0.48, 2880, 1145.83, 2880 - 550 - 100)),
        approx((325, 0.38, 2280, 855.26, 2280 - 325)),
    ]


def two_classes(primary_factor):
    """Both units run at 50 MW whatever the method. Primary reserve is $5, and contingency $1."""
    reserve = {
        name: {"blocks": [{"price": price, "mw": 200}]}
        for name, price in (("primary", 5), ("contingency", 1))
    }
    classes = {
        "primary": {"risk_adjustment": primary_factor},
        "contingency": {"risk_adjustment": 1.5},
    }
    return make_case(
        100,
        *(unit("G1", 20, 50), unit("G2", 25, 50)),
        loads=[interruptible("IL1", 5, 200) | {"reserve": reserve}],
        reserve_classes=classes,
    )


def test_annex_8_against_a_factor_that_the_system_operator_had_raised():
    # Primary and contingency MW: base 60 and 75; multi-unit 100 and 150; primary only 100 and 75;
    # neither 50 and 75. Both units are lost with a probability of 0.1 x 0.1 + 0.01.
    summary = contingency_study(SETTINGS, cases=two_classes(1.2)).summary
    summary = summary.filter(summary["method"] != "raised_factor")
    columns = "cost_increase", "eens_reduction_mwh", "implementation_cost"
    assert summary["method"].to_list() == ["multi_unit", "multi_unit_primary", "neither"]
    assert summary.select(columns).cast(float).rows() == [
        approx(((40 * 5 + 75) / 2, 0.02 * 40 / 2, 100)),
        approx((40 * 5 / 2, 0.02 * 40 / 2, 100)),
        approx((-10 * 5 / 2, -0.02 * 10 / 2, 0)),
    ]


def test_a_market_can_say_what_its_normal_factor_is():
    settings = SETTINGS | {"normal_risk_adjustment": {"primary": 1.2}}
    study = contingency_study(settings, cases=two_classes(1.2))
    assert by_method(study.summary, "cost_increase")["neither"] == 0
    assert "`neither` equals the base" in " ".join(study.inputs)


def test_price_tables(case_file):
    prices = contingency_study(SETTINGS, cases=case_file).prices.filter(method="multi_unit")
    rows = {row[1]: row[2:] for row in prices.rows()}
    assert rows["contingency_requirement_mw"] == approx((60, 80, 20, 100 / 3, 20, 20))
    assert rows["group_energy_mw"][:3] == approx((120, 80, -40))


def test_co_dependent_units_never_trip_alone(case_file):
    settings = SETTINGS | {"groups": [{"id": "pair", "generators": ["G1", "G2"], "type": 1}]}
    periods = contingency_study(settings, cases=case_file).periods
    # Only the pair's own state is left: (0.1 + 0.1) x 60 MW, and nothing once it is covered.
    assert by_method(periods, "eens_mwh") == approx(
        {"base": 12 / 2, "multi_unit": 0, "raised_factor": 0.2 * 20 / 2}
        | {"multi_unit_primary": 12 / 2, "neither": 12 / 2}
    )


def test_defaults_come_from_the_case(case_file):
    study = contingency_study(cases=case_file, voll=1000)
    assert by_method(study.periods, "risk_adjustment")["raised_factor"] == approx(120 / 100)
    base = study.periods.filter(method="base").row(0, named=True)
    assert base["eens_cost"] == approx(1000 * (0.00001 + 0.00001**2) * 60 / 2)


def test_each_method_starts_from_its_own_schedule():
    # The multi-unit method takes G2 from 60 MW to 20, by at most 15 MW a period.
    slow = unit("G2", 25, 60, start_mw=60, ramp_down_mw_per_min=0.5)
    case = make_case(
        120,
        *(unit("G1", 20, 60, min_output_mw=60), slow, unit("G3", 50, 100)),
        loads=[interruptible("IL1", 5, 80)],
        reserve_classes={"contingency": {}},
    )
    study = contingency_study(SETTINGS, cases=[case] * 3)
    periods = study.periods.filter(method="multi_unit")
    assert periods["reserve_shortfall_mw"].to_list() == approx([105 - 80, 90 - 80, 0])
    assert "reserve short in 2 periods" in " ".join(study.report().summary)


def test_groups_that_the_system_operator_declared(tmp_path):
    bench = Bench()
    bench.accept(
        RequirementsSet(effective_from=SINCE, reserve_classes={"contingency": ReserveClass()}),
        RiskGroupSet(group="gas", risk_type=3, members=("CHEAP", "DEAR"), first=at(2), last=at(2)),
    )
    assert bench.submit(offer("MILL", "reserve", (1, 200), reserve_class="contingency")).accepted
    bench.run_to(at(3))
    periods = contingency_study(data=saved(bench, tmp_path)).periods
    # In period 2 the risk is 150 MW and not 100, so 50 MW more reserve at $1 for half an hour.
    extra = [periods.filter(method=m)["production_cost"] for m in ("multi_unit", "base")]
    assert (extra[0] - extra[1]).to_list() == approx([0, 25, 0])


@pytest.mark.parametrize(
    ("name", "settings", "fault"),
    [
        ("multi-unit-risk", {"failure_probability": {"G9": 0.1}}, "there is no generator 'G9'"),
        ("multi-unit-risk", {"reserve_class": "primary"}, "there is no reserve class 'primary'"),
        ("multi-unit-risk", {"default_failure_probability": 2}, "default_failure_probability"),
        ("multi-unit-risk", {"group": []}, "did you mean 'groups'"),
        ("largest-risk", {}, "no period has units that can trip together"),
        ("merit-order", {"groups": SETTINGS["groups"]}, "there is no class of reserve"),
    ],
)
def test_bad_settings(cases, name, settings, fault):
    with pytest.raises(BadInput, match=fault):
        contingency_study(settings, cases=cases / f"{name}.json")


def test_command(swem_command, case_file, tmp_path):
    page = tmp_path / "study.html"
    found = swem_command(
        "contingency", "--case", case_file, "--json", "--csv", tmp_path, "--html", page
    )
    assert found.json["summary"][0]["cost_increase"] == 550
    assert "multi_unit,550" in (tmp_path / "summary.csv").read_text("utf-8")
    assert "Costs and benefits" in page.read_text("utf-8")
    assert swem_command("contingency", "--case", case_file, "--voll", "-1").status == 2


def test_the_papers_factors_multiply_the_usual_ones_and_the_report_says_what_it_used():
    units = unit("G1", 20, 60), unit("G2", 25, 60)
    classes = {"contingency": {"risk_adjustment": 1.5}}
    case = make_case(100, *units, loads=[interruptible("IL1", 5, 200)], reserve_classes=classes)
    study = contingency_study(SETTINGS | {"risk_adjustment": {"contingency": 1.34}}, cases=case)
    assert by_method(study.periods, "risk_adjustment")["raised_factor"] == approx(1.5 * 1.34)
    said = " ".join(study.report().summary)
    assert "contingency from 1.5 to 2.01" in said and "$6,000.00/MWh" in said and "G1, G2" in said
