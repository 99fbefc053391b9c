"""One market's topics, all named after it."""

import re
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import get_args

from kafka.errors import TopicAlreadyExistsError

from openswem.faults import BadInput
from openswem.market.events import MAX_EVENT_BYTES
from openswem.market.events.base import Channel
from openswem.streams.kafka.cluster import MAX_RECORD_BYTES, Cluster, setting

CHANNELS: tuple[Channel, ...] = get_args(Channel)
PARTICIPANT_CHANNELS: tuple[Channel, ...] = ("offers", "bids")
OUTPUT_TOPICS = {
    "receipt": "receipts",
    "bid_invalidated": "receipts",
    "bid_reinstated": "receipts",
    "capability_decided": "receipts",
    "gate_closure_reported": "surveillance",
    "run_started": "schedules",
    "run_ended": "schedules",
    "scheduled": "schedules",
    "prices_set": "prices",
    "price_status_set": "prices",
    "price_cap_assessed": "prices",
    "advisory": "advisories",
    "advisory_withdrawn": "advisories",
    "fact_accepted": "facts",
    "period_began": "facts",
    "line_flows_requested": "facts",
    "rules_adopted": "facts",
}
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}")
# The broker unpacks what producers compress, so no choice of codec can stop a worker.
_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1", "compression.type": "uncompressed"}
_KEPT = _FOR_EVER | {"max.message.bytes": str(MAX_RECORD_BYTES)}
_INPUT = _FOR_EVER | {
    "max.message.bytes": str(2 * MAX_EVENT_BYTES),
    "message.timestamp.type": "LogAppendTime",  # an offer's arrival is not its sender's to say
}
_REQUESTS = _KEPT | {"retention.ms": "3600000", "segment.ms": "3600000"}


def checked_name(name: str, what: str) -> str:
    if not _NAME.fullmatch(name):
        raise BadInput(f"{what} {name!r} cannot name a topic: use up to 80 of A-Z, 0-9, _ and -")
    return name


@dataclass(frozen=True)
class Topics:
    market: str

    def __post_init__(self) -> None:
        checked_name(self.market, "the market")

    def named(self, *parts: str) -> str:
        return ".".join((self.market, *parts))

    @property
    def journal(self) -> str:
        return self.named("journal")

    @property
    def valid_offers(self) -> str:
        """The changelog of the Faust table."""
        return self.named("valid-offers")

    @property
    def outputs(self) -> list[str]:
        return [self.named(name) for name in sorted(set(OUTPUT_TOPICS.values()))]

    def output(self, type_name: str) -> str:
        return self.named(OUTPUT_TOPICS.get(type_name, "facts"))

    def requests(self, urgent: bool) -> str:
        return self.named("requests", "real-time" if urgent else "other")

    def source(self, topic: str) -> tuple[Channel, str | None] | None:
        """The channel that an input topic feeds, and the participant that it belongs to."""
        match topic.split("."):
            case [self.market, channel] if channel in CHANNELS:
                return channel, None
            case [self.market, channel, participant] if channel in PARTICIPANT_CHANNELS:
                return channel, participant
        return None

    def create(self, cluster: Cluster) -> None:
        """Only requests are partitioned: everything else has one order."""
        partitions = _count("PARTITIONS") or 4
        kept = [self.journal, *self.outputs]
        _create(
            cluster,
            {self.named(channel): (1, _INPUT) for channel in CHANNELS}
            | dict.fromkeys(kept, (1, _KEPT))
            | {self.requests(urgent): (partitions, _REQUESTS) for urgent in (True, False)}
            | {self.valid_offers: (1, _KEPT | {"cleanup.policy": "compact"})},
        )

    def create_for(self, cluster: Cluster, participant: str) -> None:
        checked_name(participant, "the participant")
        own = {self.named(channel, participant): (1, _INPUT) for channel in PARTICIPANT_CHANNELS}
        _create(cluster, own | {self.named("receipts", participant): (1, _KEPT)})


def _create(cluster: Cluster, wanted: dict[str, tuple[int, dict[str, str]]]) -> None:
    with cluster.explained(), closing(cluster.admin()) as admin:
        while missing := wanted.keys() - set(admin.list_topics()):
            replicas = _count("REPLICATION") or min(len(admin.describe_cluster()["brokers"]), 3)
            in_sync = {"min.insync.replicas": str(min(replicas, 2))}
            with suppress(TopicAlreadyExistsError):  # another process is making them too
                admin.create_topics(
                    {
                        name: {
                            "num_partitions": wanted[name][0],
                            "replication_factor": replicas,
                            "configs": wanted[name][1] | in_sync,
                        }
                        for name in missing
                    },
                    wait_for_metadata=True,
                )


def _count(name: str) -> int | None:
    text = setting(name)
    if text and not (text.isdecimal() and 0 < int(text) <= 1_000):
        raise BadInput(f"SWEM_KAFKA_{name} must be a whole number from 1 to 1,000")
    return int(text) if text else None
