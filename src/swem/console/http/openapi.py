"""The OpenAPI description: FastAPI's, completed with roles and with the schemas of our structs."""

from collections.abc import Sequence
from typing import Any

import msgspec
from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from swem.console.http.errors import Problem
from swem.console.http.routes import Operation

Json = dict[str, Any]
_FILE = {"schema": {"type": "string", "format": "binary"}}
_TEXT = {"schema": {"type": "string"}}


def describe(app: FastAPI, operations: Sequence[Operation]) -> Json:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    kinds = [Problem, *(kind for each in operations for kind in (each.answer, each.body) if kind)]
    references, schemas = msgspec.json.schema_components(
        kinds, ref_template="#/components/schemas/{name}"
    )
    schema_of = dict(zip(kinds, references, strict=True))
    for operation in operations:
        entry = document["paths"][operation.path][operation.method.lower()]
        entry.update(_completed(operation, schema_of))
    document["components"] = {
        "schemas": _with_decimals_as_numbers(schemas),
        "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
    }
    return document


def _completed(operation: Operation, schema_of: dict[Any, Json]) -> Json:
    def as_json(kind: Any) -> Json:
        return {"application/json": {"schema": schema_of[kind]}} if kind else {}

    content = as_json(operation.answer) or {"*/*": _TEXT}
    if operation.paged:
        content = {"application/json": {"schema": _page(schema_of[operation.answer])}}
    if operation.answer:
        content["text/csv"] = _TEXT
    entry: Json = {
        "x-roles": sorted(operation.roles),
        "security": [{"token": []}, *([{}] if "public" in operation.roles else [])],
        "responses": {
            "200": {"description": "The answer", "content": content},
            "default": {"description": "A refusal", "content": as_json(Problem)},
        },
    }
    if operation.method == "POST":
        files = {"application/octet-stream": _FILE} if operation.takes_files else {}
        entry["requestBody"] = {"required": True, "content": as_json(operation.body) | files}
    return entry


def _page(row: Json) -> Json:
    properties = {
        "items": {"type": "array", "items": row},
        "total": {"type": "integer"},
        "next_offset": {"type": ["integer", "null"]},
    }
    return {"type": "object", "properties": properties, "required": list(properties)}


def _with_decimals_as_numbers(schema: Any) -> Any:
    """A decimal is sent as a number, digit for digit, and read from a number or a string."""
    if isinstance(schema, list):
        return [_with_decimals_as_numbers(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if schema.get("format") == "decimal":
        return schema | {"type": ["number", "string"]}
    return {key: _with_decimals_as_numbers(value) for key, value in schema.items()}
