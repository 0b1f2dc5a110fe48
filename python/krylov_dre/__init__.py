"""Large differential Riccati equations by Krylov projection, to a tolerance that holds."""

from ._api import kalman, lqr, simulate, solve
from ._core import __version__
from ._files import load_model
from ._results import Controller, Filter, NotConverged, Simulation, Solution
from ._types import Options, Progress, SecondOrder, Symmetric

__all__ = [
    "Controller",
    "Filter",
    "NotConverged",
    "Options",
    "Progress",
    "SecondOrder",
    "Simulation",
    "Solution",
    "Symmetric",
    "__version__",
    "kalman",
    "load_model",
    "lqr",
    "simulate",
    "solve",
]
