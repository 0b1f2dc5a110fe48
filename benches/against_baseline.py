#!/usr/bin/env python3
"""Time whole `dre lqr` processes against the SciPy baseline, and compare their results.

    against_baseline.py DRE SHARED [CASE ...]

SHARED is the folder with `models/` and `tools/`. A case is rail1357, rail5177, or plateSIDE for a
generated plate. The baseline runs on one and on two BLAS threads, and the better time counts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

TOLERANCE = "1e-8"


@dataclass
class Run:
    """The cost of one process, and what it printed."""

    seconds: float
    megabytes: float
    output: str


def measure(command: list[str | Path], threads: int) -> Run:
    """Run a command that must succeed."""
    environment = {
        **os.environ,
        "OPENBLAS_NUM_THREADS": str(threads),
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
    model, horizon, outputs, repeats = shared / "models" / case, "4500", "90", 7
    if case.startswith("plate"):
        side = int(case.removeprefix("plate"))
        model, horizon, outputs, repeats = scratch / case, "1", "10", 1 if side > 200 else 3
        measure([sys.executable, tools / "make_plate.py", str(side), model], 1)

    def baseline(tolerance: str, threads: int) -> Run:
        run = measure(
            [sys.executable, tools / "baseline.py", model, horizon, outputs, tolerance, theirs],
            threads,
        )
        return Run(float(run.output), run.megabytes, "")

    def solver(threads: int) -> Run:
        ours.unlink(missing_ok=True)
        options = [
            "--horizon",
            horizon,
            "--outputs",
            outputs,
            "--tol",
            TOLERANCE,
            "--threads",
            str(threads),
        ]
        return measure([dre, "lqr", model, *options, "--out", ours], 1)

    def best(runs: list[Run]) -> Run:
        return min(runs, key=lambda run: run.seconds)

    one, two = (best([solver(threads) for _ in range(repeats)]) for threads in (1, 2))
    reference = best([baseline(TOLERANCE, threads) for threads in (1, 2) for _ in range(repeats)])
    if check:
        baseline("1e-11", 2)
    return (
        f"| {case} | {reference.seconds:.2f} s, {reference.megabytes:.0f} MB | {one.seconds:.3f} s "
        f"| {two.seconds:.3f} s, {two.megabytes:.0f} MB | {reference.seconds / two.seconds:.1f}× "
        f"| {two.megabytes / reference.megabytes:.2f} | {gain_distance(ours, theirs):.0e} |"
    )


def main() -> None:
    """Print the table, a row at a time."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("dre", type=Path)
    parser.add_argument("shared", type=Path)
    parser.add_argument(
        "cases", nargs="*", default=["rail1357", "rail5177", "plate316", "plate1000"]
    )
    parser.add_argument(
        "--quick",
        action="store_true",
        help="compare gains with the timed baseline, not one at 1e-11",
    )
    arguments = parser.parse_args()
    print(
        "| Case | Baseline | dre, 1 thread | dre, 2 threads | Speed-up | Memory ratio | Gains differ by |"
    )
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
