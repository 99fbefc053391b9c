"""The values of expressions, within a limit of work."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from openswem.faults import BadInput
from swem.readers.matpower.matlab import arrays
from swem.readers.matpower.matlab.arrays import Index, Matrix, matrix, scalar
from swem.readers.matpower.matlab.expressions import (
    Brackets,
    Chain,
    Colon,
    Expression,
    Reference,
    Unary,
)
from swem.readers.matpower.matlab.functions import FUNCTIONS
from swem.readers.matpower.matlab.statements import ADVICE

MAX_WORK = 60_000_000  # cells computed, over the whole file
MAX_FAULTS = 1_000

Value: TypeAlias = Matrix | str | None  # None is a list of names, which are never needed


class Evaluator:
    """A struct's fields are variables with dotted names. Faults are ValueErrors with no line."""

    def __init__(self) -> None:
        self.variables: dict[str, Value] = {}
        self.read: set[str] = set()
        self._work = 0
        self._ends: list[int] = []

    def value(self, expression: Expression) -> Value:
        match expression:
            case float():
                return matrix(expression)
            case str():
                return expression
            case Reference():
                return self._reference(expression)
            case Unary(operator, operand):
                values = self.numbers(operand).astype(float)
                return self.spend({"+": values, "-": -values}.get(operator, values == 0))
            case Chain(Brackets() as names, [("'", _)]) if names.holds_text:
                return self.value(names)
            case Chain():
                return self._chain(expression)
            case Brackets(rows) if expression.holds_text:
                for _, row in rows:
                    for cell in row:
                        self.value(cell)
                return None
            case Brackets():
                return self.rows(expression, "a matrix")[0]
            case Colon():
                raise ValueError("a colon alone can only be an index")

    def numbers(self, expression: Expression) -> Matrix:
        value = self.value(expression)
        if not isinstance(value, np.ndarray):
            raise ValueError("expected numbers, and found text or a cell array")
        return value

    def is_true(self, expression: Expression) -> bool:
        values = self.numbers(expression)
        if np.isnan(values).any():
            raise ValueError("NaN is neither true nor false")
        return bool(values.size and values.all())

    def spend(self, values: Matrix) -> Matrix:
        self._work += values.size
        if self._work > MAX_WORK:
            raise ValueError(f"the code computes more than {MAX_WORK:,} cells, the limit")
        return values

    def indices(self, source: Matrix, arguments: Sequence[Expression]) -> list[Index]:
        found: list[Index] = []
        for axis, argument in enumerate(arguments):
            self._ends.append(source.shape[axis] if len(arguments) == 2 else source.size)
            found.append(None if isinstance(argument, Colon) else self.numbers(argument))
            self._ends.pop()
        return found

    def rows(self, brackets: Brackets, name: str, *, pad: bool = False) -> tuple[Matrix, list[int]]:
        """A written matrix, and the line of each row. With `pad`, NaN fills out a short row."""
        parts, lines, faults = [], [], list[str]()
        for line, row in brackets.rows:
            try:
                part = self._row(row) if isinstance(row, list) else np.frombuffer(row)[None, :]
            except (ValueError, ArithmeticError) as error:
                faults += error.faults if isinstance(error, BadInput) else [f"line {line}: {error}"]
            else:
                if part.size:
                    parts.append(part)
                    lines.append(line)
            if len(faults) >= MAX_FAULTS or self._work > MAX_WORK:
                break
        widths = [part.shape[1] for part in parts]
        if pad and len(set(widths)) > 1:
            widest = arrays.sized(sum(map(len, parts)), max(widths))[1]
            parts = [_padded(part, widest) for part in parts]
        else:
            faults += [
                f"line {line}: {name}: {width} columns, where the first row has {widths[0]}"
                for line, width in zip(lines, widths, strict=True)
                if width != widths[0]
            ]
        if faults:
            raise BadInput(faults[:MAX_FAULTS])
        joined = self.spend(arrays.join(parts, axis=0))
        return joined, np.repeat(lines, [len(part) for part in parts]).tolist() if parts else []

    def _row(self, cells: list[Expression]) -> Matrix:
        return self.spend(arrays.join([self.numbers(cell) for cell in cells], axis=1))

    def _reference(self, reference: Reference) -> Value:
        name, arguments = reference.name, reference.arguments
        if name == "end" and self._ends:
            return matrix(float(self._ends[-1]))
        if name in self.variables:
            self.read.add(name)
            if arguments is None:
                return self.variables[name]
            source = self.numbers(Reference(name))
            if len(arguments) == 1:  # which lays the whole matrix out anew
                self.spend(source)
            return self.spend(arrays.select(source, self.indices(source, arguments)))
        if name not in FUNCTIONS:
            if arguments is None or "." in name:
                raise ValueError(f"{name[:40]!r} is not a number, nor a variable that has one")
            raise ValueError(f"the function {name[:40]} is not evaluated: {ADVICE}")
        given = [self.spend(self.numbers(argument)) for argument in arguments or ()]
        try:
            return self.spend(FUNCTIONS[name](*given))
        except (TypeError, IndexError):
            raise ValueError(f"{name} is not evaluated with these arguments") from None

    def _chain(self, chain: Chain) -> Matrix:
        operator, operands = chain.rest[0][0], [chain.first, *(each for _, each in chain.rest)]
        if operator in ("&&", "||"):
            return matrix((all if operator == "&&" else any)(map(self.is_true, operands)))
        if operator == ":":
            first, *step, last = (scalar(self.numbers(each)) for each in operands)
            if len(step) > 1:
                raise ValueError("a range has two colons at most")
            return self.spend(arrays.count_from(first, step[0] if step else 1.0, last))
        values = self.numbers(chain.first)
        for operator, operand in chain.rest:
            if operator == "'":
                values = values.T
            else:
                right = self.spend(self.numbers(operand))
                values = self.spend(arrays.operate(operator, values, right))
        return values


def _padded(part: Matrix, width: int) -> Matrix:
    return np.hstack([part, np.full((len(part), width - part.shape[1]), np.nan)])
