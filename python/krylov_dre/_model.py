"""The operators and matrices of one problem, as the native module reads them."""

import pickle
from typing import Any, Self

from . import _core
from ._convert import Products, first_order, operator, solves
from ._schedule import Term, restored
from ._types import Array, Operator, Options, SecondOrder

OPERATORS = ("a", "mass", "projected_inverse", "quadratic")
SOLVES = ("shifted_solve", "preconditioner")


class Model:
    """The operators, the thin matrices and the weights of a problem."""

    def __init__(
        self,
        A: Operator | SecondOrder,
        E: Operator | None,
        matrices: tuple[dict[str, Array], dict[str, _core.Sparse]],
        options: Options,
        S: Operator | None = None,
        name: str = "A",
    ) -> None:
        given: dict[str, Any] = {key: options.get(key) for key in (*SOLVES, "projected_inverse")}
        if isinstance(A, SecondOrder):
            given["a"], given["mass"] = first_order(A, E)
        else:
            given["a"], given["mass"] = A, E
        self._set({**given, "quadratic": S}, *matrices, name)

    def _set(
        self,
        given: dict[str, Any],
        thin: dict[str, Array],
        weights: dict[str, _core.Sparse],
        a_name: str = "A",
    ) -> None:
        self.thin, self.weights = thin, weights
        self.terms: list[Term] = []
        # The user's own objects, for those that the native module calls back.
        self._callbacks = {name: given[name] for name in SOLVES if given.get(name) is not None}
        for name in SOLVES:
            setattr(self, name, solves(name, given.get(name)))
        for name, label in zip(OPERATORS, (a_name, "E", "projected_inverse", "S"), strict=True):
            value = given.get(name)
            is_ready = value is None or isinstance(value, _core.Sparse)
            setattr(self, name, value if is_ready else operator(label, given[name]))
            if isinstance(getattr(self, name), Products):
                self._callbacks[name] = value

    def parts(self) -> dict[str, Any] | None:
        """The model as arrays and the user's own objects, or None if those cannot be pickled."""
        terms = [term.parts() for term in self.terms]
        try:
            pickle.dumps((self._callbacks, terms))
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        held = {name: getattr(self, name) for name in OPERATORS}
        return {
            "stored": {
                name: it.parts() for name, it in held.items() if isinstance(it, _core.Sparse)
            },
            "callbacks": self._callbacks,
            "terms": terms,
            "thin": self.thin,
            "weights": {name: weight.parts() for name, weight in self.weights.items()},
        }

    @classmethod
    def restore(cls, parts: dict[str, Any]) -> Self:
        """The model with these parts."""
        stored, weights = (
            {name: _core.Sparse(*arrays) for name, arrays in parts[key].items()}
            for key in ("stored", "weights")
        )
        model = cls.__new__(cls)
        model._set({**stored, **parts["callbacks"]}, parts["thin"], weights)
        model.terms = [restored(*term) for term in parts.get("terms", ())]
        return model
