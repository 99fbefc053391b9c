"""Ways to corrupt a valid input, and to invent one of a given type."""

import copy
import json
import re

from msgspec import inspect

NUMBERS = [0, -1, 1, 0.5, 49, 1e-9, 1e-300, 1e6, -1e6, 1e7, 1e14, 1e308, 2**63, -(2**70)]
ODD_VALUES = [
    *NUMBERS,
    *(float("nan"), float("inf"), None, True, [], {}, [[]], [None], {"": 0}),
    *("", " ", "NaN", "1e-999999", "\ud800", "\0", "é" * 300, "0001-01-01", "9999-12-31"),
    "9999-12-31T23:59:59-23:59",
]
ODD_TEXT = [
    *('"', ",", ";", "\t", "\n", "\r", "\0", "[", "]", "%", "...", "-", "=", "(", "#", "\ufeff"),
    *("", "0", "-0", "1e99", "1e-99", "1e400", "NaN", "Inf", "9" * 400, "²", "٣", "1,234", "(1)"),
    *("24:00-00:00", "00/00/00", "31 Dec 9999", "1-48", "Total", "sep=\\", "PK\x03\x04", "%{"),
]


def spoil_bytes(draw, data):
    data = bytearray(data)
    for _ in range(draw.randint(1, 4)):
        at, length = draw.randrange(len(data) + 1), draw.choice((1, 1, 4, 40, len(data)))
        data[at : at + length] = draw.choice(
            (b"", draw.randbytes(min(length, 8)), data[at : at + length] * 2, b"\xff\xff\xff\x7f")
        )
    return bytes(data)


def spoil_text(draw, data):
    """Changes whole words and lines, which gets further into a parser than changing bytes."""
    lines = data.decode().split("\n")
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(lines))
        words = re.split(r"([\s,;]+)", lines[at])
        other = draw.choice(re.split(r"[\s,;]+", draw.choice(lines)))
        words[draw.randrange(len(words))] = draw.choice(
            (draw.choice(ODD_TEXT), str(draw.choice(NUMBERS)), other)
        )
        lines[at] = draw.choices(("".join(words), draw.choice(lines), ""), (8, 1, 1))[0]
    return "\n".join(lines).encode(draw.choice(("utf-8", "utf-8", "utf-16")))


def spoil_json(draw, data):
    root = [json.loads(data)]
    for _ in range(draw.randint(1, 2)):
        places = list(_places(root))
        (holder, key), (donor, other) = draw.choice(places), draw.choice(places)
        roll = draw.random()
        if roll < 0.1 and holder is not root:
            del holder[key]
        elif roll < 0.3:
            holder[key] = copy.deepcopy(donor[other])
        else:
            numeric = isinstance(holder[key], int | float) and roll < 0.9
            holder[key] = copy.deepcopy(draw.choice(NUMBERS if numeric else ODD_VALUES))
    return json.dumps(root[0]).encode()


def _places(holder):
    for key in holder if isinstance(holder, dict) else range(len(holder)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from _places(holder[key])


def invent(draw, kind, usual, field=""):
    """JSON of a msgspec type. `usual(field, kind)` gives the likely values of a scalar."""
    match kind:
        case inspect.UnionType(types=options):
            return invent(draw, draw.choice(options), usual, field)
        case inspect.StructType(fields=fields):
            chosen = [each for each in fields if each.required or draw.random() < 0.35]
            tag = {kind.tag_field: kind.tag} if kind.tag_field else {}
            return tag | {f.encode_name: invent(draw, f.type, usual, f.name) for f in chosen}
        case inspect.VarTupleType() | inspect.ListType():
            length = max(kind.min_length or 0, draw.randint(0, 2))
            return [invent(draw, kind.item_type, usual, field) for _ in range(length)]
        case inspect.TupleType(item_types=items):
            return [invent(draw, item, usual, field) for item in items]
        case inspect.DictType(key_type=key, value_type=value):
            keys = [invent(draw, key, usual, field) for _ in range(draw.randint(0, 2))]
            return {each: invent(draw, value, usual) for each in keys}
        case inspect.LiteralType(values=values):
            return draw.choice(values)
        case inspect.NoneType():
            return None
    return draw.choice(usual(field, kind))
