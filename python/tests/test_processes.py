"""Results that pass between processes."""

import multiprocessing
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from reference import HORIZON, N, drift
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import krylov_dre

M = drift()


def copied(result):
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("options", [{"space": "full"}, {"space": "rational", "steps": 3}])
def test_a_pickled_result_gives_the_same_values_at_any_time(options) -> None:
    mass = sp.diags(np.linspace(1, 2, N))
    for function, second, third in [
        (krylov_dre.lqr, M.B, M.C),
        (krylov_dre.kalman, M.B, M.C),
        (krylov_dre.solve, M.C.T, M.B),
    ]:
        result = function(M.A, second, third, mass, horizon=HORIZON, tol=1e-6, **options)
        copy, time = copied(result), 0.37 * HORIZON
        assert type(copy) is type(result) and repr(copy) == repr(result)
        assert (copy.space, copy.steps) == (result.space, result.steps)
        assert np.array_equal(copy.K, result.K) and np.array_equal(copy.L, result.L)
        assert np.array_equal(copy.gain(time), result.gain(time))
        assert np.array_equal(copy.factor(time), result.factor(time))


def test_a_pickled_controller_is_simulated_if_its_operators_can_be_pickled() -> None:
    for A in (M.A, aslinearoperator(M.A)):
        controller = krylov_dre.lqr(A, M.B, M.C, Qf=1e-3, horizon=HORIZON, tol=1e-4)
        runs = [
            krylov_dre.simulate(it, np.ones(N), tol=1e-4) for it in (controller, copied(controller))
        ]
        assert copied(runs[0]).cost == runs[1].cost
    local = LinearOperator((N, N), matvec=lambda x: M.A @ x, rmatvec=lambda x: M.A.T @ x)
    copy = copied(copied(krylov_dre.lqr(local, M.B, M.C, horizon=HORIZON, tol=1e-4)))
    assert copy.converged
    with pytest.raises(RuntimeError, match="pickled without its model"):
        krylov_dre.simulate(copy, np.ones(N))


def threaded_design(horizon: float) -> krylov_dre.Controller:
    n = 30_000
    A, ones = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(n, n)), np.ones((n, 3))
    inputs = ones * np.random.default_rng(0).random((n, 3)) / n
    return krylov_dre.lqr(A, inputs, inputs.T, horizon=horizon, tol=1e-4, threads=2)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
def test_a_forked_child_solves_after_its_parent_has_used_threads() -> None:
    expected = threaded_design(1.0)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        found = pool.map_async(threaded_design, [1.0, 2.0]).get(timeout=120)
    assert np.array_equal(found[0].K, expected.K) and found[1].t[-1] == 2.0
