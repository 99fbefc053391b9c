"""Whether a market's broker answers and its workers are running, known at any moment."""

import time
from contextlib import suppress
from threading import Event, Thread
from typing import get_args

from openswem.faults import CannotProceed
from openswem.streams.kafka.catalogue import Catalogue
from openswem.streams.kafka.clients.services import Services
from openswem.streams.kafka.cluster import Unavailable
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.workers.post import Role

LOOK_EVERY_S = 1.0
SILENT_AFTER_S = 8.0
ABSENT_AFTER_S = 3.0  # a worker leaves its group for a moment when its topics change


class WorkerWatch:
    """Asks on a thread of its own, so that a silent broker holds up none of its readers."""

    def __init__(self, services: Services, topics: Topics) -> None:
        self._services, self._topics = services, topics
        self._heard_at = time.monotonic()
        self._counts: dict[Role, int] = {}
        self._seen_at = dict.fromkeys(get_args(Role), self._heard_at)
        self._closing = Event()
        Thread(target=self._watch, name="worker-watch", daemon=True).start()

    @property
    def is_silent(self) -> bool:
        return time.monotonic() > self._heard_at + SILENT_AFTER_S

    @property
    def counts(self) -> dict[Role, int]:
        """The members of each role's consumer group. Empty while the broker does not say."""
        return {} if self.is_silent else self._counts

    def is_absent(self, role: Role) -> bool:
        return not self.is_silent and self._heard_at > self._seen_at[role] + ABSENT_AFTER_S

    def obstacle(self) -> str | None:
        """Why nothing could take an event now. What a sender would start itself is no obstacle."""
        if self.is_silent and not self._services.is_local:
            return "the Kafka broker does not answer"
        if self.is_absent("market") and not self._services.may_start:
            return "no market worker is running"
        return None

    def close(self) -> None:
        self._closing.set()

    def _watch(self) -> None:
        while not self._closing.is_set():
            with suppress(CannotProceed, OSError):
                self._follow()
            self._closing.wait(LOOK_EVERY_S)

    def _follow(self) -> None:
        if not (cluster := self._services.running_cluster()):
            raise Unavailable("no broker is listening")
        catalogue = Catalogue(cluster)
        try:
            while not self._closing.is_set():
                counts = {
                    role: len(catalogue.members(self._topics.named(role))) for role in self._seen_at
                }
                now = time.monotonic()
                self._seen_at |= {role: now for role, count in counts.items() if count}
                self._counts, self._heard_at = counts, now
                self._closing.wait(LOOK_EVERY_S)
        finally:
            catalogue.close()
