"""Move a data directory's journal to Kafka, keeping every position and hash.

`swem migrate` uses this to move an embedded market, and to refill a cluster that has lost its
journal topic. The output topics are filled from the stored outputs.
"""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from msgspec.structs import replace

from openswem.faults import BadInput, CannotProceed
from openswem.streams.journal.entries import Head
from openswem.streams.journal.journal_reader import read_journal
from openswem.streams.journal.recorder import Recorder
from openswem.streams.kafka import output_topics
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.clients.services import Services
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.replica import (
    Offsets,
    keyed_by_topic_id,
    next_inputs,
    store_offsets,
    topics_for,
    used_topics,
)
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.transport import JournalKey, JournalProducer, PartitionReader, log_ends

Progress = Callable[[int, int], None]

ENTRIES_PER_TRANSACTION = 200


def migrate(data: Path, kafka: str, progress: Progress | None = None) -> str:
    """Copy the journal to Kafka, link the directory to it, and return the market's name.

    An interrupted migration leaves the market as it was, and can be run again.
    """
    read_journal(data).close()
    with Recorder(data) as recorder:
        topics = topics_for(recorder)
        with closing(Services(data, kafka, topics)) as services:
            cluster = services.cluster()
            recorder.database.put("meta", [("market", topics.market)])
            # This transaction blocks embedded writers until the directory is linked to Kafka.
            with recorder.database.transaction():
                _fill(recorder, cluster, topics, progress)
                recorder.database.put("meta", [("kafka", kafka)])
    return topics.market


def _fill(recorder: Recorder, cluster: Cluster, topics: Topics, progress: Progress | None) -> None:
    with closing(ClusterAdmin(cluster)) as admin, closing(PartitionReader(cluster)) as reader:
        topics.create_missing(admin)
        topics.check(admin)
        _copied_head(recorder, reader, topics)  # Check this before fencing a live market's worker.
        with closing(JournalProducer(cluster, topics)) as writer:
            ids = topics.create_missing(admin, used_topics(recorder), as_writer=True)
            last = output_topics.last_published(reader, topics.published(ids))
            output_topics.require_not_behind(recorder, topics, last)
            # The input topics may have survived the loss of the journal topic. Their records must
            # not be journalled twice.
            counts = admin.partitions(filter(topics.source, ids))
            inputs = ((name, each) for name in counts for each in range(counts[name]))
            read = keyed_by_topic_id(next_inputs(recorder, ids, log_ends(cluster, inputs)), ids)
            output_topics.refill(recorder, writer, topics, last)
            _copy(recorder, writer, _copied_head(recorder, reader, topics), read, progress)
    recorder.database.rows("DELETE FROM input_offsets")
    store_offsets(recorder, read)


def _copied_head(recorder: Recorder, reader: PartitionReader, topics: Topics) -> Head:
    """Return the end of what an earlier attempt copied. Raise if the topic holds anything else."""
    head = Head()
    for record in reader.records(topics.journal, 0, reader.end(topics.journal)):
        journal_key = JournalKey.read(record.key, record.offset)
        query = "SELECT hash FROM entries WHERE position = ?"
        if (
            journal_key.source
            or recorder.database.value(query, journal_key.position) != journal_key.hash
        ):
            raise BadInput(f"the market {topics.market} already runs on this cluster")
        head = Head(journal_key.position, journal_key.hash)
    return head


def _copy(
    recorder: Recorder,
    writer: JournalProducer,
    head: Head,
    read: Offsets,
    progress: Progress | None,
) -> None:
    end, read_to = recorder.position, tuple((*key, offset) for key, offset in read.items())
    for after in range(head.position, end, ENTRIES_PER_TRANSACTION):
        until = min(after + ENTRIES_PER_TRANSACTION, end)
        with writer.transaction():
            for link in recorder.links(after, until):
                if not link.follows(head):
                    break
                head, journal_key = link.head, JournalKey.of(link)
                journal_key = (
                    replace(journal_key, read_to=read_to) if head.position == end else journal_key
                )
                writer.write(journal_key, link.entry.payload)
        if head.position < until:
            raise CannotProceed(
                f"entry {head.position + 1} is altered or missing: run `swem audit`"
            )
        if progress:
            progress(until, end)
