from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

from ._convert import Model, Settings
from ._types import Array

__all__ = ["Handle", "Sparse", "__version__", "first_order", "kalman", "lqr", "simulate", "solve"]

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

@final
class Handle:
    def times(self) -> list[float]: ...
    def gain(self, time: float) -> Array: ...
    def factor(self, time: float) -> Array: ...
    def report(self) -> dict[str, Any]: ...

def first_order(
    mass: Sparse, damping: Sparse | None, stiffness: Sparse
) -> tuple[Sparse, Sparse]: ...
def lqr(model: Model, horizon: float, options: Settings) -> Handle: ...
def kalman(model: Model, horizon: float, options: Settings) -> Handle: ...
def solve(model: Model, horizon: float, options: Settings) -> Handle: ...
def simulate(
    model: Model, design: Handle, x0: Array, control: bool, options: Settings
) -> dict[str, Any]: ...
