"""Small models, and their solutions by SciPy's general integrator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]

N = 60
HORIZON = 0.5
TOL = 1e-8


@dataclass(frozen=True)
class Model:
    A: Any
    E: Any
    B: Array
    C: Array
    R: Array
    Z: Array


def drift() -> Model:
    """Neither A nor E is symmetric, so a transpose in the wrong place shows."""
    random = np.random.default_rng(1)
    return Model(
        A=sp.diags([9.0, -14.0, 5.0], [-1, 0, 1], shape=(N, N), format="csr"),
        E=sp.diags([0.2, 1.0, -0.1], [-1, 0, 1], shape=(N, N), format="csr"),
        B=random.normal(size=(N, 2)),
        C=random.normal(size=(3, N)),
        R=np.array([[2.0, 0.5], [0.5, 1.0]]),
        Z=0.3 * random.normal(size=(N, 1)),
    )


def riccati(A: Array, Q: Array, S: Array, start: Array, times: Array) -> Array:
    """X at `times`, where dX/dt = A X + X A' + Q - X S X."""

    def slope(_: float, flat: Array) -> Array:
        X = flat.reshape(A.shape)
        return (A @ X + X @ A.T + Q - X @ S @ X).ravel()

    run = solve_ivp(slope, (0, times[-1]), start.ravel(), "DOP853", times, rtol=1e-13, atol=1e-14)
    assert run.success
    return np.asarray(run.y.T.reshape(len(times), *A.shape))


def regulator(
    A: Array, B: Array, Q: Array, R: Array, cross: Array, final: Array, times: Array
) -> tuple[Array, Array]:
    """K and P at `times`, for dx/dt = A x + B u and the cost x'Qx + 2 x'Nu + u'Ru."""
    inverse = np.linalg.inv(R)
    closed = A - B @ inverse @ cross.T
    to_go = times[-1] - times[::-1]
    P = riccati(closed.T, Q - cross @ inverse @ cross.T, B @ inverse @ B.T, final, to_go)[::-1]
    return inverse @ (B.T @ P + cross.T), P


def explicit(model: Model) -> tuple[Array, Array]:
    """A and B with E divided out."""
    E = model.E.toarray()
    return np.linalg.solve(E, model.A.toarray()), np.linalg.solve(E, model.B)


def assert_close(found: Array, expected: Array, tol: float = TOL) -> None:
    """In the spectral norm, relative to the largest of a stack of matrices."""
    assert found.shape == expected.shape
    error, size = (np.linalg.norm(x, 2, axis=(-2, -1)).max() for x in (found - expected, expected))
    assert error <= tol * size
