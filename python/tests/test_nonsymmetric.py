"""The non-symmetric equation."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import krylov_dre


def problem(n=90, m=70):
    random = np.random.default_rng(1)
    A = sp.diags([30.0, -41.0, 10.0], [-1, 0, 1], shape=(n, n), format="csc")
    D = sp.diags([5.0, -20.5, 15.0], [-1, 0, 1], shape=(m, m), format="csc")
    return A, D, *(random.random((rows, 2)) / 5 for rows in (n, m, m, n))


def integrated(A, D, C, G, U, W, start, times):
    def slope(_, x):
        X = x.reshape(start.shape)
        return (A @ X + X @ D + C @ G.T - (X @ U) @ (W.T @ X)).ravel()

    span = (0, times[-1])
    run = solve_ivp(slope, span, start.ravel(), "DOP853", times, rtol=1e-12, atol=1e-14)
    return run.y.T.reshape((-1, *start.shape))


def formed(result, t):
    left, right = result.factors(t)
    return left @ right.T


@pytest.mark.parametrize("space", ["rational", "polynomial"])
@pytest.mark.parametrize("wrap", [lambda it: it, aslinearoperator])
def test_the_factors_match_an_independent_integration(space, wrap):
    A, D, *thin = problem()
    Z, Y, times = np.linspace(0, 0.1, 90), np.ones(70), [0.013, 0.4, 1.0]
    result = krylov_dre.solve_nonsymmetric(
        wrap(A), wrap(D), *thin, horizon=1.0, tol=1e-7, Z=Z, Y=Y, space=space
    )
    expected = integrated(A, D, *thin, np.outer(Z, Y), times)
    for at, t in enumerate(times):
        scale = max(np.linalg.norm(X, 2) for X in expected[at:])
        assert np.linalg.norm(formed(result, t) - expected[at], 2) <= 1e-7 * scale


def test_each_side_has_its_own_shifted_solve():
    A, D, *thin = problem()
    asked = set()

    def solves(name, matrix):
        def prepare(s, transposed):
            asked.add((name, transposed))
            factors = splu(sp.csc_array(s * sp.eye(matrix.shape[0]) - matrix))
            return lambda b: factors.solve(b, "T" if transposed else "N")

        return prepare

    own = {"shifted_solve": solves("A", A), "right_shifted_solve": solves("D", D)}
    found = krylov_dre.solve_nonsymmetric(
        aslinearoperator(A), aslinearoperator(D), *thin, horizon=1.0, **own
    )
    stored = formed(krylov_dre.solve_nonsymmetric(A, D, *thin, horizon=1.0), 1.0)
    assert asked == {("A", False), ("D", True)}
    assert np.linalg.norm(formed(found, 1.0) - stored, 2) <= 2e-8 * np.linalg.norm(stored, 2)


def test_an_escape_has_its_time_and_can_be_pickled():
    with pytest.raises(krylov_dre.FiniteEscape, match="escapes to infinity") as caught:
        krylov_dre.solve_nonsymmetric(
            [[0.0]], [[0.0]], U=[-1.0], W=[1.0], Z=[2.0], Y=[1.0], horizon=1
        )
    assert pickle.loads(pickle.dumps(caught.value)).escape_time == pytest.approx(0.5, abs=1e-9)


def test_a_result_survives_a_pickle_and_a_file(tmp_path):
    result = krylov_dre.solve_nonsymmetric(*problem(), horizon=1.0, outputs=[0.3])
    again = pickle.loads(pickle.dumps(result))
    assert (again.error_estimate, list(again.t)) == (result.error_estimate, [0, 0.3, 1])
    np.testing.assert_allclose(formed(again, 0.77), formed(result, 0.77), atol=1e-13)
    result.save(tmp_path / "x.npz")
    saved = np.load(tmp_path / "x.npz")
    at_output = saved["X_left_basis"] @ saved["X_coefficients"][1] @ saved["X_right_basis"].T
    np.testing.assert_allclose(at_output, formed(result, 0.3), atol=1e-8)
    np.testing.assert_allclose(saved["L"] @ saved["R"].T, formed(result, 1.0), atol=1e-13)


def test_a_missed_tolerance_raises_with_the_best_result():
    with pytest.raises(krylov_dre.NotConverged) as caught:
        krylov_dre.solve_nonsymmetric(*problem(), horizon=1.0, max_columns=6)
    assert caught.value.best.factors(1.0)[1].shape[0] == 70


def test_refusals_name_the_matrix():
    A, D, C, G, U, W = problem()
    one_way = LinearOperator(D.shape, matvec=lambda x: D @ x)
    for error, cause, arguments in [
        (TypeError, "U and W", (A, D, C, G, U)),
        (TypeError, "give C and G", (A, D)),
        (TypeError, "D is complex", (A, 1j * D, C, G)),
        (ValueError, "W is 70", (A, D, C, G, W, U)),
        (ValueError, "transpose of D", (A, one_way, C, G)),
    ]:
        with pytest.raises(error, match=cause):
            krylov_dre.solve_nonsymmetric(*arguments, horizon=1.0)


def test_a_stored_model_is_loaded_under_the_keywords_of_the_function(tmp_path):
    A, D, C, G, U, W = problem(12, 9)
    stored = {"A": A.toarray(), "D": D.toarray(), "C": C, "G": G, "U": U, "W": W}
    np.savez(tmp_path / "model.npz", E=np.eye(12), **stored)
    with pytest.raises(ValueError, match="takes no mass matrix"):
        krylov_dre.load_model(tmp_path / "model.npz", "solve_nonsymmetric")
    model = krylov_dre.load_model(tmp_path / "model.npz", "solve_nonsymmetric", ignore="E")
    assert sp.issparse(model["D"])
    found = krylov_dre.solve_nonsymmetric(**model, horizon=1.0)
    expected = integrated(A, D, C, G, U, W, np.zeros((12, 9)), [1.0])[0]
    assert np.linalg.norm(found.L @ found.R.T - expected) < 1e-7 * np.linalg.norm(expected)
