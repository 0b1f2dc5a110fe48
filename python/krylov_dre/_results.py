"""What the functions return."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import _core
from ._model import Model
from ._types import Array

# The version of what a pickle holds. Users store pickles, so every earlier one must stay readable,
# and the classes here must keep their names.
PICKLE_VERSION = 1


def stored_parts(state: dict[str, Any]) -> tuple[dict[str, str], dict[str, list[Array]]]:
    """The parts of the result in a pickle's `state`."""
    if state["version"] > PICKLE_VERSION:
        raise ValueError("this result was pickled by a later release of krylov_dre; upgrade it")
    texts, arrays = state["result"]
    return texts, arrays


class Account:
    """What every result says of its solve. `Solution` describes the attributes."""

    def __init__(self, handle: _core.Handle | _core.NonsymmetricHandle) -> None:
        report = handle.report()
        self.shortfall: str | None = report["shortfall"]
        self.t: Array = np.array(handle.times())
        self.t.flags.writeable = False
        self.error_estimate: float = report["error_estimate"]
        self.converged: bool = self.shortfall is None
        self.late_error: float | None = report["late_error"]
        self.incomplete_mode_search: bool = report["incomplete_mode_search"]
        self.horizon: float = float(self.t[-1]) if len(self.t) > 1 else np.inf
        self.columns: int = report["columns"]
        self.space: str = report["space"]
        self.linear_solver: str | None = report["linear_solver"]

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} on [0, {self.horizon:g}]: {self.columns} columns, "
            f"error estimate {self.error_estimate:.1e}{'' if self.converged else ', not converged'}>"
        )


class Solution(Account):
    """A matrix function of time in low-rank form, with its gain.

    Attributes:
        t: The output times, rising from 0 to the horizon. The tolerance is checked at them. An
            infinite horizon has the time 0 alone.
        horizon: T.
        error_estimate: The estimated relative error of the matrix and of the gain.
        converged: Whether that is within the tolerance.
        shortfall: None, or why the tolerance was missed: "rounding", "tiny_gain", "column_limit",
            "time_steps", "stability" or "cancelled". Later releases may add reasons.
        late_error: None, unless the matrix decays so far that the tolerance holds only relative to
            its largest norm. Then it is the estimated relative error of the last time solved for.
        incomplete_mode_search: Whether the search for unstable modes could not check the whole model.
            The estimate then does not cover such a mode if the data hardly touch it.
        residual: For an infinite horizon, the relative residual of the algebraic equation.
        slowest_mode: For an infinite horizon, the closed loop's eigenvalue with the largest real part.
        columns: The columns of the largest basis.
        steps: The number of time steps.
        space: The space that gave the result.
        linear_solver: "direct", "multigrid" or "backend". It is None for a model that is not stored or
            has solves of its own, and for a result that was loaded.
    """

    # The index of the output time that `L` belongs to.
    _last_solved = -1

    def __init__(self, handle: _core.Handle) -> None:
        super().__init__(handle)
        report, self._handle = handle.report(), handle
        self.residual: float | None = report["residual"]
        self.slowest_mode: complex | None = report["slowest_mode"] and complex(
            *report["slowest_mode"]
        )
        self.steps: int = report["steps"]

    def gain(self, t: float) -> Array:
        """The gain at any time of the horizon. It is solved for, not interpolated."""
        return self._handle.gain(t)

    def factor(self, t: float) -> Array:
        """L (n x r) such that the matrix at time `t` is `L @ L.T`."""
        return self._handle.factor(t)

    @cached_property
    def K(self) -> Array:
        """The gain at each output time: `K[i]` is `gain(t[i])`. It is formed on first use."""
        gains = np.empty((len(self.t), *self.gain(0.0).shape))
        for index, time in enumerate(self.t):
            gains[index] = self.gain(time)
        return gains

    @cached_property
    def L(self) -> Array:
        """The factor at the horizon; for a `Controller`, that of P(0)."""
        return self.factor(self.t[self._last_solved])

    def save(self, path: str | os.PathLike[str], *, factored: bool = False) -> None:
        """Writes `t`, `K`, `L` and the estimate to a `.npz` or `.mat` file, as the program `dre` does.

        With `factored`, the gains are one basis with small coefficients.
        """
        self._handle.save(os.fspath(path), bool(factored))

    def __getstate__(self) -> dict[str, Any]:
        return {"version": PICKLE_VERSION, "result": self._handle.parts()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Solution.__init__(self, _core.Handle(*stored_parts(state)))


class NonsymmetricSolution(Account):
    """The n x m matrix X(t) of `solve_nonsymmetric`, in low-rank form.

    It has the attributes `t`, `horizon`, `error_estimate`, `converged`, `shortfall`, `late_error`,
    `incomplete_mode_search`, `columns`, `space` and `linear_solver` of a `Solution`. The tolerance
    covers every time, not only `t`.
    """

    def __init__(self, handle: _core.NonsymmetricHandle) -> None:
        super().__init__(handle)
        self._handle = handle

    def factors(self, t: float) -> tuple[Array, Array]:
        """The pair with X(t) = `left @ right.T`. The columns of `left` are orthonormal."""
        return self._handle.factors(t)

    @cached_property
    def _last_factors(self) -> tuple[Array, Array]:
        return self.factors(self.horizon)

    @property
    def L(self) -> Array:
        """The left factor at the horizon."""
        return self._last_factors[0]

    @property
    def R(self) -> Array:
        """The right factor at the horizon."""
        return self._last_factors[1]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes X at the output times to a `.npz` or `.mat` file, as the program `dre` does."""
        self._handle.save(os.fspath(path))

    def __getstate__(self) -> dict[str, Any]:
        return {"version": PICKLE_VERSION, "result": self._handle.parts()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        NonsymmetricSolution.__init__(self, _core.NonsymmetricHandle(*stored_parts(state)))


class Design(Solution):
    """A result that keeps its model, so that it can be run."""

    def __init__(self, handle: _core.Handle, model: Model) -> None:
        super().__init__(handle)
        self._model: Model | None = model

    def _with_model(self) -> tuple[Model, _core.Handle]:
        if self._model is None:
            raise RuntimeError(
                f"this {type(self).__name__.lower()} was pickled without its model, whose operators or "
                "solves could not be; run it where it was designed, or define them at the top level "
                "of a module"
            )
        return self._model, self._handle

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "model": self._model and self._model.parts()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._model = None if state.get("model") is None else Model.restore(state["model"])


class Controller(Design):
    """The input u = -K(t) x + f(t), with K inputs x n, and the cost to go x' P(t) x.

    There is a feedforward f only if a reference is tracked.
    """

    _last_solved = 0

    def feedforward_at(self, t: float) -> Array | None:
        """f at any time of the horizon, or None without a reference."""
        values = self._handle.feedforward(t)
        return None if values is None else np.array(values)

    @cached_property
    def feedforward(self) -> Array | None:
        """f with a row for each output time, or None without a reference."""
        rows = [self._handle.feedforward(time) for time in self.t]
        return None if rows[0] is None else np.array(rows)


class Filter(Design):
    """The covariance P(t) and the gain K(t) = P C' V^-1, which is n x outputs.

    The filter is E dx/dt = A x + B u + E K(t) (y - C x - D u).
    """


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """A run of the full-order model, sampled at the integrator's own steps.

    Attributes:
        t: The sample times.
        u: The inputs, with a row for each time.
        y: The outputs C x + D u, with a row for each time.
        state_norms: The Euclidean norm of x at each time.
        final_state: x at the last time.
        cost: The cost of this run.
        predicted_cost: The cost that the design promises, or None for a run without control.
        overflowed: Whether the run ended early, because the state grew out of range.
        initial_correction: The share of its norm by which x0 broke the constraints of a singular E,
            or None if it met them.
    """

    t: Array
    u: Array
    y: Array
    state_norms: Array
    final_state: Array
    cost: float
    predicted_cost: float | None
    overflowed: bool
    initial_correction: float | None = None


class NotConverged(RuntimeError):
    """The tolerance was not reached.

    Attributes:
        best: The best result found, with its `error_estimate`.
    """

    def __init__(self, message: str, best: Solution | NonsymmetricSolution) -> None:
        super().__init__(message)
        # The kind follows from the function that raised this, which a type cannot say.
        self.best: Any = best

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.best), self.__dict__


class Unstabilizable(np.linalg.LinAlgError):
    """An infinite horizon has no stabilising solution, or a controller does not stabilise its plant."""


class FiniteEscape(OverflowError):
    """The solution of a non-symmetric equation becomes infinite before the horizon.

    Attributes:
        escape_time: The time at which it does.
    """

    def __init__(self, message: str, escape_time: float) -> None:
        super().__init__(message)
        self.escape_time = escape_time

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.escape_time), self.__dict__
