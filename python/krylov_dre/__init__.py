"""Large differential Riccati equations by Krylov projection, to a tolerance that holds."""

from ._api import kalman, lqr, simulate, solve
from ._core import __version__
from ._feedback import (
    Compensator,
    Estimates,
    NoisyRuns,
    ReducedController,
    estimate,
    lqg,
    reduce,
    simulate_lqg,
)
from ._files import load_model
from ._nonsymmetric import solve_nonsymmetric
from ._results import (
    Controller,
    Filter,
    FiniteEscape,
    NonsymmetricSolution,
    NotConverged,
    Simulation,
    Solution,
    Unstabilizable,
)
from ._types import Options, Progress, Schedule, SecondOrder, Symmetric

__all__ = [
    "Compensator",
    "Controller",
    "Estimates",
    "Filter",
    "FiniteEscape",
    "NoisyRuns",
    "NonsymmetricSolution",
    "NotConverged",
    "Options",
    "Progress",
    "ReducedController",
    "Schedule",
    "SecondOrder",
    "Simulation",
    "Solution",
    "Symmetric",
    "Unstabilizable",
    "__version__",
    "estimate",
    "kalman",
    "load_model",
    "lqg",
    "lqr",
    "reduce",
    "simulate",
    "simulate_lqg",
    "solve",
    "solve_nonsymmetric",
]
