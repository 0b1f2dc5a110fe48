"""Output feedback: a filter on data, LQG control, and controllers of small order."""

import os
import warnings
from dataclasses import dataclass
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._api import kalman, lqr
from ._convert import real, thin, vector
from ._model import Model
from ._results import Controller, Filter
from ._settings import Settings, check_options, count
from ._types import Array, Frame, MatrixLike, Operator, Options, SecondOrder, StateSpace


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """What a filter makes of recorded data, with a row for each time.

    Attributes:
        t: The times of the data. One that stands twice there stands once here.
        x: The estimate of the state.
        variance: The variance of the error in each state.
        y: The filtered measurements C x + D u.
    """

    t: Array
    x: Array
    variance: Array
    y: Array

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes them to a `.npz` or `.mat` file, as `dre kalman --estimates` does."""
        signals = [real(name, getattr(self, name)).T for name in ("x", "variance", "y")]
        if any(it.ndim != 2 or it.shape[1] != len(self.t) for it in signals):
            raise ValueError("x, variance and y each need a row for each time")
        _core.export_estimates(os.fspath(path), real("t", self.t).tolist(), signals)


@dataclass(frozen=True, eq=False)
class Compensator:
    """The feedback u = -K(t) x from the filter's estimate x, which has the order of the model.

    Its parts must be designed for the same model and horizon.
    """

    controller: Controller
    filter: Filter


@dataclass(frozen=True, eq=False, kw_only=True)
class NoisyRuns:
    """Runs under noise. For an infinite horizon, the costs are those for each unit of time.

    Attributes:
        costs: The cost of each run.
        mean_cost: Their mean.
        standard_error: The standard error of that mean.
        predicted_cost: The expected cost, from the two Riccati equations.
        step_error: None, unless the steps are too long. Then it is the relative error that they cause.
        t: The end of each step of the first run.
        u: Its inputs, with a row for each time.
        y: Its measurements C x + D u, or Cm x, without their noise.
        estimated_y: The filter's estimate of that.
    """

    costs: Array
    mean_cost: float
    standard_error: float
    predicted_cost: float
    step_error: float | None
    t: Array
    u: Array
    y: Array
    estimated_y: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducedController:
    """The controller dz/dt = A z + B y, u = C z + D y, whose state starts at zero.

    The sign is in C, so the loop is closed with positive feedback. For a finite horizon, each matrix
    has the times `t` as its first axis, and is linear between them.

    Attributes:
        cost: The expected cost of the full-order plant under it.
        full_cost: That under the controller of full order.
        loss: The share by which the first passes the second.
        slowest_mode: For an infinite horizon, that of its loop with the full-order plant.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    t: Array
    cost: float
    full_cost: float
    loss: float
    slowest_mode: complex | None

    @property
    def order(self) -> int:
        """The number of its states."""
        return int(self.A.shape[-1])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes it to a `.npz` or `.mat` file, as `dre lqg --export` does."""
        parts = [it if it.ndim == 3 else it[None] for it in (self.A, self.B, self.C, self.D)]
        table = [(float(time), [it[i] for it in parts]) for i, time in enumerate(self.t)]
        mode = (
            None if self.slowest_mode is None else (self.slowest_mode.real, self.slowest_mode.imag)
        )
        _core.export(os.fspath(path), table, [self.cost, self.full_cost], mode)


def initial(x0: ArrayLike | None, model: Model) -> list[float] | None:
    return None if x0 is None else vector("x0", x0, len(model.thin["G"])).tolist()


def estimate(
    filter: Filter,
    t: ArrayLike,
    y: MatrixLike,
    u: MatrixLike | None = None,
    *,
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    threads: int | None = None,
) -> Estimates:
    """Runs a result of `kalman` on recorded data, which are taken as linear between their rows.

    Args:
        filter: It must have been given B if there are inputs.
        t: The times. The first is the filter's time 0.
        y: The measurements, with a row for each time.
        u: The known inputs, in the same form. The default is zero.
        x0: The first estimate. The default is zero.
        tol: The accuracy of the integration. On long and noisy data, a looser one saves much time.
        threads: The most threads to use.
    """
    if not isinstance(filter, Filter):
        raise TypeError(f"filter must be a result of kalman, not {type(filter).__name__}")
    (model, handle), times = filter._with_model(), real("t", t).reshape(-1, 1)
    if u is not None and "B" not in model.thin:
        raise ValueError("the filter has no known inputs; give B to kalman")
    inputs = model.thin["B"].shape[1] if "B" in model.thin else 0
    signals = [np.zeros((len(times), inputs)) if u is None else thin("u", u), thin("y", y)]
    for name, it, width in zip("uy", signals, (inputs, len(model.thin["C"])), strict=True):
        if it.shape != (len(times), width):
            raise ValueError(
                f"{name} has the shape {it.shape} but needs {(len(times), width)}: a row for each time"
            )
    settings = Settings(tol, 1, {"threads": threads})
    data = [times, np.hstack(signals)]
    return Estimates(**_core.estimate((model, handle), data, initial(x0, model), settings))


def lqg(
    A: Operator | SecondOrder | StateSpace,
    B: MatrixLike | None = None,
    C: MatrixLike | None = None,
    E: Operator | None = None,
    *,
    horizon: float,
    outputs: int | ArrayLike = 10,
    tol: float = 1e-8,
    R: MatrixLike | None = None,
    Z: MatrixLike | None = None,
    D: MatrixLike | None = None,
    Q: MatrixLike | None = None,
    N: MatrixLike | None = None,
    Qf: MatrixLike | None = None,
    Cv: MatrixLike | None = None,
    steady_terminal_cost: bool = False,
    G: MatrixLike | None = None,
    W: MatrixLike | None = None,
    V: MatrixLike | None = None,
    P0: MatrixLike | None = None,
    Cm: MatrixLike | None = None,
    **options: Unpack[Options],
) -> Compensator:
    """Designs output feedback for E dx/dt = A x + B u + G w and y = C x + D u + v.

    The cost is that of `lqr`, and G, W, V and P0 are those of `kalman`. G defaults to B. With `Cm`,
    the measurements are Cm x + v, and C and D belong to the cost alone.
    """
    for name in options.keys() & {"schedule", "track"}:
        raise TypeError(
            f"{name} cannot be combined with output feedback; design the regulator and the filter apart"
        )
    check_options(options)
    shared: dict[str, Any] = {"horizon": horizon, "outputs": outputs, "tol": tol, **options}
    cost: dict[str, Any] = {"D": D, "Q": Q, "N": N, "Qf": Qf, "Cv": Cv}
    controller = lqr(A, B, C, E, R, Z, steady_terminal_cost=steady_terminal_cost, **cost, **shared)
    plant = cast("Operator | SecondOrder", A)
    if isinstance(A, StateSpace) and not isinstance(A, Frame):
        plant, B, C, D = A.A, A.B, A.C, A.D
    measured: dict[str, Any] = {"C": C, "Cv": Cv, "D": D} if Cm is None else {"C": Cm}
    noise = B if G is None else G
    return Compensator(
        controller, kalman(plant, noise, E=E, W=W, V=V, P0=P0, B=B, **measured, **shared)
    )


def designs(compensator: Compensator) -> list[tuple[Model, _core.Handle]]:
    if not isinstance(compensator, Compensator):
        raise TypeError(f"compensator must be a result of lqg, not {type(compensator).__name__}")
    if not (
        isinstance(compensator.controller, Controller) and isinstance(compensator.filter, Filter)
    ):
        raise TypeError("a Compensator takes a result of lqr, and then one of kalman")
    return [compensator.controller._with_model(), compensator.filter._with_model()]


def simulate_lqg(
    compensator: Compensator,
    *,
    runs: int = 32,
    seed: int = 0,
    x0: ArrayLike | None = None,
    duration: float | None = None,
    intervals: int | None = None,
    threads: int | None = None,
) -> NoisyRuns:
    """Runs the full-order plant under `compensator`, with white noises w and v.

    Args:
        compensator: A result of `lqg`.
        runs: The number of runs.
        seed: The same seed gives the same runs.
        x0: The mean of the initial state, which is drawn with the filter's covariance.
        duration: How long a run lasts if the horizon is infinite.
        intervals: The equal steps of a run. By default they are as many as the cost needs.
        threads: The most threads to use.
    """
    parts = designs(compensator)
    noise = {
        "runs": count("runs", runs),
        "seed": count("seed", seed),
        "x0": initial(x0, parts[1][0]),
        "duration": duration,
        "intervals": None if intervals is None else count("intervals", intervals),
    }
    found = NoisyRuns(**_core.simulate_lqg(parts, noise, Settings(1e-8, 1, {"threads": threads})))
    if found.step_error is not None:
        warnings.warn(
            "the steps of a run are too long for this noise, and move its cost by about "
            f"{found.step_error:.0e} of it; take more intervals",
            RuntimeWarning,
            stacklevel=2,
        )
    return found


def reduce(
    compensator: Compensator,
    *,
    loss: float | None = None,
    order: int | None = None,
    tol: float = 1e-8,
    threads: int | None = None,
) -> ReducedController:
    """Makes a small controller by LQG balanced truncation, and checks it with the full-order plant.

    Args:
        compensator: A result of `lqg`.
        loss: The share by which its cost may pass the full controller's. The default is 0.01.
        order: Its order, in place of a loss. One above what the design resolves is lowered, with a
            warning.
        tol: The accuracy of the check.
        threads: The most threads to use.

    Raises:
        Unstabilizable: If the loop is not stable.
        RuntimeError: If no order keeps to the loss.
    """
    if loss is not None and order is not None:
        raise TypeError("give a loss or an order, not both")
    found = _core.reduce(
        designs(compensator),
        0.01 if loss is None else loss,
        None if order is None else count("order", order),
        Settings(tol, 1, {"threads": threads}),
    )
    table, mode = found.pop("matrices"), found.pop("slowest_mode")
    A, B, C, D = table[0] if len(table) == 1 else map(np.array, zip(*table, strict=True))
    found["t"] = np.array(found["t"])
    small = ReducedController(A=A, B=B, C=C, D=D, slowest_mode=mode and complex(*mode), **found)
    if order is not None and small.order < order:
        warnings.warn(
            f"the order is {small.order} and not {order}, as the design resolves no more states",
            UserWarning,
            stacklevel=2,
        )
    return small
