//! One resonance among many grows, and the data hardly touch it.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::{Equation, Matrix, NonsymmetricEquation, Schedule, Solver, Space, SparseMatrix};

const HORIZON: f64 = 4.0;
const TOUCH: f64 = 1e-6;
const RATE: f64 = 4.0;
const TOLERANCE: f64 = 1e-2;

/// So many `modes` with frequencies up to `top`, of which `faint` has no damping.
pub struct Resonances {
    modes: usize,
    top: f64,
    faint: usize,
}

/// These are too many to check that none grows.
pub const CROWDED: Resonances = Resonances { modes: 510, top: 700.0, faint: 340 };

impl Resonances {
    fn few(faint: usize) -> Self {
        Self { modes: 40, top: 70.0, faint }
    }

    /// A, with this `rate` of growth in the faint mode. The first mode drives two others, so that the entries prove nothing.
    pub fn a(&self, rate: f64) -> SparseMatrix {
        self.coupled_by(0.5, rate)
    }

    fn coupled_by(&self, coupling: f64, rate: f64) -> SparseMatrix {
        let block = |i: usize| {
            let (at, frequency) = (2 * i, 3.0 + self.top * i as f64 / self.modes as f64);
            let damping = if i == self.faint { 0.0 } else { [0.08, 0.008][i % 2] * frequency };
            let unit = if i == 0 { 2.0 } else { 1.0 };
            [(at, at + 1, unit * frequency), (at + 1, at, -frequency), (at + 1, at + 1, -damping)]
        };
        let entries = (0..self.modes).flat_map(block).chain(self.own().map(|i| (i, i, rate)));
        let entries = entries.chain([(3, 0, coupling), (5, 0, coupling)]);
        SparseMatrix::from_triplets(2 * self.modes, 2 * self.modes, entries).unwrap()
    }

    pub fn source(&self) -> Matrix {
        Matrix::from_fn(2 * self.modes, 1, |i, _| {
            if i / 2 == self.faint { TOUCH } else { (1.0 + (i / 2) as f64).powi(-3) }
        })
    }

    fn own(&self) -> [usize; 2] {
        [2 * self.faint, 2 * self.faint + 1]
    }

    /// The variance of the faint mode at the horizon, and whether the search for it was incomplete. The term that
    /// makes it grow at this `rate` is in A, or is `scheduled` to rise from nothing to twice its size.
    fn variance(&self, rate: f64, scheduled: bool) -> (f64, bool) {
        let (n, a) = (2 * self.modes, self.a(if scheduled { 0.0 } else { rate }));
        let term = SparseMatrix::from_triplets(n, n, self.own().map(|i| (i, i, rate))).unwrap();
        let schedule = Schedule::new().a(&term, |t: f64| 2.0 * t / HORIZON);
        let mut equation = Equation::new(&a, self.source());
        if scheduled {
            equation = equation.schedule(&schedule);
        }
        let solution = solver().solve(&equation, HORIZON).unwrap().converged().unwrap();
        let variances = solution.at(HORIZON).unwrap().diagonal();
        (self.own().map(|i| variances[i]).iter().sum(), solution.report().incomplete_mode_search)
    }
}

fn solver() -> Solver<'static, DefaultBackend> {
    Solver::new().space(Space::Rational).tolerance(TOLERANCE).outputs(1)
}

/// That variance follows v' = 2 r(t) v + 2 TOUCH². The `exponent` is the integral of r up to a time.
fn expected(exponent: impl Fn(f64) -> f64) -> f64 {
    let (parts, whole) = (10_000, exponent(HORIZON));
    let step = HORIZON / f64::from(parts);
    let grown = |part| (2.0 * (whole - exponent((f64::from(part) + 0.5) * step))).exp();
    2.0 * TOUCH.powi(2) * step * (0..parts).map(grown).sum::<f64>()
}

fn assert_found(model: &Resonances, is_incomplete: bool) {
    let (variance, warned) = model.variance(RATE, false);
    let ratio = variance / expected(|t| RATE * t);
    assert!((ratio - 1.0).abs() <= TOLERANCE, "{} of {}: {ratio:e}", model.faint, model.modes);
    assert_eq!(warned, is_incomplete);
}

#[test]
fn it_is_found_in_small_and_in_large_models() {
    let large = Resonances { modes: 510, top: 30.0, faint: 400 };
    for model in [Resonances::few(17), Resonances::few(31), large] {
        assert_found(&model, false);
    }
}

#[test]
fn it_is_found_among_more_resonances_than_a_basis_holds() {
    assert_found(&CROWDED, true);
}

#[test]
fn it_is_found_under_a_schedule() {
    let (variance, warned) = Resonances::few(31).variance(RATE, true);
    let ratio = variance / expected(|t| RATE * t * t / HORIZON);
    assert!((ratio - 1.0).abs() <= TOLERANCE && !warned, "{ratio:e}");
}

#[test]
fn every_kind_of_equation_says_that_the_search_is_incomplete() {
    assert!(CROWDED.variance(-1.0, false).1);
    let (a, source) = (CROWDED.a(-1.0), CROWDED.source());
    let schedule = Schedule::new().c(source.clone(), |t: f64| t);
    let scheduled = Equation::new(&a, source.clone()).schedule(&schedule);
    assert!(solver().solve(&scheduled, HORIZON).unwrap().best().report().incomplete_mode_search);
    let d = SparseMatrix::from_triplets(1, 1, [(0, 0, -1.0)]).unwrap();
    let two_sided = NonsymmetricEquation::new(&a, &d, source, vec![1.0]);
    let solution = solver().solve_nonsymmetric(&two_sided, HORIZON).unwrap().converged().unwrap();
    assert!(solution.report().incomplete_mode_search);
}

#[test]
fn a_model_in_modal_form_is_searched_only_if_a_mode_grows() {
    for (rate, is_incomplete) in [(-1.0, false), (0.5, true)] {
        let a = CROWDED.coupled_by(0.0, rate);
        let solution = solver().solve(&Equation::new(&a, CROWDED.source()), HORIZON).unwrap();
        assert_eq!(solution.best().report().incomplete_mode_search, is_incomplete);
    }
}

/// Transport with a hot spot is far from normal, so rounding spoils the structure of a Krylov basis.
#[test]
fn the_search_is_complete_on_unstable_transport() {
    let (n, diffusion, speed) = (1200, 0.004 * 1200f64.powi(2), 0.5 * 1200.0);
    let bump = |i: usize, at: f64, width: f64| (-((i as f64 / 1200.0 - at) / width).powi(2)).exp();
    let own = (0..n).map(|i| (i, i, 20.0 * bump(i, 0.4, 0.2) - 2.0 * diffusion - speed));
    let coupled = (1..n).flat_map(|i| [(i, i - 1, diffusion + speed), (i - 1, i, diffusion)]);
    let a = SparseMatrix::from_triplets(n, n, own.chain(coupled)).unwrap();
    let [source, sensor] = [0.2, 0.5].map(|at| Matrix::from_fn(n, 1, |i, _| bump(i, at, 0.06)));
    let equation = Equation::new(&a, source).quadratic_factor(sensor);
    let solution = solver().solve(&equation, 20.0).unwrap().converged().unwrap();
    assert!(!solution.report().incomplete_mode_search);
}
