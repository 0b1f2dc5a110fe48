//! Stiff problems with a schedule, which are constant ones in disguise.
//!
//! A constant model ẋ = A x + B u runs on a clock of the pace s(t), and is written in the states z = T(t)⁻¹ x, where
//! T = I + θ(t) D stretches some of them. Its E(t) = T² and its A(t) = s T A T − T Ṫ are symmetric, and their modes
//! turn with time. The solution follows from the constant one, however stiff that is.

use fastrand::Rng;
use krylov_dre::backends::DefaultBackend;
use krylov_dre::{
    Kalman, Lqr, Matrix, Report, Result, Schedule, Solver, Space, SparseMatrix, System,
};

use super::problems::{chain, scaled};
use super::reference::Outputs;
use crate::support::{formed, product, sum};

/// Seeds from here on give these problems.
pub const STIFF_FROM: u64 = 100_000;

pub struct Stiff {
    pub is_filter: bool,
    pub a: Matrix,
    b: Matrix,
    c: Matrix,
    z: Matrix,
    /// D, which is diagonal with entries of 0 and 1.
    stretched: Matrix,
    /// The amplitude and the frequency of θ, and of s − 1.
    stretch: (f64, f64),
    wobble: (f64, f64),
    /// The time at which s jumps, and by how much.
    jump: (f64, f64),
}

impl Stiff {
    pub fn new(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let decades =
            |random: &mut Rng, from: f64, to: f64| 10f64.powf(from + (to - from) * random.f64());
        let (n, channels) = (random.usize(60..110), random.usize(1..3));
        let (rate, edge) = ((n * n) as f64 * decades(random, -1.5, 0.5), random.usize(5..n - 5));
        let contrast = if random.bool() { 1.0 } else { decades(random, 0.0, 3.0) };
        let patch = |random: &mut Rng, size: f64| {
            let centres = Vec::from_iter((0..channels).map(|_| random.usize(..n)));
            let width = random.usize(1..12);
            Matrix::from_fn(n, channels, |i, j| size * f64::from(i.abs_diff(centres[j]) < width))
        };
        let (strength, weight) =
            (decades(random, -1.0, 1.5), [0.0, 0.0, 1.0, 100.0][random.usize(..4)]);
        let (b, c, z) = (patch(random, strength), patch(random, 1.0), patch(random, weight));
        let first = random.usize(..n);
        let sometimes =
            |random: &mut Rng, most: f64| f64::from(random.bool()) * most * random.f64();
        Self {
            is_filter: random.u8(..3) == 0,
            a: chain(n, |i| if i < edge { rate * contrast } else { rate }),
            b,
            c: c.transpose(),
            z,
            stretched: Matrix::from_fn(n, n, |i, j| f64::from(i == j && i >= first)),
            stretch: (sometimes(random, 0.3), 1.0 + 5.0 * random.f64()),
            wobble: (0.8 * random.f64(), 1.0 + 11.0 * random.f64()),
            jump: (0.3 + 0.4 * random.f64(), sometimes(random, 4.0)),
        }
    }

    fn pace(&self, t: f64) -> f64 {
        1.0 + self.wobble.0 * (self.wobble.1 * t).sin() + self.jump.1 * f64::from(t >= self.jump.0)
    }

    fn clock(&self, t: f64) -> f64 {
        let ((size, frequency), (time, jump)) = (self.wobble, self.jump);
        t + size * (1.0 - (frequency * t).cos()) / frequency + jump * (t - time).max(0.0)
    }

    fn theta(&self, t: f64) -> f64 {
        self.stretch.0 * (self.stretch.1 * t).sin()
    }

    /// T(t) to this `power`.
    fn transform(&self, t: f64, power: i32) -> Matrix {
        sum(
            &Matrix::identity(self.a.rows()),
            (1.0 + self.theta(t)).powi(power) - 1.0,
            &self.stretched,
        )
    }

    /// The report, and the outputs at these `times` in the equation's own order.
    pub fn solve(
        &self,
        solver: &Solver<DefaultBackend>,
        times: &[f64],
    ) -> Result<(Report, Vec<Outputs>)> {
        let (a, d) = (SparseMatrix::from(&self.a), &self.stretched);
        let (left, right) = (product(d, &self.a), product(&self.a, d));
        let [linear, quadratic, own] =
            [&sum(&left, 1.0, &right), &product(&left, d), d].map(SparseMatrix::from);
        let (size, frequency) = self.stretch;
        let (root, theta) = (|t| self.pace(t).sqrt(), |t| self.theta(t));
        let mut schedule = Schedule::new()
            .a(&a, |t| self.pace(t) - 1.0)
            .c(&self.c, |t| root(t) - 1.0)
            .c(product(&self.c, d), |t| root(t) * theta(t));
        if size > 0.0 {
            schedule = schedule
                .a(&linear, |t| self.pace(t) * theta(t))
                .a(&quadratic, |t| self.pace(t) * theta(t).powi(2))
                .a(&own, |t| -(1.0 + theta(t)) * size * frequency * (frequency * t).cos())
                .e(&own, |t| theta(t) * (2.0 + theta(t)));
        }
        let stretched_input = product(d, &self.b);
        if self.is_filter {
            let schedule =
                schedule.g(&self.b, |t| root(t) - 1.0).g(stretched_input, |t| root(t) * theta(t));
            let kalman = Kalman::new(System::new(&a), &self.b, &self.c).initial_factor(&self.z);
            let it = solver.kalman(&kalman.schedule(&schedule), 1.0)?.into_best();
            let at = |&t: &f64| {
                Ok([formed(&it.covariance(t)?), it.gain(t)?.transpose(), Matrix::default()])
            };
            return Ok((it.report().clone(), times.iter().map(at).collect::<Result<_>>()?));
        }
        let schedule =
            schedule.b(&self.b, |t| root(t) - 1.0).b(stretched_input, |t| root(t) * theta(t));
        let lqr = Lqr::new(System::new(&a), &self.b, &self.c)
            .terminal_factor(product(&self.transform(1.0, 1), &self.z));
        let it = solver.lqr(&lqr.schedule(&schedule), 1.0)?.into_best();
        let at = |&t: &f64| Ok([formed(&it.cost_to_go(t)?), it.gain(t)?, Matrix::default()]);
        Ok((it.report().clone(), times.iter().rev().map(at).collect::<Result<_>>()?))
    }

    /// The same outputs from the constant problem at full size, if that meets this `tolerance`.
    pub fn reference(&self, times: &[f64], tolerance: f64) -> Option<Vec<Outputs>> {
        let (solver, horizon) =
            (Solver::new().space(Space::Full).tolerance(tolerance).threads(1), self.clock(1.0));
        let disguised = |t: f64, power: i32, [value, gain]: [Matrix; 2]| {
            let transform = self.transform(t, power);
            [
                product(&transform, &product(&value, &transform)),
                scaled(&product(&gain, &transform), self.pace(t).sqrt()),
                Matrix::default(),
            ]
        };
        if self.is_filter {
            let kalman = Kalman::new(&self.a, &self.b, &self.c).initial_factor(&self.z);
            let it = solver.kalman(&kalman, horizon).unwrap().converged().ok()?;
            let at = |&t: &f64| {
                let (value, gain) = (it.covariance(self.clock(t)), it.gain(self.clock(t)));
                disguised(t, -1, [formed(&value.unwrap()), gain.unwrap().transpose()])
            };
            return it.report().late_error.is_none().then(|| times.iter().map(at).collect());
        }
        let lqr = Lqr::new(&self.a, &self.b, &self.c).terminal_factor(&self.z);
        let it = solver.lqr(&lqr, horizon).unwrap().converged().ok()?;
        let at = |&t: &f64| {
            let (value, gain) = (it.cost_to_go(self.clock(t)), it.gain(self.clock(t)));
            disguised(t, 1, [formed(&value.unwrap()), gain.unwrap()])
        };
        it.report().late_error.is_none().then(|| times.iter().rev().map(at).collect())
    }
}
