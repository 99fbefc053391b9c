"""Back up a data directory to a zip file, and restore it.

A backup holds only what cannot be rebuilt: the journal, an opened folder's unsent events, imported
EMC data, access tokens, and an earlier release's statements that are not sealed yet. The journal's
hash chain is verified when a backup is made, and again when it is restored.
"""

import re
import shutil
import sqlite3
import zipfile
import zlib
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

from openswem.disk import replace_atomically
from openswem.faults import BadInput, CannotProceed
from openswem.streams.drivers import read_latest
from openswem.streams.journal.database import FILE_NAME, translate_errors
from openswem.streams.journal.entries import Head
from openswem.streams.journal.journal_reader import has_market, read_journal
from openswem.streams.journal.sealing import issued_files

FORMAT = b"OpenSWEM backup 1\n"
TOKENS = "console/tokens.sqlite"
FEED_FILE = "feed.json.gz"  # The events that an opened market folder has yet to send.
_MEMBER = re.compile(
    r"journal\.sqlite|feed\.json\.gz|console/tokens\.sqlite|emc/(FORMAT|\w+/[\w-]+\.parquet)"
    r"|warehouse/(progress/settled-[\d-]+\.json|\w+/[\d-]+(\.\d+)?\.parquet)"
)


def back_up(data: Path, archive: Path) -> Head:
    """Write a backup, and return the head of the journal in it. The market may be running."""
    if archive.exists():
        raise BadInput(f"{archive} already exists: name a new file")
    with read_latest(data) as journal, TemporaryDirectory(dir=archive.parent) as folder:
        staged = Path(folder) / "data"
        staged.mkdir()
        if journal.is_unsealed:  # Its statements are not in the journal yet.
            for path, content in issued_files(data / "warehouse"):
                (copy := staged / path.relative_to(data)).parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(content)
        journal.database.copy_to(staged / FILE_NAME)
        if (data / FEED_FILE).exists():
            shutil.copy(data / FEED_FILE, staged / FEED_FILE)
        if (data / TOKENS).exists():
            _copy_database(data / TOKENS, staged / TOKENS)
        if (data / "emc").is_dir():
            with FileLock(data / "emc" / ".lock"):
                shutil.copytree(data / "emc", staged / "emc")
        head = _verified_head(staged)
        temporary = Path(folder) / "backup.zip"
        temporary.touch(mode=0o600)  # It holds every participant's offers.
        with zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as zipped:
            zipped.writestr("FORMAT", FORMAT)
            for path in sorted(staged.rglob("*")):
                if _MEMBER.fullmatch(name := path.relative_to(staged).as_posix()):
                    zipped.write(path, name)
        replace_atomically(temporary, archive)
    return head


def restore(archive: Path, data: Path) -> Head:
    """Restore a backup into a new or empty directory, and return the head of its journal.

    No file is put in place until the whole backup has been checked.
    """
    if data.exists() and any(data.iterdir()):
        contents = "a market" if has_market(data) else "other files"
        raise BadInput(f"{data} holds {contents}: restore into a new directory")
    data.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=data if data.exists() else data.parent) as folder:
        staged = Path(folder)
        try:
            _unpack(archive, staged)
            head = _verified_head(staged)
        except (BadInput, CannotProceed) as error:
            raise BadInput(f"{archive}: {str(error).replace(f'{staged}/', '')}") from None
        data.mkdir(exist_ok=True)
        if (staged / "warehouse").exists():
            (staged / "warehouse").chmod(0o700)
        if (staged / FEED_FILE).exists():
            (staged / FEED_FILE).chmod(0o600)
        # The journal goes last, since it is what makes the directory a market.
        for path in sorted(staged.iterdir(), key=lambda path: path.name == FILE_NAME):
            if not path.name.startswith(f"{FILE_NAME}-"):
                replace_atomically(path, data / path.name)
    return head


def _unpack(archive: Path, folder: Path) -> None:
    if not archive.is_file():
        raise BadInput("there is no such file")
    try:
        with zipfile.ZipFile(archive) as zipped:
            members = {each.filename: each for each in zipped.infolist()}
            label = members.pop("FORMAT", None)
            if not label or label.file_size != len(FORMAT) or zipped.read(label) != FORMAT:
                raise BadInput("it is not a backup, or a later release made it")
            if unexpected := [name for name in members if not _MEMBER.fullmatch(name)]:
                raise BadInput(f"it holds {unexpected[0]!r}, which does not belong in a backup")
            if FILE_NAME not in members:
                raise BadInput("it holds no journal")
            if sum(each.file_size for each in members.values()) > shutil.disk_usage(folder).free:
                raise BadInput("it is larger than the free space on the disk")
            zipped.extractall(folder, members.values())
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise BadInput(f"it is damaged: {error}") from None


def _verified_head(data: Path) -> Head:
    """Return the journal's head, after verifying the whole hash chain."""
    with read_journal(data) as journal:
        head = Head()
        for link in journal.links():
            if not link.follows(head):
                break
            head = link.head
        if head != journal.head:
            raise CannotProceed(f"the journal's entry {head.position + 1} is altered or missing")
    return head


def _copy_database(source: Path, target: Path) -> None:
    target.parent.mkdir(mode=0o700)
    with (
        translate_errors(source),
        closing(sqlite3.connect(source)) as old,
        closing(sqlite3.connect(target)) as new,
    ):
        old.backup(new)
