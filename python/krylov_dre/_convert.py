"""Turns the user's arguments into the few types that the native module reads."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._types import (
    Array,
    MatrixFree,
    MatrixLike,
    Operator,
    Options,
    Progress,
    SecondOrder,
    ShiftedSolve,
    SparseLike,
    Symmetric,
)

# The library's limit on the order of a weight in full, and above its limit on a factor's columns.
MAX_SHORT_SIDE = 5000

VectorMap = Callable[[Array], Array]


def real(name: str, value: object) -> Array:
    """A copy of `value` in float64."""
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex, but only real problems are supported")
    if array.dtype.kind not in "biuf":
        kind = f"{type(value).__name__} (dtype {array.dtype})"
        raise TypeError(f"{name} must be an array of real numbers, not {kind}")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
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
    if isinstance(given, SparseLike):
        entries = given.tocoo()
        if entries.ndim != 2:
            raise ValueError(f"{name} has the shape {entries.shape}, but must be square")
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

    def stored(name: str, value: MatrixLike) -> _core.Sparse:
        matrix = operator(name, value)
        if isinstance(matrix, Products):
            raise TypeError(f"{name} must be a stored matrix, not a LinearOperator")
        return matrix

    if E is not None:
        raise ValueError("a SecondOrder model has its own mass; leave out E")
    damping = None if structure.D is None else stored("D", structure.D)
    return _core.first_order(stored("M", structure.M), damping, stored("K", structure.K))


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


class Model:
    """The operators and the named thin matrices of a problem."""

    def __init__(
        self,
        A: Operator | SecondOrder,
        E: Operator | None,
        matrices: dict[str, Array],
        options: Options,
        S: Operator | None = None,
    ) -> None:
        self.a: _core.Sparse | Products
        self.mass: _core.Sparse | Products | None
        if isinstance(A, SecondOrder):
            self.a, self.mass = first_order(A, E)
        else:
            self.a, self.mass = operator("A", A), None if E is None else operator("E", E)
        inverse = options.get("projected_inverse")
        self.projected_inverse = None if inverse is None else operator("projected_inverse", inverse)
        self.quadratic = None if S is None else operator("S", S)
        self.shifted_solve = solves("shifted_solve", options.get("shifted_solve"))
        self.preconditioner = solves("preconditioner", options.get("preconditioner"))
        self.thin = matrices


def optional(**given: MatrixLike | None) -> dict[str, Array]:
    """The matrices that are given, by name."""
    return {name: thin(name, value) for name, value in given.items() if value is not None}


def count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if not 0 <= int(value) <= np.iinfo(np.intp).max:
        raise ValueError(f"{name} is {value}; it must be positive, and fit a machine word")
    return int(value)


def reporter(
    watch: Callable[[Progress], object] | None,
) -> Callable[[int, float, float], object] | None:
    """The user's `progress`, in the form that the native module calls."""
    if watch is None:
        return None
    return lambda columns, estimate, covered: watch(
        Progress(columns=columns, estimate=estimate, covered=covered)
    )


class Settings:
    """The solver's settings, with the defaults filled in."""

    def __init__(self, tol: float, outputs: int | ArrayLike, options: Options) -> None:
        for name in options.keys() - Options.__optional_keys__:
            known = ", ".join(sorted(Options.__optional_keys__))
            raise TypeError(f"unexpected keyword argument {name!r}; the options are {known}")

        def limit(name: str) -> int | None:
            value = options.get(name)
            return None if value is None else count(name, value)

        listed = np.ndim(outputs) > 0
        self.tol = float(tol)
        self.intervals = 1 if listed else count("outputs", outputs)
        self.times = real("outputs", outputs).ravel().tolist() if listed else None
        self.space = str(options.get("space", "auto"))
        self.steps = count("steps", options.get("steps", 1))
        self.threads = limit("threads")
        self.max_columns = limit("max_columns")
        self.max_memory = limit("max_memory")
        self.keep_history = bool(options.get("keep_history", True))
        self.progress = reporter(options.get("progress"))
