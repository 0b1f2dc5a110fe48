"""The infinite horizon, tracking and output feedback, against SciPy and python-control."""

import pickle

import control
import numpy as np
import pytest
import scipy.io
from reference import N, drift
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

import krylov_dre


def distance(found, expected):
    return np.linalg.norm(found - expected, 2) / np.linalg.norm(expected, 2)


def unstable(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(3, 12))
    return [random.normal(size=shape) for shape in [(n, n), (n, 2), (3, n), (3, 2)]]


@pytest.mark.parametrize("space", ["auto", "rational"])
@pytest.mark.parametrize("seed", range(6))
def test_the_steady_regulator_is_scipys(seed, space):
    A, B, C, D = unstable(seed)
    E = np.eye(len(A)) + 0.1 * np.tri(len(A))
    found = krylov_dre.lqr(A, B, C, E, R=0.5, D=D, horizon=np.inf, space=space)
    R = 0.5 * np.eye(2) + D.T @ D
    X = solve_continuous_are(A, B, C.T @ C, R, e=E, s=C.T @ D, balanced=False)
    K = np.linalg.solve(R, B.T @ X @ E + D.T @ C)
    assert distance(found.L @ found.L.T, E.T @ X @ E) < 1e-8 and distance(found.K[0], K) < 1e-8
    slowest = np.linalg.eigvals(np.linalg.solve(E, A - B @ K)).real.max()
    assert found.slowest_mode.real == pytest.approx(slowest, rel=1e-6)
    assert found.horizon == np.inf and found.residual < 1e-8


def test_the_steady_filter_and_the_gramian_are_scipys():
    model = drift()
    A, E = model.A.toarray(), model.E.toarray()
    found = krylov_dre.kalman(model.A, model.B, model.C, model.E, horizon=np.inf, space="rational")
    P = solve_continuous_are(A.T, model.C.T, model.B @ model.B.T, np.eye(3), e=E.T, balanced=False)
    assert distance(found.K[0], P @ model.C.T) < 1e-8
    with pytest.warns(UserWarning, match="not used"):
        gramian = krylov_dre.solve(model.A, model.B, Z=model.Z, horizon=np.inf)
    assert (
        distance(gramian.L @ gramian.L.T, solve_continuous_lyapunov(A, -model.B @ model.B.T)) < 1e-8
    )
    assert pickle.loads(pickle.dumps(found)).slowest_mode == found.slowest_mode


def test_a_pickle_keeps_all_digits_of_a_model_that_needs_higher_precision():
    mixing = np.array([[1.0, 0, 0], [2, 1, 0], [3, 2, 1]])
    A = mixing @ np.diag([-1, -1024, -2048]) @ mixing.T
    E = mixing @ np.diag([1, 3 * 2.0**-30, 7 * 2.0**-30]) @ mixing.T
    slow = mixing[:, :1]
    found = krylov_dre.lqr(A, slow, slow.T, E=E, horizon=2, tol=1e-10)
    growth = np.tanh(np.sqrt(2) * 0.123)
    expected = growth / (np.sqrt(2) + growth) * slow.T
    assert distance(pickle.loads(pickle.dumps(found)).gain(2 - 0.123), expected) < 1e-10


def test_a_mode_out_of_reach_is_named():
    with pytest.raises(krylov_dre.Unstabilizable, match="3.0000e0 is unstable and out of"):
        krylov_dre.lqr(np.diag([3.0, -1.0]), [0, 1], [1, 1], horizon=np.inf)


def test_the_feedforward_is_that_of_the_adjoint_equation():
    A, B, C, D = unstable(1)
    n, R = len(A), np.eye(2) + D.T @ D
    times, rows = [0, 0.73, 2], np.array([[0, 1, 0], [2, -1, 1], [2, 0, 0.5]])

    def reference(t):
        return np.array([np.interp(t, times, column) for column in rows.T])

    def backwards(t, state):
        P, w = state[:-n].reshape(n, n), state[-n:]
        K = np.linalg.solve(R, B.T @ P + D.T @ C)
        dP = A.T @ P + P @ A + C.T @ C - K.T @ R @ K
        return -np.append(dP, (A - B @ K).T @ w + (C - D @ K).T @ reference(t))

    exact = solve_ivp(
        backwards, [2, 0], np.zeros(n * n + n), "DOP853", dense_output=True, rtol=1e-12, atol=1e-13
    )
    found = krylov_dre.lqr(A, B, C, D=D, horizon=2, track=(times, rows))
    again = pickle.loads(pickle.dumps(found))
    for t, f in [*zip(found.t, found.feedforward, strict=True), (0.31, again.feedforward_at(0.31))]:
        expected = np.linalg.solve(R, B.T @ exact.sol(t)[-n:] + D.T @ reference(t))
        assert f == pytest.approx(expected, abs=1e-8)
    run = krylov_dre.simulate(again, np.ones(n))
    assert run.cost == pytest.approx(run.predicted_cost, rel=1e-6)
    table = krylov_dre.lqr(A, B, C, D=D, horizon=2, track=np.column_stack([times, rows]))
    assert np.array_equal(table.feedforward, found.feedforward)


def test_the_estimates_are_those_of_a_general_integrator():
    model, random = drift(), np.random.default_rng(2)
    t, u, y = np.linspace(0, 0.5, 6), random.normal(size=(6, 2)), random.normal(size=(6, 3))
    design = krylov_dre.kalman(model.A, model.B, model.C, model.E, B=model.B, horizon=0.5)
    found = krylov_dre.estimate(design, t, y, u, x0=np.ones(N))

    def slope(time, x):
        now_u, now_y = (np.array([np.interp(time, t, it) for it in signal.T]) for signal in (u, y))
        drive = np.linalg.solve(model.E.toarray(), model.A @ x + model.B @ now_u)
        return drive + design.gain(time) @ (now_y - model.C @ x)

    exact = solve_ivp(slope, [0, 0.5], np.ones(N), "DOP853", t_eval=t, rtol=1e-8, atol=1e-8)
    assert distance(found.x, exact.y.T) < 1e-5
    assert found.variance[-1] == pytest.approx((design.L**2).sum(axis=1), rel=1e-6)
    with pytest.raises(ValueError, match="a row for each time"):
        krylov_dre.estimate(design, t, y.T)


def test_python_control_closes_the_loop_at_the_reported_cost(tmp_path):
    A, B, C, D = unstable(3)
    design = krylov_dre.lqg(control.ss(A, B, C, D), V=0.2, horizon=np.inf)
    small = krylov_dre.reduce(design, loss=0.05)
    small.save(tmp_path / "controller.npz")
    controller = control.ss(*(np.load(tmp_path / "controller.npz")[name] for name in "ABCD"))
    # From [w; v; u] to [C x + D u; u; y].
    zeros, noise = np.zeros, np.sqrt(0.2) * np.eye(3)
    through = np.block([[zeros((3, 5)), D], [zeros((2, 5)), np.eye(2)], [zeros((3, 2)), noise, D]])
    plant = control.ss(
        A, np.hstack([B, zeros((len(A), 3)), B]), np.vstack([C, zeros((2, len(A))), C]), through
    )
    loop = plant.lft(controller)
    assert control.norm(loop, 2) ** 2 == pytest.approx(small.cost, rel=1e-6)
    assert loop.poles().real.max() == pytest.approx(small.slowest_mode.real, rel=1e-3)
    runs = krylov_dre.simulate_lqg(design, runs=200)
    assert abs(runs.mean_cost - small.full_cost) < 4 * runs.standard_error < 0.3 * small.full_cost


def test_a_tabulated_controller_has_the_reported_cost(tmp_path):
    A, B, C, _ = unstable(4)
    n = len(A)
    small = krylov_dre.reduce(krylov_dre.lqg(A, B, C, horizon=1.5), loss=0.05)
    small.save(tmp_path / "controller.mat")
    assert np.array_equal(
        np.moveaxis(scipy.io.loadmat(tmp_path / "controller.mat")["B"], 2, 0), small.B
    )
    small.save(tmp_path / "controller.npz")
    assert np.array_equal(np.load(tmp_path / "controller.npz")["C"], small.C)
    size = n + small.order

    def slope(t, state):
        weights = np.array([np.interp(t, small.t, unit) for unit in np.eye(len(small.t))])
        a, b, c = (np.tensordot(weights, it, 1) for it in (small.A, small.B, small.C))
        loop, X = np.block([[A, B @ c], [b @ C, a]]), state[1:].reshape(size, size)
        noise = scipy.linalg.block_diag(B @ B.T, b @ b.T)
        rate = np.trace(C @ X[:n, :n] @ C.T) + np.trace(c @ X[n:, n:] @ c.T)
        return np.append(rate, loop @ X + X @ loop.T + noise)

    cost = solve_ivp(slope, [0, 1.5], np.zeros(1 + size * size), rtol=1e-6, atol=1e-9).y[0, -1]
    assert small.full_cost <= cost <= 1.05 * small.full_cost
    assert cost == pytest.approx(small.cost, rel=0.02)


def test_a_loaded_filter_runs_on_data_with_known_inputs(tmp_path):
    np.savez(tmp_path / "model.npz", A=[[0.0]], B=[[1.0]], C=[[1.0]], D=[[2.0]])
    model = krylov_dre.load_model(tmp_path / "model.npz", "estimate")
    # The gain is 1, so the estimate follows dx/dt = u + y - x - 2 u = 3 - x.
    found = krylov_dre.estimate(krylov_dre.kalman(**model, horizon=np.inf), [0, 1], [4, 4], [1, 1])
    assert found.x[-1] == pytest.approx(3 * (1 - np.exp(-1)), rel=1e-6)


def test_a_tracking_run_starts_from_rest_and_any_other_needs_a_state():
    integrator = {"A": [[0.0]], "B": [[1.0]], "C": [[1.0]], "horizon": 1}
    run = krylov_dre.simulate(krylov_dre.lqr(**integrator, track=([0, 1], [3, 3])))
    assert run.cost == pytest.approx(9 * np.tanh(1), rel=1e-6)
    with pytest.raises(TypeError, match="give x0"):
        krylov_dre.simulate(krylov_dre.lqr(**integrator))


def test_an_order_that_has_to_be_lowered_gives_a_warning():
    design = krylov_dre.lqg([[0.0]], [[1.0]], [[1.0]], horizon=np.inf)
    with pytest.warns(UserWarning, match="the order is 1 and not 3"):
        assert krylov_dre.reduce(design, order=3).order == 1


def test_a_compensator_of_parts_for_two_plants_is_refused():
    A, B = -np.diag([1.0, 2.0, 3.0]), np.ones((3, 1))
    controller = krylov_dre.lqr(A, B, B.T, horizon=np.inf)

    def reduced(plant):
        filter = krylov_dre.kalman(plant, B, B.T, horizon=np.inf)
        return krylov_dre.reduce(krylov_dre.Compensator(controller, filter))

    assert reduced(A.copy()).loss <= 0.01
    with pytest.raises(ValueError, match="have a different A"):
        reduced(2 * A)


def test_a_plant_that_cannot_be_stabilised_raises_a_linear_algebra_error():
    with pytest.raises(np.linalg.LinAlgError, match="unstable"):
        krylov_dre.lqr(np.diag([1.0, -1.0]), [[0.0], [1.0]], np.ones((1, 2)), horizon=np.inf)
