"""Atomic, durable file writes.

Data is written under a temporary name, synced to disk and then renamed. A concurrent reader, a
crash or a power cut therefore never leaves or sees half of a file.
"""

import errno
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from uuid import uuid4


def replace_atomically(temporary: Path, path: Path) -> None:
    """Sync a temporary file or folder to disk, and rename it to `path`.

    The folders above `path` are synced too, because they may be new.
    """
    for each in (*temporary.rglob("*"), temporary):
        _sync(each)
    temporary.replace(path)
    for folder in path.resolve().parents:
        if os.access(folder, os.R_OK | os.W_OK):
            _sync(folder)


def write_files_atomically(contents: Mapping[Path, bytes], *, private: bool = False) -> None:
    """Write several files, replacing each one atomically.

    All the data is on disk before the first rename, so a full disk changes nothing. With `private`,
    a new folder that holds a file is readable only by its owner.
    """
    temporaries = {path: path.with_name(f".{uuid4().hex}.draft") for path in contents}
    folders = {path.parent for path in contents}
    path = Path()
    try:
        for path in list(folders):
            folders.update(each.parent for each in (path, *path.parents) if not each.is_dir())
            path.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
        for path, temporary in temporaries.items():
            temporary.write_bytes(contents[path])
        for path in contents:  # sync only after all are written, so that the disk can batch them
            _sync(temporaries[path])
        for path in contents:
            temporaries[path].replace(path)
            del temporaries[path]
        for path in folders:  # a rename is a change to its folder
            _sync(path)
    except OSError as error:
        # Name the file that the caller asked for, not the temporary one.
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        for temporary in temporaries.values():
            with suppress(OSError):
                temporary.unlink()


def _sync(path: Path) -> None:
    if (is_folder := path.is_dir()) and os.name != "posix":
        return  # Windows cannot open a folder
    descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some file systems have no way to sync a folder
            raise
    finally:
        os.close(descriptor)
