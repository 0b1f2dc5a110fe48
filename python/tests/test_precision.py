"""Results that are less accurate than they look must say so."""

import pickle

import numpy as np
import pytest
from scipy.sparse import block_diag, diags
from scipy.sparse.linalg import LinearOperator

import krylov_dre

RATES = -1 - np.arange(120) / 4


def test_products_in_single_precision_limit_the_tolerance():
    def product(x):
        return RATES.astype(np.float32) * x.ravel().astype(np.float32)

    A = LinearOperator((120, 120), matvec=product, dtype=float)
    with pytest.raises(krylov_dre.NotConverged, match="rounding") as caught:
        krylov_dre.solve(A, np.ones((120, 1)), horizon=1.0, tol=1e-10)
    best, sums = caught.value.best, RATES[:, None] + RATES
    exact = np.expm1(sums) / sums
    error = np.linalg.norm(best.L @ best.L.T - exact, 2) / np.linalg.norm(exact, 2)
    assert error <= best.error_estimate < 1e-4


def test_a_solution_that_decays_to_nothing_warns():
    with pytest.warns(RuntimeWarning, match="decays"):
        result = krylov_dre.solve(
            diags(-10.0 * np.arange(1, 401)), np.zeros((400, 1)), Z=np.ones((400, 1)), horizon=5.0
        )
    assert result.converged and result.late_error > 1e-8 and not result.incomplete_mode_search


def test_more_resonances_than_can_be_checked_warn_and_a_pickle_keeps_that():
    blocks = [[[0, 1.1 * w], [-w, -0.01 * w]] for w in np.linspace(3, 700, 510)]
    A = block_diag(blocks) + diags([np.full(1018, 0.01)], [-2])
    with pytest.warns(RuntimeWarning, match="unstable modes"):
        result = krylov_dre.solve(A, np.eye(1020, 1) + 1e-9, horizon=4.0, tol=1e-2)
    assert result.converged and pickle.loads(pickle.dumps(result)).incomplete_mode_search
