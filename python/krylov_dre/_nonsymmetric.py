"""The non-symmetric equation."""

from typing import Unpack

from numpy.typing import ArrayLike

from . import _core
from ._api import converged
from ._convert import optional
from ._model import Model
from ._results import NonsymmetricSolution
from ._settings import Settings
from ._types import MatrixLike, Operator, Options, SecondOrder, ShiftedSolve


def side(name: str, coefficient: Operator, options: Options, **factors: MatrixLike | None) -> Model:
    """The model of one side of X."""
    if isinstance(coefficient, SecondOrder):
        raise TypeError(
            f"{name} is a SecondOrder model, which the non-symmetric equation does not take"
        )
    return Model(coefficient, None, (optional(**factors), {}), options, name=name)


def solve_nonsymmetric(
    A: Operator,
    D: Operator,
    C: MatrixLike | None = None,
    G: MatrixLike | None = None,
    U: MatrixLike | None = None,
    W: MatrixLike | None = None,
    *,
    horizon: float,
    outputs: int | ArrayLike = 10,
    tol: float = 1e-8,
    Z: MatrixLike | None = None,
    Y: MatrixLike | None = None,
    right_shifted_solve: ShiftedSolve | None = None,
    right_preconditioner: ShiftedSolve | None = None,
    **options: Unpack[Options],
) -> NonsymmetricSolution:
    """Solves dX/dt = A X + X D + C G' - X U W' X from X(0) = Z Y', for an n x m matrix X.

    Args:
        A: n x n: an array, a sparse matrix or a `LinearOperator`.
        D: m x m, of the same types. A `LinearOperator` needs its `rmatvec`, unless it is `Symmetric`.
        C: n x p. With G, it may be left out if there is an initial value.
        G: m x p.
        U: m x q. Without U and W, this is the differential Sylvester equation.
        W: n x q.
        horizon: T, which is finite.
        outputs: The times that `save` writes: a number of equal intervals, or the times themselves.
        tol: The relative error allowed in X at every time, in the spectral norm.
        Z: n x r. The default initial value is zero.
        Y: m x r.
        right_shifted_solve: What the option `shifted_solve` is for A, this is for D.
        right_preconditioner: The same for `preconditioner`.
        **options: See `Options`. There are no time steps.

    Raises:
        FiniteEscape: If X becomes infinite before the horizon. Its `escape_time` says when.
        NotConverged: If the tolerance is missed. Its `best` is the best result found.
    """
    settings = Settings(tol, outputs, options)
    for names, first, second in (("C and G", C, G), ("U and W", U, W), ("Z and Y", Z, Y)):
        if (first is None) != (second is None):
            raise TypeError(f"{names} are the factors of one product; give both or neither")
    if C is None and Z is None:
        raise TypeError("the solution is zero; give C and G, or Z and Y")
    right: Options = {"shifted_solve": right_shifted_solve, "preconditioner": right_preconditioner}
    sides = [side("A", A, options, C=C, W=W, Z=Z), side("D", D, right, G=G, U=U, Y=Y)]
    if C is None:
        for model, source, initial in zip(sides, "CG", "ZY", strict=True):
            model.thin[source] = model.thin[initial][:, :0]
    with settings:
        handle = _core.solve_nonsymmetric(sides, horizon, settings)
    return converged(NonsymmetricSolution(handle), settings.tol)
