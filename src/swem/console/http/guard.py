"""The check that comes before all else in a request: its token, its role and its rate."""

import math
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool

from swem.console.http.callers import Caller, Refusal, Roles
from swem.console.http.rates import Cost, RateLimiter
from swem.console.tokens import TokenStore

_CHALLENGE = {"WWW-Authenticate": "Bearer"}


@dataclass(frozen=True)
class Guard:
    """A route's first dependency. No route lets FastAPI read its body, which it would do sooner."""

    roles: Roles
    cost: Cost

    async def __call__(self, request: Request) -> None:
        header = request.headers.get("authorization")
        caller = await _identify(request.app.state.tokens, header) if header else Caller()
        if caller is None or caller.role not in self.roles:
            _spend(request, caller, "read")
            raise self._refusal(caller)
        _spend(request, caller, self.cost)
        request.state.caller = caller

    def _refusal(self, caller: Caller | None) -> Refusal:
        if caller is None:
            return Refusal(401, "the token is unknown, expired or revoked", _CHALLENGE)
        needs = f"this needs a token with the role {' or '.join(sorted(self.roles))}"
        return Refusal(401, needs, _CHALLENGE) if caller.role == "public" else Refusal(403, needs)


async def _identify(tokens: TokenStore, header: str) -> Caller | None:
    scheme, _, secret = header.partition(" ")
    if scheme.lower() != "bearer":
        return None
    token = await run_in_threadpool(tokens.verify, secret.strip())
    return Caller(token.role, token.participant, token.id) if token else None


def _spend(request: Request, caller: Caller | None, cost: Cost) -> None:
    limiter: RateLimiter = request.app.state.limiter
    address = request.client.host if request.client else ""
    key = f"token {caller.token_id}" if caller and caller.token_id else f"address {address}"
    if wait := math.ceil(limiter.take(key, cost)):
        limit = f"the limit is {limiter.per_minute[cost]:,} {cost} requests a minute"
        raise Refusal(429, f"{limit}; try again in {wait} s", {"Retry-After": str(wait)})


async def _admitted(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


Who = Annotated[Caller, Depends(_admitted)]
