import msgspec
import pytest
from msgspec.structs import replace

from openswem.engine.clearing import clear
from openswem.engine.explain.explainer import Explanation, explain
from openswem.faults import BadInput
from tests.engine.build import line, make_case, offer, shared_case, unit
from tests.engine.random_cases import random_case


@pytest.fixture
def explained(cases):
    def run(name, **options):
        case = shared_case(cases, name)
        return explain(case, clear(case), **options)

    return run


def parts(explanation):
    price = explanation.price
    return price.energy, price.losses, price.congestion, price.price_limit


def test_names_the_marginal_offer(explained):
    explanation = explained("merit-order")
    assert [(each.facility, each.offer_price) for each in explanation.marginal] == [("G2", 50)]
    assert "At the margin: G2 at $50.00." in explanation.summary


def test_on_a_block_edge_the_next_offer_is_marginal(explained):
    (marginal,) = explained("load-on-a-boundary").marginal
    assert (marginal.facility, marginal.scheduled_mw) == ("G2", 0)


def test_a_unit_held_by_its_ramp_is_not_marginal(explained):
    explanation = explained("ramping", facilities=["G1"])
    assert [each.facility for each in explanation.marginal] == ["G2"]
    assert (
        "less $30.00 for G1's ramp-up limit (D.19.1.1)" in explanation.dispatch[0].text
    )  # 50 - 20


def test_congestion_part_and_shadow_price(explained):
    # A third of each MW from B to C crosses AC, so 90 - 30 = 180 / 3.
    explanation = explained("congested-triangle")
    assert parts(explanation) == (90, 0, 0, 0)  # all the load is at C
    (limit,) = explanation.binding
    assert (limit.clause, limit.about, limit.shadow_price) == ("D.16.2.2", "AC", 180)
    assert parts(explained("congested-triangle", node="A")) == (90, 0, -120, 0)


def test_loss_part(explained):
    assert parts(explained("losses")) == (106.19, 0, 0, 0)  # 100 x 1.03 / 0.97
    assert parts(explained("losses", node="A")) == (106.19, -6.19, 0, 0)


def test_the_reference_is_the_load_weighted_mean(explained):
    assert parts(explained("faults/congestion-split")) == (50, 0, 0, 0)
    units = unit("G1", 20, 500), unit("G2", 60, 500, "B")
    case = make_case({"A": 100, "B": 300}, *units, lines=[line("A", "B", rating_mw=50)])
    assert parts(explain(case, clear(case), node="A")) == (50, 0, -30, 0)  # (20 + 3 x 60) / 4
    assert parts(explain(case, clear(case), node="B")) == (50, 0, 10, 0)


def test_losses_and_congestion_together():
    # The slope up to 100 MW is 0.06, so losses alone would make A's price 300 x 0.97 / 1.03.
    lossy = line("A", "B", 0.4, resistance_pu=0.04, rating_mw=100, loss_points=5)
    case = make_case({"B": 150}, unit("G1", 100, 200), unit("G2", 300, 200, "B"), lines=[lossy])
    assert parts(explain(case, clear(case), node="A")) == (300, -17.48, -182.52, 0)


def test_the_cap_and_the_price_limit(explained):
    capped = explained("temporary-price-cap")
    assert parts(capped) == (2000, 0, 0, -1499.15)
    assert "the RUSEP, which ignores it, is $2,000.00" in str(capped)
    short = explained("energy-shortfall")
    assert parts(short) == (5000, 0, 0, -500)
    assert "energy shortfall of 50 MW at A" in str(short)


def test_a_price_that_carries_the_cost_of_reserve(explained):
    explanation = explained("reserve-effectiveness")
    energy, _ = explanation.marginal
    assert [(each.clause, each.amount) for each in energy.charges] == [("D.17.1.1", 10)]  # 8 / 0.8
    assert "risk of losing G1" in explanation.products[0].text


def test_why_a_unit_was_not_dispatched(explained):
    (dispatch,) = explained("congested-triangle", facilities=["G1"]).dispatch
    assert (dispatch.scheduled_mw, dispatch.market_price) == (0, -30)
    assert "first block, at $10.00, is at or above that" in dispatch.text


def test_why_a_unit_runs_at_a_loss(explained):
    (dispatch,) = explained("minimum-stable-load", facilities=["G2"]).dispatch
    assert "plus $30.00 for G2's minimum stable load (D.15.1.3.2)" in dispatch.text


def test_why_a_regulation_offer_does_not_count():
    regulating = unit("G1", 20, 200, start_mw=10, regulation=offer(5, 10, min_mw=60, max_mw=200))
    case = make_case(100, regulating, regulation={"requirement_mw": 8})
    _, regulation = explain(case, clear(case), facilities=["G1"]).dispatch
    assert "outside its regulation range" in regulation.text


def test_only_a_nodes_own_island_sets_its_price(explained):
    assert [each.facility for each in explained("islands", node="B").marginal] == ["G2"]


def test_a_dead_node_has_no_price(explained):
    explanation = explained("islands", node="D")
    assert explanation.price is None
    assert "cut off" in explanation.summary[0]


def test_unknown_and_hidden_names_are_rejected_alike(explained):
    with pytest.raises(BadInput) as refused:
        explained("merit-order", node="Z", facilities=["G2", "G9"], visible={"G1"})
    assert refused.value.faults == (
        "node 'Z' is not in the case",
        "facility 'G2' is not in the case, or is not yours to see",
        "facility 'G9' is not in the case, or is not yours to see",
    )


def test_a_result_without_detail_is_rejected(cases):
    case = shared_case(cases, "merit-order")
    with pytest.raises(BadInput, match="without its detail"):
        explain(case, replace(clear(case), energy_mw={}))


def test_the_public_cannot_tell_apart_two_markets_with_the_same_prices():
    def public(*units):
        case = make_case({"B": 150}, *units, lines=[line("A", "B")])
        return explain(case, clear(case), visible=())

    ramping = {"start_mw": 10, "ramp_up_mw_per_min": 1}
    assert public(unit("G1", 20, 100, **ramping), unit("G2", 50, 200, "B")) == public(
        unit("G1", 50, 170), unit("G2", 7, 90, "B")
    )


def test_a_capped_price_does_not_give_away_the_marginal_offer():
    def seen_by_g1(rival_price):
        own = unit("G1", 20, 100, start_mw=10, ramp_up_mw_per_min=1)
        case = make_case(100, own, unit("G2", rival_price, 200), price_cap=500)
        result = replace(clear(case), rusep=0)  # which is published anyway
        return explain(case, result, facilities=["G1"], visible={"G1"})

    assert seen_by_g1(2000) == seen_by_g1(3000)
    assert "limited by G1's ramp-up limit" in str(seen_by_g1(2000))


def test_a_participant_sees_congestion_but_not_the_line(explained):
    explanation = explained("congested-triangle", node="A", visible={"G3"})
    assert (explanation.price.congestion, explanation.binding) == (-30 - 90, ())


@pytest.mark.parametrize("seed", range(60))
def test_any_case_is_explained_and_nothing_leaks(seed):
    case = random_case(seed)
    result = clear(case)
    names = [each.id for each in (*case.generators, *case.loads, *case.interties)]
    whole = explain(case, result, facilities=names)
    assert msgspec.json.decode(msgspec.json.encode(whole), type=Explanation) == whole
    assert {each.facility for each in whole.dispatch} == set(names)
    if whole.price:
        assert sum(parts(whole)) == pytest.approx(result.usep, abs=1e-6)

    own = msgspec.json.encode(explain(case, result, facilities=names[:1], visible=names[:1]))
    assert [name for name in names[1:] if name.encode() in own] == []
