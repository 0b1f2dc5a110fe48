"""Refusals, callbacks that fail, threads and signals."""

import _thread
import pickle
import re
import sys
import threading
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.sparse as sp
from reference import HORIZON, Array, N, assert_close, drift
from scipy.sparse.linalg import LinearOperator

import krylov_dre

M = drift()


def design(**changes: Any) -> krylov_dre.Controller:
    return krylov_dre.lqr(**{"A": M.A, "B": M.B, "C": M.C, "horizon": HORIZON, **changes})


def operator(matvec: Any, rmatvec: Any = None) -> Any:
    return LinearOperator((N, N), matvec=matvec, rmatvec=rmatvec, dtype=float)


@pytest.mark.parametrize(
    ("changes", "exception", "message"),
    [
        ({"A": 1j * M.A}, TypeError, "A is complex"),
        ({"B": "B.mtx"}, TypeError, "B must be an array of real numbers, not str"),
        ({"B": None}, TypeError, "give B"),
        ({"B": list(np.ma.masked_less(M.B, 0))}, ValueError, "B has masked entries"),
        ({"B": deque(np.ma.masked_less(M.B, 0))}, ValueError, "B has masked entries"),
        ({"B": np.ma.masked_less(M.B, 0)}, ValueError, "B has masked entries"),
        ({"B": M.B.T}, ValueError, "its transpose would fit"),
        ({"B": M.B[None]}, ValueError, "must be a matrix"),
        ({"A": M.A[:, 1:]}, ValueError, "must be square"),
        ({"A": np.zeros((0, 0)), "B": [], "C": []}, ValueError, "at least one state"),
        ({"C": np.nan * M.C}, ValueError, "C has NaN in row 1, column 1"),
        ({"C": None}, ValueError, "the state has no cost"),
        ({"R": -np.eye(2)}, ValueError, "R is not positive definite"),
        (dict.fromkeys("AE", sp.diags(np.arange(float(N)))), np.linalg.LinAlgError, "singular"),
        ({"Q": sp.eye(10**6)}, ValueError, "Q is 1000000 × 1000000"),
        ({"Z": sp.eye(10**6)}, MemoryError, "give a factor"),
        ({"progress": "yes"}, TypeError, "True or a function"),
        ({"horizon": -1}, ValueError, "the horizon is"),
        ({"tol": 0}, ValueError, "the tolerance is 0"),
        ({"outputs": -1}, ValueError, "outputs is -1"),
        ({"outputs": 2.5}, TypeError, "outputs must be an integer"),
        ({"outputs": [2 * HORIZON]}, ValueError, "outside the horizon"),
        ({"space": "krylov"}, ValueError, "one of auto, rational"),
        ({"tolerance": 1e-3}, TypeError, "unexpected keyword argument 'tolerance'"),
        ({"A": 1e4 * sp.eye(N), "B": np.zeros(N)}, OverflowError, "overflows"),
        ({"A": operator(M.A.dot)}, ValueError, "give the operator an rmatvec"),
        ({"A": krylov_dre.Symmetric(operator(M.A.dot))}, ValueError, "declared symmetric"),
        ({"A": operator(M.A.dot, lambda x: np.nan * x)}, FloatingPointError, "A returned NaN"),
        ({"A": operator(M.A.dot, lambda x: 1j * x)}, TypeError, "A.rmatvec is complex"),
        ({"shifted_solve": lambda *_: np.sum}, ValueError, "the result of shifted_solve has"),
    ],
)
def test_bad_input_is_refused_by_name(
    changes: dict[str, Any], exception: type[Exception], message: str
) -> None:
    with pytest.raises(exception, match=message):
        design(**changes)


def test_results_refuse_bad_times_and_states() -> None:
    controller = design()
    with pytest.raises(ValueError, match="outside the horizon"):
        controller.gain(2 * HORIZON)
    with pytest.raises(ValueError, match="x0 has the shape"):
        krylov_dre.simulate(controller, [1, 2])


def test_a_missed_tolerance_raises_with_the_best_result() -> None:
    with pytest.raises(krylov_dre.NotConverged, match="cancelled.*tqdm") as caught:
        design(space="rational", tol=1e-11, progress=lambda state: state.estimate < 0.1)
    best = caught.value.best
    assert best.shortfall == "cancelled"
    assert not best.converged and 1e-11 < best.error_estimate < 0.1
    assert_close(best.K, design(space="full").K, best.error_estimate)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert type(copy) is krylov_dre.NotConverged and str(copy) == str(caught.value)
    assert not copy.best.converged and np.array_equal(copy.best.K, best.K)


@pytest.mark.parametrize("role", ["A", "shifted_solve", "preconditioner", "progress"])
@pytest.mark.parametrize("mishap", [ZeroDivisionError("mine"), KeyboardInterrupt()])
def test_a_callbacks_exception_passes_through_and_ends_its_calls(
    role: str, mishap: BaseException
) -> None:
    calls = []

    def fail(*arguments: Any) -> Array:
        calls.append(arguments)
        raise mishap

    with pytest.raises(type(mishap)) as caught:
        design(**{role: operator(fail, fail) if role == "A" else fail}, space="rational")
    assert caught.value is mishap and len(calls) == 1


def test_another_thread_runs_during_a_solve_and_its_ctrl_c_ends_it() -> None:
    # Left alone, this takes many minutes and misses its tolerance.
    n = 100_000
    A = sp.diags([1e9, -2e9, 1e9], [-1, 0, 1], shape=(n, n))
    ones, finished = np.ones(n), []
    timer = threading.Timer(0.5, _thread.interrupt_main)

    def watch(frame: Any, event: str, function: Any) -> None:
        if event == "c_call" and function is krylov_dre._core.lqr:
            timer.start()
        elif event == "c_exception" and function is krylov_dre._core.lqr:
            finished.append("by an exception from the native call")

    sys.setprofile(watch)
    try:
        with pytest.raises(KeyboardInterrupt):
            krylov_dre.lqr(A, ones, ones, horizon=1, space="polynomial", keep_history=False)
    finally:
        sys.setprofile(None)
        timer.cancel()
    assert finished


def test_a_later_change_to_an_array_does_not_reach_the_simulation() -> None:
    A, B = M.A.copy(), M.B.copy()
    controller = design(A=A, B=B)
    A.data[:], B[:] = 0, 0
    run = krylov_dre.simulate(controller, np.ones(N))
    assert run.cost == pytest.approx(run.predicted_cost, rel=1e-6)


def test_the_examples_in_the_manual_agree_with_each_other() -> None:
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    names: dict[str, Any] = {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)  # noqa: S102
    assert names["run"].cost == pytest.approx(names["run"].predicted_cost, rel=1e-4)
    assert_close(names["same"].K[0], names["controller"].K[0], 2e-6)
