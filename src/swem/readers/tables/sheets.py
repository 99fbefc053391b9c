"""Opens a file, zip, workbook or data frame as sheets of text.

A text file or a frame gives one `Sheet`, and a workbook gives one for each worksheet. Every sheet
holds delimited text, so the rest of the reader treats all sources alike. Zips are expanded in
memory and within limits, and a member's name is never used as a path.
"""

import csv
import io
import json
import os
import re
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from openswem.faults import BadInput
from swem.readers.files import (
    LEGACY_ENCODING,
    Frame,
    Source,
    Upload,
    decode_text,
    encoding_of,
    faults_in,
    load,
)
from swem.readers.tables.options import DateOrder, ReadOptions

MAX_FILE_BYTES = 100_000_000
MAX_MEMBERS = 2_000
MAX_EXPANDED_BYTES = 500_000_000
TABLE_SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"})
_WORKBOOK_PARTS = frozenset({"xl/workbook.xml", "xl/workbook.bin", "content.xml"})
_ZIP_ERRORS = (
    *(zipfile.BadZipFile, zlib.error),
    *(EOFError, OSError, ValueError, OverflowError, RuntimeError),
)

MAX_LINES = 2_500_000
MAX_LINE_CHARACTERS = 50_000
MAX_WORKBOOK_SECONDS = 60
SEPARATORS = (",", ";", "\t", "|")

_LINE_END = r"(?:\r{0,2}\n|\r)"
_LINE = re.compile(rf"[^\r\n]{{1,{MAX_LINE_CHARACTERS + 1}}}{_LINE_END}?|{_LINE_END}")
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^\w"\r\n])', re.IGNORECASE)

Row = tuple[int, list[str]]  # the line on which the row starts, and its cells


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):  # Excel 97
        return True
    return is_zip(data) and not _WORKBOOK_PARTS.isdisjoint(_open(data).namelist())


def is_table_name(name: str) -> bool:
    """Return whether a file name is a table's, and not a hidden file's or an Excel lock's."""
    path = PurePosixPath(name)
    return path.suffix.lower() in TABLE_SUFFIXES and not path.name.startswith((".", "~$"))


def unpack_tables(source: Source) -> Iterator[Upload]:
    """Yield the file itself or, for a zip, each table in it.

    Only one is in memory at a time.
    """
    upload = load(source, MAX_FILE_BYTES)
    with faults_in(upload.name):
        packed = is_zip(upload.data) and not is_workbook(upload.data)
        yield from _members(upload) if packed else [upload]


def _members(archive: Upload) -> Iterator[Upload]:
    opened = _open(archive.data)
    listed = sorted(opened.infolist(), key=lambda member: member.filename)
    if inner := [each.filename for each in listed if each.filename.lower().endswith(".zip")]:
        raise BadInput(f"the zip holds another zip, {inner[0]!r}: unpack the outer one first")
    tables = [member for member in listed if is_table_name(member.filename)]
    if not tables:
        raise BadInput("the zip holds no CSV or Excel file")
    for member in tables:
        if member.file_size > MAX_FILE_BYTES:
            limit = f"{MAX_FILE_BYTES / 1e6:,g} MB"
            raise BadInput(f"{member.filename!r} expands past the limit of {limit}: split it")
        # zipfile limits the memory of each read only for these two methods.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise BadInput(
                f"{member.filename!r} uses an unsupported compression method: unpack it first"
            )
        if member.flag_bits & 1:
            raise BadInput(f"{member.filename!r} needs a password: unpack it first")
    for member in tables:  # test every member first, so that none of a damaged zip is used
        _expand(opened, member)
    for member in tables:
        yield Upload(f"{archive.name}/{member.filename}", _expand(opened, member))


def _expand(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    try:
        with archive.open(member) as file:
            return file.read(member.file_size + 1)
    except _ZIP_ERRORS as error:
        raise BadInput(f"{member.filename!r} is damaged: {error}") from None


def _open(data: bytes) -> zipfile.ZipFile:
    # Count the members first, because zipfile builds an object for each one.
    if data.count(b"PK\x01\x02") > MAX_MEMBERS:
        raise BadInput(
            f"the zip holds more than {MAX_MEMBERS:,} files, which is the limit: split it"
        )
    try:
        opened = zipfile.ZipFile(io.BytesIO(data))
    except _ZIP_ERRORS as error:
        raise BadInput(
            f"the zip or Excel file is damaged or incomplete ({error}): download or save it again"
        ) from None
    if sum(member.file_size for member in opened.infolist()) > MAX_EXPANDED_BYTES:
        raise BadInput(
            f"the file expands past the limit of {MAX_EXPANDED_BYTES / 1e6:,g} MB: split it"
        )
    return opened


class MergedRange(NamedTuple):
    """A range of merged cells in a workbook, which shows the value of its top left cell."""

    first_line: int
    left: int  # a column position, counted from 0
    last_line: int
    right: int


@dataclass(frozen=True)
class Sheet:
    """One grid of cells, held as delimited text."""

    source: str  # the file's name, for messages
    text: str = field(repr=False)
    name: str | None = None  # the worksheet's name, if the source is a workbook
    hidden: bool = False  # a hidden worksheet is not read
    is_frame: bool = False
    guessed_encoding: bool = False
    first_line: int = 1  # 0 if a header row was inserted above the file's own lines
    time_place: int | None = None  # the position of a frame's only datetime column
    merged: tuple[MergedRange, ...] = ()
    # The order of day and month in related files, used if this sheet's dates do not show it.
    usual_date_order: DateOrder | None = None
    first_column: int = 0  # the workbook column in which `text` starts, counted from 0

    @property
    def is_text(self) -> bool:
        return self.name is None and not self.is_frame

    @property
    def separators(self) -> tuple[str, ...]:
        """The separators to try. A first line such as `sep=;` leaves only one."""
        if not self.is_text:
            return (",",)
        declared = _DECLARED_SEPARATOR.match(self.text)
        return (declared[1],) if declared else SEPARATORS

    def place(self, line: int) -> str:
        """Describe a line for a message, such as `line 4` or `sheet 'units' row 4`."""
        if self.is_frame:
            return f"row {line - 1}" if line > 1 else "the header"
        return f"line {line}" if self.name is None else f"sheet {self.name!r} row {line}"

    def rows(self, separator: str) -> Iterator[Row]:
        """Yield each row that is not blank, with its line number."""
        ended = False

        def lines() -> Iterator[str]:
            nonlocal ended
            for number, line in enumerate(_LINE.finditer(self.text), self.first_line):
                if line.end() - line.start() > MAX_LINE_CHARACTERS:
                    raise BadInput(
                        f"{self.place(number)}: the line is longer than {MAX_LINE_CHARACTERS:,}"
                        " characters, which is the limit"
                    )
                yield line[0]
            ended = True

        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
        start = self.first_line
        try:
            for count, cells in enumerate(reader, start + 1):
                if ended:  # the reader ran out of lines inside a row
                    raise csv.Error
                if "".join(cells).strip():
                    yield start, cells
                start = reader.line_num + self.first_line if self.is_text else count
        except csv.Error:
            raise BadInput(
                f"{self.place(start)}: a quotation mark is never closed; is the file cut short?"
            ) from None


def open_sheets(source: Source | Sheet | Frame, options: ReadOptions | None = None) -> list[Sheet]:
    """Return the sheets of a file, a workbook or a frame.

    Raises BadInput if it cannot be opened.
    """
    if isinstance(source, Sheet):
        return [source]
    if isinstance(source, os.PathLike):
        source = Path(source)
    if not isinstance(source, Source):
        return [frame_sheet(source, "the frame")]
    upload, encoding = load(source, MAX_FILE_BYTES), options.encoding if options else None
    with faults_in(upload.name):
        if is_workbook(upload.data):
            sheets = list(_workbook_sheets(upload))
        elif is_zip(upload.data):
            raise BadInput("this is a zip file, not a table: unpack it first")
        else:
            guessed = not encoding and encoding_of(upload.data) == LEGACY_ENCODING
            text = decode_text(upload.data, encoding)
            sheets = [Sheet(upload.name, text, guessed_encoding=guessed)]
        if not sheets:
            raise BadInput("the workbook is empty")
        _check_lines(sum(max(each.text.count("\n"), each.text.count("\r")) for each in sheets))
    return sheets


def is_frame(source: object) -> bool:
    """Return whether `source` is a Polars or pandas frame, without importing either library."""
    return any(hasattr(source, method) for method in ("write_csv", "sink_csv", "to_csv"))


def frame_sheet(frame: Any, name: str) -> Sheet:
    """Convert a frame to a sheet.

    Messages count its rows from 1. A pandas index becomes a column, unless it only numbers the
    rows.
    """
    if hasattr(frame, "collect_schema"):  # a Polars frame, which may be lazy
        frame = frame.lazy().collect()
    if not is_frame(frame):
        raise BadInput(
            f"{name}: expected a file, or a Polars or pandas frame, got {type(frame).__name__}"
        )
    with faults_in(name):
        _check_lines(len(frame))
        text, timed = _polars_text(frame) if hasattr(frame, "write_csv") else _pandas_text(frame)
    place = timed.index(True) if sum(timed) == 1 else None
    return Sheet(name, text, is_frame=True, time_place=place)


def _polars_text(frame: Any) -> tuple[str, list[bool]]:
    """Return the frame as CSV, and whether each column holds datetimes."""
    import polars as pl

    try:
        return frame.fill_nan(None).write_csv(), [each == pl.Datetime for each in frame.dtypes]
    except pl.exceptions.PolarsError as error:
        raise BadInput(f"the frame is not a plain table: {error}") from None


def _pandas_text(frame: Any) -> tuple[str, list[bool]]:
    index = frame.index
    if index.dtype.kind == "M" and index.name is None:
        frame = frame.rename_axis("timestamp")
    indexed = any(index.names) or index.dtype.kind not in "iu"
    levels = [index.get_level_values(at).dtype for at in range(index.nlevels * indexed)]
    dtypes = [*levels, *(frame.dtypes if frame.ndim > 1 else [frame.dtype])]
    return frame.to_csv(index=indexed), [each.kind == "M" for each in dtypes]


def _check_lines(count: int) -> None:
    if count > MAX_LINES:
        raise BadInput(
            f"there are more than {MAX_LINES:,} lines, which is the limit: split the file"
        )


def _workbook_sheets(upload: Upload) -> Iterator[Sheet]:
    for name, content in _read_workbook(upload.data).items():
        text, ranges, first_column = content or ("", [], 0)
        merged = tuple(
            MergedRange(top + 1, left, end + 1, right) for top, left, end, right in ranges
        )
        hidden = content is None
        yield Sheet(upload.name, text, name, hidden, merged=merged, first_column=first_column)


def _read_workbook(data: bytes) -> dict[str, tuple[str, list[list[int]], int] | None]:
    """Read a workbook in a child process, with limits on time and memory."""
    script = Path(__file__).with_name("workbook_process.py")
    try:
        done = subprocess.run(
            [sys.executable, "-P", script, str(MAX_FILE_BYTES)],
            input=data,
            capture_output=True,
            timeout=MAX_WORKBOOK_SECONDS,
            env=os.environ | {"POLARS_MAX_THREADS": "1", "RUST_BACKTRACE": "0"},
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise BadInput(
            f"the workbook takes over {MAX_WORKBOOK_SECONDS} s to open: save the table alone, or"
            " as CSV"
        ) from None
    if done.returncode == 0:
        return dict(json.loads(done.stdout))
    if done.returncode < 0 or b"MemoryError" in done.stderr:
        raise BadInput("the workbook has too many cells to open: save the table alone, or as CSV")
    raise BadInput("the workbook is damaged, or needs a password: save it again, or as CSV")
