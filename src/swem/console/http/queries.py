"""A query parameter that a route does not take is refused, since it may be a slip for one."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from difflib import get_close_matches

from fastapi import Request
from starlette.datastructures import QueryParams

from openswem.faults import BadInput


@dataclass(frozen=True)
class KnownQuery:
    """A route's second dependency. What it takes is what the OpenAPI description says."""

    path: str

    async def __call__(self, request: Request) -> None:
        operation = request.app.openapi()["paths"][self.path][request.method.lower()]
        taken = [each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"]
        if faults := list(_faults(request.query_params, taken)):
            raise BadInput(faults)


def _faults(query: QueryParams, taken: Collection[str]) -> Iterator[str]:
    for name in query:
        if name not in taken:
            near = get_close_matches(name.lower(), taken, 1)
            hint = f"did you mean {near[0]}?" if near else f"it takes {', '.join(taken) or 'none'}"
            yield f"{name[:100]}: this route has no such parameter; {hint}"
        elif len(query.getlist(name)) > 1:
            yield f"{name}: given more than once"
