"""Route outputs to their topics, refill a lost output topic, and audit the topics.

Every output goes to a shared topic, and some also go to a participant's own topic. The market
worker routes new entries as it journals them. Refilling and auditing route the stored entries in
the same way, to find what each topic should hold.
"""

import logging
import re
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from datetime import timedelta
from hashlib import blake2b
from heapq import merge
from itertools import islice
from typing import get_args

from openswem.faults import CannotProceed
from openswem.market.outputs import (
    BidInvalidated,
    BidReinstated,
    CapabilityDecided,
    Output,
    OutputBody,
    Receipt,
    RunEnded,
)
from openswem.market.records import Tagged
from openswem.streams.journal.database import placeholders
from openswem.streams.journal.entries import OutputRow
from openswem.streams.journal.journal_reader import Journal
from openswem.streams.journal.working_state import FoldedEntry
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.replica import VISIBLE_WITHIN_S, used_topics
from openswem.streams.kafka.topics import PARTICIPANT_CHANNELS, OwnTopic, Topics
from openswem.streams.kafka.transport import JournalProducer, PartitionReader, Record, output_key
from openswem.streams.participant_schedules import ScheduleReleases

Routed = tuple[str, OutputRow]

# A participant's empty schedules topic is filled from this far back, which covers the latest run of
# each kind. Writing the whole history would delay the market for minutes.
SCHEDULES_FROM = timedelta(days=1)
_NOTICES = BidInvalidated, BidReinstated, CapabilityDecided
# The position of an output's entry, and its index among that entry's outputs.
OutputPosition = tuple[int, int]
# A record's key, its output position and its digest.
_Seen = tuple[bytes, OutputPosition | None, bytes]
ROWS_PER_TRANSACTION = 200
_log = logging.getLogger(__name__)


class OutputRouter:
    """Decides which topics each output goes to. Pass it entries in the journal's order."""

    def __init__(self, journal: Journal, topics: Topics) -> None:
        self._journal, self._topics = journal, topics
        self._releases = ScheduleReleases(journal)

    def route_new(self, batch: Sequence[FoldedEntry], present: Collection[str]) -> Iterator[Routed]:
        """Route the outputs of unstored entries.

        A participant's own topic is used only if it is in `present`, the topics that exist.
        """
        unstored = [output for each in batch for output in each.outputs]
        readers = self._readers("schedules", present)
        for each in batch:
            entry = each.link.entry
            for output, row in zip(each.outputs, each.rows, strict=True):
                yield self._topics.output(row.type), row
                own = self._notices_topic(output.body)
                if isinstance(output.body, Receipt) and entry.channel in PARTICIPANT_CHANNELS:
                    own = self._receipts_topic(entry.principal, output.body.sender)
                if own and own in present:
                    yield own, row
                elif isinstance(output.body, RunEnded):
                    yield from self._released(output, readers, unstored)

    def route_stored(
        self, starts: Mapping[str, int], until: int | None = None, *, whole: bool = False
    ) -> Iterator[Routed]:
        """Route the outputs of stored entries, in order within each topic.

        `starts` gives the first position for each topic, where 0 means that the topic is empty. An
        empty topic gets its whole history, except that a participant's schedules go back only by
        SCHEDULES_FROM. With `whole`, each topic also gets everything that an empty topic would.
        """
        until = until or self._journal.position
        first = {topic: 1 if whole else max(start, 1) for topic, start in starts.items()}
        for topic in sorted(first.keys() & self._topics.outputs):
            kinds = [e for e in get_args(OutputBody) if self._topics.output(e.type_name()) == topic]
            yield from ((topic, row) for row in self._rows(kinds, first[topic], until))
        own = [
            *self._readers("receipts", starts).values(),
            *self._readers("notices", starts).values(),
        ]
        if since := {topic: first[topic] for topic in own}:
            receipts, notices = self._receipts(since, until), self._notices(since, until)
            yield from merge(receipts, notices, key=lambda routed: routed[1][:2])
        if readers := self._readers("schedules", starts):
            recent = self._recent(until)
            since = {
                name: min(starts[topic] or recent, recent) if whole else starts[topic] or recent
                for name, topic in readers.items()
            }
            for row in self._rows([RunEnded], min(since.values()), until):
                due = {name: t for name, t in readers.items() if since[name] <= row.position}
                yield from self._released(row.decode(), due)

    def _receipts_topic(self, principal: str | None, sender: str | None) -> str:
        """Choose a receipt's private topic. With no principal, the operator sent the event."""
        if principal:
            return self._topics.own("receipts", principal)
        return self._topics.own("notices", sender or "")

    def _notices_topic(self, body: OutputBody) -> str | None:
        return self._topics.own("notices", body.participant) if isinstance(body, _NOTICES) else None

    def _readers(self, kind: OwnTopic, names: Collection[str]) -> dict[str, str]:
        """Map each participant that has a topic of this kind among `names` to that topic."""
        owners = set(filter(None, map(self._topics.recipient, names)))
        found = {name: self._topics.own(kind, name) for name in sorted(owners)}
        return {name: topic for name, topic in found.items() if topic in names}

    def _released(
        self, ended: Output, readers: Mapping[str, str], unstored: Sequence[Output] = ()
    ) -> Iterator[Routed]:
        for name, row in self._releases.of(ended, list(readers), unstored) if readers else ():
            yield readers[name], row

    def _receipts(self, starts: Mapping[str, int], until: int) -> Iterator[Routed]:
        """Route receipts by channel as well as sender, because a participant may be named "pso"."""
        query = (
            "SELECT position, principal, json_extract(CAST(json AS TEXT), '$.body.sender') "
            "FROM entries INDEXED BY entries_by_channel CROSS JOIN outputs USING (position) "
            f"WHERE channel IN ({placeholders(PARTICIPANT_CHANNELS)}) AND position BETWEEN ? AND ? "
            "AND number = 0 ORDER BY position"
        )
        span = min(starts.values()), until
        for position, *who in self._journal.database.rows(query, *PARTICIPANT_CHANNELS, *span):
            topic = self._receipts_topic(*who)
            if starts.get(topic, until + 1) <= position:
                rows = self._journal.output_rows(position - 1, [Receipt], until=position)
                yield from ((topic, row) for row in rows)

    def _notices(self, starts: Mapping[str, int], until: int) -> Iterator[Routed]:
        start = min(starts.values())
        for row in sorted(row for kind in _NOTICES for row in self._rows([kind], start, until)):
            topic = self._notices_topic(row.decode().body) or ""
            if starts.get(topic, until + 1) <= row.position:
                yield topic, row

    def _rows(self, kinds: Sequence[type[Tagged]], start: int, until: int) -> Iterator[OutputRow]:
        """Yield outputs of some types, using the index to avoid reading the rest of the journal."""
        names, database = [each.type_name() for each in kinds], self._journal.database
        query = f"SELECT min(position) FROM outputs WHERE type IN ({placeholders(names)})"
        if first := database.value(f"{query} AND position >= ?", *names, start):
            final = min(database.value(query.replace("min", "max"), *names), until)
            yield from self._journal.output_rows(first - 1, kinds, until=final)

    def _recent(self, until: int) -> int:
        """Return the position of the first entry in the last 24 hours of market time."""
        database = self._journal.database
        now = database.value("SELECT market_time FROM entries WHERE position = ?", until) or 0
        query = "SELECT position FROM entries WHERE market_time >= ? ORDER BY market_time, position"
        return database.value(f"{query} LIMIT 1", now - SCHEDULES_FROM.total_seconds()) or 1


def last_published(reader: PartitionReader, names: Iterable[str]) -> dict[str, OutputPosition]:
    """Find the position of the last output on each topic, which is (0, -1) for an empty topic."""
    found = {}
    for (topic, _), end in reader.ends((name, 0) for name in names).items():
        while (record := reader.last(topic, end)) and not _place(record):
            end = record.offset  # Skip a foreign record, which the audit will report.
        found[topic] = (record and _place(record)) or (0, -1)
    return found


def require_not_behind(journal: Journal, topics: Topics, last: dict[str, OutputPosition]) -> None:
    """Raise `CannotProceed` if the journal ends before an entry that has been published."""
    if (position := max(last.values(), default=(0, 0))[0]) > journal.position:
        raise CannotProceed(
            f"entry {position} has been published, but the journal in {journal.data} ends at "
            f"{journal.position}. If {topics.journal} was lost, run `swem migrate` in the "
            "directory of the last market worker"
        )


def refill(
    journal: Journal, writer: JournalProducer, topics: Topics, last: dict[str, OutputPosition]
) -> None:
    """Publish every output that belongs after the last record of each topic in `last`."""
    require_not_behind(journal, topics, last)
    due = OutputRouter(journal, topics).route_stored(
        {topic: place[0] for topic, place in last.items()}
    )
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
    """Describe unsafe topic settings, and how the output topics differ from the journal."""
    end = journal.position
    time.sleep(VISIBLE_WITHIN_S)
    with closing(ClusterAdmin(cluster)) as admin, closing(PartitionReader(cluster)) as reader:
        errors, present = topics.config_errors(admin), admin.ids()
        found: dict[str, list[_Seen]] = {}
        for topic in topics.published(topics.specs([*present, *used_topics(journal)])):
            records = reader.records(topic, 0, reader.end(topic)) if topic in present else iter(())
            found[topic] = [
                (each.key, _place(each), _digest(each.value or b"")) for each in records
            ]
    starts = {
        topic: min((place[0] for _, place, _ in seen if place), default=0)
        for topic, seen in found.items()
    }
    due: dict[str, dict[bytes, bytes]] = defaultdict(dict)
    for topic, row in OutputRouter(journal, topics).route_stored(starts, until=end, whole=True):
        due[topic][output_key(row)] = _digest(row.json)
    for topic, seen in found.items():
        since = _complete_from(journal, topics, topic)
        errors += _compare(topic, due[topic], seen, range(since, end + 1))
    return errors


def _compare(
    topic: str, due: dict[bytes, bytes], seen: Iterable[_Seen], required: range
) -> Iterator[str]:
    """Describe how one topic differs. The outputs of the entries in `required` must be present."""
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
    """Return the first entry whose outputs a topic must hold.

    Earlier releases published less to each participant's own topics.
    """
    if not (participant := topics.recipient(topic)):
        return 0
    # The current release's worker fills this topic when it starts.
    if topic != topics.own("receipts", participant):
        return journal.position + 1 if journal.is_unsealed else 0
    began_under_first_rules = any(link.rules == 1 for link in journal.links(0, 1))
    return (journal.first_rules_end() or journal.position + 1) if began_under_first_rules else 0


def _place(record: Record) -> OutputPosition | None:
    found = re.fullmatch(rb"(\d{1,18})\.(\d{1,9})", record.key or b"")
    return (int(found[1]), int(found[2])) if found else None


def _digest(value: bytes) -> bytes:
    return blake2b(value, digest_size=16).digest()
