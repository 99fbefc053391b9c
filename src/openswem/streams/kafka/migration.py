"""Moves a data directory's journal on to Kafka, with the same positions and hashes."""

from collections.abc import Callable
from contextlib import closing
from itertools import groupby
from pathlib import Path

from kafka import TopicPartition

from openswem.faults import BadInput, CannotProceed
from openswem.streams.chain import Head
from openswem.streams.journal import read_journal
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.membership import topics_for
from openswem.streams.kafka.records import Label
from openswem.streams.kafka.services import Services
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.writer import JournalWriter
from openswem.streams.recorder import Recorder

ENTRIES_PER_TRANSACTION = 200


def migrate(data: Path, kafka: str, progress: Callable[[int, int], None] | None = None) -> str:
    """Returns the market's name. Cut short, it leaves the market as it was and can be run again.

    It also refills a cluster that has lost its data, from the directory's copy.
    """
    read_journal(data).close()
    with Recorder(data) as recorder:
        topics = topics_for(recorder)
        with closing(Services(data, kafka, topics)) as services:
            cluster = services.cluster()
            recorder.database.put("meta", [("market", topics.market)])
            topics.create(cluster)
            # Holding the file keeps embedded writers out until the directory has changed sides.
            with cluster.explained(), recorder.database.transaction():
                _already_there(recorder, cluster, topics)  # before fencing a live market's worker
                with closing(JournalWriter(cluster, topics)) as writer:
                    _copy(recorder, writer, _already_there(recorder, cluster, topics), progress)
                recorder.database.rows("DELETE FROM input_offsets")
                recorder.database.put("meta", [("kafka", kafka)])
    return topics.market


def _already_there(recorder: Recorder, cluster: Cluster, topics: Topics) -> Head:
    """The end of what an earlier attempt copied."""
    partition, head = TopicPartition(topics.journal, 0), Head()
    with closing(cluster.consumer()) as consumer:
        consumer.assign([partition])
        end = consumer.end_offsets([partition])[partition]
        while consumer.position(partition) < end:
            for record in consumer.poll(timeout_ms=200).get(partition, []):
                label = Label.read(record.key, record.offset)
                query = "SELECT hash FROM entries WHERE position = ?"
                if label.source or recorder.database.value(query, label.position) != label.hash:
                    raise BadInput(f"the market {topics.market} already runs on this cluster")
                head = Head(label.position, label.hash)
    return head


def _copy(
    recorder: Recorder,
    writer: JournalWriter,
    head: Head,
    progress: Callable[[int, int], None] | None,
) -> None:
    end = recorder.position
    for after in range(head.position, end, ENTRIES_PER_TRANSACTION):
        until = min(after + ENTRIES_PER_TRANSACTION, end)
        by_position = groupby(recorder.output_rows(after, until=until), lambda row: row.position)
        outputs = {position: list(rows) for position, rows in by_position}
        with writer.transaction():
            for link in recorder.links(after, until):
                if not link.follows(head):
                    break
                writer.write(link, outputs.get(link.entry.position, ()))
                head = link.head
        if head.position < until:
            raise CannotProceed(
                f"entry {head.position + 1} is altered or missing: run `swem audit`"
            )
        if progress:
            progress(until, end)
