"""MATLAB's matrix operators, indexing and built-in functions, implemented with NumPy.

Each one only computes a matrix, and has no other effect. Invalid use raises ValueError with the
cause, and `MAX_CELLS` limits the size of every result.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

MAX_CELLS = 12_000_000

Matrix: TypeAlias = NDArray[Any]  # two-dimensional, of floats or Booleans
Index: TypeAlias = Matrix | None  # None is a colon

_ARITHMETIC: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}

_ELEMENTWISE: dict[str, Callable[[Matrix], Matrix]] = {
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


def matrix(values: object) -> Matrix:
    return np.atleast_2d(np.asarray(values))


def checked_shape(*shape: float) -> tuple[int, int]:
    """Return a shape as integers.

    Raises ValueError if it is fractional, negative or too large.
    """
    if len(shape) != 2 or not all(float(each).is_integer() and each >= 0 for each in shape):
        raise ValueError("a matrix must have a whole number of rows and of columns")
    if max(shape[0], 1) * max(shape[1], 1) > MAX_CELLS:
        raise ValueError(f"a matrix has more than {MAX_CELLS:,} cells, which is the limit")
    return int(shape[0]), int(shape[1])


def scalar(value: Matrix) -> float:
    if value.size != 1:
        raise ValueError(f"expected one number, but found a matrix of {_shape(value)}")
    return float(value.item())


def elementwise(
    function: Callable[[Matrix, Matrix], Matrix], left: Matrix, right: Matrix
) -> Matrix:
    """Apply a binary function with MATLAB's broadcasting."""
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise ValueError(f"matrices of {_shape(left)} and {_shape(right)} do not fit together")
    checked_shape(*np.broadcast_shapes(left.shape, right.shape))
    return function(left.astype(float, copy=False), right.astype(float, copy=False))


def operate(operator: str, left: Matrix, right: Matrix) -> Matrix:
    """Apply a binary operator. `*` between two matrices is the matrix product."""
    if operator == "*" and left.size != 1 != right.size:
        if left.shape[1] != right.shape[0]:
            raise ValueError(f"cannot multiply {_shape(left)} by {_shape(right)}: is .* meant?")
        checked_shape(left.size, right.shape[1])
        checked_shape(len(left), right.shape[1])
        return matrix(left.astype(float) @ right.astype(float))
    if (operator in "/^" and right.size != 1) or (operator == "^" and left.size != 1):
        raise ValueError(f"{operator} between matrices is not evaluated: is .{operator} meant?")
    return elementwise(_ARITHMETIC[operator.lstrip(".")], left, right)


def count_from(first: float, step: float, last: float) -> Matrix:
    """Return the range `first:step:last` as a row vector."""
    count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
    return matrix(first + step * np.arange(checked_shape(1, count)[1]))


def join(parts: Sequence[Matrix], axis: int) -> Matrix:
    """Concatenate matrices along an axis, skipping empty ones."""
    if not (parts := [part for part in parts if part.size]):
        return np.zeros((0, 0))
    if odd := [part for part in parts if part.shape[1 - axis] != parts[0].shape[1 - axis]]:
        raise ValueError(f"cannot join matrices of {_shape(parts[0])} and {_shape(odd[0])}")
    checked_shape(1, sum(part.size for part in parts))
    return np.concatenate(parts, axis=axis)


def select(source: Matrix, indices: Sequence[Index]) -> Matrix:
    """Return `source(indices)`, in the shape that MATLAB gives it."""
    if len(indices) == 2:
        rows, columns = (
            _checked_positions(indices[0], len(source)),
            _checked_positions(indices[1], source.shape[1]),
        )
        checked_shape(len(rows), len(columns))
        return source[np.ix_(rows, columns)]
    index = _single_index(indices)
    values = source.ravel("F")[_checked_positions(index, source.size)]
    if index is None:
        return values[:, None]
    if source.size > 1 and 1 in source.shape and 1 in index.shape:
        return values[None, :] if len(source) == 1 else values[:, None]
    if index.dtype == bool:
        return values[None, :] if len(index) == 1 else values[:, None]
    return values.reshape(index.shape, order="F")


def assign(target: Matrix, indices: Sequence[Index], value: Matrix) -> Matrix:
    """Return a copy of `target` with some cells set.

    As in MATLAB, it grows with zeros to fit.
    """
    if len(indices) == 2:
        extent = target.shape if target.size else value.shape
        rows, columns = positions(indices[0], extent[0]), positions(indices[1], extent[1])
        shape = checked_shape(len(rows), len(columns))
        fits = [n for n in value.shape if n != 1] == [n for n in shape if n != 1]
        grown = _grown(target, value, rows.max(initial=-1) + 1, columns.max(initial=-1) + 1)
        where: Any = np.ix_(rows, columns)
    else:
        places = positions(_single_index(indices), target.size)
        needed, shape = places.max(initial=-1) + 1, (len(places),)  # type: ignore[assignment]
        if needed <= target.size:
            grown = _grown(target, value, 0, 0)
        elif len(target) <= 1 or target.shape[1] == 1:
            grown = _grown(target, value, *((1, needed) if len(target) <= 1 else (needed, 1)))
        else:
            raise ValueError(f"index {needed} is out of range: the maximum is {target.size}")
        fits, where = value.size == len(places), np.unravel_index(places, grown.shape, order="F")
    if value.size != 1 and not fits:
        raise ValueError(f"cannot put {_shape(value)} into {' by '.join(map(str, shape))} cells")
    grown[where] = value.item() if value.size == 1 else value.reshape(shape, order="F")
    return grown


def delete(target: Matrix, indices: Sequence[Index]) -> Matrix:
    """Delete rows (`x(rows, :) = []`), columns (`x(:, columns) = []`) or elements of a vector."""
    if len(indices) == 1 and 1 in target.shape:
        indices = (None, indices[0]) if len(target) == 1 else (indices[0], None)
    if len(indices) != 2 or (indices[0] is not None and indices[1] is not None):
        raise ValueError("only whole rows or whole columns can be deleted")
    axis = 0 if indices[1] is None else 1
    return np.delete(target, _checked_positions(indices[axis], target.shape[axis]), axis=axis)


def positions(index: Index, extent: int) -> NDArray[np.intp]:
    """Convert a MATLAB index (from 1, logical, or a colon) to positions counted from 0."""
    if index is None:
        return np.arange(extent)
    flat = index.ravel("F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    if (odd := flat[~((flat >= 1) & (flat <= MAX_CELLS) & (flat == np.floor(flat)))]).size:
        raise ValueError(f"{odd[0]:g} cannot be an index")
    return flat.astype(np.intp) - 1


def _checked_positions(index: Index, extent: int) -> NDArray[np.intp]:
    places = positions(index, extent)
    if (last := places.max(initial=-1) + 1) > extent:
        raise ValueError(f"index {last} is out of range: the maximum is {extent}")
    return places


def _single_index(indices: Sequence[Index]) -> Index:
    if len(indices) != 1:
        raise ValueError("a matrix takes one index or two")
    return indices[0]


def _grown(target: Matrix, value: Matrix, rows: float, columns: float) -> Matrix:
    shape = checked_shape(max(len(target), rows), max(target.shape[1], columns))
    grown = np.zeros(shape, np.result_type(target, value) if target.size else value.dtype)
    grown[: len(target), : target.shape[1]] = target
    return grown


def _shape(value: Matrix) -> str:
    return f"{len(value)} by {value.shape[1]}"


def _shape_from_arguments(*arguments: Matrix) -> tuple[int, int]:
    sizes = [float(size) for each in arguments for size in each.ravel()[:3]] or [1.0]
    return checked_shape(*(sizes * 2 if len(sizes) == 1 else sizes))


def _filled(value: float, *shape: Matrix) -> Matrix:
    return np.full(_shape_from_arguments(*shape), value)


def _reduced(
    function: Callable[..., Matrix], values: Matrix, along: Matrix | None = None
) -> Matrix:
    """Reduce down the columns, or along a row vector, unless a dimension is given."""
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
    down, across = _shape_from_arguments(*times)
    checked_shape(down * len(values), across * values.shape[1])
    return np.tile(values, (down, across))


def _sparse(*arguments: Matrix) -> Matrix:
    if len(arguments) < 3:
        return arguments[0] if len(arguments) == 1 else _filled(0.0, *arguments)
    rows, columns = positions(arguments[0], 0), positions(arguments[1], 0)
    least = rows.max(initial=-1) + 1, columns.max(initial=-1) + 1
    built = np.zeros(checked_shape(*(map(scalar, arguments[3:5]) if arguments[3:] else least)))
    np.add.at(built, (rows, columns), arguments[2].ravel("F"))
    return built


def _on_floats(function: Callable[[Matrix], Matrix]) -> Callable[[Matrix], Matrix]:
    return lambda values: function(values.astype(float))


FUNCTIONS: dict[str, Callable[..., Matrix]] = {
    **{name: _on_floats(function) for name, function in _ELEMENTWISE.items()},
    **{name: partial(_filled, value) for name, value in _FILLS.items()},
    **{name: partial(_reduced, getattr(np, name)) for name in ("sum", "any", "all")},
    "pi": lambda: matrix(np.pi),
    "eye": lambda *shape: np.eye(*_shape_from_arguments(*shape)),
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
