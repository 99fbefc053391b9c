"""Writing files so that a reader, or a crash, never sees half of one."""

import hashlib
import os
import re
from pathlib import Path
from uuid import uuid4

from openswem.faults import CannotProceed

_SAFE_NAME = re.compile(r"[A-Z0-9][A-Z0-9_-]{0,63}")
_DEVICES = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d")


def write_atomically(path: Path, content: bytes, *, private: bool = False) -> None:
    draft = path.with_name(f".{uuid4().hex}.draft")
    try:
        path.parent.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise CannotProceed(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def file_name_for(name: str) -> str:
    """A name that is safe on any file system, and differs wherever `name` does, case included."""
    if _SAFE_NAME.fullmatch(name) and not _DEVICES.fullmatch(name):
        return name
    readable = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:48].strip("_-") or "account"
    return f"{readable}~{hashlib.sha256(name.encode()).hexdigest()[:12]}"
