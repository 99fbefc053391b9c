"""The output topics, held against the journal: filled again if lost, and compared in an audit."""

import logging
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from hashlib import blake2b
from itertools import islice

from openswem.faults import CannotProceed
from openswem.streams.journal import Journal
from openswem.streams.kafka.catalogue import Catalogue
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.journal.offsets import used_topics
from openswem.streams.kafka.journal.published import SHOWS_WITHIN_S
from openswem.streams.kafka.journal.routes import Routes
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.wire.reader import Reader, Record
from openswem.streams.kafka.wire.writer import JournalWriter, output_key

Place = tuple[int, int]  # an output's entry, and its number among that entry's
_Seen = tuple[bytes, Place | None, bytes]  # a record's key, its place and its digest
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
    due = Routes(journal, topics).of_stored({topic: place[0] for topic, place in last.items()})
    lacking = ((topic, row) for topic, row in due if row[:2] > last[topic])
    counts: Counter[str] = Counter()
    while batch := list(islice(lacking, ROWS_PER_TRANSACTION)):
        with writer.transaction():
            for topic, row in batch:
                writer.publish(topic, row)
                counts[topic] += 1
    for topic, count in counts.items():
        _log.info("wrote the %d outputs that %s lacked", count, topic)


def differences(journal: Journal, cluster: Cluster, topics: Topics) -> list[str]:
    """How the topics' settings and outputs differ from what the journal needs and holds."""
    end = journal.position
    time.sleep(SHOWS_WITHIN_S)
    with closing(Catalogue(cluster)) as catalogue, closing(Reader(cluster)) as reader:
        faults, present = topics.faults(catalogue), catalogue.ids()
        found: dict[str, list[_Seen]] = {}
        for topic in topics.published(topics.shapes([*present, *used_topics(journal)])):
            records = reader.records(topic, 0, reader.end(topic)) if topic in present else iter(())
            found[topic] = [
                (each.key, _place(each), _digest(each.value or b"")) for each in records
            ]
    starts = {
        topic: min((place[0] for _, place, _ in seen if place), default=0)
        for topic, seen in found.items()
    }
    due: dict[str, dict[bytes, bytes]] = defaultdict(dict)
    for topic, row in Routes(journal, topics).of_stored(starts, until=end, whole=True):
        due[topic][output_key(row)] = _digest(row.json)
    for topic, seen in found.items():
        since = _complete_from(journal, topics, topic)
        faults += _compare(topic, due[topic], seen, range(since, end + 1))
    return faults


def _compare(
    topic: str, due: dict[bytes, bytes], seen: Iterable[_Seen], required: range
) -> Iterator[str]:
    """`required` has the entries whose outputs may not be missing."""
    wrong: dict[str, list[bytes]] = defaultdict(list)
    last = 0, -1
    for key, place, digest in seen:
        if place and place[0] >= required.stop:
            continue  # written since the audit began
        if not place or key not in due:
            wrong["repeated, or not in the journal"].append(key or b"")
        elif due.pop(key) != digest:
            wrong["altered"].append(key)
        elif place < last:
            wrong["out of order"].append(key)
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


def _complete_from(journal: Journal, topics: Topics, topic: str) -> int:
    """The first entry whose outputs a topic must have. Earlier releases told a participant less."""
    if not (participant := topics.recipient(topic)):
        return 0
    if topic != topics.own("receipts", participant):  # it is filled as today's worker starts
        return journal.position + 1 if journal.is_unsealed else 0
    began_under_first_rules = any(link.rules == 1 for link in journal.links(0, 1))
    return (journal.first_rules_end() or journal.position + 1) if began_under_first_rules else 0


def _place(record: Record) -> Place | None:
    found = re.fullmatch(rb"(\d{1,18})\.(\d{1,9})", record.key or b"")
    return (int(found[1]), int(found[2])) if found else None


def _digest(value: bytes) -> bytes:
    return blake2b(value, digest_size=16).digest()
