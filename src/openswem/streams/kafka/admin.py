"""Administer a cluster's topics and consumer groups.

`ClusterAdmin` wraps kafka-python's admin client with time limits and clear errors. It creates
missing topics, detects deleted ones by their ids, and finds settings under which Kafka could lose
or reject records. `topics.Topics` says which topics a market needs.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from kafka.admin import ConfigResource, MemberToRemove
from kafka.errors import InvalidPartitionsError, TopicAlreadyExistsError

from openswem.faults import CannotProceed
from openswem.streams.kafka.cluster import Cluster, Unavailable, count_setting

T = TypeVar("T")

_RETENTION = "cleanup.policy", "retention.ms", "retention.bytes"
_log = logging.getLogger(__name__)


class TopicsLost(Unavailable):
    """Topics that were in use have been deleted, and perhaps recreated."""


class TopicSpec(NamedTuple):
    """The settings and the minimum number of partitions that a topic needs."""

    settings: Mapping[str, str]
    partitions: int = 1
    is_ordered: bool = True  # An ordered topic must have exactly one partition.


class ClusterAdmin:
    """An admin client whose calls all have a time limit. After a failure, create a new one."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        with cluster.translate_errors():
            self._client = cluster.with_timeout(cluster.admin)

    def ids(self, names: Iterable[str] | None = None) -> dict[str, str]:
        """Map the existing topics' names to their ids. A recreated topic has a new id."""
        return {name: str(each["topic_id"]) for name, each in self._topics(names).items()}

    def partitions(self, names: Iterable[str]) -> dict[str, int]:
        return {name: len(each["partitions"]) for name, each in self._topics(names).items()}

    def require_unchanged(self, ids: Mapping[str, str]) -> None:
        """Raise `TopicsLost` unless each topic still exists with the given id."""
        now = self.ids(ids)
        if lost := [name for name in sorted(ids) if now.get(name) != ids[name]]:
            raise TopicsLost(f"these topics have been deleted: {', '.join(lost)}")

    def members(self, group: str) -> list[str]:
        """Return the client ids of a consumer group's members."""
        return [each["client_id"] for each in self._members(group)]

    def remove_members(self, group: str, client_id: str | None = None) -> None:
        """Remove one member or all, so that the group rebalances without a session time-out."""
        found = [
            MemberToRemove(each["member_id"], each["group_instance_id"])
            for each in self._members(group)
            if client_id in (None, each["client_id"])
        ]
        self._call(self._client.remove_group_members, group, found)

    def create_missing(self, wanted: Mapping[str, TopicSpec]) -> dict[str, str]:
        """Create any missing topics and partitions, and return the ids of all the wanted topics."""
        deadline = time.monotonic() + self._cluster.timeout_s
        while True:
            counts = self.partitions(wanted)
            incomplete = {
                name: spec for name, spec in wanted.items() if counts.get(name, 0) < spec.partitions
            }
            if not incomplete:
                self.configure_defaulted(wanted)
                return self.ids(wanted)
            if time.monotonic() > deadline:
                raise Unavailable(
                    f"Kafka has not created, or does not list, {', '.join(sorted(incomplete))}"
                )
            with self._cluster.translate_errors():
                self._cluster.with_timeout(partial(self._add, incomplete, counts))
            time.sleep(0.05)

    def configure_defaulted(self, wanted: Mapping[str, TopicSpec]) -> None:
        """Apply the wanted settings to each topic that has no retention settings of its own.

        With auto.create.topics.enable, a broker creates a missing topic with its own defaults as
        soon as any client names it. A topic that someone has configured is left alone, for
        `config_errors` to check.
        """
        defaulted = self._with_default_retention(self.partitions(wanted))
        changes = [ConfigResource("topic", name, dict(wanted[name].settings)) for name in defaulted]
        if not changes:
            return
        outcome = self._alter(changes)
        changed = [name for name in defaulted if outcome.get(name) == "OK"]
        for name in changed:
            _log.warning("%s had the broker's default settings, and now has the market's", name)
        deadline = time.monotonic() + self._cluster.timeout_s
        while self._with_default_retention(
            changed
        ):  # each broker learns of a change a moment later
            if time.monotonic() > deadline:
                raise Unavailable(f"Kafka does not show the new settings of {', '.join(changed)}")
            time.sleep(0.05)

    def config_errors(self, wanted: Mapping[str, TopicSpec]) -> list[str]:
        """Describe each setting that could make an existing topic lose or reject records."""
        if not (counts := self.partitions(wanted)):
            return []
        found = self._settings(counts)
        return [
            f"the topic {name} {error}"
            for name in sorted(counts)
            for error in _config_errors(wanted[name], counts[name], found.get(name))
        ]

    def ensure_setting(self, names: Iterable[str], setting: str, value: str) -> None:
        """Set one setting on the topics that lack it. Without permission, they stay unchanged."""
        found = self._settings(names)
        lacking = [name for name, actual in found.items() if actual.get(setting, value) != value]
        if changes := [ConfigResource("topic", name, {setting: value}) for name in lacking]:
            self._alter(changes)

    def close(self) -> None:
        with suppress(CannotProceed):
            self._call(self._client.close)

    def _add(self, incomplete: Mapping[str, TopicSpec], counts: Mapping[str, int]) -> None:
        brokers = len(self._client.describe_cluster()["brokers"])
        replicas = count_setting("REPLICATION") or min(brokers, 3)
        in_sync = {"min.insync.replicas": str(min(replicas, 2))}
        new = {
            name: {
                "num_partitions": spec.partitions,
                "replication_factor": replicas,
                "configs": {**spec.settings, **in_sync},
            }
            for name, spec in incomplete.items()
            if name not in counts
        }
        # Another client may have created them first.
        with suppress(TopicAlreadyExistsError, InvalidPartitionsError):
            if new:
                self._client.create_topics(new)
            else:
                self._client.create_partitions(
                    {name: incomplete[name].partitions for name in incomplete}
                )

    def _alter(self, changes: list[ConfigResource]) -> dict[str, str]:
        """Change topics' settings, and return "OK" or the error for each topic."""
        # A topic may have been deleted since it was listed.
        options = {"incremental": True, "raise_on_unknown": False}
        return dict(self._call(self._client.alter_configs, changes, **options)["topic"])

    def _members(self, group: str) -> list[Any]:
        """Describe a group's members, retrying while a new cluster chooses its coordinator."""
        deadline = time.monotonic() + self._cluster.timeout_s / 2
        while True:
            try:
                found = self._call(self._client.describe_groups, [group])[group]
                if (error := found["error"]) and "GroupIdNotFound" not in error:
                    kind = CannotProceed if "Authorization" in error else Unavailable
                    raise kind(f"Kafka cannot describe the group {group}: {error}")
                return list(found["members"])
            except Unavailable as refusal:
                if "Coordinator" not in str(refusal) or time.monotonic() > deadline:
                    raise
            time.sleep(0.1)

    def _settings(self, names: Iterable[str]) -> dict[str, dict[str, str]]:
        return {
            name: {setting: each["value"] for setting, each in settings.items()}
            for name, settings in self._describe_configs(names).items()
        }

    def _with_default_retention(self, names: Iterable[str]) -> list[str]:
        """Return the topics whose retention settings all come from the broker's defaults."""
        return [
            name
            for name, settings in self._describe_configs(names, _RETENTION).items()
            if settings
            and all(each["config_source"] != "DYNAMIC_TOPIC_CONFIG" for each in settings.values())
        ]

    def _describe_configs(self, names: Iterable[str], only: Iterable[str] = ()) -> dict[str, Any]:
        topics = [ConfigResource("topic", name, dict.fromkeys(only) or None) for name in names]
        if not topics:
            return {}
        return dict(self._call(self._client.describe_configs, topics, config_filter="all")["topic"])

    def _topics(self, names: Iterable[str] | None) -> dict[str, Any]:
        found = self._call(self._client.describe_topics, None if names is None else list(names))
        return {each["name"]: each for each in found if each["partitions"]}

    def _call(self, method: Callable[..., T], *arguments: object, **options: object) -> T:
        with self._cluster.translate_errors():
            return self._cluster.with_timeout(partial(method, *arguments, **options))


def _config_errors(
    spec: TopicSpec, partitions: int, actual: Mapping[str, str] | None
) -> Iterator[str]:
    if not actual:  # kafka-python drops the broker's reason
        yield "does not show its settings: this user needs DescribeConfigs on it"
        return
    if spec.is_ordered and partitions > 1:
        yield f"has {partitions} partitions, and must have one"
    required, harms = dict(spec.settings), {}
    # Other topics may lose records, because those are sent again.
    if required["retention.ms"] == "-1":
        is_log = required["cleanup.policy"] == "delete"
        kept_by = "cleanup.policy", *(("retention.ms", "retention.bytes") if is_log else ())
        required["unclean.leader.election.enable"] = "false"
        for name in (*kept_by, "unclean.leader.election.enable"):
            if actual.get(name, required[name]) != required[name]:
                harms[name] = "lose"
    if int(actual.get(size := "max.message.bytes", required[size])) < int(required[size]):
        harms[size] = "refuse"
    for name, harm in harms.items():
        remedy = f"set {name}={required[name]}"
        yield f"has {name}={actual[name]}, so Kafka may {harm} its records: {remedy}"
