#!/usr/bin/env python3
"""Time `dre lqr --horizon inf` against pyMOR's RADI, at equal error in the gain.

    against_radi.py DRE SHARED [CASE ...]

SHARED is the folder with `cases/` and `tools/`. A case is rail20209, plateSIDE or convectionSIDE.
Each solver runs at the loosest of its tolerances whose gain is within 1e-8 of the reference, which
is RADI at 1e-14. `dre` is timed as a whole process, and RADI without reading or imports.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from against_baseline import measure
from pymor.core.logger import set_log_levels
from pymor.solvers.matrix_equations.equations import RiccatiEquation
from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver

ERROR = 1e-8
Model = dict[str, Any]


def convection(side: int) -> Model:
    """Diffusion with a rotating wind on the unit square, with three heaters and three sensors."""
    h, x = 1 / (side + 1), np.arange(1, side + 1) / (side + 1)
    second = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], (side, side)) / h**2
    first = sp.diags([-0.5, 0.5], [-1, 1], (side, side)) / h
    wind = sp.diags(40 * (x - 0.5))
    A = sp.kronsum(second, second) + sp.kron(wind, first) - sp.kron(first, wind)

    def patches(*centres: tuple[float, float]) -> np.ndarray:
        shapes = [np.kron(abs(x - a) < 0.08, abs(x - b) < 0.08) for a, b in centres]
        return np.array(shapes, dtype=float)

    B = 100 * patches((0.2, 0.3), (0.7, 0.2), (0.5, 0.8)).T
    C = 100 * h**2 * patches((0.3, 0.6), (0.8, 0.6), (0.5, 0.4))
    return {"A": A, "E": sp.eye(side * side), "B": B, "C": C}


def load(case: str, shared: Path) -> Model:
    if case.startswith("convection"):
        return convection(int(case.removeprefix("convection")))
    if case.startswith("plate"):
        sys.path.append(str(shared / "tools"))
        return dict(__import__("make_plate").plate(int(case.removeprefix("plate"))))
    return dict(scipy.io.loadmat(shared / "cases" / "hard" / case / "model.mat"))


def compare(dre: Path, model: Model, scratch: Path) -> str:
    """The cells of one row."""
    A, E = (sp.csc_matrix(model[name]) for name in "AE")
    B, C = (sp.csc_matrix(model[name], dtype=float).toarray() for name in "BC")
    source, result = scratch / "model.mat", scratch / "result.npz"
    scipy.io.savemat(source, {"A": A, "E": E, "B": B, "C": C})

    def radi(tolerance: float) -> tuple[float, np.ndarray]:
        started = time.perf_counter()
        equation = RiccatiEquation.from_matrices(A, E, B, C, trans=True)
        Z = RADIRiccatiSolver(radi_tol=tolerance).solve(equation).to_numpy()
        gain = (B.T @ Z) @ (E.T @ Z).T
        return time.perf_counter() - started, gain

    def ours(tolerance: float) -> tuple[float, np.ndarray]:
        command: list[str | Path] = [dre, "lqr", source, "--horizon", "inf", "--out", result]
        seconds = min(measure([*command, "--tol", str(tolerance)], 1).seconds for _ in range(3))
        return seconds, np.load(result)["K"][0]

    reference = radi(1e-14)[1]

    def loosest(solve: Callable[[float], tuple[float, np.ndarray]], first: int) -> list[float]:
        for digits in range(first, 15):
            seconds, gain = solve(10.0**-digits)
            error = np.linalg.norm(gain - reference, 2) / np.linalg.norm(reference, 2)
            if error <= ERROR:
                return [seconds, 10.0**-digits, float(error)]
        sys.exit("no tolerance reaches the error")

    theirs, own = loosest(radi, 8), loosest(ours, 5)
    cells = [f"{it[0]:.2f} s at {it[1]:.0e}, error {it[2]:.0e}" for it in (theirs, own)]
    return " | ".join([*cells, f"{theirs[0] / own[0]:.1f}×", f"{theirs[0] / ours(ERROR)[0]:.1f}×"])


def main() -> None:
    """Print the table, a row at a time."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("dre", type=Path)
    parser.add_argument("shared", type=Path)
    parser.add_argument("cases", nargs="*", default=["rail20209", "plate316", "convection316"])
    arguments = parser.parse_args()
    set_log_levels({"pymor": "ERROR"})
    print("| Case | RADI | dre | Speed-up | With `--tol 1e-8` |\n|---|---|---|---|---|")
    for case in arguments.cases:
        with tempfile.TemporaryDirectory() as scratch:
            row = compare(arguments.dre.resolve(), load(case, arguments.shared), Path(scratch))
            print(f"| {case} | {row} |", flush=True)


if __name__ == "__main__":
    main()
