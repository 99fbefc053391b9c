"""Declaring routes. None can be added without naming the roles that may use it."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

import msgspec
from fastapi import APIRouter, Depends, Response

from swem.console.http.callers import Roles
from swem.console.http.guard import Guard
from swem.console.http.paging import Format, Paging, Rows, page_response, record_response
from swem.console.http.queries import KnownQuery
from swem.console.http.rates import Cost

PREFIX = "/api/v1"
Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])


class Operation(msgspec.Struct, frozen=True):
    """What the OpenAPI description needs to know of a route, beyond what FastAPI does."""

    method: str
    path: str
    roles: Roles
    answer: Any  # its type, or that of each row; None if the route makes its own response
    paged: bool
    body: Any  # the type of a JSON body
    takes_files: bool
    gives: str  # the media type of a response that the route makes itself


class Routes:
    """An endpoint returns a struct, or `Rows` of structs to be paged. Both are offered as CSV.

    The struct's fields are all that leaves the server, whatever else a query may have fetched.
    """

    def __init__(self, subject: str, prefix: str = PREFIX) -> None:
        self.router = APIRouter(prefix=prefix, tags=[subject])
        self.operations: list[Operation] = []

    def get(
        self, path: str, roles: Roles, cost: Cost = "read", gives: str = "text/csv"
    ) -> Callable[[Endpoint], Endpoint]:
        return functools.partial(self._add, "GET", path, Guard(roles, cost), None, False, gives)

    def post(
        self, path: str, roles: Roles, body: Any, cost: Cost = "write", takes_files: bool = False
    ) -> Callable[[Endpoint], Endpoint]:
        if "public" in roles:
            raise ValueError(f"{path}: a route that takes a body needs a token")
        return functools.partial(self._add, "POST", path, Guard(roles, cost), body, takes_files, "")

    def _add(
        self,
        method: str,
        path: str,
        guard: Guard,
        body: Any,
        takes_files: bool,
        gives: str,
        endpoint: Endpoint,
    ) -> Endpoint:
        answer = get_type_hints(endpoint)["return"]
        paged = getattr(answer, "__origin__", None) is Rows
        answer = get_args(answer)[0] if paged else None if answer is Response else answer
        whole = self.router.prefix + path
        summary, _, description = (inspect.getdoc(endpoint) or "").partition("\n\n")
        self.router.add_api_route(
            path,
            _responding(endpoint, answer, paged),
            methods=[method],
            dependencies=[Depends(guard), Depends(KnownQuery(whole))],
            operation_id=endpoint.__name__,
            summary=summary,
            description=description or f"{summary}.",
        )
        operation = Operation(method, whole, guard.roles, answer, paged, body, takes_files, gives)
        self.operations.append(operation)
        return endpoint


def _responding(endpoint: Callable[..., Any], kind: Any, paged: bool) -> Callable[..., Response]:
    """The endpoint with its answer encoded, and with the parameters of paging and format."""
    name = endpoint.__name__.replace("_", "-")

    def respond(
        paging: Paging | None = None, format: Format = "json", **arguments: Any
    ) -> Response:
        answer = endpoint(**arguments)
        if paging:
            return page_response(answer, kind, paging, name)
        return answer if isinstance(answer, Response) else record_response(answer, format, name)

    parameters = list(inspect.signature(endpoint).parameters.values())
    keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    if paged:
        parameters.append(keyword("paging", annotation=Annotated[Paging, Depends()]))
    elif kind:
        parameters.append(keyword("format", annotation=Format, default="json"))
    respond.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return respond
