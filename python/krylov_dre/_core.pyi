from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

from ._model import Model
from ._settings import Settings
from ._types import Array

__all__ = [
    "Handle",
    "NonsymmetricHandle",
    "Sparse",
    "__version__",
    "estimate",
    "export",
    "first_order",
    "kalman",
    "lqr",
    "read_model",
    "reduce",
    "simulate",
    "simulate_lqg",
    "solve",
    "solve_nonsymmetric",
]

__version__: str

@final
class Sparse:
    def __new__(
        cls,
        shape: tuple[int, int],
        rows: NDArray[np.uintp],
        columns: NDArray[np.uintp],
        values: Array,
    ) -> Self: ...
    def parts(self) -> tuple[tuple[int, int], NDArray[np.uintp], NDArray[np.uintp], Array]: ...

@final
class Handle:
    def __new__(cls, texts: dict[str, str], arrays: dict[str, list[Array]]) -> Self: ...
    def parts(self) -> tuple[dict[str, str], dict[str, list[Array]]]: ...
    def save(self, path: str, factored: bool) -> None: ...
    def times(self) -> list[float]: ...
    def gain(self, time: float) -> Array: ...
    def feedforward(self, time: float) -> list[float] | None: ...
    def factor(self, time: float) -> Array: ...
    def report(self) -> dict[str, Any]: ...

@final
class NonsymmetricHandle:
    def __new__(cls, texts: dict[str, str], arrays: dict[str, list[Array]]) -> Self: ...
    def parts(self) -> tuple[dict[str, str], dict[str, list[Array]]]: ...
    def save(self, path: str) -> None: ...
    def times(self) -> list[float]: ...
    def factors(self, time: float) -> tuple[Array, Array]: ...
    def report(self) -> dict[str, Any]: ...

def first_order(
    mass: Sparse, damping: Sparse | None, stiffness: Sparse
) -> tuple[Sparse, Sparse]: ...
def read_model(
    path: str, problem: str, names: list[str], ignored: list[str]
) -> tuple[dict[str, Sparse], list[str]]: ...
def lqr(model: Model, horizon: float, steady_terminal_cost: bool, options: Settings) -> Handle: ...
def kalman(model: Model, horizon: float, options: Settings) -> Handle: ...
def solve(model: Model, horizon: float, options: Settings) -> Handle: ...
def solve_nonsymmetric(
    sides: list[Model], horizon: float, options: Settings
) -> NonsymmetricHandle: ...
def simulate(
    model: Model, design: Handle, x0: Array, open_loop_horizon: float | None, options: Settings
) -> dict[str, Any]: ...
def estimate(
    design: tuple[Model, Handle], data: list[Array], x0: list[float] | None, options: Settings
) -> dict[str, Any]: ...
def simulate_lqg(
    designs: list[tuple[Model, Handle]], noise: dict[str, Any], options: Settings
) -> dict[str, Any]: ...
def reduce(
    designs: list[tuple[Model, Handle]], loss: float, order: int | None, options: Settings
) -> dict[str, Any]: ...
def export(
    path: str,
    table: list[tuple[float, list[Array]]],
    costs: list[float],
    slowest_mode: tuple[float, float] | None,
) -> None: ...
