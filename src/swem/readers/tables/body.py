"""Telling the rows of data under a header from units, footnotes, totals and damage."""

import re
from collections.abc import Iterator
from itertools import zip_longest

from openswem.faults import BadInput
from swem.readers.tables.cells import tidy
from swem.readers.tables.header import Header
from swem.readers.tables.layout import heading_faults, heading_key
from swem.readers.tables.sheets import Row
from swem.readers.tables.table import MAX_FAULTS, Table

_TOTALS = re.compile(r"(?:grand |sub)?(?:totals?|sum|average|mean):?")
_UNITS = re.compile(r"\$|\b[kmg]wh?\b")


def data_rows(table: Table) -> Iterator[Row]:
    """The rows under the header that are data, each as wide as the header."""
    header = table.header
    width = max(index for index, cell in enumerate(header.cells, 1) if cell.strip())
    needed = max(header.columns) + 1
    first = min(header.columns)
    keys = [heading_key(cell) for cell in header.cells[:needed]]
    remarks: list[Row] = []  # harmless under the table or over a repeated header; else damage
    try:
        for line, row in table.sheet.rows(header.separator):
            if line <= header.line:
                continue
            if len(table.faults) + len(remarks) > MAX_FAULTS:
                table.refuse(line, "too many rows above this one are not rows of the table")
                break
            if len(row) == width and row[first][:1].isdigit() and not remarks:
                yield line, row  # the usual row, which none of the tests below could catch
            elif not table.lines and _gives_units(row):
                _check_units(table, line, row)
            elif _is_remark(row, header):
                remarks.append((line, row))
            elif _repeats_header(row, header, first, keys):
                remarks.clear()
            else:
                _refuse_remarks(table, remarks)
                if len(row) > width and "".join(row[width:]).strip():
                    table.refuse(line, f"has {len(row)} cells, and the header only {width}")
                elif len(row) < needed and not header.layout.ragged:
                    table.refuse(line, f"has only {len(row)} of the header's {width} cells")
                else:
                    yield line, row + [""] * (needed - len(row))
    except BadInput as error:
        raise BadInput([*table.worded_faults(), *error.faults]) from None
    for line, row in remarks:
        table.notes.append(f"passed over {table.sheet.place(line)}: {_words(row)!r}")


def _gives_units(row: list[str]) -> bool:
    """Dashes alone count too: they are columns without a unit, or a rule under the header."""
    text = " ".join(row).lower()
    return not text.strip("- ") or (bool(_UNITS.search(text)) and not re.search(r"\d", text))


def _check_units(table: Table, line: int, units: list[str]) -> None:
    pairs = zip_longest(table.header.cells, units, fillvalue="")
    headings = [f"{tidy(heading)} ({tidy(unit)})" for heading, unit in pairs]
    for fault in heading_faults(headings, table.header.columns):
        table.refuse(line, fault)


def _repeats_header(row: list[str], header: Header, first: int, keys: list[str]) -> bool:
    """As where two downloads were joined end to end."""
    if len(row) < len(keys) or not row[first].endswith(header.cells[first].strip()[-3:]):
        return False
    return [heading_key(cell.strip('\ufeff"')) for cell in row[: len(keys)]] == keys


def _is_remark(row: list[str], header: Header) -> bool:
    """A comment, a footnote or a row of totals."""
    lead = row[0].strip() or next(cell for cell in row if cell.strip()).strip()
    if lead.startswith("#") and lead[1:2] in ("", " ", "#"):
        return True
    if lead.startswith("```"):  # the fence around a table pasted from a message
        return True
    if lead[0].isdigit():
        return False
    if _TOTALS.fullmatch(lead.lower()):  # unless the row is whole: it may be a company's name
        needed = (index for index, column in header.columns.items() if column.filled)
        return any(index >= len(row) or row[index].strip() in ("", lead) for index in needed)
    return " " in lead and sum(bool(cell.strip()) for cell in row) == 1


def _refuse_remarks(table: Table, remarks: list[Row]) -> None:
    for line, row in remarks:
        if not _words(row).startswith("#"):
            table.refuse(line, f"{_words(row)!r} is not a row of the table")
    remarks.clear()


def _words(row: list[str]) -> str:
    return " ".join(" ".join(row).split())[:60]
