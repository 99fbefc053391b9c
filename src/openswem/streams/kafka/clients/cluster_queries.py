"""Queries that a reader of a Kafka market's data directory makes to the cluster itself.

Most reading needs only the directory's copy of the journal. These functions cover the rest: the
market worker's table of valid offers, and the audit's comparison of the topics. They return None
when the cluster does not answer, so that the caller can fall back on the copy.
"""

import os
import time
from contextlib import ExitStack, closing, suppress
from uuid import uuid4

import msgspec

from openswem.market.events.offers import Offer
from openswem.market.periods import Period
from openswem.streams.journal.journal_reader import Journal
from openswem.streams.kafka import output_topics
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.broker import local_broker
from openswem.streams.kafka.clients.services import Services
from openswem.streams.kafka.cluster import Cluster, Unavailable
from openswem.streams.kafka.replica import LOCAL
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.transport import PartitionReader, RequestProducer, answer_key
from openswem.streams.kafka.workers.offer_table import Question

ANSWER_WITHIN_S = 5.0


def ask_table(
    cluster: Cluster, topics: Topics, period: Period, timeout_s: float = ANSWER_WITHIN_S
) -> list[Offer] | None:
    """Query the market worker's table for a period's valid offers. Return None if no reply
    comes.
    """
    with suppress(Unavailable), ExitStack() as stack:
        admin = stack.enter_context(closing(ClusterAdmin(cluster)))
        if not admin.members(topics.named("market")):
            return None
        reader = stack.enter_context(closing(PartitionReader(cluster)))
        reader.seek(topics.answers, reader.end(topics.answers))
        requester = stack.enter_context(closing(RequestProducer(cluster, {topics.questions: 1})))
        name, question = uuid4().hex, msgspec.json.encode(Question(period))
        requester.send(topics.questions, name, question)
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            for record in reader.poll(0.1):
                if record.key == answer_key(name.encode(), question):
                    return msgspec.json.decode(record.value, type=list[Offer])
            requester.resend_overdue()
    return None


def running_market(journal: Journal) -> tuple[Cluster | None, Topics]:
    """Return a directory's cluster, or None if no broker is listening, and its topics."""
    services, topics = _services(journal)
    return services.running_cluster(), topics


def offers_in_table(journal: Journal, period: Period) -> list[Offer] | None:
    cluster, topics = running_market(journal)
    return ask_table(cluster, topics, period) if cluster else None


def start_local_broker(journal: Journal, stack: ExitStack) -> None:
    """Run the directory's local broker until `stack` closes, if it has one and can start it."""
    has_log = journal.kafka == LOCAL and (journal.data / "kafka" / "log").is_dir()
    if has_log and os.access(journal.data, os.W_OK) and not local_broker.missing_requirements():
        stack.enter_context(closing(_services(journal)[0])).cluster()


def topic_errors(journal: Journal) -> list[str] | None:
    """Compare the topics with the journal. Return None if the broker does not answer."""
    services, topics = _services(journal)
    with suppress(Unavailable):
        if cluster := services.running_cluster():
            return output_topics.differences(journal, cluster, topics)
    return None


def _services(journal: Journal) -> tuple[Services, Topics]:
    topics = Topics(journal.database.meta("market") or "")
    return Services(journal.data, journal.kafka or LOCAL, topics), topics
