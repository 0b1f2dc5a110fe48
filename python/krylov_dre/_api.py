"""The four functions of the package."""

import warnings
from typing import TypeVar, Unpack

from numpy.typing import ArrayLike

from . import _core
from ._convert import Model, Settings, forces, measured, optional, thin, vector
from ._results import Controller, Filter, NotConverged, Simulation, Solution
from ._types import MatrixLike, Operator, Options, SecondOrder

Result = TypeVar("Result", bound=Solution)


def converged(result: Result, tol: float) -> Result:
    if result.late_error is not None:
        warnings.warn(
            "the solution decays so far that the tolerance holds only relative to its largest norm; "
            f"at the last time solved for, the estimated relative error is {result.late_error:.1e}",
            RuntimeWarning,
            stacklevel=3,
        )
    if result.converged:
        return result
    raise NotConverged(
        f"the tolerance {tol:.1e} was not reached (estimate {result.error_estimate:.1e}): "
        f"{result._shortfall}",
        result,
    )


def lqr(
    A: Operator | SecondOrder,
    B: MatrixLike,
    C: MatrixLike | None = None,
    E: Operator | None = None,
    R: MatrixLike | None = None,
    Z: MatrixLike | None = None,
    *,
    horizon: float,
    outputs: int | ArrayLike = 10,
    tol: float = 1e-8,
    D: MatrixLike | None = None,
    Q: MatrixLike | None = None,
    N: MatrixLike | None = None,
    Qf: MatrixLike | None = None,
    Cv: MatrixLike | None = None,
    **options: Unpack[Options],
) -> Controller:
    """Designs the regulator u = -K(t) x for E dx/dt = A x + B u.

    It minimises the integral of |C x + D u|^2 + u' R u from 0 to `horizon`, plus |Z' x(T)|^2.

    Args:
        A: n x n: an array, a sparse matrix or a `LinearOperator`. Or a `SecondOrder` model.
        B: n x inputs.
        C: outputs x n. It may be left out if Q or a terminal cost is given.
        E: The mass matrix, of the same types as A. It may be singular. The default is the identity.
        R: inputs x inputs. The default is the identity.
        Z: The factor of the terminal cost, with n rows.
        horizon: T.
        outputs: The number of equal intervals between the output times, or the times themselves.
        tol: The relative error allowed in P and in K at the output times, in the spectral norm.
        D: outputs x inputs.
        Q: Adds x' Q x to the integrand, for small models.
        N: Adds 2 x' N u to the integrand, for small models.
        Qf: Adds x(T)' Qf x(T), for small models.
        Cv: The outputs of the velocities of a `SecondOrder` model, in y = C q + Cv q'.
        **options: See `Options`.

    Raises:
        NotConverged: If the tolerance is missed. Its `best` is the best result found.
    """
    settings = Settings(tol, outputs, options)
    if all(weight is None for weight in (C, Cv, Q, Z, Qf)):
        raise ValueError("the state has no cost; give C, Q, Z or Qf")
    matrices = {"B": forces("B", B, A), **optional(R=R, Z=Z, Q=Q, N=N, Qf=Qf), **measured(C, Cv, A)}
    if D is not None:
        matrices["D"] = thin("D", D, row=matrices["B"].shape[1] > 1)
    model = Model(A, E, matrices, options)
    return converged(Controller(_core.lqr(model, horizon, settings), model), settings.tol)


def kalman(
    A: Operator | SecondOrder,
    G: MatrixLike,
    C: MatrixLike | None = None,
    E: Operator | None = None,
    W: MatrixLike | None = None,
    V: MatrixLike | None = None,
    Z: MatrixLike | None = None,
    *,
    horizon: float,
    outputs: int | ArrayLike = 10,
    tol: float = 1e-8,
    P0: MatrixLike | None = None,
    Cv: MatrixLike | None = None,
    **options: Unpack[Options],
) -> Filter:
    """Designs the Kalman-Bucy filter for E dx/dt = A x + G w and y = C x + v.

    W and V are the intensities of the white noises w and v, by default identities. The initial
    covariance is Z Z' + P0, by default zero; P0 in full is for small models. The other arguments
    are those of `lqr`.

    Raises:
        NotConverged: If the tolerance is missed. Its `best` is the best result found.
    """
    settings = Settings(tol, outputs, options)
    if C is None and Cv is None:
        raise TypeError("nothing is measured; give C or Cv")
    matrices = {"G": forces("G", G, A), **measured(C, Cv, A), **optional(W=W, V=V, Z=Z, P0=P0)}
    handle = _core.kalman(Model(A, E, matrices, options), horizon, settings)
    return converged(Filter(handle), settings.tol)


def solve(
    A: Operator | SecondOrder,
    C: MatrixLike,
    B: MatrixLike | None = None,
    E: Operator | None = None,
    Z: MatrixLike | None = None,
    *,
    horizon: float,
    outputs: int | ArrayLike = 10,
    tol: float = 1e-8,
    S: Operator | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Solves E dX/dt E' = A X E' + E X A' + C C' - E X S X E' from X(0) = Z Z'.

    C, B and Z have n rows. S is B B', and the gain is then B' X; or it is given as a symmetric
    positive semidefinite operator of any rank. With neither, this is the differential Lyapunov
    equation. The other arguments are those of `lqr`.

    Raises:
        NotConverged: If the tolerance is missed. Its `best` is the best result found.
    """
    settings = Settings(tol, outputs, options)
    if B is not None and S is not None:
        raise ValueError("both B and S are given, but S is B B'; give one of them")
    model = Model(A, E, {"C": forces("C", C, A), **optional(B=B, Z=Z)}, options, S)
    return converged(Solution(_core.solve(model, horizon, settings)), settings.tol)


def simulate(
    controller: Controller,
    x0: ArrayLike,
    *,
    control: bool = True,
    tol: float = 1e-8,
    threads: int | None = None,
) -> Simulation:
    """Runs the full-order model that `controller` was designed for, from `x0` to the horizon.

    Args:
        controller: A result of `lqr`.
        x0: The initial state.
        control: If false, the run is the one with u = 0.
        tol: The accuracy. At the default, the cost has about seven correct digits.
        threads: The most threads to use.
    """
    if not isinstance(controller, Controller):
        raise TypeError(f"controller must be a result of lqr, not {type(controller).__name__}")
    model, settings = controller._model, Settings(tol, 1, {"threads": threads})
    state = vector("x0", x0, len(model.thin["B"]))
    run = Simulation(**_core.simulate(model, controller._handle, state, bool(control), settings))
    if run.initial_correction is not None:
        warnings.warn(
            f"x0 breaks the model's constraints by {run.initial_correction:.1e} of its norm; the "
            "run starts from its projection on them",
            RuntimeWarning,
            stacklevel=2,
        )
    return run
