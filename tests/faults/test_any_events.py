from tests.faults import any_events

KINDS = "rejected", "undone", "rerun", "statements", "load stand-ins", "battery stand-ins"


def test_the_invariants_hold_whatever_is_sent():
    """Hypothesis draws on the constants of whatever is imported, so a seed may miss a kind."""
    for number in range(1, 9):
        any_events.run(number, markets=6, steps=30)
        if all(any_events.TALLY[each] for each in KINDS):
            break
    assert all(any_events.TALLY[each] for each in KINDS)
