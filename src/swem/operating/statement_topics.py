"""Publish each issued statement, once, on its participant's own Kafka topic.

Statements are not in the journal, so the market worker cannot publish them. The market's clock does
it from the warehouse instead, no matter which process issued them.
"""

from collections.abc import Iterator, Mapping
from contextlib import closing
from datetime import date

import msgspec

from openswem.market.periods import SINGAPORE
from openswem.streams.journal.journal_reader import Journal
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.clients.cluster_queries import running_market
from openswem.streams.kafka.cluster import Cluster
from openswem.streams.kafka.transport import PartitionReader, close_producer
from openswem.warehouse.settlement.documents import StatementSet
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.issuing import progress_of


class _Held(msgspec.Struct):
    """The keys on a topic up to an offset, cached so that each record is read back only once."""

    offset: int = 0
    keys: set[str] = set()


class _Delivered(msgspec.Struct):
    topics: dict[str, _Held] = {}  # By topic id, because a recreated topic is empty.


def deliver_statements(journal: Journal, facts: Facts) -> None:
    """Publish the statements that each admitted participant's topic lacks, oldest day first."""
    cluster, topics = running_market(journal)
    if cluster is None:
        return
    with closing(ClusterAdmin(cluster)) as admin:
        ids = admin.ids()
    admitted = {name: topics.statements(name) for name in filter(None, map(topics.owner, ids))}
    if not (admitted := {name: topic for name, topic in admitted.items() if topic in ids}):
        return
    with facts.store.lock("delivered"), cluster.translate_errors():
        held = _keys_held(cluster, facts, {topic: ids[topic] for topic in admitted.values()})
        producer = None
        try:
            for name, key, record in _undelivered(facts, {n: held[t] for n, t in admitted.items()}):
                producer = producer or cluster.producer()
                sent = producer.send(admitted[name], record, key.encode(), partition=0)
                sent.get(cluster.timeout_s)
        finally:
            if producer:
                close_producer(producer)


def _keys_held(cluster: Cluster, facts: Facts, ids: Mapping[str, str]) -> dict[str, set[str]]:
    """Read back the keys on each topic, so that a restart at any point publishes no duplicate."""
    before, now = facts.store.note("delivered", _Delivered), _Delivered()
    with closing(PartitionReader(cluster)) as reader:
        for (topic, _), end in reader.ends((topic, 0) for topic in ids).items():
            held = before.topics.get(ids[topic], _Held())
            new = reader.records(topic, held.offset, end)
            keys = {(each.key or b"").decode(errors="replace") for each in new}
            now.topics[ids[topic]] = _Held(end, held.keys | keys)
    if now != before:
        facts.store.write_note("delivered", now)
    return {topic: now.topics[known].keys for topic, known in ids.items()}


def _undelivered(facts: Facts, held: Mapping[str, set[str]]) -> Iterator[tuple[str, str, bytes]]:
    """Yield the participant, key and record of each statement that is not on its topic."""
    for day in facts.traded_days():
        for version, _ in enumerate(progress_of(facts.store, day).versions, 1):
            key = f"{day}.{version}"
            if names := [name for name, keys in held.items() if key not in keys]:
                yield from (
                    (name, key, record)
                    for name, record in _statement_records(facts, day, version, names)
                )


def _statement_records(
    facts: Facts, day: date, version: int, names: list[str]
) -> Iterator[tuple[str, bytes]]:
    issued, owners = StatementSet(facts, day, version), facts.latest.standing.accounts
    for name in names:
        own = [issued.of(account) for account in issued.accounts if owners.get(account) == name]
        heading = issued.of(name, is_known=True)
        record = {
            "type": "statement_issued",
            "participant": name,
            "trading_date": day,
            "version": version,
            "kind": heading.kind,
            "issued_at": heading.issued_at.replace(tzinfo=SINGAPORE),
            "reason": heading.reason,
            "notes": heading.notes,
            "accounts": [
                {
                    "account": each.account,
                    "total": each.total,
                    "lines": each.lines.drop("trading_date", "account").to_dicts(),
                }
                for each in own
            ],
        }
        yield name, msgspec.json.encode(record)
