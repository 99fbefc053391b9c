"""A script that reads a workbook on standard input and writes its sheets as JSON.

Each sheet becomes CSV text with its merged ranges and first column, or null if it is hidden.
fastexcel gives only the cells' values. This script reads the rest from the file and writes it into
the cell's text: a percent format, a date with no time, an error, or a formula with no saved value.

`sheets` runs it as a child process, because a tiny workbook can declare billions of cells, and
fastexcel aborts when it cannot allocate them. It imports nothing from `swem`, so that it starts
fast.
"""

import contextlib
import csv
import io
import json
import posixpath
import re
import sys
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from xml.etree.ElementTree import Element, fromstring, iterparse

MAX_MEMORY_BYTES = 1_500_000_000
UNSAVED = "#UNSAVED!"  # followed by the cell's address; `cells.py` looks for the same text

_BUILT_IN_FORMATS = {"9": "%", "10": "%", "14": "d", "15": "d", "16": "d", "17": "d"}
_SHOWN_PERCENT = "\0"  # marks a percent sign that is literal text, and does not scale the value
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_ADDRESS = re.compile(r"\$?([A-Z]+)\$?(\d+)")
Cell = tuple[int, int]  # row and column, counted from 0


@dataclass
class Annotations:
    """What a worksheet records about its cells, other than their values."""

    texts: dict[Cell, str] = field(default_factory=dict)  # text that replaces the cell's value
    dates: set[Cell] = field(default_factory=set)  # shown without a time of day
    # top, left, bottom, right
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)

    def add_number(self, cell: Cell, value: float, number_format: str) -> None:
        """Record what a number's format means: a percentage, or a date with no time."""
        if "%" in number_format:
            self.texts[cell] = f"{100 * value:.15g}%"
        elif _SHOWN_PERCENT in number_format:
            self.texts[cell] = f"{value:.15g}%"
        elif "d" in number_format and "h" not in number_format:
            self.dates.add(cell)


def read_workbook(data: bytes, max_bytes: int) -> dict[str, tuple[str, list[object], int] | None]:
    """Return each sheet's CSV text, merged ranges and first column, or None if it is hidden."""
    import fastexcel

    workbook, annotations_of = fastexcel.read_excel(data), _annotation_reader(data)
    sheets: dict[str, tuple[str, list[object], int] | None] = {}
    for name in workbook.sheet_names:
        sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if sheet.visible != "visible":
            sheets |= {name: None} if sheet.width else {}
            continue
        annotations = annotations_of(name)
        columns = [each.absolute_index for each in sheet.available_columns()[:1]]
        if not (columns := columns + [column for _, column in annotations.texts]):
            continue
        left = min(columns)
        indent = [None] * (columns[0] - left)
        rows = [[*indent, *row] for row in sheet.to_polars().iter_rows()] if sheet.width else []
        text = _as_csv(rows, annotations, left)
        sheets[name] = (
            text,
            [(a, b - left, c, d - left) for a, b, c, d in annotations.merged if b >= left],
            left,
        )
        if (max_bytes := max_bytes - len(text)) < 0:
            raise MemoryError
    return sheets


def _as_csv(rows: list[list[str | None]], annotations: Annotations, left: int) -> str:
    """Apply the annotations to the rows and return CSV.

    `left` is the first column with content.
    """
    width = max([*map(len, rows[:1]), *(column - left + 1 for _, column in annotations.texts)])
    rows += (
        [] for _ in range(len(rows), max((row + 1 for row, _ in annotations.texts), default=0))
    )
    for cells in rows:
        cells += [None] * (width - len(cells))
    for row, column in annotations.dates:
        if value := rows[row][column - left]:
            rows[row][column - left] = value.removesuffix(" 00:00:00")
    for (row, column), text in annotations.texts.items():
        rows[row][column - left] = text
    csv.writer(written := io.StringIO(), lineterminator="\n").writerows(rows)
    return written.getvalue()


def _annotation_reader(data: bytes) -> Callable[[str], Annotations]:
    """Return a function that gives a sheet's annotations by the sheet's name."""
    if not data.startswith(b"PK"):
        return _Xls(data).annotations
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" in archive.namelist():
        return _Xlsx(archive).annotations
    if "content.xml" in archive.namelist():
        return dict(_ods_annotations(archive)).__getitem__
    return lambda name: Annotations()  # .xlsb: no library that we use exposes its formats


def _codes(number_format: str) -> str:
    """Strip literal text, colours and conditions from a number format."""
    shown = _SHOWN_PERCENT * bool(re.search(r'" ?%"|\\%', number_format))
    return _LITERAL.sub("", number_format).lower() + shown


def _unsaved(cell: Cell) -> str:
    """Return the marker for a formula with no saved value, such as `#UNSAVED!B7`."""
    letters, number = "", cell[1] + 1
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{UNSAVED}{letters}{cell[0] + 1}"


def _cell_at(address: str) -> Cell:
    match = _ADDRESS.fullmatch(address.upper())
    assert match, "fastexcel has read the same address"
    column = 0
    for letter in match[1]:
        column = column * 26 + ord(letter) - ord("A") + 1
    return int(match[2]) - 1, column - 1


def _local(name: str) -> str:
    """Strip the XML namespace, which differs between the programs that write workbooks."""
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


class _Xlsx:
    """Reads the annotations of an `.xlsx` workbook from its XML."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        book, links = self._part("xl/workbook.xml"), self._part("xl/_rels/workbook.xml.rels")
        targets = {each.get("Id"): each.get("Target", "") for each in links}
        self._sheets = {
            each.get("name"): posixpath.join("/xl", targets[_attributes(each)["id"]])
            for each in book.iterfind(".//{*}sheet")
        }
        # A program that cannot evaluate formulas may save 0 for each, and ask Excel to recalculate.
        settings = (each.get("fullCalcOnLoad") for each in book.iterfind("{*}calcPr"))
        self._may_be_uncalculated = any(each in ("1", "true") for each in settings)
        styles = self._part("xl/styles.xml")
        formats = _BUILT_IN_FORMATS | {
            each.get("numFmtId", ""): _codes(each.get("formatCode", ""))
            for each in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        self._formats = {
            str(number): formats.get(each.get("numFmtId", ""), "")
            for number, each in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        }

    def _part(self, name: str) -> Element:
        found = self._parts.get(name)
        return fromstring(self._archive.read(found)) if found else Element("")

    def annotations(self, name: str) -> Annotations:
        annotations, row = Annotations(), -1
        formulas: dict[Cell, str | None] = {}
        part = self._parts[posixpath.normpath(self._sheets[name]).lstrip("/").lower()]
        for _, element in iterparse(self._archive.open(part)):
            if element.tag.endswith("}row"):
                row = int(element.get("r", row + 2)) - 1
                self._annotate_row(annotations, formulas, row, element)
                element.clear()
            elif element.tag.endswith("}mergeCell"):
                first, _, last = element.get("ref", "").partition(":")
                annotations.merged.append((*_cell_at(first), *_cell_at(last or first)))
        if self._may_be_uncalculated and set(formulas.values()) == {"0"}:
            annotations.texts |= {cell: _unsaved(cell) for cell in formulas}
        return annotations

    def _annotate_row(
        self, annotations: Annotations, formulas: dict[Cell, str | None], row: int, cells: Element
    ) -> None:
        namespace, column = cells.tag.removesuffix("row"), -1
        for each in cells:
            address = each.get("r")
            column = _column_of(address.rstrip("0123456789")) if address else column + 1
            kind, value = each.get("t", "n"), each.findtext(f"{namespace}v")
            if each.find(f"{namespace}f") is not None:
                formulas[row, column] = value
                # A formula may give empty text, which is saved as an empty value of that type.
                if not value and kind != "inlineStr" and (kind != "str" or value is None):
                    annotations.texts[row, column] = _unsaved((row, column))
            if kind == "e" and value:
                annotations.texts[row, column] = value
            elif kind == "n" and value and (codes := self._formats.get(each.get("s", "0"))):
                annotations.add_number((row, column), float(value), codes)


@cache
def _column_of(letters: str) -> int:
    return _cell_at(f"{letters}1")[1]


class _Xls:
    """Reads the annotations of an Excel 97 workbook, with xlrd."""

    def __init__(self, data: bytes) -> None:
        import xlrd  # type: ignore[import-untyped]

        self._book = book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, logfile=sys.stderr, ragged_rows=True
        )
        formats = (book.format_map.get(each.format_key) for each in book.xf_list)
        self._formats = [_codes(each.format_str or "") if each else "" for each in formats]

    def annotations(self, name: str) -> Annotations:
        import xlrd

        annotations = Annotations()
        if name not in self._book.sheet_names():  # a chart
            return annotations
        sheet = self._book.sheet_by_name(name)
        annotations.merged = [(a, c, b - 1, d - 1) for a, b, c, d in sheet.merged_cells]
        for row, cells in enumerate(sheet.get_rows()):
            for column, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    annotations.texts[row, column] = xlrd.error_text_from_code.get(
                        cell.value, "#N/A"
                    )
                elif cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
                    annotations.add_number((row, column), cell.value, self._formats[cell.xf_index])
        return annotations


def _ods_annotations(archive: zipfile.ZipFile) -> Iterator[tuple[str, Annotations]]:
    annotations, row = Annotations(), 0
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag.endswith("}table"):
            yield _attributes(element)["name"], annotations
            annotations, row = Annotations(), 0
        elif element.tag.endswith("}table-row"):
            end = row + int(_attributes(element).get("number-rows-repeated", 1))
            column = 0
            for each in element:
                count = int(_attributes(each).get("number-columns-repeated", 1))
                _annotate_ods_cells(
                    annotations, each, range(row, end), range(column, column + count)
                )
                column += count
            row = end
            element.clear()


def _annotate_ods_cells(
    annotations: Annotations, element: Element, rows: range, columns: range
) -> None:
    """Annotate the cells of one ODS element, which represents a block of identical cells."""
    about, kinds = _attributes(element), set(element.attrib.values())
    tall, wide = (int(about.get(f"number-{each}-spanned", 1)) for each in ("rows", "columns"))
    if tall * wide > 1:
        annotations.merged.append((rows[0], columns[0], rows[0] + tall - 1, columns[0] + wide - 1))
    shown = "".join(element.itertext()).strip()
    is_error = "formula" in about and ("error" in kinds or shown.startswith(("#", "Err:")))
    is_unsaved = "formula" in about and "value-type" not in about and not len(element)
    if is_error or is_unsaved or about.get("value-type") == "percentage":
        for cell in product(rows, columns):
            if is_error or is_unsaved:
                annotations.texts[cell] = (shown or "#N/A") if is_error else _unsaved(cell)
            else:
                annotations.add_number(cell, float(about["value"]), "%")


def _limit_memory() -> None:
    # Setting a limit fails on Windows, or if the limit is already lower.
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))


if __name__ == "__main__":
    _limit_memory()
    json.dump(read_workbook(sys.stdin.buffer.read(), int(sys.argv[1])), sys.stdout)
