"""The output topics, held against the journal: filled again if lost, and compared in an audit."""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from hashlib import blake2b
from itertools import islice
from typing import get_args

from openswem.faults import CannotProceed
from openswem.market.outputs import OutputBody, Receipt
from openswem.streams.journal import Journal
from openswem.streams.journal.database import marks
from openswem.streams.journal.rows import OutputRow
from openswem.streams.kafka.catalogue import Catalogue
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.journal.offsets import used_topics
from openswem.streams.kafka.journal.published import SHOWS_WITHIN_S
from openswem.streams.kafka.topics import PARTICIPANT_CHANNELS, Topics
from openswem.streams.kafka.wire.reader import Reader, Record
from openswem.streams.kafka.wire.writer import JournalWriter, output_key

Place = tuple[int, int]  # an output's entry, and its number among that entry's
ROWS_PER_TRANSACTION = 200
_log = logging.getLogger(__name__)


def last_published(reader: Reader, names: Iterable[str]) -> dict[str, Place]:
    found = {}
    for (topic, _), end in reader.ends((name, 0) for name in names).items():
        while (record := reader.last(topic, end)) and not _place(record):
            end = record.offset  # not ours, as the audit will say
        found[topic] = (record and _place(record)) or (0, -1)
    return found


def require_within(journal: Journal, topics: Topics, last: dict[str, Place]) -> None:
    """A market must not go on from before what it has published."""
    if (position := max(last.values(), default=(0, 0))[0]) > journal.position:
        raise CannotProceed(
            f"entry {position} has been published, but the journal in {journal.data} ends at "
            f"{journal.position}. If {topics.journal} was lost, run `swem migrate` in the "
            "directory of the last market worker"
        )


def refill(journal: Journal, writer: JournalWriter, topics: Topics, last: dict[str, Place]) -> None:
    """Publishes all that comes after the last record of each topic."""
    require_within(journal, topics, last)
    for topic, place in last.items():
        rows, count = (row for row in _rows(journal, topics, topic, place[0]) if row[:2] > place), 0
        while batch := list(islice(rows, ROWS_PER_TRANSACTION)):
            with writer.transaction():
                for row in batch:
                    writer.publish(topic, row)
            count += len(batch)
        if count:
            _log.info("wrote the %d outputs that %s lacked", count, topic)


def differences(journal: Journal, cluster: Cluster, topics: Topics) -> list[str]:
    """How the topics' settings and outputs differ from what the journal needs and holds."""
    end = journal.position
    time.sleep(SHOWS_WITHIN_S)
    with closing(Catalogue(cluster)) as catalogue, closing(Reader(cluster)) as reader:
        faults, present = topics.faults(catalogue), catalogue.ids()
        for topic in topics.published(topics.shapes([*present, *used_topics(journal)])):
            records = reader.records(topic, 0, reader.end(topic)) if topic in present else iter(())
            rows = _rows(journal, topics, topic, until=end)
            # The first release left out a participant's receipts for what it sent over HTTP.
            since = _first_under_todays_rules(journal) if topics.recipient(topic) else 0
            faults += _compare(topic, rows, records, range(since, end + 1))
    return faults


def _compare(
    topic: str, rows: Iterator[OutputRow], records: Iterator[Record], required: range
) -> Iterator[str]:
    """`required` has the entries whose outputs may not be missing."""
    due = {output_key(row): _digest(row.json) for row in rows}
    wrong: dict[str, list[bytes]] = defaultdict(list)
    last = 0, -1
    for record in records:
        place = _place(record)
        if place and place[0] >= required.stop:
            continue  # written since the audit began
        if not place or (digest := due.pop(record.key, None)) is None:
            wrong["repeated, or not in the journal"].append(record.key or b"")
        elif digest != _digest(record.value or b""):
            wrong["altered"].append(record.key)
        elif place < last:
            wrong["out of order"].append(record.key)
        else:
            last = place
    if missing := [key for key in due if int(key.partition(b".")[0]) in required]:
        wrong["missing"] = missing
    for how, keys in wrong.items():
        yield (
            f"{topic} has outputs that are {how}: {len(keys):,}, the first with the key "
            f"{keys[0][:40].decode(errors='replace')!r}. Delete that topic, and the market "
            "worker writes it again"
        )


def _rows(
    journal: Journal, topics: Topics, topic: str, start: int = 1, until: int | None = None
) -> Iterator[OutputRow]:
    """The outputs that belong on a topic, from the entry `start` on."""
    if participant := topics.recipient(topic):
        query = (
            "SELECT position FROM entries WHERE principal = ? AND position BETWEEN ? AND ? "
            f"AND +channel IN ({marks(PARTICIPANT_CHANNELS)}) ORDER BY position"
        )
        span = start, until or journal.position
        for (position,) in journal.database.rows(query, participant, *span, *PARTICIPANT_CHANNELS):
            yield from journal.output_rows(position - 1, [Receipt], until=position)
        return
    kinds = [each for each in get_args(OutputBody) if topics.output(each.type_name()) == topic]
    names = [each.type_name() for each in kinds]
    query = f"SELECT min(position) FROM outputs WHERE type IN ({marks(names)}) AND position >= ?"
    if first := journal.database.value(query, *names, start):
        query = f"SELECT max(position) FROM outputs WHERE type IN ({marks(names)})"
        final = min(journal.database.value(query, *names), until or journal.position)
        yield from journal.output_rows(first - 1, kinds, until=final)


def _first_under_todays_rules(journal: Journal) -> int:
    return journal.position + 1 if journal.is_unsealed else journal.seal_position()


def _place(record: Record) -> Place | None:
    found = re.fullmatch(rb"(\d{1,18})\.(\d{1,9})", record.key or b"")
    return (int(found[1]), int(found[2])) if found else None


def _digest(value: bytes) -> bytes:
    return blake2b(value, digest_size=16).digest()
