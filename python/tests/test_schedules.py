"""Matrices that vary in time, against SciPy's integration of the full-size equation."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import aslinearoperator

import krylov_dre

RANDOM = np.random.default_rng(1)
A, A1, E1 = (RANDOM.normal(size=(6, 6)) * size for size in (1, 1, 0.1))
B, C = RANDOM.normal(size=(6, 2)), RANDOM.normal(size=(1, 6))
RAMP = ([0, 2], [0, 1])


def distance(found, expected):
    return np.linalg.norm(found - expected, 2) / np.linalg.norm(expected, 2)


def integrated(slope):
    run = solve_ivp(
        lambda t, p: slope(t, p.reshape(6, 6)).ravel(),
        [0, 2],
        np.zeros(36),
        method="DOP853",
        rtol=1e-12,
        atol=1e-14,
    )
    return run.y[:, -1].reshape(6, 6)


def controller(term=A1, **more):
    schedule = krylov_dre.Schedule(A=[(term, np.sin)], E=[(E1, RAMP)], R=[(3.0, RAMP)])
    return krylov_dre.lqr(A, B, C, horizon=2.0, schedule=schedule, **more)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_the_regulator_solves_its_equation(form):
    def slope(to_go, P):
        t = 2 - to_go
        F, b = (np.linalg.solve(np.eye(6) + t / 2 * E1, it) for it in (A + np.sin(t) * A1, B))
        return F.T @ P + P @ F + C.T @ C - P @ b @ b.T @ P / (1 + 1.5 * t)

    found, expected = controller(form(A1)), integrated(slope)
    assert distance(found.L @ found.L.T, expected) < 1e-8
    assert distance(found.K[0], B.T @ expected) < 1e-8


@pytest.mark.parametrize("weight", [np.cos, np.sqrt])
def test_the_filter_and_the_equation_take_a_sequence(weight):
    def slope(t, P):
        F, c = A + t / 2 * A1, (1 + weight(t)) * C
        return F @ P + P @ F.T + B @ B.T - P @ c.T @ c @ P

    sequence, expected = ([0, 2], [A, A + A1]), integrated(slope)
    measured = krylov_dre.Schedule(A_sequence=sequence, C=[(C, weight)])
    quadratic = krylov_dre.Schedule(A_sequence=sequence, B=[(C.T, weight)])
    for found in [
        krylov_dre.kalman(A, B, C, horizon=2.0, schedule=measured),
        krylov_dre.solve(A, B, C.T, horizon=2.0, schedule=quadratic),
    ]:
        assert distance(found.L @ found.L.T, expected) < 1e-8


def test_a_pickled_controller_is_evaluated_and_run_as_the_first():
    first = controller(track=([0, 2], [1, -1]))
    second = pickle.loads(pickle.dumps(first))
    assert np.array_equal(first.gain(0.77), second.gain(0.77))
    assert np.array_equal(first.feedforward_at(0.77), second.feedforward_at(0.77))
    run = krylov_dre.simulate(second, np.ones(6))
    assert run.cost == pytest.approx(run.predicted_cost, rel=1e-6)


def test_a_faulty_weight_is_named_and_its_own_exception_is_raised():
    for weight, kind, words in [
        (lambda t: 1 / (t - t), ZeroDivisionError, "division"),
        (([0, 1], [0, 1]), ValueError, "must cover the horizon"),
        (2.0, TypeError, "the weight of A1"),
    ]:
        with pytest.raises(kind, match=words):
            krylov_dre.lqr(A, B, C, horizon=2.0, schedule=krylov_dre.Schedule(A=[(A1, weight)]))


def test_the_noises_of_a_filter_vary_under_their_own_letters():
    def slope(t, P):
        G = (1 + np.sin(t)) * B
        return A @ P + P @ A.T + G @ G.T - P @ C.T @ C @ P / (1 + t)

    noises = krylov_dre.Schedule(G=[(B, np.sin)], V=[(2.0, RAMP)])
    found = krylov_dre.kalman(A, B, C, horizon=2.0, schedule=noises)
    assert distance(found.L @ found.L.T, integrated(slope)) < 1e-8
    with pytest.raises(ValueError, match="a term of R, but a filter"):
        krylov_dre.kalman(A, B, C, horizon=2.0, schedule=krylov_dre.Schedule(R=[(2.0, RAMP)]))


def test_output_feedback_refuses_a_schedule_and_a_reference():
    for name, value in [("schedule", krylov_dre.Schedule(A=[(A1, np.sin)])), ("track", RAMP)]:
        with pytest.raises(TypeError, match=f"{name} cannot be combined with output feedback"):
            krylov_dre.lqg(A, B, C, horizon=2.0, **{name: value})
