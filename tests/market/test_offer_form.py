from datetime import timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from openswem.engine.case import ReserveClass
from openswem.market import compose
from openswem.market.events.offers import BidsSubmitted
from openswem.market.events.registration import FacilityRegistered
from openswem.market.events.standing import RequirementsSet, VestingPriceSet
from openswem.market.queries import check_submission, valid_offers
from tests.market.tiny import DAY, OWNERS, SINCE, Bench, at, capability, offer


@pytest.fixture(scope="module")
def market():
    bench = Bench()
    bench.accept(
        RequirementsSet(effective_from=SINCE, reserve_classes={"contingency": ReserveClass()}),
        VestingPriceSet(effective_from=SINCE, price=Decimal(200)),  # a floor of 300
        FacilityRegistered(
            effective_from=SINCE,
            facility="SITE",
            participant="ALDER",
            kind="generator",
            node="CITY",
            embedded=True,
        ),
        capability("SITE", 50),
    )
    return bench


def clauses(market, one):
    [event] = compose.submissions(OWNERS.get(one.facility, "ALDER"), [one])
    [receipt] = check_submission(market.state, event)
    assert receipt.accepted == (not receipt.reasons)
    return [reason.clause for reason in receipt.reasons]


def energy(*pairs, **fields):
    return offer("CHEAP", "energy", *pairs, **fields)


def bid(*pairs, **fields):
    return offer("MILL", "bid", *pairs, **fields)


def reserve(*pairs, facility="CHEAP", **fields):
    usual = {"reserve_class": "contingency", "proportion": 1}
    return offer(facility, "reserve", *pairs, **usual | fields)


def regulation(*pairs):
    return offer("CHEAP", "regulation", *pairs)


@pytest.mark.parametrize(
    "sound",
    [
        energy((-4500, 50), (4500, 50)),
        energy(*((price, 10) for price in range(10))),
        energy((20, 50), (0, 0), (0, 0)),
        energy(("20.500", "50.00")),
        bid((5000, 10), (300, 10), ramp_up_mw_per_min=0.125),
        bid((0, 0)),
        reserve((0, 50), (3250, 50), proportion=5),
        reserve((1, 200), facility="MILL", proportion=None),
        regulation((300, 10)),
        offer("SITE", "energy", (-4750, 30), (80, 20)),
        offer("SITE", "energy", (-4750, 0), (80, 20)),
    ],
)
def test_offers_at_the_limits_are_valid(market, sound):
    assert clauses(market, sound) == []


@pytest.mark.parametrize(
    ("broken", "clause"),
    [
        (energy(), "5.2.2.4"),
        (energy(*((price, 1) for price in range(11))), "5.2.2.4"),
        (energy((30, 10), (20, 10)), "5.2.2.4"),
        (energy((30, 10), (30, 10)), "5.2.2.4"),
        (energy((20, 10), capacity_mw=None), "5.2.2.5"),
        (energy((20, 10), ramp_up_mw_per_min=None), "5.2.2.6"),
        (energy((20, 10), periods=(49,)), "5.2.2.3"),
        (energy((20, 10), periods=(3, 3)), "5.2.2.3"),
        (energy((20, 10), periods=()), "5.2.2.3"),
        (energy((20, 10), kind="variation"), "5.2.2.2"),
        (energy((20, 10), kind="standing", trading_date=DAY), "5.2.2.2"),
        (offer("MILL", "energy", (20, 10)), "5.2.3"),
        (energy((20.001, 10)), "5.2.4.1"),
        (energy((4500.01, 10)), "5.2.4.2"),
        (energy((-4500.01, 10)), "5.2.4.3"),
        (energy((20, 10.05), capacity_mw=20), "5.2.5"),
        (energy((20, -1), capacity_mw=20), "5.2.5"),
        (offer("SITE", "energy", (-4500, 30)), "5.2.5A.2"),
        (energy((20, 0)), "5.2.6"),
        (energy((20, 100.1)), "5.2.7.1"),
        (energy((20, 60), capacity_mw=59.9), "5.2.7.3"),
        (energy((20, 60), capacity_mw=60.01), "5.2.8"),
        (energy((20, 60), ramp_down_mw_per_min=1.25), "5.2.9.1"),
        (energy((20, 60), ramp_down_mw_per_min=-1), "5.2.9.2"),
        (energy((20, 60), ramp_up_mw_per_min=50.1), "5.2.9.3"),
        (energy((20, 60), proportion=1), "5.5.1.1"),
        (energy((20, 60), trading_date=DAY + timedelta(days=400)), "5.5.1.1"),
        (energy((20, 60), trading_date=DAY - timedelta(days=1), periods=(43,)), "5.8.4"),
        (bid((400, 10), total_load_mw=None), "5.2A.2.4"),
        (bid((400, 10), (500, 10)), "5.2A.2.5"),
        (offer("CHEAP", "bid", (400, 10)), "5.2A.3"),
        (bid((5000.01, 10)), "5.2A.4.2"),
        (bid((299.99, 10)), "5.2A.4.3"),
        (bid((400, 0)), "5.2A.6"),
        (bid((400, 20.1)), "5.2A.7.1"),
        (bid((400, 10), total_load_mw=9), "5.2A.7.3"),
        (bid((400, 10), total_load_mw=10.01), "5.2A.8"),
        (bid((400, 10), ramp_up_mw_per_min=0.1255), "5.2A.9.1"),
        (reserve((1, 10), reserve_class=None), "5.3.2.3"),
        (reserve(*((price, 1) for price in range(6))), "5.3.2.5"),
        (reserve((1, 10), proportion=None), "5.3.2.6"),
        (reserve((1, 10), facility="MILL"), "5.3.2.6"),
        (reserve((1, 10), reserve_class="primary"), "5.3.3"),
        (reserve((3250.01, 10)), "5.3.4.2"),
        (reserve((-0.01, 10)), "5.3.4.3"),
        (reserve((1, 100.1)), "5.3.7.1"),
        (reserve((1, 10), proportion=-1), "5.3.9.1"),
        (reserve((1, 10), proportion=5.1), "5.3.9.2"),
        (regulation(*((price, 1) for price in range(6))), "5.4.3.4"),
        (offer("MILL", "regulation", (1, 1)), "5.4.4"),
        (regulation((300.01, 10)), "5.4.5.2"),
        (regulation((1, 0)), "5.4.7"),
        (regulation((1, 10.1)), "5.4.8.1"),
    ],
)
def test_each_broken_rule_is_named_by_its_clause(market, broken, clause):
    assert clauses(market, broken) == [clause]


def test_all_reasons_come_at_once(market):
    broken = energy((5000.001, 80.05), (10, 30), capacity_mw=90, ramp_up_mw_per_min=99)
    expected = ["5.2.5", "5.2.4.1", "5.2.4.2", "5.2.2.4", "5.2.7.1", "5.2.7.3", "5.2.9.3"]
    assert clauses(market, broken) == expected


def test_a_stranger_learns_nothing_of_a_facility(market):
    real, unreal = (
        market.submit(offer(name, "energy", (20, 999)), sender="BIRCH")
        for name in ("CHEAP", "NONE")
    )
    assert [str(each).replace("NONE", "CHEAP") for each in unreal.reasons] == [
        str(each) for each in real.reasons
    ]
    assert [each.clause for each in real.reasons] == ["5.5.1.3"]


def test_an_offer_cannot_travel_as_a_bid(market):
    event = compose.event(BidsSubmitted(offers=(energy((20, 10)),)), sender="ALDER")
    assert [receipt.accepted for receipt in market.send(event)] == [False]


amounts = st.decimals(-6000, 6000, places=3) | st.decimals(0, 30, places=1)


@given(st.lists(st.tuples(amounts, amounts), max_size=3))
def test_an_offer_is_stored_exactly_or_not_at_all(market, pairs):
    def held():
        return next(each for each in valid_offers(market.state, at(1)) if each.facility == "CHEAP")

    before, sent = held(), replace(energy(*pairs), capacity_mw=Decimal(100))
    assert (sent if market.submit(sent).accepted else before) == held()
