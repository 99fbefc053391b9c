"""Which Kafka market a data directory belongs to."""

from uuid import uuid4

from openswem.faults import BadInput
from openswem.streams.journal.recorder import Recorder
from openswem.streams.kafka.cluster import Cluster, setting
from openswem.streams.kafka.topics import Topics

LOCAL = "local"


def topics_for(recorder: Recorder) -> Topics:
    """The directory's own, else the name in the settings, else a name that no other market has."""
    stored, wanted = recorder.database.meta("market"), setting("MARKET")
    if stored and wanted and stored != wanted:
        raise BadInput(f"{recorder.data} holds the market {stored}, not {wanted}")
    return Topics(stored or wanted or f"swem-{uuid4().hex[:10]}")


def join(recorder: Recorder, kafka: str) -> Topics:
    """Ties an empty directory to a Kafka market. The address given last is the one remembered."""
    if kafka != LOCAL:
        Cluster(kafka)  # refuses a bad address or bad settings before anything is stored
    with recorder.database.transaction():
        if recorder.kafka is None and recorder.position:
            raise BadInput(
                f"{recorder.data} holds an embedded market: `swem migrate` moves it to Kafka"
            )
        topics = topics_for(recorder)
        recorder.database.put("meta", [("kafka", kafka), ("market", topics.market)])
    return topics
