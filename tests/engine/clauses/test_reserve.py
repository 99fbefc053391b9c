"""D.17."""

import pytest
from pytest import approx

from tests.engine.build import bidder, blocks, cleared, interruptible, offer, shadow_prices, unit

BACKUP = interruptible("backup", 30, 500)
PEAKER = unit("G2", 50, 500, risk="none")
NEEDS_100 = {"contingency": {"minimum_risk_mw": 100}}
# With a standing maximum of 200 MW, the corners are (50, 20), (150, 30), (180, 16) and (200, 0).
ENVELOPE = {"low_load_mw": 50, "low_reserve_mw": 20, "medium_reserve_mw": 30, "high_reserve_mw": 16}


def group(*steps):
    steps = [{"effectiveness": effectiveness, "mw": mw} for effectiveness, mw in steps]
    return {"id": "X", "class": "contingency", "blocks": steps}


def provider(price, mw, reserve_class="contingency", **terms):
    """A unit with 100 MW of reserve at $1."""
    reserve = {reserve_class: offer(1, 100, **{"generation_max_mw": 500} | terms)}
    return unit("G1", price, mw, risk="none", reserve=reserve)


def needing_100(load, *units, loads=(), reserve_class="contingency", **fields):
    """100 MW of reserve is needed, and any that is missing comes from the backup at $30."""
    loads = [*loads, interruptible("backup", 30, 500, reserve_class)]
    classes = {reserve_class: {"minimum_risk_mw": 100}}
    return cleared(load, *units, loads=loads, reserve_classes=classes, **fields)


def scheduled(result, reserve_class="contingency"):
    return result.reserve[reserve_class].scheduled_mw


def test_risk_with_a_secondary_unit_and_system_response():
    """D.17.1.1, D.25.1.4A"""
    rules = {"risk_adjustment": 1.5, "load_response": 0.05, "gt_damping": 0.1}
    result = cleared(
        170,
        unit("G1", 10, 100, damping=True),  # the unit that trips damps nothing
        unit("second", 11, 20, risk="secondary"),
        unit("turbine", 12, 50, risk="none", damping=True),
        loads=[interruptible("IL", 1, 500)],
        reserve_classes={"contingency": rules},
    )
    reserve = result.reserve["contingency"]
    assert reserve.requirement_mw == approx(1.5 * (100 - (0.05 * 170 - 0.1 * 50) + 20))
    assert reserve.risk_setters == ("G1",)


def test_a_unit_takes_its_reserve_with_it():
    """D.17.1.1"""
    # Each holds r: 2 x 0.8 r covers 100 + 0.8 r, so r is 125. One more MW takes 2 x 1.25 raw.
    reserve = {"contingency": offer(1, 200, group="X", generation_max_mw=300)}
    units = unit("G1", 10, 100, reserve=reserve), unit("G2", 10, 100, reserve=reserve)
    groups = [group((0.8, 999))]
    result = cleared(200, *units, reserve_classes={"contingency": {}}, reserve_groups=groups)
    assert scheduled(result) == approx({"G1": 125, "G2": 125})
    assert result.reserve["contingency"].price == 2.5


def test_units_that_trip_together_only_when_grouped():
    """D.17.1.1"""

    def requirement(**fields):
        units = unit("G1", 10, 60), unit("G2", 11, 60)
        result = cleared(110, *units, loads=[BACKUP], reserve_classes={"contingency": {}}, **fields)
        return result.reserve["contingency"].requirement_mw

    assert requirement() == approx(55)  # sharing evenly costs $1 a MW and saves $30
    assert requirement(risk_groups=[{"id": "pipe", "generators": ["G1", "G2"]}]) == approx(110)


def test_minimum_risk():
    """D.17.1.2, D.17.3.4, D.24.3"""
    result = cleared(40, unit("G1", 20, 100), loads=[BACKUP], reserve_classes=NEEDS_100)
    reserve = result.reserve["contingency"]
    assert (reserve.requirement_mw, reserve.effective_mw) == approx((100, 100))
    assert (reserve.price, result.usep) == (30, 20)


def test_reserve_blocks():
    """D.17.2.1, D.17.2.2, D.23.2"""
    result = needing_100(50, provider(20, 100, blocks=blocks((1, 10), (2, 15), (31, 40))))
    assert scheduled(result) == approx({"G1": 10 + 15, "backup": 75})


def test_reserve_proportion():
    """D.17.2.3"""
    result = needing_100(150, provider(20, 100, proportion=0.3), PEAKER)
    assert scheduled(result)["G1"] == approx(0.3 * 100)
    assert shadow_prices(result, "D.17.2.3") == approx({"G1": 30 - 1})


def test_energy_reserve_and_regulation_share_the_unit():
    """D.17.2.4"""
    # A MW earns 50 - 10 as energy and only 30 - 1 as reserve.
    regulation = {"regulation": offer(0, 5, min_mw=0, max_mw=200)}
    shared = provider(10, 100, generation_max_mw=120) | regulation
    result = needing_100(150, shared, PEAKER, regulation={"requirement_mw": 5})
    assert scheduled(result)["G1"] == approx(120 - 100 - 5)


@pytest.mark.parametrize(
    ("clause", "output", "reserve"),
    [
        ("D.17.2.5", 190, 16 - 16 / 20 * 10),
        ("D.17.2.6", 165, 30 - 14 / 30 * 15),
        ("D.17.2.7", 100, 20 + 10 / 100 * 50),
    ],
)
def test_reserve_envelope(clause, output, reserve):
    """D.17.2.5, D.17.2.6, D.17.2.7"""
    result = needing_100(output, provider(20, 200, generation_max_mw=200, envelope=ENVELOPE))
    assert scheduled(result)["G1"] == approx(reserve)
    assert "G1" in shadow_prices(result, clause)


@pytest.mark.parametrize(("name", "reserve"), [("primary", 0), ("contingency", 20 - 0.1 * 10)])
def test_no_primary_reserve_below_low_load(name, reserve):
    """D.17.2.8.1"""
    low = provider(20, 200, name, generation_max_mw=200, envelope=ENVELOPE)
    assert scheduled(needing_100(40, low, reserve_class=name), name)["G1"] == approx(reserve)


def test_unit_raised_to_low_load():
    """D.17.2.8.2"""
    # 50 MW of energy at $5 more buys 20 MW of reserve at $29 less.
    flat = ENVELOPE | {"medium_reserve_mw": 20, "high_reserve_mw": 20}
    dear = provider(55, 200, "primary", generation_max_mw=200, envelope=flat)
    result = needing_100(100, dear, PEAKER, reserve_class="primary")
    assert (result.energy_mw["G1"], scheduled(result, "primary")["G1"]) == approx((50, 20))
    assert shadow_prices(result, "D.17.2.8.2") == approx({"G1": 5})


def test_group_effectiveness():
    """D.17.3.1, D.17.3.2, D.17.3.3, D.24.7, D.25.1.5"""
    # At $8, raw reserve is worth taking while it is more than 8 / 30 effective.
    groups = [group((1, 50), (0.8, 30), (0.2, 100))]
    loads = [interruptible("IL", 8, 200, group="X")]
    reserve = needing_100(10, PEAKER, loads=loads, reserve_groups=groups).reserve["contingency"]
    assert reserve.scheduled_mw == approx({"IL": 80, "backup": 100 - 74})
    assert reserve.group_effective_mw == approx({"X": 50 + 0.8 * 30})
    assert reserve.group_prices == {"X": 30 * 0.8}


def test_an_idle_group_is_priced_at_its_first_block():
    """D.24.7"""
    result = needing_100(10, PEAKER, reserve_groups=[group((0.9, 50), (0.5, 30))])
    assert result.reserve["contingency"].group_prices == {"X": 27}


def test_zone_limit():
    """D.17.3.5, D.17.3.6"""
    # The zone's 50 MW go to what saves most: curtailment $40, then IL1 $29, then IL2 $28.
    loads = [interruptible("IL1", 1, 30), interruptible("IL2", 2, 30), bidder("D", 10, 15)]
    zones = [{"id": "east", "response_max_mw": 50}]
    east = [load | {"zone": "east"} for load in loads]
    result = needing_100(100, PEAKER, loads=east, load_zones=zones)
    assert scheduled(result) == approx({"IL1": 30, "IL2": 50 - 15 - 30, "backup": 65})


def test_interruptible_load_share():
    """D.17.3.7"""
    dear = provider(20, 100, blocks=blocks((30, 200)))
    classes = {"contingency": {"minimum_risk_mw": 100, "load_share_max": 0.2}}
    result = cleared(50, dear, loads=[interruptible("IL", 1, 90)], reserve_classes=classes)
    assert scheduled(result) == approx({"IL": 20, "G1": 80})


def test_system_limit_on_load_response():
    """D.17.4.1"""
    dear = provider(50, 200, blocks=blocks((30, 200)))
    loads = [interruptible("IL", 1, 90), bidder("D", 10, 15)]
    result = cleared(100, dear, loads=loads, reserve_classes=NEEDS_100, load_response_max_mw=40)
    assert (result.curtailed_mw["D"], scheduled(result)["IL"]) == approx((15, 40 - 15))


@pytest.mark.parametrize(("bid", "curtailed", "reserve"), [(45, 0, 30), (10, 40, 0)])
def test_curtailment_or_reserve(bid, curtailed, reserve):
    """D.17.4.2.1, D.17.4.2.2"""
    # Its reserve saves 30 x 29 = 870. Curtailing it saves 40 x (50 - bid): 200, or 1,600.
    result = needing_100(100, PEAKER, loads=[bidder("D", bid, 40) | interruptible("D", 1, 30)])
    assert (result.curtailed_mw["D"], scheduled(result)["D"]) == approx((curtailed, reserve))


def test_a_third_class_is_only_data():
    rules = {"response_s": 30, "price_max_voll": 0.02, "deficit_voll": [0.1, 0.2, 0.3]}
    loads = [interruptible("IL", 5, 60, "secondary")]
    result = cleared(100, unit("G1", 20, 200), loads=loads, reserve_classes={"secondary": rules})
    reserve = result.reserve["secondary"]
    assert (reserve.shortfall_mw, reserve.price) == (approx(40), 0.02 * 5000)
