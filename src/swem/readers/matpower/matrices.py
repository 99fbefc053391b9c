"""Checks the fields of a MATPOWER case, and gives access to their rows.

Every field is used, mentioned in a note, or reported as an error.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from openswem.faults import BadInput
from swem.readers.matpower.matlab_arrays import Matrix
from swem.readers.matpower.matlab_parser import MAX_COLUMNS, MAX_ROWS
from swem.readers.matpower.matlab_script import MAX_FAULTS, Script, column_numbers

Fields = dict[str, Any]  # part of a JSON case
T = TypeVar("T")

_REQUIRED = ("baseMVA", "bus", "gen", "branch", "gencost")
_USED_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD GS",
    "gen": "GEN_BUS GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X RATE_A TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "gencost": "MODEL NCOST",
    "dcline": "F_BUS T_BUS BR_STATUS PMIN PMAX LOSS0 LOSS1",
}
_MIN_COLUMNS = {"bus": 5, "gen": 10, "branch": 11, "gencost": 4, "dcline": 3, "dclinecost": 4}
_USED = (*_REQUIRED, "version", "dcline", "dclinecost", "A", "l", "u", "if.map", "if.lims")
_NOT_MODELLED = {
    field: what
    for what, fields in {
        "a user-defined cost": "N Cw H fparm",
        "a user-defined variable": "z0 zl zu",
        "a callback": "userfcn user_constraints",
        "a DC grid": "busdc convdc branchdc dcbus dcconv dcbranch",
        "a three-phase network": "bus3p buslink line3p load3p gen3p xfmr3p",
        "an element of PowerModels' own": "storage switch",
    }.items()
    for field in fields.split()
}


class Row(NamedTuple):
    line: int
    values: list[float]


class Matrices:
    """A file's matrices, with the notes and errors collected while reading them."""

    def __init__(self, text: str) -> None:
        script = Script(text)
        self.fields, self.toggled, self.notes = script.fields, script.toggled, script.notes
        self.faults = [*self._field_errors(), *self._shape_errors()]
        self.raise_errors()
        base = self.matrix("baseMVA")
        if base.size != 1 or not 0 < base.item() < math.inf:
            raise BadInput(f"{self.place('baseMVA')} must be one positive number")
        self.base_mva = float(base.item())
        self.is_version_1 = self._version() == "1"

    def matrix(self, name: str) -> Matrix:
        """Return a field as floats, or an empty matrix if it is absent or not numeric."""
        value = self.fields[name].value if name in self.fields else None
        is_matrix = isinstance(value, np.ndarray)
        return np.asarray(value, dtype=float) if is_matrix else np.zeros((0, 0))

    def place(self, name: str) -> str:
        return f"line {self.fields[name].line}: mpc.{name}"

    def row(self, name: str, number: int) -> Row:
        """Return a row of a matrix, counted from 1, with its line in the file."""
        field = self.fields[name]
        line = field.row_lines[number - 1] if field.row_lines else field.line
        return Row(line, self.matrix(name)[number - 1].tolist())

    def read_rows(
        self, name: str, what: str, read: Callable[[int, list[float]], T | None]
    ) -> list[T]:
        """Call `read` on each row's number and values, and return the results.

        `read` returns None to skip a row. A ValueError that it raises is recorded as an error on
        that row's line.
        """
        found = []
        for number in range(1, len(self.matrix(name)) + 1):
            row = self.row(name, number)
            try:
                if (item := read(number, row.values)) is not None:
                    found.append(item)
            except (ValueError, ArithmeticError) as error:
                self.faults.append(f"line {row.line}: {what} {number}: {error}")
                if len(self.faults) >= MAX_FAULTS:
                    break
        return found

    def refuse(self, name: str, message: str) -> None:
        self.faults.append(f"{self.place(name)} {message}")

    def raise_errors(self) -> None:
        if self.faults:
            raise BadInput(self.faults)

    def unused(self, also: set[str]) -> Iterator[str]:
        """Yield notes on the unused fields, and on unused columns that are not all zero.

        `also` names further columns that this DC model ignores.
        """
        if fields := [f"mpc.{name}" for name in self.fields if name not in _USED]:
            yield f"not used: {', '.join(fields)}"
        lists = []
        for name, used in _USED_COLUMNS.items():
            names, matrix = list(column_numbers(name)), self.matrix(name)
            filled = np.flatnonzero(matrix[:, : 4 if name == "gencost" else None].any(axis=0))
            columns = [names[n] if n < len(names) else "further columns" for n in filled]
            unused = [x for x in dict.fromkeys(columns) if x in also or x not in used.split()]
            if unused:
                lists.append(f"{name} {', '.join(unused)}")
        if lists:
            yield f"columns that this DC model does not use: {'; '.join(lists)}"

    def _version(self) -> str:
        if "version" not in self.fields:
            return "2"
        value = self.fields["version"].value
        digits = "".join(f"{n:g}" for n in self.matrix("version").flat)
        version = value if isinstance(value, str) else digits
        if version not in ("1", "2"):
            raise BadInput(f"{self.place('version')} is {version[:40]!r}, but must be '1' or '2'")
        return version

    def _field_errors(self) -> Iterator[str]:
        spellings = {_field_key(name): name for name in _USED}
        for name, field in self.fields.items():
            is_matrix = isinstance(field.value, np.ndarray)
            if what := _NOT_MODELLED.get(name.partition(".")[0]):
                if not is_matrix or self.matrix(name).size:
                    yield f"{self.place(name)} is {what}, which is not modelled"
            elif name in _USED:
                if not is_matrix and (name != "version" or field.value is None):
                    yield f"{self.place(name)} must be numbers"
            elif meant := spellings.get(_field_key(name)):
                yield f"{self.place(name)} is not a field of MATPOWER's: did you mean mpc.{meant}?"
        for name in _REQUIRED:
            if name not in self.fields:
                why = ": the file is for a power flow, and has no costs to clear by"
                only_costs = name == "gencost" and "gen" in self.fields
                yield f"mpc.{name} is missing{why if only_costs else ''}"

    def _shape_errors(self) -> Iterator[str]:
        for name, least in _MIN_COLUMNS.items():
            rows, columns = self.matrix(name).shape
            if rows > MAX_ROWS or columns > MAX_COLUMNS:
                most = f"{MAX_ROWS:,} rows" if rows > MAX_ROWS else f"{MAX_COLUMNS:,} columns"
                yield f"{self.place(name)} has more than {most}, which is the limit"
            elif rows and columns < least:
                yield f"{self.place(name)}: has {columns} columns, but at least {least} are needed"


def require_finite(**columns: float) -> None:
    """Raise ValueError, naming each value that is NaN or infinite."""
    if bad := [f"{name} is {value}" for name, value in columns.items() if not math.isfinite(value)]:
        raise ValueError(", ".join(bad))


def _field_key(name: str) -> str:
    """Return a key that ignores case, punctuation and plurals, to detect misspelt fields."""
    return name.lower().replace("_", "").replace(".", "").rstrip("s").removesuffix("e").rstrip("s")
