"""Expressions as trees, by MATLAB's precedence."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from openswem.faults import BadInput
from swem.readers.matpower.matlab.scanner import Scanner

MAX_ROWS = 500_000
MAX_NESTING = 32

_COMPARISONS = ("==", "~=", "!=", "<", "<=", ">", ">=")
_LOOSEST_FIRST = ("||",), ("&&",), ("|",), ("&",), _COMPARISONS, (":",), ("+", "-")
_LEVELS = (*_LOOSEST_FIRST, ("*", "/", ".*", "./"))
_SIGNS = ("+", "-", "~", "!")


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
    rows: "list[tuple[int, array[float] | list[Expression]]]"  # each with its line
    is_cell_array: bool

    @property
    def holds_text(self) -> bool:
        first = self.rows[0][1][0] if self.rows else None
        return self.is_cell_array or isinstance(first, str)


@dataclass(frozen=True)
class Colon:
    """A whole row or column."""


Expression: TypeAlias = float | str | Reference | Unary | Chain | Brackets | Colon


class ExpressionParser:
    def __init__(self, text: str) -> None:
        self.scanner = Scanner(text)
        self.subject = "a matrix"  # what is being assigned, for messages
        self._depth, self._in_brackets = 0, False

    def at(self, *words: str) -> bool:
        token = self.scanner.token
        return token.kind != "text" and token.text in words

    def skip(self, *words: str) -> bool:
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
        return BadInput(f"line {token.line}: expected {wanted}, and found {token}")

    def deeper(self, by: int = 1) -> None:
        self._depth += by
        if self._depth > MAX_NESTING:
            line = self.scanner.token.line
            raise BadInput(f"line {line}: nested more than {MAX_NESTING} deep, the limit")

    def expression(self, level: int = 0) -> Expression:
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
        """`[1 -2]` has two elements, and `[1 - 2]` has one."""
        signed = self._in_brackets and self.at("+", "-") and self.scanner.token.spaced
        return signed and not self.scanner.is_followed_by_space()

    def _signed(self, operand: Callable[[], Expression]) -> Expression:
        if not self.at(*_SIGNS):
            return operand()
        self.deeper()
        signed = Unary(self.scanner.take().text, self._signed(operand))
        self.deeper(-1)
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
        raise BadInput(f"line {token.line}: expected a value, and found {token}")

    def _parenthesised(self) -> list[Expression]:
        self.deeper()
        outer, self._in_brackets = self._in_brackets, False
        self.expect("(")
        arguments: list[Expression] = []
        while not self.at(")"):
            if arguments and not self.skip(","):
                raise self.unexpected("')'")
            arguments.append(Colon() if self.skip(":") else self.expression())
        self.scanner.take()
        self._in_brackets = outer
        self.deeper(-1)
        return arguments

    def _brackets(self) -> Brackets:
        self.deeper()
        outer, self._in_brackets = self._in_brackets, True
        opening = self.scanner.take()
        found = Brackets([], is_cell_array=opening.text == "{")
        closing = "}" if found.is_cell_array else "]"
        if found.is_cell_array:
            self.scanner.skip_plain_names()
        while True:
            found.rows.extend(self.scanner.plain_rows(MAX_ROWS - len(found.rows)))
            if len(found.rows) > MAX_ROWS:
                raise BadInput(f"{self.subject} has more than {MAX_ROWS:,} rows, the limit")
            if self.skip(closing):
                break
            line, row = self.scanner.token.line, self._row(closing)
            if self.scanner.token.kind == "end" or self.at("="):
                cause = "is never closed; is the file cut short?"
                raise BadInput(f"line {opening.line}: {self.subject} {cause}")
            if row:
                found.rows.append((line, row))
        self._in_brackets = outer
        self.deeper(-1)
        return found

    def _row(self, closing: str) -> list[Expression]:
        row: list[Expression] = []
        while not (self.skip(";", "\n") or self.at(closing, "=", "")):
            if row and not (self.skip(",") or self.scanner.token.spaced):
                raise self.unexpected("a space or a comma")
            if not self.at(";", "\n", closing):
                row.append(self.expression())
        return row
