"""Outages, lost topics and unsafe settings, with a sequencer driven by hand."""

import json
import signal
import time
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from threading import Thread

import pytest
from kafka.admin import ConfigResource

import swem
from openswem.faults import CannotProceed
from openswem.market import compose
from openswem.market.events.registration import CapabilitySubmitted
from openswem.market.outputs import RunEnded
from openswem.market.parameters import MarketParameters, Timetable
from openswem.streams.drivers import open_market
from openswem.streams.journal.entries import OutputRow
from openswem.streams.journal.journal_reader import read_journal
from openswem.streams.journal.recorder import Recorder
from openswem.streams.kafka import output_topics
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.clients.access import admit
from openswem.streams.kafka.clients.migration import migrate
from openswem.streams.kafka.cluster import Cluster, Unavailable
from openswem.streams.kafka.topics import OWN_TOPICS, Topics
from openswem.streams.kafka.transport import JournalKey, JournalProducer, broker_timestamp
from openswem.streams.kafka.workers.sequencer import Sequencer
from openswem.streams.solver_pool import solve
from openswem.threads import run_in_background
from swem.operating.statement_topics import deliver_statements
from swem.operating.warehouse import catch_up_warehouse
from tests.market.tiny import DAY, at, capability, offer, opening, remembered_answer
from tests.streams.test_kafka import produce, ticks
from tests.streams.topics import eventually, read, records
from tests.warehouse.books import BALANCED, business_day, end_of, meters

pytestmark = pytest.mark.kafka
LABEL = JournalKey(2, 1, "0" * 64, "clock", None, None, None)


@pytest.fixture
def cluster(broker):
    return Cluster(broker.address)


@pytest.fixture
def topics(cluster, tmp_path, monkeypatch):
    settings = {"MARKET": tmp_path.name, "OWN_WORKERS": "false", "PARTITIONS": "1"}
    for name, value in settings.items():
        monkeypatch.setenv(f"SWEM_KAFKA_{name}", value)
    (topics := Topics(tmp_path.name)).create(cluster)
    return topics


def delete(cluster, *names):
    with closing(cluster.admin()) as admin:
        admin.delete_topics(list(names))
        eventually(lambda: not set(names) & set(admin.list_topics()))


def configure(cluster, topic, settings):
    resource = ConfigResource("topic", topic, settings)
    with closing(cluster.admin()) as admin:
        admin.alter_configs([resource])
        eventually(
            lambda: (
                settings.items()
                <= {
                    name: each["value"]
                    for name, each in admin.describe_configs([resource])["topic"][topic].items()
                }.items()
            )
        )


def work(data, cluster, topics):
    """As a market worker that starts, takes all that waits, and stops. Returns the payloads."""
    with open_market(data, cluster.address) as market:
        with closing(Sequencer(market, cluster, topics)) as sequencer:
            sequencer.sweep()
        return [entry.payload for entry in market.entries()]


def open_for_trading(data, cluster, topics):
    with open_market(data, workers=0) as market:
        market.play([*opening(), *ticks(2)])
    migrate(data, cluster.address)


def test_a_transaction_does_not_commit_without_one_of_its_records(cluster, topics):
    delete(cluster, topics.named("prices"))
    writer = JournalProducer(replace(cluster, timeout_s=4), topics)
    with closing(writer), pytest.raises(Unavailable), writer.transaction():
        writer.write(LABEL, b"{}")
        writer.publish(topics.named("prices"), OutputRow(1, 0, "prices_set", None, None, b"{}"))
    JournalProducer(cluster, topics).close()
    assert read(cluster, topics.journal) == []


def test_a_commit_gives_up_on_a_broker_that_is_silent(broker, cluster, topics):
    with closing(JournalProducer(replace(cluster, timeout_s=4), topics)) as writer:
        try:
            with pytest.raises(Unavailable), writer.transaction():
                writer.write(LABEL, b"{}")
                writer._last_entry.get(30)
                broker.send_signal(signal.SIGSTOP)
        finally:
            broker.send_signal(signal.SIGCONT)


def test_an_audit_with_a_silent_broker_gives_its_verdict_on_the_copy(
    broker, cluster, topics, tmp_path, monkeypatch
):
    open_for_trading(tmp_path, cluster, topics)
    monkeypatch.setenv("SWEM_KAFKA_TIMEOUT", "4")
    broker.send_signal(signal.SIGSTOP)
    try:
        audit = swem.audit(tmp_path)
    finally:
        broker.send_signal(signal.SIGCONT)
    assert audit.passed and not audit.topics_compared
    assert "only the directory's copy" in audit.notes[0]


def test_a_simulation_waits_for_a_worker_however_long_it_is_away(
    cluster, topics, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr("openswem.streams.kafka.clients.kafka_market.SEND_TIMEOUT_S", 0.1)
    with open_market(tmp_path / "client", cluster.address) as client:
        playing = run_in_background(lambda: client.play(ticks(1)))
        eventually(lambda: "still waiting" in caplog.text)
        eventually(lambda: work(tmp_path / "worker", cluster, topics))
        assert playing.result(60) == [] and client.position == 1


def test_an_input_topic_that_is_made_again_is_read_from_its_start(cluster, topics, tmp_path):
    before = produce(cluster, topics, ticks(1, 2))
    with Recorder(tmp_path / "a") as recorder, closing(Sequencer(recorder, cluster, topics)) as one:
        one.take(before)
        delete(cluster, topics.named("clock"))
        topics.create(cluster)
        after = produce(cluster, topics, ticks(3, 4, 5))
        with pytest.raises(Unavailable, match="have been deleted"):
            one.sweep()
    for name in "bc":  # neither has seen the first topic, and the second finds nothing to do
        assert work(tmp_path / name, cluster, topics) == [each.value for each in before + after]


def test_a_client_sends_again_what_was_lost_with_its_topic(cluster, topics, tmp_path):
    with open_market(tmp_path / "client", cluster.address) as client:
        with pytest.raises(CannotProceed, match="no market worker has taken it"):
            client.send(ticks(1), timeout_s=0.5)
        sending = Thread(target=client.send, args=[ticks(2)], daemon=True)
        sending.start()
        eventually(lambda: len(read(cluster, topics.named("clock"))) == 2)
        delete(cluster, topics.named("clock"))
        eventually(lambda: work(tmp_path / "worker", cluster, topics))
        sending.join(60)
        assert [each.payload for each in client.entries()] == [ticks(2)[0].encode()]


def test_the_audit_finds_lost_and_strange_outputs_and_the_worker_writes_them_again(
    cluster, topics, tmp_path
):
    open_for_trading(tmp_path, cluster, topics)
    prices, facts = topics.named("prices"), topics.named("facts")
    published = read(cluster, prices)
    assert swem.audit(tmp_path).topics_compared

    delete(cluster, prices)
    with closing(cluster.producer()) as producer:
        producer.send(facts, b"{}", records(cluster, facts)[0].key).get(30)
    strange, lost = swem.audit(tmp_path).faults
    assert f"{facts} has outputs that are repeated, or not in the journal: 1," in strange
    assert f"{prices} has outputs that are missing: {len(published)}," in lost

    delete(cluster, facts)
    work(tmp_path, cluster, topics)
    assert read(cluster, prices) == published
    with Recorder(tmp_path) as journal:
        assert output_topics.differences(journal, cluster, topics) == []


def test_a_participants_own_receipts_are_audited_and_written_again(cluster, topics, tmp_path):
    def dearer(price):
        return compose.submissions("BIRCH", [offer("DEAR", "energy", (price, 200))])[0]

    def own_receipts():
        return [value["body"]["event_id"] for _, value in read(cluster, own)]

    own, offers = topics.named("receipts", "BIRCH"), [dearer(price) for price in (70, 71, 72)]
    with open_market(tmp_path, workers=0) as market:
        market.play(opening())
        market.send(offers[:1], principal="BIRCH")  # as over HTTP, before it has topics
    migrate(tmp_path, cluster.address)
    with Recorder(tmp_path) as recorder, closing(Sequencer(recorder, cluster, topics)) as running:
        admit(cluster, topics, "BIRCH", None)
        with closing(cluster.producer()) as producer:
            producer.send(topics.named("offers", "BIRCH"), offers[1].encode()).get(30)
        running.sweep()  # finds the topics
        running.sweep()
        assert output_topics.differences(recorder, cluster, topics) == []
    assert own_receipts() == [each.id for each in offers[:2]]

    delete(cluster, *topics.participant_specs("BIRCH"))
    _, lost = swem.audit(tmp_path).faults  # and its notices
    assert f"{own} has outputs that are missing: 2," in lost
    work(tmp_path, cluster, topics)
    with closing(cluster.producer()) as producer:
        producer.send(topics.named("offers", "BIRCH"), offers[2].encode()).get(30)
    work(tmp_path, cluster, topics)
    assert own_receipts() == [each.id for each in offers]


def test_admitting_names_an_unregistered_id_and_a_broker_with_no_acls(
    cluster, topics, tmp_path, swem_command
):
    open_for_trading(tmp_path, cluster, topics)
    assert swem_command("admit", "BIRCH", "--data", tmp_path).err == ""
    assert "BIRCH" in swem_command("admit", "BIRSH", "--data", tmp_path).err
    for flags in ["--user", "birch"], ["--revoke"]:
        refused = swem_command("admit", "BIRCH", *flags, "--data", tmp_path)
        assert refused.status == 1 and "has no authorizer" in refused.err


def test_an_answer_that_the_market_rejects_fails_its_run(cluster, topics, tmp_path):
    with open_market(tmp_path, workers=0) as market:
        market.send([*opening(), *ticks(1)])
        request = market.pending()[0]
    migrate(tmp_path, cluster.address)
    answer = json.loads(solve(request))
    answer["body"]["result"]["usep"] = "fifty"
    with closing(cluster.producer()) as producer:
        producer.send(topics.named("results"), json.dumps(answer).encode()).get(30)
    work(tmp_path, cluster, topics)
    with Recorder(tmp_path) as journal:
        assert request not in journal.pending()
        (ended,) = journal.find(RunEnded, run=request.run.id)
        assert "the market rejected its answer" in repr(ended)
    assert swem.audit(tmp_path).passed


def test_a_lost_journal_stops_the_market_until_it_is_put_back(cluster, topics, tmp_path):
    produce(cluster, topics, [compose.tick(at(1).start), *opening()[1:3]])
    journalled = work(tmp_path / "worker", cluster, topics)
    delete(cluster, topics.journal)
    with pytest.raises(CannotProceed, match="swem migrate"):
        work(tmp_path / "new", cluster, topics)
    with pytest.raises(CannotProceed, match="the last market worker"):
        migrate(tmp_path / "new", cluster.address)
    migrate(tmp_path / "worker", cluster.address)
    assert work(tmp_path / "new", cluster, topics) == journalled  # no input is taken twice
    with Recorder(tmp_path / "new") as journal:
        assert output_topics.differences(journal, cluster, topics) == []


def test_topics_that_could_lose_records_can_be_read_but_not_written(cluster, topics, tmp_path):
    configure(cluster, topics.journal, {"retention.ms": "604800000", "cleanup.policy": "compact"})
    configure(cluster, topics.named("schedules"), {"max.message.bytes": "1000000"})
    with open_market(tmp_path, cluster.address) as market:
        market.refresh()
        with pytest.raises(CannotProceed) as refusal:
            market.send(ticks(1))
        with pytest.raises(CannotProceed, match="may lose its records"):
            Sequencer(market, cluster, topics)
    causes = [line.split()[4] for line in str(refusal.value).splitlines()]
    assert causes == [
        "cleanup.policy=compact,",
        "retention.ms=604800000,",
        "max.message.bytes=1000000,",
    ]


def test_ticks_that_waited_out_an_outage_do_not_overtake_offers(cluster, topics, tmp_path):
    produce(cluster, topics, [*ticks(1), opening()[-2]])
    kinds = [json.loads(each)["body"]["type"] for each in work(tmp_path, cluster, topics)]
    assert kinds == ["offers_submitted", "clock_ticked"]


def test_a_tick_waits_for_what_arrived_first_on_a_topic_that_faust_does_not_read(
    cluster, topics, tmp_path
):
    early, late = (
        compose.submissions("BIRCH", [offer("DEAR", "energy", (price, 200))])[0]
        for price in (70, 71)
    )
    open_for_trading(tmp_path, cluster, topics)
    with Recorder(tmp_path) as recorder, closing(Sequencer(recorder, cluster, topics)) as running:
        admit(cluster, topics, "BIRCH", None)
        with closing(cluster.producer()) as producer:
            producer.send(topics.named("offers", "BIRCH"), early.encode()).get(30)
            [tick] = produce(cluster, topics, ticks(3))
            time.sleep(0.01)
            producer.send(topics.named("offers", "BIRCH"), late.encode()).get(30)
        stamp = records(cluster, topics.named("clock"))[-1].timestamp
        position = recorder.position
        running.take([tick._replace(arrived=broker_timestamp(stamp / 1_000, 1))])
        running.sweep()
        journalled = [each.payload for each in recorder.entries(position)]
    assert journalled == [early.encode(), tick.value, late.encode()]


def test_a_topic_that_the_broker_made_by_itself_gets_the_markets_settings(
    cluster, topics, tmp_path
):
    names = [topics.named(each) for each in ("offers", "prices", "valid-offers")]
    delete(cluster, *names)
    with closing(cluster.admin()) as admin:
        admin.create_topics({name: {"num_partitions": 1} for name in names})  # as the broker would
    with closing(ClusterAdmin(cluster)) as admin:
        assert "retention.ms=604800000" in eventually(lambda: topics.config_errors(admin))[0]
        work(tmp_path, cluster, topics)
        assert topics.config_errors(admin) == []


def test_a_participant_reads_its_own_schedules_forecasts_and_notices(cluster, topics, tmp_path):
    def told(kind, name):
        return [value["body"] for _, value in read(cluster, topics.own(kind, name))]

    def energy(name, kind):
        return {
            (each["period"]["number"], each["usep"], row["facility"], row["mw"], row["price"])
            for run in told("schedules", name)
            if (run["run"]["kind"], run["run"].get("scenario")) == (kind, None)
            for each in run["periods"]
            for row in each["schedules"]
        }

    def deliver(*events):
        running.take(produce(cluster, topics, events))
        while pending := recorder.pending():  # several results to a batch, as from many workers
            running.take(produce(cluster, topics, list(map(remembered_answer, pending))))

    timetable = Timetable(pre_dispatch_every_periods=0, outlook_every_days=0)
    with open_market(tmp_path, workers=0) as market:
        market.play(opening(parameters=MarketParameters(timetable=timetable)))
    migrate(tmp_path, cluster.address)
    admit(cluster, topics, "BIRCH", None)
    larger = capability("DEAR", 250, effective_from=DAY + timedelta(days=30))
    asking = CapabilitySubmitted(participant="BIRCH", capability=larger)
    with Recorder(tmp_path) as recorder, closing(Sequencer(recorder, cluster, topics)) as running:
        deliver(compose.event(asking, sender="BIRCH"))
        deliver(compose.event(larger))
        deliver(compose.tick(at(1).start - timedelta(minutes=5)))
        admit(
            cluster, topics, "ALDER", None
        )  # late, so that its topics are filled from the journal
        running.sweep()
        assert output_topics.differences(recorder, cluster, topics) == []
    # 150 MW: CHEAP's 100, and 50 of DEAR's at $50.
    assert energy("BIRCH", "real_time") == {(1, "50.00", "DEAR", 50, "50.00")}
    assert energy("ALDER", "real_time") == {(1, "50.00", "CHEAP", 100, "50.00")}
    assert energy("BIRCH", "short_term") == {
        (n, "50.00", "DEAR", 50, "50.00") for n in range(1, 13)
    }
    assert "CHEAP" not in json.dumps([told(kind, "BIRCH") for kind in OWN_TOPICS])
    *in_its_name, decision = told("notices", "BIRCH")
    assert (decision["type"], decision["approved"]) == ("capability_decided", True)
    kinds = [each["event_type"] for each in in_its_name]  # both went on the operator's topic
    assert kinds == ["offers_submitted", "capability_submitted"]
    assert [each["facility"] for each in told("notices", "ALDER")] == ["CHEAP"]


def test_a_participant_gets_each_of_its_statements_once(cluster, topics, tmp_path):
    def delivered():
        with read_journal(tmp_path) as journal:
            deliver_statements(journal, catch_up_warehouse(journal))
        return dict(read(cluster, own)), len(records(cluster, own))

    with open_market(tmp_path, workers=0) as market:
        market.play([*opening(), compose.tick(end_of(DAY)), compose.event(meters(**BALANCED))])
        market.play([compose.tick(business_day(7))])
    migrate(tmp_path, cluster.address)
    admit(cluster, topics, "FERN", None)
    own = topics.statements("FERN")
    found, _ = delivered()
    [account] = found[b"2025-03-03.1"]["accounts"]
    assert (account["account"], account["total"]) == ("FERN", f"{-65 * 50 * 48}.00")
    assert delivered() == (found, 1)
    delete(cluster, own)
    work(tmp_path, cluster, topics)
    assert delivered() == (found, 1)
