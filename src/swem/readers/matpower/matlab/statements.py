"""A case file's statements: assignments, calls and `if`."""

from dataclasses import dataclass
from typing import TypeAlias

from openswem.faults import BadInput
from swem.readers.matpower.matlab.expressions import Expression, ExpressionParser, Reference

ADVICE = "load the case in MATPOWER and write it out with savecase"
_NOT_EVALUATED = ("for", "parfor", "while", "do", "switch", "try", "global", "persistent", "load")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function", "")


@dataclass(frozen=True)
class Assignment:
    line: int
    target: Reference
    value: Expression


@dataclass(frozen=True)
class Call:
    """Such as `define_constants`, or `[PQ, PV] = idx_bus`."""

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
    """The names that the file's function returns, if it is a function, and its statements."""
    parser = _StatementParser(text)
    return parser.header(), parser.body()


class _StatementParser(ExpressionParser):
    def header(self) -> tuple[str, ...]:
        self._skip_separators()
        if not self.skip("function"):
            return ()
        outputs = self._names() if self.at("[") else (self.name(),)
        self.expect("=")
        while not self.at("\n", ";", "(", ""):  # MATLAB goes by the file's name, not by this one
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
        self.deeper()
        found = If(self.scanner.token.line, [])
        while self.at("elseif" if found.branches else "if"):
            line = self.scanner.take().line
            found.branches.append(Branch(line, self.expression(), self._block()))
        if self.at("else"):
            found.branches.append(Branch(self.scanner.take().line, 1.0, self._block()))
        if not self.skip("end", "endif"):
            raise BadInput(f"line {found.line}: this 'if' has no 'end'")
        self.deeper(-1)
        return found
