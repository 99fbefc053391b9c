"""Every error as one JSON shape. None shows a path, a traceback or another's data."""

import logging
from collections.abc import Mapping, Sequence

import msgspec
from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from openswem.faults import BadInput, CannotProceed
from swem.console.http.callers import Refusal

log = logging.getLogger(__name__)
_UNANSWERED = "the market cannot answer just now; the server's log says why"
MAYBE_KEPT = ". What was sent may yet be journalled: send it again with the same key or ids"


class Problem(msgspec.Struct):
    """Why a request was refused. `faults` names each bad line or field."""

    detail: str
    faults: Sequence[str] = ()


def problem(
    status: int, detail: str, faults: Sequence[str] = (), headers: Mapping[str, str] | None = None
) -> Response:
    body = msgspec.json.encode(Problem(detail, faults))
    return Response(body, status, headers, media_type="application/json")


async def answer_error(request: Request, error: Exception) -> Response:
    match error:
        case Refusal():
            return problem(error.status, error.detail, headers=error.headers)
        case HTTPException():
            return problem(error.status_code, error.detail.lower(), headers=error.headers)
        case BadInput():
            return problem(422, "the request was refused whole", str(error).splitlines())
        case RequestValidationError():
            faults = [f"{each['loc'][-1]}: {_cause(each)}" for each in error.errors()]
            return problem(422, "the request was refused whole", faults)
        case CannotProceed():
            log.error("%s", error)
            return problem(503, _UNANSWERED + (MAYBE_KEPT if request.method == "POST" else ""))
    return problem(500, "the server failed; its log says why")


def _cause(fault: Mapping[str, object]) -> object:
    if fault["type"] == "date_from_datetime_parsing":
        return "must be a date of the calendar, written as 2025-07-31"
    return fault["msg"]


HANDLED = Refusal, HTTPException, BadInput, RequestValidationError, CannotProceed, Exception
