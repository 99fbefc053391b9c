"""Declares routes, and builds the OpenAPI document that describes them.

No route can be added without naming the roles that may use it. The document is FastAPI's own,
completed with those roles, with the schemas of our msgspec structs, and with the meanings of their
fields from `glossary.toml`.
"""

import functools
import inspect
import tomllib
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

import msgspec
from fastapi import APIRouter, Depends, FastAPI, Response
from fastapi.openapi.utils import get_openapi

from swem.console.http.access import Cost, Guard, Roles
from swem.console.http.request_checks import KnownQuery
from swem.console.http.responses import (
    Format,
    Paging,
    Problem,
    Rows,
    page_response,
    record_response,
)

PREFIX = "/api/v1"
Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])


class Operation(msgspec.Struct, frozen=True):
    """What the OpenAPI document needs to know about a route that FastAPI does not."""

    method: str
    path: str
    roles: Roles
    answer: Any  # its type, or that of each row; None if the route makes its own response
    paged: bool
    body: Any  # the type of a JSON body; None if a POST's body is a file
    takes_files: bool
    gives: str  # the media type of a response that the route makes itself


class Routes:
    """A group of routes on one subject, which `get` and `post` add to as decorators.

    An endpoint returns a struct, or `Rows` of structs to be paged. Both are also offered as CSV.
    Only the struct's fields leave the server, whatever else a query has fetched.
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
            _wrap_endpoint(endpoint, answer, paged),
            methods=[method],
            dependencies=[Depends(guard), Depends(KnownQuery(whole))],
            operation_id=endpoint.__name__,
            summary=summary,
            description=description or f"{summary}.",
        )
        operation = Operation(method, whole, guard.roles, answer, paged, body, takes_files, gives)
        self.operations.append(operation)
        return endpoint


def _wrap_endpoint(endpoint: Callable[..., Any], kind: Any, paged: bool) -> Callable[..., Response]:
    """Wrap an endpoint so that it encodes its answer and takes the paging or format parameters."""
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


Json = dict[str, Any]
_SCHEMAS = "#/components/schemas/"
_TEXT = {"schema": {"type": "string"}}
_TOKEN = {"type": "http", "scheme": "bearer", "description": "From `swem token create`."}


def describe(app: FastAPI, operations: Sequence[Operation]) -> Json:
    """Return the OpenAPI document of an application's operations."""
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        routes=app.routes,
        servers=[{"url": "/"}],
    )
    kinds = [Problem, *(kind for each in operations for kind in (each.answer, each.body) if kind)]
    references, schemas = msgspec.json.schema_components(kinds, ref_template=_SCHEMAS + "{name}")
    schema_of = dict(zip(kinds, references, strict=True))
    for operation in operations:
        answer = schema_of.get(operation.answer)
        if answer and operation.paged:
            name = answer["$ref"].removeprefix(_SCHEMAS) + "Page"
            schemas[name], answer = _page(name, answer), {"$ref": _SCHEMAS + name}
        entry = document["paths"][operation.path][operation.method.lower()]
        entry.update(_operation_entry(operation, answer, schema_of))
    _add_meanings(schemas)
    document["components"] = {"schemas": schemas, "securitySchemes": {"token": _TOKEN}}
    plain: Json = _simplify_schema(document)
    return plain


def _operation_entry(operation: Operation, answer: Json | None, schema_of: dict[Any, Json]) -> Json:
    """Return an operation's roles, responses and request body, for the OpenAPI document."""

    def as_json(schema: Json) -> Json:
        return {"application/json": {"schema": schema}}

    own = {"schema": {"type": "object"}} if operation.gives.endswith("json") else _TEXT
    content = (
        as_json(answer) | {"text/csv": _TEXT} if answer else {operation.gives: own, "*/*": _TEXT}
    )
    entry: Json = {
        "x-roles": sorted(operation.roles),
        "security": [{"token": []}, *([{}] if "public" in operation.roles else [])],
        "responses": {
            "200": {"description": "The answer", "content": content},
            "default": {"description": "A refusal", "content": as_json(schema_of[Problem])},
        },
    }
    if operation.method == "POST" and operation.body is None:
        about, forms = "The file, as it is: not a form.", {"application/octet-stream": _TEXT}
        entry["requestBody"] = {"required": True, "description": about, "content": forms}
    elif operation.method == "POST":
        # Files are mentioned only in words, since a generated client that is given two forms of
        # body sends neither.
        forms = as_json(schema_of[operation.body])
        about = f"JSON{', or a CSV or Excel file' * operation.takes_files}, as it is: not a form."
        entry["requestBody"] = {"required": True, "description": about, "content": forms}
    return entry


def _page(name: str, row: Json) -> Json:
    properties = {
        "items": {"type": "array", "items": row},
        "total": {"type": "integer"},
        "next_offset": {"anyOf": [{"type": "integer"}, {"type": "null"}]},
    }
    named = {"title": name, "description": "One page of a list.", "type": "object"}
    return {**named, "properties": properties, "required": list(properties)}


def _add_meanings(schemas: Json) -> None:
    glossary = tomllib.loads(files(__package__).joinpath("glossary.toml").read_text("utf-8"))
    types, fields = glossary["types"], glossary["fields"]
    for name, schema in schemas.items():
        if name in types:
            schema.setdefault("description", types[name])
        for field, inner in schema.get("properties", {}).items():
            if meaning := fields.get(f"{name}.{field}") or fields.get(field):
                inner.setdefault("description", meaning)


def _simplify_schema(schema: Any) -> Any:
    """Return a schema rewritten in the forms that generators of clients understand."""
    if isinstance(schema, list):
        return [_simplify_schema(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    plain = {key: _simplify_schema(value) for key, value in schema.items()}
    # A decimal is sent as a number with its exact digits, and is read from a number or a string.
    if plain.get("format") == "decimal":
        plain["type"] = ["number", "string"]
    if plain.get("type") == "array" and (members := plain.pop("prefixItems", None)):
        is_uniform = all(each == members[0] for each in members)
        plain["items"] = members[0] if is_uniform else {"anyOf": members}
    if plain.get("type") == "array":
        plain.setdefault("items", {})
    if isinstance(plain.get("enum"), list) and "type" not in plain:
        plain["type"] = "string" if isinstance(plain["enum"][0], str) else "integer"
    if "discriminator" in plain and "anyOf" in plain:  # The tag picks exactly one.
        plain["oneOf"] = plain.pop("anyOf")
    return plain
