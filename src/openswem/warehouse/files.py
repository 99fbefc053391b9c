"""Writing files so that a reader, or a crash, never sees half of one."""

import hashlib
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from openswem.faults import CannotProceed

_SAFE_NAME = re.compile(r"[A-Z0-9][A-Z0-9_-]{0,63}")
_DEVICES = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d")


def write_atomically(path: Path, content: bytes, *, private: bool = False) -> None:
    write_in_order({path: content}, private=private)


def write_in_order(contents: Mapping[Path, bytes], *, private: bool = False) -> None:
    """Each file appears whole and in its turn. On return, all would outlast a loss of power."""
    drafts = {path: path.with_name(f".{uuid4().hex}.draft") for path in contents}
    folders = {path.parent for path in contents}
    path = Path()
    try:
        for path in list(folders):
            folders.update(each.parent for each in (path, *path.parents) if not each.is_dir())
            path.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
        for path, draft in drafts.items():
            draft.write_bytes(contents[path])
        for path in contents:  # after all are written, so that the disk can take them together
            _sync(drafts[path], os.O_RDWR)
        for path in contents:
            drafts[path].replace(path)
            del drafts[path]
        for path in folders if os.name == "posix" else ():  # a rename is a change to its folder
            _sync(path, os.O_RDONLY)
    except OSError as error:
        raise CannotProceed(f"cannot write {path}: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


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
