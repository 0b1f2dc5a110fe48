"""Turns the user's arguments into the few types that the native module reads."""

from collections.abc import Callable, MutableSequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._types import (
    Array,
    Frame,
    MatrixFree,
    MatrixLike,
    Operator,
    SecondOrder,
    ShiftedSolve,
    SparseLike,
    Symmetric,
)

# The library's limit on the order of a weight in full, and above its limit on a factor's columns.
MAX_SHORT_SIDE = 5000

VectorMap = Callable[[Array], Array]


def is_masked(value: object) -> bool:
    """Whether `value` has masked entries, at any depth of its lists."""
    if isinstance(value, MutableSequence | tuple):
        return any(is_masked(item) for item in value if not isinstance(item, float | int))
    return bool(np.ma.is_masked(value))


def unlabelled(name: str, frame: Frame) -> object:
    """The numbers of a pandas frame, whose columns may have types that NumPy lacks."""
    if "Unnamed: 0" in list(getattr(frame, "columns", ())):
        raise ValueError(
            f"{name} has its index as the column 'Unnamed: 0'; read it with index_col=0"
        )
    if np.any(np.asarray(frame.isna())):
        raise ValueError(f"{name} has missing entries; fill them first")
    array = np.asarray(frame)
    return np.array(array.tolist()) if array.dtype.kind == "O" else array


def real(name: str, value: object) -> Array:
    """A copy of `value` in float64."""
    if is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    array = np.asarray(unlabelled(name, value) if isinstance(value, Frame) else value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex, but only real problems are supported")
    if array.dtype.kind not in "biuf":
        kind = f"{type(value).__name__} (dtype {array.dtype})"
        raise TypeError(f"{name} must be an array of real numbers, not {kind}")
    return np.array(array, dtype=np.float64)


def thin(name: str, value: MatrixLike, *, row: bool = False) -> Array:
    """A dense matrix. A vector is a column, or else a `row`."""
    if isinstance(value, SparseLike):
        entries = value.tocoo()
        if entries.ndim > 1 and min(entries.shape) > MAX_SHORT_SIDE:
            raise MemoryError(
                f"{name} has the shape {entries.shape} and is used as a dense matrix, whose "
                f"shorter side is at most {MAX_SHORT_SIDE}; give a factor with few columns"
            )
        value = entries.toarray()
    array = real(name, value)
    if array.ndim > 2:
        raise ValueError(f"{name} has the shape {array.shape}, but must be a matrix")
    return array if array.ndim == 2 else array.reshape((1, -1) if row else (-1, 1))


def vector(name: str, value: object, size: int) -> Array:
    """A vector of `size` entries, from a row or a column too."""
    array = real(name, value)
    if array.size != size or array.squeeze().ndim > 1:
        raise ValueError(f"{name} has the shape {array.shape}, but there are {size} states")
    return array.reshape(size)


@dataclass(frozen=True)
class Products:
    """A matrix-free operator."""

    size: int
    symmetric: bool
    plain: VectorMap
    transposed: VectorMap


def products(name: str, given: MatrixFree, *, symmetric: bool) -> Products:
    shape = tuple(given.shape)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{name} has the shape {shape}, but must be square")
    size = int(shape[0])
    missing = (
        f"this problem needs products with the transpose of {name}; give the operator an "
        "rmatvec, or wrap it in krylov_dre.Symmetric"
    )

    def plain(x: Array) -> Array:
        return vector(f"the result of {name}.matvec", given.matvec(x), size)

    def transposed(x: Array) -> Array:
        if not hasattr(given, "rmatvec"):
            raise ValueError(missing)
        try:
            return vector(f"the result of {name}.rmatvec", given.rmatvec(x), size)
        except NotImplementedError as error:
            raise ValueError(missing) from error

    return Products(size, symmetric, plain, transposed)


def operator(name: str, value: Operator) -> _core.Sparse | Products:
    given = value.operator if isinstance(value, Symmetric) else value
    if isinstance(given, MatrixFree):
        return products(name, given, symmetric=isinstance(value, Symmetric))
    return stored(name, given)


def stored(name: str, given: MatrixLike) -> _core.Sparse:
    """A matrix that is never made dense. A vector is a column."""
    if isinstance(given, SparseLike):
        entries = given.tocoo()
        if entries.ndim > 2:
            raise ValueError(f"{name} has the shape {entries.shape}, but must be a matrix")
        if entries.ndim == 1:
            entries = entries.reshape((-1, 1))
        if entries.dtype.kind != "f":
            # Repeated entries add up in their own type, in which two booleans make one.
            entries = entries.copy()
            entries.sum_duplicates()
        shape, rows, columns = entries.shape, entries.row, entries.col
        values = real(name, entries.data)
    else:
        dense = thin(name, given)
        rows, columns = np.nonzero(dense)
        shape, values = dense.shape, dense[rows, columns]
    return _core.Sparse(shape, rows.astype(np.uintp), columns.astype(np.uintp), values)


def solves(name: str, prepare: ShiftedSolve | None) -> Callable[[float, bool], VectorMap] | None:
    if prepare is None:
        return None
    if not callable(prepare):
        raise TypeError(f"{name} must be a function of (s, transposed) that returns a function")

    def checked(shift: float, transposed: bool) -> VectorMap:
        solve = prepare(shift, transposed)
        return lambda b: vector(f"the result of {name}", solve(b), b.size)

    return checked


def first_order(structure: SecondOrder, E: Operator | None) -> tuple[_core.Sparse, _core.Sparse]:
    """A and E of a structure."""

    def matrix(name: str, value: MatrixLike) -> _core.Sparse:
        if isinstance(value, MatrixFree | Symmetric):
            raise TypeError(f"{name} must be a stored matrix, not a LinearOperator")
        return stored(name, value)

    if E is not None:
        raise ValueError("a SecondOrder model has its own mass; leave out E")
    damping = None if structure.damping is None else matrix("damping", structure.damping)
    return _core.first_order(matrix("M", structure.M), damping, matrix("K", structure.K))


def freedoms(A: Operator | SecondOrder) -> int | None:
    """The degrees of freedom, if `A` is a structure."""
    return (*np.shape(A.M), 1)[0] if isinstance(A, SecondOrder) else None  # type: ignore[arg-type]


def forces(name: str, value: MatrixLike, A: Operator | SecondOrder) -> Array:
    """A matrix with a row for each state. A structure's may have one for each force."""
    matrix = thin(name, value)
    return np.vstack([np.zeros_like(matrix), matrix]) if len(matrix) == freedoms(A) else matrix


def measured(
    C: MatrixLike | None, Cv: MatrixLike | None, A: Operator | SecondOrder
) -> dict[str, Array]:
    """The outputs of all states under the name C, if there are any."""
    n = freedoms(A)
    if Cv is None:
        if C is None:
            return {}
        matrix = thin("C", C, row=True)
        return {"C": np.hstack([matrix, np.zeros_like(matrix)]) if matrix.shape[1] == n else matrix}
    if n is None:
        raise ValueError("Cv is for a SecondOrder model; otherwise C has a column for each state")
    velocities = thin("Cv", Cv, row=True)
    positions = np.zeros_like(velocities) if C is None else thin("C", C, row=True)
    if positions.shape != velocities.shape or velocities.shape[1] != n:
        raise ValueError(
            f"C and Cv have the shapes {positions.shape} and {velocities.shape}; both need a row "
            f"for each output and a column for each of the {n} degrees of freedom"
        )
    return {"C": np.hstack([positions, velocities])}


def optional(**given: MatrixLike | None) -> dict[str, Array]:
    """The matrices that are given, by name."""
    return {name: thin(name, value) for name, value in given.items() if value is not None}


def weights(**given: MatrixLike | None) -> dict[str, _core.Sparse]:
    """The weights of the states that are given, by name."""
    return {name: stored(name, value) for name, value in given.items() if value is not None}


def table(name: str, value: MatrixLike | tuple[ArrayLike, ArrayLike]) -> tuple[Array, Array]:
    """The column of times and the rows of signals, from a tuple of the two or from one table."""
    if isinstance(value, tuple) and len(value) == 2:
        return real(name, value[0]).reshape(-1, 1), thin(name, cast("MatrixLike", value[1]))
    rows = thin(name, value)
    if rows.shape[1] < 2:
        raise ValueError(f"{name} needs a column of times, and a column for each signal")
    return rows[:, :1].copy(), rows[:, 1:].copy()
