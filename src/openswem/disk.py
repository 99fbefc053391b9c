"""Writing so that a reader, a crash or a loss of power never sees half of a file."""

import errno
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from uuid import uuid4


def replace_atomically(draft: Path, path: Path) -> None:
    """Of a file or a folder. The folders above it are synced too, as they may be new."""
    for each in (*draft.rglob("*"), draft):
        _sync(each)
    draft.replace(path)
    for folder in path.resolve().parents:
        if os.access(folder, os.R_OK | os.W_OK):
            _sync(folder)


def write_files_atomically(contents: Mapping[Path, bytes], *, private: bool = False) -> None:
    """All are on disk before the first takes its place, so a full disk changes nothing."""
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
            _sync(drafts[path])
        for path in contents:
            drafts[path].replace(path)
            del drafts[path]
        for path in folders:  # a rename is a change to its folder
            _sync(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None  # not the draft's name
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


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
