//! Operators that store no matrix, against the same matrices assembled and solved at full size.

mod check;

use std::cell::Cell;
use std::error::Error as _;
use std::ops::ControlFlow;
use std::rc::Rc;

use krylov_dre::models::{self, Model};
use krylov_dre::{
    Complex, Controller, Equation, Error, ErrorKind, FnOperator, Kalman, LinearOperator, Lqr,
    MatMut, MatRef, Matrix, Orientation, Outcome, Prepared, PreparedSolve, Progress, Rational,
    Result, ShiftedSolve, Shortfall, Solver, Space, SparseMatrix, System,
};

use crate::support::{controller_error, relative_error, tridiagonal};

const TOLERANCE: f64 = 1e-7;
const HORIZON: f64 = 0.5;
const SIDE: usize = 10;
const STATES: usize = SIDE * SIDE;
const SPACES: [Space; 2] = [Space::Polynomial, Space::Rational];

fn heat() -> Model {
    models::heat(SIDE).unwrap()
}

fn transport() -> Model {
    models::convection_diffusion(SIDE).unwrap()
}

fn sparse(entries: impl IntoIterator<Item = (usize, usize, f64)>) -> SparseMatrix {
    SparseMatrix::from_triplets(STATES, STATES, entries).unwrap()
}

fn multiply(matrix: &SparseMatrix, x: &[f64], y: &mut [f64]) {
    matrix.apply(MatRef::new(x, x.len(), 1), MatMut::new(y, x.len(), 1)).unwrap();
}

/// The matrix, hidden behind closures.
fn hidden(matrix: &SparseMatrix) -> FnOperator<'_> {
    let operator = FnOperator::new(matrix.rows(), |x, y| multiply(matrix, x, y));
    let transpose = matrix.transpose();
    match matrix.is_symmetric() {
        true => operator.symmetric(),
        false => operator.with_transpose(move |x, y| multiply(&transpose, x, y)),
    }
}

fn system<'a, A: LinearOperator, E: LinearOperator>(a: &'a A, mass: Option<&'a E>) -> System<'a> {
    mass.map_or(a.into(), |mass| System::new(a).mass(mass))
}

fn regulate(system: System<'_>, model: &Model, space: Space) -> Result<Outcome<Controller>> {
    let solver = Solver::new().tolerance(if space == Space::Full { 1e-9 } else { TOLERANCE });
    solver.space(space).outputs(2).lqr(&Lqr::new(system, model.b(), model.c()), HORIZON)
}

#[track_caller]
fn assert_same(found: Result<Outcome<Controller>>, assembled: System<'_>, model: &Model) {
    let expected = regulate(assembled, model, Space::Full).unwrap().converged().unwrap();
    let error = controller_error(&found.unwrap().converged().unwrap(), &expected);
    assert!(error <= TOLERANCE, "the relative error is {error:.1e}");
}

/// Solves with A and E hidden, in both spaces.
#[track_caller]
fn assert_hiding_changes_nothing(a: &SparseMatrix, mass: Option<&SparseMatrix>, model: &Model) {
    let (hidden_a, hidden_mass) = (hidden(a), mass.map(hidden));
    for space in SPACES {
        assert_same(
            regulate(system(&hidden_a, hidden_mass.as_ref()), model, space),
            system(a, mass),
            model,
        );
    }
}

#[test]
fn closures_give_the_regulator_of_the_assembled_matrices() {
    for model in [heat(), transport()] {
        assert_hiding_changes_nothing(model.a(), model.mass(), &model);
    }
}

#[test]
fn a_matrix_free_mass_may_be_indefinite_or_not_symmetric() {
    let model = transport();
    assert_hiding_changes_nothing(
        model.a(),
        Some(&tridiagonal(STATES, 0.3, |_| 1.0, -0.1)),
        &model,
    );
    let indefinite = tridiagonal(STATES, 0.1, |i| if i % 25 == 3 { -4.0 } else { 1.0 }, 0.1);
    assert_hiding_changes_nothing(model.a(), Some(&indefinite), &model);
}

#[test]
fn a_stored_mass_beside_a_closure_may_be_badly_conditioned() {
    let (model, weight) = (transport(), |i: usize| 10f64.powf(i as f64 / 10.0 - 5.0));
    // Scaling the equations leaves E⁻¹A as it was.
    let mass = sparse((0..STATES).map(|i| (i, (i + 1) % STATES, weight(i))));
    let a = sparse(model.a().triplets().map(|(i, j, value)| {
        let row = (i + STATES - 1) % STATES;
        (row, j, weight(row) * value)
    }));
    let noise = Matrix::from_fn(STATES, 2, |i, j| weight(i) * model.b()[((i + 1) % STATES, j)]);
    let gain = |system: System<'_>, noise: &Matrix, space| {
        let solver = Solver::new().space(space).tolerance(TOLERANCE);
        let filter = solver.kalman(&Kalman::new(system, noise, model.c()), HORIZON).unwrap();
        filter.converged().unwrap().gain(HORIZON).unwrap()
    };
    let found = gain(system(&hidden(&a), Some(&mass)), &noise, Space::Polynomial);
    let expected = gain(model.a().into(), model.b(), Space::Full);
    assert!(relative_error([(found, expected)]) <= TOLERANCE);
}

#[test]
fn a_singular_matrix_free_mass_is_refused() {
    let model = transport();
    let singular = |i: usize| f64::from(i != 40);
    let neumann = |i: usize| if i == 0 || i == STATES - 1 { 1.0 } else { 2.0 };
    let lopsided = sparse((1..STATES).flat_map(|i| [(i, i, 1.0), (i, i - 1, 0.3)]));
    for mass in [
        tridiagonal(STATES, 0.0, singular, 0.0),
        tridiagonal(STATES, -1.0, neumann, -1.0),
        lopsided,
    ] {
        let error =
            regulate(system(model.a(), Some(&hidden(&mass))), &model, Space::Auto).unwrap_err();
        assert!([ErrorKind::Singular, ErrorKind::InnerSolve].contains(&error.kind()), "{error}");
        assert!(error.to_string().contains("singular"), "{error}");
    }
}

/// The inverse of the diagonal of s I − A.
struct Jacobi<'a>(&'a SparseMatrix);

struct Diagonal(Vec<f64>);

impl ShiftedSolve for Jacobi<'_> {
    fn prepare(&self, shift: Complex<f64>, _: Orientation) -> Result<Prepared<'_>> {
        let diagonal = self.0.triplets().filter(|(i, j, _)| i == j);
        Ok(Box::new(Diagonal(diagonal.map(|(.., value)| shift.re - value).collect())))
    }
}

impl PreparedSolve for Diagonal {
    fn solve(&self, mut block: MatMut<'_, f64>, _: Option<MatMut<'_, f64>>) -> Result<()> {
        for j in 0..block.columns() {
            block.column_mut(j).iter_mut().zip(&self.0).for_each(|(x, d)| *x /= d);
        }
        Ok(())
    }
}

/// An operator that counts its products in a way that no other thread could share.
struct Counting<'a>(&'a SparseMatrix, Rc<Cell<usize>>);

impl LinearOperator for Counting<'_> {
    fn size(&self) -> usize {
        self.0.rows()
    }

    fn apply(&self, x: MatRef<'_, f64>, y: MatMut<'_, f64>) -> Result<()> {
        self.1.update(|count| count + x.columns());
        self.0.apply(x, y)
    }

    fn apply_transpose(&self, x: MatRef<'_, f64>, y: MatMut<'_, f64>) -> Result<()> {
        self.1.update(|count| count + x.columns());
        self.0.apply_transpose(x, y)
    }

    fn is_symmetric(&self) -> bool {
        self.0.is_symmetric()
    }
}

#[test]
fn a_preconditioner_saves_products_in_conjugate_gradients_and_gmres() {
    let model = transport();
    for above in [1.0, 3.0] {
        let a = tridiagonal(STATES, 1.0, |i| -4.0 - 1.1f64.powi(i as i32), above);
        let (counting, jacobi) = (Counting(&a, Rc::default()), Jacobi(&a));
        let plain = System::new(&counting);
        let [without, with] = [plain, plain.preconditioner(&jacobi)].map(|system| {
            assert_same(regulate(system, &model, Space::Rational), (&a).into(), &model);
            counting.1.take()
        });
        assert!(3 * with < without, "{with} products with it, and {without} without");
    }
}

#[test]
fn iterative_solves_keep_the_tolerance_for_a_gain_that_is_tiny_beside_the_solution() {
    let (model, a) = (transport(), tridiagonal(STATES, 1.0, |i| -4.0 - 1.1f64.powi(i as i32), 1.0));
    let expected = regulate((&a).into(), &model, Space::Full).unwrap().converged().unwrap();
    let (operator, jacobi) = (hidden(&a), Jacobi(&a));
    for system in [System::new(&operator), System::new(&operator).preconditioner(&jacobi)] {
        for tolerance in (6..16).map(|halves| 10f64.powf(-0.5 * f64::from(halves))) {
            let solver = Solver::new().space(Space::Rational).outputs(2).tolerance(tolerance);
            let found = solver.lqr(&Lqr::new(system, model.b(), model.c()), HORIZON).unwrap();
            let error = controller_error(&found.converged().unwrap(), &expected);
            assert!(error <= tolerance, "the error is {error:.1e} at {tolerance:.1e}");
        }
    }
}

#[test]
fn a_pole_inside_the_spectrum_of_a_symmetric_operator_is_solved_with() {
    let (model, a) = (transport(), tridiagonal(STATES, 3.0, |_| -4.0, 3.0));
    let operator = hidden(&a);
    let solver = Solver::new().tolerance(TOLERANCE).generator(Rational::with_poles([1.0, 10.0]));
    let found = solver.lqr(&Lqr::new(&operator, model.b(), model.c()), HORIZON);
    assert_same(found, (&a).into(), &model);
}

/// The error when `spoil` acts on one product, for several counts of products before it.
fn failures(spoil: fn(&mut [f64]) -> Result<()>) -> Vec<Error> {
    let (model, mut errors) = (heat(), Vec::new());
    for space in [Space::Polynomial, Space::Rational, Space::Auto] {
        for fatal in [0, 2, 5, 20] {
            let calls = Cell::new(0);
            let a = FnOperator::fallible(STATES, |x, y| {
                multiply(model.a(), x, y);
                if calls.replace(calls.get() + 1) == fatal { spoil(y) } else { Ok(()) }
            });
            errors.push(regulate(system(&a.symmetric(), model.mass()), &model, space).unwrap_err());
        }
    }
    errors
}

#[test]
fn an_operators_error_comes_back_with_its_source() {
    for error in failures(|_| Err(Error::operator(std::io::Error::other("the licence expired")))) {
        assert_eq!(error.kind(), ErrorKind::Operator);
        assert!(error.to_string().ends_with("A: the licence expired"), "{error}");
        assert!(error.source().unwrap().is::<std::io::Error>());
    }
}

#[test]
fn infinity_from_an_operator_is_reported_with_its_place() {
    let spoil = |y: &mut [f64]| {
        y[7] = f64::INFINITY;
        Ok(())
    };
    for error in failures(spoil) {
        assert_eq!(error.kind(), ErrorKind::NotFinite);
        assert!(error.to_string().contains("A returned inf at index 7"), "{error}");
    }
}

#[test]
fn an_inner_solve_that_cannot_converge_is_a_typed_error() {
    // The pole makes s I − A a cyclic shift, on which restarted GMRES gains nothing.
    let n = 600;
    let cycle = FnOperator::new(n, |x: &[f64], y: &mut [f64]| {
        (0..n).for_each(|i| y[i] = x[i] - x[(i + 1) % n])
    });
    let first: Vec<f64> = (0..n).map(|i| f64::from(i == 0)).collect();
    let solver = Solver::new().generator(Rational::with_poles([1.0]));
    let error = solver.solve(&Equation::new(&cycle, first), 1.0).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InnerSolve);
    assert!(error.to_string().contains("give a preconditioner"), "{error}");
}

#[test]
fn a_regulator_needs_a_true_transpose_and_a_filter_needs_none() {
    let model = transport();
    let forward = || FnOperator::new(STATES, |x, y| multiply(model.a(), x, y));
    for (a, complaint) in
        [(forward(), "give its transpose"), (forward().symmetric(), "declared symmetric")]
    {
        let error = regulate((&a).into(), &model, Space::Auto).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        assert!(error.to_string().contains(complaint), "{error}");
    }
    let gain = |system: System<'_>, space| {
        let filter =
            Solver::new().space(space).kalman(&Kalman::new(system, model.b(), model.c()), HORIZON);
        filter.unwrap().converged().unwrap().gain(HORIZON).unwrap()
    };
    for space in SPACES {
        let expected = gain(model.a().into(), Space::Full);
        assert!(relative_error([(gain((&forward()).into(), space), expected)]) <= TOLERANCE);
    }
}

#[test]
fn cancelling_keeps_a_result_as_good_as_its_estimate() {
    let model = heat();
    let (a, mass) = (hidden(model.a()), model.mass().map(hidden));
    let exact = regulate(system(model.a(), model.mass()), &model, Space::Full).unwrap().into_best();
    let enough = |progress: &Progress| match progress.estimate < 0.1 {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    };
    for space in SPACES {
        let solver = Solver::new().tolerance(1e-11).space(space).outputs(2).observer(&enough);
        let problem = Lqr::new(system(&a, mass.as_ref()), model.b(), model.c());
        let outcome = solver.lqr(&problem, HORIZON).unwrap();
        assert_eq!(outcome.shortfall(), Some(Shortfall::Cancelled));
        let estimate = outcome.best().report().error_estimate;
        assert!(estimate < 0.1);
        assert!(controller_error(outcome.best(), &exact) <= estimate);
    }
}
