"""Decodes untrusted JSON into typed values, or raises `BadInput` with every error and its path.

Valid input costs only a few passes in C: msgspec's decoder, and quick checks for what msgspec lets
through (deep nesting, repeated keys and numbers that would break arithmetic). Only input that fails
is walked in Python to find all its errors. That walk still asks msgspec about each part, and
descends only into the parts that msgspec rejects.
"""

import json
import math
import re
import types
import typing
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from difflib import get_close_matches
from functools import cache, lru_cache
from itertools import chain, islice, repeat
from typing import Annotated, Any, TypeVar, get_args, get_origin

import msgspec

from openswem.faults import BadInput

MAX_DEPTH = 32
TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep"
MAX_VALUES = 3_000_000  # an empty object is two bytes on disk and a hundred in memory
MAX_DIGITS = 60
MAGNITUDES = range(-40, 15)  # powers of ten; wide enough for the noise in a float
DECODING_ERRORS = (ValueError, TypeError, ArithmeticError, RecursionError, msgspec.MsgspecError)

_BRACKETS = bytes.maketrans(b"{}", b"[]")
_NOT_PUNCTUATION = bytes(set(range(256)) - set(b'"{}[]:,'))
_SURROGATE = re.compile("[\ud800-\udfff]")

MAX_ERRORS = 1000
_NAMING_KEYS = ("id", "facility")
_PLAIN_WORDS = {
    "float": "a number",
    "decimal": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "an object",
}
_PLAIN_MESSAGES = {
    "Invalid RFC3339 encoded date": "expected a date such as 2025-07-02",
    "Invalid RFC3339 encoded datetime": "expected a time such as 2025-07-02T13:30:00+08:00",
    "Invalid decimal string": "expected a number",
}
_encode = msgspec.json.Encoder(decimal_format="number").encode

T = TypeVar("T")


def decode_json(data: bytes, type: type[T], *, max_bytes: int) -> T:
    """Decode UTF-8 JSON as `type`, rejecting repeated keys, NaN, infinities and lone surrogates."""
    if len(data) > max_bytes:
        raise BadInput(f"too large: {len(data):,} bytes, and the limit is {max_bytes:,}")
    marks = _punctuation(data)
    if not _is_shallow(marks):
        raise BadInput(TOO_DEEP)
    if marks.count(b",") + marks.count(b"[") > MAX_VALUES:
        raise BadInput(f"holds more than {MAX_VALUES:,} values, the limit")
    try:
        value: T = _decode_checked(data, type)
        if isinstance(value, msgspec.Struct) and msgspec.json.encode(value) == data:
            return value  # the input is byte for byte our own encoding, so it repeats no key
        # Decoding drops a repeated key, so the value then has fewer colons than the input.
        decoded_marks = _punctuation(msgspec.json.encode(msgspec.json.decode(data)))
    except DECODING_ERRORS as error:
        raise BadInput(errors_in_json(data, type) or str(error)) from None
    if decoded_marks.count(b":") != marks.count(b":"):
        raise BadInput(errors_in_json(data, type))
    return value


def convert(value: object, type: type[T]) -> T:
    """Convert dicts, lists and scalars in memory to `type`, with the checks of `decode_json`."""
    try:
        if not _fits_json(value):
            raise ValueError("holds a value that JSON cannot")
        converted = msgspec.convert(value, type, str_keys=True)
        _check_decimals(converted)
    except DECODING_ERRORS as error:
        raise BadInput(errors_in_value(value, type) or str(error)) from None
    return converted


def _punctuation(data: bytes) -> bytes:
    """Return the brackets, colons and commas of a JSON text that lie outside its strings."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = data.translate(_BRACKETS, _NOT_PUNCTUATION).replace(b'""', b"")
    return b"".join(marks.split(b'"')[::2])


def _is_shallow(marks: bytes) -> bool:
    brackets = marks.translate(None, b":,")
    for _ in range(MAX_DEPTH):
        if b"[]" not in brackets:
            return brackets.count(b"[") <= MAX_DEPTH  # what is left was never closed
        brackets = brackets.replace(b"[]", b"")
    return not brackets


def _scalar_error(value: object) -> str | None:
    if isinstance(value, str):
        if not value.isascii() and _SURROGATE.search(value):
            return "holds a lone surrogate, which is not text"
    elif isinstance(value, float):
        if not math.isfinite(value):
            return f"{value} is not a finite number"
    elif isinstance(value, Decimal) and not value.is_finite():
        return f"{value} is not a finite number"
    return None


def _fits_json(value: object, depth: int = MAX_DEPTH) -> bool:
    """Return whether a value is within the depth limit and holds only scalars that JSON allows."""
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple):
        return depth > 0 and all(_fits_json(item, depth - 1) for item in value)
    return _scalar_error(value) is None


def _check_decimal(number: Decimal) -> None:
    if not number.is_finite():
        raise ValueError(f"{str(number)[:9]} is not a finite number")
    if number.adjusted() not in MAGNITUDES:
        raise ValueError(f"{number:.3e} is out of range (1e-40 to 1e15 in size, or 0)")
    if len(str(number)) > MAX_DIGITS:
        raise ValueError(f"a number has more than {MAX_DIGITS} digits")


# An encoder is the fastest way to visit every Decimal in a typed value; its output is dropped.
_check_decimals = msgspec.json.Encoder(
    decimal_format=_check_decimal, enc_hook=lambda _: None
).encode


@lru_cache(maxsize=1024)
def _decoder(annotation: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(annotation)


def _decode_checked(data: bytes, annotation: Any) -> Any:
    value = _decoder(annotation).decode(data)
    _check_decimals(value)
    return value


class _ObjectWithRepeats(dict[str, Any]):
    """A JSON object that remembers which of its keys were written more than once."""

    __slots__ = ("repeated",)
    repeated: list[str]


def errors_in_json(data: bytes, annotation: Any) -> list[str]:
    """Return every error that stops a JSON text from decoding as `annotation`."""
    try:
        value = json.loads(
            data.decode(),
            object_pairs_hook=_parse_object,
            parse_float=Decimal,
            parse_constant=Decimal,
        )
    except UnicodeDecodeError as error:
        return [f"not UTF-8 text (byte {error.start:,})"]
    except json.JSONDecodeError as error:
        return [f"not valid JSON: line {error.lineno}, column {error.colno}: {error.msg}"]
    except RecursionError:
        return [TOO_DEEP]
    except (ValueError, ArithmeticError):
        return ["holds a number too long to read"]
    return errors_in_value(value, annotation)


def errors_in_value(value: object, annotation: Any) -> list[str]:
    """Return every error that stops a value in memory from converting to `annotation`."""
    try:
        found = chain(_json_errors(value, "", MAX_DEPTH), _type_errors(value, annotation, ""))
        errors = list(islice(found, MAX_ERRORS + 1))
    except RecursionError:
        return [TOO_DEEP]
    if len(errors) > MAX_ERRORS:
        errors[-1] = f"stopped looking after {MAX_ERRORS:,} errors"
    return errors


def _parse_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(plain := dict(pairs)) == len(pairs):
        return plain
    marked = _ObjectWithRepeats(plain)
    marked.repeated = [key for key, n in Counter(key for key, _ in pairs).items() if n > 1]
    return marked


def _json_errors(value: object, path: str, depth: int) -> Iterator[str]:
    """Yield the errors that do not depend on the expected type, such as a repeated key or NaN."""
    if not isinstance(value, dict | list | tuple):
        if problem := _scalar_error(value):
            yield _with_path(path, problem)
    elif depth == 0:
        raise RecursionError
    elif isinstance(value, dict):
        for key in getattr(value, "repeated", ()):
            yield _with_path(path, f"key {_quote(key)} is given more than once")
        for key, item in value.items():
            if problem := _scalar_error(key):
                yield _with_path(path, f"key {_quote(key)} {problem}")
            yield from _json_errors(item, _field_path(path, key), depth - 1)
    else:
        for index, item in enumerate(value):
            yield from _json_errors(item, _item_path(path, index, item), depth - 1)


def _type_errors(value: object, annotation: Any, path: str) -> Iterator[str]:
    if _scalar_error(value):
        return  # `_json_errors` has already reported it
    try:
        _decode_checked(_encode(value), annotation)
    except DECODING_ERRORS as error:
        inner = _member_errors(value, annotation, path)
        if first := next(inner, None):
            yield first
            yield from inner
        elif not next(_json_errors(value, "", MAX_DEPTH), None):
            yield from (_with_path(path, line) for line in _reword(error, value, annotation))


def _member_errors(value: object, annotation: Any, path: str) -> Iterator[str]:
    options = _union_members(annotation)
    structs = [o for o in options if isinstance(o, type) and issubclass(o, msgspec.Struct)]
    if isinstance(value, dict) and structs:
        yield from _union_errors(value, structs, path)
        return
    for option in options:
        origin, arguments = get_origin(option), get_args(option)
        if isinstance(value, dict) and origin in (dict, Mapping):
            for key, item in value.items():
                yield from _key_errors(key, arguments[0], path)
                yield from _type_errors(item, arguments[1], _field_path(path, key))
        elif isinstance(value, list | tuple) and origin in (list, tuple, set, frozenset, Sequence):
            fixed = origin is tuple and ... not in arguments
            kinds: Iterable[Any] = arguments if fixed else repeat(arguments[0])
            for index, (item, kind) in enumerate(zip(value, kinds, strict=False)):
                yield from _type_errors(item, kind, _item_path(path, index, item))


def _union_errors(
    value: dict[Any, Any], structs: list[type[msgspec.Struct]], path: str
) -> Iterator[str]:
    tag_field = structs[0].__struct_config__.tag_field
    if tag_field is None or (len(structs) == 1 and tag_field not in value):
        yield from _struct_errors(value, structs[0], path)
        return
    tags = [struct.__struct_config__.tag for struct in structs]
    if tag_field not in value:
        yield _with_path(path, f"missing key {_quote(tag_field)} ({_choices(tags)})")
    elif (tag := value[tag_field]) in tags:
        yield from _struct_errors(value, structs[tags.index(tag)], path)
    else:
        yield _with_path(path, f"unknown {tag_field} {_quote(tag)} ({_hint(tag, tags)})")


def _struct_errors(value: dict[Any, Any], struct: type[msgspec.Struct], path: str) -> Iterator[str]:
    fields, config = _fields(struct), struct.__struct_config__
    for key, item in value.items():
        if key in fields:
            yield from _type_errors(item, fields[key].type, _field_path(path, key))
        elif config.forbid_unknown_fields and key != config.tag_field:
            yield _with_path(path, f"unknown key {_quote(key)} ({_hint(key, list(fields))})")
    for key, field in fields.items():
        if field.required and key not in value:
            yield _with_path(path, f"missing key {_quote(key)}")


@cache
def _fields(struct: type[msgspec.Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(struct)}


def _key_errors(key: object, annotation: Any, path: str) -> Iterator[str]:
    try:
        if not _scalar_error(key):
            _decode_checked(_encode({key: None}), types.GenericAlias(dict, (annotation, None)))
    except DECODING_ERRORS as error:
        yield _with_path(path, f"bad key: {_reword(error, key, annotation)[0]}")


def _union_members(annotation: Any) -> list[Any]:
    """Return the members of a union type, without their constraints."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return _union_members(get_args(annotation)[0])
    if origin in (typing.Union, types.UnionType):
        return [option for member in get_args(annotation) for option in _union_members(member)]
    if hasattr(annotation, "__supertype__"):
        return _union_members(annotation.__supertype__)
    return [annotation]


def _reword(error: Exception, value: object, annotation: Any) -> list[str]:
    """Rewrite msgspec's message for a reader who knows JSON but not Python."""
    if error.__cause__ is not None:  # raised by a struct's own validation
        return [line[:300] for line in str(error.__cause__).splitlines()] or ["is not valid"]
    message = str(error).partition(" - at `")[0][:300]
    if message.startswith("Invalid enum value"):
        return [f"{_choices(_allowed_values(annotation))}, got {_quote(value)}"]
    message = _PLAIN_MESSAGES.get(message, message[:1].lower() + message[1:])
    if not isinstance(value, dict | list | tuple) and isinstance(error, msgspec.ValidationError):
        message = f"{message.partition(', got ')[0]}, got {_quote(value)}"
    return [re.sub(r"`([a-z |]+)`", _plain_words, message)]


def _plain_words(match: re.Match[str]) -> str:
    return " or ".join(_PLAIN_WORDS.get(word, word) for word in match[1].split(" | "))


def _allowed_values(annotation: Any) -> list[Any]:
    """Return the values of an enumeration or a Literal."""
    return [
        getattr(member, "value", member)
        for option in _union_members(annotation)
        for member in get_args(option) or getattr(option, "__members__", {}).values()
    ]


def _hint(unknown: object, known: Sequence[object]) -> str:
    near = get_close_matches(str(unknown)[:60].lower(), [str(each) for each in known], n=1)
    return f"did you mean {_quote(near[0])}?" if near else _choices(known)


def _choices(known: Sequence[object]) -> str:
    return f"expected {'one of ' if len(known) > 1 else ''}{', '.join(map(str, known))}"


def _field_path(path: str, key: object) -> str:
    return f"{path}.{_shorten(key)}" if path else _shorten(key)


def _item_path(path: str, index: int, item: object) -> str:
    if isinstance(item, dict):
        for key in _NAMING_KEYS:
            if isinstance(item.get(key), str):
                return f"{path}[{_quote(item[key])}]"
    return f"{path}[{index}]"


def _with_path(path: str, problem: str) -> str:
    return f"{path}: {problem}" if path else problem


def _quote(value: object) -> str:
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    return f"'{_shorten(value)}'" if isinstance(value, str) else _shorten(value)


def _shorten(value: object) -> str:
    text = str(value)
    text = text if len(text) <= 60 else f"{text[:57]}..."
    return text if text.isprintable() else repr(text)[1:-1]
