"""A file's grids of cells: one for a text file, one a sheet for a workbook."""

import csv
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from openswem.faults import BadInput
from swem.readers.files import decode_text
from swem.readers.tables.archives import is_workbook, is_zip

MAX_FILE_BYTES = 100_000_000
MAX_LINES = 2_500_000
MAX_LINE_CHARACTERS = 50_000
MAX_WORKBOOK_SECONDS = 60
SEPARATORS = (",", ";", "\t", "|")

_LINE = re.compile(r"[^\r\n]+(?:\r{0,2}\n|\r)?|\r{0,2}\n|\r")
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^\w"\r\n])', re.IGNORECASE)

Row = tuple[int, list[str]]  # the line it starts on, and its cells


@dataclass(frozen=True)
class Sheet:
    text: str
    name: str | None = None  # None: a text file

    @property
    def separators(self) -> tuple[str, ...]:
        if self.name is not None:
            return (",",)
        declared = _DECLARED_SEPARATOR.match(self.text)
        return (declared[1],) if declared else SEPARATORS

    def place(self, line: int) -> str:
        return f"line {line}" if self.name is None else f"sheet {self.name!r} row {line}"

    def rows(self, separator: str) -> Iterator[Row]:
        """The rows that hold anything."""
        ended = False

        def lines() -> Iterator[str]:
            nonlocal ended
            for number, line in enumerate(_LINE.finditer(self.text), 1):
                if line.end() - line.start() > MAX_LINE_CHARACTERS:
                    raise BadInput(
                        f"{self.place(number)}: longer than {MAX_LINE_CHARACTERS:,} characters"
                    )
                yield line[0]
            ended = True

        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
        start = 1
        try:
            for count, cells in enumerate(reader, 2):
                if ended:  # the reader ran out of lines inside a row
                    raise csv.Error
                if "".join(cells).strip():
                    yield start, cells
                start = reader.line_num + 1 if self.name is None else count
        except csv.Error:
            raise BadInput(
                f"{self.place(start)}: a quotation mark is never closed; is the file cut short?"
            ) from None


def sheets_of(data: bytes, encoding: str | None) -> list[Sheet]:
    if is_workbook(data):
        sheets = [Sheet(text, name) for name, text in _read_workbook(data).items()]
    elif is_zip(data):
        raise BadInput("a zip file, not a table: unpack it first")
    else:
        sheets = [Sheet(decode_text(data, encoding))]
    if sum(max(each.text.count("\n"), each.text.count("\r")) for each in sheets) > MAX_LINES:
        raise BadInput(f"more than {MAX_LINES:,} lines, the limit: split the file")
    return sheets


def _read_workbook(data: bytes) -> dict[str, str]:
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
        raise BadInput(f"the workbook takes over {MAX_WORKBOOK_SECONDS} s to open") from None
    if done.returncode == 0:
        return dict(json.loads(done.stdout))
    if done.returncode < 0 or b"MemoryError" in done.stderr:
        raise BadInput("the workbook has too many cells to open: save the table alone, or as CSV")
    raise BadInput("the workbook is damaged, or needs a password: save it again, or as CSV")
