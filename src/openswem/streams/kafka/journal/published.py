"""Reads back what earlier rules decided, from the output topics, since no fold gives it again."""

import time
from collections.abc import Iterator

from openswem.faults import CannotProceed
from openswem.streams.journal.rows import OutputRow
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.wire.reader import Reader

SHOWS_WITHIN_S = 1.0  # a transaction's records show in each of its topics a moment apart


class _Topic:
    def __init__(self, reader: Reader, name: str) -> None:
        self.reader, self._name = reader, name
        self._rows: Iterator[OutputRow] = iter(())
        self._ahead: OutputRow | None = None
        self._read_to = self._end = 0

    def look_for_more(self) -> None:
        self._end = self.reader.end(self._name)

    def take(self, position: int) -> list[OutputRow]:
        taken = []
        while (row := self._ahead or self._next()) and row.position <= position:
            taken.append(row)
            self._ahead = None
        self._ahead = row
        return [row for row in taken if row.position == position]

    def _next(self) -> OutputRow | None:
        while (row := next(self._rows, None)) is None and self._read_to < self._end:
            records = self.reader.records(self._name, self._read_to, self._end)
            self._rows = (OutputRow.published(each.value or b"") for each in records)
            self._read_to = self._end
        return row


class PublishedOutputs:
    """It connects at the first question. Ask in order of position; `close` starts it afresh."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._names = cluster, topics
        self._topics: list[_Topic] = []
        self._known_to = 0  # the offset in the journal topic up to which outputs have shown

    def of(self, position: int, offset: int) -> list[OutputRow]:
        """`offset` is where the entry stands in the journal topic."""
        if not self._topics:
            self._topics = [_Topic(Reader(self._cluster), name) for name in self._names.outputs]
        if offset >= self._known_to:
            self._known_to = self._topics[0].reader.end(self._names.journal)
            time.sleep(SHOWS_WITHIN_S)
            for topic in self._topics:
                topic.look_for_more()
        rows = sorted(row for topic in self._topics for row in topic.take(position))
        if [row.number for row in rows] != list(range(len(rows))):
            raise CannotProceed(
                f"the output topics have lost some of what entry {position} decided, and an "
                "earlier release's decisions cannot be made again: restore a backup of a data "
                "directory of this market"
            )
        return rows

    def close(self) -> None:
        self._known_to = 0
        while self._topics:
            self._topics.pop().reader.close()
