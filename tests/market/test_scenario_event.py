"""A `scenario_set` that is sent as an event, with no folder to check it first."""

import pytest

from openswem.engine.case import Block, Generator
from openswem.market.events.changes import Changes, OfferChange, ScenarioSet
from openswem.market.events.pso import AvailabilityDeclared
from openswem.market.outputs import RunEnded, Scheduled
from tests.market.tiny import DAY, SINCE, Bench, at

BLOCKS = (Block(price=5, mw=10),)


def scenario(**keys):
    return ScenarioSet(effective_from=SINCE, changes=(Changes(**keys),))


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"new_generators": (Generator(id="MILL", energy=BLOCKS),)}, "not registered as generator"),
        ({"offers": {"DEAR": OfferChange(charge=BLOCKS)}}, "only storage charges"),
    ],
)
def test_a_change_that_could_never_be_made_is_rejected(keys, reason):
    (receipt,) = Bench().send(scenario(**keys))
    assert not receipt.accepted and reason in receipt.reasons[0].text


def test_a_name_that_matches_nothing_yet_gets_a_note():
    (receipt,) = Bench().send(scenario(facilities_out=("DEER", "owner:BIRCH"), lines_out=("L",)))
    assert receipt.accepted and len(receipt.notes) == 2
    assert "DEER matches no facility" in receipt.notes[0].text


def test_an_offer_of_reserve_that_is_not_required_is_left_out():
    bench = Bench()
    bench.accept(scenario(offers={"DEAR": OfferChange(reserve={"contingency": BLOCKS})}))
    bench.run_to(at(1))
    assert bench.prices(at(1)).prices.usep == 50


def test_a_facility_that_it_redefines_keeps_its_availability_and_its_other_periods():
    bench, new = Bench(load_mw=80), Generator(id="CHEAP", node="PORT", energy=BLOCKS)
    bench.accept(
        scenario(new_generators=(new,), periods=(1,)),
        AvailabilityDeclared(trading_date=DAY, series={"CHEAP": (4.0,)}),
    )
    bench.run_to(at(2))
    found = [(each.result.energy_mw["CHEAP"], each.available_mw) for each in bench.of(Scheduled)]
    assert found == [(4, {"CHEAP": 4}), (80, {})]


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"node_change_mw": {"PARK": 5}}, "node PARK is not in the network"),
        ({"reserve_classes": {"fast": {"minimum_risk_mw": 5}}}, "reserve_classes.fast.response_s"),
    ],
)
def test_a_change_that_does_not_suit_the_day_fails_the_run_with_the_reason(keys, reason):
    bench = Bench()
    bench.accept(scenario(**keys))
    bench.run_to(at(1))
    assert f"cannot be applied: {reason}" in bench.of(RunEnded)[0].reason
