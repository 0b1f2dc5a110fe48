"""Models and weights in the forms that people have them in."""

from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.signal
import scipy.sparse as sp
from reference import assert_close

import krylov_dre

A = np.array([[-1.0, 1, 0], [0, -2, 1], [0.5, 0, -3]])
B = np.array([[1.0, 0], [0, 2], [1, 1]])
C = np.array([[1.0, 0, 1]])
D = np.array([[0.5, 0]])


def gains(*matrices, **keywords):
    return krylov_dre.lqr(*matrices, horizon=1.0, **keywords).K


@pytest.mark.parametrize("make", [control.ss, scipy.signal.StateSpace])
def test_a_state_space_brings_its_matrices(make) -> None:
    system = make(A, B, C, D)
    assert np.array_equal(gains(system, R=2), gains(A, B, C, D=D, R=2 * np.eye(2)))
    with pytest.warns(UserWarning, match="D is not used"):
        found = krylov_dre.kalman(system, horizon=1.0)
    expected = krylov_dre.kalman(A, B, C, horizon=1.0)
    assert np.array_equal(found.K, expected.K)
    with pytest.raises(TypeError, match="give weights by keyword"):
        gains(system, np.eye(3), np.eye(2))
    with pytest.warns(UserWarning, match="Q adds"):
        gains(system, Q=np.eye(3))
    with pytest.raises(ValueError, match="discrete time"):
        gains(make(A, B, C, D, dt=0.1))


def test_frames_are_read_without_their_labels() -> None:
    a = pd.DataFrame(A, columns=["A", "B", "dt"]).convert_dtypes()
    assert np.array_equal(gains(a, pd.DataFrame(B), pd.Series(C[0])), gains(A, B, C))
    with pytest.raises(ValueError, match="A has missing entries"):
        gains(a.mask(a < 0), B, C)
    with pytest.raises(ValueError, match="index_col=0"):
        gains(A, pd.DataFrame(B, columns=["Unnamed: 0", "u"]), C)


def test_repeated_booleans_are_one() -> None:
    places = ([0, 0, 1, 2], [0, 0, 1, 2])
    identity = sp.coo_array((np.ones(4, bool), places), shape=(3, 3))
    assert np.array_equal(gains(A, B, E=identity, Q=identity), gains(A, B, E=np.eye(3), Q=1))
    assert identity.nnz == 4


def test_a_large_sparse_weight_is_not_made_dense() -> None:
    n = 50_000
    a, point = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(n, n)), np.arange(n) == 9
    q = sp.coo_array(([4.0], ([9], [9])), shape=(n, n))
    assert_close(gains(a, point, Q=q), gains(a, point, 2 * point), 2e-8)


def test_a_printed_weight_gives_a_warning() -> None:
    with pytest.warns(RuntimeWarning, match="Q is positive semidefinite only to six digits"):
        gains(A[:2, :2], B[:2], Q=[[1, 0.666667], [0.666667, 0.444444]])


def test_a_time_may_pass_the_horizon_by_rounding() -> None:
    controller = krylov_dre.lqr(A, B, C, Z=C.T, horizon=0.3, outputs=0.1 * np.arange(4))
    assert len(controller.t) == 4 and np.array_equal(controller.gain(3 * 0.1), controller.K[-1])


def test_a_bar_shows_the_progress(capsys) -> None:
    gains(A, B, C, progress=False)
    assert capsys.readouterr().err == ""
    gains(A, B, C, progress=True, space="rational")
    assert f"[{'=' * 30}] 3 columns" in capsys.readouterr().err


def test_a_loaded_model_gives_the_keywords_of_its_problem(tmp_path: Path) -> None:
    path = tmp_path / "model.mat"
    scipy.io.savemat(
        path, {"A": sp.csc_array(A), "B": B, "C": C, "QF": 2.0, "E": 2e11, "r": [1, 2]}
    )
    with pytest.raises(ValueError, match=r"ignore=\['E'\]"):
        krylov_dre.load_model(path)
    with pytest.warns(UserWarning, match=r"ignore=\['r'\]"):
        model = krylov_dre.load_model(path, ignore="E")
    assert np.array_equal(gains(**model), gains(A, B, C, Qf=2 * np.eye(3)))
    model = krylov_dre.load_model(path, "kalman", ignore=["E", "r", "QF"])
    assert model.keys() == {"A", "G", "C"} and np.array_equal(model["G"], B)
    scipy.io.savemat(path, {"M": np.eye(3), "K": -A - A.T, "D": np.eye(3), "B": B, "Cv": C})
    structure = krylov_dre.SecondOrder(M=np.eye(3), K=-A - A.T, damping=np.eye(3))
    assert np.array_equal(gains(**krylov_dre.load_model(path)), gains(structure, B, Cv=C))
    with pytest.raises(OSError, match="nowhere"):
        krylov_dre.load_model(tmp_path / "nowhere")


@pytest.mark.parametrize("name", ["Q_f", "E1"])
def test_loading_warns_of_a_variable_that_looks_like_a_missing_matrix(tmp_path: Path, name) -> None:
    scipy.io.savemat(tmp_path / "model.mat", {"A": A, "B": B, "C": C, name: np.eye(3)})
    with pytest.warns(UserWarning, match=f"{name} .* is not used"):
        krylov_dre.load_model(tmp_path / "model.mat")


def test_a_result_is_saved_as_the_program_saves_it(tmp_path: Path) -> None:
    controller = krylov_dre.lqr(A, B, C, horizon=1.0)
    controller.save(tmp_path / "full.mat")
    assert_close(scipy.io.loadmat(tmp_path / "full.mat")["K"], controller.K, 1e-14)
    controller.save(tmp_path / "factored.npz", factored=True)
    with np.load(tmp_path / "factored.npz") as stored:
        assert_close(stored["K_coefficients"] @ stored["K_basis"].T, controller.K, 1e-14)
    with pytest.raises(OSError, match="does not exist"):
        controller.save(tmp_path / "no" / "result.npz")
