"""Writes the reference pages for events and for a folder's tables: python -m tests.reference"""

import inspect
import re
from pathlib import Path
from typing import get_args

import msgspec
from msgspec import inspect as types

from openswem.market.events.envelope import EventBody
from openswem.market.outputs import OutputBody
from swem.readers.folder import layouts, parameters

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "Generated from the code by `python -m tests.reference`."
PLAIN = {
    types.StrType: "text",
    types.IntType: "whole number",
    types.FloatType: "number",
    types.DecimalType: "decimal",
    types.BoolType: "true or false",
    types.DateType: "date",
    types.DateTimeType: "time",
    types.NoneType: "null",
    types.AnyType: "any value",
}
ELSEWHERE = {"Case": "[a case](../files.md#case-files)", "Result": "[a result](../engine.md)"}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", "\\|") for c in row) + " |" for row in lines)


def own_doc(thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    if re.match(r"\w+\(", text):
        return ""  # A dataclass with no docstring has its signature in its place.
    return re.split(r"\n\n\w+\n-+\n", text)[0]  # Leave out sections such as Attributes.


def remarks(cls):
    """Return each field's description, from the comment beside or above it or from Attributes."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith(("openswem", "swem")):
            pattern = r"((?:^    # .*\n)*)^    (\w+): [^#\n]*(?:# (.*))?$"
            for above, name, beside in re.findall(pattern, inspect.getsource(base), re.MULTILINE):
                found[name] = " ".join(f"{above.replace('# ', '')} {beside}".split())
            attributes = inspect.cleandoc(base.__doc__ or "").partition("Attributes\n---")[2]
            for names, note in re.findall(r"^([\w, ]+)\n((?: .*\n?)+)", attributes, re.MULTILINE):
                found |= dict.fromkeys(names.split(", "), " ".join(note.split()))
    return found


def described(kind, nested):
    match kind:
        case types.Metadata():
            return described(kind.type, nested)
        case types.UnionType() if len(kind.types) > 10:
            return "any event's body"
        case types.UnionType():
            return " or ".join(described(each, nested) for each in kind.types)
        case types.LiteralType():
            return ", ".join(f"`{each}`" for each in kind.values)
        case types.VarTupleType() | types.ListType():
            return f"list of {described(kind.item_type, nested)}"
        case types.TupleType():
            return f"{len(kind.item_types)} numbers"
        case types.DictType():
            return f"{described(kind.value_type, nested)}, by name"
        case types.StructType() if kind.cls.__name__ in ELSEWHERE:
            return ELSEWHERE[kind.cls.__name__]
        case types.StructType():
            name = kind.tag or kind.cls.__name__
            if not kind.tag:
                nested.setdefault(name, kind)
            return f"[{name}](#{name.lower()})"
    return PLAIN[type(kind)]


def record(title, kind, nested):
    notes, rows = remarks(kind.cls), []
    for field in kind.fields:
        plain = field.default is not msgspec.NODEFAULT and not isinstance(
            field.default, msgspec.Struct
        )
        default = f"`{msgspec.json.encode(field.default).decode()}`" if plain else "optional"
        shown = "required" if field.required else default
        rows.append(
            [
                f"`{field.encode_name}`",
                described(field.type, nested),
                shown,
                notes.get(field.name, ""),
            ]
        )
    channel = f"Channel: `{kind.cls.channel}`." if hasattr(kind.cls, "channel") else ""
    parts = (
        f"### {title}",
        own_doc(kind.cls),
        channel,
        table(["Field", "Type", "Default", "Note"], rows),
    )
    return "\n\n".join(filter(None, parts))


def events():
    nested, parts = {}, []
    for title, bodies in ("Events", EventBody), ("Outputs", OutputBody):
        kinds = sorted(types.multi_type_info(get_args(bodies)), key=lambda each: each.tag)
        parts += [f"## {title}", *(record(kind.tag, kind, nested) for kind in kinds)]
    done = {}
    while waiting := nested.keys() - done.keys():
        done |= {name: record(name, nested[name], nested) for name in waiting}
    lead = "# Every event and field", f"[Events](../events.md) says how to send them. {NOTICE}"
    return [*lead, *parts, "## Records within them", *(done[name] for name in sorted(done))]


def tables():
    parts = [
        "# Every table of a market folder",
        "[Market folders](../folders.md) and [fleets](../fleets.md) say how they are used. A table"
        f" by period has a `date` and a `period`, or timestamps; hourly rows will do. {NOTICE}",
    ]
    for each in layouts.TABLES.values():
        also = f"Also named {', '.join(f'`{name}`' for name in each.aliases)}." * bool(each.aliases)
        in_parts = "It may be a folder of files." * each.in_parts
        parts += [f"## {each.name}", " ".join(filter(None, (each.about, also, in_parts)))]
        for layout in each.layouts[:1]:
            rows = [
                [
                    f"`{column.name}`" + " to `_10`" * column.name.endswith("_1"),
                    "yes" * (column.required and each.name != "outages"),
                    column.unit,
                    column.about,
                    ", ".join(column.aliases),
                ]
                for column in layout.columns
                if not re.search(r"_([2-9]|10)$", column.name)
            ]
            when = "The trading day and period of the row. A timestamp may replace both."
            rows[:0] = [["`date`, `period`", "yes", "", when, ""]] * layout.timed
            parts.append(table(["Column", "Needed", "Unit", "Meaning", "Also headed"], rows))
    names = ", ".join(f"`{each}`" for each in sorted(parameters.TYPES))
    return [*parts, "## The names of parameters", names]


PAGES = {"events.md": events, "tables.md": tables}


def text_of(page):
    return "\n\n".join(filter(None, PAGES[page]())) + "\n"


if __name__ == "__main__":
    for page in PAGES:
        (FOLDER / page).write_text(text_of(page))
