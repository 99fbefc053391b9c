"""Renaming so that a loss of power leaves the old name or the whole new thing."""

import errno
import os
from pathlib import Path


def put_in_place(draft: Path, path: Path) -> None:
    """Of a file or a folder. The folders above it are synced too, as they may be new."""
    for each in (*draft.rglob("*"), draft):
        _sync(each)
    draft.replace(path)
    for folder in path.resolve().parents:
        if os.access(folder, os.R_OK | os.W_OK):
            _sync(folder)


def _sync(path: Path) -> None:
    if path.is_dir() and os.name != "posix":
        return  # Windows cannot open a folder
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some file systems have no way to sync a folder
            raise
    finally:
        os.close(descriptor)
