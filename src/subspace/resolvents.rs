//! Products with (s − F)⁻¹ = (s E − A)⁻¹ E, from prepared solves that are kept for reuse.

use num_complex::Complex;

use crate::linalg::coefficient::vet;
use crate::linalg::{MatMut, MatRef, Matrix, Pencil, Prepared, PreparedSolve, Scalar, parallel};
use crate::{ErrorKind, Result};

/// A pole on an eigenvalue is moved at most this often.
const MAX_MOVES: usize = 4;

struct Entry<'a, T: Scalar> {
    /// The pole as it was asked for, before any move.
    pole: Complex<f64>,
    solve: Prepared<'a, T>,
    bytes: f64,
}

pub(crate) struct Resolvents<'a, T: Scalar> {
    pencil: &'a Pencil<'a, T>,
    /// The least recently used comes first.
    kept: Vec<Entry<'a, T>>,
    /// The bytes that may be kept, over all ranks. Those in use are kept regardless.
    budget: f64,
    /// The least real pole s for which s E − A was found positive definite.
    least_definite: f64,
    /// How many were prepared so far.
    pub prepared: usize,
    /// The seconds spent on that.
    pub seconds: f64,
}

impl<'a, T: Scalar> Resolvents<'a, T> {
    pub fn new(pencil: &'a Pencil<'a, T>, budget: f64) -> Self {
        Self {
            pencil,
            kept: Vec::new(),
            budget,
            least_definite: f64::INFINITY,
            prepared: 0,
            seconds: 0.0,
        }
    }

    /// Whether `pole` is ready.
    pub fn holds(&self, pole: Complex<f64>) -> bool {
        self.kept.iter().any(|entry| entry.pole == pole)
    }

    /// Whether a factorisation has proved that no mode grows faster than `rate`.
    pub fn bounds_growth_by(&self, rate: f64) -> Result<bool> {
        self.pencil.rows.all(self.pencil.is_self_adjoint() && self.least_definite <= rate)
    }

    /// Whether preparing another pole would push one out.
    pub fn is_full(&self) -> bool {
        !self.fits(1)
    }

    fn fits(&self, more: usize) -> bool {
        let (held, each) = (
            self.kept.iter().map(|e| e.bytes).sum::<f64>(),
            self.kept.last().map_or(0.0, |e| e.bytes),
        );
        held + more as f64 * each <= self.budget && self.kept.len() + more <= 64
    }

    pub fn clear(&mut self) {
        self.kept.clear();
    }

    /// (s − F)⁻¹ x for each of the distinct `poles`, side by side. A pole that is not real gives two
    /// blocks: the real part, and the imaginary part.
    pub fn apply(&mut self, poles: &[Complex<f64>], x: MatRef<'_, T>) -> Result<Matrix<T>> {
        self.make_ready(poles)?;
        let (pencil, width) = (self.pencil, x.columns());
        let blocks = |pole: &Complex<f64>| if pole.im == 0.0 { 1 } else { 2 };
        let mut result = pencil.scratch(width * poles.iter().map(blocks).sum::<usize>());
        let (mut weighted, mut rest) = result.view_mut().split_at_column(width);
        pencil.mass_into(x, weighted.view_mut())?;
        let mut tasks: Vec<(MatMut<'_, T>, Option<MatMut<'_, T>>)> = vec![(weighted, None)];
        for (index, pole) in poles.iter().enumerate() {
            let mut block;
            if index > 0 {
                (block, rest) = rest.split_at_column(width);
                block.copy_from(tasks[0].0.view());
                tasks.push((block, None));
            }
            if pole.im != 0.0 {
                (block, rest) = rest.split_at_column(width);
                block.fill(T::zero());
                tasks[index].1 = Some(block);
            }
        }
        let solves = self.kept[self.kept.len() - poles.len()..].iter().map(|entry| &*entry.solve);
        let shareable: Option<Vec<&(dyn PreparedSolve<T> + Sync)>> =
            solves.clone().map(PreparedSolve::as_sync).collect();
        let outcomes: Vec<Result<()>> = match shareable {
            Some(solves) => {
                let work = 200 * x.rows() * width;
                let tasks = solves.into_iter().zip(tasks).collect();
                parallel::map_if_large(work.saturating_mul(4), tasks, |(solve, (re, im))| {
                    solve.solve(re, im)
                })
            }
            None => solves.zip(tasks).map(|(solve, (re, im))| solve.solve(re, im)).collect(),
        };
        vet(
            pencil.rows,
            "the solve with s E − A",
            outcomes.into_iter().collect(),
            result.view_mut(),
        )?;
        Ok(result)
    }

    /// Puts the solves for `poles` at the end of the kept ones, in order.
    fn make_ready(&mut self, poles: &[Complex<f64>]) -> Result<()> {
        let missing: Vec<Complex<f64>> =
            poles.iter().copied().filter(|&pole| !self.holds(pole)).collect();
        if !missing.is_empty() {
            let started = std::time::Instant::now();
            self.pencil.release_mass();
            while !self.fits(missing.len()) {
                let Some(idle) = self.kept.iter().position(|entry| !poles.contains(&entry.pole))
                else {
                    break;
                };
                self.kept.remove(idle);
            }
            for (outcome, &pole) in self.pencil.solves.prepare(&missing).into_iter().zip(&missing) {
                if outcome.as_ref().is_ok_and(|solve| solve.is_positive_definite()) {
                    self.least_definite = self.least_definite.min(pole.re);
                }
                let solve = self.move_if_singular(outcome, pole)?;
                let bytes = self.pencil.rows.total(solve.bytes() as f64)?;
                self.kept.push(Entry { pole, solve, bytes });
            }
            self.prepared += missing.len();
            self.seconds += started.elapsed().as_secs_f64();
        }
        self.kept.sort_by_key(|entry| poles.iter().position(|&pole| pole == entry.pole));
        Ok(())
    }

    fn move_if_singular(
        &self,
        mut outcome: Result<Prepared<'a, T>>,
        pole: Complex<f64>,
    ) -> Result<Prepared<'a, T>> {
        let mut moved = pole;
        for _ in 0..MAX_MOVES {
            if !outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Singular) {
                break;
            }
            // The rounding of A's entries hides any smaller move.
            moved.re += 0.137 * moved.norm()
                + T::EPSILON.powf(0.75) * self.pencil.rate_estimate()?.max(T::EPSILON);
            outcome = self.pencil.solves.prepare(&[moved]).pop().unwrap_or(outcome);
        }
        outcome.map_err(|error| error.within(format_args!("preparing s E − A at s = {moved:.3e}")))
    }
}
