"""The CSV files of a PyPSA export: a label in the first column, and named columns after it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from math import nan

from openswem.faults import BadInput
from swem.readers.files import LEGACY_ENCODING, Source, decode_text, encoding_of, faults_in, load
from swem.readers.tables.sheets import SEPARATORS
from swem.readers.tables.text import quoted, tidy

MAX_FILE_BYTES = 250_000_000
_WORDS = {"true": 1.0, "false": 0.0, "": nan}
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+(?:[eE][-+]?\d+)?")
_DECIMAL_POINT = re.compile(r"(?:^|[;\t|])\"?-?\d+\.\d+\"?(?:$|[;\t|\r])", re.MULTILINE)


class CsvFile:
    """PyPSA writes plain CSV. One that a spreadsheet has saved again is read too."""

    def __init__(self, source: Source) -> None:
        upload = load(source, MAX_FILE_BYTES)
        self.name = upload.name
        with faults_in(self.name):
            self._text = decode_text(upload.data)
        self.is_encoding_guessed = encoding_of(upload.data) == LEGACY_ENCODING
        first = next((each for each in self._lines() if re.search(r"\w", each)), "")
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', first):
            self._separator, self._text = declared[1], self._text.replace(first, "\n", 1)
        else:
            self._separator = max(SEPARATORS, key=re.sub(r'"[^"]*"', "", first).count)
        self._has_decimal_commas = self._separator != "," and not _DECIMAL_POINT.search(self._text)
        self._header_line, header = next(self._filled_rows(), (1, [""]))
        while len(header) > 1 and not header[-1].strip():
            header.pop()
        self.header = header
        if twice := [each for each, count in Counter(header[1:]).items() if count > 1]:
            raise BadInput(f"{self.place()}: the column {quoted(twice[0])} is there twice")

    @property
    def attributes(self) -> list[str]:
        """The header, where it names attributes and not assets."""
        return [re.sub(r"[ -]", "_", tidy(each).lower()) for each in self.header]

    def place(self, line: int | None = None) -> str:
        return f"{self.name}: line {line or self._header_line}"

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row under the header, with its line."""
        width = len(self.header)
        for line, cells in self._filled_rows():
            if line == self._header_line:
                continue
            if len(cells) < width or "".join(cells[width:]).strip():
                raise BadInput(
                    f"{self.place(line)}: has {len(cells)} cells, but the header on line"
                    f" {self._header_line} has {width}"
                )
            yield line, cells[:width]

    def number(self, cell: str) -> float:
        """A blank is NaN, and True is 1. Raises ValueError for any other text."""
        try:
            return float(cell)
        except ValueError:
            text = tidy(cell).lower()
            if self._has_decimal_commas and _DECIMAL_COMMA.fullmatch(text):
                return float(text.replace(",", "."))
            return _WORDS[text] if text in _WORDS else float(text)

    def _lines(self) -> io.StringIO:
        return io.StringIO(self._text, newline="")

    def _filled_rows(self) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(self._lines(), delimiter=self._separator, strict=True)
        try:
            for cells in reader:
                if any(map(str.strip, cells)):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise BadInput(f"{self.place(reader.line_num)}: is not valid CSV: {error}") from None
