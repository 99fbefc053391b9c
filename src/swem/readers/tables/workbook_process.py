"""Turns a workbook on standard input into JSON on standard output: each sheet as CSV, or null.

It runs as a process of its own because a few bytes of workbook can claim billions of cells, and
the library aborts when it cannot allocate them. It imports nothing of ours, so as to start fast.
"""

import contextlib
import io
import json
import re
import sys
import zipfile

MAX_MEMORY_BYTES = 1_500_000_000


def sheets_as_csv(data: bytes, max_bytes: int) -> dict[str, str | None]:
    """A hidden sheet is only named."""
    import fastexcel

    workbook = fastexcel.read_excel(_with_errors_as_text(data))
    sheets: dict[str, str | None] = {}
    for name in workbook.sheet_names:
        sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if sheet.width:
            shown = sheet.visible == "visible"
            sheets[name] = sheet.to_polars().write_csv(include_header=False) if shown else None
            if sum(len(text or "") for text in sheets.values()) > max_bytes:
                raise MemoryError
    return sheets


def _with_errors_as_text(data: bytes) -> bytes:
    """The library would read a cell that shows #REF! as empty, and so lose the fault."""
    if not data.startswith(b"PK"):
        return data
    rewritten = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(rewritten, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            if name.startswith("xl/worksheets/") and b't="e"' in part:
                part = re.sub(rb'(<c [^<>]*)t="e"', rb'\1t="str"', part)
            target.writestr(name, part)
    return rewritten.getvalue()


def _limit_memory() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # Windows; a lower limit already
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))


if __name__ == "__main__":
    _limit_memory()
    json.dump(sheets_as_csv(sys.stdin.buffer.read(), int(sys.argv[1])), sys.stdout)
