"""`swem.Client` for a market that `swem serve` serves: the same methods, over HTTP."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from time import sleep
from typing import Any, TypeVar

import httpx
import msgspec

from openswem.faults import BadInput, CannotProceed
from openswem.market import compose
from openswem.market.events.envelope import MAX_EVENT_BYTES, Event
from openswem.market.events.offers import Offer
from openswem.market.events.settlement import MetersRead
from openswem.market.outputs import PricesSet, Receipt, RunEnded
from swem.operating.client import Client, Senders, rejection_reasons
from swem.operating.dates import DayLike, as_day
from swem.readers.event_files import decode_events

T = TypeVar("T")
MAX_EVENTS = 2_000  # in one request
ATTEMPTS = 4
LONGEST_PAUSE_S = 60
TIMEOUT = httpx.Timeout(150, connect=10)  # the server waits up to 120 s for a broker


class _Identity(msgspec.Struct):
    role: str
    participant: str | None
    channels: list[str]


class _Answer(msgspec.Struct):
    """What is wanted of any of the server's answers."""

    now: datetime | None = None
    receipts: list[Receipt] = []
    prices: list[PricesSet] = []
    failed_runs: list[RunEnded] = []
    next_offset: int | None = None


class _Problem(msgspec.Struct):
    detail: str
    faults: list[str] = []


class RemoteClient(Client):
    """It may do what its token's role may. A refusal is BadInput, and no answer CannotProceed.

    Every event has its id before it is first sent, so a request is safely sent again.
    """

    def __init__(
        self, data: str, kafka: str | None = None, *, create: bool = False, token: str | None = None
    ) -> None:
        token = (token or kafka or "").strip()  # after a URL, the second argument is the token
        if create or (kafka and not kafka.strip().startswith("swem_")):
            raise BadInput("a URL takes a token, and neither a Kafka address nor `create`")
        if not (token.isascii() and token.isprintable()):
            raise BadInput("token: it is not one that `swem token create` gave")
        try:
            url = httpx.URL(data)
            address = url.copy_with(path=url.path.rstrip("/").removesuffix("/api/v1") + "/api/v1/")
            self._http = httpx.Client(
                base_url=address.copy_with(query=None, fragment=None),
                headers={"Authorization": f"Bearer {token}"} if token else {},
                timeout=TIMEOUT,
            )
        except httpx.InvalidURL as error:
            raise BadInput(f"the URL cannot be read: {error}") from None
        self._sent_since: datetime | None = None
        self._place = url.netloc.decode()
        try:  # a wrong address or token is told at once, as a wrong directory is
            self._ask(_Answer, "status", attempts=1)
            self._me = self._ask(_Identity, "me") if token else _Identity("public", None, [])
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._http.close()

    def now(self) -> datetime | None:
        return self._ask(_Answer, "status").now

    def send(self, events: Iterable[Event | Mapping[str, Any]]) -> list[Receipt]:
        """No role may send a tick, and this does not wait for a re-run that it orders."""
        checked = decode_events(events)
        self._sent_since = self._sent_since or self.now()
        return self._deliver(checked)

    def failed_runs(self) -> list[RunEnded]:
        if self._sent_since is None or self._me.role not in ("pso", "operator"):
            return []  # no other role's events start a run
        since = {"since": self._sent_since.isoformat()}
        return self._ask(_Answer, "records/failed-runs", since).failed_runs

    def receipts(self, sender: str | None = None) -> list[Receipt]:
        query = {"participant": sender} if sender and self._me.participant else {}
        found: list[Receipt] = []
        offset: int | None = 0
        while offset is not None:
            page = self._ask(_Answer, "records/receipts", {**query, "offset": offset})
            found, offset = found + page.receipts, page.next_offset
        # A role's events are journalled under its name and its token's id.
        return [r for r in found if sender in (None, r.sender, (r.sender or "").partition(":")[0])]

    def prices(self, day: DayLike) -> list[PricesSet]:
        return self._ask(_Answer, f"records/prices/{as_day(day)}").prices

    def _submissions(
        self, offers: list[Offer], participant: Senders, id: str | None = None
    ) -> tuple[list[int], list[Event]]:
        if (sender := self._me.participant) is None:
            raise BadInput("offers and bids need a participant's token")
        named = [participant] if isinstance(participant, str) else participant or ()
        if others := sorted({name for name in named if name and name != sender}):
            raise BadInput(
                f"the token is {sender}'s, so it cannot send as {name}" for name in others
            )
        places = sorted(range(len(offers)), key=lambda place: offers[place].product == "bid")
        events = compose.submissions(sender, offers, id)
        return places, decode_events(map(msgspec.to_builtins, events))

    def _foresee(self, submissions: Sequence[Event]) -> list[Receipt]:
        return self._deliver(submissions, check=True)

    def _reading_faults(self, readings: Sequence[MetersRead]) -> list[str]:
        return rejection_reasons(self._foresee(list(map(compose.event, readings))))

    def _deliver(self, events: Sequence[Event], check: bool = False) -> list[Receipt]:
        if barred := {e.body.type_name() for e in events if e.channel not in self._me.channels}:
            raise BadInput(
                f"the {self._me.role} role cannot send {each}" for each in sorted(barred)
            )
        answers = (self._ask(_Answer, "events", {"check": check}, each) for each in _bodies(events))
        return [receipt for answer in answers for receipt in answer.receipts]

    def _ask(
        self,
        kind: type[T],
        path: str,
        query: Mapping[str, Any] | None = None,
        body: bytes | None = None,
        attempts: int = ATTEMPTS,
    ) -> T:
        method = "GET" if body is None else "POST"
        for attempt in range(attempts):
            pause = "1"
            try:
                response = self._http.request(method, path, params=query, content=body)
            except httpx.HTTPError as error:
                cause = str(error) or type(error).__name__
            else:
                if response.status_code not in (429, 502, 503, 504):
                    return self._decoded(response, kind)
                cause = f"HTTP {response.status_code}"
                with suppress(msgspec.MsgspecError):
                    cause += f" ({msgspec.json.decode(response.content, type=_Problem).detail})"
                pause = response.headers.get("Retry-After", pause)
            if attempt + 1 < attempts:
                sleep(min(int(pause) if pause.isdecimal() else 1, LONGEST_PAUSE_S))
        doubt = "; what was sent may yet be journalled" if body else ""
        raise CannotProceed(f"no market answers at {self._place}: {cause}{doubt}")

    def _decoded(self, response: httpx.Response, kind: type[T]) -> T:
        try:
            if response.is_success:
                return msgspec.json.decode(response.content, type=kind)
            problem = msgspec.json.decode(response.content, type=_Problem)
        except msgspec.MsgspecError:
            status = f"HTTP {response.status_code}"
            raise CannotProceed(
                f"{self._place} does not answer as OpenSWEM does ({status})"
            ) from None
        if response.is_client_error:
            raise BadInput(problem.faults or problem.detail)
        raise CannotProceed(f"{self._place}: {problem.detail}")


def _bodies(events: Sequence[Event]) -> Iterator[bytes]:
    """As few requests as the server's limits allow."""
    batch: list[bytes] = []
    size = 1
    for text in map(Event.encode, events):
        if batch and (len(batch) == MAX_EVENTS or size + len(text) + 1 > MAX_EVENT_BYTES):
            yield b"[%b]" % b",".join(batch)
            batch, size = [], 1
        batch.append(text)
        size += len(text) + 1
    if batch:
        yield b"[%b]" % b",".join(batch)
