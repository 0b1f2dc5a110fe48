"""The functions that solve one equation, and the run of a regulator."""

import warnings
from typing import TypeVar, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._convert import forces, measured, optional, table, thin, vector, weights
from ._model import Model
from ._results import Controller, Filter, NonsymmetricSolution, NotConverged, Simulation, Solution
from ._schedule import terms
from ._settings import Settings
from ._types import Frame, MatrixLike, Operator, Options, Schedule, SecondOrder, StateSpace

Result = TypeVar("Result", bound=Solution | NonsymmetricSolution)


CANCELLED = (
    ", because `progress` returned a true value. If that was not meant, as when it returns the result "
    "of tqdm's update(), let it return None"
)


def state_space(A: object, **others: object) -> StateSpace | None:
    """`A` if it is a state-space object, which takes the place of the `others`."""
    if isinstance(A, Frame) or not isinstance(A, StateSpace):
        return None
    if A.dt:
        raise ValueError(f"the model is in discrete time (dt = {A.dt}), which is not supported")
    for name in (name for name, value in others.items() if value is not None):
        raise TypeError(
            f"a StateSpace has its own {name}; give weights by keyword, as in Q=Q, or give the "
            "matrices one by one"
        )
    return A


def converged(result: Result, tol: float) -> Result:
    report = result._handle.report()
    if report["rounded_weight"] is not None:
        warnings.warn(
            f"{report['rounded_weight']} is positive semidefinite only to six digits, so the nearest "
            "such matrix is used",
            RuntimeWarning,
            stacklevel=3,
        )
    if report["fallback"] is not None:
        warnings.warn(report["fallback"], RuntimeWarning, stacklevel=3)
    if report["unused_initial_value"]:
        warnings.warn(
            "the horizon is infinite, so the terminal cost, prior or initial value is not used",
            UserWarning,
            stacklevel=3,
        )
    if result.late_error is not None:
        warnings.warn(
            "the solution decays so far that the tolerance holds only relative to its largest norm; "
            f"at the last time solved for, the estimated relative error is {result.late_error:.1e}",
            RuntimeWarning,
            stacklevel=3,
        )
    if result.incomplete_mode_search:
        warnings.warn(
            "the search for unstable modes could not check the whole model, so the error estimate "
            "does not cover one that the data hardly touch; if the model is stable, this does not matter",
            RuntimeWarning,
            stacklevel=3,
        )
    if result.converged:
        return result
    raise NotConverged(
        f"the tolerance {tol:.1e} was not reached (estimate {result.error_estimate:.1e}): "
        f"{report['explanation']}{CANCELLED if result.shortfall == 'cancelled' else ''}",
        result,
    )


def lqr(
    A: Operator | SecondOrder | StateSpace,
    B: MatrixLike | None = None,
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
    track: MatrixLike | tuple[ArrayLike, ArrayLike] | None = None,
    steady_terminal_cost: bool = False,
    schedule: Schedule | None = None,
    **options: Unpack[Options],
) -> Controller:
    """Designs the regulator u = -K(t) x for E dx/dt = A x + B u.

    It minimises the integral of |C x + D u|^2 + u' R u from 0 to `horizon`, plus |Z' x(T)|^2.

    Args:
        A: n x n: an array, a sparse matrix or a `LinearOperator`. Or a `SecondOrder` model.
            Or a `StateSpace` of python-control or SciPy, which brings B, C and D.
        B: n x inputs.
        C: outputs x n. It may be left out if Q or a terminal cost is given.
        E: The mass matrix, of the same types as A. It may be singular. The default is the identity.
        R: inputs x inputs, or its diagonal, or a scalar. The default is the identity.
        Z: The factor of the terminal cost, with n rows.
        horizon: T. With `numpy.inf`, the gain is the constant, stabilising one.
        outputs: The number of equal intervals between the output times, or the times themselves.
        tol: The relative error allowed in P and in K at the output times, in the spectral norm.
        D: outputs x inputs.
        Q: Adds x' Q x to the integrand. It has the forms of R, and up to 5,000 rows that are not zero.
        N: Adds 2 x' N u to the integrand.
        Qf: Adds x(T)' Qf x(T), in the same way.
        Cv: The outputs of the velocities of a `SecondOrder` model, in y = C q + Cv q'.
        track: A reference r for y to follow, so that the cost has |y - r(t)|^2. It is a table with
            the time in its first column, or a tuple of the times and the rows of r. It is linear
            between its rows, and a time that stands twice is a jump.
        steady_terminal_cost: Adds the cost to go of the infinite horizon to the terminal cost.
        schedule: Lets A, E, B, C and R vary in time.
        **options: See `Options`.

    Raises:
        numpy.linalg.LinAlgError: If an infinite horizon has no stabilising solution.
        NotConverged: If the tolerance is missed. Its `best` is the best result found.
    """
    settings = Settings(tol, outputs, options)
    plant = cast("Operator | SecondOrder", A)
    if (system := state_space(A, B=B, C=C, D=D)) is not None:
        plant, B, C, D = system.A, system.B, system.C, system.D if np.any(system.D) else None
        if Q is not None and np.any(system.C):
            warnings.warn(
                "Q adds to the cost |y|^2 of the StateSpace's outputs; for Q alone, give its A and B",
                UserWarning,
                stacklevel=2,
            )
    if B is None:
        raise TypeError("B must be an array of real numbers, but is missing; give B")
    if all(weight is None for weight in (C, Cv, Q, Z, Qf)):
        raise ValueError("the state has no cost; give C, Q, Z or Qf")
    matrices = {"B": forces("B", B, plant), **optional(R=R, Z=Z, N=N), **measured(C, Cv, plant)}
    if D is not None:
        matrices["D"] = thin("D", D, row=matrices["B"].shape[1] > 1)
    if track is not None:
        matrices["reference_times"], matrices["reference"] = table("track", track)
    model = Model(plant, E, (matrices, weights(Q=Q, Qf=Qf)), options)
    model.terms = terms(schedule, plant, outputs=True)
    with settings:
        handle = _core.lqr(model, horizon, bool(steady_terminal_cost), settings)
    return converged(Controller(handle, model), settings.tol)


def kalman(
    A: Operator | SecondOrder | StateSpace,
    G: MatrixLike | None = None,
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
    B: MatrixLike | None = None,
    D: MatrixLike | None = None,
    schedule: Schedule | None = None,
    **options: Unpack[Options],
) -> Filter:
    """Designs the Kalman-Bucy filter for E dx/dt = A x + G w and y = C x + v.

    W and V are the intensities of the white noises w and v, by default identities. The initial
    covariance is Z Z' + P0, by default zero. W, V and P0 have the forms of the weights of `lqr`,
    and the other arguments are those of `lqr`. B and D are those of known inputs u, which matter
    only to `estimate`. A `StateSpace` brings B, C and D, and its B stands in for G.

    Raises:
        NotConverged: If the tolerance is missed. Its `best` is the best result found.
    """
    settings = Settings(tol, outputs, options)
    plant = cast("Operator | SecondOrder", A)
    if (system := state_space(A, B=B, C=C, D=D)) is not None:
        if G is None and np.any(system.D):
            warnings.warn(
                "the StateSpace's D is not used for the noise, which is taken not to reach y directly",
                UserWarning,
                stacklevel=2,
            )
        plant, G, B, C, D = system.A, system.B if G is None else G, system.B, system.C, system.D
    if G is None:
        raise TypeError("there is no process noise; give G")
    if C is None and Cv is None:
        raise TypeError("nothing is measured; give C or Cv")
    matrices = {"G": forces("G", G, plant), **measured(C, Cv, plant), **optional(W=W, V=V, Z=Z)}
    if B is not None:
        matrices["B"] = forces("B", B, plant)
    if D is not None:
        matrices["D"] = thin("D", D, row=len(matrices["C"]) == 1)
    model = Model(plant, E, (matrices, weights(P0=P0)), options)
    model.terms = terms(schedule, plant, outputs=True)
    with settings:
        handle = _core.kalman(model, horizon, settings)
    return converged(Filter(handle, model), settings.tol)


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
    schedule: Schedule | None = None,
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
    model = Model(A, E, ({"C": forces("C", C, A), **optional(B=B, Z=Z)}, {}), options, S)
    model.terms = terms(schedule, A, outputs=False)
    with settings:
        handle = _core.solve(model, horizon, settings)
    return converged(Solution(handle), settings.tol)


def simulate(
    controller: Controller,
    x0: ArrayLike | None = None,
    *,
    control: bool = True,
    tol: float = 1e-8,
    threads: int | None = None,
) -> Simulation:
    """Runs the full-order model that `controller` was designed for, from `x0` to the horizon.

    With an infinite horizon, the run lasts until a millionth of its cost under control is left.

    Args:
        controller: A result of `lqr`.
        x0: The initial state. A controller that tracks a reference starts from rest without one.
        control: If false, the run is the one with u = 0.
        tol: The accuracy. At the default, the cost has about seven correct digits.
        threads: The most threads to use.
    """
    if not isinstance(controller, Controller):
        raise TypeError(f"controller must be a result of lqr, not {type(controller).__name__}")
    (model, handle), settings = controller._with_model(), Settings(tol, 1, {"threads": threads})
    if x0 is None and "reference" not in model.thin:
        raise TypeError("without a reference, a run from rest stays there; give x0")
    n, horizon = len(model.thin["B"]), None
    state = np.zeros(n) if x0 is None else vector("x0", x0, n)
    if not control:
        horizon = controller.horizon
        if np.isinf(horizon):
            horizon = _core.simulate(model, handle, state, None, settings)["t"][-1]
    run = Simulation(**_core.simulate(model, handle, state, horizon, settings))
    if run.initial_correction is not None:
        warnings.warn(
            f"x0 breaks the model's constraints by {run.initial_correction:.1e} of its norm; the "
            "run starts from its projection on them",
            RuntimeWarning,
            stacklevel=2,
        )
    return run
