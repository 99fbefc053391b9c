"""Send a study's clearing requests to the clearing workers on Kafka.

The audit and a simulation's scenarios use this pool in place of local solver processes. Requests go
to the studies' request topic and replies come from the answers topic, so nothing enters the
journal.
"""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, InvalidStateError
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread
from uuid import uuid4

import msgspec

from openswem.faults import CannotProceed
from openswem.market.outputs import ClearingRequest
from openswem.streams.journal.journal_reader import read_journal
from openswem.streams.kafka.admin import ClusterAdmin
from openswem.streams.kafka.clients.services import Services
from openswem.streams.kafka.cluster import Unavailable, kafka_setting
from openswem.streams.kafka.topics import Topics
from openswem.streams.kafka.transport import PartitionReader, RequestProducer, answer_key
from openswem.streams.solver_pool import HUNG_AFTER_S

# Further requests wait in the client, so that a faster worker gets more of them.
OPEN_PER_PARTITION = 2
CHECK_EVERY_S = 2.0
POLL_S = 0.005


class KafkaSolverPool:
    """A `ClearingPool` that waits through outages, and may start a worker in `data` if none runs.

    `workers` is the most workers that could share the requests, and `members` is how many were
    running at the start.
    """

    def __init__(self, data: Path, kafka: str, topics: Topics) -> None:
        self._topics, self._topic = topics, topics.requests("study")
        self._services = Services(data, kafka, topics)
        self._services.may_start |= not (kafka_setting("POOL") or kafka_setting("MARKET"))
        try:
            self._cluster = self._services.cluster()
            with closing(ClusterAdmin(self._cluster)) as admin:
                admin.create_missing(topics.clearing_specs())
                self.workers = admin.partitions([self._topic])[self._topic]
                self.members = len(admin.members(topics.named("clearing")))
        except BaseException:
            self._services.close()
            raise
        self._waiting: deque[tuple[bytes, Future[bytes]]] = deque()
        self._open: dict[bytes, tuple[str, bytes, Future[bytes]]] = {}  # by the answer's key
        self._failure: Exception | None = None
        self._answered_at = time.monotonic()
        self._closing = Event()
        self._thread = Thread(target=self._serve, daemon=True)
        self._thread.start()

    def submit(self, request: ClearingRequest, *, urgent: bool | None = None) -> Future[bytes]:
        """Queue a request. `urgent` is ignored, because studies have only one lane."""
        answer: Future[bytes] = Future()
        self._waiting.append((msgspec.json.encode(request), answer))
        if self._failure:
            raise self._failure
        return answer

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2)
        self._fail(CannotProceed("the study has been stopped"))
        self._services.close()

    def _serve(self) -> None:
        problem = ""
        try:
            while not self._closing.is_set():
                self._require_progress(problem)
                try:
                    with ExitStack() as stack:
                        self._exchange(stack)
                except Unavailable as error:
                    problem = f": {error}"
                    self._closing.wait(1)
        except Exception as error:
            self._fail(error)

    def _exchange(self, stack: ExitStack) -> None:
        """Connect, and then send requests and collect answers until the pool closes or Kafka
        fails.
        """
        cluster, topics, check_at = self._cluster, self._topics, 0.0
        admin = stack.enter_context(closing(ClusterAdmin(cluster)))
        ids = admin.create_missing(topics.clearing_specs())
        reader = stack.enter_context(closing(PartitionReader(cluster)))
        reader.seek(topics.answers, reader.end(topics.answers))
        requester = stack.enter_context(
            closing(RequestProducer(cluster, {self._topic: self.workers}))
        )
        # Resend the open requests under new names. A worker would not repeat an answer that it gave
        # during the outage.
        while self._open:
            self._waiting.appendleft(self._open.popitem()[1][1:])
        while not self._closing.is_set():
            while self._waiting and len(self._open) < OPEN_PER_PARTITION * self.workers:
                name, (payload, answer) = uuid4().hex, self._waiting.popleft()
                self._open[answer_key(name.encode(), payload)] = name, payload, answer
                requester.send(self._topic, name, payload)
            # If every worker may be busy, a new request loses nothing by waiting for a longer poll.
            is_busy = len(self._open) >= self.workers
            for record in reader.poll(POLL_S * (20 if is_busy else 1)):
                if found := self._open.pop(record.key, None):
                    requester.forget(found[0])
                    found[2].set_result(record.value)
                    self._answered_at = time.monotonic()
                    self._services.note_progress()
            if time.monotonic() >= check_at:
                check_at = time.monotonic() + CHECK_EVERY_S
                self._require_progress()
                admin.require_unchanged(ids)
                self._services.ensure("clearing", cluster, admin)
                requester.resend_overdue()

    def _require_progress(self, problem: str = "") -> None:
        if not self._open and not self._waiting:
            self._answered_at = time.monotonic()
        elif time.monotonic() > self._answered_at + HUNG_AFTER_S:
            raise CannotProceed(
                f"no clearing worker of {self._topics.market} has answered for "
                f"{HUNG_AFTER_S} s{problem}"
            )

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or error
        asked = [each[1:] for each in self._open.copy().values()]
        for _, answer in (*self._waiting.copy(), *asked):
            with suppress(InvalidStateError):
                answer.set_exception(self._failure)


@contextmanager
def open_pool(data: Path, kafka: str) -> Iterator[KafkaSolverPool]:
    """Open a pool on the workers of SWEM_KAFKA_POOL, or else on those of the directory's market.

    An embedded market is not moved to Kafka by this.
    """
    with read_journal(data) as journal:
        own, is_there = journal.database.meta("market"), journal.kafka == kafka
    topics = Topics(kafka_setting("POOL") or own or kafka_setting("MARKET") or "swem-studies")
    with (
        TemporaryDirectory(prefix="swem-") as scratch,
        closing(KafkaSolverPool(data if is_there else Path(scratch), kafka, topics)) as pool,
    ):
        yield pool
