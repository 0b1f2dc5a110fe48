"""Models from files."""

import os
import re
import warnings
from collections.abc import Iterable
from typing import Any, Literal

from . import _core
from ._types import SecondOrder

# For each function, the keyword of each matrix of a model.
DYNAMICS = {name: name for name in ("A", "E", "M", "K", "damping")}
OUTPUTS = {"Cp": "C", "C": "C", "Cv": "Cv"}
KEYWORDS = {
    "lqr": {**OUTPUTS, **{name: name for name in "BDRZQN"}, "QF": "Qf"},
    "kalman": {**OUTPUTS, "B": "G", **{name: name for name in ("G", "W", "V", "Z", "P0")}},
    "solve": {name: name for name in "CBZS"},
}
KEYWORDS["estimate"] = {**KEYWORDS["kalman"], "B": "B", "D": "D"}
KEYWORDS["lqg"] = {**KEYWORDS["lqr"], **{name: name for name in ("G", "W", "V", "P0", "Cm")}}
KEYWORDS["solve_nonsymmetric"] = {name: name for name in "DCGUWZY"}

# These may have a row and a column for each state, and so stay sparse.
SPARSE = {*DYNAMICS, "Q", "Qf", "P0", "S"}


def in_python(message: str) -> str:
    """A message of the readers, with keywords in place of the flags of `dre`."""
    message = re.sub(
        r"--ignore ([\w.]*\w(,\w+)*)", lambda it: f"ignore={it[1].split(',')}", message
    )
    return re.sub(r"--(\w+)", lambda it: f"{it[1].replace('QF', 'Qf')}=", message)


def load_model(
    path: str | os.PathLike[str],
    problem: Literal["lqr", "kalman", "estimate", "lqg", "solve", "solve_nonsymmetric"] = "lqr",
    *,
    ignore: str | Iterable[str] = (),
) -> dict[str, Any]:
    """Reads a model as the program `dre` does, for use as in `lqr(**model, horizon=10)`.

    What is guessed or left out gives a `UserWarning`. This function needs SciPy.

    Args:
        path: A folder of matrices, a file of variables, or the common start of the files' names.
        problem: The function that the matrices are for. With "estimate" they are for `kalman`,
            and include the B and D of known inputs, so that the filter can be run on data.
        ignore: Variables or files of the model to treat as absent.

    Returns:
        The matrices under that function's keywords. Those of size n x n, and the D of
        `solve_nonsymmetric`, are sparse arrays.
    """
    from scipy.sparse import csr_array

    if problem not in KEYWORDS:
        raise ValueError(f"the problem is {problem!r}; it must be one of {', '.join(KEYWORDS)}")
    keywords = DYNAMICS | KEYWORDS[problem]
    sparse = {*SPARSE, "D"} if problem == "solve_nonsymmetric" else SPARSE
    ignored = ignore.replace(",", " ").split() if isinstance(ignore, str) else list(ignore)
    try:
        found, remarks = _core.read_model(os.fspath(path), problem, list(keywords), ignored)
    except ValueError as error:
        raise ValueError(in_python(str(error))) from None
    for remark in remarks:
        warnings.warn(in_python(remark), UserWarning, stacklevel=2)
    model = {}
    for name, keyword in keywords.items():
        if name in found:
            shape, rows, columns, values = found[name].parts()
            matrix = csr_array((values, (rows, columns)), shape=shape)
            model[keyword] = matrix if keyword in sparse else matrix.toarray()
    if problem == "estimate" and "G" not in model and "B" in model:
        model["G"] = model["B"]
    if "M" in model:
        model["A"] = SecondOrder(
            M=model.pop("M"), K=model.pop("K"), damping=model.pop("damping", None)
        )
    return model
