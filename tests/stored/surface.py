"""Lists the public surface, a promise a line: python -m tests.stored.surface > FILE

A line that starts with `needs` is a demand on the caller, so a later release may drop it but
add none. Every other line is something offered, which a later release must keep.
"""

import dataclasses
import inspect
import tempfile
import typing
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import msgspec
import typer
from msgspec import inspect as shapes

import swem
from openswem.market.events.envelope import Event
from openswem.market.outputs import Output
from openswem.warehouse.sql import query_rows
from swem.cli import build_app
from swem.console.app import create_app

EXAMPLES = Path(__file__).parents[2] / "examples"


def surface():
    return sorted({*python(), *beyond_python()})


def beyond_python():
    """List the commands, routes, views and stored records."""
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder)
        swem.Client(data, create=True).close()
        swem.import_emc([EXAMPLES / "emc" / "usep-synthetic.csv"], data)
        lines = {*commands(), *routes(data), *views(data)}
    for name, kind in {"event": Event, "output": Output, "case": swem.Case}.items():
        lines |= set(_record(name, shapes.type_info(kind)))
    return lines


def python(names=swem.__all__):
    """List the Python API as it is reached from these public names.

    A class that is among them is listed once, under its own name, and any other class under each
    path that leads to it. To compare with a release, give the names that it had.
    """
    public = {getattr(swem, name): name for name in reversed(names)}
    for name in names:
        yield from _callable(f"python swem.{name}", getattr(swem, name), (), public)


def _callable(path, thing, within, public):
    yield path
    with suppress(ValueError):  # a class with no constructor of its own
        for place, each in enumerate(inspect.signature(thing).parameters.values()):
            yield f"{path} ({each.name})"
            if each.kind is each.POSITIONAL_OR_KEYWORD:
                yield f"{path} ({each.name}) at {place}"
            if each.default is each.empty and "VAR" not in each.kind.name:
                yield f"needs {path} ({each.name})"
    yield from _members(path, thing if inspect.isclass(thing) else _returned(thing), within, public)


def _members(path, annotation, within, public):
    """List what a caller can reach on a value."""
    for part in typing.get_args(annotation):
        yield from _members(path, part, within, public)
    kind = typing.get_origin(annotation) or annotation
    if not inspect.isclass(kind) or "swem" not in kind.__module__ or kind in within:
        return
    if kind in public and getattr(swem, path.removeprefix("python swem."), None) is not kind:
        yield f"{path} is {public[kind]}"
        return
    within, hints = (*within, kind), _hints(kind)
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for name in {*dir(kind), *fields}:
        member = getattr(kind, name, None)
        if name.startswith("_"):
            continue
        if inspect.isfunction(member):
            yield from _callable(f"{path}.{name}", member, within, public)
        else:
            yield f"{path}.{name}"
            value = _returned(member.fget) if isinstance(member, property) else hints.get(name)
            if len(within) < 3:  # deeper ones are stored records, which are listed apart
                yield from _members(f"{path}.{name}", value, within, public)


def _returned(function):
    return _hints(function).get("return")


def _hints(thing):
    try:
        return typing.get_type_hints(thing)
    except NameError:  # imported only for the type checker
        return {}


def commands():
    def of(path, command):
        yield path
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            for name in [f"#{arguments.index(each)}"] if each in arguments else each.opts:
                yield f"{path} {name}"
                if each.required:
                    yield f"needs {path} {name}"
        for name, inner in getattr(command, "commands", {}).items():
            yield from of(f"{path} {name}", inner)

    return of("command swem", typer.main.get_command(build_app()))


def routes(data):
    document = create_app(SimpleNamespace(data=data), None).app.openapi()
    for url, methods in document["paths"].items():
        for method, operation in methods.items():
            path = f"route {method.upper()} {url}"
            yield path
            yield from (f"{path} for {role}" for role in operation["x-roles"])
            for each in operation.get("parameters", ()):
                yield f"{path} ?{each['name']}"
                if each.get("required"):
                    yield f"needs {path} ?{each['name']}"
            for form, answer in operation["responses"]["200"]["content"].items():
                yield f"{path} as {form}"
                yield from _keys(f"{path} gives ", answer["schema"], document, depth=3)


def _keys(path, schema, document, depth):
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    inside = [*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")]
    for inner in inside:
        if isinstance(inner, dict):
            yield from _keys(path, inner, document, depth)
    for name, inner in schema.get("properties", {}).items() if depth else ():
        yield f"{path}.{name}"
        yield from _keys(f"{path}.{name}", inner, document, depth - 1)


def views(data):
    text = "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = ?"
    return (f"view {view}.{column}" for view, column in query_rows(data, text, ["main"])[1])


def _record(path, shape):
    """Stored records leave out what has its default, so each default is a promise too."""
    if isinstance(shape, shapes.StructType):
        if (shape.cls is swem.Case and path != "case") or path.endswith(".counterfactual"):
            return
        path = f"{path.split()[0]} {shape.tag}" if shape.tag else path
        if path.startswith("output") and shape.cls.__module__.startswith(
            "openswem.market.events.envelope"
        ):
            return
        yield path
        for each in shape.fields:
            name = f"{path} .{each.encode_name}"
            yield name
            if each.required:
                yield f"needs {name}"
            else:
                empty = each.default is msgspec.NODEFAULT
                if empty and each.default_factory is msgspec.NODEFAULT:
                    continue  # it is UNSET, which no value stands for
                default = each.default_factory() if empty else each.default
                shown = "{}" if isinstance(default, msgspec.Struct) else None
                yield f"{name} defaults to {shown or msgspec.json.encode(default).decode()}"
            yield from _record(name, each.type)
    elif isinstance(shape, shapes.LiteralType):
        yield from (f"{path} = {value}" for value in shape.values)
    else:
        parts = [getattr(shape, name, None) for name in ("type", "item_type", "value_type")]
        for inner in filter(None, (*parts, *getattr(shape, "types", ()))):
            yield from _record(path, inner)


if __name__ == "__main__":
    print("\n".join(surface()))
