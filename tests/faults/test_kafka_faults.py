import sys

import pytest

from tests.faults.kafka_day import CLIENTS, KILLS, OTHERS, trade_through_faults

SHORT_FORM = *KILLS[:1], *KILLS[2:], *OTHERS, *CLIENTS, "pause_broker", "partition_briefly"


@pytest.mark.kafka
def test_a_day_of_kills_an_outage_a_partition_and_a_lost_topic_loses_nothing(tmp_path):
    struck, mid_solve = trade_through_faults(tmp_path, SHORT_FORM, seed=7)
    assert set(struck) == set(SHORT_FORM)
    assert mid_solve or sys.platform != "linux"
