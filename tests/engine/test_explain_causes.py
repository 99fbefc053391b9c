"""Explanations are true: the cause comes first, the parts add up, and marginal offers matter."""

import copy

import msgspec
import pytest

from openswem.engine.case import Case
from openswem.engine.checker.published_values import usep_weights
from openswem.engine.clearing import clear
from openswem.engine.explain.explainer import explain
from tests.engine.build import battery, bidder, line, make_case, offer, shared_case, unit
from tests.engine.random_cases import random_document


def explained(case, **options):
    return explain(case, clear(case), **options)


def steps(priced):
    return [(step.kind, step.about, step.mw, step.price) for step in priced.build_up]


def test_a_reserve_shortage_comes_first_and_the_price_is_built_from_its_penalties(cases):
    # A MW from Big raises the risk by 1.5: 30% of that is short at $185, and the rest at $1,950.
    told = explained(shared_case(cases / "edges", "explain-reserve-shortage"))
    assert told.summary[0].startswith("Contingency reserve is 275 MW short")
    assert steps(told) == [
        ("penalty", "", 1.05, 1950),
        ("penalty", "", 0.45, 185),
        ("offer", "Big", 1, 80),
    ]
    assert not any("Big" in sentence for sentence in told.summary)


def test_a_tie_and_a_minimum_load_are_named(cases):
    told = explained(shared_case(cases / "edges", "explain-tie"))
    assert [(x.facility, x.tied_with) for x in told.marginal] == [("G1", ("G2",)), ("G2", ("G1",))]
    assert "G1 and G2 tie at $100.00" in str(told)
    assert "held at 150 MW by G3's minimum stable load" in str(told)


@pytest.mark.parametrize(
    ("name", "lead"),
    [
        ("energy-shortfall", "There is an energy shortfall of 50 MW"),
        ("temporary-price-cap", "The temporary price cap"),
        ("congested-triangle", "Line AC (30 MW) is full"),
        ("security-constraint", "Security constraint"),
        ("edges/fleet-exactly-full", "Nothing is short, but no further MW is available"),
        ("edges/halted-losses", "Loss correction was halted"),
    ],
)
def test_the_cause_comes_first(cases, name, lead):
    assert explained(shared_case(cases, name)).summary[0].startswith(lead)


def test_the_last_mw_is_said_to_set_prices_only_where_it_does():
    islands = make_case({"A": 100, "B": 60}, unit("G", 20, 100), unit("H", 30, 50, "B"))
    full_line = make_case(
        {"A": 10, "B": 50}, unit("G", 20, 99), lines=[line("A", "B", rating_mw=50)]
    )
    for case, node in (islands, "A"), (full_line, "B"):
        told = str(explained(case))
        assert f"No load is shed at {node}, but no further MW" in told
        assert "Nothing is short" not in told


def test_what_the_last_mw_took_is_not_called_more():
    told = explained(make_case(100, unit("G", 20, 100)))
    assert [step.text for step in told.build_up] == ["$20.00 for 1 MW of energy from G, at $20.00"]
    assert "more" not in str(explained(make_case(100, unit("G", 0, 100))))


def test_a_battery_that_charges_is_a_bidder():
    # G has 20 MW to spare at $20, which B buys with its bid of $50.
    told = explained(make_case(80, unit("G", 20, 100), storage=[battery(0.5)]), facilities=["B"])
    assert steps(told) == [("bid", "B", -1, 50)]
    assert told.build_up[0].text == "$50.00 for 1 MW less charging by B, which bids $50.00"
    assert told.marginal[0].text == (
        "B's bid to charge at $50.00 is cleared in part, with 20 MW of charging scheduled."
    )
    assert "-20" not in str(told)


def test_a_battery_that_is_outbid_is_not_said_to_clear():
    case = make_case(80, unit("G", 90, 100), storage=[battery(0.5, discharge=[])])
    assert explained(case, facilities=["B"]).dispatch[0].text.endswith("it does not charge.")


def test_output_that_cannot_move_has_no_last_mw():
    told = explained(make_case(100, unit("G", 20, 100, min_output_mw=100)))
    assert told.summary[0].startswith("Output cannot rise or fall")
    assert "setting no price" not in str(told)


def test_a_battery_that_charges_to_give_reserve_is_not_said_to_have_stopped():
    store = battery(0, risk="none", reserve={"contingency": offer(1, 500)})
    classes = {"contingency": {"minimum_risk_mw": 500}}
    case = make_case(100, unit("G", 80, 300), storage=[store], reserve_classes=classes)
    text = explained(case, facilities=["B"]).dispatch[0].text
    assert "It has to charge this much because it needs that charge for reserve" in text


def test_a_price_above_every_offer_is_built_from_two():
    # AC takes 2/3 of what A sends to C and 1/3 of what B sends, so a MW at C is 2 at B less 1 at A.
    lines = [line("A", "B"), line("B", "C"), line("A", "C", rating_mw=80)]
    case = make_case({"C": 150}, unit("G1", 20, 200), unit("G2", 50, 200, "B"), lines=lines)
    assert steps(explained(case)) == [("offer", "G2", 2, 50), ("offer", "G1", -1, 20)]
    assert [each.facility for each in explained(case, node="A").marginal] == ["G1"]


def test_a_bid_can_set_the_price():
    told = explained(make_case(110, unit("G1", 20, 100), loads=[bidder("L", 300, 30)]))
    assert steps(told) == [("bid", "L", -1, 300)]


def test_no_offer_is_marginal_for_a_price_on_its_limit(cases):
    told = explained(shared_case(cases, "temporary-price-cap"))
    assert told.marginal == ()
    assert [(x.kind, x.amount) for x in told.build_up] == [("offer", 2000), ("limit", -1499.15)]


def test_a_unit_that_runs_at_a_loss_is_named_and_is_not_marginal(cases):
    told = explained(shared_case(cases, "minimum-stable-load"))
    assert [each.facility for each in told.marginal] == ["G1"]
    assert "Held at a minimum load, and so setting no price: G2" in str(told)


@pytest.mark.parametrize(
    ("state", "load", "fields", "words"),
    [
        (0.2, 190, {"discharge_efficiency": 0.9}, "stopped at 36 MW because it would be empty"),
        (0.9, 10, {"charge_efficiency": 0.8}, "stopped at 25 MW because it would be full"),
        (0.0, 190, {}, "stays idle because it is empty"),
        (0.5, 130, {}, "discharge 30 MW of the 100 MW that it offered. Its state of charge goes"),
    ],
)
def test_why_a_battery_stopped(state, load, fields, words):
    units = unit("G1", 20, 100), unit("G2", 300, 200)
    told = explained(make_case(load, *units, storage=[battery(state, **fields)]), facilities=["B"])
    assert words in told.dispatch[0].text


def test_a_limit_shared_with_a_rival_stays_hidden():
    secure = {"id": "PAIR", "at_least_mw": -120, "generators": {"G1": -1, "G2": -1}}
    units = unit("G1", 23, 100), unit("G2", 10, 50), unit("G3", 50, 200)
    told = explained(
        make_case(200, *units, security_constraints=[secure]), facilities=["G1"], visible={"G1"}
    )
    assert "they are confidential" in told.dispatch[0].text
    assert not any(word in msgspec.json.encode(told).decode() for word in ("PAIR", "27.0"))


def test_a_reserve_price_is_built_from_the_energy_that_it_displaces():
    # G1 gives up a MW at $20 to hold it in reserve at $5, and G2 makes it up at $50.
    cheap = unit("G1", 20, 100, reserve={"contingency": offer(5, 50)}, risk="none")
    classes = {"contingency": {"minimum_risk_mw": 10}}
    case = make_case(150, cheap, unit("G2", 50, 200, risk="none"), reserve_classes=classes)
    told = explained(case)
    assert steps(told.products[0]) == [
        ("offer", "G2", 1, 50),
        ("offer", "G1", -1, 20),
        ("offer", "G1", 1, 5),
    ]
    assert ("G1", "energy") not in [(each.facility, each.product) for each in told.marginal]


def test_no_tranche_of_deficit_binds_while_nothing_is_short():
    # Reserve at $300 is dearer than the first tranche, which the minimum risk leaves empty.
    giver = unit("G1", 20, 200, reserve={"contingency": offer(300, 50)}, risk="none")
    told = explained(
        make_case(100, giver, reserve_classes={"contingency": {"minimum_risk_mw": 10}})
    )
    assert (told.products[0].price, told.products[0].shortfall_mw) == (300, 0)
    assert {each.clause for each in told.binding} <= {"D.17.1.2"}


def raw_price(result, product):
    raw = result.raw_prices
    if product.endswith(" reserve"):
        return raw.reserve[product.split()[0]]
    if product == "regulation":
        return raw.regulation
    weights = usep_weights(result)
    return sum(mw * raw.nodal[node] for node, mw in weights.items()) / sum(weights.values())


def with_offer_moved(document, marginal, step):
    document = copy.deepcopy(document)
    sides = ("energy", "import_offer", "charge", "discharge")
    if marginal.product in ("purchase", "export"):
        sides = ("bid", "export_bid")
    for kind in ("generators", "storage", "loads", "interties"):
        for facility in document.get(kind, []):
            if facility["id"] in (marginal.facility, *marginal.tied_with):
                blocks = [block for side in sides for block in facility.get(side, [])]
                if marginal.product.endswith(" reserve"):
                    blocks = facility["reserve"][marginal.product.split()[0]]["blocks"]
                elif marginal.product == "regulation":
                    blocks = facility["regulation"]["blocks"]
                for block in blocks:
                    block["price"] += step * (block["price"] == marginal.offer_price)
    return msgspec.convert(document, Case)


@pytest.mark.parametrize("seed", range(40))
def test_the_parts_sum_to_the_price_and_marginal_offers_move_it(seed):
    document = random_document(seed)
    case = msgspec.convert(document, Case)
    result = clear(case)
    told = explain(case, result)
    for priced, price in (told, result.usep), *((each, each.price) for each in told.products):
        assert sum(step.amount for step in priced.build_up) == pytest.approx(price, abs=1e-6)
        for step in priced.build_up:
            if step.kind != "limit":
                product = step.mw * step.price * (-1 if step.kind == "bid" else 1)
                assert step.amount == pytest.approx(product, abs=0.05 + 1e-6 * abs(step.price))
    for marginal in told.marginal:
        before = raw_price(result, marginal.product)
        moved = (clear(with_offer_moved(document, marginal, step)) for step in (0.25, -0.25))
        assert any(abs(raw_price(x, marginal.product) - before) > 1e-5 for x in moved), marginal
