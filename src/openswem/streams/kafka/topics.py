"""The names and settings of one market's Kafka topics.

Every name starts with the market's name. Input topics carry events to the market worker, which
writes the journal topic and the output topics. Request topics carry periods to the clearing
workers, with one topic for each *lane*, or level of urgency. docs/kafka.md lists them all.
"""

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
# The output topics that each participant has.
OwnTopic = Literal["receipts", "notices", "schedules"]

OWN_TOPICS: tuple[OwnTopic, ...] = get_args(OwnTopic)
LANES: tuple[Lane, ...] = get_args(Lane)
PARTITIONS = 16  # Partitions per lane, which limits how many clearing workers can share it.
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
# The broker decompresses what producers send, so no producer's codec can stop a worker.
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
)  # A sender must not be able to choose its offer's arrival time.
_INPUT = TopicSpec(
    _PERMANENT | dict([BROKER_TIMESTAMPS, ("max.message.bytes", str(2 * MAX_EVENT_BYTES))]),
    is_ordered=False,
)
_TRANSIENT = _PERMANENT | {"retention.ms": "3600000", "segment.ms": "3600000"}
_CHANGELOG = TopicSpec(_PERMANENT | {"cleanup.policy": "compact", "segment.ms": "3600000"})


def checked_name(name: str, what: str) -> str:
    """Return a name if it can be part of a topic's name. `what` describes it in the error."""
    if not _NAME.fullmatch(name):
        raise BadInput(f"{what} {name!r} cannot name a topic: use up to 80 letters, digits, _ or -")
    return name


@dataclass(frozen=True)
class Topics:
    """The topics of the market with the given name."""

    market: str

    def __post_init__(self) -> None:
        checked_name(self.market, "the market")

    def named(self, *parts: str) -> str:
        """Prefix a name with the market's, for a topic, a consumer group or a transactional id."""
        return ".".join((self.market, *parts))

    @property
    def journal(self) -> str:
        return self.named("journal")

    @property
    def valid_offers(self) -> str:
        """The changelog topic of the Faust table of valid offers."""
        return self.named("valid-offers")

    @property
    def outputs(self) -> list[str]:
        """The shared output topics."""
        return [self.named(name) for name in sorted(set(OUTPUT_TOPICS.values()))]

    def output(self, type_name: str) -> str:
        """Return the shared topic for a type of output."""
        return self.named(OUTPUT_TOPICS.get(type_name, "facts"))

    def own(self, kind: OwnTopic, participant: str) -> str:
        """Return one of a participant's own output topics."""
        return self.named(kind, participant)

    def statements(self, participant: str) -> str:
        """Return a participant's statements topic, which is written from the warehouse."""
        return self.named("statements", participant)

    def recipient(self, topic: str) -> str | None:
        """Return the participant that a private output topic is for, or None for any other
        topic.
        """
        match topic.split("."):
            case [self.market, kind, participant] if kind in OWN_TOPICS:
                return participant
        return None

    def published(self, names: Iterable[str]) -> list[str]:
        """Select the output topics among `names`, both shared and private."""
        return sorted(name for name in names if name in self.outputs or self.recipient(name))

    def requests(self, lane: Lane) -> str:
        return self.named("requests", lane)

    @property
    def questions(self) -> str:
        """The topic for queries to the table of valid offers."""
        return self.named("questions")

    @property
    def answers(self) -> str:
        """The topic for replies to queries and to studies' requests, which are not journalled."""
        return self.named("answers")

    def source(self, topic: str) -> tuple[Channel, str | None] | None:
        """Return an input topic's channel and its participant, if any, or None for other topics."""
        match topic.split("."):
            case [self.market, channel] if channel in CHANNELS:
                return channel, None
            case [self.market, channel, participant] if channel in PARTICIPANT_CHANNELS:
                return channel, participant
        return None

    def owner(self, topic: str) -> str | None:
        """Return the participant that a private input topic belongs to, or None."""
        return (self.source(topic) or (None, None))[1]

    def create(self, cluster: Cluster) -> None:
        with closing(ClusterAdmin(cluster)) as admin:
            self.create_missing(admin)

    def create_missing(
        self, admin: ClusterAdmin, used: Iterable[str] = (), *, as_writer: bool = False
    ) -> dict[str, str]:
        """Create the missing topics and return their ids. `used` names inputs that once existed.

        Only the journal's writer recreates a lost output topic, because it must refill that topic
        first.
        """
        present = admin.ids()
        wanted = self.specs([*present, *used])
        if self.journal in present and not as_writer:
            wanted = {name: wanted[name] for name in wanted.keys() - self.published(wanted)}
        return admin.create_missing(wanted)

    def config_errors(self, admin: ClusterAdmin) -> list[str]:
        """Describe each setting that could make one of these topics lose or reject records."""
        return admin.config_errors(self.specs(admin.ids()))

    def check(self, admin: ClusterAdmin) -> None:
        """Configure any auto-created topics, and raise `CannotProceed` if a setting is unsafe."""
        admin.configure_defaulted(self.specs(admin.ids()))
        if errors := self.config_errors(admin):
            raise CannotProceed("\n".join(errors))

    def specs(self, present: Iterable[str] = ()) -> dict[str, TopicSpec]:
        """Specify the market's topics, and those of each participant with a topic in `present`."""
        specs = {self.named(channel): _INPUT for channel in CHANNELS} | self.clearing_specs()
        specs |= dict.fromkeys([self.journal, *self.outputs], _LOG)
        specs |= {self.valid_offers: _CHANGELOG, self.questions: TopicSpec(_TRANSIENT)}
        for participant in filter(None, (self.owner(e) or self.recipient(e) for e in present)):
            specs |= self.participant_specs(participant)
        return specs

    def clearing_specs(self) -> dict[str, TopicSpec]:
        """Specify the topics that a clearing worker uses. Only request topics are partitioned."""
        shared = TopicSpec(_TRANSIENT, count_setting("PARTITIONS") or PARTITIONS, is_ordered=False)
        return {
            self.requests("real-time"): TopicSpec(
                _TRANSIENT, is_ordered=False
            ),  # Real-time requests come one at a time.
            self.requests("other"): shared,
            self.requests("study"): shared,
            self.named("results"): _INPUT,
            self.answers: TopicSpec(_TRANSIENT),
        }

    def participant_specs(self, participant: str) -> dict[str, TopicSpec]:
        own = {self.named(channel, participant): _INPUT for channel in PARTICIPANT_CHANNELS}
        own[self.statements(participant)] = _LOG
        return own | {self.own(kind, participant): _LOG for kind in OWN_TOPICS}
