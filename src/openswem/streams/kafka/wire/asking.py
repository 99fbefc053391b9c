"""Hands requests to the clearing workers, evenly, and again until each is answered."""

import time
from collections import Counter
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.wire.writer import close_producer


def answer_key(key: bytes | None, payload: bytes | None) -> bytes:
    """Of the record that answers a request or a question."""
    return sha256((key or b"") + (payload or b"")).hexdigest().encode()


@dataclass
class _Asked:
    topic: str
    partition: int
    payload: bytes
    wait_s: float
    again_at: float = 0


class Asker:
    """It asks only for what is in the journal already, so it needs no transaction."""

    def __init__(self, cluster: Cluster, partitions: dict[str, int]) -> None:
        self._cluster, self._partitions = cluster, partitions
        with cluster.explained():
            self._producer = cluster.producer()
        self._open: dict[str, _Asked] = {}
        self._load: Counter[tuple[str, int]] = Counter()
        self._unconfirmed: list[Any] = []

    @property
    def names(self) -> set[str]:
        return set(self._open)

    def ask(self, topic: str, name: str, payload: bytes) -> None:
        """On the first of the idlest partitions. Workers are dealt partitions in turn."""
        partition = min(range(self._partitions[topic]), key=lambda each: self._load[topic, each])
        self._load[topic, partition] += 1
        self._open[name] = _Asked(topic, partition, payload, self._cluster.timeout_s / 4)
        self._send(name)

    def forget(self, name: str) -> None:
        asked = self._open.pop(name)
        self._load[asked.topic, asked.partition] -= 1

    def repeat(self) -> None:
        """To the same partition, whose worker knows it. Raises if an earlier send has failed."""
        sent, self._unconfirmed = self._unconfirmed, []
        with self._cluster.explained():
            for each in sent:
                each.get() if each.is_done else self._unconfirmed.append(each)
        for name, asked in self._open.items():
            if asked.again_at <= time.monotonic():
                asked.wait_s = min(2 * asked.wait_s, self._cluster.timeout_s)
                self._send(name)

    def close(self) -> None:
        close_producer(self._producer)

    def _send(self, name: str) -> None:
        asked = self._open[name]
        asked.again_at = time.monotonic() + asked.wait_s
        with self._cluster.explained():
            self._unconfirmed.append(
                self._producer.send(
                    asked.topic, asked.payload, name.encode(), partition=asked.partition
                )
            )
