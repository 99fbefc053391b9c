"""A participant's own topics, and the ACLs that tie a Kafka user to them."""

from contextlib import closing

from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from openswem.faults import CannotProceed
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.topics import PARTICIPANT_CHANNELS, Topics


def admit(cluster: Cluster, topics: Topics, participant: str, user: str | None) -> dict[str, str]:
    """Returns what the participant may do on each topic. With no user, no ACL is written."""
    topics.create(cluster)
    topics.create_for(cluster, participant)
    rights = {topics.named(channel, participant): "WRITE" for channel in PARTICIPANT_CHANNELS}
    readable = (
        topics.named("receipts", participant),
        topics.named("prices"),
        topics.named("advisories"),
    )
    rights |= dict.fromkeys(readable, "READ")
    if user:
        acls = [
            ACL(
                f"User:{user}",
                "*",
                ACLOperation[operation],
                ACLPermissionType.ALLOW,
                ResourcePattern(ResourceType.TOPIC, topic),
            )
            for topic, operation in rights.items()
        ]
        with cluster.explained(), closing(cluster.admin()) as admin:
            if failed := admin.create_acls(acls)["failed"]:
                raise CannotProceed(f"Kafka refused the ACLs: {failed[0][1]}")
    return rights
