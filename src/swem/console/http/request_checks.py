"""Checks a request's host name, URL, query and body, and sets the security headers.

`Perimeter` wraps the whole application. `KnownQuery` and `BodyReader` are dependencies of routes,
and run only after `access.Guard` has admitted the caller.
"""

import asyncio
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Annotated

from fastapi import Depends, Request
from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from openswem.faults import BadInput
from openswem.market.events.envelope import MAX_EVENT_BYTES
from swem.console.http.access import Refusal, Who
from swem.console.http.responses import problem

MAX_TARGET_BYTES = 8_000
# Trusted Types make the browser refuse markup given as a string, whichever script gives it.
# Plotly styles its drawings inline.
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types default"
)
SECURITY_HEADERS = {
    "Content-Security-Policy": CONTENT_SECURITY_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Perimeter:
    """Refuses unknown host names and overlong URLs, and adds security headers to every response.

    Checking the host stops another site from reaching a local server by DNS rebinding.
    """

    def __init__(self, app: ASGIApp, hosts: Collection[str] | None) -> None:
        self.app, self.hosts = app, hosts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(SECURITY_HEADERS)
                headers["Cache-Control"] = "no-cache" if "etag" in headers else "no-store"
            await send(message)

        await self._choose(scope)(scope, receive, send_with_headers)

    def _choose(self, scope: Scope) -> ASGIApp:
        if self.hosts is not None and _host_name(scope) not in self.hosts:
            return problem(400, "this server does not answer to that host name; see --allow-host")
        if len(scope["path"]) + len(scope["query_string"]) > MAX_TARGET_BYTES:
            return problem(414, f"the address is longer than {MAX_TARGET_BYTES:,} bytes")
        return self.app


def _host_name(scope: Scope) -> str:
    host = Headers(scope=scope).get("host", "").lower()
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


@dataclass(frozen=True)
class KnownQuery:
    """A route's second dependency, which refuses a query parameter that is unknown or repeated.

    An unknown parameter may be a misspelt one. The OpenAPI document says which a route takes.
    """

    path: str

    async def __call__(self, request: Request) -> None:
        operation = request.app.openapi()["paths"][self.path][request.method.lower()]
        taken = [each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"]
        if faults := list(_query_errors(request.query_params, taken)):
            raise BadInput(faults)


def _query_errors(query: QueryParams, taken: Collection[str]) -> Iterator[str]:
    for name in query:
        if name not in taken:
            near = get_close_matches(name.lower(), taken, 1)
            hint = f"did you mean {near[0]}?" if near else f"it takes {', '.join(taken) or 'none'}"
            yield f"{name[:100]}: this route has no such parameter; {hint}"
        elif len(query.getlist(name)) > 1:
            yield f"{name}: given more than once"


MAX_BODY_BYTES = MAX_EVENT_BYTES
MAX_BODY_SECONDS = 60
MAX_UPLOAD_BYTES = 30_000_000  # a workbook, or all the files of one study
MAX_ENCODED_UPLOAD_BYTES = MAX_UPLOAD_BYTES * 4 // 3 + 100_000  # the same files, in base64
MAX_UPLOAD_SECONDS = 300


@dataclass(frozen=True)
class BodyReader:
    """A dependency that reads a request's body, once the guard has admitted its caller."""

    max_bytes: int
    max_seconds: int

    async def __call__(self, request: Request, _admitted: Who) -> bytes:
        too_large = Refusal(413, f"the body is larger than the limit of {self.max_bytes:,} bytes")
        if int(request.headers.get("content-length", 0)) > self.max_bytes:
            raise too_large
        if request.headers.get("content-type", "").startswith("multipart/"):
            raise Refusal(415, "send the file itself as the body, not a form (curl --data-binary)")
        if request.headers.get("content-encoding", "identity") != "identity":
            raise Refusal(415, "send the body uncompressed")
        body = bytearray()
        try:
            async with asyncio.timeout(self.max_seconds):
                async for chunk in request.stream():
                    body += chunk
                    if len(body) > self.max_bytes:
                        raise too_large
        except (TimeoutError, ClientDisconnect):
            raise Refusal(408, f"the body did not arrive within {self.max_seconds} s") from None
        return bytes(body)


Body = Annotated[bytes, Depends(BodyReader(MAX_BODY_BYTES, MAX_BODY_SECONDS))]
UploadBody = Annotated[bytes, Depends(BodyReader(MAX_UPLOAD_BYTES, MAX_UPLOAD_SECONDS))]
EncodedUploadBody = Annotated[
    bytes, Depends(BodyReader(MAX_ENCODED_UPLOAD_BYTES, MAX_UPLOAD_SECONDS))
]
