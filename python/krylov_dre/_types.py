"""What the functions take. SciPy's types are known by their methods, so SciPy is optional."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias, TypedDict, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]


@runtime_checkable
class SparseLike(Protocol):
    """A SciPy sparse matrix or array."""

    def tocoo(self) -> Any: ...


@runtime_checkable
class MatrixFree(Protocol):
    """A `scipy.sparse.linalg.LinearOperator`, or anything with its shape and products."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def matvec(self, x: Array, /) -> Any: ...


@runtime_checkable
class Frame(Protocol):
    """A pandas data frame or series."""

    def to_numpy(self) -> Any: ...

    def isna(self) -> Any: ...


@runtime_checkable
class StateSpace(Protocol):
    """A `StateSpace` of python-control or of `scipy.signal`."""

    A: Any
    B: Any
    C: Any
    D: Any
    dt: Any


@dataclass(frozen=True)
class Symmetric:
    """Declares a matrix-free operator symmetric, which the solver tests before it relies on it.

    It then needs no `rmatvec`, and solves with it are much cheaper.
    """

    operator: MatrixFree


@dataclass(frozen=True, kw_only=True)
class Progress:
    """The state of a running solve. Later releases may add attributes.

    Attributes:
        columns: The columns of the present basis.
        estimate: The latest estimate of the relative error on it; infinite before there is one.
        covered: The share of the horizon that earlier time steps have covered.
    """

    columns: int
    estimate: float
    covered: float


MatrixLike: TypeAlias = ArrayLike | SparseLike
Operator: TypeAlias = MatrixLike | MatrixFree | Symmetric
ShiftedSolve: TypeAlias = Callable[[float, bool], Callable[[Array], ArrayLike]]


@dataclass(frozen=True, kw_only=True, eq=False)
class SecondOrder:
    """The structure M q'' + D q' + K q = B u, to give in the place of A.

    Its state is x = [q; q']. B, G and the C of `solve` may have a row for each entry of q, and the C
    of an output may have a column for each. M may be singular. D is called `damping`, since `D` is
    the feedthrough of a design. It may hold gyroscopic terms.
    """

    M: MatrixLike
    K: MatrixLike
    damping: MatrixLike | None = None


Weight: TypeAlias = Callable[[float], float] | tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    """How the matrices vary in time: A(t) = A + w1(t) A1 + w2(t) A2 + ..., and so for the others.

    Each is a list of pairs (matrix, weight). A weight is a function of t, or a tuple of times and
    values. Those are linear between their rows, and a time that stands twice is a jump. An absent E,
    R or V is the identity before its terms are added. Beside A, E and C, `lqr` takes terms of B and R,
    `kalman` those of G and V, and `solve` those of B.

    `A_sequence` is a tuple of times and stored matrices. A(t) passes through those, in place of A.
    """

    A: Sequence[tuple[Operator, Weight]] = ()
    E: Sequence[tuple[Operator, Weight]] = ()
    B: Sequence[tuple[MatrixLike, Weight]] = ()
    C: Sequence[tuple[MatrixLike, Weight]] = ()
    R: Sequence[tuple[MatrixLike, Weight]] = ()
    G: Sequence[tuple[MatrixLike, Weight]] = ()
    V: Sequence[tuple[MatrixLike, Weight]] = ()
    A_sequence: tuple[ArrayLike, Sequence[MatrixLike]] | None = None


class Options(TypedDict, total=False):
    """The further keywords of `lqr`, `kalman`, `solve` and `solve_nonsymmetric`."""

    space: Literal["auto", "rational", "polynomial", "full"]
    """The space that the equation is projected on."""
    linear_solver: Literal["auto", "direct", "multigrid", "backend"]
    """How a stored model solves with s E - A. By default, the way that is predicted to be faster."""
    steps: int
    """Equal time steps, each with its own basis. By default one basis covers the horizon."""
    threads: int | None
    """The most threads to use. The default is RAYON_NUM_THREADS, OMP_NUM_THREADS, or all."""
    max_columns: int | None
    """The most columns of a basis. Where one would need more, the solver takes time steps."""
    max_memory: int | None
    """The most bytes of a basis, in the same way."""
    keep_history: bool
    """True by default. If false, time steps beyond 256 MB keep only their gains at `t`."""
    shifted_solve: ShiftedSolve | None
    """`f(s, transposed)` returns a function that solves with s E - A, or with its transpose."""
    preconditioner: ShiftedSolve | None
    """The same for an approximate solve, which preconditions conjugate gradients or GMRES."""
    projected_inverse: Operator | None
    """For a matrix-free singular E: it maps b to the dx/dt of E dx/dt = b that keeps the constraints."""
    progress: Callable[[Progress], object] | bool | None
    """True shows a bar. A function is called with a `Progress` after each block; a true result cancels."""
