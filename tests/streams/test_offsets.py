import pytest

from openswem.streams.journal.recorder import Recorder
from openswem.streams.kafka.replica import next_inputs, store_offsets


@pytest.mark.parametrize(
    ("stored", "end", "expected"),
    [
        ({}, 9, 0),
        ({"m.offers/new": 5}, 9, 5),
        ({"m.offers/new": 5}, 3, 5),  # only another id makes it another topic
        ({"m.offers/old": 5}, 9, 0),
        ({"m.offers": 5}, 9, 5),  # as the first release stored it
        ({"m.offers": 5}, 3, 0),
        ({"m.offers": 5, "m.offers/old": 5}, 9, 0),
        ({"m.offers": 5, "m.offers.ALDER/new": 2}, 9, 5),
    ],
)
def test_an_offset_holds_only_for_the_topic_that_it_was_read_from(tmp_path, stored, end, expected):
    with Recorder(tmp_path) as recorder:
        store_offsets(recorder, {(name, 0): offset for name, offset in stored.items()})
        found = next_inputs(recorder, {"m.offers": "new"}, {("m.offers", 0): end})
    assert found == {("m.offers", 0): expected}
