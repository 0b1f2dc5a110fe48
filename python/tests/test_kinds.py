"""Second-order models, and a singular E."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import krylov_dre
from krylov_dre import SecondOrder

N = 30
K = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(N, N))
M = sp.diags(np.linspace(1, 2, N))
CHAIN = SecondOrder(M=M, damping=0.5 * M + 0.1 * K, K=K)
FIRST, LAST = np.eye(N)[[0, -1]]


def close(found, expected):
    return la.norm(found - expected) <= 1e-7 * la.norm(expected)


def test_a_structure_settles_on_the_algebraic_solution():
    A = np.block([[0 * np.eye(N), np.eye(N)], [-K.toarray(), -CHAIN.damping.toarray()]])
    A[N:] /= M.diagonal()[:, None]
    B, C = np.r_[0 * FIRST, FIRST][:, None], np.r_[LAST, FIRST][None]
    design = krylov_dre.lqr(CHAIN, FIRST, LAST, Cv=FIRST, horizon=3000)
    assert close(design.K[0], B.T @ la.solve_continuous_are(A, B, C.T @ C, 1))
    run = krylov_dre.simulate(design, np.ones(2 * N))
    assert run.cost == pytest.approx(run.predicted_cost, rel=1e-6)

    velocity = np.r_[0 * FIRST, FIRST][:, None]
    estimator = krylov_dre.kalman(CHAIN, FIRST, Cv=FIRST, horizon=3000)
    assert close(estimator.K[-1], la.solve_continuous_are(A.T, velocity, B @ B.T, 1) @ velocity)
    factor = krylov_dre.solve(CHAIN, FIRST, horizon=3000).L
    assert close(factor @ factor.T, la.solve_continuous_lyapunov(A, -B @ B.T))


def test_a_constraint_is_found_or_supplied_and_x0_is_projected_on_it():
    G = np.ones((N, 1))
    A, E = sp.bmat([[-K, G], [G.T, None]]).tocsc(), sp.diags(np.r_[np.ones(N), 0])
    B, C, basis = np.r_[FIRST, 0], np.r_[LAST, 0], la.null_space(G.T)
    reduced = krylov_dre.lqr(-basis.T @ K @ basis, basis.T @ FIRST, LAST @ basis, horizon=5)
    expected = np.c_[reduced.K[0] @ basis.T, 0]
    design = krylov_dre.lqr(A, B, C, E, horizon=5)
    assert close(design.K[0], expected)
    supplied = krylov_dre.lqr(
        aslinearoperator(A),
        B,
        C,
        aslinearoperator(E),
        horizon=5,
        projected_inverse=aslinearoperator(la.block_diag(basis @ basis.T, 0)),
        shifted_solve=lambda s, _: sp.linalg.splu((s * E - A).tocsc()).solve,
    )
    assert close(supplied.K[0], expected)
    with pytest.warns(RuntimeWarning, match="breaks the model's constraints"):
        run = krylov_dre.simulate(design, B)
    assert run.cost == pytest.approx(run.predicted_cost, rel=1e-6)
    assert abs(run.final_state[:N].sum()) < 1e-12


@pytest.mark.parametrize(
    ("A", "keywords", "cause"),
    [
        (CHAIN, {"E": M}, "leave out E"),
        (CHAIN, {"Cv": np.ones(N + 1)}, "degrees of freedom"),
        (-K, {"Cv": FIRST}, "is for a SecondOrder"),
        (SecondOrder(M=M, K=np.eye(3)), {}, "K is 3 × 3"),
    ],
)
def test_parts_that_do_not_fit_are_named(A, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        krylov_dre.lqr(A, FIRST, LAST, horizon=1, **keywords)


def test_multigrid_agrees_with_factorisations_and_says_when_it_gives_way():
    A = -100 * sp.kronsum(sp.kronsum(K, K), K.tocsr()[:5, :5])
    port = np.eye(1, A.shape[0], 2000)
    designs = {
        name: krylov_dre.lqr(A, port.T, port, horizon=1, linear_solver=name)
        for name in ["direct", "multigrid", "backend"]
    }
    for name, design in designs.items():
        assert design.linear_solver == name
        assert close(design.K[0], designs["direct"].K[0])
    with pytest.warns(RuntimeWarning, match="second-order"):
        design = krylov_dre.lqr(CHAIN, FIRST, FIRST, horizon=1, linear_solver="multigrid")
    assert design.linear_solver == "direct"
    with pytest.raises(ValueError, match="linear solver"):
        krylov_dre.lqr(A, port.T, port, horizon=1, linear_solver="amg")
