from typing import get_args

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from openswem.market.events.envelope import Event, EventBody
from tests.faults import any_bodies, any_events

KINDS = "rejected", "undone", "rerun", "statements", "load stand-ins", "battery stand-ins"


def test_the_invariants_hold_whatever_is_sent():
    """Hypothesis draws on the constants of whatever is imported, so a seed may miss a kind."""
    for number in range(1, 9):
        any_events.run(number, markets=6, steps=30)
        if all(any_events.TALLY[each] for each in KINDS):
            break
    assert all(any_events.TALLY[each] for each in KINDS)


def test_every_type_of_event_has_a_rule():
    drawn = set()

    @settings(max_examples=1, database=None, deadline=None, suppress_health_check=list(HealthCheck))
    @given(st.tuples(*map(any_bodies.bodies_of, any_bodies.ALL_SETTINGS), *any_bodies.ONE_OFFS))
    def draw(items):
        drawn.update(type(each.body if isinstance(each, Event) else each) for each in items)

    draw()
    assert set(get_args(EventBody)) - drawn == set()
