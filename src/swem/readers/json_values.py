"""A small JSON file, or the same in Python, checked alike."""

from pathlib import Path
from typing import TypeVar

import msgspec

from openswem.decoding import convert, decode_json
from openswem.faults import BadInput
from swem.readers.files import Upload, json_bytes, load

MAX_JSON_BYTES = 5_000_000
T = TypeVar("T")


def read_json(source: object, shape: type[T]) -> T:
    if not isinstance(source, str | Path | Upload):
        try:
            return convert(msgspec.to_builtins(source), shape)
        except TypeError as error:
            raise BadInput(str(error)) from None
    upload = load(source, MAX_JSON_BYTES)
    try:
        return decode_json(json_bytes(upload.data), shape, max_bytes=MAX_JSON_BYTES)
    except BadInput as error:
        raise error.within(upload.name) from None
