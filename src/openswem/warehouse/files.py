"""The warehouse's files: writing them whole, naming them, and telling their format."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path

from openswem.disk import write_whole
from openswem.faults import CannotProceed

_SAFE_NAME = re.compile(r"[A-Z0-9][A-Z0-9_-]{0,63}")
_DEVICES = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d")


def write_atomically(path: Path, content: bytes, *, private: bool = False) -> None:
    write_in_order({path: content}, private=private)


def write_in_order(contents: Mapping[Path, bytes], *, private: bool = False) -> None:
    try:
        write_whole(contents, private=private)
    except OSError as error:
        raise CannotProceed(f"cannot write {error.filename}: {error.strerror}") from None


def file_name_for(name: str) -> str:
    """A name that is safe on any file system, and differs wherever `name` does, case included."""
    if _SAFE_NAME.fullmatch(name) and not _DEVICES.fullmatch(name):
        return name
    readable = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:48].strip("_-") or "account"
    return f"{readable}~{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def check_format(root: Path, readable: str) -> None:
    """A folder names its format in a file called FORMAT, once anything has been written to it."""
    marker = root / "FORMAT"
    if marker.exists() and (found := marker.read_text(errors="replace").strip()) != readable:
        raise CannotProceed(
            f"{root} is in format {found[:20]!r}, and this release reads {readable}: "
            "upgrade OpenSWEM"
        )
