"""The terms of a schedule, as the native module reads them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _core
from ._convert import Products, forces, measured, operator, real, stored, thin
from ._types import Array, Operator, Schedule, SecondOrder, Weight


@dataclass(frozen=True)
class Term:
    """A matrix with its weight. The letter S marks a member of a sequence, whose weight is its time."""

    letter: str
    matrix: _core.Sparse | Products | Array
    weight: Callable[[float], float] | tuple[Array, Array] | float
    # The user's own matrix-free operator.
    given: object = None

    def parts(self) -> tuple[str, object, object]:
        """The term without the native module's types, for a pickle."""
        matrix = self.matrix.parts() if isinstance(self.matrix, _core.Sparse) else self.matrix
        return self.letter, self.given if isinstance(matrix, Products) else matrix, self.weight


def restored(letter: str, matrix: Any, weight: Any) -> Term:
    """The term with these parts."""
    if isinstance(matrix, np.ndarray):
        return Term(letter, matrix, weight)
    if isinstance(matrix, tuple):
        return Term(letter, _core.Sparse(*matrix), weight)
    return Term(letter, operator(letter, matrix), weight, matrix)


def signal(name: str, weight: Weight) -> Callable[[float], float] | tuple[Array, Array]:
    if callable(weight):
        return weight
    if not (isinstance(weight, tuple) and len(weight) == 2):
        raise TypeError(f"the weight of {name} must be a function of t, or a tuple (times, values)")
    times, values = (real(f"the weight of {name}", part) for part in weight)
    if times.squeeze().ndim > 1 or values.squeeze().ndim > 1:
        raise ValueError(f"the weight of {name} needs a vector of times and one of values")
    return times.reshape(-1, 1), values.reshape(-1, 1)


def terms(schedule: Schedule | None, plant: Operator | SecondOrder, *, outputs: bool) -> list[Term]:
    """The terms of `schedule`. Those of C have a column for each state if it holds `outputs`."""
    if schedule is None:
        return []
    if not isinstance(schedule, Schedule):
        raise TypeError(f"schedule must be a Schedule, not {type(schedule).__name__}")
    found = []
    if schedule.A_sequence is not None:
        if not (isinstance(schedule.A_sequence, tuple) and len(schedule.A_sequence) == 2):
            raise TypeError("A_sequence must be a tuple (times, matrices)")
        times, matrices = real("A_sequence", schedule.A_sequence[0]).ravel(), schedule.A_sequence[1]
        if len(times) != len(matrices):
            raise ValueError(f"the sequence has {len(times)} times but {len(matrices)} matrices")
        pairs = zip(times, matrices, strict=True)
        found += [Term("S", stored("A_sequence", it), float(time)) for time, it in pairs]
    for letter in "AEBCRGV":
        for index, pair in enumerate(getattr(schedule, letter), start=1):
            name = f"{letter}{index}"
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise TypeError(f"the schedule's {letter} must be a list of pairs (matrix, weight)")
            term = Term(letter, np.empty(0), signal(name, pair[1]))
            if letter in "AE":
                term = replace(term, matrix=operator(name, pair[0]), given=pair[0])
            elif letter == "C" and outputs:
                term = replace(term, matrix=measured(pair[0], None, plant)["C"])
            elif letter in "RV":
                term = replace(term, matrix=thin(name, pair[0]))
            else:
                term = replace(term, matrix=forces(name, pair[0], plant))
            found.append(term)
    return found
