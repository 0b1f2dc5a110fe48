"""Each function against an independent solution."""

from typing import Any

import numpy as np
import pytest
import scipy.sparse as sp
from reference import HORIZON, TOL, Array, N, assert_close, drift, explicit, regulator, riccati
from scipy.linalg import expm
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import krylov_dre

M = drift()
TIMES = np.linspace(0, HORIZON, 5)
GAINS, VALUES = regulator(*explicit(M), M.C.T @ M.C, M.R, np.zeros((N, 2)), M.Z @ M.Z.T, TIMES)


def design(A: Any = M.A, E: Any = M.E, **keywords: Any) -> krylov_dre.Controller:
    return krylov_dre.lqr(A, M.B, M.C, E, M.R, M.Z, horizon=HORIZON, **{"outputs": 4, **keywords})


@pytest.mark.parametrize("space", ["auto", "rational", "polynomial", "full"])
def test_lqr_matches_the_integrated_equation(space: str) -> None:
    controller = design(space=space)
    np.testing.assert_array_equal(controller.t, TIMES)
    assert_close(controller.K, GAINS)
    assert_close(controller.L @ controller.L.T, VALUES[0])
    assert controller.converged and controller.error_estimate <= TOL
    assert space in ("auto", controller.space)


def test_gain_and_factor_hold_between_the_output_times_and_over_time_steps() -> None:
    controller = design(outputs=[0.1, 0.3], space="rational", steps=3, threads=1)
    assert (list(controller.t), controller.steps) == ([0, 0.1, 0.3, HORIZON], 3)
    assert_close(np.array([controller.gain(t) for t in TIMES]), GAINS)
    assert_close(np.array([L @ L.T for L in map(controller.factor, TIMES)]), VALUES)


def test_feedthrough_and_full_weights_give_the_cross_term() -> None:
    D = np.arange(6.0).reshape(3, 2) / 5
    Q, R, cross, final = M.C.T @ M.C, M.R + D.T @ D, M.C.T @ D, M.Z @ M.Z.T
    expected, _ = regulator(*explicit(M), Q, R, cross, final, TIMES)
    assert_close(design(D=D).K, expected)
    full = krylov_dre.lqr(M.A, M.B, E=M.E, R=R, Q=Q, N=cross, Qf=final, horizon=HORIZON, outputs=4)
    assert_close(full.K, expected)


def test_scalars_are_a_model_of_one_state() -> None:
    controller = krylov_dre.lqr(0, 1, 1, horizon=2)
    np.testing.assert_allclose(controller.K[:, 0, 0], np.tanh(2 - controller.t), atol=TOL)


def test_kalman_matches_the_integrated_equation() -> None:
    (A, G), V, start = explicit(M), np.diag([1.0, 2.0, 0.5]), M.Z @ M.Z.T
    P = riccati(A, G @ M.R @ G.T, M.C.T @ np.linalg.solve(V, M.C), start, TIMES)
    for initial in ({"Z": M.Z}, {"P0": start}):
        found = krylov_dre.kalman(M.A, M.B, M.C, M.E, M.R, V, horizon=HORIZON, outputs=4, **initial)
        assert_close(found.K, P @ M.C.T @ np.linalg.inv(V))
        assert_close(found.L @ found.L.T, P[-1])


def test_solve_takes_the_quadratic_term_as_a_factor_an_operator_or_not_at_all() -> None:
    (A, C), B = explicit(M), M.C.T
    for given, S in [
        ({"B": B}, B @ B.T),
        ({"S": aslinearoperator(sp.eye(N))}, np.eye(N)),
        ({}, np.zeros((N, N))),
    ]:
        X = riccati(A, C @ C.T, S, M.Z @ M.Z.T, TIMES)
        found = krylov_dre.solve(M.A, M.B, E=M.E, Z=M.Z, horizon=HORIZON, outputs=4, **given)
        assert_close(found.L @ found.L.T, X[-1])
        if "B" in given:
            assert_close(found.K, B.T @ X)


def test_a_simulation_achieves_the_optimal_cost() -> None:
    x0 = np.cos(np.arange(N))
    run = krylov_dre.simulate(design(space="rational", steps=2), x0)
    assert run.cost == pytest.approx(x0 @ VALUES[0] @ x0, rel=1e-6)
    assert run.predicted_cost == pytest.approx(x0 @ VALUES[0] @ x0, rel=1e-6)
    np.testing.assert_allclose(run.u[0], -GAINS[0] @ x0, rtol=1e-5)
    np.testing.assert_allclose(run.y[-1], M.C @ run.final_state, rtol=1e-10)
    assert (run.u.shape, run.y.shape) == ((len(run.t), 2), (len(run.t), 3))


def test_a_simulation_without_control_follows_the_matrix_exponential() -> None:
    x0 = np.ones(N)
    run = krylov_dre.simulate(design(), x0, control=False)
    np.testing.assert_allclose(run.final_state, expm(HORIZON * explicit(M)[0]) @ x0, atol=1e-6)
    assert run.predicted_cost is None and not run.u.any()


def with_repeats(A: Any) -> Any:
    half = (A / 2).tocoo()
    return sp.coo_array((np.tile(half.data, 2), (np.tile(half.row, 2), np.tile(half.col, 2))))


def unaligned(A: Any) -> Any:
    return np.frombuffer(b"\0" + A.toarray().tobytes(), offset=1).reshape(A.shape)


FORMS = {
    "list": lambda A: A.toarray().tolist(),
    "fortran": lambda A: A.toarray(order="F"),
    "reversed": lambda A: A.toarray()[::-1, ::-1].copy()[::-1, ::-1],
    "strided": lambda A: np.repeat(A.toarray(), 2, axis=1)[:, ::2],
    "unaligned": unaligned,
    "big-endian": lambda A: A.toarray().astype(">f8"),
    "float32": lambda A: A.toarray().astype(np.float32),
    "int8": lambda A: A.toarray().astype(np.int8),
    "matrix": lambda A: sp.csr_matrix(A).todense(),
    "sparse int": lambda A: A.astype(np.int32),
    "repeats": with_repeats,
    **{
        form.__name__: form
        for form in (sp.csc_matrix, sp.csr_array, sp.dia_array, sp.lil_array, sp.dok_array)
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_matrix_gives_the_same_gain(form: str) -> None:
    B, C = np.round(4 * M.B), np.round(4 * M.C)
    given = (FORMS[form](sp.csr_array(matrix)) for matrix in (M.A, B, C))
    expected = krylov_dre.lqr(M.A, B, C, horizon=0.1, threads=1).K
    assert_close(krylov_dre.lqr(*given, horizon=0.1, threads=1).K, expected, 1e-12)


def test_vectors_are_a_column_of_b_and_a_row_of_c() -> None:
    expected = krylov_dre.lqr(M.A, M.B[:, :1], M.C[:1], R=[[2]], horizon=HORIZON).K
    assert_close(krylov_dre.lqr(M.A, M.B[:, 0], M.C[0], R=2, horizon=HORIZON).K, expected, 1e-12)


@pytest.mark.parametrize("space", ["rational", "polynomial"])
def test_linear_operators_give_the_gain_of_their_matrices(space: str) -> None:
    assert_close(design(aslinearoperator(M.A), aslinearoperator(M.E), space=space).K, GAINS)


def test_a_symmetric_operator_needs_only_a_matvec_of_one_vector() -> None:
    rates = -np.arange(1.0, N + 1)
    A = krylov_dre.Symmetric(LinearOperator((N, N), matvec=lambda x: rates * x, dtype=float))
    zero = np.zeros((N, N))
    expected, _ = regulator(np.diag(rates), M.B, M.C.T @ M.C, np.eye(2), zero[:, :2], zero, TIMES)
    assert_close(krylov_dre.lqr(A, M.B, M.C, horizon=HORIZON, outputs=4).K, expected)


@pytest.mark.parametrize("role", ["shifted_solve", "preconditioner"])
def test_the_users_solve_is_asked_for_the_transpose(role: str) -> None:
    orientations = set()

    def prepare(s: float, transposed: bool) -> Any:
        orientations.add(transposed)
        factors = splu(sp.csc_array(s * M.E - M.A))

        def solve(b: Array) -> Any:
            return factors.solve(b, "T" if transposed else "N")

        return solve

    assert_close(design(aslinearoperator(M.A), space="rational", **{role: prepare}).K, GAINS)
    assert orientations == {True}
