"""The console on the Kafka driver, with a real broker."""

import pytest

from openswem.market.periods import Period
from openswem.streams.drivers import open_market
from openswem.streams.kafka.broker.local_broker import running_address
from tests.console import story
from tests.console.serving import serving
from tests.console.test_sending import GOOD, TOO_DEAR, table

pytestmark = pytest.mark.kafka


def test_it_follows_and_writes_to_a_market_that_another_client_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEM_KAFKA_MARKET", "tiny")
    monkeypatch.setenv("SWEM_KAFKA_TIMEOUT", "12")  # a read is in flight when the broker stops
    with open_market(tmp_path / "runner", "local") as runner:
        story.open_for_trading(runner)
        broker = running_address(tmp_path / "runner" / "kafka")
        with serving(tmp_path / "console", broker) as site:
            story.run(runner, Period(story.DAY, 1))
            site.wait_for(lambda: site.rows("prices"))
            assert site.rows("prices")[0]["usep"] == 50

            answer = site.post("offers", "ALDER", table(TOO_DEAR, GOOD)).json()
            assert [each["accepted"] for each in answer["receipts"]] == [False, True]
            assert site.rows("journal", "operator")[0]["principal"] == "ALDER"
            assert site.get("/healthz").status_code == 200
            assert "on Kafka" in site.post("build/run", "operator", {}).json()["detail"]

            runner.close()  # and its broker with it
            site.wait_for(lambda: site.get("/healthz").status_code == 503)
            assert site.rows("prices")[0]["usep"] == 50
