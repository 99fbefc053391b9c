"""The matrices of a MATPOWER file. It is read as data: no MATLAB is ever run."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from openswem.faults import BadInput

MAX_ROWS = 500_000
MAX_COLUMNS = 1_000
MAX_FAULTS = 1_000
# The columns that each matrix must have. Those after them are optional.
LEAST_COLUMNS = {"baseMVA": 1, "bus": 5, "gen": 10, "branch": 11, "gencost": 4, "dcline": 3}

_ASSIGNMENT = re.compile(rf"(?:^|;)[ \t]*(?:\w+\.)?({'|'.join(LEAST_COLUMNS)})[ \t]*([=(])")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf|nan)", re.I | re.ASCII)
_LINE = re.compile(r"[^\n]+")


class Row(NamedTuple):
    line: int
    values: list[float]


def read_matrices(text: str) -> dict[str, list[Row]]:
    matrices: dict[str, list[Row]] = {"dcline": []}
    faults: list[str] = []
    for name, line, cells in _cells(text):
        rows = matrices.setdefault(name, [])
        if len(rows) >= MAX_ROWS:
            raise BadInput(f"mpc.{name} has more than {MAX_ROWS:,} rows, the limit")
        if len(faults) >= MAX_FAULTS:
            raise BadInput(faults)
        if not cells:
            continue
        if fault := _row_fault(name, cells, len(rows[0].values) if rows else None):
            faults.append(f"line {line}: mpc.{name}: {fault}")
        else:
            rows.append(Row(line, [float(cell.lower().replace("d", "e")) for cell in cells]))
    faults.extend(f"mpc.{name} is missing" for name in LEAST_COLUMNS if name not in matrices)
    if faults:
        raise BadInput(faults)
    return matrices


def _row_fault(name: str, cells: list[str], width: int | None) -> str | None:
    if len(cells) > MAX_COLUMNS:
        return f"more than {MAX_COLUMNS:,} columns"
    if bad := [cell for cell in cells if len(cell) > 100 or not _NUMBER.fullmatch(cell)]:
        return f"{bad[0][:40]!r} is not a number"
    if len(cells) < LEAST_COLUMNS[name]:
        return f"{len(cells)} columns, and at least {LEAST_COLUMNS[name]} are needed"
    if width not in (None, len(cells)) and name != "gencost":
        return f"{len(cells)} columns, where the first row has {width}"
    return None


def _cells(text: str) -> Iterator[tuple[str, int, list[str]]]:
    """Each row of each known matrix: the matrix's name, the line and the cells."""
    name, opened_on, seen = None, 0, set()
    for line, code in _statements(text):
        while code:
            if name is None:
                if not (match := _ASSIGNMENT.search(code)):
                    break
                if match[2] == "(" or match[1] in seen:
                    raise BadInput(
                        f"line {line}: code changes mpc.{match[1]}, and only plain matrices are "
                        "read: load the case in MATPOWER and write it out with savecase"
                    )
                name, opened_on, code = match[1], line, code[match.end() :].strip()
                seen.add(name)
                code = code[1:] if code.startswith("[") else code.replace(";", "];", 1) + "]"
            body, closed, code = code.partition("]")
            for row in re.finditer(r"[^;]+|^", body):
                yield name, line, row[0].replace(",", " ").split(maxsplit=MAX_COLUMNS)
            if closed:
                if code.strip()[:1] not in ("", ";", ",", "]"):
                    raise BadInput(f"line {line}: mpc.{name} is not a plain matrix")
                name = None
    if name:
        raise BadInput(f"line {opened_on}: mpc.{name} is never closed; is the file cut short?")


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Lines without their comments, joined where they end in `...`."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    line, position, commented = 1, 0, 0
    pending: list[str] = []
    for match in _LINE.finditer(text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        if (content := match[0].strip()) in ("%{", "%}"):
            commented = max(0, commented + (1 if content == "%{" else -1))
        elif not commented:
            code, continued, _ = content.partition("%")[0].partition("...")
            pending.append(code)
            if not continued:
                yield line, " ".join(pending)
                pending.clear()
