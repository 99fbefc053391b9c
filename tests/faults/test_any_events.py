from tests.faults import any_events


def test_the_invariants_hold_whatever_is_sent():
    any_events.run(1, markets=6, steps=30)
    assert all(any_events.TALLY[each] for each in ("rejected", "undone", "rerun", "statements"))
