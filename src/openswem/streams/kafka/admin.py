"""What a cluster holds: its topics, with their ids and settings, and its groups' members."""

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
    pass


class TopicSpec(NamedTuple):
    settings: Mapping[str, str]
    partitions: int = 1
    is_ordered: bool = True  # so it can have no second partition


class ClusterAdmin:
    """Every call ends within the cluster's time limit. After a failure, make another."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        with cluster.explained():
            self._admin = cluster.in_time(cluster.admin)

    def ids(self, names: Iterable[str] | None = None) -> dict[str, str]:
        """A topic that is deleted and made again has the same name, but another id."""
        return {name: str(each["topic_id"]) for name, each in self._topics(names).items()}

    def partitions(self, names: Iterable[str]) -> dict[str, int]:
        return {name: len(each["partitions"]) for name, each in self._topics(names).items()}

    def require_unchanged(self, ids: Mapping[str, str]) -> None:
        now = self.ids(ids)
        if lost := [name for name in sorted(ids) if now.get(name) != ids[name]]:
            raise TopicsLost(f"these topics have been deleted: {', '.join(lost)}")

    def members(self, group: str) -> list[str]:
        """Their client ids."""
        return [each["client_id"] for each in self._members(group)]

    def remove_members(self, group: str, client_id: str | None = None) -> None:
        """One, or all. The group deals its partitions again, and waits for no session to lapse."""
        found = [
            MemberToRemove(each["member_id"], each["group_instance_id"])
            for each in self._members(group)
            if client_id in (None, each["client_id"])
        ]
        self._call(self._admin.remove_group_members, group, found)

    def provide(self, wanted: Mapping[str, TopicSpec]) -> dict[str, str]:
        """Makes the topics and partitions that are missing. Returns the topics' ids."""
        deadline = time.monotonic() + self._cluster.timeout_s
        while True:
            counts = self.partitions(wanted)
            short = {
                name: shape
                for name, shape in wanted.items()
                if counts.get(name, 0) < shape.partitions
            }
            if not short:
                self.adopt(wanted)
                return self.ids(wanted)
            if time.monotonic() > deadline:
                raise Unavailable(
                    f"Kafka has not made, or does not show, {', '.join(sorted(short))}"
                )
            with self._cluster.explained():
                self._cluster.in_time(partial(self._add, short, counts))
            time.sleep(0.05)

    def adopt(self, wanted: Mapping[str, TopicSpec]) -> None:
        """Gives their settings to those of the topics that have no retention of their own.

        With auto.create.topics.enable, a broker makes a missing topic as soon as any client names
        it, with its defaults. A topic that somebody has configured is left for `faults` to judge.
        """
        bare = self._bare(self.partitions(wanted))
        changes = [ConfigResource("topic", name, dict(wanted[name].settings)) for name in bare]
        if not changes:
            return
        outcome = self._alter(changes)
        changed = [name for name in bare if outcome.get(name) == "OK"]
        for name in changed:
            _log.warning("%s had the broker's default settings, and now has the market's", name)
        deadline = time.monotonic() + self._cluster.timeout_s
        while self._bare(changed):  # each broker learns of a change a moment later
            if time.monotonic() > deadline:
                raise Unavailable(f"Kafka does not show the new settings of {', '.join(changed)}")
            time.sleep(0.05)

    def faults(self, wanted: Mapping[str, TopicSpec]) -> list[str]:
        if not (counts := self.partitions(wanted)):
            return []
        found = self._settings(counts)
        return [
            f"the topic {name} {fault}"
            for name in sorted(counts)
            for fault in _faults(wanted[name], counts[name], found.get(name))
        ]

    def set(self, names: Iterable[str], setting: str, value: str) -> None:
        """Where it is not so already. A user that may not change it is left with what it has."""
        found = self._settings(names)
        lacking = [name for name, has in found.items() if has.get(setting, value) != value]
        if changes := [ConfigResource("topic", name, {setting: value}) for name in lacking]:
            self._alter(changes)

    def close(self) -> None:
        with suppress(CannotProceed):
            self._call(self._admin.close)

    def _add(self, short: Mapping[str, TopicSpec], counts: Mapping[str, int]) -> None:
        brokers = len(self._admin.describe_cluster()["brokers"])
        replicas = count_setting("REPLICATION") or min(brokers, 3)
        in_sync = {"min.insync.replicas": str(min(replicas, 2))}
        new = {
            name: {
                "num_partitions": shape.partitions,
                "replication_factor": replicas,
                "configs": {**shape.settings, **in_sync},
            }
            for name, shape in short.items()
            if name not in counts
        }
        with suppress(TopicAlreadyExistsError, InvalidPartitionsError):  # another made them first
            if new:
                self._admin.create_topics(new)
            else:
                self._admin.create_partitions({name: short[name].partitions for name in short})

    def _alter(self, changes: list[ConfigResource]) -> dict[str, str]:
        """By topic, "OK" or why not."""
        options = {"incremental": True, "raise_on_unknown": False}  # it may have been deleted
        return dict(self._call(self._admin.alter_configs, changes, **options)["topic"])

    def _members(self, group: str) -> list[Any]:
        """A new or restarted cluster takes a moment to find each group a coordinator."""
        deadline = time.monotonic() + self._cluster.timeout_s / 2
        while True:
            try:
                found = self._call(self._admin.describe_groups, [group])[group]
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
            for name, settings in self._described(names).items()
        }

    def _bare(self, names: Iterable[str]) -> list[str]:
        """Those that leave the retention of their records to the broker's defaults."""
        return [
            name
            for name, settings in self._described(names, _RETENTION).items()
            if settings
            and all(each["config_source"] != "DYNAMIC_TOPIC_CONFIG" for each in settings.values())
        ]

    def _described(self, names: Iterable[str], only: Iterable[str] = ()) -> dict[str, Any]:
        topics = [ConfigResource("topic", name, dict.fromkeys(only) or None) for name in names]
        if not topics:
            return {}
        return dict(self._call(self._admin.describe_configs, topics, config_filter="all")["topic"])

    def _topics(self, names: Iterable[str] | None) -> dict[str, Any]:
        found = self._call(self._admin.describe_topics, None if names is None else list(names))
        return {each["name"]: each for each in found if each["partitions"]}

    def _call(self, method: Callable[..., T], *arguments: object, **options: object) -> T:
        with self._cluster.explained():
            return self._cluster.in_time(partial(method, *arguments, **options))


def _faults(shape: TopicSpec, partitions: int, has: Mapping[str, str] | None) -> Iterator[str]:
    if not has:  # kafka-python drops the broker's reason
        yield "does not show its settings: this user needs DescribeConfigs on it"
        return
    if shape.is_ordered and partitions > 1:
        yield f"has {partitions} partitions, and must have one"
    needs, harms = dict(shape.settings), {}
    if needs["retention.ms"] == "-1":  # else it is asked for again if it is lost
        is_log = needs["cleanup.policy"] == "delete"
        kept_by = "cleanup.policy", *(("retention.ms", "retention.bytes") if is_log else ())
        needs["unclean.leader.election.enable"] = "false"
        for name in (*kept_by, "unclean.leader.election.enable"):
            if has.get(name, needs[name]) != needs[name]:
                harms[name] = "lose"
    if int(has.get(size := "max.message.bytes", needs[size])) < int(needs[size]):
        harms[size] = "refuse"
    for name, harm in harms.items():
        yield f"has {name}={has[name]}, so Kafka may {harm} its records: set {name}={needs[name]}"
