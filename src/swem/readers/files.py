"""Users' files as bytes and as text, within a limit of size."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import msgspec

from openswem.decoding import convert, decode_json
from openswem.faults import BadInput

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins as UTF-16's does, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_JSON_START = re.compile(r"\s*(?:\{|\[\s*[{\]])")
LEGACY_ENCODING = "cp1252"


@dataclass(frozen=True)
class Upload:
    """A file that is already in memory. Its name is only for messages."""

    name: str
    data: bytes


Source = str | Path | Upload
# A table that is already in memory. pandas is optional and has no types, so neither is imported.
Frame: TypeAlias = Any


@contextmanager
def faults_in(name: str) -> Iterator[None]:
    """Leads each fault that is raised within by the name of its file."""
    try:
        yield
    except BadInput as error:
        raise error.within(name) from None


def load(source: Source, max_bytes: int) -> Upload:
    """Reads no more than the limit, even from a pipe or a device."""
    if isinstance(source, Upload):
        size = len(source.data)
    elif not isinstance(source, str | PathLike):
        raise BadInput(f"expected the path of a file, got {type(source).__name__}")
    else:
        try:
            with Path(source).open("rb") as file:
                size = Path(source).stat().st_size
                source = Upload(str(source), b"" if size > max_bytes else file.read(max_bytes + 1))
        except OSError as error:
            raise BadInput(f"{source}: cannot be read: {error.strerror or error}") from None
    if max(size, len(source.data)) > max_bytes:
        raise BadInput(f"{source.name}: larger than the limit of {max_bytes / 1e6:,g} MB")
    if not source.data:
        raise BadInput(f"{source.name}: the file is empty")
    return source


def encoding_of(data: bytes) -> str:
    """By its byte-order mark, else by where the zero bytes fall, else UTF-8 if it is that."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"


def decode_text(data: bytes, encoding: str | None = None) -> str:
    chosen = encoding or encoding_of(data)
    try:
        text = data.decode(chosen, "strict" if encoding or chosen != LEGACY_ENCODING else "replace")
    except LookupError:
        raise BadInput(f"{chosen!r} is not the name of a text encoding") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(chosen, "replace").count("\n") + 1
        raise BadInput(f"line {line}: not {chosen} text ({error.reason})") from None
    except UnicodeError as error:
        raise BadInput(f"not {chosen} text: {error}") from None
    if "\0" in text:
        raise BadInput("not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a")  # DOS ended its files with Ctrl-Z


def looks_like_json(upload: Upload) -> bool:
    head = upload.data[:400]
    text = head.decode(encoding_of(head), "ignore").lstrip("\ufeff")
    return upload.name.lower().endswith(".json") or bool(_JSON_START.match(text))


def unicode_text(data: bytes) -> str:
    """For a format that has no code pages, so none is guessed."""
    encoding = encoding_of(data)
    return decode_text(data, "utf-8" if encoding == LEGACY_ENCODING else encoding)


def json_bytes(data: bytes) -> bytes:
    """JSON saved in any Unicode encoding, as plain UTF-8. JSON has no other, so none is guessed."""
    encoding = encoding_of(data)
    return data if encoding == LEGACY_ENCODING else decode_text(data, encoding).encode()


# MERGED: A small JSON file, or the same in Python, checked alike.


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
