"""Admit a participant to Kafka, or revoke its access.

`swem admit` creates the participant's own topics, and grants a Kafka user ACLs on them. The market
treats every record on those input topics as coming from that participant.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from kafka.admin import (
    ACL,
    ACLFilter,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)
from kafka.errors import NoError, SecurityDisabledError

from openswem.faults import BadInput, CannotProceed
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.topics import OWN_TOPICS, PARTICIPANT_CHANNELS, Topics, checked_name


class Right(NamedTuple):
    """One operation that a user may perform on a topic, or on consumer groups."""

    operation: str
    name: str
    is_group: bool = False  # If true, `name` is the prefix of the groups' names.

    def acl(self, user: str | None, kind: Any = ACL) -> Any:
        resource = (
            ResourcePattern(ResourceType.GROUP, self.name, ACLResourcePatternType.PREFIXED)
            if self.is_group
            else ResourcePattern(ResourceType.TOPIC, self.name)
        )
        operation = ACLOperation[self.operation]
        return kind(user and f"User:{user}", "*", operation, ACLPermissionType.ALLOW, resource)


def admit(cluster: Cluster, topics: Topics, participant: str, user: str | None) -> list[Right]:
    """Create a participant's topics and return its rights. With `user`, also create the ACLs."""
    user = user and user.removeprefix("User:")  # Kafka's own tools write the name with this prefix.
    rights = [*_own_rights(topics, participant), *_shared_rights(topics)]
    with closing(ClusterAdmin(cluster)) as admin:
        topics.create_missing(admin)
        admin.create_missing(topics.participant_specs(participant))
        topics.check(admin)
    if user:
        with _acl_admin(cluster) as client:
            acls = [each.acl(user) for each in rights]
            if failed := cluster.with_timeout(lambda: client.create_acls(acls))["failed"]:
                raise failed[0]()
    return rights


def revoke(cluster: Cluster, topics: Topics, participant: str, user: str | None) -> list[str]:
    """Remove a participant's ACLs from one user or from all, and return those users.

    The topics and their records are kept.
    """
    own, user = _own_rights(topics, participant), user and user.removeprefix("User:")

    def remove(client: Any) -> list[str]:
        holders = _holders(client, own)
        users = sorted(holders & {user} if user else holders)
        if not users:
            raise BadInput(f"{user or 'no user'} is{' not' * bool(user)} admitted as {participant}")
        # A user who also acts for another participant still needs the shared topics.
        others = [
            right
            for owner in set(filter(None, map(topics.owner, client.list_topics()))) - {participant}
            for right in _own_rights(topics, owner)[:1]
        ]
        staying = _holders(client, others)
        filters = [
            right.acl(name, ACLFilter)
            for name in users
            for right in (*own, *(() if name in staying else _shared_rights(topics)))
        ]
        for _, _, error in client.delete_acls(filters):
            if error is not NoError:
                raise error()
        return users

    with _acl_admin(cluster) as client:
        return cluster.with_timeout(lambda: remove(client))


@contextmanager
def _acl_admin(cluster: Cluster) -> Iterator[Any]:
    with cluster.translate_errors(), closing(cluster.admin()) as client:
        try:
            yield client
        except SecurityDisabledError:
            raise CannotProceed(
                f"Kafka at {cluster.address} has no authorizer, so it keeps no ACLs, and anyone "
                "who can reach it may use any topic. Admit without --user to make only the topics"
            ) from None


def _holders(client: Any, rights: Iterable[Right]) -> set[str]:
    """Return the users who have any of these rights."""
    found = (client.describe_acls(right.acl(None, ACLFilter))[0] for right in rights)
    return {acl.principal.removeprefix("User:") for acls in found for acl in acls}


def _own_rights(topics: Topics, participant: str) -> list[Right]:
    checked_name(participant, "the participant")
    return [
        *(Right("WRITE", topics.named(channel, participant)) for channel in PARTICIPANT_CHANNELS),
        *(Right("READ", topics.own(kind, participant)) for kind in OWN_TOPICS),
        Right("READ", topics.statements(participant)),
        Right("READ", topics.named("participants", participant, ""), is_group=True),
    ]


def _shared_rights(topics: Topics) -> list[Right]:
    return [Right("READ", topics.named(name)) for name in ("prices", "advisories")]
