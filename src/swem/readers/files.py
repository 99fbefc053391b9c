"""Loads users' files as bytes, text or JSON, within a size limit.

The readers open their files through this module. A `Source` is a path or an `Upload`, so that the
command line and the console share the same readers. Text encodings are detected from the bytes.
"""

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
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts like UTF-16's mark, so test it first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_JSON_START = re.compile(r"\s*(?:\{|\[\s*[{\]])")
LEGACY_ENCODING = "cp1252"
# A Polars or pandas data frame. pandas is optional and untyped, so neither is imported here.
Frame: TypeAlias = Any

MAX_JSON_BYTES = 5_000_000
T = TypeVar("T")


@dataclass(frozen=True)
class Upload:
    """A file that is already in memory. Its name is never used as a path."""

    name: str
    data: bytes


Source = str | Path | Upload


@contextmanager
def faults_in(name: str) -> Iterator[None]:
    """Prefix the file's name to each error of a BadInput that is raised inside the block."""
    try:
        yield
    except BadInput as error:
        raise error.within(name) from None


def load(source: Source, max_bytes: int) -> Upload:
    """Read a file into memory, or raise BadInput.

    A file larger than `max_bytes` is an error, and is not read in full, even from a pipe.
    """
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
        raise BadInput(
            f"{source.name}: the file is larger than the limit of {max_bytes / 1e6:,g} MB"
        )
    if not source.data:
        raise BadInput(f"{source.name}: the file is empty")
    return source


def encoding_of(data: bytes) -> str:
    """Detect a file's text encoding.

    A byte-order mark decides first, and then the pattern of zero bytes that UTF-16 has. Anything
    else is UTF-8 if it is valid as such, and otherwise Windows-1252.
    """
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
    """Decode a file with the given encoding, or else the detected one."""
    chosen = encoding or encoding_of(data)
    try:
        text = data.decode(chosen, "strict" if encoding or chosen != LEGACY_ENCODING else "replace")
    except LookupError:
        raise BadInput(f"{chosen!r} is not the name of a text encoding") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(chosen, "replace").count("\n") + 1
        raise BadInput(
            f"line {line}: this is not {chosen} text ({error.reason}); save the file as UTF-8"
        ) from None
    except UnicodeError as error:
        raise BadInput(f"this is not {chosen} text: {error}") from None
    if "\0" in text:
        raise BadInput("this is not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a")  # DOS ended its files with Ctrl-Z


def looks_like_json(upload: Upload) -> bool:
    """Return whether the file's name or first characters show that it is JSON."""
    head = upload.data[:400]
    text = head.decode(encoding_of(head), "ignore").lstrip("\ufeff")
    return upload.name.lower().endswith(".json") or bool(_JSON_START.match(text))


def unicode_text(data: bytes) -> str:
    """Decode a file whose format requires Unicode. No legacy encoding is guessed."""
    encoding = encoding_of(data)
    return decode_text(data, "utf-8" if encoding == LEGACY_ENCODING else encoding)


def json_bytes(data: bytes) -> bytes:
    """Convert JSON in any Unicode encoding to UTF-8. No legacy encoding is guessed."""
    encoding = encoding_of(data)
    return data if encoding == LEGACY_ENCODING else decode_text(data, encoding).encode()


def read_json(source: object, shape: type[T]) -> T:
    """Decode a small JSON file, or the equivalent Python values, as `shape`.

    Both are validated in the same way, and raise BadInput.
    """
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
