"""Decides who is asking, and whether they may use a route.

`Guard` runs before a route's other dependencies, and checks the caller's token, role and request
rate. The route then gets the `Caller`, which also says whose private data the answer may hold.
"""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool

from openswem.market.events.base import Channel
from swem.console.tokens import ROLES, Role, TokenStore

CallerRole = Role | Literal["public"]
Roles = frozenset[CallerRole]

EVERYONE: Roles = frozenset(("public", *ROLES))
SIGNED_IN: Roles = frozenset(ROLES)
PARTICIPANT: Roles = frozenset(("participant",))
PSO: Roles = frozenset(("pso",))
METERING: Roles = frozenset(("metering",))
OPERATOR: Roles = frozenset(("operator",))
# No role may send clock ticks or clearing results.
_CHANNELS: dict[CallerRole, tuple[Channel, ...]] = {
    "public": (),
    "participant": ("offers", "bids"),
    "pso": ("pso",),
    "metering": ("metering",),
    "operator": ("operator",),
}


class Refusal(Exception):
    """Raised to refuse a request, with the HTTP status that says why."""

    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status, self.detail, self.headers = status, detail, headers


@dataclass(frozen=True)
class Caller:
    """The role behind a request and, for a participant's token, that participant."""

    role: CallerRole = "public"
    participant: str | None = None
    token_id: str | None = None

    @property
    def channels(self) -> tuple[Channel, ...]:
        return _CHANNELS[self.role]

    @property
    def sender(self) -> str:
        """The sender that the journal records: the participant, or else the role and token id."""
        return self.participant or f"{self.role}:{self.token_id}"

    def whose(self, participant: str | None) -> str | None:
        """Return the participant to limit an answer to, or None for all of them.

        A participant is always limited to itself, and is refused if it names another.
        """
        if self.role != "participant":
            return participant
        if participant not in (None, self.participant):
            # The refusal is the same whether or not that participant exists.
            raise Refusal(403, "a participant sees only its own data")
        return self.participant


Cost = Literal["read", "write", "heavy"]
PER_MINUTE: Mapping[Cost, int] = {"read": 1_200, "write": 300, "heavy": 60}
MAX_BUCKETS = 50_000


class RateLimiter:
    """Keeps a token bucket for each caller and kind of request.

    A minute's allowance may be spent at once. It is not thread-safe, so call it only from the event
    loop.
    """

    def __init__(
        self,
        per_minute: Mapping[Cost, int] = PER_MINUTE,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.per_minute = per_minute
        self._clock = clock
        self._buckets: OrderedDict[tuple[str, Cost], tuple[float, float]] = OrderedDict()

    def take(self, caller: str, cost: Cost) -> float:
        """Count a request. Return 0 if it may go ahead, or else the seconds until it could."""
        size, now = self.per_minute[cost], self._clock()
        left, then = self._buckets.pop((caller, cost), (size, now))
        left = min(size, left + (now - then) * size / 60)
        self._buckets[caller, cost] = (left - 1 if left >= 1 else left), now
        if len(self._buckets) > MAX_BUCKETS:
            self._buckets.popitem(last=False)
        return max(0.0, (1 - left) * 60 / size)


_CHALLENGE = {"WWW-Authenticate": "Bearer"}


@dataclass(frozen=True)
class Guard:
    """A route's first dependency, which checks the caller's token, role and rate.

    FastAPI would read a declared body before this ran, so no route declares one.
    """

    roles: Roles
    cost: Cost

    async def __call__(self, request: Request) -> None:
        header = request.headers.get("authorization")
        caller = await _identify(request.app.state.tokens, header) if header else Caller()
        if caller is None or caller.role not in self.roles:
            _count_request(request, caller, "read")
            raise self._refusal(caller)
        _count_request(request, caller, self.cost)
        request.state.caller = caller

    def _refusal(self, caller: Caller | None) -> Refusal:
        if caller is None:
            return Refusal(401, "the token is unknown, expired or revoked", _CHALLENGE)
        needs = f"this needs a token with the role {' or '.join(sorted(self.roles))}"
        return Refusal(401, needs, _CHALLENGE) if caller.role == "public" else Refusal(403, needs)


async def _identify(tokens: TokenStore, header: str) -> Caller | None:
    """Return the caller whose token an Authorization header holds, or None if it is not valid."""
    scheme, _, secret = header.partition(" ")
    if scheme.lower() != "bearer":
        return None
    token = await run_in_threadpool(tokens.verify, secret.strip())
    return Caller(token.role, token.participant, token.id) if token else None


def _count_request(request: Request, caller: Caller | None, cost: Cost) -> None:
    """Count a request against its token's rate limit, or its IP address's if it has none."""
    limiter: RateLimiter = request.app.state.limiter
    address = request.client.host if request.client else ""
    key = f"token {caller.token_id}" if caller and caller.token_id else f"address {address}"
    if wait := math.ceil(limiter.take(key, cost)):
        limit = f"the limit is {limiter.per_minute[cost]:,} {cost} requests a minute"
        raise Refusal(429, f"{limit}; try again in {wait} s", {"Retry-After": str(wait)})


async def _admitted_caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


Who = Annotated[Caller, Depends(_admitted_caller)]
