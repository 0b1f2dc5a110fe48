//! Small models whose masses, stiffnesses or weights lie many decades apart. A result that rounding has
//! spoilt must say so.

use fastrand::Rng;
use krylov_dre::{Filter, Kalman, Lqr, Matrix, Outcome, Result, Shortfall, Solver, System};

use crate::support::{formed, product, relative_error};

fn random(generator: &mut Rng, rows: usize, columns: usize) -> Matrix {
    Matrix::from_fn(rows, columns, |_, _| 2.0 * generator.f64() - 1.0)
}

/// Sizes that fall evenly by `decades`.
fn graded(i: usize, count: usize, decades: f64) -> f64 {
    10f64.powf(-decades * i as f64 / (count - 1) as f64)
}

/// A positive definite matrix whose eigenvalues spread over about so many `decades`.
fn definite(generator: &mut Rng, n: usize, decades: f64) -> Matrix {
    let mixing = random(generator, n, n);
    let root = Matrix::from_fn(n, n, |i, j| {
        (0.3 * mixing[(i, j)] + f64::from(i == j)) * graded(j, n, decades / 2.0)
    });
    product(&root, &root.transpose())
}

/// A, E, G and C with one algebraic state, which neither G nor C touches. Of `index` 1 the masses are
/// coupled, of index 2 they are graded, and of index 3 the stiffnesses are.
fn constrained(generator: &mut Rng, index: usize) -> [Matrix; 4] {
    let (k, contrast) = (4, 0.5 + 0.5 * generator.f64());
    let (link, coupling) = (random(generator, k, 1), definite(generator, k, 1.0));
    let masses = definite(generator, k, 9.0 * contrast);
    let stiffness = |i: usize, j: usize| {
        coupling[(i, j)] / (graded(i, k, 7.0 * contrast) * graded(j, k, 7.0 * contrast))
    };
    let (first, last) = if index == 3 { (k, 2 * k) } else { (0, k) };
    let a = Matrix::from_fn(last + 1, last + 1, |i, j| match () {
        () if i < first => f64::from(j == k + i),
        () if i == last && j == last => -f64::from(index == 1),
        () if i == last => {
            if j < k {
                -link[(j, 0)]
            } else {
                0.0
            }
        }
        () if j == last => link[(i - first, 0)],
        () if index < 3 => -coupling[(i, j)],
        () if j < k => -stiffness(i - k, j),
        () => -0.1 * f64::from(i == j) - 1e-5 * stiffness(i - k, j - k),
    });
    let mass = Matrix::from_fn(last + 1, last + 1, |i, j| match index {
        _ if i == last || j == last => 0.0,
        1 => masses[(i, j)],
        2 => f64::from(i == j) * graded(i, k, 18.0 * contrast),
        _ => f64::from(i == j),
    });
    let [noise, sensor] = [first, 0].map(|from| {
        Matrix::from_fn(last + 1, 1, |i, _| {
            f64::from((from..last).contains(&i)) * (generator.f64() - 0.5)
        })
    });
    [a, mass, noise, sensor.transpose()]
}

#[test]
fn a_filter_in_the_working_precision_agrees_with_that_in_the_higher_one() {
    let mut compared = [0; 3];
    for seed in 0..150 {
        let index = 1 + seed % 3;
        let [a, mass, noise, sensor] = constrained(&mut Rng::with_seed(seed as u64), index);
        let problem = Kalman::new(System::new(&a).mass(&mass), noise, sensor);
        let solve = |tolerance: f64| -> Option<Filter> {
            let solver = Solver::new().outputs(2).threads(1).tolerance(tolerance);
            let found = solver.kalman(&problem, 1.0).and_then(Outcome::converged).ok();
            found.filter(|it| it.report().late_error.is_none())
        };
        let Some(expected) = solve(1e-12) else { continue };
        for tolerance in [1e-4, 1e-6, 1e-8, 1e-10] {
            let Some(found) = solve(tolerance) else { continue };
            let [gains, values] = [
                |it: &Filter, time| it.gain(time).unwrap(),
                |it: &Filter, time| formed(&it.covariance(time).unwrap()),
            ]
            .map(|of| {
                relative_error([0.5, 1.0].map(|time| (of(&found, time), of(&expected, time))))
            });
            assert!(
                gains.max(values) <= tolerance,
                "{seed} at {tolerance:e}: {gains:e}, {values:e}"
            );
            compared[index - 1] += 1;
        }
    }
    assert!(compared.iter().all(|&count| count >= 60), "{compared:?}");
}

#[test]
fn the_estimate_counts_the_rounding_of_a_nearly_singular_input_weight() -> Result<()> {
    let (a, identity) = (Matrix::from_rows(&[[-1.0, 0.0], [0.0, -2.0]]), Matrix::identity(2));
    for (excess, shortfall) in [(1e-3, None), (1e-12, Some(Shortfall::Rounding))] {
        let corner: f64 = 1.0 / 3.0 + excess;
        let problem = Lqr::new(&a, &identity, &identity)
            .input_weight(Matrix::from_rows(&[[3.0, 1.0], [1.0, corner]]))
            .terminal_factor(&identity);
        let outcome = Solver::new().lqr(&problem, 1.0)?;
        // K(T) = R⁻¹, whose determinant a fused product gives exactly.
        let determinant = corner.mul_add(3.0, -1.0);
        let inverse = Matrix::from_rows(
            &[[corner, -1.0], [-1.0, 3.0]].map(|row| row.map(|it| it / determinant)),
        );
        let error = relative_error([(outcome.best().gain(1.0)?, inverse)]);
        assert!(error <= outcome.best().report().error_estimate, "{error:e}");
        assert_eq!(outcome.shortfall(), shortfall);
    }
    Ok(())
}

#[test]
fn a_matrix_that_is_symmetric_but_for_rounding_is_not_taken_as_exact() -> Result<()> {
    // One unit in the last place of the fast mode turns the two slow ones by 1e-4 over the horizon.
    let fast = 2f64.powi(40);
    for (twist, shortfall) in [(0.0, None), (fast * f64::EPSILON, Some(Shortfall::Rounding))] {
        let a = Matrix::from_fn(3, 3, |i, j| {
            -fast - f64::from(i == j) + twist * f64::from((i, j) == (0, 1))
        });
        let problem = Lqr::new(&a, vec![1.0, 0.0, 0.0], Matrix::from_rows(&[[1.0, 0.0, -1.0]]));
        assert_eq!(Solver::new().lqr(&problem, 1.0)?.shortfall(), shortfall);
    }
    Ok(())
}
