"""The solver's settings, as the native module reads them."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._bar import Bar
from ._convert import real
from ._types import Options, Progress


def count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if not 0 <= int(value) <= np.iinfo(np.intp).max:
        raise ValueError(f"{name} is {value}; it must be positive, and fit a machine word")
    return int(value)


def check_options(options: Options) -> None:
    """Refuses a keyword that is not one of the `Options`."""
    for name in options.keys() - Options.__optional_keys__:
        known = ", ".join(sorted(Options.__optional_keys__))
        raise TypeError(f"unexpected keyword argument {name!r}; the options are {known}")


def reporter(
    watch: Callable[[Progress], object] | None,
) -> Callable[[int, float, float], object] | None:
    """The user's `progress`, in the form that the native module calls."""
    if watch is None:
        return None
    return lambda columns, estimate, covered: watch(
        Progress(columns=columns, estimate=estimate, covered=covered)
    )


class Settings:
    """The solver's settings, with the defaults filled in."""

    def __init__(self, tol: float, outputs: int | ArrayLike, options: Options) -> None:
        check_options(options)

        def limit(name: str) -> int | None:
            value = options.get(name)
            return None if value is None else count(name, value)

        listed = np.ndim(outputs) > 0
        self.tol = float(tol)
        self.intervals = 1 if listed else count("outputs", outputs)
        self.times = real("outputs", outputs).ravel().tolist() if listed else None
        self.space = str(options.get("space", "auto"))
        self.linear_solver = str(options.get("linear_solver", "auto"))
        self.steps = count("steps", options.get("steps", 1))
        self.threads = limit("threads")
        self.max_columns = limit("max_columns")
        self.max_memory = limit("max_memory")
        self.keep_history = bool(options.get("keep_history", True))
        watch = options.get("progress")
        if not (watch is None or isinstance(watch, bool) or callable(watch)):
            raise TypeError(f"progress must be True or a function, not {type(watch).__name__}")
        self._bar = Bar(self.tol) if watch is True else None
        self.progress = reporter(watch if callable(watch) else self._bar)

    def __enter__(self) -> None:
        """The solve runs within this context, which ends its bar."""

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
