"""Close the loop of a model and its exported controller in python-control, and compare the cost.

    check_export.py DRE MODEL

MODEL is a folder with A, E, B and C in Matrix Market form.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import control
import numpy as np
import scipy.io
import scipy.sparse as sp

# Loud process noise and cheap control, so that the controller has much to do.
W, R = 1e6, 1e-4


def main(dre: str, model: Path) -> None:
    """Exit with a message unless the loop is stable, at the reported cost."""
    A, E, B, C = (sp.coo_array(scipy.io.mmread(model / f"{it}.mtx")).toarray() for it in "AEBC")
    A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    with tempfile.TemporaryDirectory() as scratch:
        out, weights = Path(scratch) / "controller.npz", []
        for name, value in [("W", W), ("R", R)]:
            (Path(scratch) / f"{name}.txt").write_text(str(value))
            weights += [f"--{name}", f"{scratch}/{name}.txt"]
        subprocess.run(
            [dre, "lqg", model, "--horizon", "inf", "--export", out, *weights], check=True
        )
        stored = dict(np.load(out))
    (p, n), m = C.shape, B.shape[1]
    # From [w; v; u] to [C x; √R u; y].
    through = np.zeros((p + m + p, m + p + m))
    through[p : p + m, m + p :], through[p + m :, m : m + p] = np.sqrt(R) * np.eye(m), np.eye(p)
    inputs = np.hstack([np.sqrt(W) * B, np.zeros((n, p)), B])
    plant = control.ss(A, inputs, np.vstack([C, np.zeros((m, n)), C]), through)
    loop = plant.lft(control.ss(*(stored[name] for name in "ABCD")))
    noise = loop.B @ loop.B.T
    cost = np.trace(loop.C @ control.lyap(loop.A, (noise + noise.T) / 2) @ loop.C.T)
    slowest = loop.poles().real.max()
    print(
        f"python-control: cost {cost:.9e} against {stored['cost']:.9e}, slowest mode {slowest:.4e}"
    )
    if not (
        abs(cost / stored["cost"] - 1) < 1e-6
        and abs(slowest / stored["slowest_mode"][0] - 1) < 0.01
    ):
        sys.exit("the loop is not the one that was reported")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
