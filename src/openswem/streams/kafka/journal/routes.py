"""Which topics each output goes to: a shared one, and any participant's own.

The market worker routes new entries. Filling a lost topic and auditing one route stored entries.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import timedelta
from heapq import merge
from typing import get_args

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
from openswem.streams.journal import Journal
from openswem.streams.journal.database import marks
from openswem.streams.journal.draft import Folded
from openswem.streams.journal.rows import OutputRow
from openswem.streams.kafka.topics import PARTICIPANT_CHANNELS, OwnTopic, Topics
from openswem.streams.releases import Releases

Routed = tuple[str, OutputRow]

# An empty topic of schedules starts this far back, which covers the latest run of each kind.
# The whole history would hold up the market for minutes.
SCHEDULES_FROM = timedelta(days=1)
_NOTICES = BidInvalidated, BidReinstated, CapabilityDecided


class Routes:
    """Use one for entries in the journal's order."""

    def __init__(self, journal: Journal, topics: Topics) -> None:
        self._journal, self._topics = journal, topics
        self._releases = Releases(journal)

    def of_new(self, batch: Sequence[Folded], present: Collection[str]) -> Iterator[Routed]:
        """Of entries that are not stored yet. A participant gets none until it has topics."""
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

    def of_stored(
        self, starts: Mapping[str, int], until: int | None = None, *, whole: bool = False
    ) -> Iterator[Routed]:
        """What belongs on each topic from an entry on, in order for each. 0 means that it is empty.

        With `whole`, it also gives all that an empty topic would get.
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
        """With no principal, the operator sent the event in the participant's name."""
        if principal:
            return self._topics.own("receipts", principal)
        return self._topics.own("notices", sender or "")

    def _notices_topic(self, body: OutputBody) -> str | None:
        return self._topics.own("notices", body.participant) if isinstance(body, _NOTICES) else None

    def _readers(self, kind: OwnTopic, names: Collection[str]) -> dict[str, str]:
        """The participants that have such a topic among `names`, and those topics."""
        owners = set(filter(None, map(self._topics.recipient, names)))
        found = {name: self._topics.own(kind, name) for name in sorted(owners)}
        return {name: topic for name, topic in found.items() if topic in names}

    def _released(
        self, ended: Output, readers: Mapping[str, str], unstored: Sequence[Output] = ()
    ) -> Iterator[Routed]:
        for name, row in self._releases.of(ended, list(readers), unstored) if readers else ():
            yield readers[name], row

    def _receipts(self, starts: Mapping[str, int], until: int) -> Iterator[Routed]:
        """By the channel, and not the sender's name alone: a participant may be called "pso"."""
        query = (
            "SELECT position, principal, json_extract(CAST(json AS TEXT), '$.body.sender') "
            "FROM entries INDEXED BY entries_by_channel CROSS JOIN outputs USING (position) "
            f"WHERE channel IN ({marks(PARTICIPANT_CHANNELS)}) AND position BETWEEN ? AND ? "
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
        """The index finds the first and the last, so that the rest of the journal is not read."""
        names, database = [each.type_name() for each in kinds], self._journal.database
        query = f"SELECT min(position) FROM outputs WHERE type IN ({marks(names)})"
        if first := database.value(f"{query} AND position >= ?", *names, start):
            final = min(database.value(query.replace("min", "max"), *names), until)
            yield from self._journal.output_rows(first - 1, kinds, until=final)

    def _recent(self, until: int) -> int:
        """The first entry of the last day of market time."""
        database = self._journal.database
        now = database.value("SELECT market_time FROM entries WHERE position = ?", until) or 0
        query = "SELECT position FROM entries WHERE market_time >= ? ORDER BY market_time, position"
        return database.value(f"{query} LIMIT 1", now - SCHEDULES_FROM.total_seconds()) or 1
