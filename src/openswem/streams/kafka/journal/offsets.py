"""How far each topic has been read. An input's offset holds only for one id of its topic."""

from collections.abc import Mapping

from openswem.streams.journal import Journal
from openswem.streams.journal.draft import Draft
from openswem.streams.journal.recorder import Recorder
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.wire.records import Label

Offsets = dict[tuple[str, int], int]  # the next to read, by topic and partition


def stored_name(topic: str, topic_id: str | None) -> str:
    return f"{topic}/{topic_id}" if topic_id else topic  # the first release noted no id


def stored_offsets(journal: Journal) -> Offsets:
    rows = journal.database.rows("SELECT topic, partition, next FROM input_offsets")
    return {(topic, partition): offset for topic, partition, offset in rows}


def used_topics(journal: Journal) -> set[str]:
    """Those that have given the journal a record, so that their owners outlast their deletion."""
    return {name.partition("/")[0] for (name, _), at in stored_offsets(journal).items() if at}


def store_with_offsets(recorder: Recorder, draft: Draft, offsets: Offsets) -> None:
    """Entries, and how far each topic has been read, are saved together."""
    with recorder.database.transaction():
        recorder.store(draft)
        store_offsets(recorder, offsets)


def store_offsets(recorder: Recorder, offsets: Offsets) -> None:
    with recorder.database.transaction():
        known = stored_offsets(recorder)
        moved = ((*key, offset) for key, offset in offsets.items() if offset > known.get(key, -1))
        recorder.database.put("input_offsets", moved)


def offsets_in(label: Label) -> Offsets:
    found = {(name, partition): offset for name, partition, offset in label.read_to}
    if label.source:
        topic, partition, offset = label.source
        found[stored_name(topic, label.source_id), partition] = offset + 1
    return found


def next_inputs(recorder: Recorder, ids: Mapping[str, str], log_ends: Offsets) -> Offsets:
    """Where to go on in each partition of `log_ends`, in the topics that have those names now.

    Only a topic's id shows that it is new. The first release noted none, so there an offset past
    the log's end must stand in. `log_ends` must count open transactions, as that release read them.
    """
    stored, found = stored_offsets(recorder), {}
    with_ids = {(name.partition("/")[0], number) for name, number in stored if "/" in name}
    for (topic, number), end in log_ends.items():
        if (topic, number) in with_ids:
            found[topic, number] = stored.get((stored_name(topic, ids[topic]), number), 0)
        else:
            offset = stored.get((topic, number), 0)
            found[topic, number] = offset if offset <= end else 0
    return found


def under_ids(offsets: Offsets, ids: Mapping[str, str]) -> Offsets:
    return {(stored_name(name, ids[name]), number): at for (name, number), at in offsets.items()}


def note_journal_topic(recorder: Recorder, topics: Topics, ids: Mapping[str, str]) -> None:
    """A journal topic that was filled again holds the same entries at other offsets."""
    database, found = recorder.database, ids[topics.journal]
    if database.meta("journal_topic_id") != found:
        with database.transaction():
            if database.meta("journal_topic_id") not in (None, found):
                database.rows("DELETE FROM input_offsets WHERE topic = ?", topics.journal)
            database.put("meta", [("journal_topic_id", found)])
