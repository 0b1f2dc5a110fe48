#!/usr/bin/env python3
"""Time whole `dre lqr` processes against the SciPy baseline, and compare their results.

    against_baseline.py DRE SHARED [CASE ...]

SHARED is the folder with `models/` and `tools/`. A case is rail1357, rail5177, plateSIDE, blockSIDE, or
windSIDE for a block in a wind. The baseline runs with SuperLU and with CHOLMOD, on one and on two BLAS
threads. The runs take turns, and the best time of each solver counts. CHOLMOD needs scikit-sparse.
"""

import argparse
import itertools
import os
import string
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

TOLERANCE = "1e-8"
CASES = [
    *["rail1357", "rail5177", "plate316", "plate1000"],
    *["block32", "block40", "wind40", "block64", "block100"],
]

# The script that writes each kind of model, its further arguments, and the largest side on which the
# baseline ends within a minute, with SuperLU and with CHOLMOD. It takes no wind.
GENERATED = {
    "plate": ("make_plate.py", [], [500, 500]),
    "block": ("make_block.py", [], [20, 40]),
    "wind": ("make_block.py", ["5"], [0, 0]),
}


@dataclass
class Run:
    """The cost of one process, and what it printed."""

    seconds: float
    megabytes: float
    output: str


def measure(command: list[str | Path], threads: int = 1, cholmod: bool = False) -> Run:
    """Run a command that must succeed."""
    environment = {
        **os.environ,
        "OPENBLAS_NUM_THREADS": str(threads),
        "CHOLMOD": "1" if cholmod else "",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status != 0:
            sys.exit(f"{command} ended with wait status {status}")
        output.seek(0)
        return Run(seconds, usage.ru_maxrss * 1024 / 1e6, output.read())


def gain_distance(ours: Path, theirs: Path) -> float:
    """The largest spectral distance between two results' gains, relative to the largest gain."""

    def largest(gains: np.ndarray) -> float:
        return float(np.sqrt(np.linalg.eigvalsh(gains @ gains.transpose(0, 2, 1)).max()))

    expected = np.load(theirs)["K"]
    return largest(np.load(ours)["K"] - expected) / largest(expected)


def compare(dre: Path, shared: Path, case: str, scratch: Path, check: bool) -> str:
    """One row of the table."""
    tools, ours, theirs = shared / "tools", scratch / "ours.npz", scratch / "theirs.npz"
    model, horizon, outputs, rounds = shared / "models" / case, "4500", "90", 7
    baselines, kind = [False, True], case.rstrip(string.digits)
    if kind in GENERATED:
        (script, more, largest), side = GENERATED[kind], int(case.removeprefix(kind))
        baselines = [cholmod for cholmod in baselines if side <= largest[cholmod]]
        model, horizon, outputs, rounds = scratch / case, "1", "10", 2
        measure([sys.executable, tools / script, str(side), model, *more])
        os.sync()

    def baseline(tolerance: str, threads: int, cholmod: bool) -> Run:
        script = tools / "baseline.py"
        command: list[str | Path] = [
            sys.executable,
            script,
            model,
            horizon,
            outputs,
            tolerance,
            theirs,
        ]
        run = measure(command, threads, cholmod)
        return Run(float(run.output), run.megabytes, "")

    def solver() -> Run:
        ours.unlink(missing_ok=True)
        options = ["--horizon", horizon, "--outputs", outputs, "--tol", TOLERANCE, "--threads", "2"]
        return measure([dre, "lqr", model, *options, "--out", ours])

    own: list[Run] = []
    others: dict[bool, list[Run]] = {cholmod: [] for cholmod in baselines}
    for _ in range(rounds):
        own.append(solver())
        for cholmod, threads in itertools.product(baselines, (1, 2)):
            others[cholmod].append(baseline(TOLERANCE, threads, cholmod))
            own.append(solver())
    fastest = min(own, key=lambda run: run.seconds)

    def cell(runs: list[Run]) -> str:
        best = min(runs, key=lambda run: run.seconds)
        return (
            f"{best.seconds:.2f} s, {best.megabytes:.0f} MB | {best.seconds / fastest.seconds:.1f}×"
        )

    cells = [cell(others[it]) if it in others else "| " for it in (False, True)]
    if check and baselines:
        baseline("1e-11", 1, baselines[-1])
    distance = f"{gain_distance(ours, theirs):.0e}" if baselines else ""
    ours_cell = f"{fastest.seconds:.2f} s, {fastest.megabytes:.0f} MB"
    return f"| {' | '.join([case, ours_cell, *cells, distance])} |"


def main() -> None:
    """Print the table, a row at a time."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("dre", type=Path)
    parser.add_argument("shared", type=Path)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument(
        "--quick",
        action="store_true",
        help="compare gains with the timed baseline, not one at 1e-11",
    )
    arguments = parser.parse_args()
    print("| Case | dre | SuperLU | Speed-up | CHOLMOD | Speed-up | Gains differ by |")
    print("|---|---|---|---|---|---|---|")
    for case in arguments.cases:
        with tempfile.TemporaryDirectory() as scratch:
            print(
                compare(
                    arguments.dre.resolve(),
                    arguments.shared,
                    case,
                    Path(scratch),
                    not arguments.quick,
                ),
                flush=True,
            )


if __name__ == "__main__":
    main()
