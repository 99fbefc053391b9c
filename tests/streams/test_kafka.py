import json
from contextlib import closing
from threading import Timer

import pytest

from openswem.faults import CannotProceed
from openswem.market import compose
from openswem.market.outputs import PricesSet
from openswem.streams.drivers import open_market
from openswem.streams.journal.recorder import Recorder
from openswem.streams.kafka import replica
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.replica import JournalCopier
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.transport import InputRecord
from openswem.streams.kafka.workers.sequencer import Sequencer
from tests.market.tiny import at, offer, opening
from tests.streams.topics import eventually, read

pytestmark = pytest.mark.kafka


@pytest.fixture
def cluster(broker):
    return Cluster(broker.address)


def produce(cluster, topics, events):
    """The records, as Faust would hand them on."""
    with closing(cluster.producer()) as producer:
        sent = [(each, producer.send(topics.named(each.channel), each.encode())) for each in events]
        return [
            InputRecord(topics.named(event.channel), 0, future.get(30).offset, event.encode(), ())
            for event, future in sent
        ]


def ticks(*numbers):
    return [compose.tick(at(number).start) for number in numbers]


def test_repeated_and_skipped_inputs_are_journalled_once_and_in_order(cluster, tmp_path):
    topics = Topics("gaps")
    topics.create(cluster)
    inputs = produce(cluster, topics, ticks(1, 2, 3, 4, 5))
    with Recorder(tmp_path) as recorder, closing(Sequencer(recorder, cluster, topics)) as sequencer:
        sequencer.take([inputs[0], inputs[0], inputs[3], inputs[1]])
        assert recorder.position == 4
        sequencer.sweep()  # notes that the last is waiting
        sequencer.sweep()
        assert [entry.payload for entry in recorder.entries()] == [each.value for each in inputs]


def test_of_two_market_workers_only_the_later_can_write(cluster, tmp_path):
    topics = Topics("twins")
    topics.create(cluster)
    inputs = produce(cluster, topics, ticks(1, 2, 3))
    with Recorder(tmp_path / "a") as one, Recorder(tmp_path / "b") as two:
        first = Sequencer(one, cluster, topics)
        first.take(inputs[:1])
        second = Sequencer(two, cluster, topics)
        with pytest.raises(CannotProceed, match="another market worker has taken over"):
            first.take(inputs[1:2])
        second.take(inputs)
        assert (one.position, two.position) == (1, 3)
        first.close()
        second.close()
    assert [value for _, value in read(cluster, topics.journal)] == [
        json.loads(each.value) for each in inputs
    ]


def test_an_embedded_market_moves_to_kafka_and_trades_on(cluster, tmp_path, swem_command):
    with open_market(tmp_path, workers=0) as market:
        market.send([*opening(), *ticks(1)])
        market.drain()
        head = market.head
    assert (
        swem_command("worker", "market", "--data", tmp_path, "--kafka", cluster.address).status == 2
    )
    for _ in range(2):
        assert swem_command("migrate", "--data", tmp_path, "--kafka", cluster.address).status == 0

    with open_market(tmp_path) as market:
        topics = market.topics
        assert len(read(cluster, topics.journal)) == head.position
        dearer = compose.submissions("BIRCH", [offer("DEAR", "energy", (70, 200))])
        market.send([*dearer, *ticks(2)])
        market.drain()
        assert [each.prices.usep for each in market.find(PricesSet)] == [50, 70]

        def table():
            books = {key: value["book"] for key, value in read(cluster, topics.valid_offers)}
            return '"70"' in json.dumps(books.get(b"DEAR")) and books

        assert eventually(table).keys() == {b"CHEAP", b"DEAR"}
    published = [value["body"] for _, value in read(cluster, topics.named("prices"))]
    assert [each["prices"]["usep"] for each in published if "prices" in each] == ["50.00", "70.00"]
    assert swem_command("migrate", "--data", tmp_path, "--kafka", cluster.address).status == 2


def test_a_new_directory_fills_its_warehouse_from_kafka(
    cluster, tmp_path, monkeypatch, swem_command
):
    monkeypatch.setenv("SWEM_KAFKA_MARKET", "shared")
    with open_market(tmp_path / "trader", cluster.address) as market:
        market.send([*opening(), *ticks(2)])
        market.drain()
    open_market(tmp_path / "analyst", cluster.address).close()
    text = "SELECT period, usep FROM prices"
    assert swem_command("sql", text, "--data", tmp_path / "analyst", "--json").json == [
        {"period": 1, "usep": 50},
        {"period": 2, "usep": 50},
    ]


def test_a_copy_refuses_another_markets_journal(cluster, tmp_path):
    topics = Topics("theirs")
    topics.create(cluster)
    with (
        Recorder(tmp_path / "theirs") as theirs,
        closing(Sequencer(theirs, cluster, topics)) as one,
    ):
        one.take(produce(cluster, topics, ticks(1)))
    with open_market(tmp_path / "ours", workers=0) as ours:
        ours.send(ticks(2))
        with pytest.raises(CannotProceed, match="another market's"):
            Sequencer(ours, cluster, topics)


def test_a_copy_waits_for_a_commit_to_show_but_not_for_a_journal_that_is_lost(
    cluster, tmp_path, monkeypatch
):
    topics = Topics("lagging")
    topics.create(cluster)
    with Recorder(tmp_path) as recorder, closing(JournalCopier(recorder, cluster, topics)) as copy:
        recorder.database.put("input_offsets", [(topics.journal, 0, 1)])
        with monkeypatch.context() as patch, pytest.raises(CannotProceed, match="swem migrate"):
            patch.setattr(replica, "COMMIT_VISIBLE_WITHIN_S", 0)
            copy.catch_up()
        with closing(cluster.producer()) as producer:
            Timer(1, producer.send, [topics.journal, b"{}"]).start()
            copy.catch_up()
