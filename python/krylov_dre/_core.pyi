from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

from ._model import Model
from ._settings import Settings
from ._types import Array

__all__ = [
    "Handle",
    "Sparse",
    "__version__",
    "first_order",
    "kalman",
    "lqr",
    "read_model",
    "simulate",
    "solve",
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
    def factor(self, time: float) -> Array: ...
    def report(self) -> dict[str, Any]: ...

def first_order(
    mass: Sparse, damping: Sparse | None, stiffness: Sparse
) -> tuple[Sparse, Sparse]: ...
def read_model(
    path: str, problem: str, names: list[str], ignored: list[str]
) -> tuple[dict[str, Sparse], list[str]]: ...
def lqr(model: Model, horizon: float, options: Settings) -> Handle: ...
def kalman(model: Model, horizon: float, options: Settings) -> Handle: ...
def solve(model: Model, horizon: float, options: Settings) -> Handle: ...
def simulate(
    model: Model, design: Handle, x0: Array, control: bool, options: Settings
) -> dict[str, Any]: ...
