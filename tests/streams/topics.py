"""Looking at a market's topics from outside."""

import json
import time
from contextlib import closing

from openswem.streams.kafka.transport import PartitionReader


def records(cluster, topic):
    with closing(PartitionReader(cluster)) as reader:
        return list(reader.records(topic, 0, reader.end(topic)))


def read(cluster, topic):
    """Every committed record's key, and its value as JSON."""
    return [(record.key, json.loads(record.value)) for record in records(cluster, topic)]


def changelog(cluster, topic):
    return {record.key: record.value for record in records(cluster, topic)}


def eventually(find, timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (found := find()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)
    return found
