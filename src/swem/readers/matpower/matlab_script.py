"""Evaluates a parsed case file, to find the fields of the case that it defines.

`Evaluator` computes expressions, up to a limit on the total number of cells computed. `Script`
applies the statements in order, and knows MATPOWER's helpers such as `define_constants`. Nothing in
the file is executed as code.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from openswem.faults import BadInput
from swem.readers.matpower import matlab_arrays
from swem.readers.matpower.matlab_arrays import FUNCTIONS, Index, Matrix, matrix, scalar
from swem.readers.matpower.matlab_parser import (
    ADVICE,
    Assignment,
    Brackets,
    Call,
    Chain,
    Colon,
    Expression,
    If,
    Reference,
    Statement,
    Unary,
    parse,
)

# MATPOWER's names for the columns of each matrix.
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
    " LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN"
    " QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX"
    " PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT"
    " LOSS0 LOSS1 MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT",
}
BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4}
COST_MODELS = {"PW_LINEAR": 1, "POLYNOMIAL": 2}

MAX_WORK = 60_000_000  # cells computed, over the whole file
MAX_FAULTS = 1_000

Value: TypeAlias = Matrix | str | None  # None is a list of names, which a case never needs

MAX_VARIABLES = 500
MAX_NAME = 200

_ONLY_PRINTS = ("disp", "fprintf", "warning", "clc")
_TOGGLES = {"toggle_dcline": "dcline", "toggle_iflims": "if"}
_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def column_numbers(matrix: str) -> dict[str, int]:
    """Return the number of each of a matrix's columns by name, counted from 1."""
    return {name: number for number, name in enumerate(COLUMNS[matrix].split(), start=1)}


def _in_order(matrix: str, *spans: tuple[int, int]) -> dict[str, int]:
    columns = list(column_numbers(matrix).items())
    return dict(column for first, last in spans for column in columns[first - 1 : last])


# The outputs of each index function, in order. This is not always the order of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES | column_numbers("bus"),
    "idx_gen": _in_order("gen", (1, 10), (22, 25), (11, 21)),
    "idx_brch": _in_order("branch", (1, 11), (14, 19), (12, 13), (20, 21)),
    "idx_cost": COST_MODELS | column_numbers("gencost"),
}


class Evaluator:
    """Computes the values of expressions.

    A struct's fields are variables with dotted names. Errors are raised as ValueError, to which the
    caller adds the line.
    """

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
        """Evaluate an expression that must give a numeric matrix."""
        value = self.value(expression)
        if not isinstance(value, np.ndarray):
            raise ValueError("expected numbers, but found text or a cell array")
        return value

    def is_true(self, expression: Expression) -> bool:
        """Evaluate a condition. As in MATLAB, it is true if it has cells and none is zero."""
        values = self.numbers(expression)
        if np.isnan(values).any():
            raise ValueError("NaN is neither true nor false")
        return bool(values.size and values.all())

    def spend(self, values: Matrix) -> Matrix:
        """Count a result's cells against `MAX_WORK`, and return the result."""
        self._work += values.size
        if self._work > MAX_WORK:
            raise ValueError(f"the code computes more than {MAX_WORK:,} cells, which is the limit")
        return values

    def indices(self, source: Matrix, arguments: Sequence[Expression]) -> list[Index]:
        """Evaluate the indices into `source`, where `end` means the size of that dimension."""
        found: list[Index] = []
        for axis, argument in enumerate(arguments):
            self._ends.append(source.shape[axis] if len(arguments) == 2 else source.size)
            found.append(None if isinstance(argument, Colon) else self.numbers(argument))
            self._ends.pop()
        return found

    def rows(self, brackets: Brackets, name: str, *, pad: bool = False) -> tuple[Matrix, list[int]]:
        """Evaluate a matrix literal, and return it with each row's line.

        `pad` fills short rows with NaN.
        """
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
            widest = matlab_arrays.checked_shape(sum(map(len, parts)), max(widths))[1]
            parts = [_padded(part, widest) for part in parts]
        else:
            faults += [
                f"line {line}: {name}: {width} columns, but the first row has {widths[0]}"
                for line, width in zip(lines, widths, strict=True)
                if width != widths[0]
            ]
        if faults:
            raise BadInput(faults[:MAX_FAULTS])
        joined = self.spend(matlab_arrays.join(parts, axis=0))
        return joined, np.repeat(lines, [len(part) for part in parts]).tolist() if parts else []

    def _row(self, cells: list[Expression]) -> Matrix:
        return self.spend(matlab_arrays.join([self.numbers(cell) for cell in cells], axis=1))

    def _reference(self, reference: Reference) -> Value:
        name, arguments = reference.name, reference.arguments
        if name == "end" and self._ends:
            return matrix(float(self._ends[-1]))
        if name in self.variables:
            self.read.add(name)
            if arguments is None:
                return self.variables[name]
            source = self.numbers(Reference(name))
            if len(arguments) == 1:  # linear indexing copies the whole matrix
                self.spend(source)
            return self.spend(matlab_arrays.select(source, self.indices(source, arguments)))
        if name not in FUNCTIONS:
            if arguments is None or "." in name:
                raise ValueError(f"{name[:40]!r} is not a number or a defined variable")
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
            return self.spend(matlab_arrays.count_from(first, step[0] if step else 1.0, last))
        values = self.numbers(chain.first)
        for operator, operand in chain.rest:
            if operator == "'":
                values = values.T
            else:
                right = self.spend(self.numbers(operand))
                values = self.spend(matlab_arrays.operate(operator, values, right))
        return values


def _padded(part: Matrix, width: int) -> Matrix:
    return np.hstack([part, np.full((len(part), width - part.shape[1]), np.nan)])


@dataclass(frozen=True)
class Field:
    """One field of the case, such as `mpc.bus`."""

    value: Value
    line: int  # the line on which it was first assigned
    row_lines: list[int]  # empty if its rows were computed


class Script(Evaluator):
    """Evaluates a case file's text. The results are in `fields`, `toggled` and `notes`."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.notes: list[str] = []
        self.toggled: dict[str, bool] = {}  # by field: whether a `toggle_` function turned it on
        self._written: dict[str, tuple[int, list[int]]] = {}
        outputs, statements = parse(text)
        self._returned = False
        # Raise on an invalid operation, where MATLAB would continue with complex numbers or NaN.
        with np.errstate(all="ignore", invalid="raise"):
            self._run(statements)
        self.fields = self._case_fields(outputs)

    def _run(self, statements: list[Statement]) -> None:
        for statement in statements:
            if self._returned:
                self.notes.append(f"line {statement.line}: not reached, as it follows 'return'")
                return
            try:
                match statement:
                    case Assignment():
                        self._assign(statement)
                    case Call():
                        self._call(statement)
                    case If():
                        self._choose(statement)
            except BadInput:
                raise
            except FloatingPointError:
                raise BadInput(f"line {statement.line}: the result is not a real number") from None
            except (ValueError, ArithmeticError) as error:
                raise BadInput(f"line {statement.line}: {error}") from None

    def _choose(self, statement: If) -> None:
        taken = next((each for each in statement.branches if self.is_true(each.condition)), None)
        for branch in statement.branches:
            if branch is taken:
                self._run(branch.body)
            elif branch.body:
                self.notes.append(f"line {branch.line}: this branch of an 'if' is not taken")

    def _assign(self, statement: Assignment) -> None:
        name, arguments, value = statement.target.name, statement.target.arguments, statement.value
        if arguments is not None:
            self._assign_cells(statement.line, name, arguments, value)
        elif isinstance(value, Reference) and value.name in _TOGGLES:
            self._toggle(name, value)
        elif isinstance(value, Reference) and value.name == "idx_dcline":
            self._define({f"{name}.{column}": n for column, n in column_numbers("dcline").items()})
        elif isinstance(value, Reference) and value.name == "struct" and not value.arguments:
            self._make_room(statement.line, name)
        elif isinstance(value, Brackets) and not value.holds_text:
            self._set(statement.line, name, *self.rows(value, name, pad=name.endswith("cost")))
        else:
            self._set(statement.line, name, self.value(value), [])

    def _set(self, line: int, name: str, value: Value, row_lines: list[int]) -> None:
        self._make_room(line, name)
        self.variables[name], self._written[name] = value, (line, row_lines)

    def _make_room(self, line: int, name: str) -> None:
        """Remove what an assignment to `name` replaces.

        A name has a value or fields, never both.
        """
        parts = name.split(".")
        if len(self.variables) >= MAX_VARIABLES or len(name) > MAX_NAME:
            raise ValueError(
                f"the file has more than {MAX_VARIABLES:,} variables, or a name of over {MAX_NAME}"
                " characters"
            )
        within = [each for each in self.variables if each.startswith(f"{name}.")]
        for old in (*(".".join(parts[: n + 1]) for n in range(len(parts))), *within):
            if old in self.variables:
                if old in self._written and old not in self.read:
                    self.notes.append(f"line {line} replaces {old} of line {self._written[old][0]}")
                del self.variables[old]
                self._written.pop(old, None)
                self.read.discard(old)

    def _assign_cells(
        self, line: int, name: str, arguments: list[Expression], value: Expression
    ) -> None:
        if name not in self.variables:
            self._set(line, name, np.zeros((0, 0)), [])
        target = self.variables[name]
        if not isinstance(target, np.ndarray):
            raise ValueError(f"{name} is not a matrix")
        indices = self.indices(target, arguments)
        first, lines = self._written.get(name, (line, []))
        if value == Brackets([], is_cell_array=False):
            changed = matlab_arrays.delete(target, indices)
            lines = lines if len(changed) == len(target) else []
        else:
            changed = matlab_arrays.assign(target, indices, self.numbers(value))
            lines = lines and lines + [line] * (len(changed) - len(target))
        self.variables[name], self._written[name] = self.spend(changed), (first, lines)

    def _toggle(self, name: str, call: Reference) -> None:
        if call.arguments not in ([Reference(name), "on"], [Reference(name), "off"]):
            raise ValueError(f"expected {name} = {call.name}({name}, 'on'), or 'off'")
        self.toggled[_TOGGLES[call.name]] = call.arguments[1] == "on"

    def _call(self, statement: Call) -> None:
        name, outputs = statement.function.name, statement.outputs
        if name in INDEX_FUNCTIONS and 0 < len(outputs) <= len(INDEX_FUNCTIONS[name]):
            self._define(dict(zip(outputs, INDEX_FUNCTIONS[name].values(), strict=False)))
        elif name == "define_constants" and not outputs:
            for constants in INDEX_FUNCTIONS.values():
                self._define(constants)
        elif name == "return":
            self._returned = True
        elif name in _ONLY_PRINTS and not outputs:
            for argument in statement.function.arguments or ():
                self.value(argument)
            self.notes.append(f"line {statement.line}: skipped {name}, which only prints")
        else:
            raise ValueError(f"{name[:40]!r} is not evaluated, and could change the case: {ADVICE}")

    def _define(self, constants: dict[str, int]) -> None:
        for name, number in constants.items():
            self.variables[name] = matlab_arrays.matrix(float(number))

    def _case_fields(self, outputs: tuple[str, ...]) -> dict[str, Field]:
        """Return the case's fields, from one struct (format version 2) or matrices (version 1)."""
        structs = [name[:-4] for name in self._written if name.endswith(".bus")]
        struct = outputs[0] if len(outputs) == 1 else "mpc"
        if not outputs and len(structs) == 1:
            struct = structs[0]
        names = {n[len(struct) + 1 :]: n for n in self._written if n.startswith(f"{struct}.")}
        fields = {}
        if not names:
            known = outputs if len(outputs) > 1 else _VERSION_1
            names = {name: name for name in known if name in self._written}
            fields["version"] = Field("1", 1, [])
        for name, (line, _) in self._written.items():
            if name not in self.read and name not in names.values():
                if name.rpartition(".")[2] in _VERSION_1:
                    raise BadInput(f"line {line}: {name} is set, but the case is {struct}")
                self.notes.append(f"line {line}: {name} is set and never used")
        return fields | {
            field: Field(self.variables[name], *self._written[name])
            for field, name in names.items()
        }
