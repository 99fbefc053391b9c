"""What running workers do for a market and for studies, on one shared market."""

import asyncio
import subprocess
import sys
from collections import Counter
from contextlib import closing
from datetime import timedelta
from unittest.mock import Mock

import msgspec
import polars as pl
import pytest
from faust.exceptions import ConsumerNotStarted
from faust.types import TP

import swem
from openswem.faults import BadInput
from openswem.market import compose, queries
from openswem.market.events.registration import FacilityRegistered
from openswem.market.outputs import PricesSet
from openswem.streams.drivers import open_market
from openswem.streams.kafka.clients.access import admit
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.transport import PartitionReader, RequestProducer
from openswem.streams.kafka.workers import market_worker, offer_table
from tests.market.tiny import DAY, Bench, at, offer, opening
from tests.streams.topics import eventually, read, records

TABLES = {
    "units": pl.DataFrame(
        {"facility": ["A", "B"], "participant": "TEAK", "capacity_mw": 100, "price": [20, 50]}
    ),
    "demand": pl.DataFrame({"date": "2026-03-02", "period": [1, 2], "demand_mw": [80, 95]}),
}


@pytest.fixture(scope="module")
def cluster(broker):
    return Cluster(broker.address)


@pytest.fixture(scope="module")
def market(cluster, tmp_path_factory):
    with open_market(tmp_path_factory.mktemp("live"), cluster.address) as market:
        market.play([*opening(), compose.tick(at(1).start)])
        yield market


@pytest.mark.kafka
def test_valid_offers_to_come_are_answered_from_the_table(market, cluster):
    dearer = offer("DEAR", "energy", (70, 200), trading_date=DAY, periods=(20,))
    market.send(compose.submissions("BIRCH", [dearer]))
    for number, prices in {20: [20, 70], 21: [20, 50]}.items():
        found = swem.valid_offers(DAY, number, market.data)
        assert [each.pairs[0].price for each in found] == prices
        answers = [each.value for each in records(cluster, market.topics.answers)]
        assert msgspec.json.encode(found) in answers


@pytest.mark.kafka
def test_a_repeated_request_is_not_solved_again(market, cluster):
    topics = market.topics
    [request, *_] = records(cluster, topics.requests("real-time"))
    answers = len(read(cluster, topics.named("results")))
    with closing(cluster.producer()) as producer:
        producer.send(topics.requests("real-time"), request.value, request.key).get(30)
    market.play([compose.tick(at(2).start)])  # which waits behind the repeat
    assert len(read(cluster, topics.named("results"))) == answers + 1


@pytest.mark.kafka
def test_an_audit_and_a_folders_scenarios_are_solved_by_the_workers(
    market, cluster, tmp_path, monkeypatch
):
    def solved():
        return sum(bool(value) for _, value in read(cluster, market.topics.answers))

    before, position = solved(), market.position
    audit = swem.audit(market.data, kafka=cluster.address)
    assert audit.passed and solved() - before == audit.cleared_again == len(market.find(PricesSet))

    monkeypatch.setenv("SWEM_KAFKA_POOL", market.topics.market)
    monkeypatch.setenv("SWEM_KAFKA_OWN_WORKERS", "false")  # as in a deployment
    scenarios = {"hot": {"demand_factor": 1.1}, "hotter": {"demand_factor": 1.3}}
    before = solved()
    done = swem.simulate(TABLES, tmp_path, kafka=cluster.address, workers=2, scenarios=scenarios)
    prices = done.comparison.prices.sort("scenario", "period")
    assert prices["usep"].to_list() == [20, 20, 20, 50, 50, 50]  # 88 and 104.5 MW; 104 and 123.5
    market.refresh()
    assert solved() - before == 4 and market.position == position


@pytest.mark.kafka
def test_a_folder_is_not_played_into_another_market(market, cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("SWEM_KAFKA_MARKET", market.topics.market)
    for _ in range(2):
        with pytest.raises(BadInput, match="not this folder's"):
            swem.simulate(TABLES, tmp_path, kafka=cluster.address)


@pytest.mark.kafka
def test_open_requests_are_kept_on_different_partitions(cluster, monkeypatch):
    monkeypatch.delenv("SWEM_KAFKA_PARTITIONS")
    (topics := Topics("spread")).create(cluster)
    topic = topics.requests("other")
    with (
        closing(RequestProducer(cluster, {topic: 16})) as requester,
        closing(PartitionReader(cluster)) as reader,
    ):
        for name in "abc":
            requester.send(topic, name, b"{}")
        requester.forget("b")
        requester.send(topic, "d", b"{}")

        def counts():
            found = Counter(reader.ends((topic, each) for each in range(16)))
            return found.total() == 4 and [found[topic, each] for each in range(4)]

        assert eventually(counts) == [1, 2, 1, 0]


@pytest.mark.kafka
def test_an_idle_market_worker_gives_way_to_a_later_one_which_is_dealt_every_topic(
    market, cluster, tmp_path
):
    """It is the last to use the shared market, whose own worker it ends."""

    def dealt():
        group = market.topics.named("market")
        return repr(
            [each["member_assignment"] for each in admin.describe_groups([group])[group]["members"]]
        )

    earlier, beat = market._services._workers["market"], tmp_path / "beat"
    admit(cluster, market.topics, "BIRCH", None)  # after the group's partitions were dealt
    command = [sys.executable, "-m", "swem", "worker", "market", "--kafka", cluster.address]
    command += ["--data", market.data, "--heartbeat", beat]
    with subprocess.Popen(command) as later, closing(cluster.admin()) as admin:
        try:
            assert earlier.wait(120) == 1
            eventually(beat.exists)
            eventually(lambda: market.topics.named("offers", "BIRCH") in dealt(), 40)
            market.play([compose.tick(at(3).start)])
            assert later.poll() is None and market.find(PricesSet, period=at(3))
        finally:
            later.kill()


def test_a_market_worker_waits_for_faust_to_start_before_it_counts_its_topics(monkeypatch):
    monkeypatch.setattr(market_worker, "SWEEP_EVERY_S", 0)
    app = Mock(rebalancing=False)
    app.consumer.assignment.side_effect = [ConsumerNotStarted(), set(), {TP("offers", 0)}]
    asyncio.run(market_worker._claim_partitions(app, None, {"offers"}))
    assert app.consumer.assignment.call_count == 3


def test_the_tables_rows_alone_give_the_folds_valid_offers():
    bench, changes, table = Bench(days=2), offer_table.ChangeTracker(), {}
    sold = FacilityRegistered(
        effective_from=DAY + timedelta(days=1),
        facility="DEAR",
        participant="ALDER",
        kind="generator",
        node="CITY",
    )
    dearer = offer("DEAR", "energy", (70, 200), trading_date=DAY, periods=(9,))
    seen = 0
    for step in (*compose.submissions("BIRCH", [dearer]), sold, compose.tick(at(3).start)):
        bench.accept(step)
        changes.note(bench.outputs[seen:])
        seen = len(bench.outputs)
        table |= changes.take(bench.state)
        for period in at(2), at(9), at(9, days=1):
            expected = queries.valid_offers(bench.state, period)
            assert offer_table.valid_offers(table, period) == expected
    assert [each.facility for each in expected] == ["CHEAP"]  # the sale ended DEAR's offer
