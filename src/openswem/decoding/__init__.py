"""Untrusted JSON to typed values. Either the value is whole, or BadInput lists every fault.

Sound input costs a few passes in C. Only input that fails is walked in Python, to say why.
"""

from typing import TypeVar

import msgspec

from openswem.decoding.diagnosis import faults_in_json, faults_in_value
from openswem.decoding.soundness import (
    MAX_DEPTH,
    MAX_VALUES,
    REFUSALS,
    TOO_DEEP,
    decode_sound,
    is_plain,
    is_shallow,
    outline,
    require_sound_numbers,
)
from openswem.faults import BadInput

__all__ = ["MAX_DEPTH", "convert", "decode_json"]

T = TypeVar("T")


def decode_json(data: bytes, type: type[T], *, max_bytes: int) -> T:
    """Decodes UTF-8 JSON, refusing repeated keys, NaN, infinities and lone surrogates."""
    if len(data) > max_bytes:
        raise BadInput(f"too large: {len(data):,} bytes, and the limit is {max_bytes:,}")
    marks = outline(data)
    if not is_shallow(marks):
        raise BadInput(TOO_DEEP)
    if marks.count(b",") + marks.count(b"[") > MAX_VALUES:
        raise BadInput(f"holds more than {MAX_VALUES:,} values, the limit")
    try:
        value: T = decode_sound(data, type)
        if isinstance(value, msgspec.Struct) and msgspec.json.encode(value) == data:
            return value  # spelt as we would spell it, so no key is repeated
        # A repeated key is lost in decoding, and its colon with it.
        kept = outline(msgspec.json.encode(msgspec.json.decode(data)))
    except REFUSALS as error:
        raise BadInput(faults_in_json(data, type) or str(error)) from None
    if kept.count(b":") != marks.count(b":"):
        raise BadInput(faults_in_json(data, type))
    return value


def convert(value: object, type: type[T]) -> T:
    """As `decode_json`, for dicts, lists and scalars that are already in memory."""
    try:
        if not is_plain(value):
            raise ValueError("holds a value that JSON cannot")
        converted = msgspec.convert(value, type, str_keys=True)
        require_sound_numbers(converted)
    except REFUSALS as error:
        raise BadInput(faults_in_value(value, type) or str(error)) from None
    return converted
