"""The bar of `progress=True`."""

import math
import sys
import time

from ._types import Progress

WIDTH = 30

# The seconds between two drawings, which keeps a notebook's output short.
INTERVAL = 0.1


class Bar:
    """Shows on stderr how many of the digits of `tol` are won, or how much of the horizon is covered."""

    def __init__(self, tol: float) -> None:
        self._tol = tol
        self._latest: Progress | None = None
        self._drawn = -math.inf

    def __call__(self, progress: Progress) -> None:
        self._latest = progress
        if time.monotonic() - self._drawn >= INTERVAL:
            self._draw(progress, "")

    def close(self) -> None:
        """Draws the last state, and ends the line."""
        if self._latest is not None:
            self._draw(self._latest, "\n")

    def _draw(self, progress: Progress, end: str) -> None:
        self._drawn = time.monotonic()
        digits = math.log(min(max(progress.estimate, self._tol), 1.0)) / math.log(self._tol)
        done = digits if progress.covered == 0 or end else progress.covered
        filled = round(WIDTH * done) if math.isfinite(done) else 0
        error = f", error {progress.estimate:.1e}" if math.isfinite(progress.estimate) else ""
        state = f"{progress.columns} columns{error}"
        print(f"\r[{'=' * filled:{WIDTH}}] {state:30}", end=end, file=sys.stderr, flush=True)
