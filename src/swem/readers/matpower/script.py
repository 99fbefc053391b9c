"""A case file's statements, taken in order, and the fields of the case that they leave."""

from dataclasses import dataclass

import numpy as np

from openswem.faults import BadInput
from swem.readers.matpower.columns import INDEX_FUNCTIONS, numbered
from swem.readers.matpower.matlab import arrays
from swem.readers.matpower.matlab.evaluation import Evaluator, Value
from swem.readers.matpower.matlab.expressions import Brackets, Expression, Reference
from swem.readers.matpower.matlab.statements import ADVICE, Assignment, Call, If, Statement, parse

MAX_VARIABLES = 500
MAX_NAME = 200

_ONLY_PRINTS = ("disp", "fprintf", "warning", "clc")
_TOGGLES = {"toggle_dcline": "dcline", "toggle_iflims": "if"}
_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


@dataclass(frozen=True)
class Field:
    value: Value
    line: int  # where it was first given
    row_lines: list[int]  # empty if its rows were computed


class Script(Evaluator):
    def __init__(self, text: str) -> None:
        super().__init__()
        self.notes: list[str] = []
        self.toggled: dict[str, bool] = {}  # by field
        self._written: dict[str, tuple[int, list[int]]] = {}
        outputs, statements = parse(text)
        self._returned = False
        with np.errstate(all="ignore", invalid="raise"):  # MATLAB would go on in complex numbers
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
            self._define({f"{name}.{column}": n for column, n in numbered("dcline").items()})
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
        """A name holds a value or fields, never both."""
        parts = name.split(".")
        if len(self.variables) >= MAX_VARIABLES or len(name) > MAX_NAME:
            raise ValueError(
                f"more than {MAX_VARIABLES:,} variables, or a name of over {MAX_NAME} characters"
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
            changed = arrays.delete(target, indices)
            lines = lines if len(changed) == len(target) else []
        else:
            changed = arrays.assign(target, indices, self.numbers(value))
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
            self.notes.append(f"line {statement.line}: passed over {name}, which only prints")
        else:
            raise ValueError(f"{name[:40]!r} is not evaluated, and could change the case: {ADVICE}")

    def _define(self, constants: dict[str, int]) -> None:
        for name, number in constants.items():
            self.variables[name] = arrays.matrix(float(number))

    def _case_fields(self, outputs: tuple[str, ...]) -> dict[str, Field]:
        """Version 2 of the format returns one struct, and version 1 its matrices one by one."""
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
