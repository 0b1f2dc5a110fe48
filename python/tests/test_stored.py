"""Files that users may have stored. Those in `stored` were written once, and must never be rewritten.

They belong to dx/dt = u + w and y = x + v with unit weights, unless a test says otherwise.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import krylov_dre

STORED = Path(__file__).parent / "stored"


def stored(name: str):
    return pickle.loads((STORED / f"{name}-1.pickle").read_bytes())


def test_a_controller_opens_whole() -> None:
    # On [0, 1], the gain is tanh(1 - t).
    controller = stored("controller")
    assert controller.gain(0.123) == pytest.approx(np.tanh(0.877), rel=1e-8)
    assert krylov_dre.simulate(controller, [1.0]).cost == pytest.approx(np.tanh(1), rel=1e-6)


def test_a_tracking_controller_keeps_its_reference() -> None:
    # With the reference 3, the error x - 3 is regulated as x is without one.
    controller = stored("tracking")
    assert controller.feedforward_at(0.123) == pytest.approx(3 * np.tanh(0.877), rel=1e-8)
    assert krylov_dre.simulate(controller, [1.0]).cost == pytest.approx(4 * np.tanh(1), rel=1e-6)


def test_a_scheduled_controller_keeps_its_schedule() -> None:
    # The input is switched off at t = 1/2. From there the cost to go is 1 - t.
    controller, at_start = stored("scheduled"), np.tanh(0.5 + np.arctanh(0.5))
    assert controller.gain(0.123) == pytest.approx(np.tanh(0.377 + np.arctanh(0.5)), rel=1e-8)
    assert controller.gain(0.7) == 0 and controller.factor(0.7) ** 2 == pytest.approx(0.3, rel=1e-8)
    assert krylov_dre.simulate(controller, [1.0]).cost == pytest.approx(at_start, rel=1e-6)


def test_a_steady_compensator_still_filters_and_reduces() -> None:
    compensator = stored("compensator")
    for part in (compensator.controller, compensator.filter):
        assert part.horizon == np.inf and part.K == pytest.approx(1, rel=1e-8)
        assert part.slowest_mode == pytest.approx(-1, rel=1e-8)
    estimates = krylov_dre.estimate(compensator.filter, [0, 1], [2, 2])
    assert estimates.x[-1] == pytest.approx(2 * (1 - np.exp(-1)), rel=1e-6)
    assert krylov_dre.reduce(compensator).cost == pytest.approx(2, rel=1e-6)


def test_a_nonsymmetric_solution_opens_whole() -> None:
    # X = (1, 2)' tan t
    solution = stored("nonsymmetric")
    at_horizon = np.tan(solution.horizon) * np.array([1, 2])
    assert (solution.L @ solution.R.T).ravel() == pytest.approx(at_horizon, rel=1e-8)
    left, right = solution.factors(0.123)
    assert (left @ right.T).ravel() == pytest.approx(np.tan(0.123) * np.array([1, 2]), rel=1e-8)


def test_records_of_runs_and_a_reduced_controller_keep_their_fields() -> None:
    simulation, estimates, runs, reduced = stored("records")
    assert simulation.cost == pytest.approx(np.tanh(1), rel=1e-6)
    assert estimates.x[-1] == pytest.approx(2 * (1 - np.exp(-1)), rel=1e-6)
    assert runs.predicted_cost == pytest.approx(2, rel=1e-8) and len(runs.costs) == 4
    assert reduced.A == pytest.approx(-2, rel=1e-8) and reduced.order == 1
    for record in (simulation, estimates, runs, reduced):
        assert all(hasattr(record, name) for name in record.__dataclass_fields__)


@pytest.mark.parametrize(("suffix", "read"), [("npz", np.load), ("mat", loadmat)])
def test_an_exported_controller_has_the_keys_and_shapes_of_the_stored_one(
    tmp_path, suffix, read
) -> None:
    path = tmp_path / f"controller.{suffix}"
    stored("records")[-1].save(path)
    before, now = read(STORED / f"export-1.{suffix}"), read(path)
    # The controller is -1 / (s + 2).
    assert (before["A"], before["C"] @ before["B"]) == (pytest.approx(-2), pytest.approx(-1))
    for name in ("A", "B", "C", "D", "t", "cost", "full_cost", "loss", "slowest_mode"):
        assert np.array_equal(now[name], before[name]), name


@pytest.mark.parametrize(("suffix", "read"), [("npz", np.load), ("mat", loadmat)])
def test_saved_estimates_have_the_keys_and_shapes_of_the_stored_ones(
    tmp_path, suffix, read
) -> None:
    path = tmp_path / f"estimates.{suffix}"
    stored("records")[1].save(path)
    before, now = read(STORED / f"estimates-1.{suffix}"), read(path)
    # From the measurement 2, the steady filter has x = 2 (1 - exp(-t)) and the variance 1.
    assert before["x"].ravel() == pytest.approx([0, 2 * (1 - np.exp(-1))], rel=1e-6)
    for name in ("t", "x", "variance", "y"):
        assert now[name].shape == before[name].shape, name
        assert now[name] == pytest.approx(before[name], rel=1e-6), name
