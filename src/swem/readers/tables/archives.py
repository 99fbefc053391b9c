"""Zip files, expanded in memory and within limits. A member's name is never used as a path."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath

from openswem.faults import BadInput
from swem.readers.files import Source, Upload, faults_in, load

MAX_FILE_BYTES = 100_000_000
MAX_MEMBERS = 2_000
MAX_EXPANDED_BYTES = 500_000_000
TABLE_SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"})
_WORKBOOK_PARTS = frozenset({"xl/workbook.xml", "xl/workbook.bin", "content.xml"})
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error),
    *(EOFError, OSError, ValueError, OverflowError, RuntimeError),
)


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):  # Excel 97
        return True
    return is_zip(data) and not _WORKBOOK_PARTS.isdisjoint(_open(data).namelist())


def is_table_name(name: str) -> bool:
    """False for the notes, hidden files and Excel lock files that lie among downloads."""
    path = PurePosixPath(name)
    return path.suffix.lower() in TABLE_SUFFIXES and not path.name.startswith((".", "~$"))


def unpacked(source: Source) -> Iterator[Upload]:
    """The file itself or, if it is a zip, its tables, one in memory at a time."""
    upload = load(source, MAX_FILE_BYTES)
    with faults_in(upload.name):
        packed = is_zip(upload.data) and not is_workbook(upload.data)
        yield from _members(upload) if packed else [upload]


def _members(archive: Upload) -> Iterator[Upload]:
    opened = _open(archive.data)
    listed = sorted(opened.infolist(), key=lambda member: member.filename)
    if inner := [each.filename for each in listed if each.filename.lower().endswith(".zip")]:
        raise BadInput(f"holds another zip, {inner[0]!r}: unpack the outer one first")
    tables = [member for member in listed if is_table_name(member.filename)]
    if not tables:
        raise BadInput("the zip holds no CSV or Excel file")
    for member in tables:
        if member.file_size > MAX_FILE_BYTES:
            limit = f"{MAX_FILE_BYTES / 1e6:,g} MB"
            raise BadInput(f"{member.filename!r} expands past {limit}, the limit")
        # zipfile bounds each step of expansion only for these two methods.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise BadInput(f"{member.filename!r} is packed in an unusual way: unpack it first")
        if member.flag_bits & 1:
            raise BadInput(f"{member.filename!r} needs a password: unpack it first")
    for member in tables:  # all are tried first, so that a damaged zip is refused whole
        _expand(opened, member)
    for member in tables:
        yield Upload(f"{archive.name}/{member.filename}", _expand(opened, member))


def _expand(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    try:
        with archive.open(member) as file:
            return file.read(member.file_size + 1)
    except _DAMAGE as error:
        raise BadInput(f"{member.filename!r} is damaged: {error}") from None


def _open(data: bytes) -> zipfile.ZipFile:
    if data.count(b"PK\x01\x02") > MAX_MEMBERS:  # counted before zipfile makes an object of each
        raise BadInput(f"the zip holds more than {MAX_MEMBERS:,} files, the limit")
    try:
        opened = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGE as error:
        raise BadInput(f"a damaged or incomplete zip or Excel file: {error}") from None
    if sum(member.file_size for member in opened.infolist()) > MAX_EXPANDED_BYTES:
        raise BadInput(f"expands past {MAX_EXPANDED_BYTES / 1e6:,g} MB, the limit")
    return opened
