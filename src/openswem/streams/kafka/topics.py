"""One market's topics, all named after it."""

import re
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import Literal, get_args

from openswem.faults import BadInput, CannotProceed
from openswem.market.events.base import Channel
from openswem.market.events.envelope import MAX_EVENT_BYTES
from openswem.streams.kafka.admin import ClusterAdmin, TopicSpec
from openswem.streams.kafka.cluster import MAX_RECORD_BYTES, Cluster, count_setting

Lane = Literal["real-time", "other", "study"]
OwnTopic = Literal["receipts", "notices", "schedules"]  # what a participant reads

OWN_TOPICS: tuple[OwnTopic, ...] = get_args(OwnTopic)
LANES: tuple[Lane, ...] = get_args(Lane)
PARTITIONS = 16  # of a lane, and so the most clearing workers that can share it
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
_PERMANENT = {
    "cleanup.policy": "delete",
    "retention.ms": "-1",
    "retention.bytes": "-1",
    "compression.type": "uncompressed",
    "max.message.bytes": str(MAX_RECORD_BYTES),
}
_LOG = TopicSpec(_PERMANENT)
BROKER_TIMESTAMPS = (
    "message.timestamp.type",
    "LogAppendTime",
)  # an offer's arrival is not its sender's to say
_INPUT = TopicSpec(
    _PERMANENT | dict([BROKER_TIMESTAMPS, ("max.message.bytes", str(2 * MAX_EVENT_BYTES))]),
    is_ordered=False,
)
_TRANSIENT = _PERMANENT | {"retention.ms": "3600000", "segment.ms": "3600000"}
_CHANGELOG = TopicSpec(_PERMANENT | {"cleanup.policy": "compact", "segment.ms": "3600000"})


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

    def own(self, kind: OwnTopic, participant: str) -> str:
        return self.named(kind, participant)

    def statements(self, participant: str) -> str:
        """The one of a participant's topics that is not written from the journal."""
        return self.named("statements", participant)

    def recipient(self, topic: str) -> str | None:
        """The participant for whom alone a topic is written."""
        match topic.split("."):
            case [self.market, kind, participant] if kind in OWN_TOPICS:
                return participant
        return None

    def published(self, names: Iterable[str]) -> list[str]:
        """Those of the topics that hold outputs, for everyone or for one participant."""
        return sorted(name for name in names if name in self.outputs or self.recipient(name))

    def requests(self, lane: Lane) -> str:
        return self.named("requests", lane)

    @property
    def questions(self) -> str:
        """Put to the table of valid offers."""
        return self.named("questions")

    @property
    def answers(self) -> str:
        """To questions, and to studies' requests. None of them is the market's business."""
        return self.named("answers")

    def source(self, topic: str) -> tuple[Channel, str | None] | None:
        """The channel that an input topic feeds, and the participant that it belongs to."""
        match topic.split("."):
            case [self.market, channel] if channel in CHANNELS:
                return channel, None
            case [self.market, channel, participant] if channel in PARTICIPANT_CHANNELS:
                return channel, participant
        return None

    def owner(self, topic: str) -> str | None:
        return (self.source(topic) or (None, None))[1]

    def create(self, cluster: Cluster) -> None:
        with closing(ClusterAdmin(cluster)) as admin:
            self.create_missing(admin)

    def create_missing(
        self, admin: ClusterAdmin, used: Iterable[str] = (), *, as_writer: bool = False
    ) -> dict[str, str]:
        """Makes those that are missing, and returns each topic's id. `used` names earlier inputs.

        Only the journal's writer replaces a lost output topic, as it must fill it first.
        """
        present = admin.ids()
        wanted = self.specs([*present, *used])
        if self.journal in present and not as_writer:
            wanted = {name: wanted[name] for name in wanted.keys() - self.published(wanted)}
        return admin.create_missing(wanted)

    def config_errors(self, admin: ClusterAdmin) -> list[str]:
        """The settings of existing topics under which Kafka would lose or refuse records."""
        return admin.config_errors(self.specs(admin.ids()))

    def check(self, admin: ClusterAdmin) -> None:
        admin.configure_defaulted(self.specs(admin.ids()))
        if errors := self.config_errors(admin):
            raise CannotProceed("\n".join(errors))

    def specs(self, present: Iterable[str] = ()) -> dict[str, TopicSpec]:
        """Of every topic, with those of each participant that has a topic in `present`."""
        specs = {self.named(channel): _INPUT for channel in CHANNELS} | self.clearing_specs()
        specs |= dict.fromkeys([self.journal, *self.outputs], _LOG)
        specs |= {self.valid_offers: _CHANGELOG, self.questions: TopicSpec(_TRANSIENT)}
        for participant in filter(None, (self.owner(e) or self.recipient(e) for e in present)):
            specs |= self.participant_specs(participant)
        return specs

    def clearing_specs(self) -> dict[str, TopicSpec]:
        """Of those that a clearing worker uses. Only requests are partitioned."""
        shared = TopicSpec(_TRANSIENT, count_setting("PARTITIONS") or PARTITIONS, is_ordered=False)
        return {
            self.requests("real-time"): TopicSpec(
                _TRANSIENT, is_ordered=False
            ),  # they come one by one
            self.requests("other"): shared,
            self.requests("study"): shared,
            self.named("results"): _INPUT,
            self.answers: TopicSpec(_TRANSIENT),
        }

    def participant_specs(self, participant: str) -> dict[str, TopicSpec]:
        own = {self.named(channel, participant): _INPUT for channel in PARTICIPANT_CHANNELS}
        own[self.statements(participant)] = _LOG
        return own | {self.own(kind, participant): _LOG for kind in OWN_TOPICS}
