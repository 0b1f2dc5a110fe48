//! A dense solution of the regulator problem that shares no code with the solver.
//!
//! With M = E⁻¹ A, S = E⁻¹ B R⁻¹ Bᵀ E⁻ᵀ and Q = Cᵀ C, the cost to go obeys
//! Ẋ = Mᵀ X + X M + Q − X S X in the time to go, from X = Z Zᵀ, and K = R⁻¹ Bᵀ E⁻ᵀ X. A singular E is
//! first projected away, with the null spaces that the generator knows.

use fastrand::Rng;
use krylov_dre::Matrix;

use super::arithmetic::Dense;
use super::constrained::Algebraic;
use super::measure::{INTERVALS, Measure, Samples};
use super::problems::Problem;
use super::steady;
use super::tracking::{self, PIECES};

/// The degree of the Taylor polynomial for the first, short step.
const DEGREE: u32 = 8;
/// In double-double, the first step is at least so many times shorter than an output interval. A gain that
/// starts with a high power of time is then not cut off with the polynomial, as it is for the seed 3502118.
const WIDE_STEPS: f64 = 64.0;
/// Doubling stops at this norm of F, since it loses digits with the square of that norm...
const MOST_GROWTH: f64 = 100.0;
/// ...provided that no more than this many steps then cover an output interval.
const MOST_STEPS: f64 = 24.0;
/// The difference of two runs is one sample of their rounding errors, and may be small by chance.
const SAFETY: f64 = 4.0;
/// Below this relative size, rounding errors are proportional to ε. Above it they can saturate, and
/// so spoil two runs alike.
const LINEAR: f64 = 1e-3;
/// The error in double-double over that in `f64`: ε, with a wide margin.
const WIDE_GAIN: f64 = 1e-10;

/// A solution, with an estimate of its relative error.
pub struct Reference {
    pub samples: Samples,
    pub error: f64,
}

/// The solution in `f64` if that `suffices`, and otherwise in double-double. A steady state is found from the
/// gain in `guess`, and is not finite unless that stabilises the model.
pub fn reference(
    problem: &Problem,
    guess: &Samples,
    measure: Measure,
    mut suffices: impl FnMut(&Reference) -> bool,
) -> Reference {
    let difference = |run: &Run, other: &Run| {
        if !(run.blur <= LINEAR && other.blur <= LINEAR) {
            return f64::INFINITY;
        }
        SAFETY * measure.error(&other.samples, &run.samples, Matrix::norm)
    };
    let with_error = |run: &Run, error: f64| Reference {
        samples: run.samples.clone(),
        error: error + f64::EPSILON,
    };
    let narrow = run::<false>(problem, guess, false);
    if narrow.blur <= LINEAR {
        let quick = with_error(&narrow, difference(&narrow, &run::<false>(problem, guess, true)));
        if quick.error <= LINEAR && suffices(&quick) {
            return quick;
        }
    }
    let wide = run::<true>(problem, guess, false);
    if wide.blur.is_nan() {
        return with_error(&wide, 0.0);
    }
    match difference(&wide, &narrow) {
        error if error <= LINEAR => with_error(&wide, WIDE_GAIN * error),
        _ => with_error(&wide, difference(&wide, &run::<true>(problem, guess, true))),
    }
}

struct Run {
    samples: Samples,
    /// The largest rounding error of any I + G X, beside the I. NaN if the guess does not stabilise.
    blur: f64,
}

/// One solution. If `varied`, its data differ in the last place and its steps in length, so that it
/// has other rounding errors.
fn run<const WIDE: bool>(given: &Problem, guess: &Samples, varied: bool) -> Run {
    let generated = given.reference.as_ref().map(|_| tracking::with_generator(given));
    let problem = generated.as_ref().unwrap_or(given);
    let random = &mut Rng::with_seed(1);
    let mut load = |matrix: &Matrix| {
        let exact = Dense::<WIDE>::exactly(matrix);
        if varied { exact.disturbed(random) } else { exact }
    };
    let [mut m, mut b, mut c, mut r, mut z] =
        [&problem.a, &problem.b, &problem.c, &problem.r, &problem.z].map(&mut load);
    let (mut feedthrough, mut finite) = (None, None);
    match (problem.mass.as_ref().map(load), &problem.algebraic) {
        (Some(mass), Some(algebraic)) => {
            let [projector, inverse, instant] = resolvent_at_infinity(&m, &mass, algebraic);
            let d = &c * &(&instant * &b);
            (m, b, c) = ((&inverse * &m).flushed(), &inverse * &b, &c * &projector);
            (r, z) = (&r + &(&d.transpose() * &d), &projector.transpose() * &z);
            (feedthrough, finite) = (Some(d), Some(projector));
        }
        (Some(mass), None) => (m, b) = (mass.solve(&m).flushed(), mass.solve(&b)),
        (None, _) => {}
    }
    let to_gain = r.solve(&b.transpose());
    let (s, mut q) = (&b * &to_gain, &c.transpose() * &c);
    let offset = feedthrough.map(|d| {
        let cross = &d.transpose() * &c;
        let offset = r.solve(&cross);
        (m, q) = (&m - &(&b * &offset), &q - &(&cross.transpose() * &offset));
        offset
    });
    let gain = |x: &Dense<WIDE>| offset.iter().fold(&to_gain * x, |gain, offset| &gain + offset);
    if problem.horizon.is_infinite() {
        // The algebraic states are given a stable rate, and no cost.
        let m = finite
            .iter()
            .fold(m, |m, projector| &m + &projector.shifted(-1.0).scaled(m.norm(), 1.0));
        let start = Dense::exactly(&guess.gains[0]);
        let start = offset
            .iter()
            .fold(finite.iter().fold(start, |it, projector| &it * projector), |it, offset| {
                &it - offset
            });
        let (x, blur) = steady::newton([&m, &b, &q, &r], &to_gain, start);
        let samples = Samples {
            values: vec![x.rounded()],
            gains: vec![gain(&x).rounded()],
            feedforwards: Vec::new(),
        };
        return Run { samples, blur };
    }
    let pieces = if generated.is_some() { PIECES } else { INTERVALS };

    // The first term that the polynomial leaves out is below ε times the first that it keeps.
    let factorial: f64 = (1..=DEGREE + 1).map(f64::from).product();
    let reach = (Dense::<WIDE>::EPSILON * factorial).powf(1.0 / f64::from(DEGREE));
    let rate = m.norm().max(m.transpose().norm()) + s.norm().sqrt() * q.norm().sqrt();
    let fewest = if varied { 3.0 } else { 1.0 };
    let mut steps = if WIDE { WIDE_STEPS * fewest } else { fewest };
    while rate * problem.horizon > reach * steps * pieces as f64 {
        steps *= 2.0;
    }
    let hamiltonian = m.scaled(-1.0, 1.0).beside(&s).above(&q.beside(&m.transpose()));
    let mut flow = Flow::short(&hamiltonian.scaled(problem.horizon, steps * pieces as f64));
    let mut overlap = 0f64;
    while steps > fewest && (steps > MOST_STEPS || flow.transition().norm() <= MOST_GROWTH) {
        overlap = overlap.max(flow.g.overlap(&flow.p));
        (flow, steps) = (flow.doubled(), steps / 2.0);
    }

    let (n, mut x, mut samples) = (given.a.rows(), &z * &z.transpose(), Samples::default());
    for piece in (0..=pieces).rev() {
        for _ in 0..if piece < pieces { steps as usize } else { 0 } {
            overlap = overlap.max(flow.g.overlap(&x));
            x = flow.apply(&x);
        }
        let mut whole = gain(&x);
        if let Some(rows) = &given.reference {
            let map = Dense::exactly(&tracking::setting(
                given,
                rows,
                piece.min(pieces - 1),
                piece == pieces,
            ));
            (whole, x) = (&whole * &map, &map.transpose() * &(&x * &map));
        }
        if piece % (pieces / INTERVALS) == 0 {
            let (inputs, size) = (0..whole.rows(), x.rows());
            samples.values.insert(0, x.block(0..n, 0..n).rounded());
            samples.gains.insert(0, whole.block(inputs.clone(), 0..n).rounded());
            if size > n {
                samples
                    .feedforwards
                    .insert(0, whole.block(inputs, size - 1..size).scaled(-1.0, 1.0).rounded());
            }
        }
    }
    Run { samples, blur: Dense::<WIDE>::EPSILON * overlap }
}

/// Π, E⁻ and M₀ in (s E − A)⁻¹ = … + M₀ + E⁻ / s + …, from chains that span the infinite eigenspaces.
fn resolvent_at_infinity<const WIDE: bool>(
    a: &Dense<WIDE>,
    e: &Dense<WIDE>,
    Algebraic { kernels, index }: &Algebraic,
) -> [Dense<WIDE>; 3] {
    let [left, right] = kernels.each_ref().map(Dense::<WIDE>::exactly);
    let bordered = e + &(&left * &right.transpose()).scaled(e.norm(), 1.0);
    let chain = |first: Dense<WIDE>, a: &Dense<WIDE>, bordered: &Dense<WIDE>| {
        let (mut all, mut last) = (first.clone(), first);
        for _ in 1..*index {
            last = bordered.solve(&(a * &last));
            last = last.scaled(all.norm(), last.norm());
            all = all.beside(&last);
        }
        all
    };
    let (u, w) = (
        chain(left, &a.transpose(), &bordered.transpose()).transpose(),
        chain(right, a, &bordered),
    );
    let instant = (&w * &(&u * &(a * &w)).solve(&u)).scaled(-1.0, 1.0);
    let projector = (&instant * a).shifted(1.0);
    let invertible = &(e * &projector) + &(a * &(&instant * a)).scaled(e.norm(), a.norm());
    let inverse = invertible.transpose().solve(&projector.transpose()).transpose();
    [projector.flushed(), inverse.flushed(), instant.flushed()]
}

/// The flow over one step, X ↦ P + Fᵀ X (I + G X)⁻¹ F.
struct Flow<const WIDE: bool> {
    f: Transition<WIDE>,
    g: Dense<WIDE>,
    p: Dense<WIDE>,
}

enum Transition<const WIDE: bool> {
    /// F − I, in which slow rates keep their digits beside fast ones.
    Change(Dense<WIDE>),
    /// F itself once every mode has decayed, so that a vanishing solution keeps its digits.
    Decayed(Dense<WIDE>),
}

impl<const WIDE: bool> Flow<WIDE> {
    /// From H = h [[−M, S], [Q, Mᵀ]]. With Φ = exp H, F = Φ₁₁⁻¹, G = F Φ₁₂ and P = Φ₂₁ F.
    fn short(hamiltonian: &Dense<WIDE>) -> Self {
        let n = hamiltonian.rows() / 2;
        let mut change = hamiltonian.scaled(1.0, DEGREE.into());
        for term in (1..DEGREE).rev() {
            change = (hamiltonian * &change.shifted(1.0)).scaled(1.0, term.into());
        }
        let top = change.block(0..n, 0..n).shifted(1.0).solve(&change.block(0..n, 0..2 * n));
        let d = top.block(0..n, 0..n).scaled(-1.0, 1.0).flushed();
        Self {
            g: top.block(0..n, n..2 * n).symmetrised().flushed(),
            p: (&change.block(n..2 * n, 0..n) * &d.shifted(1.0)).symmetrised().flushed(),
            f: Transition::Change(d),
        }
    }

    fn transition(&self) -> Dense<WIDE> {
        match &self.f {
            Transition::Change(d) => d.shifted(1.0),
            Transition::Decayed(f) => f.clone(),
        }
    }

    /// With W = (I + G P)⁻¹, twice the step has F W F, G + F W G Fᵀ and P + Fᵀ P W F.
    fn doubled(self) -> Self {
        let (f, n) = (self.transition(), self.p.rows());
        let size = f.norm();
        if size == 0.0 {
            return self;
        }
        let coupling = &self.g * &self.p;
        let damped = |right: &Dense<WIDE>| {
            let both = coupling.shifted(1.0).solve(&right.beside(&self.g));
            (both.block(0..n, 0..n), both.block(0..n, n..2 * n))
        };
        let (next, wf, wg) = match &self.f {
            Transition::Change(d) if size > 0.5 => {
                // W F − I = W (D − G P), where D = F − I.
                let (v, wg) = damped(&(d - &coupling));
                (Transition::Change((&(d + &v) + &(d * &v)).flushed()), v.shifted(1.0), wg)
            }
            _ => {
                let (wf, wg) = damped(&f);
                (Transition::Decayed((&f * &wf).flushed()), wf, wg)
            }
        };
        let transposed = f.transpose();
        Self {
            f: next,
            g: (&self.g + &(&(&f * &wg) * &transposed)).symmetrised().flushed(),
            p: (&self.p + &(&transposed * &(&self.p * &wf))).symmetrised().flushed(),
        }
    }

    fn apply(&self, x: &Dense<WIDE>) -> Dense<WIDE> {
        let f = self.transition();
        let damped = (x * &self.g).shifted(1.0).solve(x);
        (&self.p + &(&f.transpose() * &(&damped * &f))).symmetrised().flushed()
    }
}
