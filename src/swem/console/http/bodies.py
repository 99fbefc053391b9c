"""Request bodies, read only once the guard has let the caller in."""

import asyncio
from typing import Annotated

from fastapi import Depends, Request
from starlette.requests import ClientDisconnect

from openswem.market.events import MAX_EVENT_BYTES
from swem.console.http.callers import Refusal
from swem.console.http.guard import Who

MAX_BODY_BYTES = MAX_EVENT_BYTES
MAX_BODY_SECONDS = 60


async def _read(request: Request, _admitted: Who) -> bytes:
    too_large = Refusal(413, f"the body is larger than the limit of {MAX_BODY_BYTES:,} bytes")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Refusal(415, "send the file itself as the body, not a form (curl --data-binary)")
    if request.headers.get("content-encoding", "identity") != "identity":
        raise Refusal(415, "send the body uncompressed")
    body = bytearray()
    try:
        async with asyncio.timeout(MAX_BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise Refusal(408, f"the body did not arrive within {MAX_BODY_SECONDS} s") from None
    return bytes(body)


Body = Annotated[bytes, Depends(_read)]
