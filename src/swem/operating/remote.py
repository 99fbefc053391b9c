"""The connection that `swem.Client` uses for a URL: it calls the HTTP API of a `swem serve`.

Requests are retried when the server is busy or unreachable, and events are split into requests that
fit the server's limits.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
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
from swem.readers.event_files import decode_events

T = TypeVar("T")
MAX_EVENTS = 2_000  # The server's limit for one request.
MAX_ATTEMPTS = 4
MAX_RETRY_WAIT_S = 60
TIMEOUT = httpx.Timeout(150, connect=10)  # The server waits up to 120 s for a broker.


class _Identity(msgspec.Struct):
    role: str
    participant: str | None
    channels: list[str]


class _Response(msgspec.Struct):
    """The fields that the client reads from any of the server's responses."""

    now: datetime | None = None
    receipts: list[Receipt] = []
    prices: list[PricesSet] = []
    failed_runs: list[RunEnded] = []
    next_offset: int | None = None


class _Problem(msgspec.Struct):
    detail: str
    faults: list[str] = []


class HttpConnection:
    """Calls the HTTP API with a token. The protocol in `client.py` describes the methods.

    A refused request raises `BadInput`, and a server that does not answer raises `CannotProceed`.
    Every event has its id before it is first sent, so retrying a request is safe.
    """

    def __init__(self, base_url: str, token: str) -> None:
        token = token.strip()
        if not (token.isascii() and token.isprintable()):
            raise BadInput("token: it is not a token from `swem token create`")
        try:
            url = httpx.URL(base_url)
            address = url.copy_with(path=url.path.rstrip("/").removesuffix("/api/v1") + "/api/v1/")
            self._http = httpx.Client(
                base_url=address.copy_with(query=None, fragment=None),
                headers={"Authorization": f"Bearer {token}"} if token else {},
                timeout=TIMEOUT,
            )
        except httpx.InvalidURL as error:
            raise BadInput(f"the URL cannot be read: {error}") from None
        self._sent_since: datetime | None = None
        self._host = url.netloc.decode()
        try:  # Report a wrong address or token at once, as for a wrong directory.
            self._request(_Response, "status", attempts=1)
            self._identity = (
                self._request(_Identity, "me") if token else _Identity("public", None, [])
            )
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._http.close()

    def now(self) -> datetime | None:
        return self._request(_Response, "status").now

    def send(self, events: Sequence[Event]) -> list[Receipt]:
        self._sent_since = self._sent_since or self.now()
        return self.deliver(events)

    def failed_runs(self) -> list[RunEnded]:
        if self._sent_since is None or self._identity.role not in ("pso", "operator"):
            return []  # No other role's events can start a run.
        since = {"since": self._sent_since.isoformat()}
        return self._request(_Response, "records/failed-runs", since).failed_runs

    def receipts(self, sender: str | None) -> list[Receipt]:
        query = {"participant": sender} if sender and self._identity.participant else {}
        found: list[Receipt] = []
        offset: int | None = 0
        while offset is not None:
            page = self._request(_Response, "records/receipts", {**query, "offset": offset})
            found, offset = found + page.receipts, page.next_offset
        # A role's events are journalled under its name and its token's id.
        return [r for r in found if sender in (None, r.sender, (r.sender or "").partition(":")[0])]

    def prices(self, day: date) -> list[PricesSet]:
        return self._request(_Response, f"records/prices/{day}").prices

    def build_submissions(
        self, offers: list[Offer], participant: str | Sequence[str | None] | None, id: str | None
    ) -> tuple[list[int], list[Event]]:
        if (sender := self._identity.participant) is None:
            raise BadInput("offers and bids need a participant's token")
        named = [participant] if isinstance(participant, str) else participant or ()
        if others := sorted({name for name in named if name and name != sender}):
            raise BadInput(
                f"the token is {sender}'s, so it cannot send as {name}" for name in others
            )
        indexes = sorted(range(len(offers)), key=lambda index: offers[index].product == "bid")
        events = compose.submissions(sender, offers, id)
        return indexes, decode_events(map(msgspec.to_builtins, events))

    def preview(self, submissions: Sequence[Event]) -> list[Receipt]:
        return self.deliver(submissions, check=True)

    def reading_errors(self, readings: Sequence[MetersRead]) -> list[str]:
        receipts = self.preview(list(map(compose.event, readings)))
        return [str(reason) for each in receipts for reason in each.reasons]

    def deliver(self, events: Sequence[Event], check: bool = False) -> list[Receipt]:
        if forbidden := {
            e.body.type_name() for e in events if e.channel not in self._identity.channels
        }:
            raise BadInput(
                f"the {self._identity.role} role cannot send {each}" for each in sorted(forbidden)
            )
        responses = (
            self._request(_Response, "events", {"check": check}, each)
            for each in _request_bodies(events)
        )
        return [receipt for each in responses for receipt in each.receipts]

    def _request(
        self,
        kind: type[T],
        path: str,
        query: Mapping[str, Any] | None = None,
        body: bytes | None = None,
        attempts: int = MAX_ATTEMPTS,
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
                    return self._decode(response, kind)
                cause = f"HTTP {response.status_code}"
                with suppress(msgspec.MsgspecError):
                    cause += f" ({msgspec.json.decode(response.content, type=_Problem).detail})"
                pause = response.headers.get("Retry-After", pause)
            if attempt + 1 < attempts:
                sleep(min(int(pause) if pause.isdecimal() else 1, MAX_RETRY_WAIT_S))
        warning = "; the events may still reach the journal" if body else ""
        raise CannotProceed(f"no market answers at {self._host}: {cause}{warning}")

    def _decode(self, response: httpx.Response, kind: type[T]) -> T:
        try:
            if response.is_success:
                return msgspec.json.decode(response.content, type=kind)
            problem = msgspec.json.decode(response.content, type=_Problem)
        except msgspec.MsgspecError:
            status = f"HTTP {response.status_code}"
            raise CannotProceed(
                f"{self._host} does not answer as OpenSWEM does ({status})"
            ) from None
        if response.is_client_error:
            raise BadInput(problem.faults or problem.detail)
        raise CannotProceed(f"{self._host}: {problem.detail}")


def _request_bodies(events: Sequence[Event]) -> Iterator[bytes]:
    """Encode events as JSON lists, in as few requests as the server's limits allow."""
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
