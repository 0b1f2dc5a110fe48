//! Result files: written, loaded again, and opened by other programs.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use approx::assert_abs_diff_eq;
use krylov_dre::backends::DefaultBackend;
use krylov_dre::io::{self, Destination, ResultKind, Savable, SavedResult};
use krylov_dre::models;
use krylov_dre::{
    Controller, Equation, ErrorKind, Filter, Kalman, Lqr, Matrix, Scalar, Solver, Space,
    SparseMatrix,
};

use crate::formats::assert_refused;
use crate::formats::damage::try_mutations;
use crate::support::product;

/// The file names of both forms in both formats.
const FILES: [&str; 4] = ["full.npz", "full.mat", "factored.npz", "factored.mat"];

fn save_all<'a, T: Scalar>(folder: &Path, result: impl Into<Savable<'a, T>>) -> [PathBuf; 4] {
    let result = result.into();
    FILES.map(|name| {
        let destination = Destination::new(folder.join(name)).unwrap();
        io::save(&destination.factored(name.starts_with("factored")), result).unwrap();
        folder.join(name)
    })
}

fn round_trips<'a, T: Scalar>(result: impl Into<Savable<'a, T>>) -> [SavedResult; 4] {
    save_all(tempfile::tempdir().unwrap().path(), result).map(|path| io::load(path).unwrap())
}

#[track_caller]
fn assert_close(found: &Matrix, expected: &Matrix, tolerance: f64) {
    assert_eq!((found.rows(), found.columns()), (expected.rows(), expected.columns()));
    let epsilon = tolerance * expected.norm();
    assert_abs_diff_eq!(found.as_slice(), expected.as_slice(), epsilon = epsilon);
}

fn regulator(side: usize, solver: Solver<'_, DefaultBackend>) -> Controller {
    let model = models::heat(side).unwrap();
    let problem = Lqr::new(model.system(), model.b(), model.c());
    solver.lqr(&problem, 1.0).unwrap().converged().unwrap()
}

fn filter() -> Filter {
    let model = models::heat(4).unwrap();
    let problem = Kalman::new(model.system(), model.b(), model.c());
    Solver::new().outputs(5).kalman(&problem, 1.0).unwrap().converged().unwrap()
}

#[test]
fn controller_comes_back_from_every_form() {
    let solver = || Solver::new().space(Space::Rational).tolerance(1e-6);
    let uneven = solver().output_times([0.0, 0.1, 0.9, 1.0]);
    for solver in [uneven, solver().outputs(40), solver().outputs(40).steps(6)] {
        let controller = regulator(12, solver);
        let report = controller.report();
        for (saved, name) in round_trips(&controller).iter().zip(FILES) {
            assert_eq!((saved.kind(), saved.times()), (ResultKind::Lqr, controller.times()));
            assert_eq!((saved.states(), saved.channels()), (144, 4));
            assert_eq!(saved.is_factored(), name.starts_with("factored"));
            assert_eq!((saved.error_estimate(), saved.tolerance()), (report.error_estimate, 1e-6));
            assert_eq!((saved.columns(), saved.converged()), (report.columns, true));
            let factor = controller.cost_to_go(0.0).unwrap().factor().unwrap();
            assert_close(saved.factor(), &factor, 1e-14);
            for &time in controller.times() {
                assert_close(&saved.gain(time).unwrap(), &controller.gain(time).unwrap(), 1e-13);
            }
        }
    }
}

#[test]
fn filter_comes_back_with_tall_gains() {
    let filter = filter();
    for saved in round_trips(&filter) {
        assert_eq!((saved.kind(), saved.states(), saved.channels()), (ResultKind::Kalman, 16, 3));
        assert_close(saved.factor(), &filter.covariance(1.0).unwrap().factor().unwrap(), 1e-14);
        for &time in filter.times() {
            assert_close(&saved.gain(time).unwrap(), &filter.gain(time).unwrap(), 1e-13);
        }
    }
}

#[test]
fn lyapunov_solution_has_a_factor_but_no_gain() {
    // ẋ = −2 x + 9, x(0) = 0
    let a = SparseMatrix::from_triplets(1, 1, [(0, 0, -1.0)]).unwrap();
    let solution = Solver::new().solve(&Equation::new(&a, vec![3.0]), 1.0).unwrap();
    for saved in round_trips(solution.best()) {
        assert_eq!((saved.kind(), saved.channels()), (ResultKind::Solve, 0));
        let expected = 4.5 * (1.0 - f64::exp(-2.0));
        assert_abs_diff_eq!(saved.factor()[(0, 0)].powi(2), expected, epsilon = 1e-12);
        assert_eq!(saved.gain(0.5).unwrap_err().kind(), ErrorKind::Unavailable);
    }
}

#[test]
fn zero_solution_is_saved_with_an_empty_factor() {
    let model = models::heat(3).unwrap();
    let problem = Lqr::new(model.system(), model.b(), Matrix::zeros(1, 9));
    for steps in [1, 3] {
        let solver = Solver::new().space(Space::Rational).steps(steps);
        for saved in round_trips(solver.lqr(&problem, 1.0).unwrap().best()) {
            assert_eq!((saved.factor().rows(), saved.factor().columns()), (9, 0));
            assert_eq!(saved.gain(0.3).unwrap(), Matrix::zeros(4, 9));
        }
    }
}

#[test]
fn unconverged_single_precision_result_is_marked_so() {
    let model = models::heat::<f32>(12).unwrap();
    let solver = Solver::<DefaultBackend<f32>>::default().space(Space::Rational).max_columns(12);
    let outcome = solver.tolerance(1e-4).lqr(&Lqr::new(model.system(), model.b(), model.c()), 1.0);
    let controller = outcome.unwrap().into_best();
    for saved in round_trips(&controller) {
        assert!(!saved.converged() && saved.error_estimate() > 1e-4);
        assert_close(&saved.gain(0.0).unwrap(), &controller.gain(0.0).unwrap().cast(), 1e-4);
    }
}

#[test]
fn factored_form_does_not_grow_as_states_times_outputs() {
    for steps in [1, 10] {
        let solver = Solver::new().space(Space::Rational).tolerance(1e-6).steps(steps);
        let controller = regulator(40, solver.outputs(500));
        let folder = tempfile::tempdir().unwrap();
        let sizes = save_all(folder.path(), &controller).map(|path| path.metadata().unwrap().len());
        assert!(sizes[0] > 8 * 501 * 4 * 1600 && sizes[2] < sizes[0] / 4, "{steps}: {sizes:?}");
    }
}

fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/results").join(name)
}

/// The stored files belong to ẋ = B u with B = [[1, 0], [0, 2], [0, 0]], y = (x₁, x₂), and the
/// horizon 1. The two loops are scalar, with the gains tanh(b (1 − t)).
fn closed_form_gain(time: f64) -> Matrix {
    let gain = |b: f64| f64::tanh(b * (1.0 - time));
    Matrix::from_rows(&[[gain(1.0), 0.0, 0.0], [0.0, gain(2.0), 0.0]])
}

#[test]
fn stored_steady_states_feedforwards_and_nonsymmetric_results_are_still_read() {
    for format in ["npz", "mat"] {
        let [steady, tracking, two_sided] = ["steady", "tracking", "nonsymmetric"]
            .map(|name| io::load(stored(&format!("{name}.{format}"))).unwrap());
        // ẋ = 2 u and y = x, over an infinite horizon, and to the horizon 1 with the reference 3.
        assert_close(&steady.gain(7.0).unwrap(), &Matrix::identity(1), 1e-12);
        assert_abs_diff_eq!(steady.slowest_mode().unwrap().re, -2.0, epsilon = 1e-12);
        assert!(steady.times() == [0.0] && steady.residual().unwrap() < 1e-12);
        let feedforward = Vec::from_iter([0.0, 0.5, 1.0].map(|t| 3.0 * f64::tanh(2.0 * (1.0 - t))));
        assert_close(tracking.feedforward().unwrap(), &feedforward.into(), 1e-12);
        // X = (1, 2)ᵀ tan t
        let (left, right) = two_sided.factors(0.5).unwrap();
        let at_horizon =
            product(two_sided.factor(), &two_sided.right_factor().unwrap().transpose());
        for (x, time) in [(product(&left, &right.transpose()), 0.5), (at_horizon, 1.0)] {
            assert_close(&x, &vec![f64::tan(time), 2.0 * f64::tan(time)].into(), 1e-12);
        }
    }
}

#[test]
fn files_of_format_version_1_are_still_read() {
    for name in FILES {
        let saved = io::load(stored(name)).unwrap();
        assert_eq!((saved.kind(), saved.tolerance()), (ResultKind::Lqr, 1e-8));
        assert!(saved.converged() && saved.times() == [0.0, 0.25, 0.5, 0.75, 1.0]);
        for &time in saved.times() {
            assert_close(&saved.gain(time).unwrap(), &closed_form_gain(time), 1e-12);
        }
        let trace = f64::tanh(1.0) + f64::tanh(2.0) / 2.0;
        assert_abs_diff_eq!(saved.factor().norm().powi(2), trace, epsilon = 1e-12);
    }
}

#[test]
fn gain_is_linear_between_output_times_and_refused_outside_them() {
    let (early, late) = (closed_form_gain(0.25), closed_form_gain(0.5));
    let between = Matrix::from_fn(2, 3, |i, j| 0.8 * early[(i, j)] + 0.2 * late[(i, j)]);
    for name in FILES {
        let saved = io::load(stored(name)).unwrap();
        assert_close(&saved.gain(0.3).unwrap(), &between, 1e-12);
        for time in [-0.1, 1.1, f64::NAN] {
            assert_refused(saved.gain(time), &["outside", "from 0 to 1"]);
        }
    }
}

#[test]
fn newer_version_and_other_files_are_refused() {
    let mut bytes = fs::read(stored("full.mat")).unwrap();
    // The version is the first number of the file.
    let at = bytes.windows(8).position(|word| word == 1f64.to_le_bytes()).unwrap();
    bytes[at..at + 8].copy_from_slice(&2f64.to_le_bytes());
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("newer.mat"), bytes).unwrap();
    assert_refused(io::load(folder.path().join("newer.mat")), &["format version 2", "update"]);
    assert_refused(io::load(stored("../models/numpy.npz")), &["not a result", "format_version"]);
    assert_refused(io::load(stored("../models/wide.npy")), &["not a .npz or .mat"]);
}

#[test]
fn changed_result_files_are_read_soundly_or_refused() {
    for name in FILES {
        try_mutations(&fs::read(stored(name)).unwrap(), |path| {
            let saved = io::load(path)?;
            for &time in saved.times().iter().filter(|_| saved.channels() > 0) {
                let gain = saved.gain(time)?;
                assert_eq!(gain.as_slice().len(), saved.states() * saved.channels());
            }
            Ok(())
        });
    }
}

/// Prints what `tests/data/open_result.py` does.
const OCTAVE: &str = "r = load(getenv('RESULT'));
    if isfield(r, 'K'), K = permute(r.K(2, :, :), [2 3 1]);
    else K = permute(r.K_coefficients(2, :, :), [2 3 1]) * r.K_basis';
        if strcmp(r.kind, 'kalman'), K = K'; end
    end
    printf('%s', r.kind);
    printf(' %.17g', r.format_version, r.converged, r.columns, r.tolerance, r.t, K, r.L);";

#[test]
#[ignore = "needs octave-cli, and NumPy and SciPy in python3 or $PYTHON"]
fn numpy_scipy_and_octave_find_the_same_numbers() {
    let (controller, filter) = (regulator(4, Solver::new().outputs(5)), filter());
    let time = filter.times()[1];
    let cases = [
        ("lqr", Savable::from(&controller), controller.report(), controller.gain(time)),
        ("kalman", Savable::from(&filter), filter.report(), filter.gain(time)),
    ];
    let last = [controller.cost_to_go(0.0), filter.covariance(1.0)];
    for ((kind, result, report, gain), last) in cases.into_iter().zip(last) {
        let (gain, factor) = (gain.unwrap(), last.unwrap().factor().unwrap());
        let scalars = [1.0, 1.0, report.columns as f64, 1e-8];
        let expected = [&scalars, filter.times(), gain.as_slice(), factor.as_slice()].concat();
        let folder = tempfile::tempdir().unwrap();
        for path in save_all(folder.path(), result) {
            let mut python = Command::new(std::env::var_os("PYTHON").unwrap_or("python3".into()));
            python.arg(stored("../open_result.py")).arg(&path);
            let mut octave = Command::new("octave-cli");
            octave.args(["--quiet", "--eval", OCTAVE]).env("RESULT", &path);
            let readers = if path.extension().unwrap() == "mat" { 2 } else { 1 };
            for mut reader in [python, octave].into_iter().take(readers) {
                let output = reader.output().unwrap();
                assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
                let printed = String::from_utf8(output.stdout).unwrap();
                let mut words = printed.split_whitespace();
                assert_eq!(words.next(), Some(kind));
                let numbers: Vec<f64> = words.map(|word| word.parse().unwrap()).collect();
                assert_abs_diff_eq!(numbers[..], expected[..], epsilon = 1e-12);
            }
        }
    }
}
