import pytest

from tests.faults.kafka_day import FAULTS, trade_through_faults


@pytest.mark.kafka
def test_a_day_with_one_fault_of_each_kind_loses_nothing(tmp_path):
    assert set(trade_through_faults(tmp_path, len(FAULTS), seed=7)) == set(FAULTS)
