"""What earlier releases stored must open, whole, in this one."""

import shutil
from pathlib import Path

import pytest

import swem
from openswem.market import compose
from openswem.market.state.market_state import MarketState
from openswem.market.upgrading.seals import RULES
from openswem.streams.kafka.transport import JournalKey
from tests.market.tiny import DAY
from tests.warehouse.books import business_day

STORED = sorted((Path(__file__).parents[1] / "data").glob("format-*"))


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_stored_directory_opens_audits_and_carries_on(stored, tmp_path, swem_command):
    data = shutil.copytree(stored, tmp_path / "data")
    assert swem.audit(data).faults == []
    assert swem.sql("SELECT usep FROM prices", data).to_series().to_list() == [20] + [50] * 47
    assert swem.sql("FROM receipts WHERE NOT accepted", data).height == 2
    assert swem.sql("FROM emc_usep", data).height
    assert "stored" in swem_command("token", "list", "--data", data).out
    assert swem.clear(swem.export_case(DAY, 2, data)).usep == 50

    with swem.Client(data) as client:
        client.send([compose.tick(business_day(10))])
    assert swem.settle(data)["kind"].to_list() == ["final"]
    assert swem.statement("FERN", DAY, data).total == -65 * (20 + 47 * 50)


def test_a_new_market_starts_under_todays_rules():
    assert MarketState().rules == RULES


def test_the_first_format_of_the_journal_topic_is_read():
    key = b'{"format":1,"position":3,"hash":"ab","channel":"offers","principal":"ALDER",'
    label = JournalKey.read(
        key + b'"oversized_bytes":null,"source":["m.offers.ALDER",0,7]}', offset=0
    )
    assert (label.link(b"{}").entry.principal, label.source) == ("ALDER", ("m.offers.ALDER", 0, 7))
