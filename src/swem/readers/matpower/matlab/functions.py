"""The functions that a case file may call. Each only computes a matrix."""

from collections.abc import Callable
from functools import partial

import numpy as np

from swem.readers.matpower.matlab.arrays import (
    Matrix,
    elementwise,
    matrix,
    positions,
    scalar,
    sized,
)


def _shape(*arguments: Matrix) -> tuple[int, int]:
    sizes = [float(size) for each in arguments for size in each.ravel()[:3]] or [1.0]
    return sized(*(sizes * 2 if len(sizes) == 1 else sizes))


def _filled(value: float, *shape: Matrix) -> Matrix:
    return np.full(_shape(*shape), value)


def _reduced(
    function: Callable[..., Matrix], values: Matrix, along: Matrix | None = None
) -> Matrix:
    """Down the columns, unless it is a row or a dimension is given."""
    if along is None:
        axis = None if values.shape == (0, 0) else int(len(values) == 1)
    else:
        axis = int(positions(along, 2).item())
    return function(values.astype(float), axis=axis, keepdims=True)


def _extreme(function: np.ufunc, values: Matrix, others: Matrix | None = None) -> Matrix:
    if others is None:
        return _reduced(function.reduce, values)
    return elementwise(function, values, others)


def _size(values: Matrix, along: Matrix | None = None) -> Matrix:
    shape = np.array(values.shape, dtype=float)
    return matrix(shape if along is None else shape[positions(along, 2)])


def _find(values: Matrix) -> Matrix:
    found = matrix(np.flatnonzero(values.ravel("F")) + 1.0)
    return found if len(values) == 1 else found.T


def _repmat(values: Matrix, *times: Matrix) -> Matrix:
    down, across = _shape(*times)
    sized(down * len(values), across * values.shape[1])
    return np.tile(values, (down, across))


def _sparse(*arguments: Matrix) -> Matrix:
    if len(arguments) < 3:
        return arguments[0] if len(arguments) == 1 else _filled(0.0, *arguments)
    rows, columns = positions(arguments[0], 0), positions(arguments[1], 0)
    least = rows.max(initial=-1) + 1, columns.max(initial=-1) + 1
    built = np.zeros(sized(*(map(scalar, arguments[3:5]) if arguments[3:] else least)))
    np.add.at(built, (rows, columns), arguments[2].ravel("F"))
    return built


def _of_each(function: Callable[[Matrix], Matrix]) -> Callable[[Matrix], Matrix]:
    return lambda values: function(values.astype(float))


_OF_EACH: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sign")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "deg2rad", "rad2deg")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "isinf", "isnan", "isfinite")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "round": lambda values: np.trunc(values + np.copysign(0.5, values)),
    "full": np.positive,
    "double": np.positive,
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False}
_FILLS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}

FUNCTIONS: dict[str, Callable[..., Matrix]] = {
    **{name: _of_each(function) for name, function in _OF_EACH.items()},
    **{name: partial(_filled, value) for name, value in _FILLS.items()},
    **{name: partial(_reduced, getattr(np, name)) for name in ("sum", "any", "all")},
    "pi": lambda: matrix(np.pi),
    "eye": lambda *shape: np.eye(*_shape(*shape)),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "size": _size,
    "numel": lambda values: matrix(float(values.size)),
    "length": lambda values: matrix(float(max(values.shape) if values.size else 0)),
    "isempty": lambda values: matrix(not values.size),
    "ismember": lambda values, among: np.isin(values, among),
    "find": _find,
    "repmat": _repmat,
    "sparse": _sparse,
}
