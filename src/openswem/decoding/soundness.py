"""Quick checks for what msgspec lets through: deep nesting and numbers that break arithmetic."""

import math
import re
from decimal import Decimal
from functools import lru_cache
from typing import Any

import msgspec

MAX_DEPTH = 32
TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep"
MAX_VALUES = 3_000_000  # an empty object is two bytes on disk and a hundred in memory
MAX_DIGITS = 60
MAGNITUDES = range(-40, 15)  # powers of ten; wide enough for the noise in a float
REFUSALS = (ValueError, TypeError, ArithmeticError, RecursionError, msgspec.MsgspecError)

_BRACKETS = bytes.maketrans(b"{}", b"[]")
_NOT_MARKS = bytes(set(range(256)) - set(b'"{}[]:,'))
_SURROGATE = re.compile("[\ud800-\udfff]")


def outline(data: bytes) -> bytes:
    """The brackets, colons and commas of a JSON text that lie outside its strings."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = data.translate(_BRACKETS, _NOT_MARKS).replace(b'""', b"")
    return b"".join(marks.split(b'"')[::2])


def is_shallow(marks: bytes) -> bool:
    brackets = marks.translate(None, b":,")
    for _ in range(MAX_DEPTH):
        if b"[]" not in brackets:
            return brackets.count(b"[") <= MAX_DEPTH  # what is left was never closed
        brackets = brackets.replace(b"[]", b"")
    return not brackets


def scalar_fault(value: object) -> str | None:
    if isinstance(value, str):
        if not value.isascii() and _SURROGATE.search(value):
            return "holds a lone surrogate, which is not text"
    elif isinstance(value, float):
        if not math.isfinite(value):
            return f"{value} is not a finite number"
    elif isinstance(value, Decimal) and not value.is_finite():
        return f"{value} is not a finite number"
    return None


def is_plain(value: object, depth: int = MAX_DEPTH) -> bool:
    """Whether a value in memory is shallow, and all its scalars are ones that JSON can hold."""
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple):
        return depth > 0 and all(is_plain(item, depth - 1) for item in value)
    return scalar_fault(value) is None


def _require_sound_decimal(number: Decimal) -> None:
    if not number.is_finite():
        raise ValueError(f"{str(number)[:9]} is not a finite number")
    if number.adjusted() not in MAGNITUDES:
        raise ValueError(f"{number:.3e} is out of range (1e-40 to 1e15 in size, or 0)")
    if len(str(number)) > MAX_DIGITS:
        raise ValueError(f"a number has more than {MAX_DIGITS} digits")


# An encoder is the fastest way to visit every Decimal in a typed value; its output is dropped.
require_sound_numbers = msgspec.json.Encoder(
    decimal_format=_require_sound_decimal, enc_hook=lambda _: None
).encode


@lru_cache(maxsize=1024)
def _decoder(annotation: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(annotation)


def decode_sound(data: bytes, annotation: Any) -> Any:
    value = _decoder(annotation).decode(data)
    require_sound_numbers(value)
    return value
