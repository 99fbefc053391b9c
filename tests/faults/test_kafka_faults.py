import sys

import pytest

from tests.faults.kafka_day import FAULTS, trade_through_faults


@pytest.mark.kafka
def test_a_day_with_one_fault_of_each_kind_loses_nothing(tmp_path):
    struck, mid_solve = trade_through_faults(tmp_path, len(FAULTS), seed=7)
    assert set(struck) == set(FAULTS)
    assert mid_solve or sys.platform != "linux"
