"""MATLAB text as tokens, with a quick way through rows of plain numbers."""

import re
from array import array
from typing import Literal, NamedTuple

from openswem.faults import BadInput

MAX_TOKENS = 500_000  # rows of plain numbers and of plain names do not count
MAX_COLUMNS = 1_000  # of a table such as mpc.bus
MAX_ROW_CHARACTERS = 2_000_000

Kind = Literal["number", "name", "text", "symbol", "end"]

_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.M)
_GAP = re.compile(r"(?:[ \t\f\xa0]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*+")
_TOKEN = re.compile(
    r"""(?P<number>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?)
    |(?P<name>[A-Za-z]\w*)
    |(?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
    |(?P<symbol>\n(?:[ \t]*(?:%[^\n]*)?\n)*+|[=~<>!]=|&&|\|\||\.[*/^']|.)""",
    re.X | re.ASCII,
)
_ROW_END = r"(?:[;\n]|%[^\n]*|(?=[\]}]))(?:[\s;]+|%[^\n]*)*+"
_PLAIN_ROW = re.compile(rf"([-+\d.eEInf \t,]*+){_ROW_END}", re.ASCII)
_PLAIN_NAMES = re.compile(r"(?:[\s;,]+|'[^'\n]*'|%[^\n]*)*+(?=\})")
_EMPTY_CELL = re.compile(r",\s*,")


class Token(NamedTuple):
    kind: Kind
    text: str
    line: int
    spaced: bool  # within brackets, a space can part two elements
    start: int

    def __str__(self) -> str:
        if self.kind == "end" or self.text == "\n":
            return f"the end of the {'file' if self.kind == 'end' else 'line'}"
        return repr(self.text[:40])


class Scanner:
    """`token` is the next one to be read."""

    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
        self.position, self.count = 0, 0
        self.token = Token("symbol", "\n", 1, False, 0)
        self.take()

    def take(self) -> Token:
        taken = self.token
        self.count += 1
        if self.count > MAX_TOKENS:
            raise BadInput(f"line {taken.line}: more than {MAX_TOKENS:,} words of code, the limit")
        start = _end_of(_GAP, self.text, self.position)
        line = taken.line + self.text.count("\n", taken.start, start)
        spaced, kind, word = start > self.position, "end", ""
        follows_value = taken.kind in ("number", "name") or taken.text in (")", "]", "}", "'")
        if follows_value and not spaced and self.text.startswith("'", start):
            kind, word = "symbol", "'"
        elif match := _TOKEN.match(self.text, start):
            kind, word = str(match.lastgroup), match[0]
        self.position = start + len(word)
        shown = "\n" if word.startswith("\n") else word
        self.token = Token(kind, shown, line, spaced, start)  # type: ignore[arg-type]
        return taken

    def is_followed_by_space(self) -> bool:
        return _end_of(_GAP, self.text, self.position) > self.position

    def plain_rows(self, most: int) -> "list[tuple[int, array[float]]]":
        """The rows from here on that are only numbers, with their lines. Stops past `most`."""
        rows: list[tuple[int, array[float]]] = []
        line, position = self.token.line, self.token.start
        while len(rows) <= most and (match := _PLAIN_ROW.match(self.text, position)):
            cells = match[1]
            if len(cells) > MAX_ROW_CHARACTERS:
                raise BadInput(
                    f"line {line}: a row of over {MAX_ROW_CHARACTERS:,} characters, the limit; no"
                    f" table of a case has more than {MAX_COLUMNS:,} columns"
                )
            if match.end() == position or ("," in cells and _EMPTY_CELL.search(cells)):
                break
            try:
                row = array("d", map(float, cells.replace(",", " ").split()))
            except ValueError:  # such as 1-2, or a row that goes on after ...
                break
            if row:
                rows.append((line, row))
            line, position = line + match[0].count("\n"), match.end()
        self._move_to(position)
        return rows

    def skip_plain_names(self) -> None:
        """Passes over the inside of a cell array, if it is only quoted text."""
        if match := _PLAIN_NAMES.match(self.text, self.token.start):
            self._move_to(match.end())

    def _move_to(self, position: int) -> None:
        if position > self.token.start:
            self.token, self.position = self.token._replace(kind="symbol", text="\n"), position
            self.take()


def _end_of(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.match(text, position)
    return match.end() if match else position


def _without_block_comments(text: str) -> str:
    """Keeps their line ends. As in MATLAB, they nest."""
    kept, position, depth = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text) if "%{" in text or "#{" in text else ():
        if mark[1] == "{":
            if not depth:
                kept.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth and not (depth := depth - 1):
            kept.append("\n" * text.count("\n", position, mark.end()))
            position = mark.end()
    if depth:
        line = text.count("\n", 0, position) + 1
        raise BadInput(f"line {line}: a block comment is never closed")
    return "".join([*kept, text[position:]])
