"""Parses the subset of MATLAB that case files use.

`Scanner` splits the text into tokens, with a fast path for rows of plain numbers.
`ExpressionParser` builds expression trees with MATLAB's precedence, and `parse` returns the file's
statements: assignments, calls and `if`.
"""

import re
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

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

MAX_ROWS = 500_000
MAX_NESTING = 32

_COMPARISONS = ("==", "~=", "!=", "<", "<=", ">", ">=")
_LOOSEST_FIRST = ("||",), ("&&",), ("|",), ("&",), _COMPARISONS, (":",), ("+", "-")
_LEVELS = (*_LOOSEST_FIRST, ("*", "/", ".*", "./"))
_SIGNS = ("+", "-", "~", "!")

ADVICE = "load the case in MATPOWER and write it out with savecase"
_NOT_EVALUATED = ("for", "parfor", "while", "do", "switch", "try", "global", "persistent", "load")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function", "")


class Token(NamedTuple):
    kind: Kind
    text: str
    line: int
    spaced: bool  # whether a space precedes it, which can separate elements in brackets
    start: int

    def __str__(self) -> str:
        if self.kind == "end" or self.text == "\n":
            return f"the end of the {'file' if self.kind == 'end' else 'line'}"
        return repr(self.text[:40])


class Scanner:
    """Splits MATLAB text into tokens. `token` is the next one to be read."""

    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
        self.position, self.count = 0, 0
        self.token = Token("symbol", "\n", 1, False, 0)
        self.take()

    def take(self) -> Token:
        """Return the next token, and advance past it."""
        taken = self.token
        self.count += 1
        if self.count > MAX_TOKENS:
            raise BadInput(
                f"line {taken.line}: the file has more than {MAX_TOKENS:,} words of code, which is"
                " the limit"
            )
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
        """Read the following rows that hold only numbers, with their lines.

        Reading stops once there are more than `most` rows.
        """
        rows: list[tuple[int, array[float]]] = []
        line, position = self.token.line, self.token.start
        while len(rows) <= most and (match := _PLAIN_ROW.match(self.text, position)):
            cells = match[1]
            if len(cells) > MAX_ROW_CHARACTERS:
                raise BadInput(
                    f"line {line}: a row of over {MAX_ROW_CHARACTERS:,} characters is too long; no"
                    f" table of a case has more than {MAX_COLUMNS:,} columns"
                )
            if match.end() == position or ("," in cells and _EMPTY_CELL.search(cells)):
                break
            try:
                row = array("d", map(float, cells.replace(",", " ").split()))
            except ValueError:  # such as `1-2`, or a row continued with `...`
                break
            if row:
                rows.append((line, row))
            line, position = line + match[0].count("\n"), match.end()
        self._move_to(position)
        return rows

    def skip_plain_names(self) -> None:
        """Skip the contents of a cell array, if they are only quoted text."""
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
    """Remove block comments, which may nest, but keep their line breaks."""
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


@dataclass(frozen=True)
class Reference:
    """A variable, a field or a function, such as `mpc.bus(:, PD)`."""

    name: str
    arguments: "list[Expression] | None" = None


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: "Expression"


@dataclass(frozen=True)
class Chain:
    """Operands joined, left to right, by operators of one precedence."""

    first: "Expression"
    rest: "list[tuple[str, Expression]]"


@dataclass(frozen=True)
class Brackets:
    """A matrix in square brackets, or a cell array in braces."""

    rows: "list[tuple[int, array[float] | list[Expression]]]"  # each with its line
    is_cell_array: bool

    @property
    def holds_text(self) -> bool:
        first = self.rows[0][1][0] if self.rows else None
        return self.is_cell_array or isinstance(first, str)


@dataclass(frozen=True)
class Colon:
    """A bare `:` as an index, which selects a whole row or column."""


Expression: TypeAlias = float | str | Reference | Unary | Chain | Brackets | Colon


class ExpressionParser:
    """A recursive-descent parser for MATLAB expressions."""

    def __init__(self, text: str) -> None:
        self.scanner = Scanner(text)
        self.subject = "a matrix"  # what is being assigned, for messages
        self._depth, self._in_brackets = 0, False

    def at(self, *words: str) -> bool:
        """Return whether the next token is one of `words`."""
        token = self.scanner.token
        return token.kind != "text" and token.text in words

    def skip(self, *words: str) -> bool:
        """Consume the next token if it is one of `words`, and return whether it was."""
        if found := self.at(*words):
            self.scanner.take()
        return found

    def expect(self, word: str) -> None:
        if not self.skip(word):
            raise self.unexpected(repr(word))

    def name(self) -> str:
        if self.scanner.token.kind != "name":
            raise self.unexpected("a name")
        return self.scanner.take().text

    def unexpected(self, wanted: str) -> BadInput:
        token = self.scanner.token
        return BadInput(f"line {token.line}: expected {wanted}, but found {token}")

    def nest(self, by: int = 1) -> None:
        """Change the nesting depth, and raise BadInput if it exceeds the limit."""
        self._depth += by
        if self._depth > MAX_NESTING:
            line = self.scanner.token.line
            raise BadInput(
                f"line {line}: the code is nested more than {MAX_NESTING} deep, which is the limit"
            )

    def expression(self, level: int = 0) -> Expression:
        """Parse an expression whose operators have at least the precedence `level`."""
        if level == len(_LEVELS):
            return self._signed(self._power)
        first, rest = self.expression(level + 1), []
        while self.at(*_LEVELS[level]) and not self._starts_an_element():
            rest.append((self.scanner.take().text, self.expression(level + 1)))
        return Chain(first, rest) if rest else first

    def reference(self) -> Reference:
        path = [self.name()]
        while self.skip("."):
            path.append(self.name())
        if not self.at("(") or (self._in_brackets and self.scanner.token.spaced):
            return Reference(".".join(path))
        return Reference(".".join(path), self._parenthesised())

    def _starts_an_element(self) -> bool:
        """Return whether a sign starts a new element: `[1 -2]` has two, and `[1 - 2]` has one."""
        signed = self._in_brackets and self.at("+", "-") and self.scanner.token.spaced
        return signed and not self.scanner.is_followed_by_space()

    def _signed(self, operand: Callable[[], Expression]) -> Expression:
        if not self.at(*_SIGNS):
            return operand()
        self.nest()
        signed = Unary(self.scanner.take().text, self._signed(operand))
        self.nest(-1)
        return signed

    def _power(self) -> Expression:
        first, rest = self._primary(), list[tuple[str, Expression]]()
        while self.at("^", ".^", "'", ".'"):
            operator = self.scanner.take().text
            rest.append(("'", 0.0) if "'" in operator else (operator, self._signed(self._primary)))
        return Chain(first, rest) if rest else first

    def _primary(self) -> Expression:
        token = self.scanner.token
        if token.kind == "number":
            self.scanner.take()
            if self.scanner.token.kind in ("name", "number") and not self.scanner.token.spaced:
                word = token.text + self.scanner.token.text
                raise BadInput(f"line {token.line}: {word[:40]!r} is not a number")
            return float(token.text.lower().replace("d", "e"))
        if token.kind == "text":
            return self.scanner.take().text[1:-1]
        if token.kind == "name":
            return self.reference()
        if self.at("[", "{"):
            return self._brackets()
        if self.at("(") and len(inside := self._parenthesised()) == 1:
            return inside[0]
        raise BadInput(f"line {token.line}: expected a value, but found {token}")

    def _parenthesised(self) -> list[Expression]:
        self.nest()
        outer, self._in_brackets = self._in_brackets, False
        self.expect("(")
        arguments: list[Expression] = []
        while not self.at(")"):
            if arguments and not self.skip(","):
                raise self.unexpected("')'")
            arguments.append(Colon() if self.skip(":") else self.expression())
        self.scanner.take()
        self._in_brackets = outer
        self.nest(-1)
        return arguments

    def _brackets(self) -> Brackets:
        self.nest()
        outer, self._in_brackets = self._in_brackets, True
        opening = self.scanner.take()
        found = Brackets([], is_cell_array=opening.text == "{")
        closing = "}" if found.is_cell_array else "]"
        if found.is_cell_array:
            self.scanner.skip_plain_names()
        while True:
            found.rows.extend(self.scanner.plain_rows(MAX_ROWS - len(found.rows)))
            if len(found.rows) > MAX_ROWS:
                raise BadInput(
                    f"{self.subject} has more than {MAX_ROWS:,} rows, which is the limit"
                )
            if self.skip(closing):
                break
            line, row = self.scanner.token.line, self._row(closing)
            if self.scanner.token.kind == "end" or self.at("="):
                cause = "is never closed; is the file cut short?"
                raise BadInput(f"line {opening.line}: {self.subject} {cause}")
            if row:
                found.rows.append((line, row))
        self._in_brackets = outer
        self.nest(-1)
        return found

    def _row(self, closing: str) -> list[Expression]:
        row: list[Expression] = []
        while not (self.skip(";", "\n") or self.at(closing, "=", "")):
            if row and not (self.skip(",") or self.scanner.token.spaced):
                raise self.unexpected("a space or a comma")
            if not self.at(";", "\n", closing):
                row.append(self.expression())
        return row


@dataclass(frozen=True)
class Assignment:
    line: int
    target: Reference
    value: Expression


@dataclass(frozen=True)
class Call:
    """A call as a statement, such as `define_constants` or `[PQ, PV] = idx_bus`."""

    line: int
    function: Reference
    outputs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Branch:
    line: int
    condition: Expression
    body: "list[Statement]"


@dataclass(frozen=True)
class If:
    line: int
    branches: list[Branch]


Statement: TypeAlias = Assignment | Call | If


def parse(text: str) -> tuple[tuple[str, ...], list[Statement]]:
    """Return the output names of the file's function (none for a script), and its statements."""
    parser = _StatementParser(text)
    return parser.header(), parser.body()


class _StatementParser(ExpressionParser):
    def header(self) -> tuple[str, ...]:
        """Parse the `function` line, if there is one, and return its output names."""
        self._skip_separators()
        if not self.skip("function"):
            return ()
        outputs = self._names() if self.at("[") else (self.name(),)
        self.expect("=")
        while not self.at("\n", ";", "(", ""):  # MATLAB ignores the function's name
            self.scanner.take()
        if self.skip("("):
            while not (self.skip(")") or self.at("\n", "")):
                self.scanner.take()
        return outputs

    def body(self) -> list[Statement]:
        statements = self._block()
        self.skip("end", "endfunction")
        self._skip_separators()
        if self.at("function"):
            line = self.scanner.token.line
            raise BadInput(f"line {line}: a second function is not evaluated: {ADVICE}")
        if not self.at(""):
            raise self.unexpected("the end of the file")
        return statements

    def _skip_separators(self) -> None:
        while self.skip("\n", ";", ","):
            pass

    def _block(self) -> list[Statement]:
        statements = []
        self._skip_separators()
        while not self.at(*_BLOCK_ENDS):
            statements.append(self._statement())
            if not self.at("\n", ";", ",", *_BLOCK_ENDS):
                token = self.scanner.token
                raise BadInput(f"line {token.line}: cannot evaluate this, at {token}: {ADVICE}")
            self._skip_separators()
        return statements

    def _statement(self) -> Statement:
        token = self.scanner.token
        if self.at(*_NOT_EVALUATED):
            raise BadInput(f"line {token.line}: {token} is not evaluated: {ADVICE}")
        if self.at("if"):
            return self._if()
        if self.at("["):
            outputs = self._names()
            self.expect("=")
            return Call(token.line, self.reference(), outputs)
        if token.kind != "name":
            raise self.unexpected("a statement")
        target = self.reference()
        if not self.skip("="):
            return Call(token.line, target)
        self.subject = target.name
        return Assignment(token.line, target, self.expression())

    def _names(self) -> tuple[str, ...]:
        self.expect("[")
        names = []
        while not self.skip("]"):
            names.append("~" if self.skip("~") else self.name())
            self.skip(",")
        return tuple(names)

    def _if(self) -> If:
        self.nest()
        found = If(self.scanner.token.line, [])
        while self.at("elseif" if found.branches else "if"):
            line = self.scanner.take().line
            found.branches.append(Branch(line, self.expression(), self._block()))
        if self.at("else"):
            found.branches.append(Branch(self.scanner.take().line, 1.0, self._block()))
        if not self.skip("end", "endif"):
            raise BadInput(f"line {found.line}: this 'if' has no 'end'")
        self.nest(-1)
        return found
