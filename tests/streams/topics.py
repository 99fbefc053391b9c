"""Looking at a market's topics from outside."""

import json
import time
from contextlib import closing

from kafka import TopicPartition


def read(cluster, topic):
    """Every committed record's key, and its value as JSON."""
    partition, records = TopicPartition(topic, 0), []
    with closing(cluster.consumer()) as consumer:
        consumer.assign([partition])
        end = consumer.end_offsets([partition])[partition]
        while consumer.position(partition) < end:
            records += consumer.poll(timeout_ms=200).get(partition, [])
    return [(record.key, json.loads(record.value)) for record in records]


def eventually(find, timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (found := find()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)
    return found
